"""What the engine finds beside the objective, and the flat names under which a fit stores it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from jaxtyping import Array

from jaxss.estimation.inference.problem import Columns, prefixed

A = TypeVar("A", Array, np.ndarray)


@dataclass(frozen=True)
class Details(Generic[A]):
    """Arrays that get no standard errors. They are JAX's in the engine, and NumPy's in a fit."""

    numbers: A  # by step, area, group and age
    dead_catch: A  # tonnes, by year
    encountered_catch: A  # the same, with the discards that survive
    process_gap: A  # by process: how far it is from proportional in an equilibrium
    blocks: tuple[Mapping[str, A], ...]  # for each block of data, its columns by row, with "nll" among them
    likelihoods: tuple[Mapping[str, A], ...]  # the same for each of the user's own

    def flat(self) -> dict[str, A]:
        arrays = {name: value for name, value in vars(self).items() if not isinstance(value, tuple)}
        for prefix, parts in (("", self.blocks), ("own_", self.likelihoods)):
            arrays |= {f"{prefix}{i}.{name}": column for i, part in enumerate(parts) for name, column in part.items()}
        return arrays


def read_details(flat: Columns) -> Details[np.ndarray]:
    """The inverse of `Details.flat`. A fit stored by an earlier release lacks some arrays, and a batch keeps few."""

    def numbered(prefix: str) -> tuple[Columns, ...]:
        parts: list[Columns] = []
        while part := prefixed(flat, f"{prefix}{len(parts)}."):
            parts.append(part)
        return tuple(parts)

    nothing, dead = np.zeros(0), flat["dead_catch"]
    return Details(
        numbers=flat.get("numbers", nothing),
        dead_catch=dead,
        encountered_catch=flat.get("encountered_catch", dead),
        process_gap=flat.get("process_gap", nothing),
        blocks=numbered(""),
        likelihoods=numbered("own_"),
    )
