"""An ASAP 3 file as a `Model`: the one that WHAM fits with recruits as random effects about their mean."""

import warnings
from pathlib import Path

import numpy as np

from jaxss.base.errors import ModelWarning
from jaxss.base.tables import Table
from jaxss.estimation.parameters.component import Quantity
from jaxss.estimation.parameters.param import Param
from jaxss.io.asap.contents import Contents, Gear, Item
from jaxss.io.words import age_columns, weight_columns
from jaxss.stock.assessment.model import Model
from jaxss.stock.biology.life import Biology, EmpiricalWeights
from jaxss.stock.biology.recruitment import Recruitment, Settlement
from jaxss.stock.biology.stock_recruit import ConstantRecruitment
from jaxss.stock.biology.yearly import YearlyMaturity, YearlyMortality
from jaxss.stock.fleets.fleet import Fishery, Survey
from jaxss.stock.fleets.free_selectivity import SelectivityTable
from jaxss.stock.fleets.modifiers import Mirror, Window
from jaxss.stock.fleets.random_fishing import ByPeriod
from jaxss.stock.fleets.selectivity import DoubleLogistic, Logistic, Selectivity
from jaxss.stock.observation.age_comps import AgeComps
from jaxss.stock.observation.index import Index
from jaxss.stock.population.process_error import ProcessError

_BY_AGE, _LOGISTIC = 1, 2
_BIOMASS, _ALL_YEAR = 1, -1
_STEEPEST = 0.01  # ASAP's slope is the years in which the logit rises by one


def _curve(gear: Gear, number: int, name: str, seen: np.ndarray) -> Selectivity:
    """As in WHAM, an age that is never `seen` is not selected, and other parameters stay below the oldest age."""
    kind, table, ages = gear.kinds.part(number).codes(1, 3), gear.parameters.part(number), len(seen)
    table.require(np.isfinite(table.values), "must be given. Correct it.")

    def value(row: int, label: str, bounds: tuple[float, float], scale: float = 1.0, power: int = 1) -> Quantity:
        start, phase = table.values[row, :2]
        start = np.clip(start, *bounds) if phase > 0 else max(start, bounds[0])
        low, high = sorted(scale * x**power for x in bounds)
        return Param(scale * start**power, (low, high), name=f"{name}_{label}") if phase > 0 else scale * start**power

    if kind == _BY_AGE:
        free = table.values[:ages, 1] > 0
        values = (value(i, f"age_{i + 1}", (0, 1)) if seen[i] or not free[i] else 0.0 for i in range(ages))
        return SelectivityTable(tuple(values), first=1)
    middle, slope = (0.0, float(ages)), (_STEEPEST, float(ages))
    if kind == _LOGISTIC:
        return Logistic(value(ages, "a50", middle), value(ages + 1, "width", slope, np.log(19)))
    return DoubleLogistic(
        value(ages + 2, "rise", middle), value(ages + 3, "rise_slope", slope, power=-1),
        value(ages + 4, "fall", middle), value(ages + 5, "fall_slope", slope, power=-1), lowest=1,
    )  # fmt: skip


def _log_sd(cv: np.ndarray) -> np.ndarray:
    """As in WHAM, a CV that is not above zero stands for a huge one."""
    return np.sqrt(np.log1p(np.where(cv > 1e-15, cv, 100.0) ** 2))


class _Reader:
    """Builds the fleets of a file."""

    def __init__(self, contents: Contents) -> None:
        self.file, self.years, self.ages = contents, contents.years, 1 + np.arange(contents.ages)

    def _range(self, limits: tuple[Item, Item], number: int) -> np.ndarray:
        first, last = (limit.part(number).codes(1, self.file.ages) for limit in limits)
        limits[1].part(number).require(first <= last, "is below its start age. Correct it.")
        return (self.ages >= first) & (self.ages <= last)

    def _within(self, curve: Selectivity, inside: np.ndarray) -> Selectivity:
        return curve if inside.all() else Window(float(self.ages[inside][0]), float(self.ages[inside][-1]), curve)

    def _fish(self, numbers: np.ndarray, samples: np.ndarray, inside: np.ndarray) -> np.ndarray:
        """By year and age, with zeros in the years that have no sample, or fish of one age only."""
        numbers = np.where((numbers > 0) & inside, numbers, 0.0)
        return numbers * ((samples > 0) & ((numbers > 0).sum(axis=1) > 1))[:, None]

    def _comps(self, fish: np.ndarray, columns: dict[str, np.ndarray]) -> tuple[AgeComps, ...]:
        table = Table({"year": self.years} | columns | age_columns(1, fish)).keep(fish.sum(axis=1) > 0)
        return (AgeComps(table, constant=0.0),) if len(table) else ()

    def fisheries(self) -> list[Fishery]:
        """With an F for each year that has a catch."""
        file, fisheries = self.file, []
        for item in (file.discards.part(slice(None), slice(None), -1), file.released):
            item.require(~(item.values > 0), "cannot be fitted from this file. Add discards to the catch, as for WHAM.")
        blocks, samples = file.blocks.codes(1, len(file.fleet_gear.kinds.values)), file.catch_samples.values.T
        inside = [self._range(file.fleet_ages, i) for i in range(file.fleets)]
        fish = np.array([self._fish(file.catch.values[i, :, :-1], samples[i], inside[i]) for i in range(file.fleets)])
        for i, name in enumerate(file.names[: file.fleets]):
            starts = np.flatnonzero(np.diff(blocks[i], prepend=0))
            curves = tuple(
                _curve(file.fleet_gear, block - 1, f"block_{block}", fish[blocks == block].any(axis=0))
                for block in blocks[i, starts]
            )
            curve = curves[0] if len(curves) == 1 else ByPeriod(tuple(self.years[starts].tolist()), curves)
            total = file.catch.part(i, slice(None), -1)
            total.require(total.within().any(), "is zero in every year. Remove the fleet.")
            catch = {"year": self.years, "catch": total.values, "sd": _log_sd(file.catch_cv.values[:, i])}
            fisheries.append(
                Fishery(
                    name,
                    age_selectivity=self._within(curve, inside[i]),
                    data=self._comps(fish[i], {"samples": samples[i]}),
                    catch=Table(catch),
                    f=Param(max(float(file.first_f.part(i).within()), 0.01), (0, np.inf), name=f"{name}_f"),
                    catch_distribution="lognormal",
                )
            )
        return fisheries

    def survey(self, i: int) -> Survey:
        """One index that is in use, with its ages."""
        file, name, rows = self.file, self.file.names[self.file.fleets + i], self.file.index_data.values[i]
        file.index_data.part(i, slice(None), 0).require(rows[:, 0] == self.years, "must have each year in turn.")
        month, inside = file.month.part(i), self._range(file.index_ages, i)
        month.require(month.values == _ALL_YEAR or 1 <= month.values < 13, "must be from 1 up to 13, or -1.")
        timing = {"instant": np.array(False)} if month.values == _ALL_YEAR else {"month": month.values}
        fish = self._fish(rows[:, 3:-1], rows[:, -1] * file.has_comps.part(i).codes(0, 1), inside)
        units = file.comp_units.part(i)
        units.require(units.values != _BIOMASS or not fish.any(), "is biomass, and jaxss fits numbers. Convert them.")
        if (fleet := int(file.linked_fleet.part(i).codes(-1, file.fleets))) > 0:
            curve: Selectivity = Mirror(file.names[fleet - 1])
        else:
            curve = _curve(file.index_gear, i, name, fish.sum(axis=0) > 0)
        table = Table({"year": self.years} | timing | {"value": rows[:, 1], "sd": _log_sd(rows[:, 2])})
        file.used.part(i).require((rows[:, 1] > 0).any(), "is set, and the index has no value above zero. Unset it.")
        index = Index(
            table.keep(rows[:, 1] > 0),
            units="biomass" if file.index_units.part(i).codes(1, 2) == _BIOMASS else "numbers",
            log_q=Param(np.log(max(float(file.first_q.part(i).within()), 1e-9)), name=f"{name}_log_q"),
        )
        comps = self._comps(fish, timing | {"samples": rows[:, -1]})
        return Survey(name, age_selectivity=self._within(curve, inside), data=(index, *comps))

    def weights(self, used: list[int]) -> EmpiricalWeights:
        """Of the stock, of each catch, and of each index in biomass."""
        file, weights = self.file, self.file.weights.within()

        def matrix(pointer: Item) -> np.ndarray:
            return weights[pointer.codes(1, len(weights)) - 1]

        spawning, start = (matrix(file.weight_pointers.part(i)) for i in (-2, -1))
        by_use = {"start": start, "middle": start}
        by_use["fecundity"] = np.ones_like(spawning) if file.fecundity_option.codes(0, 1) else spawning
        by_use |= {file.names[i]: matrix(file.weight_pointers.part(2 * i)) for i in range(file.fleets)}
        in_biomass = [i for i in used if file.index_units.values[i] == _BIOMASS]
        by_use |= {file.names[file.fleets + i]: matrix(file.index_weights.part(i)) for i in in_biomass}
        return EmpiricalWeights(Table(weight_columns(self.years, 1, by_use)))

    def by_age(self, cells: np.ndarray) -> Table:
        """With a row for each year in which it changes."""
        changed = np.append(True, np.diff(cells, axis=0).any(axis=1))
        return Table({"year": self.years[changed]} | age_columns(1, cells[changed]))


def _note_penalties(file: Contents, path: Path) -> None:
    names = [item.name for item in (*file.penalties, *file.switches) if (item.values > 0).any()]
    names += [item.name for item in file.data_weights if not np.isin(item.values, (0, 1)).all()]
    if any((gear.parameters.values[..., 2] > 0).any() for gear in (file.fleet_gear, file.index_gear)):
        names.append("the lambdas of selectivity")
    if names:
        message = f"{path}: the model is WHAM's, so these settings of ASAP's have no effect: {', '.join(names)}."
        warnings.warn(message, ModelWarning, stacklevel=2)


def read_asap(path: Path) -> Model:
    """The model of an ASAP 3 file."""
    file = Contents(path)
    reader, used = _Reader(file), np.flatnonzero(file.used.codes(0, 1)).tolist()
    file.mortality.require(file.ages >= 3 and len(file.years) >= 3, "needs three ages and three years or more.")
    file.first_numbers.require(file.first_numbers.values > 0, "must be above zero. Correct it.")
    file.spawning_time.require(0 <= file.spawning_time.values < 1, "must be at least 0 and below 1.")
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
    _note_penalties(file, path)
    return model
