"""The catchability section of a control file."""

from typing import NamedTuple

import numpy as np

from jaxss.estimation.parameters.param import InYear, Param, Sum
from jaxss.io.ss3.writing.lines import Lines, is_number
from jaxss.io.ss3.writing.text import Text, cannot, require_defaults, same
from jaxss.stock.assessment.model import Model
from jaxss.stock.observation.index import Index

_NO_PHASE_CHANGE = 2  # for an index of depletion: the model's phases and weights have any such change already


class _Chain(NamedTuple):
    """A catchability as a parameter, or the name of a fleet whose own floats, and the terms added to that."""

    root: object
    terms: tuple[object, ...]


def _chain(name: str, index: Index) -> _Chain:
    level = index.q if index.distribution == "normal" else index.log_q
    root, *terms = level.terms if isinstance(level, Sum) else (level,)
    if index.floats_with:
        return _Chain(index.floats_with, tuple(x for x in (root, *terms) if x is not None and not same(x, 0.0)))
    return _Chain(name if root is None else root.quantity if isinstance(root, InYear) else root, tuple(terms))


def _computed(name: str, index: Index) -> object:
    """The line of a catchability that floats or mirrors, which holds only a prior."""
    if index.log_q_prior is None:
        return 0.0
    start = np.clip(0.0, *index.prior_bounds) or float(index.distribution == "normal") * min(index.prior_bounds[1], 1)
    return Param(start, index.prior_bounds, 0, index.log_q_prior, name=f"the catchability of {name}")


def _link(name: str, index: Index, earlier: dict[int, _Chain]) -> tuple[int, int, list[object]]:
    """The link, the fleet that it mirrors, and its lines."""
    own, shape = _chain(name, index), [not same(x, 0.0) for x in (index.offset, index.power)]
    for link, wanted in ((2, own), (4, own._replace(terms=own.terms[1:]))):
        for source, chain in earlier.items():
            if same(chain, wanted) and (link == 4 or not is_number(own.root)) and (link == 2 or own.terms):
                if any(shape):
                    cannot(f"a power or an offset on a shared catchability, in {name}")
                return link, source, [_computed(name, index), *own.terms[: link == 4]]
    if own.terms or (isinstance(own.root, str) and own.root != name):
        cannot(f"the catchability of {name}", "SS3 takes one parameter, or an earlier fleet's catchability plus one.")
    lines = [x for x, used in zip((index.offset, index.power), shape, strict=True) if used]
    link = [[1, 3], [5, 6]][shape[0]][shape[1]]
    return link, 0, [_computed(name, index) if isinstance(own.root, str) else own.root, *lines]


class Catchabilities:
    """Writes the lines. The settings above them can count deviations that come later, so `finish` adds those."""

    def __init__(self, model: Model, indices: dict[int, Index], out: Lines) -> None:
        self._out, self._at, self._indices = out, len(out.lines), indices
        self._rows: dict[int, list[int]] = {}
        chains: dict[int, _Chain] = {}
        for at, index in indices.items():
            name = model.fleets[at - 1].name
            require_defaults(index, f"the index of {name}", "sd_from_residuals")
            link, source, (base, *lines) = _link(name, index, chains)
            chains[at], extra = _chain(name, index), not same(index.extra_sd, 0.0)
            floats = not source and isinstance(chains[at].root, str)
            self._rows[at] = [at, link, source, extra, index.mean_unbiased, floats]
            if link == 2 and self._rows[source][-1]:
                self._rows[source][-1] = 2  # SS3 stops at a mirror of a fleet that has 1 here
            out.long(f"the catchability of {name}", base)
            out.long(f"the index of {name}", *lines, *[index.extra_sd] * extra, steady=True)
        out.changes()

    def finish(self) -> None:
        for at, index in self._indices.items():
            if index.units == "depletion":
                self._rows[at][2] = _NO_PHASE_CHANGE
            elif index.units == "parameter":
                if index.parameter not in self._out.deviations:
                    cannot(f"an index of {index.parameter}, which is not a parameter's deviations")
                self._rows[at][2] = self._out.deviations.index(index.parameter) + 1
        settings = Text()
        settings.listing(self._rows.values(), 6)
        self._out.lines[self._at : self._at] = settings.lines
