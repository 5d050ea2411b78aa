"""Axes for arrays that are stored together."""

import numpy as np

Variables = dict[str, tuple[dict[str, np.ndarray], np.ndarray]]  # by name: the labels of each axis, and the array


def distinct_axes(variables: Variables) -> tuple[dict[str, tuple[list[str], np.ndarray]], dict[str, np.ndarray]]:
    """The variables with the names of their axes, and the axes' labels.

    Where one name has several sets of labels, as the years of a history and a forecast do, those
    after the first are numbered: year, year_2.
    """
    sets: dict[str, set[tuple[float | str, ...]]] = {}
    for axes, _ in variables.values():
        for axis, labels in axes.items():
            sets.setdefault(axis, set()).add(tuple(labels.tolist()))
    names = {
        (axis, labels): axis + f"_{i + 1}" * (i > 0)
        for axis, found in sets.items()
        for i, labels in enumerate(sorted(found))
    }
    named = {
        name: ([names[axis, tuple(labels.tolist())] for axis, labels in axes.items()], array)
        for name, (axes, array) in variables.items()
    }
    return named, {name: np.array(labels) for (_, labels), name in names.items()}
