"""From starter.ss and forecast.ss to `Advice`."""

from typing import NamedTuple, TypeVar

import numpy as np

from jaxss.base.errors import note
from jaxss.base.tables import Table
from jaxss.io.ss3.advice_facts import AdviceFacts, fleet_names, in_order
from jaxss.io.ss3.data_file import DataFile
from jaxss.io.ss3.forecast_file import ForecastFile
from jaxss.io.ss3.forecasting import read_forecast
from jaxss.io.ss3.mode import Mode
from jaxss.io.ss3.starter import Starter
from jaxss.io.ss3.tokens import Listing
from jaxss.stock.advice import settings
from jaxss.stock.advice.settings import Advice, Bycatch, ReferencePoints, Status

# Each tuple is in the order of SS3's option numbers.
F_UNITS: tuple[settings.FUnits, ...] = (
    "exploitation", "exploitation", "exploitation_numbers", "apical", "pooled_ages", "mean_ages",
)  # fmt: skip
F_BASES: tuple[settings.FBasis, ...] = ("none", "spr", "msy", "biomass")
SPR_FORMS: tuple[settings.SprForm, ...] = ("spr", "over_spr", "over_msy", "over_biomass", "complement", "spr")
BIOMASS_BASES: tuple[settings.BiomassBasis, ...] = (
    "first_year_unfished", "first_year_unfished", "msy", "first_year", "last_year", "dynamic", "unfished",
)  # fmt: skip
MSY_KINDS: tuple[settings.MsyKind, ...] = ("spr", "spr", "yield", "biomass", "unit", "profit")
MSY_UNITS: dict[int, settings.MsyKind] = {1: "dead", 2: "yield", 3: "retained"}
_Name = TypeVar("_Name", bound=str)


class Basis(NamedTuple):
    """A starter's basis of F or depletion, in which the tens and the fraction have meanings too."""

    option: int
    in_logs: bool
    years_averaged: int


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
    divisor = _known(basis, BIOMASS_BASES, "depletion basis", where)
    if divisor == "unfished" and starter.benchmarks_keep_curve:
        here, there = "depletion is of the benchmark years' unfished stock", "takes the curve's if biology varies"
        divisor = "curve" if mode.follows_ss3(here, there, where) else divisor
    if (fraction := starter.depletion_level if basis else 1.0) <= 0:
        note("the depletion fraction is taken as 1, since nothing can be divided by it.", where)
    return Status(
        f_units=_known(starter.f_units, F_UNITS, "unit of F", starter.f_basis_where),
        f_ages=facts.f_ages,
        f_relative_to=_known(f_basis, F_BASES, "F basis", starter.f_basis_where),
        f_log=f_log,
        f_window=f_window,
        spr_as=_known(spr, SPR_FORMS, "SPR basis", where),
        biomass_relative_to=divisor,
        fraction=fraction if fraction > 0 else 1.0,
        biomass_log=biomass_log,
        biomass_window=biomass_window,
        lagged_f=True,
        biomass_window_from=facts.first_catch_year + 1 if biomass_window > 1 else None,
    )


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
    msy = MSY_KINDS[file.msy] if file.economics is None else MSY_UNITS.get(file.msy_units, "profit")
    biology, selectivity, relative_f, distribution = (in_order(s, file.years_where) for s in file.benchmark_years[:4])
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
    here, there = "the unfished stock has the predation of the benchmark years", "keeps the first year's"
    kept = not facts.biology_varies and (
        facts.shares_spread or (facts.predation_varies and mode.follows_ss3(here, there, file.years_where))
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
        keep_curve=starter.benchmarks_keep_curve and not facts.curve_varies,
        biomass_of_first_year=starter.benchmarks_keep_curve and of_first_year,
        economics=None if file.economics is None else _economics(file.economics, data),
        limit=None if limit is None else abs(limit),
        limit_of="msy" if limit is None or limit > 0 else unfished,
        catch_at_mean_length=at_mean_length or facts.shares_spread,
        unfished_of_first_year=kept,
    )


def _bycatch(data: DataFile, facts: AdviceFacts, has_points: bool, mode: Mode) -> tuple[Bycatch, ...]:
    found, listing = [], data.bycatch
    for row, name in enumerate(fleet_names(listing, 0, data).tolist()):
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
    """The reference points, forecast and measures of status that a folder asks for."""
    points = _reference_points(file, starter, data, facts, mode)
    bycatch = _bycatch(data, facts, points is not None, mode)
    by_old_age = bool(facts.moves_where) and mode.follows_ss3(
        "in reference points and SPR, fish migrate by the age that they have in a projection",
        "takes the age before",
        facts.moves_where,
    )
    return Advice(
        reference_points=points,
        forecast=read_forecast(file, data, facts, bycatch, mode),
        status=_status(starter, facts, points, file.benchmarks, mode),
        bycatch=bycatch,
        searches="ss3" if mode.as_ss3 else "compared",
        migrates_by_old_age=by_old_age,
    )
