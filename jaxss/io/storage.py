"""Fits and posteriors, stored with the model that gave them."""

import contextlib
import dataclasses
import hashlib
import json
from collections.abc import Iterable, Iterator
from importlib import metadata
from os import PathLike
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from jaxss.base.errors import InputError
from jaxss.base.identity import Probe, digest, is_ours
from jaxss.base.version import __version__
from jaxss.estimation.inference.compiled import CompiledObjective, Report
from jaxss.estimation.inference.covariance import Covariance
from jaxss.estimation.inference.labels import Variables
from jaxss.estimation.inference.laplace.covariance import MarginalCovariance, Parts
from jaxss.estimation.inference.posing import problem_of
from jaxss.estimation.inference.problem import Problem, Replicate
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.inference.verdict import Verdict
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.layout import Layout, map_params
from jaxss.estimation.parameters.param import Param
from jaxss.estimation.parameters.priors import LogNormal
from jaxss.estimation.uncertainty.posterior import Posterior
from jaxss.io.files import file_hashes
from jaxss.io.netcdf import Groups, read_groups, unlabelled, write_groups
from jaxss.io.toml_reader import MODELS, model_from_text
from jaxss.io.toml_writer import model_text

FORMAT = 1
About = dict[str, Any]  # what a file says of itself, as JSON
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "equinox", "jaxopt", "numpyro")
_DRAWN = ("posterior", "sample_stats", "log_likelihood", "posterior_predictive", "predictive_checks")


def versions() -> dict[str, str]:
    """Of jaxss and of the libraries that bear on its numbers."""
    return {"jaxss": __version__} | {name: metadata.version(name) for name in _LIBRARIES}


def check_format(found: object, path: Path) -> None:
    """Refuse a stored file of a format that this release does not read."""
    if found != FORMAT:
        raise InputError(f"the format is {found}, and this jaxss reads format {FORMAT}. Upgrade jaxss.", str(path))


def _data_hash(data: PyTree) -> str:
    """As in files that have no identity."""
    leaves = [np.asarray(leaf) for leaf in jax.tree.leaves(data)]
    return hashlib.sha256(repr([(x.shape, x.tolist()) for x in leaves]).encode()).hexdigest()


def _fit_groups(fit: Fit) -> tuple[dict[str, Variables], About]:
    problem, report, covariance = fit._problem, fit._report, fit._covariance
    every = {"parameter": np.array(fit._layout.labels)}
    columns = {"estimate": fit._values, "se": fit._value_errors, "gradient": fit._gradient}
    groups = {"parameters": {name: (every, x) for name, x in columns.items()}, "details": unlabelled(report.details)}
    for group, arrays in (("results", report.derived), ("errors", fit._errors)):
        groups[group] = {name: (problem.axes(name, x.shape), x) for name, x in arrays.items()}
    if isinstance(covariance, MarginalCovariance):
        groups["sparse_curvature"] = unlabelled(covariance.parts.arrays() | {"held": covariance.held})
    elif covariance is not None:
        groups["curvature"] = unlabelled({"hessian": covariance.hessian, "held": covariance.held})
    about = {"terms": report.terms, "verdict": fit.verdict and dataclasses.asdict(fit.verdict), "random": fit.random}
    return groups, about | {"evaluations": fit._evaluations, "results": list(report.derived)}


def _identity(result: Fit | Posterior) -> dict[str, object]:
    """What `load` checks a model of one's own by, and what tells whether a posterior belongs to a fit."""
    problem, layout = result._problem, result._layout
    sampled = Layout(problem.for_integration(())[0])
    model = sampled.with_starts(np.where(sampled.phase > 0, 0.0, sampled.start))
    simulated = problem.observations() if isinstance(problem.data, Replicate) else None
    found: dict[str, object] = {}
    if isinstance(model, MODELS):
        # What the stock and its unit are called makes no other problem.
        found["problem"] = digest(model_text(with_fields(model, name="", spawning_units="")), simulated)
    else:
        found["problem"], found["data"] = digest(model, problem.own_data, simulated), digest(problem.own_data)
        found["bounds"] = {name: param.bounds for name, param in layout.params.items()}
    if not is_ours(problem.program):
        objective = result._objective if isinstance(result, Fit) else CompiledObjective(problem)
        found["probe"] = objective.probe(np.atleast_2d(result._values)[0, : layout.count])
    return found


def _with_stored_bounds(model: PyTree, bounds: dict[str, list[float]], path: Path) -> PyTree:
    """The model's own, unless the fit dropped one that the modes of random effects had crossed."""

    def checked(name: str, param: Param) -> Param:
        stored = tuple(bounds.get(name, param.bounds))
        if not all(
            old == new or (np.isinf(old) and np.ndim(param.start))
            for old, new in zip(stored, param.bounds, strict=True)
        ):
            raise InputError(
                f"the bounds of {name} are not those of the stored result. Give the same model.", str(path)
            )
        return with_fields(param, bounds=stored)

    return map_params(checked, model)


def _with_ss3_priors(model: PyTree) -> PyTree:
    """Files that have no identity come from before `LogNormal.jacobian`."""

    def marked(name: str, param: Param) -> Param:
        return (
            with_fields(param, prior=with_fields(param.prior, jacobian=False))
            if isinstance(param.prior, LogNormal)
            else param
        )

    return map_params(marked, model)


def contents(result: Fit | Posterior, inputs: Iterable[str | PathLike[str]]) -> tuple[str, dict[str, Variables], About]:
    """A result as it is stored: its kind, its groups, and what it says of itself."""
    problem, model = result._problem, result._layout.tree
    about: About
    groups, about = (
        _fit_groups(result) if isinstance(result, Fit) else (result._variables(), {"cautions": result._cautions})
    )
    about |= {"seed": result.seed, "versions": versions(), "labels": problem.layout.labels}
    about["hashes"] = file_hashes(inputs)
    if isinstance(model, MODELS):
        text = model_text(model).encode()
        groups["model"], about["hashes"]["model"] = (
            unlabelled({"toml": np.frombuffer(text, np.uint8)}),
            hashlib.sha256(text).hexdigest(),
        )
    about["identity"] = _identity(result)
    if isinstance(problem.data, Replicate):
        groups["simulated"] = unlabelled({k: x for k, x in problem.observations().items() if x.dtype.kind == "f"})
    return "fit" if isinstance(result, Fit) else "posterior", groups, about


def store(path: Path, kind: str, groups: dict[str, Variables], about: About) -> None:
    """Write the `contents` of a result."""
    write_groups(path, groups, {"jaxss_format": FORMAT, "jaxss_kind": kind, "jaxss": json.dumps(about)})


def _problem(groups: Groups, about: About, path: Path, model: PyTree, data: PyTree) -> Problem:
    identity = about.get("identity", {})
    if "model" in groups:
        if model is not None or data is not None:
            raise InputError("this file holds its own model. Give load the path alone.", str(path))
        text = groups["model"]["toml"].tobytes()
        if hashlib.sha256(text).hexdigest() != about["hashes"]["model"]:
            raise InputError("the model in this file is damaged. Restore it, or run the model again.", str(path))
        model = model_from_text(text.decode(), path)
        if not identity and "starter.ss" in map(str.lower, about["hashes"]):
            model = _with_ss3_priors(model)
    elif model is None or isinstance(model, MODELS):
        raise InputError("this result is of a model of your own. Give load that model and its data.", str(path))
    elif (digest(data) != identity["data"]) if identity else (_data_hash(data) != about["hashes"]["data"]):
        raise InputError("these are not the data of the stored result. Give the same ones.", str(path))
    elif identity:
        model = _with_stored_bounds(model, identity["bounds"], path)
    problem = problem_of(model, data)
    if problem.layout.labels != about["labels"]:
        raise InputError("the model's parameters are not those of the stored result. Give the same model.", str(path))
    problem = problem_of(model, Replicate(problem, groups["simulated"])) if "simulated" in groups else problem
    if "probe" in identity:
        probe = Probe(*identity["probe"])
        if len(probe.points[0]) != problem.layout.count or not probe.matches(CompiledObjective(problem).value):
            raise InputError(
                "the model's objective is not that of the stored result. Give the same model, with the same code.",
                str(path),
            )
    return problem


def _tuples(value: PyTree) -> PyTree:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _covariance(layout: Layout, groups: Groups) -> Covariance | None:
    if arrays := groups.get("sparse_curvature"):
        return MarginalCovariance(layout, Parts.from_arrays(arrays), arrays["held"] > 0)
    return Covariance(layout, arrays["hessian"], arrays["held"] > 0) if (arrays := groups.get("curvature")) else None


def _fit(problem: Problem, groups: Groups, about: About) -> Fit:
    layout, columns = problem.layout, groups["parameters"]
    if not np.array_equal(columns["estimate"][layout.count :], layout.start[layout.count :]):
        raise InputError("the model's fixed values are not those of the stored fit. Give the same model.")
    derived, errors = ({name: groups[group][name] for name in about["results"]} for group in ("results", "errors"))
    return Fit(
        problem,
        columns["estimate"][: layout.count],
        Report(about["terms"], derived, groups.get("details", {})),
        columns["gradient"][: layout.count],
        _covariance(layout, groups),
        errors,
        about["verdict"] and Verdict(**{name: _tuples(value) for name, value in about["verdict"].items()}),
        about["seed"],
        about["evaluations"],
        tuple(about["random"]),
    )


def same_inputs(*paths: Path) -> bool:
    """Whether stored results are of one problem. Those that have no identity are judged by their files."""
    abouts = [json.loads(read_groups(path)[1].get("jaxss", "{}")) for path in paths]
    if all("identity" in about for about in abouts):
        return len({about["identity"]["problem"] for about in abouts}) == 1
    hashes = [about.get("hashes", {}) | {"model": ""} for about in abouts]
    return all(found == hashes[0] for found in hashes)


@contextlib.contextmanager
def opened(path: Path) -> Iterator[tuple[str, Groups, About]]:
    """What `store` wrote. Within the block, a part that is missing is the file's fault."""
    groups, attributes = read_groups(path)
    if "jaxss_format" not in attributes:
        raise InputError("jaxss did not write this file. Give a fit.nc or a posterior.nc.", str(path))
    check_format(attributes["jaxss_format"], path)
    try:
        yield attributes["jaxss_kind"], groups, json.loads(attributes["jaxss"])
    except (KeyError, json.JSONDecodeError):
        raise InputError("a part of this file is missing. Restore it, or run the model again.", str(path)) from None


def restored(kind: str, groups: Groups, about: About, path: Path, model: PyTree, data: PyTree) -> Fit | Posterior:
    """A result from its `contents`. A model of one's own, and its data, must be given again."""
    problem = _problem(groups, about, path, model, data)
    if kind == "fit":
        return _fit(problem, groups, about)
    values, drawn = groups["posterior"].pop("parameters"), {name: groups.get(name, {}) for name in _DRAWN}
    return Posterior(problem, values, drawn, about["seed"], tuple(about.get("cautions", ())))
