"""The selectivity section of a control file: from each curve to a pattern and its lines."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.param import Param, Product, Scaled, Sum
from jaxss.io.ss3.selectivity import DISCARD_ALL, OUTSIDE
from jaxss.io.ss3.selectivity_patterns import AS_FEMALE, SAME
from jaxss.io.ss3.time_variation import DEVIATION_BOUNDS
from jaxss.io.ss3.writing.lines import Lines, is_number, number
from jaxss.io.ss3.writing.text import cannot, code_of, require_defaults, same
from jaxss.stock.assessment.model import Model
from jaxss.stock.fleets import free_selectivity as free
from jaxss.stock.fleets import selectivity as shapes
from jaxss.stock.fleets.fleet import Fleet
from jaxss.stock.fleets.modifiers import BySex, Dogleg, Mirror, SemiParametric, Window
from jaxss.stock.fleets.retention import Constant, DiscardMortality, Retention
from jaxss.stock.fleets.selectivity import Axis, Selectivity
from jaxss.stock.population.structure import Structure

_NO_SLOPE, _CERTAIN = 1e30, 999.0  # of a spline's end; as a logit
_TAKE_MIN_AGE = (12, 13, 14, 16, 18, 20, 26, 27, 42)


@dataclass
class _Pattern:
    """A row of the table of selectivity types, with the quantities of its lines."""

    number: int
    lines: list[object] = field(default_factory=list)
    special: int = 0
    male: int = 0
    offsets: list[object] = field(default_factory=list)


def _with_repeats(values: Sequence[object], females: Sequence[object] = ()) -> list[object]:
    """A parameter that is the one before, or the females', is a code."""
    lines = list(values)
    for i, value in enumerate(values):
        if not is_number(value) and i and same(value, values[i - 1]):
            lines[i] = float(SAME)
        elif not is_number(value) and females and same(value, females[i]):
            lines[i] = float(AS_FEMALE)
    return lines


class _Curves:
    """The patterns of one fleet along one axis."""

    def __init__(self, model: Model, fleet: Fleet, axis: Axis) -> None:
        self.model, self.fleet, self.axis, self.by_length = model, fleet, axis, axis.by == "length"
        self.place = f"fleets.{fleet.name}.{'selectivity' if self.by_length else 'age_selectivity'}"

    def refuse(self, curve: object) -> "_Pattern":
        cannot(f"this {type(curve).__name__} by {self.axis.by}, in {self.place}")

    def bin(self, edge: float) -> float:
        """The number of a length bin, counted from 1, or an age."""
        return float(min(self.axis.position(edge), len(self.axis.edges) - 1) + self.by_length)

    def last_bin(self, edge: float) -> float:
        return float(self.axis.between(-np.inf, edge).sum() - 1 + self.by_length)

    def scale(self, reference: tuple[float, float] | None) -> list[object]:
        return [self.bin(reference[0]), self.last_bin(reference[1])] if reference else []

    def source(self, mirror: Mirror) -> int:
        names = [fleet.name for fleet in self.model.fleets]
        if names.index(mirror.fleet) >= names.index(self.fleet.name):
            cannot(f"{self.fleet.name}'s mirror of a later fleet", f"Put {mirror.fleet} first.")
        return names.index(mirror.fleet) + 1

    def pattern(self, curve: Selectivity | None) -> _Pattern:
        if curve is None or same(curve, Window()):
            return _Pattern(0)
        if isinstance(curve, Dogleg):
            found = self.pattern(curve.curve)
            found.male, found.offsets = 1 + (curve.offset_sex == "female"), [curve.knot]
            found.offsets += [curve.at_start, curve.at_knot, curve.at_end]
            if found.number // 100 != curve.lowest:  # SS3 has one least age, for the curve and the ratio
                whole = found.number in _TAKE_MIN_AGE and not isinstance(curve.curve, Window)
                if self.by_length or whole or found.number >= 100:
                    return self.refuse(curve)
                found.number += 100 * int(curve.lowest)
            return found
        if isinstance(curve, Window):
            return self._window(curve)
        if isinstance(curve, BySex):
            return self._by_sex(curve)
        if isinstance(curve, Mirror):
            return _Pattern(15, special=self.source(curve))
        if hasattr(curve, "height") and not same(curve.height, 1.0):
            cannot(f"{self.place}.height")
        return self._shape(curve) or self._free(curve) or self.refuse(curve)

    def _window(self, window: Window) -> _Pattern:
        curve, first, last = window.curve, self.bin(window.lowest), self.last_bin(window.highest)
        if curve is None:
            return _Pattern(10) if same(window, Window(1.0)) and not self.by_length else _Pattern(11, [first, last])
        if isinstance(curve, Mirror) and self.by_length:
            return _Pattern(5, [first, last], self.source(curve))
        if isinstance(curve, free.RandomWalk):
            return self._walk(curve, int(first), int(last) if np.isfinite(window.highest) else None)
        found = self.pattern(curve)
        if np.isfinite(window.highest):
            return self.refuse(window)
        if window.outside and found.number in (2, 20, 23, 24) and same(found.lines[4], float(SAME)):
            found.lines[4] = -1000 - first
        elif found.number in _TAKE_MIN_AGE and not self.by_length:
            found.number += 100 * int(first)
        elif found.number != 19:  # which has its own first age
            return self.refuse(window)
        return found

    def _shape(self, curve: Selectivity) -> _Pattern | None:
        by_length = self.by_length
        match curve:
            case shapes.Logistic():
                return _Pattern(1 if by_length else 12, [curve.l50, curve.width])
            case shapes.DoubleNormal():
                start, end = (float(SAME) if x is None else x for x in (curve.start, curve.end))
                end = end if curve.level_above is None else -1000 - self.bin(curve.level_above)
                option = {"logit": 2, "direct": 23, "relative_logit": 24}[curve.end_scale] if by_length else 20
                return _Pattern(option, [curve.peak, curve.top, curve.ascending, curve.descending, start, end])
            case shapes.DoubleLogistic():
                fall, relative = curve.fall, 0.0
                if isinstance(fall, Sum) and len(fall.terms) == 2:
                    anchor, fall = fall.terms
                    relative = number(anchor.factors[1], self.place) if isinstance(anchor, Product) else 1.0
                lines = [curve.rise, curve.rise_slope, fall, curve.fall_slope, self.bin(curve.lowest), relative]
                return _Pattern(9 if by_length else 19, [*lines])
            case shapes.PlateauLogistic():
                rise = curve.peak, curve.start, curve.rise, curve.rise_slope
                lines = [*rise, curve.end, curve.fall, curve.fall_slope, curve.plateau]
                return _Pattern(8 if by_length else 13 if curve.sharp else 18, [*lines], int(curve.to_oldest))
            case shapes.PlateauNormal() if by_length:
                return _Pattern(22, [curve.peak, curve.top, curve.ascending, curve.descending])
            case shapes.HalfNormal() if not by_length:
                return _Pattern(16, [curve.peak, curve.ascending])
            case shapes.ExponentialLogistic():
                return _Pattern(25 if by_length else 26, [curve.rate, curve.peak, curve.dome])
        return None

    def _free(self, curve: Selectivity) -> _Pattern | None:
        scale = self.scale(getattr(curve, "reference", None))
        match curve:
            case free.Spline():
                slopes = [_NO_SLOPE if x is None else x for x in (curve.first_slope, curve.last_slope)]
                lines = [*scale, 10.0 * curve.zero_below, *slopes, *curve.knots, *curve.values]
                return _Pattern(42 if scale else 27, lines, len(curve.knots))
            case free.PiecewiseLinear() if self.by_length:
                return _Pattern(21, [*curve.knots, *curve.values], len(curve.knots))
            case free.PiecewiseLog() if self.by_length:
                values: list[object] = list(curve.values)
                if len(values) > 1 and same(values[-1], values[-2]):  # where SS3 steps past the last knot
                    values[-1] = getattr(values[-1], "start", values[-1])
                return _Pattern(43 if scale else 6, [*scale, curve.knots[0], curve.knots[-1], *values], len(values))
            case free.RandomWalk() | free.Logits() if not self.by_length:
                if isinstance(curve, free.Logits) and curve.reference is None and not curve.first:
                    rest = [float(SAME)] * (self.model.max_age + 1 - len(curve.values))
                    return _Pattern(14, [*_with_repeats(curve.values), *rest])
                if isinstance(curve, free.RandomWalk) and not (curve.zeros_in_reference or (scale and curve.first)):
                    return self._walk(curve, int(curve.first), None)
                return self._by_sex_and_age(curve, curve)
            case free.SelectivityTable() if not self.by_length and all(map(is_number, curve.values)):
                levels = np.array([number(value, self.place) for value in curve.values])
                zeros = int(np.argmax(levels > 0))
                if levels.max() == 1 and levels[zeros:].min() > 0:
                    walk = free.RandomWalk((*np.diff(np.log(levels[zeros:])), 0.0), curve.first + zeros)
                    return self._walk(walk, int(walk.first), None)
        return None

    def _walk(self, walk: free.RandomWalk, lowest: int, highest: int | None) -> _Pattern:
        steps = _with_repeats([0.0] * (1 + int(walk.first)) + list(walk.steps))[: self.model.max_age + 1]
        steps[:lowest] = [float(AS_FEMALE)] * min(lowest, len(steps))
        if self.by_length or not same(walk.height, 1.0) or highest not in (None, len(steps) - 1):
            return self.refuse(walk)
        special = 1 - len(steps) if highest is not None else (len(steps) - 1) % self.model.max_age
        return _Pattern(41 if walk.reference else 17, [*self.scale(walk.reference), *steps], special)

    def _by_sex_and_age(self, female: free.RandomWalk | free.Logits, male: Selectivity) -> _Pattern:
        name = "steps" if isinstance(female, free.RandomWalk) else "values"
        own, other = getattr(female, name), getattr(male, name, ())
        if self.by_length or female.reference is None or len(own) != len(other):
            return self.refuse(female)
        height = male.height  # type: ignore[attr-defined]
        ratio = height.log_ratio if isinstance(height, Scaled) else float(np.log(number(height, self.place)))
        lines = [float(female.first), *self.scale(female.reference), *[ratio] * bool(self.model.males)]
        lines += _with_repeats(own) + _with_repeats(other, own) * bool(self.model.males)
        return _Pattern(44 if name == "steps" else 45, lines, len(own))

    def _by_sex(self, pair: BySex) -> _Pattern:
        if isinstance(pair.female, free.RandomWalk | free.Logits):
            return self._by_sex_and_age(pair.female, pair.male)
        height = getattr(pair.female, "height", 1.0)
        shifted = any(isinstance(x, Sum) for x in vars(pair.female).values()) or not same(height, 1.0)
        base, other = (pair.male, pair.female) if shifted else (pair.female, pair.male)
        found = self.pattern(base)
        if found.number not in (1, 2, 20, 24) or type(other) is not type(base):
            return self.refuse(pair)
        names = ("l50", "width") if found.number == 1 else ("peak", "ascending", "descending", "end")
        if not same(with_fields(other, height=1.0, **{name: getattr(base, name) for name in names}), base):
            cannot(f"curves by sex that differ in more than {', '.join(names)} and height, in {self.place}")
        found.male, found.offsets = 3 + shifted, [self._offset(getattr(other, x), getattr(base, x)) for x in names]
        found.offsets.append(other.height)  # type: ignore[attr-defined]
        return found

    def _offset(self, quantity: object, base: object) -> object:
        if isinstance(quantity, Sum) and len(quantity.terms) == 2 and same(quantity.terms[0], base):
            return quantity.terms[1]
        if same(quantity, base):
            return 0.0
        if is_number(quantity) and is_number(base):
            return number(quantity, self.place) - number(base, self.place)
        cannot(f"parameters of its own for each sex, in {self.place}", "Write one sex's as a Sum of the other's.")

    def sorting(self) -> tuple[int, list[object]]:
        """The discard option, and the lines of retention and of discard mortality."""
        kept, dying = self.fleet.retention, self.fleet.discard_mortality
        if kept is None or self.fleet.sorted_by != self.axis.by:
            return 0, []
        dying = DiscardMortality(dying.value) if isinstance(dying, Constant) else dying
        if isinstance(kept, Mirror) and same(dying, None if self.by_length else kept):
            return -self.source(kept), []
        if same(kept, Constant(0.0)) and dying is None:
            return DISCARD_ALL, []
        if not isinstance(kept, Retention) or not isinstance(dying, DiscardMortality | None):
            cannot(f"the retention or discard mortality of {self.fleet.name}", "Use Retention and DiscardMortality.")
        top: object = _CERTAIN if kept.asymptote is None else kept.asymptote
        if isinstance(top, Param) and top.bounds[0] >= 0:  # SS3 would take it for a fraction
            top = with_fields(top, bounds=(-1e-9, top.bounds[1]))
        lines, domed = [kept.inflection, kept.width, top, kept.male_offset], kept.dome_inflection is not None
        lines += [kept.dome_inflection, kept.dome_width, kept.dome_male_offset] * domed
        if dying is None and not domed:
            return 1, lines
        dying = dying or DiscardMortality(1.0)
        lines += [-50.0 if dying.inflection is None else dying.inflection, dying.width, dying.level, dying.male_offset]
        return 4 if domed else 2, lines


def _grid(at: int, curves: _Curves, grid: SemiParametric, out: Lines) -> None:
    (years, bins), first, correlated = np.shape(grid.values.start), curves.bin(grid.first), any(grid.correlation)
    sigmas = list(grid.sigma)
    while len(sigmas) > 2 and same(sigmas[-1], sigmas[-2]):
        sigmas.pop()
    out.add(at, grid.first_year, grid.first_year + years - 1, first, first + bins - 1, first + len(sigmas) - 1)
    outside = [code_of(rule, OUTSIDE, "the rule") for rule in (grid.before, grid.after)]
    out.add(correlated, 2 - curves.by_length, out.phase(grid.values), outside)
    out.short(curves.place, *sigmas, *grid.correlation * correlated)
    out.vector("parm_dev", grid.values, DEVIATION_BOUNDS)


def write_selectivity(model: Model, calendar: Structure, dispersion: Sequence[object], out: Lines) -> None:
    """`dispersion` is the Dirichlet parameters, whose lines come last."""
    lines, grids = [], []
    for axis in (calendar.length_axis, calendar.age_axis):
        for at, fleet in enumerate(model.fleets, 1):
            require_defaults(fleet, f"fleets.{fleet.name}", "categories")
            curves, curve = (
                _Curves(model, fleet, axis),
                fleet.selectivity if axis.by == "length" else fleet.age_selectivity,
            )
            if isinstance(curve, SemiParametric):
                grids.append((at, curves, curve))
                curve = curve.curve
            pattern, (discards, sorting) = curves.pattern(curve), curves.sorting()
            out.add(pattern.number, discards, pattern.male, pattern.special)
            lines.append((curves.place, [*pattern.lines, *sorting, *pattern.offsets]))
    for place, quantities in [*lines, ("overdispersion", list(dispersion))]:
        out.long(place, *quantities)
    out.changes()
    out.add(len(grids) > 0)
    for grid in grids:
        _grid(*grid, out)
    if grids:
        out.listing((), 11)
