"""From the biology section of a control file to the parts of a `Model`."""

import itertools
from collections.abc import Sequence
from typing import Literal, TypedDict

import numpy as np

from jaxss.base.errors import note
from jaxss.estimation.parameters.component import Quantity
from jaxss.estimation.parameters.param import Product, Scaled, Sum
from jaxss.io.ss3.biology_section import BiologySection
from jaxss.io.ss3.parameter_lines import located
from jaxss.io.ss3.tokens import depart
from jaxss.stock.biology import growth as curves
from jaxss.stock.biology import mortality as patterns
from jaxss.stock.biology.life import Biology, Move, Platoons
from jaxss.stock.biology.recruitment import Settlement
from jaxss.stock.biology.reproduction import (
    Fecundity,
    LogisticMaturity,
    Maturity,
    MaturityTable,
    SexChange,
    WeightAtLength,
)
from jaxss.stock.observation.ageing import Ageing, AgeingCurves, NormalAgeing
from jaxss.stock.population.structure import Birth, Structure

FECUNDITY_FORMS: dict[int, Literal["per_weight", "length_power", "weight_power", "length_line", "weight_line"]] = {
    1: "per_weight",
    2: "length_power",
    3: "weight_power",
    4: "length_line",
    5: "weight_line",
}
K_SPREADS: dict[int, Literal["older", "younger", "none"]] = {3: "older", 4: "younger", 5: "none"}
_SPREAD_MEASURES: tuple[Literal["cv", "sd", "log_sd"], ...] = ("cv", "cv", "sd", "sd", "log_sd")  # by CV pattern


class BiologyParts(TypedDict):
    """The fields of a `Model` that the biology section gives."""

    females: tuple[Biology, ...]
    males: tuple[Biology, ...]
    platoons: Platoons
    sex_change: SexChange | None
    spawning_fraction: float
    moves: tuple[Move, ...]
    ageing: tuple[Ageing, ...]


class _Reproduction(TypedDict, total=False):
    """The fields of a `Biology` that only females have."""

    maturity: Maturity
    fecundity: Fecundity | tuple[float, ...]


def _quantities(section: BiologySection, kind: int, part: str) -> list[Quantity]:
    """A kind's parameters, which may be offsets from the first kind's or from one another."""
    parms, lines = section.parms, section.kinds[kind][part]
    found: list[Quantity] = []
    first = _quantities(section, 0, part) if kind else []
    for i, line in enumerate(lines):
        own: Quantity = parms.param(line)
        chained = section.offsets == 3 and i > 0 and part in ("mortality", "spread")
        if section.offsets == 1:
            if part == "spread":
                own = first[i] if kind and line.value <= 0 else own
            elif kind >= section.patterns and line.initial == 0 and line.phase < 0:
                own = _quantities(section, kind - section.patterns, part)[i]
            elif kind and part == "mortality" and line.value < 0:
                own = first[i]
        elif chained:
            own = Scaled(found[-1], own)
        elif kind and part == "growth" and i == 2:  # an offset from the first kind's K at age 0
            at_birth = [
                multiplier
                for age, multiplier in _k_multipliers(section, 0)
                if section.growth == 4 or (section.growth, age) == (5, 0)
            ]
            own = Scaled(Product((first[i], *at_birth)) if at_birth else first[i], own)
        elif kind and part != "multipliers":
            own = Scaled(first[i], own)
        found.append(own)
    return found


def _k_multipliers(section: BiologySection, kind: int) -> list[tuple[int, Quantity]]:
    """SS3 walks the ages in the list's order, and applies none after one that it never reaches."""
    reached = range(int(section.growth == 3), section.data.max_age + (section.growth != 4))
    pairs = zip(section.k_ages, _quantities(section, kind, "multipliers"), strict=True)
    return list(itertools.takewhile(lambda pair: pair[0] in reached, pairs))


def _growth(section: BiologySection, kind: int) -> curves.Growth:
    young, old, k, *shape = _quantities(section, kind, "growth")
    common = young, old, k, section.age_young, None if section.age_old == 999 else section.age_old
    pairs = _k_multipliers(section, kind)
    if len(pairs) < len(section.k_ages) and not kind:
        note(f"as in SS3, only the first {len(pairs)} of these ages change K.", section.k_ages_where)
    if section.growth == 2:
        pools = bool(section.first_growth_change() and section.plus_decay != -998)
        here, there = (
            "fish enter the plus group at their own length",
            "gives them its mean length under Richards growth",
        )
        if section.age_young < 0 and section.first_growth_change():
            depart("new fish follow their year's curve", "keeps them from shrinking at this age", section.growth_where)
        stretches = pools and section.parms.mode.follows_ss3(here, there, section.growth_where)
        return curves.Richards(*common, shape[0], from_current_young=True, stretches_entrants=stretches)
    if section.growth == 8 and (section.data.seasons.sum() < 11.9 or section.seasonal[9]):
        depart("growth within a year follows the yearly curve", "scales its rate twice", section.growth_where)
    if section.growth == 8 and section.kinds[kind]["growth"][0].effects:
        depart(
            "each cohort grows from its own length at age 0", "starts some from an earlier one", section.growth_where
        )
    second_season = 1 + section.data.seasons[0] if len(section.data.seasons) > 1 else np.inf
    if (
        section.growth == 8
        and section.first_growth_change()
        and (section.settlements.rows[:, 1] >= second_season).any()
    ):
        here, there = "fish grow once they have settled", "lets later seasons' recruits grow before, and more each year"
        depart(here, there, section.growth_where)
    if section.growth in (1, 8):
        return (curves.GrowthCessation if section.growth == 8 else curves.VonBertalanffy)(*common, *shape)
    ages, multipliers = zip(*pairs or [(1, 1.0)], strict=True)
    return curves.AgeSpecificK(*common, ages, multipliers, K_SPREADS[section.growth], whole_first_step=True)


def _mortality(section: BiologySection, kind: int) -> patterns.Mortality | Quantity:
    rates, settings = _quantities(section, kind, "mortality"), section.mortality_settings
    if section.mortality == 0:
        return rates[0]
    if section.mortality == 1:
        return patterns.PiecewiseMortality(tuple(settings), tuple(rates))
    if section.mortality in (3, 4):
        return patterns.MortalityAtAge(tuple(settings[kind]), interpolate=section.mortality == 4)
    lines = section.kinds[kind]
    if any(line.effects for line in lines["growth"]) and (section.mortality == 5 or lines["mortality"][0].effects):
        depart(
            "mortality by length uses the first year's growth",
            "uses the lengths that it computed last",
            section.mortality_where,
        )
    if section.mortality == 5:
        juvenile, power, length, mature, *ogive = rates
        l50, slope = ogive or section.parms.params(section.kinds[kind % section.patterns]["maturity"])
        return patterns.MaturityLinkedMortality(juvenile, power, length, mature, l50, slope, section.first_mature_age)
    reversed_k = section.mortality == 6 and section.parms.mode.follows_ss3(
        "mortality option 6 follows SS3 3.30.24", "3.30.25 has the sign of K reversed in it", section.mortality_where
    )
    return patterns.Lorenzen(rates[0], tuple(int(age) for age in settings), reversed_k=reversed_k)


def _reproduction(section: BiologySection, pattern: int) -> _Reproduction:
    lines, params, first_age = section.kinds[pattern], section.parms.params, section.first_mature_age
    if section.empirical:
        return {}
    if section.maturity == 4:
        return {"fecundity": tuple(section.maturities[pattern])}
    by: Literal["length", "age"] = "length" if section.maturity in (1, 6) else "age"
    maturity: Maturity
    if section.maturity in (1, 2):
        inflection, slope = params(lines["maturity"])
        maturity = LogisticMaturity(inflection, slope, by, first_age)
    else:
        maturity = MaturityTable(tuple(section.maturities[pattern]), by, first_age)
    a, b = params(lines["fecundity"])
    return {"maturity": maturity, "fecundity": Fecundity(a, b, FECUNDITY_FORMS[section.fecundity])}


def _weight(section: BiologySection, kind: int) -> WeightAtLength:
    parms, male = section.parms, kind >= section.patterns
    a, b = parms.params(section.kinds[kind]["weight"])
    seasonal_a, seasonal_b = (parms.params(lines) or (0.0,) for lines in section.seasonal[6 * male : 6 * male + 2])
    return WeightAtLength(a, b, seasonal_a, seasonal_b)


def _sampled_weight(section: BiologySection, kind: int) -> WeightAtLength | None:
    first = kind - kind % section.patterns
    pairs = list(zip(section.kinds[kind]["weight"], section.kinds[first]["weight"], strict=True))
    if kind == first or all(a.value == b.value and a.is_constant and b.is_constant for a, b in pairs):
        return None
    here, where = "indices and mean sizes use each growth pattern's own weights", pairs[0][0].where
    return _weight(section, first) if section.parms.mode.follows_ss3(here, "uses the first pattern's", where) else None


def _spread_of_settlement(section: BiologySection, kind: int) -> tuple[float, int] | None:
    """The last settlement of the kind's pattern, if SS3 gives the others its spread of length."""
    rows = section.settlements.rows.tolist()
    used = {(month, age) for pattern, month, _, age in rows if pattern == 1 + kind % section.patterns}
    young, old = section.kinds[kind]["spread"]
    first_young, first_old = section.kinds[0]["spread"]
    level = young.value == old.value and first_young.value == first_old.value
    level = old.value == 0 if section.offsets == 3 else level
    steady = old.is_constant and (section.offsets == 3 or all(x.is_constant for x in (young, first_young, first_old)))
    if len(used) < 2 or section.empirical or (level and steady):
        return None
    here, there = "each settlement has its own spread of length", "gives all the last one's, in its reports at least"
    month, age = [timing for timing in section.timings if timing in used][-1]
    where = section.settlements.where(len(rows) - 1)
    shares = section.parms.mode.follows_ss3(here, there, where)
    if shares and min(section.size_changes(), default=np.inf) < (section.first_growth_change() or np.inf):
        depart(
            "settlements share their spread in the reports alone", "also shares it once weights or maturity vary", where
        )
    return (section.data.calendar_month(month), int(age)) if shares else None


def _biology(section: BiologySection, kind: int) -> Biology:
    parms, male, decay = section.parms, kind >= section.patterns, section.plus_decay
    along: Literal["length", "age"] = "length" if section.spread in (0, 2) else "age"
    young, old = _quantities(section, kind, "spread")
    if decay != -998 and decay != -999 and decay <= 1e-4:
        plus_group = curves.PlusGroup("decay", decay=1e3)  # the oldest age's own length, which still pools
    else:
        plus_group = (
            curves.PlusGroup("decay", decay) if decay > 0 else curves.PlusGroup("linear" if decay == -999 else "none")
        )
    return Biology(
        _mortality(section, kind),
        _growth(section, kind),
        curves.LengthSpread(young, old, _SPREAD_MEASURES[section.spread], along, section.added_sd),
        _weight(section, kind),
        growth_varies_from=section.first_growth_change(),
        spread_of_settlement=_spread_of_settlement(section, kind),
        sampled_weight=_sampled_weight(section, kind),
        plus_group=plus_group,
        seasonal_growth=parms.params(section.seasonal[9]),
        cohort_growth=parms.param(section.cohort_growth) if section.cohort_growth.effects else 1.0,
        **(_Reproduction() if male else _reproduction(section, kind)),
    )


def settlements(section: BiologySection) -> tuple[Settlement, ...]:
    """Of rows that repeat a pattern, a time and an area, the last holds."""
    shares, found = section.parms.params(section.share_lines), {}
    for i, (pattern, month, area, age) in enumerate(section.settlements.rows.tolist()):
        share: Quantity = shares[i] if section.distribution == 3 else 0.0
        if section.distribution == 2:
            timing = section.patterns + section.data.areas + section.timings.index((month, age))
            share = Sum((shares[int(pattern) - 1], shares[section.patterns + int(area) - 1], shares[timing]))
        where = section.settlements.where(i)
        if section.distribution == 4 and area != 1:
            note("as in SS3, recruitment distribution method 4 puts all recruits in area 1.", where)
            area = 1
        if not 1 <= month < 13:
            note(f"as in SS3, recruits of month {month:g} settle a year later than those of month 1.", where)
        with located(where):
            found[pattern, month, area, age] = Settlement(section.data.calendar_month(month), age, area, pattern, share)
    return tuple(found.values()) or (Settlement(),)


def ages_on_moving(
    settling: Sequence[tuple[int, float, int]], pattern: int, season: int, calendar: Structure
) -> np.ndarray:
    """The real age of each age class as a season ends. `settling` has the file's patterns, months and ages."""
    used = [(month, age) for own, month, age in settling if own == pattern] or [(1.0, 0)]
    timings = [timing for timing in dict.fromkeys(row[1:] for row in settling) if timing in used] or used
    # SS3 counts the age of the last birth that shares a season with the first.
    month, age = [t for t in timings if calendar.locate(t[0])[0] == calendar.locate(timings[0][0])[0]][-1]
    month = 1 + (month - 1) / calendar.year_length
    return np.maximum(calendar.real_ages(Birth(0, month, int(age)))[min(season, calendar.seasons) - 1, -1], 0)


def _moves(section: BiologySection, calendar: Structure) -> tuple[Move, ...]:
    moves, parms = {}, section.parms
    settling = [(pattern, month, age) for pattern, month, _, age in section.settlements.rows.tolist()]
    for i, ((season, pattern, source, destination, *ages), lines) in enumerate(
        zip(section.moves.rows, section.move_lines, strict=True)
    ):
        young, old = (section.move_lines[0][end] if line.value == -9999 else line for end, line in enumerate(lines))
        old = young if old.value == -9998 else old
        real_age = ages_on_moving(settling, int(pattern), int(season), calendar)
        with located(section.moves.where(i)):
            first_age = int(np.sum(real_age < section.first_moving_age))
            span = ages[0], max(ages[1], ages[0] + 1e-6)
            moves[season, pattern, source, destination] = Move(
                source, destination, parms.param(young), parms.param(old), span, first_age, season, pattern
            )
    return tuple(moves.values())


def _ageing(section: BiologySection) -> tuple[Ageing, ...]:
    methods: list[Ageing] = []
    listing, parms = section.data.ageing, section.parms
    for i, (mean, sd) in enumerate(zip(listing.rows[::2], listing.rows[1::2], strict=True)):
        name = f"method_{i + 1}"
        if sd[0] < 0:
            first, *lines = section.ageing_lines
            bias, noise = (
                (parms.param(young), parms.param(old), parms.param(rate) if rate.value else None)
                for young, old, rate in (lines[:3], lines[3:])
            )
            methods.append(AgeingCurves(name, None, first.setting(), *bias, *noise))
        else:
            unbiased = np.arange(len(mean)) + 0.5
            mean = np.where(mean <= -1, unbiased, mean)
            spread = tuple(np.maximum(sd[:1] if (sd == sd[0]).all() else sd, 1e-12))
            methods.append(NormalAgeing(name, None, spread, () if (mean == unbiased).all() else tuple(mean)))
    return tuple(methods)


def _sex_change(section: BiologySection, calendar: Structure) -> SexChange | None:
    if (
        section.sex_change
        and section.data.sexes == 1
        and section.patterns * len(section.shares) * len(section.timings) > 1
    ):
        depart(
            "hermaphroditism has no effect in a model of one sex",
            "moves fish between its morphs",
            section.sex_change_where,
        )
    elif section.sex_change and section.data.sexes == 1:
        note("as in SS3, hermaphroditism has no effect in a model of one sex.", section.sex_change_where)
    elif section.sex_change:
        timing = section.sex_change_timing
        season = None if int(timing) == -1 else int(timing) if timing >= 1 else calendar.seasons + 1
        if season and season > calendar.seasons:
            note("there is no such season, so no fish change sex, as in SS3.", section.sex_change_where)
        inflection, sd, maximum = section.parms.params(section.sex_change_lines)
        return SexChange(
            inflection,
            sd,
            maximum,
            to="male" if section.sex_change == 1 else "female",
            first_age=int(abs(timing) % 1 * 10 + 1e-6),
            season=season,
            male_spawning_weight=max(section.male_spawning, 0.0),
        )
    return None


def model_parts(section: BiologySection, calendar: Structure) -> BiologyParts:
    """The biology of each sex and growth pattern, with movement and ageing error."""
    with located(section.growth_where):
        kinds = tuple(_biology(section, kind) for kind in range(len(section.kinds)))
        ratio = section.parms.param(section.platoon_ratio[0]) if section.platoon_ratio else section.sd_ratio
        platoons = Platoons(section.shares, ratio)
    return BiologyParts(
        females=kinds[: section.patterns],
        males=kinds[section.patterns :],
        platoons=platoons,
        sex_change=_sex_change(section, calendar),
        spawning_fraction=section.fraction_female[0].setting() if section.data.sex_code == -1 else 1.0,
        moves=_moves(section, calendar),
        ageing=_ageing(section),
    )
