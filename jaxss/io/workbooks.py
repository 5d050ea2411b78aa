"""The one sheet of an Excel workbook, as rows of text."""

import io
import warnings
import zipfile
from pathlib import Path

from jaxss.base.errors import InputError
from jaxss.io.files import MAX_FILE_BYTES, read_bytes

_MOST_CELLS = 20_000_000


def _filled_sheets(raw: bytes, path: Path, values: bool) -> dict[str, list[tuple]]:
    import openpyxl

    sheets, cells = {}, 0
    for sheet in openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=values).worksheets:
        sheet.reset_dimensions()  # the size that a file states is often wrong
        rows = []
        for row in sheet.iter_rows(values_only=True):
            rows.append(row)
            if (cells := cells + len(row) + 1) > _MOST_CELLS:
                raise InputError(f"the workbook is over the limit of {_MOST_CELLS} cells.", str(path))
        if any(cell is not None for row in rows for cell in row):
            sheets[sheet.title] = rows
    return sheets


def sheet_rows(path: Path) -> list[tuple[int, list[str]]]:
    """Each row of the one filled sheet, with its number."""
    raw = read_bytes(path)
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > MAX_FILE_BYTES:
            raise InputError(f"the workbook unpacks to over {MAX_FILE_BYTES // 10**6} MB.", str(path))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of styles that it skips
            written, shown = (_filled_sheets(raw, path, values) for values in (False, True))
    except InputError:
        raise
    except Exception:
        raise InputError("this is not a whole Excel workbook. Save it again as .xlsx, or as CSV.", str(path)) from None
    if len(written) != 1:
        raise InputError(f"{len(written)} sheets hold something. Keep one table in each workbook.", str(path))
    ((name, rows),) = written.items()
    width, found = max(map(len, rows)), []
    for line, (row, values) in enumerate(zip(rows, shown.get(name) or [()] * len(rows), strict=True), 1):
        values = (*values, *[None] * (width - len(values)))
        if any(cell is not None and value is None for cell, value in zip(row, values, strict=False)):
            raise InputError("a formula has no stored value. Open the workbook and save it.", f"{path}, line {line}")
        found.append((line, ["" if value is None else str(value).strip() for value in values]))
    return found
