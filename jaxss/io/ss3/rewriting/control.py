"""control.ss_new: the control file with the estimates as its starting values, and SS3's label on each line."""

from collections.abc import Iterator, Mapping

from jaxss.io.ss3.folder import Folder
from jaxss.io.ss3.parameter_lines import Line
from jaxss.io.ss3.reports.parameters import rows_as_read
from jaxss.io.ss3.rewriting.comments import commented
from jaxss.io.ss3.rewriting.document import Document, words_of

_SECTIONS = {"MGparm": 0, "SRparm": 1, "Q_parm": 2, "selparm": 4}  # the place of each one's autogeneration flag
_GENERATE = -12345
_INITIAL_F = "#_initial_F_parms; count = "  # r4ss needs this comment to read the file without its data


def _generated_splines(folder: Folder) -> Iterator[list[Line]]:
    for pattern in folder.selectivity.patterns.values():
        if pattern.number == 27 and pattern.lines[0].initial in (1, 2, 11, 12):
            yield pattern.lines


def _deviations(folder: Folder, values: Mapping[Line, float]) -> list[str]:
    """As comments. ss3sim takes their years from here."""
    series = folder.recruitment.series if folder.recruitment.kind else []
    listed = [(era, *pair) for era, each in zip("ERF", series, strict=False) for pair in zip(*each, strict=True)]
    years = " ".join(f"{year}{era}" for era, year, _ in listed)
    return ["# all recruitment deviations", f"#  {years}", f"#  {words_of((values[x] for *_, x in listed), 6)}"]


def new_control(folder: Folder, values: Mapping[Line, float]) -> Iterator[str]:
    """As in SS3, generated lines are written out, and deviations and F are not: only a par file holds those."""
    read, rows = folder.parms.read, rows_as_read(folder)
    words, replaced = list(read.trail.words), dict[int, list[str]]()
    splines = list(_generated_splines(folder))
    values = {**values, **{lines[0]: lines[0].initial // 10 * 10 for lines in splines}}
    in_vectors = {line for vector in folder.parms.vectors for line in vector}
    written: list[str] = []  # in place of the last line that the file holds, which generated ones follow
    for line in folder.parms.lines:
        row = rows.get(line)
        if line in in_vectors or (row is None and line.block not in _SECTIONS):
            continue
        numbers = [line.lower, line.upper, values[line], line.prior_mean, line.prior_sd, line.prior_type, line.phase]
        if row is not None:
            generated = row.numbers[0] == _GENERATE or any(line in lines for lines in splines)
            # The reader changes the phases and priors of lines that it computes, such as a floating catchability.
            numbers[4:] = [*numbers[4:], *row.numbers[7:]] if generated else row.numbers[4:]
            written = replaced[row.first] = []
        elif not folder.biology.time.generate[section := _SECTIONS[line.block]]:
            words[Document(read).starts("the autogeneration settings")[section]] = "1"
        written.append(f"{words_of(numbers)} # {line.label}")
    yield from (line for line in read.text.split("\n") if line.startswith("#C"))  # SS3 keeps these comments too
    yield f"#_data_and_control_files: {folder.starter.data_name} // {folder.starter.control_name}"
    yield f"{_INITIAL_F}{len(folder.fishing.initial)}"
    yield from commented(read.trail, words, replaced, {"the ballpark F": _deviations(folder, values)})
