"""An ASAP 3 file as a `Model`: the one that WHAM fits with recruits as random effects about their mean."""

from pathlib import Path

import numpy as np

from jaxss.base.tables import Table
from jaxss.estimation.parameters.component import Quantity
from jaxss.estimation.parameters.param import Param
from jaxss.estimation.parameters.random_parts import is_zero
from jaxss.io.asap.contents import Contents, Gear
from jaxss.io.ledger import Item, Ledger
from jaxss.io.words import age_columns, weight_columns
from jaxss.stock.assessment.model import Model
from jaxss.stock.biology.life import Biology, EmpiricalWeights
from jaxss.stock.biology.recruitment import Recruitment, Settlement
from jaxss.stock.biology.stock_recruit import ConstantRecruitment
from jaxss.stock.biology.yearly import YearlyMaturity, YearlyMortality
from jaxss.stock.fleets.fleet import Fishery, Survey
from jaxss.stock.fleets.free_selectivity import SelectivityTable
from jaxss.stock.fleets.random_fishing import ByPeriod
from jaxss.stock.fleets.selectivity import DoubleLogistic, Logistic, Selectivity
from jaxss.stock.observation.age_comps import AgeComps
from jaxss.stock.observation.index import Index
from jaxss.stock.population.process_error import ProcessError

_BY_AGE, _LOGISTIC = 1, 2
_BIOMASS, _NUMBERS, _ALL_YEAR = 1, 2, -1
_STEEPEST = 0.01  # ASAP's slope is the years in which the logit rises by one


def _curve(gear: Gear, number: int, name: str, seen: np.ndarray) -> Selectivity:
    """As in WHAM, an age that is never `seen` is not selected, and other parameters stay below the oldest age."""
    kind, table, ages = gear.kinds.part(number).codes(1, 3), gear.parameters.part(number), len(seen)
    table.require(np.isfinite(table.values), "must be given. Correct it.")
    own = {_BY_AGE: range(ages), _LOGISTIC: range(ages, ages + 2)}.get(int(kind), range(ages + 2, ages + 6))
    table.use(~np.isin(np.arange(ages + 6), own)[:, None])  # the other curves' rows are only there to fill the table
    table.part(slice(None), 3).use(table.values[:, 2] <= 0)  # a CV with no lambda

    def value(row: int, label: str, bounds: tuple[float, float], scale: float = 1.0, power: int = 1) -> Quantity:
        given, phase = table.part(row, slice(2)).use()
        start, (low, high) = np.clip(given, *bounds), sorted(scale * x**power for x in bounds)
        table.part(row, 0).tell(start != given, f"of {name} has {label} outside its limits, and is taken as {start:g}.")
        return Param(scale * start**power, (low, high), name=f"{name}_{label}") if phase > 0 else scale * start**power

    if kind == _BY_AGE:
        by_age = table.part(slice(ages), slice(2))
        lost = ~seen & (by_age.values[:, 1] > 0)
        none_left = (lost | ((by_age.values[:, 0] <= 0) & (by_age.values[:, 1] <= 0))).all()
        by_age.require(not none_left, f"of {name} is zero, or free with no ages to fit, at every age. Fix its values.")
        listed = ", ".join(map(str, np.flatnonzero(lost) + 1))
        by_age.tell(
            lost[:, None],
            f"of {name} is free at ages that its data never have, and is set to 0 there, as in WHAM. "
            f"To keep the values of ages {listed}, give them a negative phase.",
        )
        return SelectivityTable(tuple(0.0 if lost[i] else value(i, f"age_{i + 1}", (0, 1)) for i in own), first=1)
    middle, slope = (0.0, float(ages)), (_STEEPEST, float(ages))
    if kind == _LOGISTIC:
        return Logistic(value(ages, "a50", middle), value(ages + 1, "width", slope, np.log(19)))
    return DoubleLogistic(
        value(ages + 2, "rise", middle), value(ages + 3, "rise_slope", slope, power=-1),
        value(ages + 4, "fall", middle), value(ages + 5, "fall_slope", slope, power=-1), lowest=1,
    )  # fmt: skip


def _log_sd(cv: Item, used: np.ndarray) -> np.ndarray:
    """As in WHAM, a CV that is not above zero stands for a huge one."""
    given = cv.use(used) > 1e-15
    cv.tell(used & ~given, "has no CV above zero, so the CV is taken as 100, as in WHAM.")
    return np.sqrt(np.log1p(np.where(given, cv.values, 100.0) ** 2))


def _fish(numbers: Item, samples: Item) -> np.ndarray:
    """By year and age, with zeros in the years that have no sample, or fish of one age only."""
    fish = np.where(numbers.values > 0, numbers.values, 0.0)
    fitted = (samples.values > 0) & ((fish > 0).sum(axis=1) > 1)
    numbers.use(fitted[:, None]), samples.use(fitted | ~fish.any(axis=1))
    numbers.tell(fitted[:, None] & ~(numbers.values >= 0), "is missing at some ages, which count as 0, as in WHAM.")
    numbers.leave(True, "has ages that are left out, as in WHAM, since they have no sample size or are of one age.")
    samples.use()
    return fish * fitted[:, None]


class _Reader:
    """Builds the fleets of a file."""

    def __init__(self, contents: Contents) -> None:
        self.file, self.years = contents, contents.years

    def _all_ages(self, limits: tuple[Item, Item], number: int, name: str) -> None:
        for limit, usual in zip(limits, (1, self.file.ages), strict=True):
            own = limit.part(number)
            remedy = "Fix the selectivity at 0 beyond it."
            own.tell(own.use() != usual, f"is {own.values:g} for {name}, and has no effect, as in WHAM. {remedy}")

    def _comps(self, fish: np.ndarray, columns: dict[str, np.ndarray]) -> tuple[AgeComps, ...]:
        table = Table({"year": self.years} | columns | age_columns(1, fish)).keep(fish.sum(axis=1) > 0)
        return (AgeComps(table, constant=0.0),) if len(table) else ()

    def _catch(self, fleet: int, has_ages: np.ndarray) -> Table:
        """As in WHAM, a total that is not above zero is missing. A plain zero with no ages is no fishing."""
        total = self.file.catch.part(fleet, slice(None), -1)
        known = total.use() > 0
        total.require(known.any(), "is zero in every year. Remove the fleet.")
        unknown = ~known & (has_ages | (total.values != 0))
        total.tell(unknown, "has no total above zero. As in WHAM it is missing, and the other data decide its F.")
        total.tell(~known & ~unknown, "is zero and has no ages, so F is 0. WHAM leaves that F free, and will differ.")
        sd = _log_sd(self.file.catch_cv.part(slice(None), fleet), known)
        columns = {"year": self.years, "catch": np.where(known, total.values, 0.0), "sd": sd}
        return Table(columns | ({"unknown": unknown} if unknown.any() else {}))

    def fisheries(self) -> list[Fishery]:
        """With an F for each year in which they fished."""
        file, fisheries = self.file, []
        for item in (file.discards.part(slice(None), slice(None), -1), file.released):
            item.require(~(item.values > 0), "cannot be fitted from this file. Add discards to the catch, as for WHAM.")
        blocks = file.blocks.codes(1, len(file.fleet_gear.kinds.values))
        samples = [file.catch_samples.part(slice(None), i) for i in range(file.fleets)]
        fish = np.array([_fish(file.catch.part(i, slice(None), slice(-1)), x) for i, x in enumerate(samples)])
        by_block = {
            block: _curve(file.fleet_gear, block - 1, f"block_{block}", fish[blocks == block].any(axis=0))
            for block in np.unique(blocks).tolist()
        }
        for i, name in enumerate(file.names[: file.fleets]):
            self._all_ages(file.fleet_ages, i, name)
            starts = np.flatnonzero(np.diff(blocks[i], prepend=0))
            curves = tuple(by_block[block] for block in blocks[i, starts])
            curve = curves[0] if len(curves) == 1 else ByPeriod(tuple(self.years[starts].tolist()), curves)
            fisheries.append(
                Fishery(
                    name,
                    age_selectivity=curve,
                    data=self._comps(fish[i], {"samples": samples[i].values}),
                    catch=self._catch(i, np.sum(file.catch.values[i, :, :-1] > 0, axis=1) > 0),
                    f=Param(max(float(file.first_f.part(i).within()), 0.01), (0, np.inf), name=f"{name}_f"),
                    catch_distribution="lognormal",
                )
            )
        return fisheries

    def survey(self, i: int) -> Survey:
        """One index that is in use, with its ages."""
        file, name, rows = self.file, self.file.names[self.file.fleets + i], self.file.index_data.part(i)
        years, values, cv, samples = (rows.part(slice(None), column) for column in (0, 1, 2, -1))
        years.require(years.use() == self.years, "must have each year in turn.")
        self._all_ages(file.index_ages, i, name)
        month, numbers = file.month.part(i), rows.part(slice(None), slice(3, -1))
        month.require(month.use() == _ALL_YEAR or 0 <= month.values < 13, "must be from 1 up to 13, or -1.")
        early = "is below 1, and is taken as 1. WHAM counts back from the year's start, so its answer will differ."
        month.tell(0 <= month.values < 1, early)
        timing = {"instant": np.array(False)} if month.values == _ALL_YEAR else {"month": np.maximum(month.values, 1)}
        fish = _fish(numbers, samples) if file.has_comps.part(i).codes(0, 1) else np.zeros(numbers.values.shape)
        units = file.comp_units.part(i)
        units.require(units.values != _BIOMASS or not fish.any(), "is biomass, and jaxss fits numbers. Convert them.")
        units.use(units.values == _NUMBERS)
        file.linked_fleet.part(i).leave(
            True, f"has no effect, as in WHAM. {name} has its own selectivity, where ASAP gives it the fleet's."
        )
        present = values.use() > 0
        file.used.part(i).require(present.any(), "is set, and the index has no value above zero. Unset it.")
        table = Table({"year": self.years} | timing | {"value": values.values, "sd": _log_sd(cv, present)})
        cv.use()  # that of a missing value
        index = Index(
            table.keep(present),
            units="biomass" if file.index_units.part(i).codes(1, 2) == _BIOMASS else "numbers",
            log_q=Param(np.log(max(float(file.first_q.part(i).within()), 1e-9)), name=f"{name}_log_q"),
        )
        curve = _curve(file.index_gear, i, name, fish.sum(axis=0) > 0)
        if isinstance(curve, SelectivityTable):
            unselected = np.array([is_zero(value) for value in curve.values])
            reason = "has fish at ages whose selectivity is fixed at 0. They are left out, as in WHAM."
            numbers.tell(unselected & (fish > 0), reason)
            fish = fish * ~unselected
        return Survey(
            name, age_selectivity=curve, data=(index, *self._comps(fish, timing | {"samples": samples.values}))
        )

    def weights(self, used: list[int]) -> EmpiricalWeights:
        """Of the stock, of each catch, and of each index in biomass."""
        file, pointers = self.file, self.file.weight_pointers

        def matrix(pointer: Item) -> np.ndarray:
            return file.weights.part(int(pointer.codes(1, len(file.weights.values))) - 1).within()

        start = matrix(pointers.part(-1))
        by_use = {"start": start, "middle": start}
        by_use["fecundity"] = np.ones_like(start) if file.fecundity_option.codes(0, 1) else matrix(pointers.part(-2))
        by_use |= {file.names[i]: matrix(pointers.part(2 * i)) for i in range(file.fleets)}
        in_biomass = [i for i in used if file.index_units.values[i] == _BIOMASS]
        by_use |= {file.names[file.fleets + i]: matrix(file.index_weights.part(i)) for i in in_biomass}
        return EmpiricalWeights(Table(weight_columns(self.years, 1, by_use)))

    def by_age(self, cells: np.ndarray) -> Table:
        """With a row for each year in which it changes."""
        changed = np.append(True, np.diff(cells, axis=0).any(axis=1))
        return Table({"year": self.years[changed]} | age_columns(1, cells[changed]))


def read_asap(path: Path) -> Model:
    """The model of an ASAP 3 file."""
    file = Contents(path, ledger := Ledger())
    reader, used = _Reader(file), np.flatnonzero(file.used.codes(0, 1)).tolist()
    file.mortality.require(file.ages >= 3 and len(file.years) >= 3, "needs three ages and three years or more.")
    file.first_numbers.require(file.first_numbers.use() > 0, "must be above zero. Correct it.")
    file.spawning_time.require(0 <= file.spawning_time.use() < 1, "must be at least 0 and below 1.")
    log_numbers, (youngest, oldest) = np.log(file.first_numbers.values), sorted(file.mean_f_ages.codes(1, file.ages))
    mortality, maturity = reader.by_age(file.mortality.within(100)), reader.by_age(file.maturity.within())
    model = Model(
        first_year=int(file.years[0]),
        last_year=int(file.years[-1]),
        max_age=file.ages,
        females=(Biology(YearlyMortality(mortality), maturity=YearlyMaturity(maturity)),),
        recruitment=Recruitment(
            ConstantRecruitment(Param(log_numbers[0], name="log_r0")),
            sigma=Param(1.0, (1e-3, 10.0), name="recruitment_sd"),
            settlements=(Settlement(age=1),),
        ),
        fleets=(*reader.fisheries(), *map(reader.survey, used)),
        spawn_month=1 + 12 * float(file.spawning_time.values),
        empirical_weights=reader.weights(used),
        summary_age=1,
        process_error=ProcessError(
            recruits=True, initial="estimated", log_initial=Param(log_numbers, name="log_initial")
        ),
        mean_f_ages=(int(youngest), int(oldest)),
    )
    for weight in file.data_weights:
        weight.tell(weight.use() != 1, "is not 1. It has no effect, as in WHAM, where all the data count in full.")
    ledger.close("the model is WHAM's, which has no use for")
    return model
