"""From starter.ss and forecast.ss to `Advice`."""

from typing import Literal, NamedTuple, TypedDict, TypeVar

import jax
import numpy as np

from jaxss.base.tables import Table
from jaxss.estimation.parameters.param import Param
from jaxss.io.ss3.data_file import DataFile
from jaxss.io.ss3.forecast_file import MORTALITY, MOVEMENT, RELATIVE_F, SELECTIVITY, SHARES, ForecastFile
from jaxss.io.ss3.mode import Mode
from jaxss.io.ss3.parameter_lines import located
from jaxss.io.ss3.starter import Starter
from jaxss.io.ss3.tokens import Listing, note
from jaxss.stock.advice import settings
from jaxss.stock.advice.settings import Advice, Bycatch, Forecast, Ramp, ReferencePoints, Span, Status

# Each tuple is in the order of SS3's option numbers.
_F_UNITS: tuple[settings.FUnits, ...] = (
    "exploitation", "exploitation", "exploitation_numbers", "apical", "pooled_ages", "mean_ages",
)  # fmt: skip
_F_BASES: tuple[settings.FBasis, ...] = ("none", "spr", "msy", "biomass")
_SPR_FORMS: tuple[settings.SprForm, ...] = ("spr", "over_spr", "over_msy", "over_biomass", "complement", "spr")
_BIOMASS_BASES: tuple[settings.BiomassBasis, ...] = (
    "first_year_unfished", "first_year_unfished", "msy", "first_year", "last_year", "dynamic", "unfished",
)  # fmt: skip
_MSY_KINDS: tuple[settings.MsyKind, ...] = ("spr", "spr", "yield", "biomass", "unit", "profit")
_MSY_UNITS: dict[int, settings.MsyKind] = {1: "dead", 2: "yield", 3: "retained"}
_ANCHORS: dict[float, settings.Anchor] = {1: "first_year_unfished", 3: "msy"}
_CATCH_BASES: dict[int, settings.CatchBasis] = {
    2: "dead_weight", 3: "retained_weight", 5: "dead_numbers", 6: "retained_numbers",
}  # fmt: skip
_Name = TypeVar("_Name", bound=str)


class AdviceFacts(NamedTuple):
    """What the data and control files hold that bears on the advice."""

    f_ages: tuple[int, int]
    implementation_error: Param | None
    first_catch_year: int  # the year before the first, if there is an initial catch
    last_year_with_data: int
    spawns_late: bool  # after its season's start
    by_pope: bool
    growth_varies: bool
    weight_varies: bool
    moves_where: str  # empty if fish do not migrate
    movement_varies: bool
    recruits_may_spawn: bool  # whether fish can have spawning output at age 0


class Basis(NamedTuple):
    """A starter's basis of F or depletion, in which the tens and the fraction have meanings too."""

    option: int
    in_logs: bool
    years_averaged: int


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


def varies(parts: object) -> bool:
    """Whether any parameter among these parts of a model changes over time."""
    leaves = jax.tree.leaves(parts, is_leaf=lambda node: isinstance(node, Param))
    return any(isinstance(leaf, Param) and bool(leaf.varies) for leaf in leaves)


def decoded(code: float) -> Basis:
    """A basis, whether its fraction asks for logs, and the years that its tens ask to average."""
    window, basis = divmod(int(code), 10) if int(code) > 10 else (1, int(code))
    return Basis(basis, code > int(code), window)


def _known(code: int, names: tuple[_Name, ...], what: str, where: str) -> _Name:
    if 0 <= code < len(names):
        return names[code]
    note(f"there is no {what} {code}, so that of 0 is used.", where)
    return names[0]


def _status(
    starter: Starter, facts: AdviceFacts, points: ReferencePoints | None, benchmarks: int, mode: Mode
) -> Status:
    f_basis, f_log, f_window = decoded(starter.f_basis)
    basis, biomass_log, biomass_window = decoded(starter.depletion_basis)
    spr, where = starter.spr_basis, starter.depletion_where
    if points is None and f_basis:
        note("F is reported as it is, since there is no benchmark to divide it by.", starter.f_basis_where)
        f_basis = 0
    if not benchmarks and (spr in (1, 2, 3) or basis in (2, 6)):  # even if the forecast then turns them on
        note("as in SS3, SPR and depletion are not divided by benchmarks, since none is asked for.", where)
        spr, basis = 5 if spr <= 3 else spr, 1 if basis in (2, 6) else basis
    divisor = _known(basis, _BIOMASS_BASES, "depletion basis", where)
    if divisor == "unfished" and starter.benchmarks_keep_curve:
        here, there = "depletion is of the benchmark years' unfished stock", "takes the curve's if biology varies"
        divisor = "curve" if mode.follows_ss3(here, there, where) else divisor
    if (fraction := starter.depletion_level if basis else 1.0) <= 0:
        note("the depletion fraction is taken as 1, since nothing can be divided by it.", where)
    return Status(
        f_units=_known(starter.f_units, _F_UNITS, "unit of F", starter.f_basis_where),
        f_ages=facts.f_ages,
        f_relative_to=_known(f_basis, _F_BASES, "F basis", starter.f_basis_where),
        f_log=f_log,
        f_window=f_window,
        spr_as=_known(spr, _SPR_FORMS, "SPR basis", where),
        biomass_relative_to=divisor,
        fraction=fraction if fraction > 0 else 1.0,
        biomass_log=biomass_log,
        biomass_window=biomass_window,
        lagged_f=True,
        biomass_window_from=facts.first_catch_year + 1 if biomass_window > 1 else None,
    )


def _in_order(span: tuple[int, int], where: str) -> Span:
    if span[0] > span[1]:
        note(f"the years {span[0]} to {span[1]} are put in order. SS3 averages over none of them.", where)
    return min(span), max(span)


def _economics(listing: Listing, data: DataFile) -> Table:
    """A negative fleet stands for that fishery and the later ones. One that is not listed has no price."""
    numbers = np.array([fleet.number for fleet in data.fisheries])
    values = np.tile([0.0, 0.0, 1.0], (len(numbers), 1))
    for fleet, *row in listing.rows:
        values[numbers == fleet if fleet > 0 else (numbers >= -fleet) & (fleet > -999)] = row
    columns = {"cost": values[:, 0], "price": values[:, 1], "adjusted": values[:, 2] == 1}
    return Table({"fleet": [fleet.name for fleet in data.fisheries]} | columns, listing.source)


def _reference_points(
    file: ForecastFile, starter: Starter, data: DataFile, facts: AdviceFacts, mode: Mode
) -> ReferencePoints | None:
    if not file.benchmarks and file.method not in (1, 2, 3):
        return None
    msy = _MSY_KINDS[file.msy] if file.economics is None else _MSY_UNITS.get(file.msy_units, "profit")
    biology, selectivity, relative_f, distribution = (_in_order(s, file.years_where) for s in file.benchmark_years[:4])
    of_first_year = decoded(starter.depletion_basis).option in ((1,) if file.benchmarks else (1, 2, 6))
    limit = file.biomass_limit
    unfished: settings.Anchor = "first_year_unfished" if of_first_year else "unfished"
    at_mean_length = (
        (facts.growth_varies or facts.weight_varies)
        and biology != (data.last_year,) * 2
        and mode.follows_ss3(
            "the benchmarks' catch per fish is its mean over the biology years",
            "catches fish of the mean length, with the last year's weights",
            file.years_where,
        )
    )
    return ReferencePoints(
        spr=file.spr_target,
        biomass="f01" if file.benchmarks == 2 else file.biomass_target,
        msy=msy,
        biology_years=biology,
        selectivity_years=selectivity,
        relative_f_years=relative_f,
        distribution_years=distribution,
        relative_f_from_forecast=file.benchmark_f_as_forecast and file.method >= 0,
        keep_curve=starter.benchmarks_keep_curve,
        biomass_of_first_year=starter.benchmarks_keep_curve and of_first_year,
        economics=None if file.economics is None else _economics(file.economics, data),
        limit=None if limit is None else abs(limit),
        limit_of="msy" if limit is None or limit > 0 else unfished,
        catch_at_mean_length=at_mean_length,
    )


def _fleet_names(listing: Listing, column: int, data: DataFile) -> np.ndarray:
    return np.array([fleet.name for fleet in data.fleets])[listing.whole(column, "the fleet", 1, len(data.fleets)) - 1]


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
            "fleet": _fleet_names(catches, 2, data),
            "catch": catches.rows[:, 3],
        }
        for row in np.flatnonzero(basis < 2)[:1]:
            note("a basis below 2 is taken as dead catch. SS3 cannot meet such a catch.", catches.where(row))
        tables["catches"] = catches.table(
            columns | {"basis": np.select([basis < 3, basis == 3], ["dead", "retained"], "f")}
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


def _rule(file: ForecastFile, data: DataFile) -> _Rule:
    if not file.rule:
        return {}
    buffer = np.full(file.years, max(file.buffer, 0.0))
    for year, value in file.buffers.rows if file.buffers else ():
        buffer[min(max(int(year) - data.last_year - 1, 0), file.years - 1) :] = value
    anchor: settings.Anchor = "msy" if file.rule_top < 0 else _ANCHORS.get(file.anchor, "unfished")
    cutoff = file.rule_cutoff if file.rule_cutoff and file.rule_cutoff > 0 else None
    top, bottom = 1.0 if file.rule_top < 0 else file.rule_top, abs(file.rule_bottom)
    rule = Ramp(top, bottom, "catch" if file.rule % 2 else "f", cutoff) if top and file.rule <= 4 else None
    buffer = buffer[: np.flatnonzero(np.diff(buffer)).max(initial=-1) + 2]
    return {"rule": rule, "anchor": anchor, "buffer": tuple(buffer), "buffer_on": "catch" if file.rule > 2 else "f"}


def _given_level(file: ForecastFile, bycatch: tuple[Bycatch, ...], data: DataFile) -> float:
    """SS3 shares the multiplier among all the fleets with a relative F, those that then keep their own F too."""
    if file.relative_f is None or not (relative := file.relative_f.rows[:, 2]).any():
        return file.f_level
    steady = [entry.fleet for entry in bycatch if entry.f is not None or entry.years]
    return file.f_level * relative[~np.isin(_fleet_names(file.relative_f, 1, data), steady)].sum() / relative.sum()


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


def _forecast(
    file: ForecastFile, data: DataFile, facts: AdviceFacts, bycatch: tuple[Bycatch, ...], mode: Mode
) -> Forecast | None:
    if file.method < 0:
        return None
    faults = _forecast_faults(file, facts, mode)
    if file.method == 0:
        return Forecast(1, "recent", own_selectivity=True, **faults)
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
            _in_order(spans[RELATIVE_F], file.method_where),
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
            retaken=file.loops == 3,
            **faults,
            **_rule(file, data),
            **_tables(file, data),
        )


def _bycatch(data: DataFile, facts: AdviceFacts, has_points: bool, mode: Mode) -> tuple[Bycatch, ...]:
    found, listing = [], data.bycatch
    for row, name in enumerate(_fleet_names(listing, 0, data).tolist()):
        _, counted, kind, first, last, _ = listing.rows[row].tolist()
        years = int(max(first, data.first_year)), int(min(last, facts.last_year_with_data))
        if kind == 3 and years[0] > years[1]:
            note(f"{name} has no F in the advice, as in SS3, since its years are not the model's.", listing.where(row))
            kind = 0
        if kind in (2, 3) and not has_points:
            here, there = f"{name} keeps its F in the forecast", "gives it none without benchmarks"
            kind = 0 if mode.follows_ss3(here, there, listing.where(row)) else kind
        f = None if kind in (1, 3) else first if kind == 2 else 0.0
        found.append(Bycatch(name, f, years if kind == 3 else None, counted != 2))
    return tuple(found)


def read_advice(starter: Starter, file: ForecastFile, data: DataFile, facts: AdviceFacts, mode: Mode) -> Advice:
    points = _reference_points(file, starter, data, facts, mode)
    bycatch = _bycatch(data, facts, points is not None, mode)
    by_old_age = bool(facts.moves_where) and mode.follows_ss3(
        "in reference points and SPR, fish migrate by the age that they have in a projection",
        "takes the age before",
        facts.moves_where,
    )
    return Advice(
        reference_points=points,
        forecast=_forecast(file, data, facts, bycatch, mode),
        status=_status(starter, facts, points, file.benchmarks, mode),
        bycatch=bycatch,
        searches="ss3" if mode.as_ss3 else "compared",
        migrates_by_old_age=by_old_age,
    )
