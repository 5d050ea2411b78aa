"""The control file from its top to the seasonal effects."""

from collections.abc import Sequence

import numpy as np

from jaxss.estimation.parameters.param import Product, Scaled, Sum
from jaxss.io.ss3.biology import FECUNDITY_FORMS, K_SPREADS, ages_on_moving
from jaxss.io.ss3.writing.lines import Lines, is_number, number
from jaxss.io.ss3.writing.text import agreed, cannot, code_of, require_defaults, same
from jaxss.stock.assessment.model import Model
from jaxss.stock.biology import growth as curves
from jaxss.stock.biology import mortality as patterns
from jaxss.stock.biology.life import Biology
from jaxss.stock.biology.reproduction import Fecundity, LogisticMaturity, MaturityTable, WeightAtLength
from jaxss.stock.fleets.fleet import Fishery, Predator
from jaxss.stock.observation.ageing import AgeingCurves
from jaxss.stock.population.structure import Structure

# SS3 needs lines for growth even where empirical weights take its place.
_NO_GROWTH = curves.VonBertalanffy(10.0, 80.0, 0.2)
_NO_SPREAD, _NO_WEIGHT = curves.LengthSpread(0.1, 0.1), WeightAtLength(1e-5, 3.0)
_SPREADS = {0: ("cv", "length"), 1: ("cv", "age"), 2: ("sd", "length"), 3: ("sd", "age"), 4: ("log_sd", "age")}
_AS_FIRST, _AS_YOUNG = -9999.0, -9998.0
_Part = tuple[list[list[float]], list[object]]  # rows of settings, and the quantities of lines


def file_month(model: Model, month: float) -> float:
    """In a year shorter than twelve months, SS3 stretches the months of spawning and settlement."""
    return month if sum(model.seasons) >= 11.9 else round(1 + (month - 1) * sum(model.seasons) / 12, 10)


def _mortality(biology: Biology, female: Biology) -> _Part:
    match rate := biology.mortality:
        case patterns.ConstantMortality():
            return [[0]], [rate.value]
        case patterns.PiecewiseMortality():
            return [[1], [len(rate.ages)], list(rate.ages)], list(rate.rates)
        case patterns.Lorenzen():
            return [[2 if len(rate.reference_ages) == 1 else 6], list(rate.reference_ages)], [rate.rate_at_reference]
        case patterns.MortalityAtAge():
            return [[4 if rate.interpolate else 3]], []
        case patterns.MaturityLinkedMortality():
            lines: list[object] = [rate.juvenile, rate.power, rate.reference_length, rate.mature]
            ogive = female.maturity
            if isinstance(ogive, LogisticMaturity) and same((ogive.inflection, ogive.slope), (rate.l50, rate.slope)):
                return [[5], [1]], lines
            return [[5], [3]], [*lines, rate.l50, rate.slope]
        case patterns.Mortality():
            cannot(type(rate).__name__)
    return [[0]], [rate]


def _growth(biology: Biology) -> _Part:
    growth, plus = biology.growth or _NO_GROWTH, biology.plus_group
    decay = {"linear": -999, "none": -998}.get(plus.method, plus.decay * (plus.decay < 1e3))
    ages = [growth.age_young, 999 if growth.age_old is None else growth.age_old, decay, 0]
    lines: list[object] = [growth.length_young, growth.length_old, growth.k]
    match growth:
        case curves.AgeSpecificK() if growth.ages:
            option = code_of(growth.spread, K_SPREADS, "the spread of K")
            return [[option], ages, [len(growth.ages)], list(growth.ages)], [*lines, *growth.multipliers]
        case curves.VonBertalanffy():
            return [[1], ages], lines
        case curves.Richards():
            return [[2], ages], [*lines, growth.shape]
        case curves.GrowthCessation():
            return [[8], ages], [*lines, growth.cessation]
    cannot(type(growth).__name__)


def _reproduction(model: Model, female: Biology) -> tuple[int, list[float], list[object]]:
    """The maturity option, its row of values, and the lines of maturity and fecundity."""
    maturity, fecundity = female.maturity, female.fecundity
    eggs: list[object] = [fecundity.a, fecundity.b] if isinstance(fecundity, Fecundity) else [1.0, 0.0]
    if maturity is not None and not isinstance(maturity, LogisticMaturity | MaturityTable):
        cannot(type(maturity).__name__)
    if model.empirical_weights:
        return 5, [], [50.0, -0.25, 1.0, 0.0]
    if isinstance(fecundity, tuple):
        return 4, [number(x, "fecundity at age") for x in fecundity], [50.0, -0.25, *eggs]
    if isinstance(maturity, LogisticMaturity):
        return 1 if maturity.by == "length" else 2, [], [maturity.inflection, maturity.slope, *eggs]
    assert maturity is not None
    return 3 if maturity.by == "age" else 6, [number(x, "maturity") for x in maturity.fractions], [50.0, -0.25, *eggs]


def _log_ratio(quantity: object, base: object, what: str) -> object:
    if isinstance(quantity, Scaled):
        of = quantity.base
        if same(of, base) or (isinstance(of, Product) and same(of.factors[0], base)):  # K's is from that at age 0
            return quantity.log_ratio
    if same(quantity, base):
        return 0.0
    if is_number(quantity) and is_number(base) and number(quantity, what) * number(base, what) > 0:
        return float(np.log(number(quantity, what) / number(base, what)))
    cannot(f"offsets between sexes or growth patterns in some parameters and not in {what}", "Use them in all or none.")


class _Kinds:
    """The lines of each sex and growth pattern, which may be offsets from the first kind's or from one another."""

    def __init__(self, model: Model) -> None:
        self.patterns, kinds = len(model.females), (*model.females, *model.males)
        self.mortality = [_mortality(kind, model.females[i % self.patterns]) for i, kind in enumerate(kinds)]
        self.growth = [_growth(kind) for kind in kinds]
        self.spreads = [kind.spread or _NO_SPREAD for kind in kinds]
        self.parts: list[dict[str, list[object]]] = [
            {"mortality": mortality[1], "growth": growth[1], "spread": [spread.young, spread.old]}
            for mortality, growth, spread in zip(self.mortality, self.growth, self.spreads, strict=True)
        ]
        first = self.spreads[0]
        tied = same(first.young, first.old) and not is_number(first.old)
        scaled = any(isinstance(x, Scaled) for kind in self.parts for lines in kind.values() for x in lines)
        self.offsets = 3 if isinstance(first.old, Scaled) or (tied and self._can_chain()) else 2 if scaled else 1
        self.shape = 3 + isinstance(kinds[0].growth, curves.Richards | curves.GrowthCessation)

    def _can_chain(self) -> bool:
        """Whether no later kind has a parameter of its own that is not an offset."""
        return all(
            isinstance(x, Scaled) or same(x, base) or (is_number(x) and is_number(base))
            for kind in self.parts[1:]
            for part, lines in kind.items()
            for x, base in zip(lines, self.parts[0][part], strict=False)
        )

    def line(self, kind: int, part: str, i: int) -> object:
        own, first = self.parts[kind][part], self.parts[0][part]
        what = f"the {part} of {'males' if kind >= self.patterns else 'females'}"
        if self.offsets == 3 and i and part != "growth":
            return _log_ratio(own[i], own[i - 1], what)
        if self.offsets > 1:
            return _log_ratio(own[i], first[i], what) if kind and (part != "growth" or i < self.shape) else own[i]
        is_male, shared = kind >= self.patterns, kind and not is_number(own[i])
        source = first if part == "spread" else self.parts[kind % self.patterns][part]
        if shared and (is_male or part == "spread") and same(own[i], source[i]):
            return 0.0
        if shared and part == "mortality" and same(own[i], first[i]):
            return -1.0
        return 1e-30 if is_male and is_number(own[i]) and not number(own[i], what) else own[i]  # 0 means the female's


def _settlements(model: Model, out: Lines) -> list[object]:
    """Gives the lines of the recruits' shares."""
    places = model.recruitment.settlements
    sums = [share.terms for place in places if isinstance(share := place.log_share, Sum) and len(share.terms) == 3]
    alone = len(places) == 1 and places[0].area == 1 and is_number(places[0].log_share)
    out.add(2 if len(sums) == len(places) else 4 if alone else 3, 1, len(places), 0)
    out.rows([place.pattern, file_month(model, place.month), place.area, place.age] for place in places)
    if len(sums) < len(places):
        return [] if alone else [place.log_share for place in places]
    keys = [(place.pattern, place.area, (place.month, place.age)) for place in places]
    every = range(1, len(model.females) + 1), range(1, model.areas + 1), dict.fromkeys(key[2] for key in keys)
    return [
        agreed((terms[i] for terms, key in zip(sums, keys, strict=True) if key[i] == item), "share of recruits", 0.0)
        for i, items in enumerate(every)
        for item in items
    ]


def _moves(model: Model, calendar: Structure, out: Lines) -> list[object]:
    """Gives their lines."""
    if model.areas > 1:
        out.add(len(model.moves))
    if not model.moves:
        return []
    timings = [(place.pattern, file_month(model, place.month), place.age) for place in model.recruitment.settlements]
    limits = []
    for move in model.moves:
        ages = ages_on_moving(timings, move.pattern, move.season, calendar)
        limits.append(np.concatenate([[-np.inf], ages, [1000]])[move.first_age : move.first_age + 2])
    below, upto = np.max(limits, axis=0)[0], np.min(limits, axis=0)[1]
    if below >= upto:
        cannot("moves whose first ages differ so")
    out.add(np.floor(upto) if np.floor(upto) > below else (max(below, 0) + upto) / 2)
    out.rows([move.season, move.pattern, move.source, move.destination, *move.ages] for move in model.moves)
    first, lines = model.moves[0], list[object]()
    for move in model.moves:
        young, old = (
            _AS_FIRST if lines and not is_number(own) and same(own, shared) else own
            for own, shared in ((move.young, first.young), (move.old, first.old))
        )
        lines += [young, _AS_YOUNG if not is_number(move.old) and same(move.old, move.young) else old]
    return lines


def _seasonal(model: Model, out: Lines) -> None:
    def of(kinds: Sequence[Biology], name: str) -> tuple[object, ...]:
        return agreed((getattr(kind.weight or _NO_WEIGHT, name) for kind in kinds), f"{name} for a sex", ())

    growth = agreed((kind.seasonal_growth for kind in (*model.females, *model.males)), "seasonal_growth")
    females, males = ([of(sex, name) for name in ("seasonal_a", "seasonal_b")] for sex in (model.females, model.males))
    effects = [() if same(x, (0.0,)) else x for x in (*females, (), (), (), (), *males, (), growth)]
    out.add([len(effect) > 0 for effect in effects])
    for effect in effects:
        out.short("a seasonal effect", *effect * (len(model.seasons) if len(effect) == 1 else 1))


def _reproduction_settings(model: Model, out: Lines) -> list[list[object]]:
    """Gives each growth pattern's lines of maturity and fecundity."""
    options, rows, lines = zip(*(_reproduction(model, female) for female in model.females), strict=True)
    out.add(agreed(options, "kind of maturity"))
    out.rows(rows)
    ages = [getattr(female.maturity, "first_age", None) for female in model.females if not model.empirical_weights]
    ages += [getattr(female.mortality, "first_mature_age", None) for female in model.females]
    out.add(agreed((age for age in ages if age is not None), "first mature age", 0))
    forms = [female.fecundity.form for female in model.females if isinstance(female.fecundity, Fecundity)]
    out.add(code_of(agreed(forms, "form of fecundity", "per_weight"), FECUNDITY_FORMS, "the fecundity"))
    if (change := model.sex_change) is None:
        out.add(0)
    else:
        if change.first_age > 9:
            cannot("a sex_change.first_age above 9")
        timing = (change.season or 1) + change.first_age / 10
        out.add(1 if change.to == "male" else -1, timing if change.season else -timing, change.male_spawning_weight)
    return list(lines)


def _shared_lines(model: Model, out: Lines, shares: list[object], moves: list[object]) -> None:
    if change := model.sex_change:
        out.long("sex_change", change.inflection, change.sd, change.maximum)
    out.long("a settlement's share", *shares)
    out.long("cohort_growth", agreed((kind.cohort_growth for kind in (*model.females, *model.males)), "cohort_growth"))
    out.long("a move", *moves)
    if len(model.platoons.shares) > 1 and not is_number(model.platoons.sd_ratio):
        out.long("platoons", model.platoons.sd_ratio, steady=True)
    for key in [method for method in model.ageing if isinstance(method, AgeingCurves)][:1]:
        curves_ = (
            (x.first_age, x.bias_young, x.bias_old, x.bias_rate or 0.0, x.sd_young, x.sd_old, x.sd_rate or 0.0)
            for x in model.ageing
            if isinstance(x, AgeingCurves)
        )
        out.long(f"ageing.{key.name}", *agreed(curves_, "AgeingCurves"))
    for fleet in model.fleets:
        if isinstance(fleet, Fishery) and not same(fleet.multiplier, 1.0):
            out.long(f"fleets.{fleet.name}.multiplier", fleet.multiplier)
    fractions = list(model.recruitment.fraction_female)
    fractions *= len(model.females) // len(fractions)
    if model.spawning_fraction != 1 and getattr(fractions[0], "start", fractions[0]) != model.spawning_fraction:
        fractions[0] = model.spawning_fraction
    out.long("recruitment.fraction_female", *fractions)
    for fleet in model.fleets:
        if isinstance(fleet, Predator):
            seasonal = fleet.seasonal * (len(model.seasons) // len(fleet.seasonal)) * (len(model.seasons) > 1)
            out.long(f"fleets.{fleet.name}.rate", fleet.rate, *seasonal)


def write_biology(model: Model, calendar: Structure, out: Lines) -> int:
    """Gives the line at which the block patterns belong, which are known only at the file's end."""
    every, platoons = (*model.females, *model.males), model.platoons
    for biology in every:
        require_defaults(biology, "Biology", "selective_survival")
    if len(platoons.shares) not in (1, 3, 5):
        cannot(f"{len(platoons.shares)} platoons", "Use 1, 3 or 5.")
    out.add(model.empirical_weights is not None, len(model.females), len(platoons.shares))
    if len(platoons.shares) > 1:
        out.add(number(platoons.sd_ratio, "") if is_number(platoons.sd_ratio) else -1, platoons.shares)
    shares, moves = _settlements(model, out), _moves(model, calendar, out)
    designs_at, kinds = len(out.lines), _Kinds(model)
    out.add(1, np.ones(5))
    out.rows(agreed((np.concatenate(rows).tolist() for rows, _ in kinds.mortality), "kind of mortality"))
    for biology in every:
        if isinstance(biology.mortality, patterns.MortalityAtAge):
            rates = [number(rate, "M at age") for rate in biology.mortality.rates]
            out.add(np.take(rates, calendar.ages, mode="clip"))
    out.rows(agreed((np.concatenate(rows).tolist() for rows, _ in kinds.growth), "kind of growth, or its ages"))
    spread = agreed(((x.added_sd, x.measure, x.along) for x in kinds.spreads), "kind of spread of length")
    out.add(spread[0], code_of(spread[1:], _SPREADS, "a spread of length by"))
    reproduction = _reproduction_settings(model, out)
    out.add(kinds.offsets)
    for kind, biology in enumerate(every):
        for part, lines in kinds.parts[kind].items():
            out.long(part, *(kinds.line(kind, part, i) for i in range(len(lines))), steady=part == "spread")
        weight = biology.weight or _NO_WEIGHT
        out.long("weight", weight.a, weight.b)
        out.long("maturity or fecundity", *(reproduction[kind] if kind < len(model.females) else ()))
    _shared_lines(model, out, shares, moves)
    out.changes()
    _seasonal(model, out)
    return designs_at
