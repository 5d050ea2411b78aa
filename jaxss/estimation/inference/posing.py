"""From any kind of model to the `Problem` that estimation works on."""

from os import PathLike

import equinox as eqx
from jaxtyping import PyTree

from jaxss.base.errors import InputError
from jaxss.estimation.inference.problem import Problem, Replicate
from jaxss.estimation.inference.user import UserProblem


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
        raise InputError("a model must be a jaxss.Model, or an equinox.Module with objective(self, data).")
    return UserProblem(model, data)
