"""`save` and `load`, for every kind of stored result."""

from __future__ import annotations

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from jaxss.base.errors import InputError
from jaxss.estimation.inference.labels import Variables
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.uncertainty.posterior import Posterior
from jaxss.io.netcdf import Groups
from jaxss.io.storage import About, contents, opened, restored, store
from jaxss.workflow.decisions.ensemble import Ensemble, Source

if TYPE_CHECKING:
    from jaxss.workflow.studies.results import StudyResults


def _contents(result: Source, inputs: Iterable[str | PathLike[str]]) -> tuple[str, dict[str, Variables], About]:
    """An ensemble's groups are its members', with "member_1." and so on before their names."""
    if isinstance(result, Fit | Posterior):
        return contents(result, inputs)
    kinds, parts, abouts = zip(*(_contents(member, inputs) for member in result.members), strict=True)
    groups = {f"member_{i}.{name}": group for i, part in enumerate(parts, 1) for name, group in part.items()}
    members = list(zip(result.names, result.weights.tolist(), kinds, abouts, strict=True))
    return "ensemble", groups, {"members": members}


def save(result: Source, path: str | PathLike[str], *, inputs: Iterable[str | PathLike[str]] = ()) -> None:
    """Store a fit, a posterior or an ensemble as netCDF, with its model, its seed and the libraries' versions.

    The hashes of the files in `inputs` are stored too. A model of your own is code, and is not stored.
    """
    if not isinstance(result, Fit | Posterior | Ensemble):
        raise InputError(f"save takes a fit, a posterior or an ensemble, not a {type(result).__name__}.", str(path))
    store(Path(path), *_contents(result, inputs if isinstance(inputs, list) else list(inputs)))


def _restored(kind: str, groups: Groups, about: About, path: Path, model: object, data: object) -> Source:
    if kind != "ensemble":
        return restored(kind, groups, about, path, model, data)
    members, weights = {}, []
    for i, (name, weight, kind, own) in enumerate(about["members"], 1):
        part = {key.partition(".")[2]: group for key, group in groups.items() if key.startswith(f"member_{i}.")}
        members[name] = _restored(kind, part, own, path, model, data)
        weights.append(weight)
    return Ensemble(members, weights)


def load(path: str | PathLike[str], model: object = None, data: object = None) -> Source | StudyResults:
    """A stored `Fit`, `Posterior`, `Ensemble` or `StudyResults`, from its file or the folder that a command wrote.

    Nothing in the file is run. For a model of your own, give the model and its data again.
    """
    path = Path(path)
    if (path / "study.json").is_file():
        from jaxss.workflow.studies.results import StudyResults

        return StudyResults(path)
    with opened(path := path / "fit.nc" if path.is_dir() else path) as stored:
        return _restored(*stored, path, model, data)
