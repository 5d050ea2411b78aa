"""Whose standard errors of advice are right, where jaxss's and SS3's differ.

python benchmarks/slopes.py FOLDER [FOLDER ...] --ss3 PATH

A standard error is a slope times the covariance. SS3 evaluates the advice on both sides of the
estimates, along random directions drawn from the covariance. The differences of its values are set
beside jaxss's exact slopes, in units of the standard error. Give the build of SS3 that checks
its array bounds: the optimised one can give NaN for MSY.
"""

import argparse
import copy
import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from processes import READS_PAR, copied, name_of, timed, with_starter

import jaxss as ss
from jaxss.estimation.inference.cores import CORES
from jaxss.io.ss3.folder import Folder
from jaxss.io.ss3.outputs import derived_lines, write_outputs

STEP, DIRECTIONS, LAST_PHASE = 0.015, 3, 50
ADVICE = re.compile(r"(SPRratio|F|Bratio|ForeCatch|OFLCatch)_\d+|\w+_(Btgt|SPR|MSY|F01)")


def column(lines: list[str], number: int) -> dict[str, float]:
    return {words[0]: float(words[number]) for words in map(str.split, lines) if words and ADVICE.fullmatch(words[0])}


def changed(fit: ss.Fit, **fields: object) -> ss.Fit:
    twin = copy.copy(fit)
    vars(twin).update(fields)
    return twin


def by_ss3(executable: Path, folder: Folder, fit: ss.Fit, move: np.ndarray) -> dict[str, float]:
    with copied(folder.path) as own:
        write_outputs(changed(fit, _values=fit._values + np.pad(move, (0, len(fit._values) - len(move)))), folder, own)
        (own / "ss_summary.sso").unlink()
        with_starter(own, {READS_PAR: "1"})
        timed([executable, "-maxfn", "0", "-phase", str(LAST_PHASE), "-nohess"], own)
        return column((own / "ss_summary.sso").read_text("latin-1").splitlines(), 1)


def gaps(executable: Path, model: Path) -> dict[str, float]:
    """By SS3's label: the root mean square of the difference in slope, over the standard error."""
    folder = Folder(model, None)
    fit = ss.fit(folder.model, progress=False)
    layout, values, root = fit._layout, fit._estimated, fit._covariance.root
    room = 0.5 * np.minimum(values - layout.lower[: len(values)], layout.upper[: len(values)] - values)
    moves = np.clip(STEP * np.random.default_rng(0).normal(size=(DIRECTIONS, root.shape[1])) @ root.T, -room, room)
    with ThreadPoolExecutor(CORES) as pool:
        found = list(pool.map(lambda move: by_ss3(executable, folder, fit, move), [*moves, *-moves]))
    jacobians = fit._objective.curvature(values, LAST_PHASE, np.arange(len(values))).jacobians
    jacobians |= fit._objective.with_extra(fit._report, values, LAST_PHASE, differentiate=True)[1]
    ours = [
        column(list(derived_lines(changed(fit, _errors=slopes), folder)), 2)
        for slopes in ({name: np.tensordot(move, x, 1) for name, x in jacobians.items()} for move in moves)
    ]
    levels, errors = (column(list(derived_lines(fit, folder)), number) for number in (1, 2))

    def gap(label: str) -> float:
        pairs = zip(ours, found[:DIRECTIONS], found[DIRECTIONS:], strict=True)
        return np.sqrt(np.mean([((up[label] - down[label]) / 2 - own[label]) ** 2 for own, up, down in pairs]))

    # SS3 prints six digits, so a quantity that hardly varies is judged against a thousandth of its value.
    scales = {label: STEP * max(errors[label], 1e-3 * abs(levels[label])) for label in errors if label in found[0]}
    return {label: gap(label) / scale for label, scale in scales.items() if scale}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=lambda path: Path(path).resolve())
    parser.add_argument("--ss3", type=lambda path: Path(path).resolve(), required=True)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ss.ModelWarning)
    for model in options.folders:
        found = gaps(options.ss3, model)
        worst = sorted(found, key=found.get, reverse=True)
        apart = ", ".join(f"{label} {found[label]:.1%}" for label in worst if found[label] > 0.03 or label == worst[0])
        print(f"{name_of(model)}: {sum(gap <= 0.03 for gap in found.values())} of {len(found)} within 3 %. {apart}")


if __name__ == "__main__":
    main()
