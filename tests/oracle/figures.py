"""Reads and records SS3's figures. To record them anew, from the tests folder:

python -m oracle.figures PATH_TO_SS3 [CASE ...]
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
import zlib
from pathlib import Path

from oracle.cases import CASES
from oracle.odd_cases import FAULTS, ODD
from oracle.writer import wobble, write_folder

RECORD = Path(__file__).with_name("ss3_figures.json")
ADVICE = re.compile(
    r"(SSB|annF|Dead_Catch)_(SPR|Btgt|F01|MSY)$|(SPRratio|F|Bratio)_2012$|(SSB|F|ForeCatch|OFLCatch)_201[35]$"
)
_KEPT = re.compile(r"(SSB|Recr)_(Virgin|Initial|2001|2006|2012)$")
_DEVIATIONS = ("recdev_early", "recdev1", "recdev2", "Fcast_recruitments", "Fcast_impl_error", "parm_dev")


def write_case(name, folder, cases=CASES):
    return write_with_par(cases[name], folder)


def write_with_par(case, folder):
    """The folder, and a par file in which no deviation is zero."""
    from jaxss.io.ss3.folder import Folder
    from jaxss.io.ss3.parameter_lines import BLOCKS

    write_folder(case, folder)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        lines = Folder(folder, as_ss3=True).parms.lines
    text = "# dummy_parm:\n1\n"
    for block in BLOCKS:
        values = [0.5 * wobble(i) if block in _DEVIATIONS else x.value for i, x in enumerate(lines) if x.block == block]
        text += f"# {block}:\n{' '.join(map(repr, map(float, values)))}\n"
    (folder / "probe.par").write_text(text + "# checksum999:\n999\n")
    return folder, folder / "probe.par"


def read_figures(folder):
    """The summary's Crash_Pen is left out, since SS3 adds its forecast's to it. The objective covers it."""
    figures = {"objective": float(re.search(r"value = *(\S+)", (folder / "ss3.par").read_text())[1])}
    section, labels = None, []
    for line in (folder / "ss_summary.sso").read_text().splitlines():
        words = line.split()
        if line.startswith(("#_LIKELIHOOD", "#_PARAMETERS", "#_Derived")):
            section = words[0]
        elif line.startswith(("#", "Label", "Sum_recdevs", "TOTAL", "Crash_Pen")) or section is None:
            continue
        elif section == "#_PARAMETERS":
            labels.append(words[0])
        elif section == "#_LIKELIHOOD" or _KEPT.match(words[0]) or ADVICE.match(words[0]):
            figures[words[0]] = float(words[1])
    return figures | {"labels": zlib.crc32(" ".join(labels).encode())}


def run_ss3(executable, folder, par):
    shutil.copy(par, folder / "ss3.par")
    starter = folder / "starter.ss"
    starter.write_text(starter.read_text().replace("control.ss 0", "control.ss 1"))
    subprocess.run([executable, "-maxfn", "0", "-phase", "50", "-nohess"], cwd=folder, capture_output=True)
    return read_figures(folder)


if __name__ == "__main__":
    recorded = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    cases = CASES | ODD | FAULTS
    for case in sys.argv[2:] or cases:
        with tempfile.TemporaryDirectory() as scratch:
            recorded[case] = run_ss3(Path(sys.argv[1]).resolve(), *write_case(case, Path(scratch), cases))
    rows = [f"{json.dumps(name)}: {json.dumps(recorded[name])}" for name in cases]
    RECORD.write_text("{\n" + ",\n".join(rows) + "\n}\n")
