"""Likelihood profiles over parameters or a derived quantity."""

import copy
import itertools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Array

from jaxss.base.errors import InputError
from jaxss.base.findings import Finding
from jaxss.base.plotting import COLOURS, GREY, panels
from jaxss.estimation.inference.cores import side_by_side
from jaxss.estimation.inference.problem import Output, Problem, Program
from jaxss.estimation.inference.refit import Refit, Refitter
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.inference.selection import selecting
from jaxss.estimation.uncertainty.limits import HALF_CHI_SQUARED, Limit, Points, Side

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_REACH = 3.0  # standard errors on each side, by default
_WAVE, _MOST_WAVES = 12, 4  # points that are solved at once, or more if they would make more waves
_STIFFNESS = 30.0  # the pull on a quantity, in its own inverse standard errors
_OUT_OF_REACH = 1e4  # a rise in the objective, per standard error


class _Pulled(Program):
    """A program with a normal penalty that pulls one quantity toward a target."""

    inner: Program
    pull: np.ndarray  # the target, and the sd of the pull toward it

    def __call__(self, estimated: Array, fixed: Array, phase: Array) -> Output:
        output = self.inner(estimated, fixed, phase)
        if output.derived["value"].ndim:
            raise InputError("a profile needs a single number. Give a position, as in depletion[-1].")
        return output._replace(
            terms=output.terms | {"pull": 0.5 * ((output.derived["value"] - self.pull[0]) / self.pull[1]) ** 2}
        )


def _pulled(problem: Problem, target: float, sd: float) -> Problem:
    changed = copy.copy(problem)
    changed.program = _Pulled(problem.program, np.array([target, sd]))
    return changed


class _Walk(NamedTuple):
    """The points of a profile, and the means to add more."""

    grid: np.ndarray  # by point and thing profiled
    refits: list[Refit]
    centre: np.ndarray
    solve: Callable[[np.ndarray, np.ndarray | None], Refit]
    bounds: tuple[float, float]  # of the first thing


def _grid(centre: float, error: float, lower: float, upper: float, points: int) -> np.ndarray:
    reach = _REACH * error if np.isfinite(error) and error > 0 else 0.25 * (abs(centre) or 1)
    return np.linspace(max(centre - reach, lower), min(centre + reach, upper), points)


def _outward(
    grid: np.ndarray, centre: np.ndarray, solve: Callable[[np.ndarray, np.ndarray | None], Refit]
) -> list[Refit]:
    """Solve the points in waves from the estimate outward, each from the nearest point of the waves before.

    A wave's points run side by side. The waves do not depend on the number of cores, so neither does the result.
    """
    places = (grid - centre) / (np.ptp(grid, axis=0) + 1e-300)
    distance, found = np.abs(places).sum(axis=1), dict[int, Refit]()

    def from_nearest(row: int, beyond: float) -> Refit:
        """From the estimate, unless a solved point is nearer than `beyond`."""
        gaps = {other: np.abs(places[other] - places[row]).sum() for other in found if found[other].converged}
        nearest = min((other for other in gaps if gaps[other] < beyond), key=gaps.__getitem__, default=None)
        return solve(grid[row], None if nearest is None else found[nearest].values)

    for wave in np.array_split(np.argsort(distance, kind="stable"), min(-(-len(grid) // _WAVE), _MOST_WAVES)):
        rows = wave.tolist()
        found |= zip(rows, side_by_side(lambda row: from_nearest(row, distance[row]), rows), strict=True)
        for row in rows:
            # A long jump may fail where a step from a neighbour does not.
            if not found[row].converged and (again := from_nearest(row, np.inf)).converged:
                found[row] = again
    return [found[row] for row in range(len(grid))]


def _over_parameters(fit: Fit, names: list[str], values: list[np.ndarray] | None, points: int) -> _Walk:
    layout, refitter = fit._layout, Refitter(fit)
    places = np.concatenate([layout.find(name) for name in names])
    if len(places) != len(names) or any(np.isin(places, group).any() for group in layout.centred_groups()):
        raise InputError("a profile needs single parameters that are not among values that sum to zero.")
    if any(np.isin(layout.find(effect), places[places < layout.count]).any() for effect in fit.random):
        raise InputError("a random effect is integrated out, so it has no profile. Sample for its distribution.")
    bounds = np.where(layout.lower < layout.upper, [layout.lower, layout.upper], [[-np.inf], [np.inf]])
    axes = values or [_grid(fit._values[i], fit._value_errors[i], bounds[0, i], bounds[1, i], points) for i in places]
    grid = np.array(list(itertools.product(*axes)), float)
    if (((grid < bounds[0, places]) | (grid > bounds[1, places])) & (places < layout.count)).any():
        raise InputError("a value of the profile is outside the parameter's bounds. Move one.")
    held, count = places[places < layout.count], layout.count
    root = fit._uncertainty.root
    response = root @ np.linalg.pinv(root[held])

    def solve(point: np.ndarray, nearby: np.ndarray | None) -> Refit:
        start = (fit._values if nearby is None else nearby).copy()
        predicted = start.copy()
        predicted[:count] += response @ (point - start[places])[places < count]
        predicted[:count] = np.clip(predicted[:count], layout.lower[:count], layout.upper[:count])
        start[places] = predicted[places] = point
        return refitter(refitter.better(predicted, start), held)

    centre, first = fit._values[places], bounds[:, places[0]]
    return _Walk(grid, _outward(grid, centre, solve), centre, solve, (first[0], first[1]))


def _over_quantity(fit: Fit, text: str, values: list[np.ndarray] | None, points: int) -> _Walk:
    if fit.random:
        raise InputError("with random effects, profile a parameter: a derived quantity depends on them too.")
    selected, layout = selecting(fit._problem, {"value": text}, details=True), fit._layout
    problem = _pulled(selected, 0.0, np.inf)
    refitter = Refitter(fit, problem=problem)
    centre = float(refitter.objective.report(fit._estimated, layout.last_phase).derived["value"])
    pulled = refitter.objective.like(_pulled(selected, centre - 1, 1.0))
    slope = (
        pulled.gradient(fit._estimated, layout.last_phase)[1]
        - refitter.objective.gradient(fit._estimated, layout.last_phase)[1]
    )
    error = float(fit._uncertainty.errors(slope[:, None])[0])
    if not error > 0:
        raise InputError(f"{text} has no standard error: it is fixed, or the data say nothing about it.")
    sd = error / _STIFFNESS
    refitter.hessian = refitter.hessian + np.outer(slope, slope) / sd**2
    floor = 0.1 * centre if centre > 0 and error < centre else -np.inf
    grid = np.array(values[0] if values else _grid(centre, error, floor, np.inf, points), float)[:, None]

    def solve(point: np.ndarray, nearby: np.ndarray | None) -> Refit:
        """The method of multipliers, whose pull is stiffened where the profile bends more than at the estimate."""
        slope, spread, miss = 0.0, sd, np.inf
        for _ in range(8):
            refit = refitter(nearby, problem=_pulled(selected, point[0] + slope * spread**2, spread))
            before, miss, nearby = miss, refit.report.derived["value"] - point[0], refit.values
            slope -= miss / spread**2
            if (abs(miss) < 1e-4 * error and abs(slope * miss) < 1e-3) or not abs(slope) * error < _OUT_OF_REACH:
                break
            spread /= 4 if abs(miss) > 0.2 * abs(before) else 1
        pull, reached = refit.report.terms.pop("pull"), abs(miss) < 1e-2 * error and abs(slope * miss) < 1e-2
        return refit._replace(objective=refit.objective - pull, converged=refit.converged and bool(reached))

    return _Walk(grid, _outward(grid, np.array([centre]), solve), np.array([centre]), solve, (-np.inf, np.inf))


def _limits(fit: Fit, walk: _Walk, extend: bool) -> tuple[_Walk, list[Limit]]:
    """The walk, with the points that were added to reach the limits, and the limits."""
    points = dict(zip(walk.grid[:, 0].tolist(), walk.refits, strict=True))
    estimate = {float(walk.centre[0]): Refit(fit._problem, fit._values, fit.objective, True, fit._report)}
    known = {x: refit for x, refit in (estimate | points).items() if x in points or min(points) < x < max(points)}
    if not any(refit.converged for refit in known.values()):
        return walk, [Limit(np.nan, np.nan, np.nan)] * 2
    known = estimate | known if extend else known

    def outward(sign: int) -> tuple[Points, Limit]:
        side = Side(known, lambda x, nearby: walk.solve(np.array([x]), nearby), sign)
        reached = dict(side.extend(walk.bounds[sign > 0], np.ptp(walk.grid) / len(walk.grid))) if extend else {}
        return {x: refit for x, refit in reached.items() if x not in known}, side.limit()

    (below, lower), (above, upper) = side_by_side(outward, (-1, 1))
    if below or above:
        points = dict(sorted((points | below | above).items()))
        walk = walk._replace(grid=np.array(list(points))[:, None], refits=list(points.values()))
    return walk, [lower, upper]


def _in_words(limits: list[Limit], bounds: tuple[float, float]) -> str:
    ends = (f"{limit.value:.4g}" if np.isfinite(limit.value) else "beyond the profile" for limit in limits)
    words = "The 95 % interval is from {} to {}.".format(*ends)
    for side, limit, bound in zip(("below", "above"), limits, bounds, strict=True):
        if np.isnan(limit.value) and np.isfinite(limit.rise):
            place = f"the bound, {bound:.4g}" if limit.furthest == bound else f"{limit.furthest:.4g}"
            words += f" It is open {side}: at {place}, the objective has risen by only {limit.rise:.2f}."
    return words


def profile(fit: Fit, over: str | Sequence[str], values: Any = None, *, points: int = 11) -> Finding:
    """The likelihood profile, by component and source, with its 95 % interval.

    Args:
        over: A parameter, a pair of them, or arithmetic on results such as "depletion[-1]".
        values: Where to hold it, or a pair of lists. By default, `points` within three standard
            errors, and for one thing as many more as it takes to reach the interval's limits or the bounds.

    >>> import equinox as eqx, numpy as np, jaxss as ss
    >>> class Mean(eqx.Module):
    ...     mean: ss.Param
    ...     def objective(self, data):
    ...         return 0.5 * ((data["y"] - self.mean) ** 2).sum()
    >>> fitted = ss.fit(Mean(ss.Param(0.0)), {"y": np.array([1.0, 2.0, 4.0, 5.0])}, progress=False)
    >>> ss.profile(fitted, "mean").summary
    'The 95 % interval is from 2.02 to 3.98.'
    """
    import pandas as pd

    names = [over] if isinstance(over, str) else list(over)
    if len(names) not in (1, 2) or points < 3:
        raise InputError("profile one or two things, at three points or more.")
    values = None if values is None else [values] if len(names) == 1 else list(values)
    if len(names) == 2 or names[0] in fit._layout.labels:
        walk = _over_parameters(fit, names, values, points)
    else:
        walk = _over_quantity(fit, names[0], values, points)
    walk, limits = _limits(fit, walk, extend=values is None) if len(names) == 1 else (walk, [])
    grid, refits = walk.grid, walk.refits
    table = pd.DataFrame(grid, columns=names).assign(
        objective=[r.objective for r in refits], converged=[r.converged for r in refits]
    )
    lowest = min(fit.objective, table.objective.min())
    table["rise"] = table.objective - lowest
    parts = [fit._problem.components(refit.report.terms, refit.report.details) for refit in refits]
    rows = [(*point, *part) for point, found in zip(grid, parts, strict=True) for part in found]
    components = pd.DataFrame(rows, columns=[*names, "component", "source", "value"])
    good, tables = table[table.converged], {"profile": table, "components": components}
    if len(names) == 1:
        tables["interval"] = pd.DataFrame([[limit.value for limit in limits]], names, ["lower", "upper"])
        summary = _in_words(limits, walk.bounds)
    else:
        inside = good[good.rise < HALF_CHI_SQUARED[2]]
        summary = f"{len(inside)} of the {len(table)} points lie in the joint 95 % region."
        if edges := [name for name in names if inside[name].isin([table[name].min(), table[name].max()]).any()]:
            summary += f" It is open, for it reaches the edge of the grid in {' and '.join(edges)}. Give wider values."
    better = lowest < fit.objective - 0.01
    summary += f" {len(table) - len(good)} points did not converge." * (len(good) < len(table))
    summary += f" A point is better than the fit, by {fit.objective - lowest:.3g}." * bool(better)
    draw = _curves if len(names) == 1 else _contours
    return Finding(
        f"Profile over {' and '.join(names)}", summary, tables, lambda: draw(good, components, names), bool(better)
    )


def _curves(table: "pd.DataFrame", components: "pd.DataFrame", names: list[str]) -> "Figure":
    components = components[components[names[0]].isin(table[names[0]])]
    with panels(2) as (figure, axes):
        sourced = components[components.source != ""]
        groups = [components.groupby([names[0], "component"]), sourced.groupby([names[0], "source"])]
        colours = iter(range(10**6))
        for ax, group, title in zip(axes, groups, ("By component", "By fleet"), strict=True):
            rises = group.value.sum().unstack().pipe(lambda sums: sums - sums.min())
            ax.plot(table[names[0]], table.rise, color="black", lw=2.2, label="total")
            for name in rises.max().nlargest(6).loc[lambda rise: rise > 0.01].index:
                ax.plot(rises[name], label=name, ls="-" if ax is axes[0] else "--", color=COLOURS[next(colours) % 6])
            ax.axhline(HALF_CHI_SQUARED[1], color=GREY, ls=":")
            ax.set(title=title, xlabel=names[0], ylabel="Rise in the objective")
    return figure


def _contours(table: "pd.DataFrame", components: "pd.DataFrame", names: list[str]) -> "Figure":
    rise = table.pivot(index=names[1], columns=names[0], values="rise")
    with panels(height=4) as (figure, (ax,)):
        figure.colorbar(ax.contourf(rise.columns, rise.index, rise, 20, cmap="cividis"), label="Rise in the objective")
        ax.contour(rise.columns, rise.index, rise, [HALF_CHI_SQUARED[2]], colors="white")
        ax.set(xlabel=names[0], ylabel=names[1], title="The white line bounds the joint 95 % region")
    return figure
