"""Writes reference.md from the public names and their docstrings."""

import dataclasses
import inspect
import textwrap
import typing
from pathlib import Path
from typing import Any

import jaxss as ss
from jaxss.companions.biomass import BiomassModel
from jaxss.observation.composition import Composition
from jaxss.observation.data import Data
from jaxss.studies.design import Estimation, Factor, Output, Study

PAGE = Path(__file__).with_name("reference.md")
INTRODUCTION = """# Reference

Every public name. In TOML a class is a table, and its fields are the keys. Most numbers may be a
`Param` instead. A `weight` is a list by phase. This page is written by `write_reference.py`.
"""
TOPICS = {
    "io": "Files",
    "loading": "Files",
    "inference": "Estimation",
    "parameters": "Parameters",
    "assessment": "The stock model",
    "biology": "Biology",
    "fleets": "Fleets",
    "observation": "Data",
    "advice": "Advice",
    "decisions": "Decisions",
    "uncertainty": "Uncertainty",
    "batches": "Simulation",
    "studies": "Simulation",
    "diagnostics": "Diagnostics and reports",
    "findings": "Diagnostics and reports",
    "reports": "Diagnostics and reports",
    "companions": "Simpler models",
    "errors": "Errors",
}


def field_text(field: dataclasses.Field) -> str:
    if field.default is dataclasses.MISSING:
        text = field.name
    elif dataclasses.is_dataclass(field.default):
        text = f"{field.name}={type(field.default).__name__}()"
    else:
        text = f"{field.name}={field.default!r}"
    choices = typing.get_args(field.type) if typing.get_origin(field.type) is typing.Literal else ()
    return text + (f" [{' | '.join(choices)}]" if choices else "")


def entry(name: str, thing: Any) -> str:
    signature = ""
    if dataclasses.is_dataclass(thing):
        signature = f"{name}({', '.join(map(field_text, dataclasses.fields(thing)))})"
    elif inspect.isfunction(thing):
        arguments = inspect.signature(thing).parameters.values()
        signature = f"{name}({', '.join(str(a.replace(annotation=a.empty)) for a in arguments)})"
    doc = inspect.cleandoc(thing.__doc__ or "")
    parts = [textwrap.fill(signature, 100, subsequent_indent="    "), "" if doc.startswith(f"{name}(") else doc]
    return f"### {name}\n\n```text\n" + "\n\n".join(filter(None, parts)) + "\n```\n"


def page() -> str:
    things = {name: getattr(ss, name) for name in ss.__all__ if name != "Quantity"}
    things |= {"Every table of data": Data, "Every composition": Composition}
    things |= {"Every biomass model": BiomassModel}
    things |= {f"{part.__name__}, in a study's file": part for part in (Study, Factor, Estimation, Output)}
    topics: dict[str, list[str]] = {title: [] for title in TOPICS.values()}
    for name, thing in sorted(things.items()):
        topics[TOPICS[thing.__module__.split(".")[1]]].append(entry(name, thing))
    return "\n".join([INTRODUCTION, *(f"## {title}\n\n" + "\n".join(entries) for title, entries in topics.items())])


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
