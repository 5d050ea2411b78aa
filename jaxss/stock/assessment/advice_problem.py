"""From a model's `Advice` to its compiled form, and its results back to labels and words."""

from typing import TypeVar

import numpy as np

from jaxss.base.errors import InputError, suggestion
from jaxss.estimation.inference.problem import Columns
from jaxss.estimation.parameters.component import Component, with_fields
from jaxss.stock.advice.advisor import Advisor
from jaxss.stock.advice.conditions import FleetPlan
from jaxss.stock.advice.plan import Plan
from jaxss.stock.advice.reference_points import POINTS
from jaxss.stock.advice.settings import Advice, Ramp
from jaxss.stock.fleets.fleet import Fishery
from jaxss.stock.population.stock import Stock

Part = TypeVar("Part", bound=Component)
_YEARLY = ("spr", "dynamic_unfished_spawning_biomass", "spr_status", "f_status", "lagged_f_status", "biomass_status")
_TARGETS = {"spr": "The SPR target", "biomass": "The biomass target", "msy": "A peak of yield"}
# Relative differences from SS3 that are told. A control rule and a run of years can magnify one in a forecast.
_POINT_GAP, _FORECAST_GAP = 2e-3, 1e-4
_CRASH = 1e-3
MSY_IS_FMAX = (
    "Recruits do not depend on the spawners in this model, so its MSY is the peak of yield per recruit, and its F is "
    "Fmax. That ignores any risk to recruitment. Give a stock-recruit curve, or use eqsim."
)
HELD_RESPONSES = (
    "Density dependence and selective survival act in the forecast. Reference points hold the rates of their benchmark "
    "years, and SPR and dynamic unfished biomass those of each fished year, and so leave out a response to another F."
)


def _check_years(advice: Advice, stock: Stock) -> None:
    structure = stock.structure
    for part in filter(None, (advice.reference_points, advice.forecast, *advice.bycatch)):
        for name, span in vars(part).items():
            if name.endswith("years") and isinstance(span, tuple):
                part.require(
                    structure.first_year <= span[0] <= span[1] <= structure.last_year,
                    f"{name} must be in order, and among the model's years.",
                )
    if ages := advice.status.f_ages:
        advice.status.require(
            0 <= ages[0] <= ages[1] < structure.max_age, "f_ages must be in order, and below max_age."
        )


def _as_data(part: Part, *names: str) -> Part:
    """With these numbers as arrays, so that another value is the same compiled program."""
    numbers = {name: getattr(part, name) for name in names}
    return with_fields(part, **{name: np.array(x) for name, x in numbers.items() if isinstance(x, float)})


def make_advisor(advice: Advice, stock: Stock, fisheries: list[Fishery], first_phase: np.ndarray) -> Advisor:
    """The program that gives this advice, with its tables turned into arrays."""
    _check_years(advice, stock)
    names, apart = [fishery.name for fishery in fisheries], {entry.fleet: entry for entry in advice.bycatch}
    for name in set(apart) - set(names):
        raise InputError(f"Bycatch: there is no fishery {name!r}. {suggestion(name, names)}")
    steady = tuple((apart[name].years or apart[name].f) if name in apart else None for name in names)
    adjusted, cost, price = np.ones(len(names), bool), np.zeros(len(names)), np.ones(len(names))
    if (points := advice.reference_points) is not None and (table := points.economics) is not None:
        table.allow_only(["fleet", "cost", "price", "adjusted"])
        listed = table.choices("fleet", names)
        cost[listed], price[listed] = table.numbers("cost", 0.0), table.numbers("price", 1.0)
        adjusted[listed] = table.flags("adjusted", True)
        advice = with_fields(advice, reference_points=with_fields(points, economics=None))
    if advice.reference_points is not None:
        advice = with_fields(advice, reference_points=_as_data(advice.reference_points, "spr", "biomass", "limit"))
    scaled = np.array([f is None for f in steady])
    in_yield = np.array([name not in apart or apart[name].in_yield for name in names])
    fleets = FleetPlan(scaled, in_yield, steady, adjusted, cost, price)
    plan, forecast = None, advice.forecast
    if forecast is not None:
        stock = with_fields(stock, last_cohort_as_final=forecast.last_cohort_as_final)
        plan = Plan(forecast, fisheries, stock.structure)
        forecast = with_fields(forecast, **dict.fromkeys(("catches", "caps", "allocations", "relative_f", "buffer")))
        if isinstance(forecast.rule, Ramp):
            forecast = with_fields(forecast, rule=_as_data(forecast.rule, "top", "bottom", "cutoff"))
        forecast = _as_data(forecast, "f")
    return Advisor(stock, with_fields(advice, forecast=forecast, bycatch=()), fleets, plan, first_phase)


def is_advice(name: str) -> bool:
    """Whether a derived quantity depends on the settings of the advice."""
    return name.startswith(("reference_", "forecast_")) or name in _YEARLY


def advice_axes(name: str, shape: tuple[int, ...], years: np.ndarray, fleets: np.ndarray) -> Columns | None:
    """The labels of the axes of one of the advice's quantities, or None for any other quantity."""
    if name.startswith("reference_") and shape:
        return {"point": np.array(POINTS)}
    if name.startswith("forecast_"):
        return dict(list({"year": years[-1] + 1 + np.arange(shape[0]), "fleet": fleets}.items())[: len(shape)])
    return {"year": years[0] + np.arange(shape[0])} if name in _YEARLY else None


def _point_cautions(derived: Columns, details: Columns, advice: Advice) -> list[str]:
    cautions = []
    for i, point in enumerate(POINTS if "met" in details else ()):
        if not (details["met"][i] and derived["reference_f_multiplier"][i] >= 0):
            failure = "is not reached by SS3's search" if advice.searches == "ss3" else "is not reached at any F"
            cautions.append(
                f"{_TARGETS[point]} {failure}. "
                f"Its figures are those at an F multiplier of {derived['reference_f_multiplier'][i]:.3g}."
                + " Rounding can decide where such a search ends, so SS3's may differ."
                * (advice.searches == "ss3")
            )
        elif derived["reference_spawning_biomass"][i] < 1e-4 * derived["reference_unfished_spawning_biomass"]:
            cautions.append(f"{_TARGETS[point]} cannot be sustained: at that F the stock dies out.")
    if (apart := details.get("search_gap", np.zeros(0)) > _POINT_GAP).any():
        names = " and ".join(np.array(["the SPR target", "the biomass target", "MSY"])[apart])
        cautions.append(
            f"SS3's search for {names} stops after a fixed number of steps, up to {details['search_gap'].max():.1%} "
            "from these figures. What rests on them will differ too. --as-ss3 gives SS3's."
        )
    return cautions


def advice_cautions(derived: Columns, details: Columns, advice: Advice, last_year: int) -> list[str]:
    """What the verdict should say of the reference points and the forecast."""
    cautions = _point_cautions(derived, details, advice)
    if (apart := details.get("solver_gap", np.zeros(0)) > _FORECAST_GAP).any():
        cautions.append(
            f"SS3's eight steps do not find the F that takes the forecast catch, first in "
            f"{last_year + 1 + int(apart.argmax())}, so its forecast will differ. --as-ss3 gives SS3's."
        )
    if advice.searches == "compared" and (details.get("newborn_spawning", np.zeros(0)) > _FORECAST_GAP).any():
        cautions.append(
            f"SS3's forecast counts each year's own recruits as spawners, which adds up to "
            f"{details['newborn_spawning'].max():.2%} to spawning output, so it will differ. --as-ss3 gives SS3's."
        )
    if details.get("crash", 0.0) > _CRASH:
        cautions.append(
            "Some catches need more than the greatest harvest rate, and the objective has a penalty for that. SS3's "
            "summary counts it more than once, so its Crash_Pen and TOTAL_LogL will differ. Check the stock's size."
        )
    if (emptied := details.get("asked", np.zeros(0)) > 1).any():
        cautions.append(
            f"The forecast's harvest rates add up to more than all the fish of some age, first in "
            f"{last_year + 1 + int(emptied.argmax())}. Here a few are left, but SS3's numbers turn negative, so its "
            "forecast will differ. Lower the F, or use the catch equation."
        )
    if (short := details.get("shortfall", np.zeros(0)) > 0.01).any():
        year = last_year + 1 + int(short.argmax())
        cautions.append(
            f"The forecast catch is more than the stock can give, first in {year}. "
            "The catch at the greatest F is reported."
        )
    if (untaken := details.get("shortfall", np.zeros(0)) > 0.999).any():
        cautions.append(
            f"A fishery can take almost none of its forecast catch, first in {last_year + 1 + int(untaken.argmax())}. "
            "SS3's search for F can run away there. Its forecast then differs, with the fit to any data of those "
            "years. Check the selectivity and retention."
        )
    return cautions
