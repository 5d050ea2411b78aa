"""CSV tables, read as spreadsheets save them and written so that spreadsheets keep text as text."""

import csv
import functools
import io
import itertools
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxss.base.errors import InputError, ModelWarning
from jaxss.base.tables import REMARKS, Table
from jaxss.io.files import read_text, write_text
from jaxss.io.foreign import foreign_kind
from jaxss.io.numerals import Cell, plain_numbers
from jaxss.io.workbooks import sheet_rows

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
# Every table has one of these, which marks its header.
_KEY_COLUMNS = ({"year", "name"}, {"f", "cap", "period", "length", "fleet"})


def _header_name(cell: str) -> str:
    name = re.sub(r"[\s-]+", "_", cell.strip().lower())
    return name.replace(",", ".") if re.fullmatch(r"(male_)?\d+,\d+", name) else name


Rows = list[tuple[int, list[str]]]  # each with its line


def _delimited(text: str, delimiter: str, path: Path) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        where = f"{path}, line {reader.line_num}"
        raise InputError(f"this is not a CSV table ({error}). Save it again as CSV.", where) from None


def _is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm")


def _split(path: Path) -> tuple[str, Rows]:
    """The delimiter, and the rows from the header on."""
    in_workbook = _is_workbook(path)
    text = "" if in_workbook else read_text(path)
    parsed = functools.cache(lambda delimiter: sheet_rows(path) if in_workbook else _delimited(text, delimiter, path))
    for keys, delimiter in itertools.product(_KEY_COLUMNS, "\t" if in_workbook else ";\t,|"):
        rows = [(line, row) for line, row in parsed(delimiter) if any(row) and not row[0].startswith("#")]
        for position, (_, row) in enumerate(rows):
            if len(row) > 1 and keys & set(map(_header_name, row)):
                return delimiter, rows[position:]
    problem = foreign_kind(text) or "found no header with a 'year' column. Name the columns in the first row."
    raise InputError(problem, str(path))


def read_table(path: Path) -> Table:
    """The table in a CSV file or a workbook. Each row remembers its line."""
    delimiter, ((header_line, header), *rows) = _split(path)
    names = [_header_name(cell) for cell in header]
    if not rows:
        warnings.warn(f"{path}: the table has no rows.", ModelWarning, stacklevel=2)
    for name in filter(None, names):
        if names.count(name) > 1:
            raise InputError(f"two columns are named {name!r}. Remove one.", f"{path}, line {header_line}")
    width = max(i for i, name in enumerate(names) if name) + 1
    for line, row in rows:
        if len(row) < width or any(cell and not (names + [""] * len(row))[i] for i, cell in enumerate(row)):
            problem = (
                f"the row has {len(row)} cells under {width} headings. Look for a missing or a stray {delimiter!r}."
            )
            problem += " A number with a comma in it needs quotes." * (delimiter == "," and len(row) > width)
            raise InputError(problem, f"{path}, line {line}")
    _convert_numbers(rows, names, path, None if _is_workbook(path) else delimiter)
    columns = {
        name: np.array([_unescaped(row[i]) for _, row in rows], dtype=object) for i, name in enumerate(names) if name
    }
    return Table(columns, str(path), [line for line, _ in rows])


def _convert_numbers(rows: Rows, names: list[str], path: Path, delimiter: str | None) -> None:
    numeric = [i for i, name in enumerate(names) if name and name not in (*REMARKS, "name", "fleet", "use")]
    first_lines = {row[i]: line for line, row in reversed(rows) for i in numeric if not row[i].isdecimal()}
    cells = [Cell(text, f"{path}, line {line}") for text, line in sorted(first_lines.items(), key=lambda item: item[1])]
    plain = plain_numbers(cells, delimiter)
    for (_, row), i in itertools.product(rows, numeric):
        row[i] = plain.get(row[i], row[i])


def _unescaped(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def _cells(column: np.ndarray) -> list[str]:
    if column.dtype.kind == "f":
        return ["" if x != x else repr(x).removesuffix(".0") for x in column.tolist()]
    if column.dtype.kind in "iub":
        return [str(x).lower() for x in column.tolist()]
    text = {cell: _text_cell(cell) for cell in set(column.tolist())}
    return [text[cell] for cell in column.tolist()]


def _text_cell(cell: object) -> str:
    text = "" if cell is None or cell != cell else str(cell)
    is_number = re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text)
    text = "'" + text if text.startswith(_FORMULA_STARTS) and not is_number else text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\n\r|]', text) else text


def write_csv(path: Path, parts: Sequence[dict[str, np.ndarray]], names: Sequence[str]) -> None:
    """Rows from several sets of columns. A column that a set lacks is left blank."""
    lines = [",".join(map(_text_cell, names))]
    for part in parts:
        count = len(next(iter(part.values())))
        lines += map(
            ",".join, zip(*(_cells(np.asarray(part[n])) if n in part else [""] * count for n in names), strict=True)
        )
    text = "\n".join(lines) + "\n"
    # Excel needs the mark to read anything but ASCII as UTF-8.
    write_text(path, text, "utf-8" if text.isascii() else "utf-8-sig")
