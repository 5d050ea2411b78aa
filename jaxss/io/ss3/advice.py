"""From starter.ss and forecast.ss to `Advice`."""

from typing import Any

import numpy as np

from jaxss.advice.settings import Advice, Bycatch, Forecast, Ramp, ReferencePoints, Status
from jaxss.io.ss3.book import located
from jaxss.io.ss3.data_file import DataFile
from jaxss.io.ss3.forecast_file import MORTALITY, MOVEMENT, RELATIVE_F, SELECTIVITY, SHARES, ForecastFile
from jaxss.io.ss3.starter import Starter
from jaxss.io.ss3.tokens import Listing, note, refuse
from jaxss.parameters.param import Param
from jaxss.tables import Table

_F_UNITS: Any = ("exploitation", "exploitation", "exploitation_numbers", "apical", "pooled_ages", "mean_ages")
_SPR_FORMS: Any = ("spr", "over_spr", "over_msy", "over_biomass", "complement", "spr")
_BIOMASS_BASES: Any = (
    "first_year_unfished",
    "first_year_unfished",
    "msy",
    "first_year",
    "last_year",
    "dynamic",
    "unfished",
)
_CATCH_BASES: Any = {2: "dead_weight", 3: "retained_weight", 5: "dead_numbers", 6: "retained_numbers"}


def decoded(code: float) -> tuple[int, bool, int]:
    """A basis, whether its fraction asks for logs, and the years that its tens ask to average."""
    window, basis = divmod(int(code), 10) if code > 10 else (1, int(code))
    return basis, code > int(code), window


def _status(starter: Starter, ages: tuple[int, int], has_points: bool) -> Status:
    (f_basis, *f_form), (basis, *biomass_form) = decoded(starter.f_basis), decoded(starter.depletion_basis)
    if not 0 <= f_basis <= 3 or not 0 <= basis <= 6:
        refuse(f"F basis {f_basis} with depletion basis {basis}", "Use 0 to 3, and 0 to 6.", starter.f_basis_where)
    spr = starter.spr_basis
    if not has_points:
        f_basis, spr, basis = 0, 5 if spr <= 3 else spr, 1 if basis in (2, 6) else basis
    f_point: Any = ("none", "spr", "msy", "biomass")[f_basis]
    with located(starter.depletion_where):
        return Status(  # type: ignore[call-arg, misc]
            _F_UNITS[starter.f_units],
            ages,
            f_point,
            *f_form,  # type: ignore[arg-type]
            _SPR_FORMS[spr],
            _BIOMASS_BASES[basis],
            starter.depletion_level if basis else 1.0,
            *biomass_form,
            lagged_f=True,
        )


def _reference_points(file: ForecastFile, starter: Starter) -> ReferencePoints | None:
    if not file.benchmarks and file.method not in (1, 2, 3):
        return None
    msy: Any = ("spr", "spr", "yield", "biomass", "unit", None)[file.msy]
    if file.economics is not None:
        if file.msy_units not in (2, 3) or not file.economics.rows[:, 3].all():
            refuse(
                "Maximum economic yield, which SS3 marks as a research feature,", "Use MSY option 2.", file.msy_where
            )
        msy = "yield" if file.msy_units == 2 else "retained"
    if file.biomass_limit is not None:
        note("the biomass limit reference point is not reported.", file.msy_where)
    with located(file.msy_where):
        return ReferencePoints(  # type: ignore[call-arg]
            file.spr_target, "f01" if file.benchmarks == 2 else file.biomass_target, msy, *file.benchmark_years[:4],  # type: ignore[arg-type]
            file.benchmark_f_as_forecast and file.method >= 0, starter.benchmarks_keep_curve,
            starter.benchmarks_keep_curve and decoded(starter.depletion_basis)[0] == 1,
        )  # fmt: skip


def _fleet_names(listing: Listing, column: int, data: DataFile) -> np.ndarray:
    return np.array([fleet.name for fleet in data.fleets])[listing.whole(column, "the fleet", 1, len(data.fleets)) - 1]


def _tables(file: ForecastFile, data: DataFile) -> dict[str, Any]:
    tables, (year, _, fleet, amount) = {}, file.catches.rows.T[:4]
    catches = file.catches.keep(
        (year > data.last_year)
        & (year <= file.final_year)
        & (amount > -1)
        & np.isin(fleet, [f.number for f in data.fisheries])
    )
    if len(catches.rows):
        basis = catches.rows[:, 4] if file.input_basis == -1 else np.full(len(catches.rows), file.input_basis)
        columns = {
            "year": catches.rows[:, 0],
            "season": catches.rows[:, 1],
            "fleet": _fleet_names(catches, 2, data),
            "catch": catches.rows[:, 3],
        }
        catches.require(basis >= 2, "the basis of a forecast catch must be 2, 3 or 99. Correct it.")
        tables["catches"] = catches.table(
            columns | {"basis": np.select([basis == 2, basis == 3], ["dead", "retained"], "f")}
        )
    if (listing := file.relative_f) is not None:
        tables["relative_f"] = listing.table(
            {"season": listing.rows[:, 0], "fleet": _fleet_names(listing, 1, data), "f": listing.rows[:, 2]}
        )
    by_fleet, by_area = (caps.keep(caps.rows[:, 1] > 0) for caps in (file.fleet_caps, file.area_caps))
    if len(by_fleet.rows) or len(by_area.rows):
        columns = {
            "fleet": np.append(_fleet_names(by_fleet, 0, data), [""] * len(by_area.rows)),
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
            "fleet": _fleet_names(groups, 0, data)[member],
            "group": group,
            "share": shares.rows[row, group],
        }
        tables["allocations"] = shares.keep(row).table(columns)
    return tables


def _rule(file: ForecastFile, data: DataFile) -> dict[str, Any]:
    if not file.rule:
        return {}
    buffer = np.full(file.years, max(file.buffer, 0.0))
    for year, value in file.buffers.rows if file.buffers else ():
        buffer[min(max(int(year) - data.last_year - 1, 0), file.years - 1) :] = value
    anchor = "msy" if file.rule_top < 0 else {1: "first_year_unfished", 3: "msy"}.get(file.anchor, "unfished")
    cutoff = file.rule_cutoff if file.rule_cutoff and file.rule_cutoff > 0 else None
    rule = Ramp(
        1.0 if file.rule_top < 0 else file.rule_top, abs(file.rule_bottom), "catch" if file.rule % 2 else "f", cutoff
    )
    buffer = buffer[: np.flatnonzero(np.diff(buffer)).max(initial=-1) + 2]
    return {"rule": rule, "anchor": anchor, "buffer": tuple(buffer), "buffer_on": "catch" if file.rule > 2 else "f"}


def _forecast(file: ForecastFile, data: DataFile, error: Param | None) -> Forecast | None:
    if file.method <= 0:
        return Forecast(1, "recent") if file.method == 0 else None
    if file.rebuilder:
        note("the files for the rebuilding program are not written.", file.rebuilder_where)
    spans, first = file.averages, file.first_loop_with_deviations
    with located(file.rebuilder_where):
        return Forecast(
            file.years,
            {1: "spr", 2: "msy", 3: "biomass", 4: "recent"}.get(file.method, file.f_level),  # type: ignore[arg-type]
            spans[RELATIVE_F],
            selectivity_years=spans.get(SELECTIVITY),
            own_selectivity=SELECTIVITY not in spans,
            mortality_years=spans.get(MORTALITY),
            share_years=spans.get(SHARES),
            movement_years=spans.get(MOVEMENT),
            basis=_CATCH_BASES[file.catch_basis],
            first_limited_year=file.first_capped_year,
            plan_with_deviations=first <= min(file.loops, 2),
            use_deviations=first <= file.loops,
            limit_only=file.loops == 1,
            implementation_error=error,
            implementation_sd=file.implementation_sd if error else 0.1,
            **_rule(file, data),
            **_tables(file, data),
        )


def read_advice(
    starter: Starter, file: ForecastFile, data: DataFile, ages: tuple[int, int], error: Param | None
) -> Advice:
    points, bycatch = _reference_points(file, starter), []
    for name, (_, counted, kind, first, last, _) in zip(
        _fleet_names(data.bycatch, 0, data), data.bycatch.rows.tolist(), strict=True
    ):
        years = (max(first, data.first_year), min(last, data.last_year)) if kind == 3 else None
        bycatch.append(Bycatch(str(name), first if kind == 2 else None, years, counted != 2))
    return Advice(points, _forecast(file, data, error), _status(starter, ages, points is not None), tuple(bycatch))
