"""From an SS3 selectivity pattern and its lines to a curve."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxss.base.errors import InputError
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.param import Product, Scaled, Sum
from jaxss.io.ss3.data_file import DataFile
from jaxss.io.ss3.parameter_lines import Line, ParameterLines
from jaxss.io.ss3.tokens import depart, note
from jaxss.stock.fleets import free_selectivity as free
from jaxss.stock.fleets import selectivity as shapes
from jaxss.stock.fleets.modifiers import BySex, Dogleg, Mirror, Window
from jaxss.stock.fleets.selectivity import Axis, Selectivity

_SAME, _AS_FEMALE = -999, -1000


@dataclass
class Pattern:
    """One line of the table of selectivity types, with its parameter lines."""

    number: int
    discards: int
    male: int
    special: int
    min_age: int
    where: str
    axis: Axis
    parms: ParameterLines
    data: DataFile
    lines: list[Line]
    retention: list[Line]
    mortality: list[Line]
    offsets: list[Line]
    samples_only: bool  # a survey's

    @property
    def by_length(self) -> bool:
        return self.axis.by == "length"

    def changes(self, with_curve: bool = True) -> set[int]:
        curve = (*self.lines, *self.offsets) * with_curve
        return {year for line in (*curve, *self.retention, *self.mortality) for year in line.changes}

    def params(self, lines: slice = slice(None)) -> tuple[Any, ...]:
        return self.parms.params(self.lines[lines])

    def edge(self, number: float) -> float:
        """The lower edge of a length bin counted from 1, or an age."""
        return float(np.take(self.axis.edges, int(number) - self.by_length, mode="clip"))

    def reference(self, lines: list[Line]) -> tuple[float, float]:
        low, high = (self.edge(line.setting()) for line in lines)
        return low, max(low, high)

    def mirrored(self) -> Mirror:
        if not 1 <= self.special <= len(self.data.fleets):
            raise InputError(f"there is no fleet {self.special} to mirror. Correct the last value.", self.where)
        return Mirror(self.data.fleets[self.special - 1].name)


def _window(p: Pattern) -> Selectivity | None:
    first, last = (int(line.initial) for line in p.lines)
    count, curve = len(p.axis.edges), p.mirrored() if p.number == 5 else None
    lowest, highest = p.edge(first), p.edge(count if last <= 0 and curve else last)
    if (lowest, highest) == (p.axis.edges[0], p.axis.edges[-1]):
        return curve
    return Window(lowest, highest, curve, 1e-10 * p.by_length)


def _offset_pair(p: Pattern, base: Selectivity, offsets: dict[str, Any], height: Any) -> Selectivity:
    shifted = {name: Sum((getattr(base, name), by)) for name, by in offsets.items() if getattr(base, name) is not None}
    other = with_fields(base, height=height, **shifted)
    return BySex(base, other) if p.male == 3 else BySex(other, base)


def _logistic(p: Pattern) -> Selectivity:
    curve = shapes.Logistic(*p.params())
    if p.male < 3:
        return curve
    l50, width, height = p.parms.params(p.offsets)
    return _offset_pair(p, curve, {"l50": l50, "width": width}, height)


def _double_normal(p: Pattern) -> Selectivity:
    start, end = (line.value for line in p.lines[4:])
    bins = p.data.data_bins
    lowest = p.edge(-1001 - int(start) + 1) if start < -1000 else None
    first = int(np.sum(p.axis.edges < bins[0])) if p.by_length and len(bins) and lowest is None else 0
    start_at = p.edge(first + 1) if first else None
    scale: Any = {24: "relative_logit", 23: "direct"}.get(p.number, "logit")
    ends = [None if line.value <= _SAME and not line.effects else p.parms.param(line) for line in p.lines[4:]]
    curve: Selectivity = shapes.DoubleNormal(  # type: ignore[misc]
        *p.params(slice(4)), *ends,
        end_scale=scale, start_at=start_at, level_above=p.edge(-1000 - int(end)) if end < -1000 else None,
    )  # fmt: skip
    if p.male > 2:
        *offsets, height = p.parms.params(p.offsets)
        curve = _offset_pair(
            p, curve, dict(zip(("peak", "ascending", "descending", "end"), offsets, strict=True)), height
        )
    return curve if lowest is None else Window(lowest, curve=curve, outside=1e-6)


def _double_logistic(p: Pattern) -> Selectivity:
    rise, rise_slope, fall, fall_slope = p.params(slice(4))
    lowest, relative = p.edge(p.lines[4].setting()), p.lines[5].setting()
    anchor = rise if relative == 1 else Product((rise, relative))
    curve = shapes.DoubleLogistic(
        rise, rise_slope, Sum((anchor, fall)) if relative else fall, fall_slope, lowest, 1e-6 * p.by_length
    )
    return curve if p.by_length or not lowest else Window(lowest, curve=curve, outside=1e-6)


def _plateau_logistic(p: Pattern) -> Selectivity:
    return shapes.PlateauLogistic(*p.params(), sharp=p.number == 13, to_oldest=p.number == 8 and p.special != 0)  # type: ignore[misc]


def _piecewise_log(p: Pattern) -> Selectivity:
    scale = 2 * (p.number == 43)
    first, last = (line.setting() for line in p.lines[scale : scale + 2])
    values = list(p.params(slice(scale + 2, None)))
    step = (last - first) / max(len(values) - 1, 1)
    if len(values) < 2:
        raise InputError("this pattern needs two knots or more. Raise the special value.", p.where)
    stepwise = step < np.diff(p.axis.values).max() or first + step <= p.axis.values[0]
    stepwise = stepwise and p.parms.mode.follows_ss3(
        "every knot is used", "passes at most one in a length bin", p.where
    )
    if np.cumsum([first] + [step] * (len(values) - 1))[-1] > last:
        values[-1] = values[-2]  # SS3 steps past the last knot by a rounding error, and never reads its value
    return free.PiecewiseLog(
        tuple(np.linspace(first, last, len(values))),
        tuple(values),
        p.reference(p.lines[:2]) if scale else None,
        bool(stepwise),
    )


def _spline(p: Pattern) -> Selectivity:
    scale = 2 * (p.number == 42)
    code, *slopes = p.lines[scale : scale + 3]
    knots = tuple(line.setting() for line in p.lines[scale + 3 : scale + 3 + p.special])
    first, last = (None if line.value > 0.99e30 else p.parms.param(line) for line in slopes)
    reference = p.reference(p.lines[:2]) if scale else None
    return free.Spline(knots, p.params(slice(-p.special, None)), first, last, reference, zero_below=code.value >= 10)


def _repeated(p: Pattern, lines: list[Line], females: list[Any] | None = None) -> list[Any]:
    """The lines' parameters, where -999 repeats the one before and a male's -1000 is the female's."""
    found: list[Any] = [0.0]
    for i, line in enumerate(lines):
        if line.value <= _SAME:
            line.setting()
        found.append(
            p.parms.param(line)
            if line.value > _SAME
            else females[i]
            if females and line.value == _AS_FEMALE
            else found[-1]
        )
    return found[1:]


def _random_walk(p: Pattern) -> Selectivity:
    scale = 2 * (p.number == 41)
    lines = p.lines[scale:]
    reference = p.reference(p.lines[:2]) if scale else None
    if reference and reference[1] >= len(lines):
        depart("the last age's value holds in the range of scaling", "reads unset values there", p.lines[1].where)
    curve = free.RandomWalk(tuple(_repeated(p, lines[1:])), reference=reference)
    lowest = next((age for age, line in enumerate(lines) if line.value != _AS_FEMALE), len(lines))
    return Window(lowest, len(lines) - 1 if p.special < 0 else np.inf, curve) if lowest or p.special < 0 else curve


def _by_sex_and_age(p: Pattern) -> Selectivity:
    first, reference, count = p.lines[0].setting(), p.reference(p.lines[1:3]), p.special
    beyond = reference[1] > first + count - (p.number == 45) or (p.number == 45 and reference[0] < first)
    zeros = beyond and p.parms.mode.follows_ss3(
        "the nearest age's value holds in the range of scaling", "counts zeros there", p.lines[1].where
    )

    def curve(values: list[Any], height: Any) -> Selectivity:
        if p.number == 44:
            return free.RandomWalk(tuple(values), first, reference, height, zeros)
        return free.Logits(tuple(values), first, reference, 8.0, height, zeros)

    females = _repeated(p, p.lines[2 + p.data.sexes :][:count])
    if p.data.sexes == 1:
        return curve(females, 1.0)
    return BySex(
        curve(females, 1.0), curve(_repeated(p, p.lines[-count:], females), Scaled(1.0, p.parms.param(p.lines[3])))
    )


_BUILDERS: dict[tuple[int, ...], Callable[[Pattern], Selectivity | None]] = {
    (0,): lambda p: None,
    (1, 12): _logistic,
    (2, 20, 23, 24): _double_normal,
    (5, 11): _window,
    (6, 43): _piecewise_log,
    (8, 13, 18): _plateau_logistic,
    (9, 19): _double_logistic,
    (10,): lambda p: Window(1.0),
    (14,): lambda p: free.Logits(tuple(_repeated(p, p.lines))),
    (15,): Pattern.mirrored,
    (16,): lambda p: shapes.HalfNormal(*p.params()),
    (17, 41): _random_walk,
    (21,): lambda p: free.PiecewiseLinear(p.params(slice(p.special)), p.params(slice(p.special, None))),
    (22,): lambda p: shapes.PlateauNormal(*p.params()),
    (25, 26): lambda p: shapes.ExponentialLogistic(*p.params()),
    (27, 42): _spline,
    (44, 45): _by_sex_and_age,
}


def curve_of(p: Pattern) -> Selectivity | None:
    curve = next(build for numbers, build in _BUILDERS.items() if p.number in numbers)(p)
    if p.min_age and p.number in (12, 13, 14, 16, 18, 20, 26, 27, 42) and not isinstance(curve, Window):
        curve = Window(p.min_age, curve=curve)
    if p.male in (1, 2):
        if p.by_length and p.number in (5, 15):
            note("as in SS3, a male offset has no effect on a mirrored length selectivity.", p.where)
            return curve
        if p.by_length and not p.number and not p.discards and not p.samples_only:
            note("as in SS3, a male offset has no effect on length pattern 0. A mirror of it may differ.", p.where)
            return curve
        curve = Dogleg(curve or Window(), *p.parms.params(p.offsets), offset_sex="male" if p.male == 1 else "female")  # type: ignore[arg-type, misc]
    return curve
