"""The data file, and wtatage.ss."""

import itertools
from collections.abc import Sequence

import jax
import numpy as np

from jaxss.io.ss3 import weighting as kinds
from jaxss.io.ss3.catchability import ERRORS, UNITS
from jaxss.io.ss3.data_file import BYCATCH, FISHERY, PREDATOR, SURVEY
from jaxss.io.ss3.observations import DISCARD_UNITS
from jaxss.io.ss3.writing import compositions
from jaxss.io.ss3.writing.biology import file_month
from jaxss.io.ss3.writing.compositions import Ages, Weighting
from jaxss.io.ss3.writing.fishing import fisheries, initial_catches
from jaxss.io.ss3.writing.rows import is_instant, one_each, tables
from jaxss.io.ss3.writing.text import Text, agreed, cannot, code_of, same
from jaxss.stock.advice.settings import Bycatch
from jaxss.stock.assessment.model import Model
from jaxss.stock.fleets.fleet import Fishery, Predator
from jaxss.stock.fleets.selectivity import DoubleNormal
from jaxss.stock.observation.data import tables_of
from jaxss.stock.observation.discards import Discards
from jaxss.stock.observation.index import Index
from jaxss.stock.observation.mean_size import MeanSize
from jaxss.stock.population.stock import FECUNDITY, START, WeightTable
from jaxss.stock.population.structure import Structure

_KINDS = (
    "index", "discards", "mean_size", "length_comps", "age_comps", "size_at_age", "size_comps", "pattern_comps",
)  # fmt: skip
_OF_WHOLE_STOCK = 30  # a unit of index under which a fleet's samples take all lengths


def _tidy(numbers: np.ndarray) -> np.ndarray:
    """Without the rounding error of undoing the reader's arithmetic."""
    return np.array([float(f"{number:.13g}") for number in numbers])


def _fleets(model: Model, names: Sequence[str], out: Text) -> None:
    out.add(len(names), note="Nfleets (including surveys)")
    out.add(note="fleet_type fishery_timing area catch_units need_catch_mult fleetname")
    for fleet, name in zip(model.fleets, names, strict=True):
        kind, units, multiplier = PREDATOR if isinstance(fleet, Predator) else SURVEY, 1, False
        if isinstance(fleet, Fishery):
            kind, units = BYCATCH if fleet.bycatch else FISHERY, 1 + (fleet.units == "numbers")
            multiplier = not same(fleet.multiplier, 1.0)
        out.add(kind, 1 if is_instant(fleet) else -1, fleet.area, units, multiplier, name)
    advised = {entry.fleet: entry for entry in (model.advice.bycatch if model.advice else ())}
    for at, fleet in fisheries(model).items():
        if fleet.bycatch:
            entry = advised.pop(fleet.name, Bycatch(fleet.name))
            kind, span = 3 if entry.years else 1 if entry.f is None else 2, entry.years or (entry.f or 0, 0)
            out.add(at, 2 - entry.in_yield, kind, span, 0, note="bycatch: fleet in_MSY F_option first last unused")
    for name in advised:
        cannot(f"advice.bycatch for {name}, which has a catch of its own")


def _catches(model: Model, out: Text) -> None:
    rows: list[Sequence[float]] = []
    for at, fleet in fisheries(model).items():
        sds = np.broadcast_to(fleet.initial_catch_sd, len(model.seasons))
        rows += [(-999, i + 1, at, amount, sds[i]) for i, amount in enumerate(initial_catches(fleet)) if amount]
        if (table := fleet.catch) is not None:
            times = table.integers("year"), table.integers("season", 1), np.full(len(table), at)
            rows += sorted(zip(*times, table.numbers("catch"), table.numbers("sd", 0.01), strict=True))
    out.listing(rows, 5, "Catch data: year seas fleet catch catch_se")


def _indices(model: Model, out: Text, weighting: Weighting) -> None:
    found = {rows.at: (index, rows) for index, rows in one_each(model, Index)}
    out.add(note="CPUE_and_surveyabundance_observations: fleet units errtype SD_report")
    for at, fleet in enumerate(model.fleets, 1):
        units, error = _OF_WHOLE_STOCK if fleet.samples_all_lengths else 1, 0
        if at in found:
            index = found[at][0]
            units = code_of(index.units, UNITS, "an index of")
            error = index.degrees if index.distribution == "student" else code_of(index.distribution, ERRORS, "")
        out.add(at, units, error, 0)
    listed: list[np.ndarray] = []
    for index, rows in found.values():
        weighting.add(kinds.INDEX, index, rows, index.adjusted_by)
        sd = rows.or_pool_weight(_tidy(rows.numbers("sd") - index.adjusted_by))
        listed += list(np.column_stack([rows.start(), rows.numbers("value"), sd]))
    out.listing(listed, 5, "year month fleet obs stderr")


def _discards(model: Model, out: Text, weighting: Weighting) -> None:
    found, listed = one_each(model, Discards), list[np.ndarray]()
    out.add(len(found), note="N_fleets_with_discard")
    for data, rows in found:
        error = {"normal": -1, "lognormal": -2, "truncated": -3}.get(data.distribution, data.degrees)
        out.add(rows.at, code_of(data.units, DISCARD_UNITS, "discards in"), error, note="fleet units errtype")
        value, sd = rows.numbers("value"), rows.numbers("sd") - data.adjusted_by
        sd = sd if error in (-1, -2) else sd / np.where(value == 0, np.inf, value)  # the others take a CV
        weighting.add(kinds.DISCARD, data, rows, data.adjusted_by)
        listed += list(np.column_stack([rows.start(), value, rows.or_pool_weight(_tidy(sd))]))
    if found:
        out.listing(listed, 5, "year month fleet obs stderr")


def _mean_sizes(model: Model, out: Text, weighting: Weighting) -> None:
    found, listed = tables(model, MeanSize), list[np.ndarray]()
    out.add(len(found) > 0, note="use meanbodysize_data (0/1)")
    for data, rows in found:
        if data.is_used and not data.degrees:
            cannot(f"normal errors in the mean sizes of {rows.fleet.name}", "Give them degrees, such as 30.")
        weighting.add(kinds.MEAN_SIZE, data, rows, data.adjusted_by)
        value, measure = rows.numbers("value"), np.full(len(rows.used), 1 + (data.measure == "weight"))
        cv = _tidy(rows.numbers("sd") / np.where(value == 0, np.inf, value) - data.adjusted_by)
        listed += list(np.column_stack([rows.start(), rows.parts(), measure, value, cv]))
    if found:
        out.add(agreed((data.degrees for data, _ in found), "number of degrees for mean sizes"), note="DF")
        out.listing(listed, 7, "year month fleet part type obs CV")


def _length_bins(model: Model, edges: np.ndarray, out: Text) -> Sequence[float]:
    """Gives the data bins that a model with no length data needs, since a double normal starts at the first."""
    width = round(edges[1] - edges[0], 10)
    even = np.array_equal(np.cumsum([edges[0]] + [width] * (len(edges) - 1)), edges)
    if even and int((edges[-1] - edges[0]) / width + 1) == len(edges):
        out.add(2, note="length bin method: 2=generate from binwidth,min,max; 3=read vector")
        for number, name in ((width, "binwidth"), (edges[0], "minimum size"), (edges[-1], "maximum size")):
            out.add(number, note=name)
    else:
        out.add(3, note="length bin method: 2=generate from binwidth,min,max; 3=read vector")
        out.add(len(edges), note="number of population length bins")
        out.add(edges)
    curves = jax.tree.leaves([fleet.selectivity for fleet in model.fleets], lambda x: isinstance(x, DoubleNormal))
    starts = [curve.start_at for curve in curves if isinstance(curve, DoubleNormal) and curve.start_at]
    return edges[edges >= min(starts, default=np.inf)].tolist()


def _tags(model: Model, out: Text) -> None:
    if (tags := model.tags) is None:
        out.add(0, note="do tags (0/1/2)")
        return
    releases, caught, names = tags.releases, tags.recaptures, [fleet.name for fleet in model.fleets]
    year, season, used = releases.integers("year"), releases.integers("season", 1), releases.flags("used", True)
    group, when, number = (
        caught.integers("release"),
        (caught.integers("year"), caught.integers("season", 1)),
        caught.numbers("number"),
    )
    period = np.minimum((when[0] - year[group - 1]) * len(model.seasons) + when[1] - season[group - 1], tags.periods)
    totals = np.bincount(group - 1, number * (period >= tags.mixing), len(year))
    out.add(1 if used.all() else 2, note="do tags (0/1/2)")
    counts = len(releases), len(caught), tags.mixing, tags.periods
    for count, name in zip(counts, ("N tag groups", "N recap events", "mixing latency", "max periods"), strict=True):
        out.add(count, note=name)
    if not used.all():
        out.add(int(totals[~used].max()) + 1, note="min recaps for a group to count")
    sex = releases.choices("sex", ("combined", "female", "male"), "combined")
    columns = 1 + np.arange(len(year)), releases.integers("area", 1), year, season, np.full(len(year), 999), sex
    out.rows(np.column_stack([*columns, releases.matrix(["age", "number"])]), "TG area year seas tfill sex age N")
    out.rows(np.column_stack([group, *when, 1 + caught.choices("fleet", names), number]), "TG year seas fleet N")


def data_start(model: Model, calendar: Structure, names: Sequence[str], weighting: Weighting) -> Text:
    """Up to the environmental data, which are known once the control file is."""
    for fleet in model.fleets:
        for data in tables_of(fleet):
            if data.kind not in _KINDS:
                cannot(f"the {type(data).__name__} of {fleet.name}")
    out = Text()
    out.add(model.first_year, note="StartYr")
    out.add(model.last_year, note="EndYr")
    out.add(len(model.seasons), note="Nseas")
    out.add(model.seasons, note="months/season")
    out.add(model.subseasons, note="Nsubseasons")
    out.add(file_month(model, model.spawn_month), note="spawn_month")
    out.add(2 if model.males else 1 if model.spawning_fraction == 1 else -1, note="Nsexes: 1, 2, -1")
    out.add(model.max_age, note="Nages=accumulator age")
    out.add(model.areas, note="Nareas")
    _fleets(model, names, out)
    _catches(model, out)
    for write in (_indices, _discards, _mean_sizes):
        write(model, out, weighting)
    compositions.write_lengths(model, out, weighting, _length_bins(model, np.array(calendar.length_bins), out))
    ages = Ages(model, calendar, weighting)
    ages.write_comps(out)
    ages.write_sizes(out)
    return out


def data_end(model: Model, weighting: Weighting) -> Text:
    """What follows the environmental data."""
    out = Text()
    compositions.write_size_comps(model, out, weighting)
    _tags(model, out)
    compositions.write_patterns(model, out, weighting)
    out.add(0, note="Do dataread for selectivity priors(0/1)")
    out.add(999)
    return out


def environment(series: Sequence[dict[int, float]]) -> Text:
    out = Text()
    out.add(len(series), note="N_environ_variables")
    if series:
        rows = ((year, i, value) for i, values in enumerate(series, 1) for year, value in values.items() if year > 0)
        out.listing(rows, 3, "year variable value")
    return out


def weights_at_age(model: Model, structure: Structure, final_year: int) -> Text:
    """A row for every year, season, morph and use. `structure` must have the model's own births."""
    assert model.empirical_weights is not None
    years, names, out = np.arange(model.first_year, final_year + 1), [fleet.name for fleet in model.fleets], Text()
    table = WeightTable(model.empirical_weights.table, True, names, structure, years)
    timings = list(dict.fromkeys((place.month, place.age) for place in model.recruitment.settlements))
    uses = [(-2, FECUNDITY), (-1, START), (0, START), *((i + 1, i) for i in range(len(names)))]
    rows: list[np.ndarray] = []
    for (fleet, use), (morph, (kind, birth)) in itertools.product(uses, enumerate(structure.morphs)):
        sex = 1 + kind // structure.patterns
        for season in range(structure.seasons) if use != FECUNDITY else [structure.spawning[0]] * (sex == 1):
            key = season + 1, sex, birth.pattern + 1, timings.index(birth[1:]) + 1, fleet
            rows += [
                np.r_[year, key, table.weights[row]]
                for year, row in zip(years, table.rows[use, :, season, morph], strict=True)
            ]
    out.add(model.max_age, note="maxage")
    out.add(note="fleet -2 is spawning output per fish, -1 the weight at mid-season, and 0 that at the season's start")
    out.listing(rows, 7 + model.max_age, "year seas sex bio_pattern birthseas fleet, and then each age")
    return out
