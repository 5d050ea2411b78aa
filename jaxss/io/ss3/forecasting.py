"""From forecast.ss to a `Forecast`."""

from typing import Literal, TypedDict

import numpy as np

from jaxss.base.errors import note
from jaxss.base.tables import Table
from jaxss.io.ss3.advice_facts import AdviceFacts, fleet_names, in_order
from jaxss.io.ss3.data_file import DataFile
from jaxss.io.ss3.forecast_file import MORTALITY, MOVEMENT, RELATIVE_F, SELECTIVITY, SHARES, ForecastFile
from jaxss.io.ss3.mode import Mode
from jaxss.io.ss3.parameter_lines import located
from jaxss.io.ss3.tokens import depart
from jaxss.stock.advice import settings
from jaxss.stock.advice.settings import Bycatch, Forecast, Ramp

_ANCHORS: dict[float, settings.Anchor] = {1: "first_year_unfished", 3: "msy"}
CATCH_BASES: dict[int, settings.CatchBasis] = {
    2: "dead_weight", 3: "retained_weight", 5: "dead_numbers", 6: "retained_numbers",
}  # fmt: skip


class _Tables(TypedDict, total=False):
    """The tables of a `Forecast`."""

    catches: Table
    relative_f: Table
    caps: Table
    allocations: Table


class _Rule(TypedDict, total=False):
    """The control rule and buffer of a `Forecast`."""

    rule: Ramp | None
    anchor: settings.Anchor
    buffer: tuple[float, ...]
    buffer_on: Literal["f", "catch"]


class _Faults(TypedDict):
    """The fields of a `Forecast` that repeat faults of SS3's."""

    last_cohort_as_final: bool
    stale_movement: bool
    spawners_by_reported_z: bool
    stale_recruits_spawn: bool


def _tables(file: ForecastFile, data: DataFile) -> _Tables:
    tables, (year, _, fleet, amount) = _Tables(), file.catches.rows.T[:4]
    catches = file.catches.keep(
        (year > data.last_year)
        & (year <= file.final_year)
        & (amount >= 0)
        & np.isin(fleet, [f.number for f in data.fisheries])
    )
    if len(catches.rows):
        basis = catches.rows[:, 4] if file.input_basis == -1 else np.full(len(catches.rows), file.input_basis)
        columns = {
            "year": catches.rows[:, 0],
            "season": catches.rows[:, 1],
            "fleet": fleet_names(catches, 2, data),
            "catch": catches.rows[:, 3],
        }
        for row in np.flatnonzero(basis < 2)[:1]:
            note("a basis below 2 is taken as dead catch. SS3 cannot meet such a catch.", catches.where(row))
        tables["catches"] = catches.table(
            columns | {"basis": np.select([basis < 3, basis == 3], ["dead", "retained"], "f")}
        )
    if (listing := file.relative_f) is not None:
        tables["relative_f"] = listing.table(
            {"season": listing.rows[:, 0], "fleet": fleet_names(listing, 1, data), "f": listing.rows[:, 2]}
        )
    by_fleet, by_area = (caps.keep(caps.rows[:, 1] > 0) for caps in (file.fleet_caps, file.area_caps))
    if len(by_fleet.rows) or len(by_area.rows):
        columns = {
            "fleet": np.append(fleet_names(by_fleet, 0, data), [""] * len(by_area.rows)),
            "area": np.append(0 * by_fleet.rows[:, 0], by_area.rows[:, 0]),
        }
        lines = np.append(by_fleet.lines, by_area.lines).tolist()
        tables["caps"] = Table(
            columns | {"cap": np.append(by_fleet.rows[:, 1], by_area.rows[:, 1])}, by_fleet.source, lines
        )
    if (shares := file.allocations) is not None:
        groups = file.groups.keep(file.groups.rows[:, 1] > 0)
        row, member = (index.ravel() for index in np.indices((len(shares.rows), len(groups.rows))))
        group = groups.rows[member, 1].astype(int)
        columns = {
            "year": shares.rows[row, 0],
            "fleet": fleet_names(groups, 0, data)[member],
            "group": group,
            "share": shares.rows[row, group],
        }
        tables["allocations"] = shares.keep(row).table(columns)
    return tables


def _rule(file: ForecastFile, data: DataFile) -> _Rule:
    cutoff = file.rule_cutoff if file.rule_cutoff and file.rule_cutoff > 0 else None
    if not file.rule and cutoff is None:
        return {}
    buffer = np.full(file.years, max(file.buffer, 0.0) if file.rule else 1.0)
    for year, value in file.buffers.rows if file.rule and file.buffers else ():
        buffer[min(max(int(year) - data.last_year - 1, 0), file.years - 1) :] = value
    anchor: settings.Anchor = "msy" if file.rule_top < 0 else _ANCHORS.get(file.anchor, "unfished")
    top, bottom = 1.0 if file.rule_top < 0 else file.rule_top, abs(file.rule_bottom)
    rule = Ramp(top, bottom, "catch" if file.rule % 2 else "f", cutoff) if top and 1 <= file.rule <= 4 else None
    if rule is None and cutoff is not None:  # which acts even without a ramp
        rule = Ramp(1e-6, 0.0, "f", cutoff)
    buffer = buffer[: np.flatnonzero(np.diff(buffer)).max(initial=-1) + 2]
    return {"rule": rule, "anchor": anchor, "buffer": tuple(buffer), "buffer_on": "catch" if file.rule > 2 else "f"}


def _given_level(file: ForecastFile, bycatch: tuple[Bycatch, ...], data: DataFile) -> float:
    """SS3 shares the multiplier among all the fleets with a relative F, those that then keep their own F too."""
    if file.relative_f is None or not (relative := file.relative_f.rows[:, 2]).any():
        return file.f_level
    steady = [entry.fleet for entry in bycatch if entry.f is not None or entry.years]
    return file.f_level * relative[~np.isin(fleet_names(file.relative_f, 1, data), steady)].sum() / relative.sum()


def _forecast_faults(file: ForecastFile, facts: AdviceFacts, mode: Mode) -> _Faults:
    """Those of SS3's that this forecast meets, and that are to be repeated."""

    def repeated(met: bool, here: str, there: str) -> bool:
        return met and mode.follows_ss3(here, there, file.method_where)

    return _Faults(
        last_cohort_as_final=repeated(
            facts.growth_varies and file.loops > 1,
            "the last year's cohort keeps its own growth in the forecast",
            "gives it that of the final year's cohort",
        ),
        stale_movement=repeated(
            facts.movement_varies,
            "each forecast year has its own movement",
            "takes that of the benchmark years, or of the year before",
        ),
        spawners_by_reported_z=repeated(
            facts.by_pope and facts.spawns_late,
            "in the forecast, fish die before spawning as they do in the past",
            "spares the plus group, and can mistake the ages, under F method 1",
        ),
        # Only the run shows whether it matters, so the verdict tells of it.
        stale_recruits_spawn=mode.as_ss3 and facts.recruits_may_spawn,
    )


def read_forecast(
    file: ForecastFile, data: DataFile, facts: AdviceFacts, bycatch: tuple[Bycatch, ...], mode: Mode
) -> Forecast | None:
    """The forecast that the file asks for, if any."""
    if file.method < 0:
        return None
    faults = _forecast_faults(file, facts, mode)
    if file.method == 0:
        return Forecast(1, "recent", own_selectivity=True, **faults)
    if file.loops == 1 and facts.predators_on_sized_mortality:
        depart("the forecast's mortality follows its lengths", "has no lengths in a single loop", file.loops_where)
    if faults.get("stale_movement") and facts.curve_varies_ahead:
        here = "the forecast's movement is stale even in the years that renew the spawner-recruit curve"
        depart(here, "then takes that year's own", file.method_where)
    if file.rebuilder:
        note("the files for the rebuilding program are not written.", file.rebuilder_where)
    spans, first, error = file.averages, file.first_loop_with_deviations, facts.implementation_error
    if facts.spawns_late and first > min(file.loops, 2):
        here, there = "catches are set without the forecast's deviations", "applies them if spawning is within a season"
        first = 1 if mode.follows_ss3(here, there, file.loops_where) else first
    levels: dict[int, settings.FLevel] = {
        1: "spr",
        2: "msy",
        3: "biomass",
        4: "recent",
        5: _given_level(file, bycatch, data),
    }
    with located(file.rebuilder_where):
        return Forecast(
            file.years,
            levels.get(file.method, 0.0),
            in_order(spans[RELATIVE_F], file.method_where),
            selectivity_years=spans.get(SELECTIVITY),
            own_selectivity=SELECTIVITY not in spans,
            mortality_years=spans.get(MORTALITY),
            share_years=spans.get(SHARES),
            movement_years=spans.get(MOVEMENT),
            basis=CATCH_BASES[file.catch_basis],
            first_limited_year=file.first_capped_year,
            plan_with_deviations=first <= min(file.loops, 2),
            use_deviations=first <= file.loops,
            limit_only=file.loops == 1,
            implementation_error=error,
            implementation_sd=file.implementation_sd if error else 0.1,
            retaken=file.loops == 3,
            **faults,
            **_rule(file, data),
            **_tables(file, data),
        )
