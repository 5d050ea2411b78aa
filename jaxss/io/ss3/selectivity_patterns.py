"""From an SS3 selectivity pattern and its lines to a curve."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from jaxss.base.errors import InputError, note
from jaxss.estimation.parameters.component import Quantity, with_fields
from jaxss.estimation.parameters.param import Param, Product, Scaled, Sum
from jaxss.io.ss3.data_file import DataFile
from jaxss.io.ss3.parameter_lines import Line, ParameterLines
from jaxss.io.ss3.tokens import depart
from jaxss.stock.fleets import free_selectivity as free
from jaxss.stock.fleets import selectivity as shapes
from jaxss.stock.fleets.modifiers import BySex, Dogleg, Mirror, Window
from jaxss.stock.fleets.selectivity import Axis, Selectivity

SAME, AS_FEMALE = -999, -1000
_END_SCALES: dict[int, Literal["logit", "relative_logit", "direct"]] = {24: "relative_logit", 23: "direct"}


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

    def params(self, lines: slice = slice(None)) -> tuple[Param, ...]:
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


def _window(pattern: Pattern) -> Selectivity | None:
    first, last = (int(line.initial) for line in pattern.lines)
    count, curve = len(pattern.axis.edges), pattern.mirrored() if pattern.number == 5 else None
    lowest, highest = pattern.edge(first), pattern.edge(count if last <= 0 and curve else last)
    if (lowest, highest) == (pattern.axis.edges[0], pattern.axis.edges[-1]):
        return curve
    return Window(lowest, highest, curve, 1e-10 * pattern.by_length, outside_scales=curve is not None)


def _offset_pair(pattern: Pattern, base: Selectivity, offsets: dict[str, Param], height: Param) -> Selectivity:
    shifted = {name: Sum((getattr(base, name), by)) for name, by in offsets.items() if getattr(base, name) is not None}
    other = with_fields(base, height=height, **shifted)
    return BySex(base, other) if pattern.male == 3 else BySex(other, base)


def _logistic(pattern: Pattern) -> Selectivity:
    curve = shapes.Logistic(*pattern.params())
    if pattern.male < 3:
        return curve
    l50, width, height = pattern.parms.params(pattern.offsets)
    return _offset_pair(pattern, curve, {"l50": l50, "width": width}, height)


def _double_normal(pattern: Pattern) -> Selectivity:
    start, end = (line.value for line in pattern.lines[4:])
    bins = pattern.data.data_bins
    lowest = pattern.edge(-1001 - int(start) + 1) if start < -1000 else None
    first = int(np.sum(pattern.axis.edges < bins[0])) if pattern.by_length and len(bins) and lowest is None else 0
    start_at = pattern.edge(first + 1) if first else None
    at_start, at_end = (
        None if line.value <= SAME and not line.effects else pattern.parms.param(line) for line in pattern.lines[4:]
    )
    peak, top, ascending, descending = pattern.params(slice(4))
    curve: Selectivity = shapes.DoubleNormal(
        peak, top, ascending, descending, at_start, at_end,
        end_scale=_END_SCALES.get(pattern.number, "logit"),
        start_at=start_at,
        level_above=pattern.edge(-1000 - int(end)) if end < -1000 else None,
    )  # fmt: skip
    if pattern.male > 2:
        *offsets, height = pattern.parms.params(pattern.offsets)
        curve = _offset_pair(
            pattern, curve, dict(zip(("peak", "ascending", "descending", "end"), offsets, strict=True)), height
        )
    return curve if lowest is None else Window(lowest, curve=curve, outside=1e-6)


def _double_logistic(pattern: Pattern) -> Selectivity:
    rise, rise_slope, fall, fall_slope = pattern.params(slice(4))
    lowest, relative = pattern.edge(pattern.lines[4].setting()), pattern.lines[5].setting()
    anchor = rise if relative == 1 else Product((rise, relative))
    curve = shapes.DoubleLogistic(
        rise, rise_slope, Sum((anchor, fall)) if relative else fall, fall_slope, lowest, 1e-6 * pattern.by_length
    )
    return curve if pattern.by_length or not lowest else Window(lowest, curve=curve, outside=1e-6)


def _plateau_logistic(pattern: Pattern) -> Selectivity:
    peak, start, rise, rise_slope, end, fall, fall_slope, plateau = pattern.params()
    return shapes.PlateauLogistic(
        peak, start, rise, rise_slope, end, fall, fall_slope, plateau,
        sharp=pattern.number == 13, to_oldest=pattern.number == 8 and pattern.special != 0,
    )  # fmt: skip


def _piecewise_log(pattern: Pattern) -> Selectivity:
    scale = 2 * (pattern.number == 43)
    first, last = (line.setting() for line in pattern.lines[scale : scale + 2])
    values = list(pattern.params(slice(scale + 2, None)))
    step = (last - first) / max(len(values) - 1, 1)
    if len(values) < 2:
        raise InputError("this pattern needs two knots or more. Raise the special value.", pattern.where)
    stepwise = step < np.diff(pattern.axis.values).max() or first + step <= pattern.axis.values[0]
    stepwise = stepwise and pattern.parms.mode.follows_ss3(
        "every knot is used", "passes at most one in a length bin", pattern.where
    )
    if np.cumsum([first] + [step] * (len(values) - 1))[-1] > last:
        values[-1] = values[-2]  # SS3 steps past the last knot by a rounding error, and never reads its value
    return free.PiecewiseLog(
        tuple(np.linspace(first, last, len(values))),
        tuple(values),
        pattern.reference(pattern.lines[:2]) if scale else None,
        stepwise=bool(stepwise),
    )


def _spline(pattern: Pattern) -> Selectivity:
    scale = 2 * (pattern.number == 42)
    code, *slopes = pattern.lines[scale : scale + 3]
    knot_lines = pattern.lines[scale + 3 : scale + 3 + pattern.special]
    for line in knot_lines:
        line.hold()
    knots = tuple(pattern.parms.param(line) if line.effects else line.value for line in knot_lines)
    first, last = (None if line.value > 0.99e30 else pattern.parms.param(line) for line in slopes)
    reference = pattern.reference(pattern.lines[:2]) if scale else None
    return free.Spline(
        knots, pattern.params(slice(-pattern.special, None)), first, last, reference, zero_below=code.value >= 10
    )


def _repeated(pattern: Pattern, lines: list[Line], females: list[Quantity] | None = None) -> list[Quantity]:
    """The lines' parameters, where -999 repeats the one before and a male's -1000 is the female's."""
    found: list[Quantity] = [0.0]
    for i, line in enumerate(lines):
        if line.value <= SAME:
            line.setting()
        found.append(
            pattern.parms.param(line)
            if line.value > SAME
            else females[i]
            if females and line.value == AS_FEMALE
            else found[-1]
        )
    return found[1:]


def _random_walk(pattern: Pattern) -> Selectivity:
    scale = 2 * (pattern.number == 41)
    lines = pattern.lines[scale:]
    reference = pattern.reference(pattern.lines[:2]) if scale else None
    if reference and reference[1] >= len(lines):
        depart("the last age's value holds in the range of scaling", "reads unset values there", pattern.lines[1].where)
    curve = free.RandomWalk(tuple(_repeated(pattern, lines[1:])), reference=reference)
    lowest = next((age for age, line in enumerate(lines) if line.value != AS_FEMALE), len(lines))
    return (
        Window(lowest, len(lines) - 1 if pattern.special < 0 else np.inf, curve)
        if lowest or pattern.special < 0
        else curve
    )


def _by_sex_and_age(pattern: Pattern) -> Selectivity:
    first, reference, count = pattern.lines[0].setting(), pattern.reference(pattern.lines[1:3]), pattern.special
    beyond = reference[1] > first + count - (pattern.number == 45) or (pattern.number == 45 and reference[0] < first)
    zeros = beyond and pattern.parms.mode.follows_ss3(
        "the nearest age's value holds in the range of scaling", "counts zeros there", pattern.lines[1].where
    )

    def curve(values: list[Quantity], height: Quantity) -> Selectivity:
        if pattern.number == 44:
            return free.RandomWalk(tuple(values), first, reference, height, zeros_in_reference=zeros)
        return free.Logits(tuple(values), first, reference, 8.0, height, zeros_in_reference=zeros)

    females = _repeated(pattern, pattern.lines[2 + pattern.data.sexes :][:count])
    if pattern.data.sexes == 1:
        return curve(females, 1.0)
    return BySex(
        curve(females, 1.0),
        curve(_repeated(pattern, pattern.lines[-count:], females), Scaled(1.0, pattern.parms.param(pattern.lines[3]))),
    )


_BUILDERS: dict[tuple[int, ...], Callable[[Pattern], Selectivity | None]] = {
    (0,): lambda pattern: None,
    (1, 12): _logistic,
    (2, 20, 23, 24): _double_normal,
    (5, 11): _window,
    (6, 43): _piecewise_log,
    (8, 13, 18): _plateau_logistic,
    (9, 19): _double_logistic,
    (10,): lambda pattern: Window(1.0),
    (14,): lambda pattern: free.Logits(tuple(_repeated(pattern, pattern.lines))),
    (15,): Pattern.mirrored,
    (16,): lambda pattern: shapes.HalfNormal(*pattern.params()),
    (17, 41): _random_walk,
    (21,): lambda pattern: free.PiecewiseLinear(
        pattern.params(slice(pattern.special)), pattern.params(slice(pattern.special, None))
    ),
    (22,): lambda pattern: shapes.PlateauNormal(*pattern.params()),
    (25, 26): lambda pattern: shapes.ExponentialLogistic(*pattern.params()),
    (27, 42): _spline,
    (44, 45): _by_sex_and_age,
}


def curve_of(pattern: Pattern) -> Selectivity | None:
    curve = next(build for numbers, build in _BUILDERS.items() if pattern.number in numbers)(pattern)
    if pattern.min_age and pattern.number in (12, 13, 14, 16, 18, 20, 26, 27, 42) and not isinstance(curve, Window):
        curve = Window(pattern.min_age, curve=curve)
    if pattern.male in (1, 2):
        if pattern.by_length and pattern.number in (5, 15):
            note("as in SS3, a male offset has no effect on a mirrored length selectivity.", pattern.where)
            return curve
        if pattern.by_length and not pattern.number and not pattern.discards and not pattern.samples_only:
            note(
                "as in SS3, a male offset has no effect on length pattern 0. A mirror of it may differ.", pattern.where
            )
            return curve
        knot, at_start, at_knot, at_end = pattern.parms.params(pattern.offsets)
        curve = Dogleg(
            curve or Window(),
            knot,
            at_start,
            at_knot,
            at_end,
            "male" if pattern.male == 1 else "female",
            pattern.min_age,
        )
    return curve
