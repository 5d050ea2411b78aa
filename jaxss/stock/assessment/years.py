"""A model that ends earlier or later, with all that depends on its last year."""

import dataclasses
import warnings

import numpy as np

from jaxss.base.errors import InputError, ModelWarning
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.editing import named
from jaxss.estimation.parameters.layout import Layout, map_params
from jaxss.estimation.parameters.param import Param, Variation
from jaxss.estimation.parameters.variation import Blocks, Deviations
from jaxss.stock.assessment.model import Model
from jaxss.stock.assessment.random_effects import map_deviations
from jaxss.stock.assessment.state_space import ended
from jaxss.stock.biology.recruitment import BiasRamp, RecruitDeviations, Recruitment
from jaxss.stock.fleets.fleet import Fishery, Fleet
from jaxss.stock.fleets.modifiers import SemiParametric
from jaxss.stock.fleets.selectivity import Selectivity
from jaxss.stock.observation.at_age import AtAge
from jaxss.stock.observation.data import tables_of
from jaxss.stock.observation.likelihood import Likelihood
from jaxss.stock.observation.recaptures import ScannedTags
from jaxss.stock.observation.tags import Tags

_DEVIATION_BOUNDS = (-10.0, 10.0)


def moved_ends(model: Model, year: int, last: int) -> Model:
    """Without the blocks and deviations after `year`, and with the blocks that hold then lasting to `last`."""

    def effect(part: Variation) -> Variation | None:
        if isinstance(part, Deviations):
            count = year + 1 - part.first_year
            return with_fields(part, values=part.values.leading(count)) if count > 0 else None
        if not isinstance(part, Blocks):
            return part
        kept = [i for i, start in enumerate(part.starts) if start <= year]
        starts, values = (tuple(items[i] for i in kept) for items in (part.starts, part.values))
        ends = tuple(last if part.ends[i] >= year else part.ends[i] for i in kept) if part.ends else ()
        return with_fields(part, starts=starts, values=values, ends=ends) if kept else None

    def grid(part: Deviations | SemiParametric) -> Deviations | Selectivity:
        if not isinstance(part, SemiParametric):
            return part
        if (count := year + 1 - part.first_year) < 1:
            return part.curve
        informed = part.informed_years and max(part.informed_years - max(np.shape(part.values.start)[0] - count, 0), 1)
        return with_fields(part, values=part.values.leading(count), informed_years=informed)

    model = map_params(lambda _, p: with_fields(p, varies=tuple(filter(None, map(effect, p.varies)))), model)
    return map_deviations(grid, model)


def _peeled_recruitment(recruitment: Recruitment, year: int, peel: int) -> Recruitment:
    """The main deviations, the fall of the bias ramp and the late rule all end as much earlier as the data."""
    early, main, late = recruitment.early, recruitment.deviations, recruitment.late
    cut = peel if main is None else max(peel, main.years[-1] - year)  # they may have run on past the data
    if main is not None:
        if len(main.years) <= cut:
            raise InputError("the peel leaves no main recruitment deviations. Peel fewer years.")
        main = with_fields(main, values=main.values.leading(len(main.years) - cut))
    if early is not None:
        kept = year + 1 - early.first_year
        early = with_fields(early, values=early.values.leading(kept)) if kept > 0 else None
    if late is not None:
        first = late.first_year - cut * (main is not None)
        late = RecruitDeviations(first, late.values.leading(year + 1 - first)) if first <= year else None
    years, ramp, rule = recruitment.deviation_years(), recruitment.bias_ramp, recruitment.late_rule
    if len(years):
        fractions = recruitment.bias_fractions()
        later = np.interp(np.maximum(years + peel, years[fractions.argmax()]), ramp.years, ramp.fractions)
        ramp = BiasRamp(tuple(years), tuple(np.minimum(fractions, later)))
    if rule is not None:
        first = rule.first_year - cut
        rule = with_fields(
            rule, first_year=first, mean_years=rule.mean_years and tuple(min(y, first - 1) for y in rule.mean_years)
        )
    return with_fields(recruitment, early=early or None, deviations=main, late=late, bias_ramp=ramp, late_rule=rule)


def _peeled_fleet(fleet: Fleet, year: int, last: int, each: int) -> Fleet:
    """Each table of data at age also loses so many of its own last years."""
    data = []
    for part in tables_of(fleet):
        years, pool = part.table.integers("year"), part.table.integers("pool", 0)
        kept = (years <= last) & ~np.isin(pool, pool[(years > year) & (pool > 0)])
        if isinstance(part, AtAge) and (used := years[part.table.flags("used", True)]).size:
            kept &= years <= used.max() - each
        if isinstance(part, ScannedTags):
            kept &= part.recapture_years <= year
        data += [with_fields(part, table=part.table.keep(kept))] * bool(kept.any())
    fleet = with_fields(fleet, data=tuple(data))
    if not isinstance(fleet, Fishery) or fleet.catch is None:
        return fleet
    years, count = (
        fleet.catch.integers("year"),
        int(np.sum(fleet.rows_with_f() & (fleet.catch.integers("year") <= year))),
    )
    flags = {"solved": fleet.catch.flags("solved", False) | (years > year)}
    flags |= {"unknown": fleet.catch.flags("unknown", False) & (years <= year)} if "unknown" in fleet.catch else {}
    catch = fleet.catch.replace(flags).keep(years <= last)
    return with_fields(fleet, catch=catch, f=fleet.f.leading(count) if fleet.f and count else None)


def _peeled_tags(tags: Tags, year: int) -> Tags | None:
    kept = tags.releases.integers("year") <= year
    release = tags.recaptures.integers("release") - 1
    recaptures = tags.recaptures.replace({"release": np.cumsum(kept)[release]})
    fields = {
        name: tuple(value for value, keep in zip(values, kept, strict=True) if keep)
        for name in ("initial_loss", "chronic_loss", "overdispersion")
        if len(values := getattr(tags, name)) > 1
    }
    tables = tags.releases.keep(kept), recaptures.keep(kept[release] & (recaptures.integers("year") <= year))
    return with_fields(tags, releases=tables[0], recaptures=tables[1], **fields) if kept.any() else None


def last_year_with_data(model: Model) -> int:
    """Catches apart. It comes before the last year in a model that has been peeled already."""
    tables = [part.table for fleet in model.fleets for part in tables_of(fleet)]
    years = [table.integers("year")[table.flags("used", True)] for table in tables]
    years += [] if model.tags is None or any(map(len, years)) else [model.tags.recaptures.integers("year")]
    return min(max((int(x.max()) for x in years if len(x)), default=model.last_year), model.last_year)


def _peeled_likelihood(term: Likelihood, year: int) -> Likelihood | None:
    if type(term).until is Likelihood.until:
        warnings.warn(f"{type(term).__name__} has no method until, so a peel leaves it out.", ModelWarning, 2)
    return term.until(year)


def peeled(model: Model, year: int, ahead: int = 0) -> Model:
    """The model as it stood in `year`, with no advice. It runs `ahead` years on, with their catches and rows."""
    last, peel = year + ahead, max(last_year_with_data(model) - year, 0)
    # As in SAM, so that a catch that ends a year before the surveys does so in the peel too.
    each = max(peel - ahead, 0) * any(isinstance(fleet, Fishery) and bool(fleet.f_at_age) for fleet in model.fleets)
    model = ended(moved_ends(named(Layout(with_fields(model, advice=None))), year, last), year)
    return with_fields(
        model,
        last_year=last,
        recruitment=_peeled_recruitment(model.recruitment, year, peel),
        fleets=tuple(_peeled_fleet(fleet, year, last, each) for fleet in model.fleets),
        tags=model.tags and _peeled_tags(model.tags, year),
        likelihoods=tuple(filter(None, (_peeled_likelihood(term, year) for term in model.likelihoods))),
        ballpark=model.ballpark and with_fields(model.ballpark, year=min(model.ballpark.year, year)),
    )


def with_future_recruits(model: Model, final_year: int, bias: float | None) -> tuple[Model, np.ndarray]:
    """The model with an estimated deviation in every year after its last, and the years that were given one.

    Those years get this part of the `bias` correction, or else what the model's ramp gives them.
    """
    recruitment, future = model.recruitment, model.last_year + 1
    known, late = recruitment.deviation_years(), recruitment.late
    first = late.first_year if late else known[-1] + 1 if len(known) else future
    years = np.arange(first, final_year + 1)
    if not len(years) or (model.process_error and model.process_error.recruits):
        return model, years[:0]
    values = late.values if late else Param(np.zeros(1), _DEVIATION_BOUNDS, 0, name="future_recruitment")
    start, phase = (
        np.append(np.broadcast_to(x, np.size(values.start)), 0 * years)[: len(years)]
        for x in (values.start, values.phase)
    )
    new = (years >= future) & (phase <= 0)
    phase = np.where(new, max(int(Layout(model).phase.max(initial=1)), 1), phase)
    late = RecruitDeviations(first, dataclasses.replace(values, start=start, phase=tuple(phase)))
    changed = with_fields(recruitment, late=late)
    every = changed.deviation_years()
    fractions = changed.bias_fractions() * (np.isin(every, known) | (every >= future))
    fractions = fractions if bias is None else np.where(np.isin(every, years[new]), bias, fractions)
    return with_fields(
        model, recruitment=with_fields(changed, bias_ramp=BiasRamp(tuple(every), tuple(fractions)))
    ), years[new]
