"""Reading and writing models, in whichever form they come."""

import functools
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np

from jaxss.base.errors import InputError, note, suggestion
from jaxss.estimation.inference.posing import problem_of
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.parameters.layout import Layout
from jaxss.io.asap.contents import is_asap
from jaxss.io.asap.model import read_asap
from jaxss.io.csv_tables import read_table
from jaxss.io.files import find, read_text
from jaxss.io.ices.files import data_folder
from jaxss.io.ices.folder import read_ices
from jaxss.io.ss3.folder import Folder
from jaxss.io.ss3.misreading import with_blame
from jaxss.io.toml_reader import read_toml
from jaxss.io.toml_writer import write_toml
from jaxss.stock.assessment.model import Model
from jaxss.stock.simpler.base import SimplerModel

EXAMPLE = Path(__file__).parents[1] / "examples" / "rockfish" / "model.toml"
_SS3_SUFFIXES = (".ss", ".ss_new", ".ctl", ".dat", ".par")


def read_with_folder(path: Path, par: Path | None, as_ss3: bool = False) -> tuple[Model | SimplerModel, Folder | None]:
    """The model, and the SS3 folder if it came from one."""
    is_table = par is not None and par.suffix.lower() == ".csv"
    if path.name.lower() == "starter.ss":
        path = path.parent
    if path.is_dir() and find(path, "starter.ss"):
        if is_table:
            raise InputError("an SS3 folder takes a par file. Give the fit's ss3.par.", str(par))
        folder = with_blame(functools.partial(Folder, path, par, as_ss3))
        return folder.model, folder
    given = path
    if path.is_dir():
        if (found := find(path, "model.toml") or data_folder(path)) is None:
            raise InputError("there is no starter.ss, model.toml or cn.dat here. Check the path.", str(path))
        path = found
    if as_ss3:
        raise InputError("--as-ss3 is for an SS3 folder. Leave it out, or give it when converting one.", str(path))
    model = read_ices(path, given) if path.is_dir() else _read_file(path)
    if par is not None and not is_table:
        raise InputError("this model takes its values from a CSV table. Give a fit's parameters.csv.", str(par))
    return model if par is None else _with_estimates(model, par), None


def is_saved_fit(path: Path) -> bool:
    """Whether it is named as R names the files that hold SAM's fits."""
    return path.suffix.lower() in (".rdata", ".rda", ".rds")


def _read_file(path: Path) -> Model | SimplerModel:
    if is_saved_fit(path):
        from jaxss.io.ices.saved import read_saved_fit

        return read_saved_fit(path)[0]
    return read_asap(path) if path.suffix.lower() != ".toml" and is_asap(read_text(path)) else read_toml(path)


def _with_estimates(model: Model | SimplerModel, path: Path) -> Model | SimplerModel:
    # Arrays of random effects are made as a model is posed.
    layout, table = problem_of(model, None).layout if getattr(model, "_random", ()) else Layout(model), read_table(path)
    if "name" not in table:
        raise InputError("the table needs the columns name and estimate.", str(path))
    names, values = [str(name) for name in table.columns["name"]], layout.start.copy()
    place = {label: i for i, label in enumerate(layout.labels)}
    for row, name in enumerate(names):
        if name not in place:
            raise InputError(f"the model has no parameter {name!r}. {suggestion(name, place)}"[:300], table.where(row))
    places, estimates = np.array([place[name] for name in names], int), table.numbers("estimate")
    inside = (estimates >= layout.lower[places]) & (estimates <= layout.upper[places])
    table.require(inside | (places >= layout.count), "the estimate is outside the parameter's bounds. Move one.")
    values[places] = estimates
    return layout.with_starts(values)


def read(
    path: str | PathLike[str], par: str | PathLike[str] | None = None, *, as_ss3: bool = False
) -> Model | SimplerModel:
    """The model in an SS3 folder, a TOML file, a folder of ICES files, a saved fit of SAM's, or an ASAP 3 file.

    `par` gives other starting values: a par file for SS3, or a fit's parameters.csv for the others.
    `as_ss3` repeats SS3's arithmetic where it departs from what the folder asks, to give SS3's numbers back.
    """
    model, folder = read_with_folder(Path(path), None if par is None else Path(par), as_ss3)
    if folder is not None and folder.starter.jitter > 0:
        note(
            f"to jitter as this file asks, call fit(model, jitter={folder.starter.jitter:g}).",
            str(folder.path / "starter.ss"),
        )
    return model


def write(model: Model | SimplerModel, path: str | PathLike[str], *, to: Literal["toml", "ss3"] = "toml") -> None:
    """Write a model as a TOML file, with its tables as CSV files beside it, or as a folder that SS3 runs.

    For SS3, `path` is the folder, and a fit's `model` gives one that starts at the estimates. The folder is read back
    and must give the model's own objective and advice. What SS3 cannot express is refused by name.
    """
    if to not in ("toml", "ss3"):
        raise InputError(f"a model cannot be written to {to!r}. {suggestion(str(to), ['toml', 'ss3'])}")
    if isinstance(model, Fit):
        raise InputError("this is a fit. Give its model, fit.model, or store the whole fit with save.", str(path))
    if to == "ss3":
        from jaxss.io.ss3.writing.folder import write_ss3

        write_ss3(model, Path(path))
    elif Path(path).suffix.lower() in _SS3_SUFFIXES:
        remedy = "End the name in .toml, or for SS3 give a folder and to='ss3'."
        raise InputError(f"this is a name for one of SS3's files, and the model would be TOML. {remedy}", str(path))
    else:
        write_toml(model, Path(path))


def example() -> Model:
    """A simulated stock of two sexes and two fleets, with a biology like widow rockfish's."""
    model = read_toml(EXAMPLE)
    assert isinstance(model, Model)
    return model
