"""A tape unrolled into a graph of single numbers, whose sparse derivatives NumPy works out with nothing to compile.

A state-space model's years do not wait for each other, so its graph is wide and shallow, and a sweep takes few calls.
"""

from jaxss.numerics.graph.derivatives import Among, Jacobians, Point
from jaxss.numerics.graph.network import Network
from jaxss.numerics.graph.nodes import Graph
from jaxss.numerics.graph.unrolling import unroll

__all__ = ["Among", "Graph", "Jacobians", "Network", "Point", "unroll"]
