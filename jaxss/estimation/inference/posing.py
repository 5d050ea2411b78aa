"""From any kind of model to the `Problem` that estimation works on."""

from collections.abc import Mapping
from os import PathLike

import equinox as eqx
from jaxtyping import PyTree

from jaxss.base.errors import InputError
from jaxss.estimation.inference.functions import FunctionModel
from jaxss.estimation.inference.problem import Problem, Replicate
from jaxss.estimation.inference.user import UserProblem
from jaxss.estimation.parameters.editing import restarted


def problem_of(model: object, data: PyTree) -> Problem:
    """The problem of a stock model, a simpler model or a model of your own, with its data."""
    if isinstance(data, Replicate):
        problem = problem_of(model, None if hasattr(model, "_problem") else data.source.own_data)
        problem = problem.with_observations(data.observations, data.source)
        problem.data = data
        return problem
    if hasattr(model, "_problem"):
        return model._problem(data)
    if isinstance(model, str | PathLike):
        raise InputError(f"{str(model)!r} is the name of a file, not a model. Give jaxss.read({str(model)!r}).")
    if not isinstance(model, eqx.Module) or not hasattr(model, "objective"):
        remedy = " Make a function into one with jaxss.FunctionModel(function, starts)." * callable(model)
        raise InputError(f"a model must be a jaxss.Model, or an equinox.Module with objective(self, data).{remedy}")
    return UserProblem(model, data)


def started(model: object, data: PyTree, starts: Mapping[str, PyTree] | None) -> Problem:
    """The problem of a model or of a plain function, with these starting values by name."""
    if starts is None:
        return problem_of(model, data)
    if not hasattr(starts, "items"):
        raise InputError("starts must be a dict of starting values, by the parameters' names.")
    if callable(model) and not hasattr(model, "objective") and not hasattr(model, "_problem"):
        return problem_of(FunctionModel(model, dict(starts.items())), data)
    return problem_of(restarted(problem_of(model, data).layout, starts), data)
