"""ADMB's own files of a Hessian, by which scripts tell that a run has standard errors."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxss.base.atomic import replacing
from jaxss.io.ss3.reports.run import Run
from jaxss.io.ss3.reports.uncertainty import Errors, listed_errors
from jaxss.io.ss3.reports.writer import Rows, write_rows


def hessian_files(name: str) -> tuple[str, ...]:
    """Those that only a run with a Hessian leaves."""
    return f"{name}.std", f"{name}.cor", "admodel.hes", "admodel.cov"


class Unbounded(NamedTuple):
    """The Hessian on ADMB's scale, where a parameter is the sine of a quarter turn times a number from -1 to 1."""

    hessian: np.ndarray
    slopes: np.ndarray  # of the parameters along that scale
    log_determinant: float | None  # in the parameters' own units, if it is positive definite

    @classmethod
    def of(cls, run: Run) -> "Unbounded | None":
        fit, places = run.searched, list(run.active.values())
        if (covariance := fit._covariance) is None:
            return None
        lower, upper = np.array([(line.lower, line.upper) for line in run.active]).reshape(-1, 2).T
        half = (upper - lower) / 2
        sines = np.clip((fit._values[places] - lower) / half - 1, -1 + 1e-15, 1 - 1e-15)
        slopes, bends = half * np.pi / 2 * np.sqrt(1 - sines**2), -half * (np.pi / 2) ** 2 * sines
        pulls = np.where(covariance.held[places], fit._gradient[places], 0.0)
        hessian = covariance.hessian[np.ix_(places, places)] * np.outer(slopes, slopes) + np.diag(pulls * bends)
        is_sound = covariance.finite and not covariance.flat.size
        sign, size = np.linalg.slogdet(hessian) if is_sound else (0, 0)
        return cls(hessian, slopes, float(size - 2 * np.log(slopes).sum()) if sign > 0 else None)


def _write_matrix(path: Path, matrix: np.ndarray, slopes: np.ndarray) -> None:
    """Its size, its cells, a zero that names the scale, and the slopes."""
    with replacing(path) as partial:
        parts = (
            len(matrix).to_bytes(4, "little"),
            matrix.astype("<f8").tobytes(),
            bytes(4),
            slopes.astype("<f8").tobytes(),
        )
        partial.write_bytes(b"".join(parts))


def _correlations(rows: list[tuple[str, float, float]], errors: Errors, log_determinant: float) -> Rows:
    yield f" The logarithm of the determinant of the hessian = {log_determinant:.6g}"
    yield " index name value std.dev", *range(1, len(rows) + 1)
    for number, (row, correlations) in enumerate(zip(rows, errors.correlations, strict=True), 1):
        yield "", number, *row, ("%.4f " * number % tuple(correlations[:number].tolist()))[:-1].replace("nan", "NA")


def write_hessian(run: Run, errors: Errors, unbounded: Unbounded | None, out: Path, name: str) -> list[str]:
    """Gives the files that it wrote. As with ADMB, a Hessian that cannot be inverted has no covariance."""
    if unbounded is None:
        return []
    std, cor, hessian, covariance = names = hessian_files(name)
    rows = listed_errors(run, errors)
    write_rows(out / std, ["index name value std.dev", *((number, *row) for number, row in enumerate(rows, 1))])
    _write_matrix(out / hessian, unbounded.hessian, unbounded.slopes)
    if unbounded.log_determinant is None:
        return [std, hessian]
    write_rows(out / cor, _correlations(rows, errors, unbounded.log_determinant))
    _write_matrix(out / covariance, np.linalg.inv(unbounded.hessian), unbounded.slopes)
    return list(names)
