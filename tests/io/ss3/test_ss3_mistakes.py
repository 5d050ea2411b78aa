"""Mistakes in SS3 files are traced to their lines, and par files outlive a change of years."""

import random
import re
import warnings
from dataclasses import replace

import pytest
from oracle.figures import write_case
from oracle.writer import Case, write_folder

import jaxss as ss
from jaxss.cli import main
from jaxss.io.ss3.folder import Folder

pytestmark = pytest.mark.filterwarnings("ignore::jaxss.ModelWarning")
STARTER = """\
data.ss
control.ss
0 # use the par file
0 # display detail
1 # report detail
0 # checkup
0 # trace of parameters
0 # cumulative report
0 # priors of fixed parameters
1 # soft bounds
0 # data files to write
10 # last phase
0 # MCMC burn-in
1 # MCMC thinning
0 # jitter
-1 # first year to report
-2 # last year to report
0 # extra years
0.0001 # convergence criterion
0 # retrospective year
1 # summary age
1 # depletion basis
1 # depletion fraction
1 # SPR basis
3 # F reporting units
0 # F basis
0 # MCMC output
0 # tolerance of the age-length key
-1 # seed
0 # compatibility
3.30
"""


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def error_of(folder):
    with pytest.raises(ss.InputError) as caught:
        ss.read(folder)
    return str(caught.value)


@pytest.mark.parametrize("damage", ["short", "long", "stray"])
def test_a_damaged_row_of_any_table_is_named(damage, tmp_path):
    path = write_folder(Case(), tmp_path) / "data.ss"
    lines, choose = path.read_text().split("\n"), random.Random(damage)
    rows = [n for n, line in enumerate(lines) if re.match(r"20\d\d \S+ ", line)]
    for n in choose.sample(rows, 6):
        words = lines[n].split()
        new = {"short": words[:-1], "long": [*words, "0"], "stray": ["2005\n", *words]}[damage]
        path.write_text("\n".join([*lines[:n], " ".join(new), *lines[n + 1 :]]))
        said = "one too many" if damage == "stray" else f"has {len(new)} values, and should have {len(words)}"
        assert re.search(rf"data.ss, line {n + 1}: [^:]*{said}", error_of(tmp_path))


def test_a_short_parameter_line_is_named_and_the_notes_that_follow_from_it_are_not_given(tmp_path):
    path = write_folder(Case(), tmp_path) / "control.ss"
    lines = path.read_text().split("\n")
    n = [n for n, line in enumerate(lines) if len(line.split()) == 14][2]
    path.write_text("\n".join([*lines[:n], lines[n].rpartition(" ")[0], *lines[n + 1 :]]))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert f"control.ss, line {n + 1}: this row has 13 values, and should have 14" in error_of(tmp_path)


def test_the_six_columns_of_early_composition_settings_are_named(tmp_path):
    path = write_folder(Case(), tmp_path) / "data.ss"
    text, settings = path.read_text(), "-1 0.001 0 0 0 0 0.001\n"
    assert text.count("\n" + settings + settings) == 2
    path.write_text(text.replace(settings, "-1 0.001 0 0 0 0\n"))
    line = text.partition(settings)[0].count("\n") + 1
    assert re.search(rf"data.ss, line {line}: .*6 values.*Early 3.30 files lack the last column", error_of(tmp_path))


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("0 # retrospective", "0\n0 # retrospective", 20, "one too many"),
        ("0 # retrospective year\n", "", 20, "the retrospective year seems to be missing"),
        ("1 # SPR basis", "-7 # SPR basis", 24, "SPR basis must be a whole number of 0 or more"),
    ],
)
def test_comments_tell_which_of_many_single_values_is_wrong(old, new, line, words, tmp_path):
    # The last four values are optional, and would make up for a missing one.
    text = STARTER if new else re.sub(r"(?s)0 # MCMC output.*compatibility\n", "", STARTER)
    write_folder(Case(), tmp_path).joinpath("starter.ss").write_text(text)
    ss.read(tmp_path)
    edit(tmp_path / "starter.ss", old, new)
    assert re.search(rf"starter.ss, line {line}: [^:]*{words}", error_of(tmp_path))


def test_odd_line_breaks_are_read_and_are_not_blamed_for_another_mistake(tmp_path):
    path = write_folder(Case(), tmp_path) / "data.ss"
    wanted = ss.read(tmp_path).fleets[1].data[0].table.numbers("value").tolist()
    path.write_text(path.read_text().replace("\n2003 4.5 2 ", " 2003 4.5\n2 ", 1))
    assert ss.read(tmp_path).fleets[1].data[0].table.numbers("value").tolist() == wanted
    line = path.read_text().partition("\n2005 4.5 2 ")[0].count("\n") + 2
    edit(path, "\n2005 4.5 2 ", "\n2005 4.5 9 ")
    assert f"data.ss, line {line}: the fleet must be" in error_of(tmp_path)


def deviations(folder):
    """By year, whichever of the three series each is in."""
    return {
        year: line.value for years, lines in folder.recruitment.series for year, line in zip(years, lines, strict=True)
    }


def test_a_par_file_from_before_a_peel_is_matched_by_year(tmp_path):
    path, par = write_case("plain", tmp_path)
    before = Folder(path, par)
    (path / "starter.ss").write_text(STARTER.replace("0 # retrospective", "-4 # retrospective"))
    with pytest.warns(ss.ModelWarning, match="probe.par: .*matched by year"):
        after = Folder(path, par)
    assert len(after.recruitment.series[1][0]) < len(before.recruitment.series[1][0])
    assert deviations(after) == deviations(before)
    assert len(set(deviations(before).values())) > 5


def test_a_par_file_from_before_a_new_year_starts_the_rest_from_the_control_file(tmp_path):
    case = Case(fishing="0.2 -2001 2 3 0.1 1 0")
    path = write_folder(case, tmp_path)
    edit(path / "data.ss", "\n2012\n", "\n2011\n")
    old = Folder(path).parms.lines
    given = {line.label: line.value + 0.001 * n * (line.block in ("F_rate", "recdev1")) for n, line in enumerate(old)}
    (path / "old.par").write_text("".join(f"# {line.block}:\n{given[line.label]}\n" for line in old))
    write_folder(case, tmp_path)
    with pytest.warns(ss.ModelWarning, match=r"start from the control file: ForeRecr_\d+, F_fleet_1_YR_2012_s_1\.$"):
        new = Folder(path, path / "old.par").parms.lines
    kept = [line for line in new if line.label in given]
    assert len(kept) > len(new) - 4
    assert [line.value for line in kept] == [given[line.label] for line in kept]
    assert [line.value for line in new if "YR_2012" in line.label] == [0.1]


def test_other_parameters_are_matched_only_by_the_names_of_the_summary(tmp_path):
    case = Case(sexes=1, benchmarks="0" + Case().benchmarks[1:], forecast="-1")
    path, out = write_folder(case, tmp_path / "model"), tmp_path / "out"
    edit(path / "control.ss", "\n3 15 8.5 ", "\n3 15 8.75 ")
    assert main(["evaluate", str(path), "--out", str(out)]) == 0
    # SS3 3.30.25 reads a late deviation for each year after the main ones, even with no forecast.
    assert "# Fcast_recruitments:\n0.0 0.0\n" in (out / "ss3.par").read_text()
    write_folder(replace(case, sexes=2, mortality=("0", 0.3)), path)
    with pytest.warns(ss.ModelWarning, match="matched by the names.*control file: NatM_uniform_Mal_GP_1"):
        model = ss.read(path, out / "ss3.par")
    assert (model.females[0].mortality.start, model.recruitment.curve.log_r0.start) == (0.25, 8.75)
    assert model.males[0].mortality.start == ss.read(path).males[0].mortality.start > 0.3
    (out / "ss_summary.sso").unlink()
    with pytest.raises(ss.InputError, match=r"ss3.par, line \d+: MGparm has \d+ values"):
        ss.read(path, out / "ss3.par")
