"""The parts of a data file that have bins: compositions, ageing error and sizes at age."""

from collections.abc import Sequence

import numpy as np

from jaxss.estimation.inference.problem import with_values
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.layout import Layout, params_in
from jaxss.io.ss3 import weighting as kinds
from jaxss.io.ss3.writing.fishing import Lambda
from jaxss.io.ss3.writing.lines import is_number, matters
from jaxss.io.ss3.writing.rows import Rows, one_each, tables
from jaxss.io.ss3.writing.text import Text, agreed, cannot, require_defaults, same
from jaxss.stock.assessment.model import Model
from jaxss.stock.observation.age_comps import AgeComps
from jaxss.stock.observation.ageing import EXACT, Ageing, AgeingCurves, NormalAgeing
from jaxss.stock.observation.composition import MALE_PREFIX, Composition
from jaxss.stock.observation.data import SEXES, Data
from jaxss.stock.observation.shares import PatternComps
from jaxss.stock.observation.size_at_age import SizeAtAge
from jaxss.stock.observation.size_comps import LengthComps, SizeComps
from jaxss.stock.population.structure import Structure

_SETTINGS = "mintailcomp addtocomp combM+F CompressBins CompError ParmSelect minsamplesize"


class Weighting:
    """What the data ask of the control file."""

    def __init__(self, model: Model) -> None:
        # Dirichlet parameters of fleets that have no such data
        self._unused = [param for param in params_in(model.other_parameters) if str(param.name).startswith("ln(DM_")]
        self.lambdas: list[Lambda] = []
        self.adjustments: dict[tuple[int, int], float] = {}
        self.dispersion: list[object] = []

    def add(self, kind: int, data: Data, rows: Rows, adjustment: float | None = None, method: int = 1) -> None:
        what = f"weight or sample_multiplier for the {data.kind} of {rows.fleet.name}"
        at = 1 if kind == kinds.PATTERN else rows.at
        agreed([data.weight, *(weight for *key, weight in self.lambdas if key == [kind, at, method])], what)
        self.lambdas.append((kind, at, method, data.weight))
        if adjustment is not None:
            agreed([adjustment, self.adjustments.setdefault((kind, at), adjustment)], what)

    def error(self, data: Composition) -> list[float]:
        """SS3's error type, and the number of its parameter."""
        require_defaults(data, type(data).__name__, "missexed", "logistic_normal")
        if (spread := data.overdispersion) is None:
            return [0, 0]
        known = [i for i, x in enumerate(self.dispersion, 1) if same(x, spread.log_theta) and not is_number(x)]
        self.dispersion += [spread.log_theta] * (not known)
        return [1 if spread.form == "linear" else 2, known[0] if known else len(self.dispersion)]

    def settings(self, data: Composition | None, whole: bool = True) -> list[float]:
        if data is None and whole and self._unused:
            self.dispersion.append(self._unused.pop(0))
            return [-1, 1e-7, 0, 0, 1, len(self.dispersion), 0.001]
        if data is None:
            return [-1, 1e-7, 0, 0, 0, 0, 0.001]
        return [data.tail, data.constant, data.unsexed, data.pooled_top, *self.error(data), data.min_samples or 0.001]


def _sexes(model: Model, rows: Rows) -> np.ndarray:
    return rows.table.choices("sex", SEXES, "combined") * bool(model.males)


def _counts(model: Model, rows: Rows, scale: float) -> np.ndarray:
    """The sample size, the females or the unsexed, and the males."""
    table, sex = rows.table, _sexes(model, rows)[:, None]
    counts, males = (list(table.numbered_columns(prefix).values()) for prefix in ("", MALE_PREFIX))
    first = table.matrix(counts, 0.0)
    second = np.where(sex == 2, first, table.matrix(males, 0.0) * (sex == 3) if males else 0.0)
    samples = rows.or_pool_weight(rows.numbers("samples"), scale)
    return np.column_stack([samples, first * (sex != 2), *[second] * bool(model.males)])


def _sized(model: Model, data: Composition, rows: Rows) -> np.ndarray:
    counts = _counts(model, rows, data.sample_multiplier or 1.0)
    return np.column_stack([rows.start(), _sexes(model, rows), rows.parts(), counts])


def write_lengths(model: Model, out: Text, weighting: Weighting, bins_without_data: Sequence[float]) -> None:
    found = tables(model, LengthComps)
    bins = agreed((data.bins for data, _ in found), "set of bins for length compositions", tuple(bins_without_data))
    by_part: dict[tuple[int, int], LengthComps] = {}
    for data, rows in found:
        weighting.add(kinds.LENGTH, data, rows, data.sample_multiplier)
        for part in set(rows.parts().tolist()):
            if by_part.setdefault((rows.at, part), data) is not data:
                cannot(f"two tables of lengths for one part of the catch of {rows.fleet.name}", "Join them.")
    several = len({rows.at for _, rows in found}) < len(found) or any(data.other_constant for data, _ in found)
    out.add(2 if several else 1 if bins else 0, note="use length composition data (0/1/2)")
    if not bins:
        return
    own = {rows.at: data for data, rows in reversed(found)}
    fleets = range(1, len(model.fleets) + 1)
    if several:
        # SS3 takes a fleet's constant from partition 0, which may have no data and another error type.
        stand_ins = {(at, part): own.get(at) for at in fleets for part in range(3)}
        stand_ins |= {(rows.at, 0): with_fields(x, overdispersion=None) for x, rows in found if x.other_constant}
        settings = ([*key, *weighting.settings(data, key[1] == 0)] for key, data in (stand_ins | by_part).items())
        out.listing(settings, 9, f"fleet partition {_SETTINGS}")
    else:
        out.rows((weighting.settings(own.get(at)) for at in fleets), _SETTINGS)
    out.add(len(bins), note="N_LengthBins")
    out.add(bins)
    listed = (row for data, rows in found for row in _sized(model, data, rows))
    out.listing(listed, 6 + len(bins) * (1 + bool(model.males)), "year month fleet sex part Nsamp datavector")


def _ageing_rows(method: Ageing, ages: np.ndarray) -> np.ndarray:
    require_defaults(method, f"ageing.{method.name}", "plus_discount")
    if isinstance(method, AgeingCurves):
        return np.full((2, len(ages)), -1)  # its lines are in the control file
    if any(matters(param) or param.varies for param in params_in(method)):
        cannot(f"parameters in the ageing method {method.name}", "Use AgeingCurves, or numbers.")
    layout = Layout(method)
    moments = with_values(layout.with_slots(), layout.start).moments(ages) if layout.params else method.moments(ages)
    return np.array([np.broadcast_to(moment, ages.shape) for moment in moments])


class Ages:
    """Age compositions and sizes at age, which share their bins and their methods of ageing."""

    def __init__(self, model: Model, calendar: Structure, weighting: Weighting) -> None:
        self.model, self.calendar, self.weighting = model, calendar, weighting
        self.comps, self.sizes = one_each(model, AgeComps), tables(model, SizeAtAge)
        every = tuple(calendar.ages.astype(float).tolist())
        bins = [data.bins for data, _ in self.comps] + [data.age_bins or every for data, _ in self.sizes]
        self.bins = agreed(bins, "set of age bins", every * bool(model.ageing))
        self.methods = [*model.ageing, NormalAgeing(EXACT)]
        if all(self._ageing(rows).max() < len(self.methods) for _, rows in (*self.comps, *self.sizes)):
            self.methods.pop()

    def _ageing(self, rows: Rows) -> np.ndarray:
        return 1 + rows.table.choices("ageing", [*(method.name for method in self.model.ageing), EXACT], EXACT)

    def _length_ranges(self, rows: Rows, by_number: bool) -> np.ndarray:
        ranges = np.column_stack([rows.table.numbers(name, -1.0) for name in ("min_length", "max_length")])
        numbers = np.searchsorted(self.calendar.length_bins, ranges - 1e-9) + 1
        return np.where(ranges < 0, -1, numbers) if by_number else ranges

    def write_comps(self, out: Text) -> None:
        model, own = self.model, {rows.at: data for data, rows in self.comps}
        out.add(len(self.bins), note="N_age_bins")
        if not self.bins:
            return
        out.add(self.bins)
        out.add(len(self.methods), note="N_ageerror_definitions: a row of means and a row of sds for each")
        out.rows(row for method in self.methods for row in _ageing_rows(method, self.calendar.ages))
        out.rows((self.weighting.settings(own.get(at + 1)) for at in range(len(model.fleets))), _SETTINGS)
        by_number = any(edge != int(edge) for edge in self.calendar.length_bins)  # SS3 looks for an equal edge
        out.add(1 if by_number else 3, note="Lbin_method_for_Age_Data: 1=poplenbins; 3=lengths")
        listed: list[np.ndarray] = []
        for data, rows in self.comps:
            self.weighting.add(kinds.AGE, data, rows, data.sample_multiplier)
            labels = rows.start(), _sexes(model, rows), rows.parts(), self._ageing(rows)
            listed += list(np.column_stack([*labels, self._length_ranges(rows, by_number), _counts(model, rows, 1.0)]))
        heading = "year month fleet sex part ageerr Lbin_lo Lbin_hi Nsamp datavector"
        out.listing(listed, 9 + len(self.bins) * (1 + bool(model.males)), heading)

    def _widened(self, data: SizeAtAge, long: Rows) -> np.ndarray:
        """From a row for each age and sex to one for each sample."""
        table, sexes = long.table, ("female", "male") if self.model.males else ("combined", "female")
        if self.model.males and (table.choices("sex", SEXES, "combined") == 0).any():
            cannot(f"sizes at age of both sexes together, in {long.fleet.name}")
        sex = table.choices("sex", sexes, sexes[0]) * bool(self.model.males)
        cell = sex * len(self.bins) + np.searchsorted(self.bins, table.numbers("age"), "right") - 1
        width = len(self.bins) * (1 + bool(self.model.males))
        pool = np.where(long.pool > 0, (long.pool - cell) // width, 0)  # as the reader numbers them
        start = np.abs(long.start())
        samples: dict[tuple[float, ...], int] = {}
        seen: dict[tuple[float, ...], int] = {}
        sample = np.zeros(len(table), int)
        for i, key in enumerate(map(tuple, np.column_stack([start, long.parts(), self._ageing(long), pool]).tolist())):
            seen[*key, cell[i]] = repeat = seen.get((*key, cell[i]), 0) + 1
            sample[i] = samples.setdefault((*key, repeat), len(samples))
        used = np.bincount(sample, long.used) > 0
        values = np.zeros((len(samples), 2, width))
        counted = long.used | ~used[sample]
        values[sample, :, cell] = np.column_stack([long.numbers("value"), long.numbers("samples") * counted])
        first = np.unique(sample, return_index=True)[1]
        order = np.lexsort((start[first, 1] % 1000, start[first, 0]))
        wide = table.keep(first).replace({"used": used, "pool": pool[first], "sample": np.arange(len(first))})
        rows = Rows(long.at, long.fleet, wide.keep(order))
        ageing = self._ageing(rows) * (1 if data.measure == "length" else -1)
        labels = rows.start(), np.full(len(used), 3 * bool(self.model.males)), rows.parts(), ageing
        weights = rows.or_pool_weight(np.ones(len(used)))
        return np.column_stack([*labels, weights, values.reshape(len(used), -1)[rows.table.integers("sample")]])

    def write_sizes(self, out: Text) -> None:
        out.add(len(self.sizes) > 0, note="Use_MeanSize-at-Age_obs (0/1)")
        for data, rows in self.sizes:
            self.weighting.add(kinds.SIZE_AT_AGE, data, rows, data.sample_multiplier)
        if self.sizes:
            heading = "year month fleet sex part ageerr ignore datavector samplesizes"
            listed = (row for data, rows in self.sizes for row in self._widened(data, rows))
            out.listing(listed, 7 + 2 * len(self.bins) * (1 + bool(self.model.males)), heading)


def write_size_comps(model: Model, out: Text, weighting: Weighting) -> None:
    methods: list[list[tuple[SizeComps, Rows]]] = []

    def settings(data: SizeComps) -> object:
        return data.bins, data.by, data.units, data.omit_small, data.constant, data.overdispersion

    for data, rows in tables(model, SizeComps):
        require_defaults(data, f"the SizeComps of {rows.fleet.name}", "tail", "pooled_top", "unsexed")
        alike = [m for m in methods if same(settings(m[0][0]), settings(data)) and m[-1][1].at != rows.at]
        methods += [[]] * (not alike)
        (method := alike[0] if alike else methods[-1]).append((data, rows))
        at = next(i for i, other in enumerate(methods, 1) if other is method)
        weighting.add(kinds.SIZE, data, rows, data.sample_multiplier, at)
    firsts = [method[0][0] for method in methods]
    errors = np.array([weighting.error(data) for data in firsts])
    if errors.any():
        out.add(-1, note="the size frequencies have error types")
    out.add(len(methods), note="N sizefreq methods to read")
    if not methods:
        return
    out.add([len(data.bins) for data in firsts], note="Sizefreq N bins per method")
    out.add([1 + (data.units == "numbers") for data in firsts], note="Sizefreq units: 1=biomass; 2=numbers")
    out.add([1 + 2 * (data.by == "length") for data in firsts], note="Sizefreq scale: 1=kg; 3=cm")
    out.add([data.constant for data in firsts], note="Sizefreq small constant")
    out.add([sum(len(rows.table) for _, rows in method) for method in methods], note="Sizefreq N obs per method")
    out.rows(errors.T if errors.any() else ())
    bins = ([data.bins[0] if data.omit_small else -data.bins[0] or -1e-10, *data.bins[1:]] for data in firsts)
    out.rows(bins, "Sizefreq bins: a negative first one takes the smaller fish too")
    listed = ([i, *row] for i, method in enumerate(methods, 1) for table in method for row in _sized(model, *table))
    out.rows(listed, "method year month fleet sex part Nsamp datavector")


def write_patterns(model: Model, out: Text, weighting: Weighting) -> None:
    found = one_each(model, PatternComps)
    out.add(len(found) > 0, note="morphcomp data(0/1)")
    if not found:
        return
    out.add(sum(len(rows.table) for _, rows in found), note="Nobs")
    out.add(len(model.females), note="Nmorphs")
    out.add(agreed((data.constant for data, _ in found), "constant for PatternComps"), note="mincomp")
    for data, rows in found:
        weighting.add(kinds.PATTERN, data, rows)
        counts = rows.table.matrix(rows.table.numbered_columns().values(), 0.0)
        out.rows(np.column_stack([rows.start(), np.zeros(len(counts)), rows.numbers("samples"), counts]))
