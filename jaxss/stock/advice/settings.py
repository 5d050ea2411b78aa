"""What advice is asked for. None of it changes the fit. A span of years is the last by default."""

from typing import Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxss.base.tables import Table
from jaxss.estimation.parameters.component import Component
from jaxss.estimation.parameters.param import Param
from jaxss.stock.quirks import AdviceQuirks, ForecastQuirks, ReferencePointsQuirks, StatusQuirks

Span = tuple[int, int] | None
CatchBasis = Literal["dead_weight", "retained_weight", "dead_numbers", "retained_numbers"]
MsyKind = Literal["yield", "retained", "spr", "biomass", "unit", "dead", "profit"]
Anchor = Literal["unfished", "first_year_unfished", "msy"]
FLevel = float | Literal["spr", "biomass", "msy", "recent"]
FUnits = Literal["exploitation", "exploitation_numbers", "apical", "pooled_ages", "mean_ages"]
FBasis = Literal["none", "spr", "biomass", "msy"]
SprForm = Literal["spr", "complement", "over_spr", "over_biomass", "over_msy"]
BiomassBasis = Literal["first_year_unfished", "unfished", "msy", "first_year", "last_year", "dynamic", "curve"]


class ReferencePoints(Component, ReferencePointsQuirks):
    """Equilibria at an SPR target, at a biomass target or F0.1, and at MSY.

    Args:
        biomass: The target as a part of unfished spawning output, or "f01" for F0.1.
        msy: What is maximised: "yield" is the dead catch of the fleets that count as yield, "dead"
            that of all, "retained" the landings, and "profit" their price less the cost of F. The
            others take another F as a proxy: "unit" is a multiplier of 1 on the relative F.
        biology_years: The years over which mortality, weight and fecundity are averaged. The
            same goes for selectivity, for relative F, and for recruits' shares with movement.
        relative_f_from_forecast: Whether to use the forecast's mix of fleets instead.
        keep_curve: Whether the stock-recruit curve keeps the first year's unfished point. By
            default it is anchored again on the averaged biology.
        biomass_of_first_year: Whether the target is a part of the first year's unfished output.
        economics: Columns `fleet`, and optionally `cost` of a unit of F (0), `price` of a tonne (1)
            and `adjusted`. A fleet that is not adjusted keeps its recent F in the search for MSY.
        limit: If given, a further point is found at this part of the spawning output `limit_of`.
    """

    spr: float = 0.4
    biomass: float | Literal["f01"] = 0.4
    msy: MsyKind = "yield"
    biology_years: Span = None
    selectivity_years: Span = None
    relative_f_years: Span = None
    distribution_years: Span = None
    relative_f_from_forecast: bool = False
    keep_curve: bool = False
    biomass_of_first_year: bool = False
    economics: Table | None = None
    limit: float | None = None
    limit_of: Anchor = "msy"


class ControlRule(Component):
    """Subclass it and write `multiplier` for a rule of your own."""

    def multiplier(self, spawning: Array, anchor: Array) -> Array:
        """The factor on F, given the year's spawning output and the output that anchors the rule."""
        raise NotImplementedError


class Ramp(ControlRule):
    """Full F above `top` times the anchor, falling to none at `bottom`. The default is 40-10.

    The fall is linear in the catch or in F. Below `cutoff`, if given, fishing stops.
    """

    top: float = 0.4
    bottom: float = 0.1
    linear_in: Literal["catch", "f"] = "catch"
    cutoff: float | None = None

    def check(self) -> None:
        self.require(0 <= self.bottom < self.top, "bottom must be below top.")

    def multiplier(self, spawning: Array, anchor: Array) -> Array:
        top, bottom = self.top * anchor, self.bottom * anchor
        ramp = (spawning - bottom) / (top - bottom) * (top / spawning if self.linear_in == "catch" else 1)
        low = jnp.where(bottom > 0, 1e-4 * spawning / jnp.where(bottom > 0, bottom, 1.0), 0.0)
        below = low + jax.nn.sigmoid(100 * (spawning - bottom)) * (1e-4 + 0.9999 * ramp - low)
        result = below + jax.nn.sigmoid(100 * (spawning - top)) * (1 - below)
        if self.cutoff is None:
            return result
        return 1e-4 + jax.nn.sigmoid(20 * (spawning - self.cutoff * anchor)) * (0.9999 * result - 1e-4)


class Forecast(Component, ForecastQuirks):
    """A projection in which each year's catch is set from an F, a rule, and any fixed catches.

    Args:
        f: The F that gives the overfishing limit: a reference point, the mean over
            `relative_f_years`, or a multiplier of the relative F.
        relative_f: Columns `fleet`, `f` and optionally `season`. By default, the recent mix.
        selectivity_years: Its average is used. With `own_selectivity`, the parameters' values
            in the forecast years are used instead.
        mortality_years: If given, natural mortality, without predation, is its average. The same goes for
            `share_years` with recruits' shares, and for `movement_years`.
        anchor: The spawning output to which the rule refers.
        buffer: A factor for each year, of which the last holds on. It applies to F or to catch.
        catches: Columns `year`, `fleet`, `catch`, and optionally `season` and `basis`, which is
            "dead" (the default) or "retained" in the fleet's units, or "f".
        basis: The measure of catch in caps and allocations, and that is held when the stock
            turns out otherwise than expected.
        caps: Columns `cap` and either `fleet` or `area`, for yearly totals.
        allocations: Columns `year`, `fleet`, `group` and `share`. From that year on, the group
            to which the fleet belongs gets this share of the catch of all the groups.
        first_limited_year: The first year of caps and allocations.
        plan_with_deviations: Whether catches are set knowing the future recruitment deviations.
            If not, they are set for average recruitment and taken from the stock that has them.
        use_deviations: Whether those deviations act at all.
        limit_only: Whether simply to fish at `f`, with no rule, fixed catches or caps.
        implementation_error: For each year, the log of the catch taken over the catch set. It
            has a normal penalty with `implementation_sd`, and so adds its variance.
    """

    years: int = 10
    f: FLevel = "spr"
    relative_f_years: Span = None
    relative_f: Table | None = None
    selectivity_years: Span = None
    own_selectivity: bool = False
    mortality_years: Span = None
    share_years: Span = None
    movement_years: Span = None
    rule: ControlRule | None = None
    anchor: Anchor = "unfished"
    buffer: tuple[float, ...] = (1.0,)
    buffer_on: Literal["f", "catch"] = "f"
    catches: Table | None = None
    basis: CatchBasis = "dead_weight"
    caps: Table | None = None
    allocations: Table | None = None
    first_limited_year: int = 0
    plan_with_deviations: bool = True
    use_deviations: bool = True
    limit_only: bool = False
    implementation_error: Param | None = None
    implementation_sd: float = 0.1

    def check(self) -> None:
        self.require(self.years >= 1, "forecast one year or more.")
        self.require(
            self.buffer and min(self.buffer) >= 0 and self.implementation_sd > 0, "a buffer or sd cannot be negative."
        )
        if self.implementation_error is not None:
            self.require(
                jnp.shape(self.implementation_error.start) == (self.years,),
                "give an implementation error for each year.",
            )


class Bycatch(Component):
    """A fishery that advice treats apart: with a steady F, or its mean over `years`, or left out
    of the yield."""

    fleet: str
    f: float | None = None
    years: Span = None
    in_yield: bool = True


class Status(Component, StatusQuirks):
    """The units of the yearly measures of status.

    Args:
        f_units: Dead catch over summary biomass or over summary numbers; the sum of the fleets'
            F; or Z - M over `f_ages`, of their pooled numbers or as a mean.
        f_relative_to: The reference point whose F divides it.
        spr_as: SPR itself, 1 - SPR, or that over its value at a reference point.
        biomass_relative_to: What divides spawning output, after being multiplied by `fraction`.
            "curve" is the unfished point of the benchmarks' stock-recruit curve, which SS3 uses.
        f_log: Whether to take logs. `f_window` is the years in a trailing mean. The same goes
            for biomass.
    """

    f_units: FUnits = "exploitation"
    f_ages: tuple[int, int] | None = None
    f_relative_to: FBasis = "none"
    f_log: bool = False
    f_window: int = 1
    spr_as: SprForm = "spr"
    biomass_relative_to: BiomassBasis = "first_year_unfished"
    fraction: float = 1.0
    biomass_log: bool = False
    biomass_window: int = 1

    def check(self) -> None:
        self.require(self.f_ages is not None or not self.f_units.endswith("ages"), "these units need f_ages.")
        self.require(self.fraction > 0, "fraction must be above zero.")


class Advice(Component, AdviceQuirks):
    """The reference points, forecast and measures of status to report with a fit."""

    reference_points: ReferencePoints | None = ReferencePoints()
    forecast: Forecast | None = None
    status: Status = Status()
    bycatch: tuple[Bycatch, ...] = ()

    def check(self) -> None:
        forecast, status, points = self.forecast, self.status, self.reference_points
        needs_points = (
            status.f_relative_to != "none"
            or status.spr_as.startswith("over")
            or status.biomass_relative_to in ("unfished", "msy", "curve")
        )
        if points is not None and self.searches == "exact":  # SS3 runs with any target
            targets = [target for target in (points.spr, points.biomass) if not isinstance(target, str)]
            points.require(all(0 < target <= 1 for target in targets), "a target must lie between 0 and 1.")
        if forecast is not None:
            needs_points |= forecast.f in ("spr", "biomass", "msy") or forecast.anchor == "msy"
        self.require(points is not None or not needs_points, "these settings need reference_points.")
        self.require(
            forecast is not None or points is None or not points.relative_f_from_forecast,
            "there is no forecast to take F from.",
        )
