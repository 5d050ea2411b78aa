"""All that the reports say of a stock, as arrays. A `year` axis runs from the first year to the forecast's last."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Array, Float, Int

A = TypeVar("A", Array, np.ndarray)  # JAX's while the program is traced, and NumPy's in its results
SELECTED, RETAINED, DEAD = range(3)  # the parts of a catch
NUMBERS, WEIGHT = range(2)  # its measures


class Fished(NamedTuple, Generic[A]):
    """A stock through one year's seasons, or through many along a leading axis."""

    numbers: Float[A, "... season area group age"]
    total: Float[A, "... season area group age"]  # mortality
    exposed: Float[A, "... season area group age"]  # the catch at unit F and selectivity
    f: Float[A, "... season fishery"]
    recruits: Float[A, "..."]


class Growths(NamedTuple, Generic[A]):
    """The parameters of growth, after offsets and variation."""

    young: Float[A, "biology year"]
    old: Float[A, "biology year"]
    asymptote: Float[A, "biology year"]
    k: Float[A, "biology year age"]
    spread_young: Float[A, "biology year"]
    spread_old: Float[A, "biology year"]


class Sizes(NamedTuple, Generic[A]):
    """Years that have the same lengths share an era."""

    era: Int[A, " year"]
    keys: Float[A, "era season subseason group age length"]
    mean: Float[A, "era season subseason morph age"]
    spread: Float[A, "era season subseason morph age"]  # a CV, an sd or an sd of the log
    platoon_ratio: Float[A, ""]
    weight: Float[A, "year season group length"]
    growths: Growths[A]


class Maturities(NamedTuple, Generic[A]):
    """The parts that are mature, and the eggs of a mature female."""

    by_length: Float[A, "pattern year length"]
    by_age: Float[A, "pattern year age"]
    eggs: Float[A, "pattern year length"]


class Life(NamedTuple, Generic[A]):
    """The rates of the fish themselves. Mortality is per year, and weight in kg."""

    natural: Float[A, "year season area group age"]  # with predation
    own_natural: Float[A, "year season group age"]
    predation: Float[A, "year season predator"] | None
    start_weight: Float[A, "year season group age"]
    fecundity: Float[A, "year group age"]
    maturities: Maturities[A] | None
    shares: Float[A, "year area group"]
    movement: Float[A, "season destination source group age"] | None  # in the last year
    sex_change: Float[A, "season age"] | None  # the same


class Curves(NamedTuple, Generic[A]):
    """As their parameters give them, in the forecast too."""

    selectivity: Float[A, "fleet sex year bin"]
    retention: Float[A, "fleet sex year bin"]
    discard_mortality: Float[A, "fleet sex year bin"]


class Recruits(NamedTuple, Generic[A]):
    """The steps from spawning output to recruits, in thousands."""

    from_curve: Float[A, " year"]
    log_shift: Float[A, " year"]  # the regime and the cycle
    initial_shift: Float[A, ""]
    sigma: Float[A, ""]
    curve: Float[A, " depletion"]  # at `DEPLETIONS`
    penalty: Float[A, ""]  # before its weight


class Yields(NamedTuple, Generic[A]):
    """Equilibria with the benchmark years' biology. The stocks are those of one recruit."""

    multiplier: Float[A, " point"]
    stocks: Fished[A]
    spawning: Float[A, " point"]
    f: Float[A, " point"]  # in the units of the status
    measures: Float[A, "season basis fishery group age"]
    fecundity: Float[A, "group age"]
    weight: Float[A, "group age"]
    r0: Float[A, ""]  # of the curve
    s0: Float[A, ""]
    curve: Float[A, " depletion"]
    shares: Float[A, "season fishery"]  # of the multiplier
    steady_f: Float[A, "season fishery"]  # of the fleets that do not follow it


class Readings(NamedTuple, Generic[A]):
    """The ages that one method of ageing gives, at each true age."""

    mean: Float[A, " age"]
    sd: Float[A, " age"]
    matrix: Float[A, "age bin"]


class StockArrays(NamedTuple, Generic[A]):
    """`fished` and `unfished` begin with two more years: the unfished equilibrium and the initial one."""

    fished: Fished[A]
    unfished: Fished[A]  # with the same deviations, and no fishing ever
    end: Float[A, "area group age"]  # the numbers that the final year leaves
    steady: Fished[A]  # by year, the equilibrium of one recruit under its rates
    steady_unfished: Fished[A]
    life: Life[A]
    sizes: Sizes[A]
    curves: dict[str, Curves[A]]  # by length and by age
    per_fish: Float[A, "year season part measure fleet group age"]  # caught at unit F
    recruits: Recruits[A]
    yields: Yields[A] | None
    yield_curve: Yields[A] | None  # the same, or as SS3 shows them
    rule_factor: Float[A, " forecast_year"]  # of the control rule, with any buffer on F
    varying: dict[int, Float[A, " year"]]  # parameters, by their places
    deviation_penalties: dict[int, Float[A, ""]]  # by the place of each array's first element
    ageing: list[Readings[A]]  # by method
    tags_alive: Float[A, "step release"] | None  # from the step of the first release


DEPLETIONS = np.arange(1, 121) / 100
# The yield curve: each run of equilibria by SS3's number, and how many it has. The limit point comes last, if at all.
PROFILE_RUNS = {-1: 1, 0: 40, 1: 40, 2: 40, 3: 1, 4: 1, 5: 1, 6: 1, 7: 40, 8: 1}
