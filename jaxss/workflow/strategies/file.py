"""`mse`: a closed loop as one TOML file gives it."""

import dataclasses
from os import PathLike
from pathlib import Path

import equinox as eqx

from jaxss.base.errors import InputError
from jaxss.estimation.inference.fitting import fit
from jaxss.estimation.parameters.component import Component, with_fields
from jaxss.io.files import read_text
from jaxss.io.models import EXAMPLE, read
from jaxss.io.toml_reader import from_entries, parse
from jaxss.stock.advice.settings import Span
from jaxss.stock.assessment.model import Model
from jaxss.workflow.loading import load
from jaxss.workflow.strategies.design import OperatingModel
from jaxss.workflow.strategies.procedures import Procedure, Reassess
from jaxss.workflow.strategies.results import LoopResults
from jaxss.workflow.strategies.running import checked, closed_loop
from jaxss.workflow.units import check_pool


class NamedOperatingModel(OperatingModel):
    """Its `source` is the path of a stored result, or of a model, which is fitted unless `fit` is false."""

    name: str = eqx.field(kw_only=True)
    fit: bool = True

    def check(self) -> None:
        super().check()
        self.require(isinstance(self.source, str), "the source is the path of a model, or of a stored result.")


class NamedProcedure(Procedure):
    """The `model` of a `Reassess` is a path."""

    name: str = eqx.field(kw_only=True)


class Mse(Component):
    """The arguments of `closed_loop`."""

    operating_models: tuple[NamedOperatingModel, ...]
    procedures: tuple[NamedProcedure, ...]
    seed: int
    years: int = 20
    n: int = 200
    implementation_sd: float = 0.0
    limit: float = 0.25
    period: Span = None

    def check(self) -> None:
        for parts in (self.operating_models, self.procedures):
            self.require(len({part.name for part in parts}) == len(parts), "two parts have one name. Rename one.")


def _path(name: str, design: Path) -> Path:
    path = EXAMPLE if name == "example" else design.parent / name.replace("\\", "/")
    if not path.exists():
        raise InputError(f"there is no file or folder {name!r}. Paths start from this file's folder.", str(design))
    return path


def _source(path: Path) -> object:
    return load(path) if path.suffix.lower() == ".nc" or (path / "fit.nc").is_file() else read(path)


def _located(procedure: NamedProcedure, design: Path) -> Procedure:
    if isinstance(advice := procedure.advice, Reassess) and isinstance(advice.model, str):
        found = _source(_path(advice.model, design))
        return with_fields(procedure, advice=dataclasses.replace(advice, model=getattr(found, "model", found)))
    return procedure


def mse(
    path: str | PathLike[str],
    out: str | PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> LoopResults:
    """Run the management strategy evaluation in a TOML file, saving as it goes. Run again, it resumes.

    The file's keys are the arguments of `closed_loop`, with lists of `operating_models` and `procedures` that each have
    a `name`. An operating model's `source` is the path of a stored result, or of a model, which is fitted first unless
    it says `fit = false`.
    """
    check_pool(workers, scheduler)
    text = read_text(path := Path(path))
    design = from_entries(parse(text, path), text, path, Mse)
    sources = {name: _source(_path(name, path)) for name in {str(x.source) for x in design.operating_models}}
    procedures = {x.name: _located(x, path) for x in design.procedures}
    settings = {name: x for name, x in vars(design).items() if name not in ("operating_models", "procedures")}

    fits: dict[str, object] = {}

    def models() -> dict[str, OperatingModel]:
        known = sources | fits
        return {
            x.name: with_fields(x, source=(known if x.fit else sources)[str(x.source)]) for x in design.operating_models
        }

    try:
        checked(models(), procedures, **settings)
    except InputError as error:
        raise InputError(error.problem, error.where or str(path)) from None
    for name in dict.fromkeys(str(x.source) for x in design.operating_models if x.fit):
        if isinstance(sources[name], Model):
            fits[name] = fit(sources[name], seed=design.seed, progress=progress)
    return closed_loop(
        models(), procedures, **settings, out=out, workers=workers, scheduler=scheduler, progress=progress
    )
