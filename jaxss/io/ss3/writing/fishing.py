"""The sections of a control file for fishing mortality, tags and weights."""

import numpy as np

from jaxss.estimation.parameters.param import Param
from jaxss.io.ss3 import weighting as kinds
from jaxss.io.ss3.fishing import HYBRID, KEEP, MIXED, NEVER, POPE
from jaxss.io.ss3.tags import AS_BEFORE
from jaxss.io.ss3.writing.lines import Lines, is_number, number
from jaxss.io.ss3.writing.text import cannot, require_defaults, same
from jaxss.stock.assessment.model import Model
from jaxss.stock.fleets.fishing import CatchEquation, Pope
from jaxss.stock.fleets.fleet import Fishery

Lambda = tuple[int, int, int, tuple[float, ...]]  # SS3's kind, the fleet or group, the method, and the weight by phase


def fisheries(model: Model) -> dict[int, Fishery]:
    """By their numbers in SS3."""
    return {i: fleet for i, fleet in enumerate(model.fleets, 1) if isinstance(fleet, Fishery)}


def initial_catches(fleet: Fishery) -> np.ndarray:
    """By season. SS3 has an initial F only where there is a catch, so one that has none gets 1, with no weight."""
    if any(fleet.initial_catch):
        return np.array(fleet.initial_catch)
    return np.array([not is_number(f) or number(f, "") > 0 for f in fleet.initial_f], float)


def _f_settings(at: int, fleet: Fishery, out: Lines, greatest: float) -> tuple[list[float], list[list[float]]]:
    """A fleet's start and phase, and the rows for the years that have another phase."""
    if fleet.catch is None or not (caught := fleet.catch.numbers("catch") > 0).any():
        return [at, 0.05, NEVER], []
    years, seasons = fleet.catch.integers("year")[caught], fleet.catch.integers("season", 1)[caught]
    order = np.lexsort((seasons, years))
    years, has_f = years[order], fleet.rows_with_f()[caught][order] & (fleet.f is not None)
    starts, phases, values = np.full(len(years), 0.05), np.full(len(years), NEVER), out.vectors.setdefault("F_rate", [])
    if fleet.f is not None:
        starts[has_f] = out.vector("F_rate", fleet.f, (0.0, greatest))
        phases[has_f] = np.where(np.asarray(fleet.f.phase) > 0, fleet.f.phase, -1)
        del values[len(values) - has_f.sum() :]
    starts[~has_f] = starts[np.argmax(has_f)]
    values += starts.tolist()
    usual = 1 if fleet.bycatch else max(set(phases), key=list(phases).count)
    details = [[at, year, 1, starts[0], KEEP, phase] for year, phase in dict(zip(years, phases, strict=True)).items()]
    if len({*zip(years, phases, strict=True)}) > len(details):
        cannot(f"phases of F that differ between the seasons of a year, in {fleet.name}")
    return [at, starts[0], usual], [row for row in details if row[-1] != usual]


def write_fishing(model: Model, out: Lines) -> None:
    fleets, fishing = fisheries(model), model.fishing
    for fleet in fleets.values():
        require_defaults(fleet, f"fleets.{fleet.name}", "log_catchability", "catch_distribution", "f_at_age")
        if fleet.catch is not None and fleet.catch.flags("unknown", False).any():
            cannot(f"the unknown catches of {fleet.name}")
    out.add((model.ballpark.f, model.ballpark.year) if model.ballpark else (0.2, min(-1, model.first_year - 1)))
    if isinstance(fishing, Pope):
        out.add(POPE, fishing.max_rate)
    elif not isinstance(fishing, CatchEquation):
        cannot(f"fishing by {type(fishing).__name__}")
    elif all(fleet.f is None and not fleet.bycatch for fleet in fleets.values()):
        out.add(HYBRID, fishing.max_f, fishing.iterations)
    else:
        rows, details = zip(*(_f_settings(*item, out, fishing.max_f) for item in fleets.items()), strict=True)
        out.add(MIXED, fishing.max_f)
        out.listing(rows, 3, end=-9998 if any(details) else -9999)
        out.add(fishing.iterations)
        if any(details):
            out.listing((row for own in details for row in own), 6)
    for season in range(len(model.seasons)):
        for fleet in fleets.values():
            if fleet.initial_f and initial_catches(fleet)[season]:
                out.short(f"fleets.{fleet.name}.initial_f", fleet.initial_f[season])


def write_tags(model: Model, out: Lines, as_ss3: bool) -> None:
    out.add(model.tags is not None)
    if (tags := model.tags) is None:
        return
    numbers, written = list(fisheries(model)), list[object]()
    for kind, name in enumerate(("initial_loss", "chronic_loss", "overdispersion", "reporting", "reporting_decay")):
        values = getattr(tags, name)
        values *= (len(tags.releases) if kind < 3 else len(numbers)) // len(values)
        if kind >= 3 and as_ss3:  # SS3 takes a fishery's from the line that has its number among all the fleets
            by_number = dict(zip(numbers, values, strict=True))
            values = tuple(by_number.get(line, 0.0) for line in range(1, len(numbers) + 1))
        first = len(written) * (kind < 3)  # the line from which a phase below -1000 counts
        for value in values:
            earlier = [i for i, other in enumerate(written[first:], 1) if same(value, other)]
            if isinstance(value, Param) and not is_number(value) and earlier:
                out.long(f"tags.{name}", value.start, phase=AS_BEFORE - earlier[0])
            else:
                out.long(f"tags.{name}", value)
            written.append(value)


def _lambdas(model: Model) -> list[Lambda]:
    weights = model.weights
    found = [
        (kinds.RECRUITMENT, 1, 1, weights.recruitment),
        (kinds.PRIORS, 1, 1, weights.priors),
        (kinds.DEVIATIONS, 1, 1, weights.deviations),
        (kinds.CRASH, 1, 1, weights.crash),
        (kinds.BALLPARK, 1, 1, weights.ballpark),
        (kinds.REGIME, 1, 1, weights.initial_regime),
    ]
    for at, fleet in fisheries(model).items():
        stands_in = initial_catches(fleet).any() and not any(fleet.initial_catch)
        found.append((kinds.CATCH, at, 1, fleet.catch_weight))
        found.append((kinds.INITIAL_CATCH, at, 1, (0.0,) if stands_in else fleet.initial_catch_weight))
    if model.tags:
        for kind, name in ((kinds.TAG_FLEETS, "fleet_weight"), (kinds.TAG_TOTALS, "total_weight")):
            found += [(kind, i, 1, (weight,)) for i, weight in enumerate(model.tags.releases.numbers(name, 1.0), 1)]
    return found


def write_weights(model: Model, out: Lines, adjustments: dict[tuple[int, int], float], lambdas: list[Lambda]) -> None:
    """`adjustments` are by kind of data and fleet."""
    rows = [(kinds.ADJUSTMENT_CODES[kind], at, value) for (kind, at), value in adjustments.items()]
    out.listing(sorted(row for row in rows if row[2] != (row[0] > 3)), 3)
    lambdas = [(*key, weight if out.last_phase else weight[-1:]) for *key, weight in (*lambdas, *_lambdas(model))]  # type: ignore[misc]
    out.add(max(len(weight) for *_, weight in lambdas), model.count_log_sd)
    changes = (
        (kind, at, phase + 1, weight[phase], method)
        for kind, at, method, weight in lambdas
        for phase in np.flatnonzero(np.diff(weight, prepend=1.0)).tolist()
    )
    out.listing(dict.fromkeys(changes), 5)
    out.add(0)
    out.add(999)
