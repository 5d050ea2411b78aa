"""`load`, for every kind of stored result."""

from os import PathLike
from pathlib import Path

from jaxss.estimation.inference.result import Fit
from jaxss.estimation.uncertainty.posterior import Posterior
from jaxss.io.storage import load_result
from jaxss.workflow.studies.results import StudyResults


def load(path: str | PathLike[str], model: object = None, data: object = None) -> Fit | Posterior | StudyResults:
    """A stored `Fit`, `Posterior` or `StudyResults`, from its file or from the folder that a command wrote.

    Nothing in the file is run. For a model of your own, give the model and its data again.
    """
    path = Path(path)
    if (path / "study.json").is_file():
        return StudyResults(path)
    return load_result(path / "fit.nc" if path.is_dir() else path, model, data)
