"""`add_years`: last year's model, with new data and with all that counts from its last year moved on."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxss.base.errors import InputError, note, suggestion
from jaxss.base.tables import Table
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.editing import named
from jaxss.estimation.parameters.layout import Layout, map_params
from jaxss.estimation.parameters.param import Param, Variation
from jaxss.estimation.parameters.variation import Blocks, Deviations, Environment, Trajectory, Trend
from jaxss.stock.assessment.model import Model
from jaxss.stock.assessment.new_rows import joined, with_catches, with_data
from jaxss.stock.assessment.random_effects import map_deviations
from jaxss.stock.assessment.relative_years import is_relative, spans_of
from jaxss.stock.biology.recruitment import BiasRamp, RecruitDeviations, Recruitment
from jaxss.stock.biology.yearly import YearlyMaturity, YearlyMortality
from jaxss.stock.fleets.fleet import Fishery
from jaxss.stock.fleets.modifiers import SemiParametric
from jaxss.stock.observation.data import tables_of

_OF_THE_STOCK = ("weights", "environment")
_INFORMING = ("index", "length_comps", "age_comps", "size_comps")  # the data that make a year of 2D deviations count


def longer(values: Param, count: int) -> Param:
    """With rows of zeros at its end, which have the phases of its last."""
    start = np.concatenate([values.start, np.zeros((count, *np.shape(values.start)[1:]))])
    width, phase = start[0].size, values.phase
    return with_fields(values, start=start, phase=phase + phase[-width:] * count if isinstance(phase, tuple) else phase)


def _with_part(node: Any, path: list[str], value: object) -> Any:
    return with_fields(node, **{path[0]: _with_part(getattr(node, path[0]), path[1:], value)}) if path else value


class _Update:
    """The steps of `add_years`. Each says in `notes` what it does."""

    def __init__(self, model: Model, tables: dict[str, Table], last_year: int) -> None:
        self.old, self.last, self.count, self.tables = model.last_year, last_year, last_year - model.last_year, tables
        self.notes: list[str] = []

    def _moved(self, year: int, ends: bool = True) -> int:
        """A period that lasted to the last year still does, and one that began after it still begins so."""
        return year + self.count * (year >= self.old + (not ends))

    def fleets(self, model: Model) -> Model:
        fleets, names = list(model.fleets), [fleet.name for fleet in model.fleets]
        for kind, table in self.tables.items():
            owner = table.choices("fleet", names) if kind not in _OF_THE_STOCK else np.zeros(0, int)
            for i in np.unique(owner):
                fleet, rows = fleets[i], table.keep(owner == i).without("fleet")
                if kind != "catch":
                    fleets[i] = with_data(fleet, kind, rows, self.notes)
                elif isinstance(fleet, Fishery):
                    fleets[i] = with_catches(fleet, rows, len(model.seasons), self.notes)
                else:
                    raise InputError(f"{fleet.name} is not a fishery, and takes no catch.", rows.where(0))
        for fleet in fleets:
            if isinstance(fleet, Fishery) and fleet.catch is not None:
                years = fleet.catch.integers("year")
                missing = np.setdiff1d(np.arange(self.old + 1, self.last + 1), years)
                if len(missing) and fleet.catch.numbers("catch")[years == self.old].any():
                    remedy = "Add it to the table catch, as 0 if there was none."
                    raise InputError(f"{fleet.name} fished in {self.old}, and has no catch for {missing[0]}. {remedy}")
            for data in tables_of(fleet):
                years = data.table.integers("year")
                if waiting := np.sum((years > self.old) & (years <= self.last) & ~data.table.flags("used", True)):
                    self.notes.append(f"In the new years, {waiting} rows of {data.kind} of {fleet.name} are not used.")
        return with_fields(model, fleets=tuple(fleets))

    def _ramp(self, ramp: BiasRamp) -> BiasRamp:
        fractions, top = np.array(ramp.fractions), max(ramp.fractions)
        if np.ptp(fractions) == 0:
            return ramp
        fall = int(np.flatnonzero(fractions >= top - 1e-9)[-1])
        self.notes.append(f"The bias ramp falls after {ramp.years[fall] + self.count:g}, and not {ramp.years[fall]:g}.")
        alone = fall == 0 or fractions[fall - 1] < top - 1e-9  # a peak becomes a plateau
        years = (*ramp.years[: fall + alone], *(year + self.count for year in ramp.years[fall:]))
        return BiasRamp(years, (*ramp.fractions[: fall + alone], *ramp.fractions[fall:]))

    def recruitment(self, old: Recruitment) -> Recruitment:
        main, late, rule, count = old.deviations, old.late, old.late_rule, self.count
        if main is not None:
            values, later = longer(main.values, count), np.append(late.values.start if late else [], np.zeros(count))
            start = np.append(main.values.start, later[:count])
            main = RecruitDeviations(main.first_year, with_fields(values, start=start))
            late = late and RecruitDeviations(late.first_year + count, with_fields(late.values, start=later[count:]))
            self.notes.append(
                f"The main recruitment deviations end in {main.years[-1]}, and not {main.years[-1] - count}."
            )
        elif late is not None:
            late = with_fields(late, values=longer(late.values, count))
        rule = rule and with_fields(rule, first_year=rule.first_year + count)
        return with_fields(old, deviations=main, late=late, late_rule=rule, bias_ramp=self._ramp(old.bias_ramp))

    def _series(self, model: Model) -> dict[tuple[int, tuple[float, ...]], dict[int, float]]:
        """The new values of each environmental series. A row names any one parameter that it drives."""
        driven = {
            name: (effect.first_year, effect.series)
            for name, param in Layout(model).params.items()
            for effect in param.varies
            if isinstance(effect, Environment)
        }
        found: dict[tuple[int, tuple[float, ...]], dict[int, float]] = {}
        if (table := self.tables.get("environment")) is not None:
            table.allow_only(["parameter", "year", "value"])
            rows = table.choices("parameter", list(driven)), table.integers("year"), table.numbers("value")
            for which, year, value in zip(*rows, strict=True):
                found.setdefault(list(driven.values())[which], {})[year] = value
        return found

    def _effect(self, name: str, effect: Variation, given: Mapping[object, dict[int, float]]) -> Variation:
        if isinstance(effect, Blocks):
            starts, ends = tuple(self._moved(x, False) for x in effect.starts), tuple(map(self._moved, effect.ends))
            if (starts, ends) != (effect.starts, effect.ends) or not ends:
                self.notes.append(f"The open block of {name} takes in the new years.")
            return with_fields(effect, starts=starts, ends=ends)
        if isinstance(effect, Environment):
            values = dict(enumerate(effect.series, effect.first_year))
            values |= given.get((effect.first_year, effect.series), {})
            if self.old in values and self.last not in values:
                self.notes.append(f"The series that drives {name} is 0 after {max(values)}. Give a table environment.")
            series = tuple(values.get(year, 0.0) for year in range(min(values), max(values) + 1))
            return with_fields(effect, first_year=min(values), series=series)
        if isinstance(effect, Trend | Trajectory):
            self.notes.append(f"The {type(effect).__name__.lower()} of {name} is stretched to {self.last}.")
        return effect

    def variation(self, model: Model) -> Model:
        informed = {
            year
            for kind, table in self.tables.items()
            for year in table.integers("year").tolist()
            if kind in _INFORMING and year > self.old
        }

        def extended(part: Deviations | SemiParametric) -> Deviations | SemiParametric:
            if (end := part.first_year + np.shape(part.values.start)[0] - 1) < self.old:
                return part
            self.notes.append(f"The deviations {part.values.name} end in {end + self.count}, and not {end}.")
            part = with_fields(part, values=longer(part.values, self.count))
            if isinstance(part, SemiParametric) and part.informed_years is not None:
                return with_fields(part, informed_years=part.informed_years + len(informed))
            return part

        def moved(name: str, param: Param) -> Param:
            return with_fields(param, varies=tuple(self._effect(name, effect, given) for effect in param.varies))

        given: Any = self._series(model)
        return map_deviations(extended, map_params(moved, model))

    def weights(self, model: Model) -> Model:
        for part in (x for kind in (*model.females, *model.males) for x in (kind.mortality, kind.maturity)):
            if isinstance(part, YearlyMortality | YearlyMaturity) and part.table.integers("year").max() < self.last:
                self.notes.append(f"The last row of {type(part).__name__} holds in the new years.")
        if (weights := model.empirical_weights) is None:
            return model
        table, new = weights.table, self.tables.get("weights")
        if (years := table.integers("year")).max() > self.old:
            table = table.replace({"year": [self._moved(year, False) for year in years]})
            self.notes.append(f"The forecast's weights move on {self.count} years.")
        if new is not None:
            new.matrix(table.numbered_columns().values())
            table = joined(
                table, new, ("year", "use", "season", "sex", "pattern", "settlement"), "weights", self.notes
            )[0]
        given = set() if new is None else set(new.words("use"))
        if held := [use for use in dict.fromkeys(table.words("use")) if use not in given]:
            self.notes.append(f"The weights of {self.old} hold in the new years for {', '.join(held)}.")
        return with_fields(model, empirical_weights=with_fields(weights, table=table))

    def advice(self, model: Model, before: Model) -> Model:
        said: dict[str, list[str]] = {}
        for path, span in spans_of(before):
            moves = is_relative(before, path, span)
            new = tuple(year + self.count * relative for year, relative in zip(span, moves, strict=True))
            model, (*_, part, name) = _with_part(model, path.split("."), new), path.split(".")
            if any(moves):
                said.setdefault(f"In {part}, these go from {list(span)} to {list(new)}", []).append(name)
            elif span[1] == self.old:
                said.setdefault(f"In {part}, these were given as calendar years and stay {list(span)}", []).append(name)
        self.notes += [f"{words}: {', '.join(names)}." for words, names in said.items()]
        if not (forecast := model.advice and model.advice.forecast):
            return model
        if forecast.catches is not None and (past := forecast.catches.integers("year") <= self.last).any():
            self.notes.append(f"The forecast's fixed catches up to {self.last} are dropped.")
            catches = None if past.all() else forecast.catches.keep(~past)
            model = _with_part(model, ["advice", "forecast", "catches"], catches)
        if len(forecast.buffer) > 1:
            self.notes.append(f"The forecast's buffers now count from {self.last + 1}.")
        return model


def _tables(model: Model, data: Mapping[str, object]) -> dict[str, Table]:
    if not isinstance(data, Mapping):
        raise InputError("give the new data as a dict of tables by kind, such as {'catch': ..., 'index': ...}.")
    known = ["catch", *dict.fromkeys(part.kind for fleet in model.fleets for part in tables_of(fleet))]
    known += ["weights"] * (model.empirical_weights is not None) + ["environment"]
    tables = {}
    for kind, given in data.items():
        if kind not in known:
            raise InputError(
                f"the model has no {kind!r} to add to. {suggestion(kind, known)}", getattr(given, "source", "")
            )
        table = given if isinstance(given, Table) else Table(given, f"the new {kind}")
        tables[kind] = table.without(*(name for name in table.columns if name not in table.without_remarks()))
    return tables


def add_years(source: Model | Fit, data: Mapping[str, object], *, last_year: int | None = None) -> Model:
    """Last year's model with new data, ready to fit. A `ModelWarning` lists all that was moved or assumed.

    The recruitment deviations, the fall of the bias ramp, the blocks and deviations that lasted to the last year,
    and the advice's relative years all move on. The forecast's fixed catches that are now past are dropped.

    Args:
        source: A fit, whose estimates are then the starting values, or a model.
        data: Tables by kind: "catch", "index", "length_comps", "age_comps" and so on. Each has a column `fleet`, and
            then the columns of that kind of data. A row replaces an old one of the same time, sex and part. Months,
            sexes, parts, ageing methods and the sd of catches may be left out, if the latest old rows agree on them.
            "weights" are rows of `EmpiricalWeights`, and "environment" has `parameter`, `year` and `value`.
        last_year: By default, the last that has a catch or other data.
    """
    model = source.model if isinstance(source, Fit) else source
    if not isinstance(model, Model):
        raise InputError("years can be added to a stock model, or to its fit.")
    model = before = named(Layout(model))
    tables = _tables(model, data)
    observed = [table for kind, table in tables.items() if kind not in _OF_THE_STOCK and len(table)]
    if last_year is None:
        last_year = max([model.last_year, *(int(table.integers("year").max()) for table in observed)])
    if last_year < model.last_year:
        raise InputError(f"last_year comes before the model's, {model.last_year}. For fewer years, use retrospective.")
    for table in observed:
        years = table.integers("year")
        table.require(
            (years >= model.first_year) & (years <= last_year),
            f"the year must be from {model.first_year} to {last_year}.",
        )
    update = _Update(model, tables, last_year)
    model = update.fleets(model)
    if update.count:
        model = update.advice(with_fields(model, recruitment=update.recruitment(model.recruitment)), before)
    if update.count or set(tables) & set(_OF_THE_STOCK):
        model = update.weights(update.variation(model))
    if update.count and model.tags:
        update.notes.append("The tags have no recaptures in the new years, until you add them with change.")
    model = dataclasses.replace(model, last_year=last_year)
    model._problem(None)  # which finds any fault in the new rows
    note("\n  ".join([f"the model ends in {last_year}.", *dict.fromkeys(update.notes)]), "add_years")
    return model
