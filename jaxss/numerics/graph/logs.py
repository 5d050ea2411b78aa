"""Writing a graph's logs of products as sums. A lognormal error is then nearly linear in the logs of the states."""

import numpy as np

from jaxss.numerics.graph.kinds import EXP, LOG, PRODUCT, RECIPROCAL
from jaxss.numerics.graph.nodes import FACTOR, NODE, OFFSET, Graph, lifted

_KINDS = (None, EXP, PRODUCT, RECIPROCAL, LOG)
_OTHER, _EXP, _PRODUCT, _RECIPROCAL, _LOG = range(5)
_DEEPEST = 8  # factors within factors


def expand_logs(graph: Graph) -> None:
    """A product is split only if one factor is sure to be positive, so each log keeps its domain."""
    kind, arguments = np.zeros(graph.size, int), np.zeros((2, 3, graph.size))
    for calls in (calls for calls in graph.calls if calls.kind in _KINDS):
        kind[calls.nodes] = _KINDS.index(calls.kind)
        for slot, cells in enumerate(calls.arguments):
            arguments[slot][:, calls.nodes] = cells

    def multiple_of(cells: np.ndarray) -> np.ndarray:
        """The node of which each cell is a positive multiple, or none."""
        return np.where((cells[OFFSET] == 0) & (cells[FACTOR] > 0), cells[NODE], 0).astype(int)

    first, second, positive = multiple_of(arguments[0]), multiple_of(arguments[1]), kind == _EXP
    for _ in range(_DEEPEST):
        positive |= positive[first] & ((kind == _RECIPROCAL) | ((kind == _PRODUCT) & positive[second]))
    splits = positive | ((kind == _PRODUCT) & (positive[first] | positive[second]))

    def log_of(cells: np.ndarray, depth: int) -> np.ndarray:
        node, logs = multiple_of(cells), np.zeros_like(cells)
        ways = np.where(splits[node] & (depth < _DEEPEST), kind[node], _OTHER)
        for way in np.unique(ways):
            chosen = ways == way
            x, y = arguments[..., node[chosen]]
            if way == _OTHER:
                logs[:, chosen] = lifted(graph.call(LOG, cells[:, chosen]))
                continue
            own = x if way == _EXP else log_of(x, depth + 1)
            own = graph.add(own, log_of(y, depth + 1)) if way == _PRODUCT else own
            own = graph.negative(own) if way == _RECIPROCAL else own
            logs[:, chosen] = graph.add(own, np.log(cells[FACTOR, chosen])[None])
        return logs

    nodes = np.flatnonzero((kind == _LOG) & splits[first])
    graph.redefine(nodes, log_of(arguments[0][:, nodes], 0))
