"""The fields that exist only to repeat SS3's arithmetic. All are off by default, and reading an SS3 folder sets them.

A component takes them by naming a class below among its bases. They are then its own last fields, in Python and in
TOML. docs/ss3.md tells which of them need `--as-ss3`.
"""

import inspect
from dataclasses import KW_ONLY
from typing import Literal, dataclass_transform

from jaxss.stock.biology.reproduction import WeightAtLength


@dataclass_transform(kw_only_default=True)
class Quirks:
    """Not itself a dataclass, since a base's fields would come first among a component's arguments."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for base in cls.__bases__:
            if Quirks in base.__bases__:
                cls.__annotations__ = inspect.get_annotations(cls) | inspect.get_annotations(base)


class BiologyQuirks(Quirks):
    """Of `Biology`."""

    # From this year length advances by increments, though the curve may not have changed yet: the first that it could.
    growth_varies_from: int | None = None
    # The weights in indices and mean sizes, if not `weight`: those of the first growth pattern.
    sampled_weight: WeightAtLength | None = None
    # The month and age of the last settlement. Once growth varies, and in a forecast, the fish of every settlement
    # take that one's spread of length in each age class.
    spread_of_settlement: tuple[float, int] | None = None
    shares_spread_yearly: bool = False  # they also take it as every year after the first begins, as in the reports


class AgeSpecificKQuirks(Quirks):
    """Of `AgeSpecificK`."""

    # At equilibrium the first age class past `age_young` may have grown for a whole year from the class before,
    # as that would be on the curve.
    whole_first_step: bool = False


class RichardsQuirks(Quirks):
    """Of `Richards`."""

    from_current_young: bool = False  # a cohort joins the curve at that year's `length_young`, not its birth year's
    stretches_entrants: bool = False  # while growth varies, fish entering the plus group take its mean if it is greater


class LorenzenQuirks(Quirks):
    """Of `Lorenzen`."""

    reversed_k: bool = False  # the year before mid-season stands for the year after, as in option 6 of SS3 3.30.25


class EmpiricalWeightsQuirks(Quirks):
    """Of `EmpiricalWeights`."""

    catch_by_age_only: bool = False  # length selectivity and retention shape the samples alone, and not the catch


class RecruitmentQuirks(Quirks):
    """Of `Recruitment`."""

    cycle_penalised: tuple[bool, ...] = ()  # which of the cycle's multipliers count in its penalty, if not all do
    loses_waiting: bool = False  # recruits spawned before the first year are lost if they settle after it
    unfished_renewed_in: tuple[int, ...] = ()  # the only years in which the unfished point follows a varying curve


class FleetQuirks(Quirks):
    """Of `Fishery`, `Survey` and `Predator`."""

    _: KW_ONLY
    # The whole catch is landed, and retention shapes the samples alone: retention by age beside selectivity by length.
    sorts_samples_only: bool = False
    samples_all_lengths: bool = False  # `selectivity` shapes the catch and not the samples: a special kind of index
    harmless_years: tuple[int, ...] = ()  # in which the catch kills no fish: retention by age, while SS3 fits


class PiecewiseLogQuirks(Quirks):
    """Of `PiecewiseLog`."""

    stepwise: bool = False  # each bin moves on by one line at most, and so may extend an earlier one


class ReferenceBinsQuirks(Quirks):
    """Of `RandomWalk` and `Logits`."""

    zeros_in_reference: bool = False  # bins that have no parameter count as zero in the mean over `reference`


class AdjustedQuirks(Quirks):
    """Of `Index`, `Discards` and `MeanSize`."""

    # SS3's variance adjustment, which every sd in the table holds already: for mean sizes, as a CV. `add_years` gives
    # it to new rows, and a folder that is written for SS3 has it apart again.
    adjusted_by: float = 0.0


class CompositionQuirks(Quirks):
    """Of every kind of composition."""

    _: KW_ONLY
    # The likelihood's constant is the Dirichlet-multinomial's without overdispersion, and the multinomial's with it:
    # where a fleet's partitions differ.
    other_constant: bool = False


class LengthCompsQuirks(Quirks):
    """Of `LengthComps`."""

    stepwise: bool = False  # as below, and the first data bin also loses its part of a length bin that it splits


class SizeCompsQuirks(Quirks):
    """Of `SizeComps`."""

    # In a row of one sex or of combined sexes, a second sex's bins also get the constant before the data are scaled.
    pad_absent_sex: bool = False
    stepwise: bool = False  # each length bin moves on by one data bin at most, which misplaces fish in narrow data bins


class ReferencePointsQuirks(Quirks):
    """Of `ReferencePoints`."""

    # Fish are caught at their mean length over `biology_years`, with the last year's weights. Otherwise the catch is
    # averaged.
    catch_at_mean_length: bool = False
    unfished_of_first_year: bool = False  # the unfished point is not worked out again, as when no biology varies


class ForecastQuirks(Quirks):
    """Of `Forecast`."""

    # Whether the years are run again with the catches that were set, as in SS3's third loop. By default they are
    # only if the stock or the catch can then differ.
    retaken: bool | None = None
    last_cohort_as_final: bool = False  # the last year's cohort grows as if born in the forecast's final year
    stale_movement: bool = False  # catches are set with the benchmark years' movement, and taken with the year before's
    # With Pope's fishing, the deaths before spawning spare the plus group and the age of settlement and, in a year's
    # last season, are those of the age below.
    spawners_by_reported_z: bool = False
    # The recruits that the pass before through a year left count as spawners in it. That matters only if fish have
    # spawning output as they settle.
    stale_recruits_spawn: bool = False


class StatusQuirks(Quirks):
    """Of `Status`."""

    lagged_f: bool = False  # also give `lagged_f_status`, whose forecast biomass has the weights of the year before
    biomass_window_from: int | None = None  # the first year in a mean of biomass, if not the model's second


class AdviceQuirks(Quirks):
    """Of `Advice`."""

    # How F is found for a target or a forecast catch. "ss3" takes SS3's fixed number of steps, wherever they end.
    # "compared" solves exactly, and cautions if those steps end elsewhere. "exact" does not trace them.
    searches: Literal["exact", "compared", "ss3"] = "exact"
    # At equilibrium fish migrate at a year's end by the age that they had. In a projection it is by their new age.
    migrates_by_old_age: bool = False
