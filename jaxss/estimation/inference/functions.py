"""A plain function as a model."""

import inspect
from collections.abc import Callable, Mapping

import equinox as eqx
from jaxtyping import Array, PyTree

from jaxss.base.errors import InputError
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.param import Param

Terms = Array | dict[str, Array]  # a negative log-likelihood, whole or in named parts


def in_phase(objective: Callable[..., Terms], arguments: tuple[PyTree, ...], phase: Array) -> Terms:
    """Call an objective, and tell it the phase if it has an argument of that name."""
    if "phase" in inspect.signature(objective).parameters:
        return objective(*arguments, phase=phase)
    return objective(*arguments)


class FunctionModel(eqx.Module):
    """The model that `fit` makes of a function and its `starts`. Build one to use the function elsewhere.

    Args:
        function: Takes a dict of the parameters, then the data if it needs any, and optionally `phase`.
            It gives a negative log-likelihood, or a dict of its terms.
        starts: By name, a `Param`, or a number or an array at which an unbounded parameter starts.

    >>> import jaxss as ss
    >>> model = ss.FunctionModel(lambda p: (p["x"] - 3) ** 2, {"x": 1.0})
    >>> ss.evaluate(model).objective
    4.0
    """

    function: Callable[..., Terms] = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)
    params: tuple[Param, ...]

    def __init__(self, function: Callable[..., Terms], starts: Mapping[str, PyTree]) -> None:
        params = []
        for name, start in starts.items():
            try:
                param = start if isinstance(start, Param) else Param(start)
            except InputError as error:
                raise InputError(error.problem, f"the start of {name}") from None
            params.append(with_fields(param, name=param.name or name))
        self.function, self.names, self.params = function, tuple(starts), tuple(params)

    def __getitem__(self, name: str) -> Param:
        return dict(zip(self.names, self.params, strict=True))[name]

    def objective(self, data: PyTree, phase: Array) -> Terms:
        """The function's value."""
        parameters = dict(zip(self.names, self.params, strict=True))
        takes_data = len(inspect.signature(self.function).parameters.keys() - {"phase"}) > 1
        if data is not None and not takes_data:
            raise InputError("data were given, but the function takes only the parameters. Add a second argument.")
        return in_phase(self.function, (parameters, data) if takes_data else (parameters,), phase)
