"""A model as TOML, with defaults left out and each table in a CSV file of its own."""

import dataclasses
import json
import re
from pathlib import Path

import equinox as eqx
import numpy as np

from jaxss.base.tables import Table
from jaxss.estimation.parameters.component import Component, Formula, field_hints
from jaxss.io.csv_tables import write_csv
from jaxss.io.files import result_set, write_text
from jaxss.io.toml_reader import FORMAT, implied_class
from jaxss.stock.assessment.model import Model

_LINE_WIDTH = 100


def _entries(component: Component, hint: object) -> list[tuple[str, object, object]]:
    hints = field_hints(type(component))
    entries: list[tuple[str, object, object]] = (
        [] if type(component) is implied_class(hint) else [("type", type(component).__name__, str)]
    )
    for field in dataclasses.fields(component):
        value = getattr(component, field.name)
        is_default = type(value) is type(field.default) and eqx.tree_equal(value, field.default) is True
        if not is_default:
            entries.append((field.name, value, hints[field.name]))
    return sorted(entries, key=lambda entry: entry[0] not in ("type", "name"))


def _is_section(value: object) -> bool:
    """Parameters, and components that hold only plain values, go on one line."""
    if isinstance(value, tuple):
        return bool(value) and all(isinstance(item, Component) and not isinstance(item, Formula) for item in value)
    if not isinstance(value, Component):
        return False
    if isinstance(value, Formula):
        return bool(getattr(value, "varies", ()))
    fields = [getattr(value, field.name) for field in dataclasses.fields(value)]
    return any(isinstance(item, Component | Table) for f in fields for item in (f if isinstance(f, tuple) else (f,)))


class _Writer:
    """With no path, tables are written in place."""

    def __init__(self, path: Path | None) -> None:
        self.path, self.lines = path, [f"format = {FORMAT}"]
        self.tables: dict[str, Table] = {}

    def _file_name(self, table: Table, stem: str) -> str:
        assert self.path is not None
        stem = re.sub(r"[^a-z0-9]+", "_", f"{self.path.stem} {stem}".lower()).strip("_")
        name = next(
            n for i in range(len(self.tables) + 1) if (n := f"{stem}{f'_{i + 1}' * (i > 0)}.csv") not in self.tables
        )
        self.tables[name] = table
        return name

    def _cell(self, cell: object) -> str:
        return repr(cell) if type(cell) in (float, int) else self.inline("" if cell is None else cell, None, "")

    def inline(self, value: object, hint: object, stem: str, wrap: bool = False) -> str:
        """A value as TOML. With `wrap`, a long list takes several lines."""
        if isinstance(value, Table) and self.path is None:
            cells = {json.dumps(name): [self._cell(cell) for cell in x.tolist()] for name, x in value.columns.items()}
            return "{ " + ", ".join(f"{name} = [{', '.join(column)}]" for name, column in cells.items()) + " }"
        if isinstance(value, Table):
            return json.dumps(self._file_name(value, stem))
        if isinstance(value, Component):
            return "{ " + ", ".join(f"{key} = {self.inline(v, h, stem)}" for key, v, h in _entries(value, hint)) + " }"
        if isinstance(value, tuple | list | np.ndarray):
            items = [self.inline(item, hint, stem) for item in value]
            if not wrap or len(", ".join(items)) < _LINE_WIDTH:
                return f"[{', '.join(items)}]"
            per_line = max(_LINE_WIDTH // (max(map(len, items)) + 2), 1)
            return (
                "[\n"
                + "".join(f"    {', '.join(items[i : i + per_line])},\n" for i in range(0, len(items), per_line))
                + "]"
            )
        if value is None:
            return "false"  # TOML has no null
        if isinstance(value, str | bool):
            return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
        return str(value) if isinstance(value, int) else repr(np.asarray(value, float).item())

    def section(self, component: Component, hint: object, keys: tuple[str, ...], stem: str) -> None:
        """Add a component's plain keys, and then a section for each part of it."""
        entries = _entries(component, hint)
        stem = f"{stem} {getattr(component, 'name', None) or getattr(component, 'kind', '')}"
        for key, value, item_hint in entries:
            if not _is_section(value):
                file_stem = f"{stem} {key}" if key != "table" else stem if stem.strip() else ("data", *keys)[-1]
                self.lines.append(f"{key} = {self.inline(value, item_hint, file_stem, wrap=True)}")
        for key, value, item_hint in entries:
            for item in (value if isinstance(value, tuple) else (value,)) if _is_section(value) else ():
                name = ".".join((*keys, key))
                self.lines += ["", f"[[{name}]]" if isinstance(value, tuple) else f"[{name}]"]
                self.section(item, item_hint, (*keys, key), stem)


def model_text(model: Component) -> str:
    """A model as one text, with its tables in place."""
    writer = _Writer(None)
    writer.section(model, Model, (), "")
    return "\n".join(writer.lines) + "\n"


def write_toml(model: Component, path: Path) -> None:
    """Write the TOML file, and its tables beside it."""
    writer = _Writer(path)
    writer.section(model, Model, (), "")
    with result_set(path.parent):
        for name, table in writer.tables.items():
            write_csv(path.parent / name, [table.columns], list(table.columns))
        write_text(path, "\n".join(writer.lines) + "\n")
