"""A model that goes on for some years, with rows for the catches and the data that they will bring."""

import copy
from collections.abc import Sequence

import numpy as np

from jaxss.base.errors import InputError, suggestion
from jaxss.base.tables import Table
from jaxss.estimation.parameters.component import Component, with_fields
from jaxss.estimation.parameters.editing import named
from jaxss.estimation.parameters.layout import Layout, map_params
from jaxss.estimation.parameters.param import Param, Variation
from jaxss.estimation.parameters.values import Values
from jaxss.estimation.parameters.variation import Bounds, Trajectory, Trend
from jaxss.stock.advice.settings import Advice, ReferencePoints
from jaxss.stock.assessment.model import Model
from jaxss.stock.assessment.random_effects import Effect, map_deviations
from jaxss.stock.assessment.updating import longer
from jaxss.stock.assessment.years import moved_ends, with_future_recruits
from jaxss.stock.fleets.fleet import Fishery, Fleet
from jaxss.stock.observation.at_age import AtAge
from jaxss.stock.observation.data import Data, tables_of

_SOME_CATCH = 1e-3  # stands in a row until its year is fished


class Sampled(Component):
    """When one source of data is sampled in the future, and how well. Its rows are those of its last year.

    Args:
        kind: Such as "index", "length_comps" or "index_at_age". By default, all the fleet's.
        every: The years between samples, from `first_year` or else from the last sample. With 0 the sampling ends.
        years: The years themselves. With neither, the recent interval goes on.
        sd: Takes the place of the rows' `sd`. For data at age it multiplies the model's.
        samples: Takes the place of the rows' sample sizes.
    """

    fleet: str
    kind: str | None = None
    every: int | None = None
    first_year: int | None = None
    years: tuple[int, ...] = ()
    sd: float | None = None
    samples: float | None = None

    def check(self) -> None:
        self.require(not self.years or self.every is self.first_year is None, "give years, or every and first_year.")
        self.require((self.every or 0) >= 0, "every cannot be negative.")
        self.require([x is None or x > 0 for x in (self.sd, self.samples)], "sd and samples must be above zero.")

    def covers(self, fleet: Fleet, data: Data) -> bool:
        """Whether it is about this table."""
        return self.fleet == fleet.name and self.kind in (None, data.kind)

    def precision(self, data: Data) -> dict[str, float]:
        """The columns that it sets in this table."""
        spreads = [f"sd_{name}" for name in data.columns.values()] if isinstance(data, AtAge) else []
        columns = dict.fromkeys(spreads or ["sd"] * ("sd" in data.table), self.sd)
        columns |= {"samples": self.samples} if "samples" in data.table else {}
        return {name: value for name, value in columns.items() if value is not None}


def check_schedule(model: Model, schedule: Sequence[Sampled], last: int) -> None:
    """Refuse an entry that names no data of the model, or that would have no effect."""
    sources = [(fleet, data) for fleet in model.fleets for data in tables_of(fleet) if data.is_used]
    for entry in schedule:
        if not (covered := [data for fleet, data in sources if entry.covers(fleet, data)]):
            wanted, known = f"{entry.fleet} {entry.kind or 'data'}", [f"{x.name} {data.kind}" for x, data in sources]
            raise InputError(f"Sampled: the model has no {wanted}. {suggestion(wanted, known)}")
        columns = {name.partition("_")[0] for data in covered for name in entry.precision(data)}
        for name in ("sd", "samples"):
            entry.require(getattr(entry, name) is None or name in columns, f"{entry.fleet}'s rows have no {name}.")
        years = [*entry.years, *[entry.first_year] * (entry.first_year is not None)]
        entry.require(
            [model.last_year < (x or 0) <= last for x in years], f"use years {model.last_year + 1} to {last}."
        )
    for fleet, data in sources:
        if sum(entry.covers(fleet, data) for entry in schedule) > 1:
            raise InputError(f"Sampled: two entries are about the {data.kind} of {fleet.name}. Keep one.")


def _sampling_years(sampled: np.ndarray, entry: Sampled, year: int, last: int) -> np.ndarray:
    """A source that has missed two of its turns is taken to have ended."""
    if entry.years:
        return np.unique(entry.years)
    gap = int(np.median(np.diff(sampled[-6:]))) if len(sampled) > 1 else 0
    goes_on = entry.first_year is not None or year - sampled[-1] <= 2 * gap
    if not (every := gap * goes_on if entry.every is None else entry.every):
        return np.zeros(0, int)
    years = np.arange(entry.first_year or sampled[-1] + every, last + 1, every)
    return years[years > year]


def _repeated(table: Table, rows: np.ndarray, years: np.ndarray, **columns: object) -> Table:
    """With these rows again in each of the years."""
    added = table.keep(np.tile(rows, len(years))).replace({"year": np.repeat(years, len(rows))} | columns)
    return table.followed_by(added) if len(years) else table


def _continued_data(data: Data, entry: Sampled, year: int, last: int) -> Data:
    table = data.table
    years, usable = table.integers("year"), table.flags("used", True) & (table.integers("pool", 0) == 0)
    if not len(sampled := np.unique(years[usable])):
        return data
    rows, columns = np.flatnonzero(usable & (years == sampled[-1])), entry.precision(data)
    if isinstance(data, AtAge):  # an age that was missed in the last year alone is still sampled
        recent = table.keep(usable & np.isin(years, sampled[-3:]))
        columns |= {x: 1.0 for x in data.columns.values() if data.imputed or recent.numbers(x, 0.0).any()}
    future = _sampling_years(sampled, entry, year, last)
    if not len(future) and entry.precision(data) and entry.kind is not None:
        raise InputError(f"Sampled: the {data.kind} of {entry.fleet} has ended. Give every or years.")
    return with_fields(data, table=_repeated(table, rows, future, **columns))


def _continued_fleet(fleet: Fleet, schedule: Sequence[Sampled], year: int, last: int, seasons: int) -> Fleet:
    entries = (next((x for x in schedule if x.covers(fleet, data)), Sampled(fleet.name)) for data in tables_of(fleet))
    data = (_continued_data(*pair, year, last) for pair in zip(tables_of(fleet), entries, strict=True))
    fleet = with_fields(fleet, data=tuple(data))
    if not isinstance(fleet, Fishery) or fleet.catch is None:
        return fleet
    if fleet.bycatch or fleet.log_catchability is not None:
        raise InputError(f"a closed loop sets catches, and the F of {fleet.name} does not follow from one. Change it.")
    catch = fleet.catch
    sd = catch.numbers("sd", 0.01)
    catch = catch.replace({"season": catch.integers("season", 1), "solved": catch.flags("solved", False), "sd": sd})
    latest = np.argmax(catch.integers("year") * (catch.numbers("catch") > 0))
    columns = {
        "season": np.tile(np.arange(1, seasons + 1), last - year),
        "solved": True,
        "catch": _SOME_CATCH,
        "sd": sd[latest] or 0.01,
    } | ({"unknown": False} if "unknown" in catch else {})
    return with_fields(
        fleet, catch=_repeated(catch, np.full(seasons, latest), np.arange(year + 1, last + 1), **columns)
    )


class _Until(Variation):
    """A trend or trajectory that spans the years to `last_year`, however many the model has."""

    effect: Variation
    last_year: int

    def apply(self, places: np.ndarray, bounds: Bounds, values: Values) -> np.ndarray:
        shorter = copy.copy(values)  # the two share one list of numbers
        shorter.last_year = self.last_year
        return self.effect.apply(places, bounds, shorter)


def _with_later_variation(model: Model, year: int, last: int) -> Model:
    """Deviations that lasted to the last year go on, and trends stay where they ended."""

    def extended(part: Effect) -> Effect:
        lasts = part.first_year + np.shape(part.values.start)[0] - 1 == year
        return with_fields(part, values=longer(part.values, last - year)) if lasts else part

    def held(_: str, param: Param) -> Param:
        varies = (_Until(x, year) if isinstance(x, Trend | Trajectory) else x for x in param.varies)
        return with_fields(param, varies=tuple(varies))

    return map_params(held, map_deviations(extended, model))


def _pinned_advice(model: Model, last: int) -> Advice:
    """Reference points rest on the real years, but for F at age that walks, whose pattern is the latest."""
    advice, year = model.advice or Advice(), model.last_year
    points = advice.reference_points or ReferencePoints()
    spans = {name: span or (year, year) for name, span in vars(points).items() if name.endswith("_years")}
    if any(isinstance(x, Fishery) and x.f_at_age for x in model.fleets) and points.selectivity_years is None:
        spans["selectivity_years"] = last, last
    points = with_fields(points, **spans, relative_f_from_forecast=False)
    return with_fields(advice, reference_points=points, forecast=None)


def continued(model: Model, years: int, schedule: Sequence[Sampled] = ()) -> Model:
    """The model some years on, with reference points and no forecast.

    A source that the schedule leaves out goes on as in its last year, at its recent interval.
    """
    year, last = model.last_year, model.last_year + years
    model = moved_ends(named(Layout(with_fields(model, advice=_pinned_advice(model, last)))), year, last)
    model = with_future_recruits(_with_later_variation(model, year, last), last, None)[0]
    fleets = tuple(_continued_fleet(fleet, schedule, year, last, len(model.seasons)) for fleet in model.fleets)
    return named(Layout(with_fields(model, last_year=last, fleets=fleets)))
