"""A TOML file mirrors the Python tree: a table is a component, and its keys are the fields."""

import dataclasses
import importlib
import inspect
import pkgutil
import re
import tomllib
import typing
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

import jaxss.stock
from jaxss.base.errors import InputError, suggestion
from jaxss.base.tables import Table
from jaxss.estimation.parameters.component import Component, Formula, Quantity, alternatives, field_hints
from jaxss.estimation.parameters.param import Param
from jaxss.io.csv_tables import read_table
from jaxss.io.files import find, read_text
from jaxss.io.foreign import foreign_kind
from jaxss.stock.assessment.model import Model
from jaxss.stock.simpler.base import SimplerModel

FORMAT = 1
MODELS = (Model, SimplerModel)
Keys = tuple[str | int, ...]
Entries = dict[str, object]
T = TypeVar("T")


def component_classes() -> dict[str, type]:
    """Every component by name, the user's own included. The latest of one name wins."""
    for module in pkgutil.walk_packages(jaxss.stock.__path__, "jaxss.stock."):
        importlib.import_module(module.name)
    found: dict[str, type] = {}
    waiting: list[type] = [Component]
    while waiting:
        cls = waiting.pop(0)
        waiting += cls.__subclasses__()
        if not cls.__name__.startswith("_"):
            found[cls.__name__] = cls
    return found


def expected_classes(hint: object) -> list[type]:
    """The classes that a field, or an item of it, may hold."""
    found: list[type] = []
    for option in alternatives(hint):
        if typing.get_origin(option) is tuple:
            found += expected_classes(typing.get_args(option)[0])
        elif option == Quantity:
            found.append(Formula)
        elif inspect.isclass(option) and issubclass(option, Component | Table):
            found.append(option)
    return found


def _is_concrete(cls: type) -> bool:
    """Whether a field that takes this class may hold the class itself. Most with subclasses are only their base."""
    return not cls.__subclasses__() or getattr(cls, "_is_concrete", False)


def implied_class(hint: object) -> type | None:
    """The class that a table stands for when it names no `type`."""
    classes = expected_classes(hint)
    if Formula in classes or Param in classes:
        return Param
    return classes[0] if len(classes) == 1 and _is_concrete(classes[0]) else None


class _Reader:
    """Builds components from a file's entries, and knows the line of each."""

    def __init__(self, path: Path, text: str) -> None:
        self.path, self.text, self.classes = path, text, component_classes()

    def where(self, keys: Keys) -> str:
        """The line of the deepest of these keys that the text shows on a line of its own."""
        counts: dict[Keys, int] = {}
        lines: dict[Keys, int] = {(): 1}
        section: Keys = ()
        for number, line in enumerate(self.text.split("\n"), 1):
            if header := re.match(r"\s*(\[\[?)\s*([\w. ]+?)\s*\]", line):
                section, names = (), [name.strip() for name in header[2].split(".")]
                for depth, name in enumerate(names, 1):
                    section += (name,)
                    if header[1] == "[[" and depth == len(names):
                        counts[section] = counts.get(section, -1) + 1
                    section += (counts[section],) if section in counts else ()
                lines.setdefault(section, number)
            elif assignment := re.match(r"\s*([\w.]+)\s*=", line):
                lines.setdefault(section + tuple(assignment[1].split(".")), number)
        known = max((keys[:depth] for depth in range(len(keys) + 1) if keys[:depth] in lines), key=len)
        return f"{self.path}, line {lines[known]}"

    def value(self, value: object, hint: object, keys: Keys) -> object:
        """A field's value: a plain one, a table of data, a component, or a list of those."""
        if value is False and type(None) in typing.get_args(hint) and bool not in typing.get_args(hint):
            return None
        if isinstance(value, list):
            return [self.value(item, hint, (*keys, i)) for i, item in enumerate(value)]
        if isinstance(value, str) and Table in expected_classes(hint):
            if (found := find(self.path.parent, value)) is None:
                raise InputError(
                    f"there is no file {value!r}. Paths start from the TOML file's folder.", self.where(keys)
                )
            return read_table(found)
        if isinstance(value, dict) and Table in expected_classes(hint):
            return self._located(keys, lambda: Table(value, self.where(keys)))
        is_mapping = any(typing.get_origin(option) is Mapping for option in alternatives(hint))
        return self.component(value, hint, keys) if isinstance(value, dict) and not is_mapping else value

    def _located(self, keys: Keys, make: Callable[[], T]) -> T:
        try:
            return make()
        except InputError as error:
            field = re.match(r"\w+\.(\w+) ", error.problem)
            raise InputError(
                error.problem, error.where or self.where((*keys, field[1]) if field else keys + error.keys)
            ) from None

    def _class(self, name: object, hint: object, keys: Keys) -> type:
        if name is None and (implied := implied_class(hint)) is not None:
            return implied
        bases = tuple(expected_classes(hint))
        allowed = {n: cls for n, cls in self.classes.items() if issubclass(cls, bases) and cls not in bases}
        allowed |= {cls.__name__: cls for cls in bases if _is_concrete(cls)}
        if not allowed:
            raise InputError(f"{keys[-1]} takes a plain value, not a table.", self.where(keys))
        if not isinstance(name, str) or name not in allowed:
            problem = "the table needs a type" if name is None else f"there is no type {name!r} for this"
            raise InputError(f"{problem}. {suggestion(str(name), sorted(allowed))}", self.where((*keys, "type")))
        return allowed[name]

    def component(self, entries: Entries, hint: object, keys: Keys) -> Component:
        """The component that a TOML table describes."""
        entries = dict(entries)
        cls = self._class(entries.pop("type", None), hint, keys)
        hints = field_hints(cls)
        for key in entries:
            if key not in hints:
                raise InputError(
                    f"{cls.__name__} has no key {key!r}. {suggestion(key, hints)}", self.where((*keys, key))
                )
        for field in dataclasses.fields(cls):
            if field.default is dataclasses.MISSING and field.name not in entries:
                raise InputError(f"{cls.__name__} needs the key {field.name!r}. Add it.", self.where(keys))
        fields = {key: self.value(value, hints[key], (*keys, key)) for key, value in entries.items()}
        return self._located(keys, lambda: cls(**fields))


def parse(text: str, path: Path) -> Entries:
    """The entries of a TOML text, or an error that says what else the file seems to be."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        if not re.search(r"(?m)^\s*(\w+\s*=|\[+[\w.]+\]+\s*$)", text):
            other = "this is not a TOML file. Give a model's TOML file or SS3 folder, or a study's TOML file."
            raise InputError(foreign_kind(text) or other, str(path)) from None
        line = re.search(r"line (\d+)", str(error))
        raise InputError(
            f"this is not valid TOML: {error}. Correct it.", f"{path}, line {line[1]}" if line else str(path)
        ) from None


def read_toml(path: Path) -> Model | SimplerModel:
    """The model in a TOML file."""
    return model_from_text(read_text(path), path)


def model_from_text(text: str, path: Path) -> Model | SimplerModel:
    """The same from its text. `path` is where its tables are looked for, and what errors name."""
    entries = parse(text, path)
    if entries.get("type") == "Model":
        del entries["type"]
    if "type" in entries:
        return from_entries(entries, text, path, SimplerModel)
    return from_entries(entries, text, path, Model)


def from_entries(entries: Entries, text: str, path: Path, kind: type[T]) -> T:
    """The component of this kind that a whole file describes."""
    reader = _Reader(path, text)
    if (version := entries.pop("format", FORMAT)) != FORMAT:
        raise InputError(
            f"the format is {version!r}, and this jaxss reads format {FORMAT}. Upgrade jaxss, or correct it.",
            reader.where(("format",)),
        )
    found = reader.component(entries, kind, ())
    assert isinstance(found, kind)
    return found
