"""`load`, for every kind of stored result."""

from os import PathLike
from pathlib import Path
from typing import Any

from jaxss.io.storage import load_result


def load(path: str | PathLike[str], model: Any = None, data: Any = None) -> Any:
    """A stored `Fit`, `Posterior` or `StudyResults`, from its file or from the folder that a command wrote.

    Nothing in the file is run. For a model of your own, give the model and its data again.
    """
    path = Path(path)
    if (path / "study.json").is_file():
        from jaxss.workflow.studies.results import StudyResults

        return StudyResults(path)
    return load_result(path / "fit.nc" if path.is_dir() else path, model, data)
