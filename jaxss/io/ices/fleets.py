"""SAM's fleets as fisheries and surveys. A key's number names a parameter, and equal numbers share it."""

import itertools
from collections.abc import Sequence
from typing import Literal

import equinox as eqx
import numpy as np

from jaxss.base.tables import Table
from jaxss.estimation.parameters.component import Quantity
from jaxss.estimation.parameters.correlation import Correlation, EqualCorrelation, FreeCorrelation, NeighbourCorrelation
from jaxss.estimation.parameters.param import Param, Scaled
from jaxss.estimation.parameters.variation import Blocks
from jaxss.io.ices.configuration import Configuration
from jaxss.io.ices.files import StockFiles
from jaxss.io.ices.tags import tag_fleet
from jaxss.io.words import age_columns
from jaxss.stock.fleets.fleet import Fishery, Fleet, Survey
from jaxss.stock.fleets.modifiers import Mirror, Window
from jaxss.stock.fleets.random_fishing import FAtAge, SeparableF
from jaxss.stock.observation.at_age import AtAge, CatchAtAge, IndexAtAge

SD_BOUNDS, _MOST_CORRELATED, _USUAL_F = (1e-4, 10.0), 0.9999, 0.3
_SEPARABLE = 3  # of corFlag
_SPAWNING, _CATCH_INDEX, EXPLOITABLE, _CATCH, LANDINGS, _MEAN_F = 0, 1, 2, 3, 4, 10  # of keyBiomassTreat
_OF_CATCH = _CATCH_INDEX, _CATCH, LANDINGS
_UNITS: dict[int, Literal["numbers", "biomass", "spawning", "exploitable", "mean_f"]] = {
    _SPAWNING: "spawning", EXPLOITABLE: "exploitable", 6: "numbers", _MEAN_F: "mean_f",
    **dict.fromkeys((*_OF_CATCH, 5), "biomass"),
}  # fmt: skip


def shortened(quantities: Sequence[Quantity]) -> tuple[Quantity, ...]:
    """One quantity in place of several that are the same."""
    return tuple(quantities[:1] if eqx.tree_equal(*quantities) else quantities)


def _in_years(values: dict[int, Param]) -> Quantity:
    """Zero, but for these years."""
    years = tuple(sorted(values))
    return Param(0.0, phase=0, varies=(Blocks(years, tuple(map(values.__getitem__, years)), years),)) if years else 0.0


def _mean_log(cells: np.ndarray) -> np.ndarray:
    """By column. NaN for one that is empty."""
    with np.errstate(all="ignore"):
        return np.nansum(np.log(cells), axis=0) / np.isfinite(cells).sum(axis=0)


def _separable(walks: tuple[int, ...], log_f: Param) -> SeparableF:
    """It starts as a process whose mean is the start of log F."""
    level, kept, bounds = np.mean(log_f.start), 0.7, (-_MOST_CORRELATED, _MOST_CORRELATED)
    means = np.append(np.asarray(log_f.start)[:-1] - level, level)
    return SeparableF(
        sd=tuple(Param(0.3, SD_BOUNDS, name=f"separable_sd_{i}") for i in range(2)),
        persistence=tuple(Param(kept, bounds, name=f"separable_persistence_{i}") for i in range(2)),
        intercepts=tuple(Param(round((1 - kept) * x, 2), name=f"separable_intercept_{i}") for i, x in enumerate(means)),
        walks=walks,
        log_f=log_f,
    )


class FleetReader:
    """Builds the fleets. Arrays by fleet and age have SAM's rows and columns."""

    def __init__(self, files: StockFiles, configuration: Configuration, mortality: np.ndarray) -> None:
        self.files, self.conf, self.ages, self.fisheries = files, configuration, files.ages, len(files.catches)
        fleets, conf, self.tags = files.fleets, configuration, files.tags
        if self.tags is not None and conf.row_count("keyLogFsta") == len(fleets):
            self.tags.tell(True, "is left out, as the configuration has no fleet for tags. To fit them, add its rows.")
            self.tags = None
        elif self.tags is not None:
            conf.drop_fleets_after(len(fleets))
        self.whole = np.array([fleet.first_age < 0 for fleet in fleets])
        self.covered = np.array([np.isin(self.ages, np.maximum(fleet.ages, self.ages[0])) for fleet in fleets])
        self.mean_log = np.full(self.covered.shape, np.nan)
        self.mean_log[self.covered] = np.concatenate([_mean_log(fleet.cells) for fleet in fleets])
        fishes, none = (np.arange(len(fleets)) < self.fisheries)[:, None], np.full(self.covered.shape, -1)
        own = np.where(self.covered, np.arange(len(fleets))[:, None], -1)
        self.f_keys = conf.matrix("keyLogFsta", _last_two_share(fishes & np.isfinite(self.mean_log)))
        self.structures = conf.words("obsCorStruct", len(fleets), ("ID", "AR", "US"))
        conf.words("obsLikelihoodFlag", len(fleets), ("LN",))
        fitted = self.covered & (~fishes | (self.f_keys >= 0))
        at_age, is_ar = fitted & ~self.whole[:, None], np.array(self.structures)[:, None] == "AR"
        self.f_sd_keys = conf.matrix("keyVarF", np.where(fishes, own, -1), used=False)
        self.sd_keys = conf.matrix("keyVarObs", own, fitted)
        self.q_keys = conf.matrix("keyLogFpar", _last_two_share(~fishes & self.covered), fitted)
        self.power_keys, self.link_keys = (
            conf.matrix("keyQpow", none, fitted),
            conf.matrix("predVarObsLink", none, at_age),
        )
        self.pair_keys = conf.matrix("keyCorObs", none[:, 1:], is_ar & fitted[:, 1:] & fitted[:, :-1])
        self.treatments = conf.vector("keyBiomassTreat", np.where(self.whole, 0, -1), self.whole)
        self.heavy = conf.vector("fracMixObs", np.zeros(len(fleets)), ~self.whole)
        self.extra = conf.matrix("keyXtraSd", np.zeros((conf.row_count("keyXtraSd"), 4), int))
        self.plus = self.covered[:, -1] & ~self.whole
        given = conf.vector("maxAgePlusGroup", 1 * self.plus, used=False) == 1
        conf.require("maxAgePlusGroup", np.isin(conf.numbers("maxAgePlusGroup", False), (0, 1)), "must be 0 or 1.")
        conf.use("maxAgePlusGroup", ~self.whole & (~fishes[:, 0] | given[0]))
        self.plus = np.append(given[0], self.plus[1:]) if len(conf.numbers("maxAgePlusGroup", False)) == 1 else given
        self._check_keys()
        self.names = self._names()
        self.log_numbers, self.log_f = self._starts(mortality.mean(axis=0))
        self._q_starts: dict[int, float] = {}

    def _check_keys(self) -> None:
        conf, fisheries, f_keys = self.conf, self.fisheries, self.f_keys
        walks = [key for row in f_keys for key in set(row[row >= 0].tolist())]
        conf.require("keyLogFsta", len(walks) == len(set(walks)), "gives two fleets one F. Give each its own numbers.")
        fishes = np.arange(len(f_keys)) < fisheries
        conf.require("keyLogFsta", (f_keys >= 0).any(axis=1) == fishes, "needs numbers in the fisheries' rows alone.")
        conf.require("keyVarF", self.f_sd_keys[f_keys >= 0] >= 0, "needs a number at each age that has an F.")
        conf.require("keyLogFpar", self.q_keys[:fisheries] < 0, "must be -1 in a fishery's row.")
        conf.require("keyQpow", self.power_keys[:fisheries] < 0, "must be -1 in a fishery's row.")
        conf.require("fracMixObs", (self.heavy >= 0) & (self.heavy <= 1), "must be from 0 to 1.")
        oldest = self.plus[self.covered[:, -1] & ~self.whole & ~fishes]
        conf.require("maxAgePlusGroup", oldest == self.plus[0], "must be the same for the fleets with the oldest age.")
        for treatment in self.treatments[self.whole].tolist():
            known = "Use 0 to 6, or 10."
            conf.require("keyBiomassTreat", treatment in _UNITS, f"is {treatment}, which jaxss does not have. {known}")
            alone = fisheries == 1 or treatment not in (*_OF_CATCH, EXPLOITABLE)
            conf.require("keyBiomassTreat", alone, f"is {treatment}, which jaxss has for a single fishery only.")
        unpowered = self.whole & ~np.isin(self.treatments, (_SPAWNING, EXPLOITABLE))
        conf.require("keyQpow", self.power_keys[unpowered] < 0, "has no effect on such an index in SAM. Make it -1.")
        repeats = len(np.unique(self.extra[:, :3], axis=0)) < len(self.extra)
        conf.require("keyXtraSd", not repeats, "names an observation twice. Remove one row.")
        for fleet, year, age, _ in self.extra.tolist():
            data = self.files.fleets[fleet - 1] if 0 < fleet <= len(f_keys) else None
            found = data is not None and age >= 0 and year in data.years and age in data.ages
            conf.require("keyXtraSd", found, f"names no observation at age: fleet {fleet}, {year}, age {age}.")
            linked = self.link_keys[fleet - 1, age - self.ages[0]] >= 0
            conf.require("keyXtraSd", not linked, "cannot be at an age that has a predVarObsLink. Remove one.")

    def _names(self) -> list[str]:
        names = ["catch"] if self.fisheries == 1 else [f"catch_{i + 1}" for i in range(self.fisheries)]
        for survey in self.files.surveys:
            taken = not survey.name or survey.name in (*names, "start", "middle", "fecundity")
            names.append(f"{survey.name} {len(names) + 1}".strip() if taken else survey.name)
        return names

    def _starts(self, mortality: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Log numbers by age that give the usual catch at a usual F, and the log F that then takes each catch."""
        caught = np.nansum(np.exp(self.mean_log[: self.fisheries]), axis=0)
        if not caught.any():
            raise self.files.catches[0].header.error("there is no catch above zero. Give the catches.")
        survival = -np.expm1(-mortality - _USUAL_F) / (mortality + _USUAL_F)
        numbers = np.maximum(caught / (_USUAL_F * survival), 1e-4 * caught.max())
        for age in range(len(numbers) - 3, -1, -1):
            numbers[age] = max(numbers[age], numbers[age + 1] * np.exp(mortality[age]))
        log_f = np.nan_to_num(self.mean_log[: self.fisheries] - np.log(numbers * survival), nan=-5.0)
        return np.log(numbers).round(1), log_f.round(1)

    def _f_at_age(self, fleet: int) -> FAtAge:
        keys = self.f_keys[fleet]
        walks, columns = (x[np.unique(keys) >= 0] for x in np.unique(keys, return_index=True))
        flag, name = self.conf.vector("corFlag", np.full(self.fisheries, 2))[fleet], f"f_correlation_{fleet}"
        of_age = (*((np.searchsorted(walks, keys) + 1) * (keys >= 0)).tolist(), *[0] * (not self.plus[0]))
        log_f = Param(self.log_f[fleet, columns], name=f"log_f_{fleet}")
        if flag == _SEPARABLE:
            self.conf.require("corFlag", self.fisheries == 1 < len(walks), "3 needs one fishery, with two F or more.")
            return _separable(of_age, log_f)
        kinds: dict[int, Correlation | None] = {
            0: None,
            1: EqualCorrelation(Param(0.5, (-_MOST_CORRELATED / max(len(walks) - 1, 1), _MOST_CORRELATED), name=name)),
            2: NeighbourCorrelation((Param(0.5, (-_MOST_CORRELATED, _MOST_CORRELATED), name=name),)),
            4: EqualCorrelation(0.99),
        }
        self.conf.require("corFlag", flag in kinds, f"is {flag}, which jaxss does not have. Use 0 to 4.")
        of_walk = self.f_sd_keys[fleet, columns][np.searchsorted(walks, keys)]  # by age: its walk's first key
        own = (np.arange(len(self.f_keys)) == fleet)[:, None] & (keys >= 0) & (self.f_sd_keys == of_walk)
        self.conf.use("keyVarF", own)
        heavy = float(self.conf.vector("fracMixF", 0.0)[0])
        self.conf.require("fracMixF", 0 <= heavy <= 1, "must be from 0 to 1.")
        return FAtAge(
            sd=shortened([Param(0.3, SD_BOUNDS, name=f"f_sd_{key}") for key in self.f_sd_keys[fleet, columns]]),
            correlation=kinds[flag] if len(walks) > 1 else None,
            walks=of_age,
            heavy_tails=heavy,
            log_f=log_f,
        )

    def _sd_start(self, key: int) -> float:
        """The scatter of its observations from year to year. A start that is too small would make outliers of them."""
        marked = zip(self.files.fleets, self.sd_keys == key, self.covered, strict=True)
        steps = np.concatenate([np.diff(np.log(x.cells[:, own[has]]), axis=0).ravel() for x, own, has in marked])
        steps = steps[np.isfinite(steps)]
        return float(np.clip(np.sqrt(np.mean(steps**2) / 2), 0.2, 2).round(2)) if len(steps) else 0.4

    def _usual_sd(self, fleet: int, column: int) -> Quantity:
        key = self.sd_keys[fleet, column]
        self.conf.require("keyVarObs", key >= 0, f"needs a number at each age that {self.names[fleet]} has.")
        # Where the variance follows the prediction, this is a coefficient that may be of any size.
        if (self.link_keys[(self.sd_keys == key) & self.covered & ~self.whole[:, None]] >= 0).any():
            return Scaled(1.0, Param(-1.5, name=f"log_variance_scale_{key}"))
        return Param(self._sd_start(key), SD_BOUNDS, name=f"observation_sd_{key}")

    def _sd(self, fleet: int, column: int) -> Quantity:
        sd = self._usual_sd(fleet, column)
        own = self.extra[(self.extra[:, 0] == fleet + 1) & (self.extra[:, 2] == self.ages[column])]
        extra = {year: Param(0.0, name=f"log_extra_sd_{key}") for _, year, _, key in own[::-1].tolist()}
        return Scaled(sd, _in_years(extra)) if extra else sd

    def _correlation(self, fleet: int, columns: np.ndarray) -> Correlation | None:
        keys, size = self.pair_keys[fleet, columns[:-1]], len(columns)
        if self.structures[fleet] == "US" and size > 1:
            names = (f"correlation_{fleet}_{i}" for i in range(size * (size - 1) // 2))
            return FreeCorrelation(tuple(Param(0.0, (-10.0, 10.0), name=name) for name in names))
        if self.structures[fleet] != "AR" or not (keys >= 0).any():
            return None
        self.conf.require("keyCorObs", keys >= 0, f"needs a number for each pair of the ages of {self.names[fleet]}.")
        bounds = 0.0, _MOST_CORRELATED
        return NeighbourCorrelation(shortened([Param(0.5, bounds, name=f"correlation_{key}") for key in keys]))

    def _recorded_share(self, column: int) -> Quantity:
        """The log of the recorded catch over the true, which is minus SAM's logScale."""
        conf, count = self.conf, int(self.conf.vector("noScaledYears", 0)[0])
        if not count:
            return 0.0
        years, known = conf.numbers("keyScaledYears").astype(int).tolist(), self.files.years
        conf.require("keyScaledYears", len(set(years)) == len(years) == count, f"needs {count} different years.")
        inside = np.isin(conf.numbers("keyScaledYears"), known)
        conf.require("keyScaledYears", inside, f"must be whole years from {known[0]} to {known[-1]}.")
        conf.require("noScaledYears", "keyParScaledYA" in conf, "needs the key keyParScaledYA. Add it.")
        used = np.tile(np.arange(len(self.ages)) == column, count)
        keys = conf.matrix("keyParScaledYA", np.zeros((count, len(self.ages)), int), used)[:, column]
        pairs = zip(years, keys.tolist(), strict=True)
        return _in_years({year: Param(0.0, name=f"log_recorded_share_{key}") for year, key in pairs if key >= 0})

    def _log_q(self, fleet: int, column: int) -> Quantity:
        if fleet < self.fisheries:
            return self._recorded_share(column)
        key = int(self.q_keys[fleet, column])
        stock = np.log(np.exp(self.log_numbers).sum()) if self.whole[fleet] else self.log_numbers[column]
        start = self._q_starts.setdefault(key, float(np.nan_to_num(self.mean_log[fleet, column] - stock).round(1)))
        return Param(start, name=f"log_q_{key}") if key >= 0 else 0.0

    def _spreads(self, fleet: int, columns: np.ndarray, cells: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The table's `sd` and `known_sd` by year and age, and the columns whose weights leave no sd to estimate."""
        data, given, conf = self.files.fleets[fleet], self.files.observation_weights, self.conf
        own = np.searchsorted(np.flatnonzero(self.covered[fleet]), columns)
        weights = np.where(np.isfinite(cells), given[fleet][:, own], np.nan) if given else np.nan * cells
        has = np.isfinite(weights)
        asks = np.arange(len(self.names)) == fleet if has.any() else False
        is_variance = bool(conf.vector("fixVarToWeight", np.zeros(len(self.names), int), asks)[fleet])
        throughout = has.any(axis=0) & (has | np.isnan(cells)).all(axis=0)
        name, known = self.names[fleet], has & ~throughout & is_variance
        linked = (self.link_keys[fleet, columns] >= 0) & ~self.whole[fleet]
        conf.require("predVarObsLink", ~(linked & has.any(axis=0)), f"has no effect where {name} has weights.")
        years, ages = np.nonzero(has)
        weighted = {(fleet + 1, *cell) for cell in zip(data.years[years], self.ages[columns[ages]], strict=True)}
        clashes = weighted & set(map(tuple, self.extra[:, :3].tolist()))
        conf.require("keyXtraSd", not clashes, f"has no effect where {name} has weights. Remove those rows.")
        sd = weights ** (0.5 if is_variance else -0.5)
        spreads = {"sd": np.where(has & ~known, sd, 1.0), "known_sd": np.where(known, sd, np.nan)}
        return spreads, throughout & is_variance

    def _given_correlations(self, fleet: int, columns: np.ndarray) -> dict[str, np.ndarray]:
        """As columns of the table."""
        if (matrices := self.files.correlations.get(fleet)) is None:
            return {}
        first = self.files.fleets[fleet].first_age
        pairs = itertools.combinations(self.ages[columns].tolist(), 2)
        return {f"correlation_{a}_{b}": matrices[:, a - first, b - first] for a, b in pairs}

    def _total(self, table: Table) -> CatchAtAge:
        """The weight of the catch or the landings, with no q, and with the errors of the catch at age."""
        by_age = [self._usual_sd(0, i) if key >= 0 else 0.0 for i, key in enumerate(self.sd_keys[0])]
        parts = (0.0,) * self.ages[0] + tuple(by_age) + (0.0,) * (not self.plus[0])
        return CatchAtAge(table, sd=(1.0,), units="biomass", sd_of_parts=parts)

    def _observations(self, fleet: int) -> AtAge:
        data, columns, whole = self.files.fleets[fleet], np.flatnonzero(self.covered[fleet]), self.whole[fleet]
        cells, treatment = data.cells, self.treatments[fleet] if whole else -1
        if fleet < self.fisheries:  # as in SAM, a catch at an age that has no F is left out
            fished = np.flatnonzero(self.f_keys[fleet, columns] >= 0)
            self.conf.require("keyLogFsta", len(fished), f"gives no F to the ages that {self.names[fleet]} has.")
            data.given.use(data.as_given(self.f_keys[fleet, columns] >= 0))
            data.given.leave(True, "is left out at the ages to which keyLogFsta gives no F, as in SAM.")
            cells = np.where(self.f_keys[fleet, columns] >= 0, cells, np.nan)[:, fished[0] : fished[-1] + 1]
            columns = columns[fished[0] : fished[-1] + 1]
        data.given.use()
        is_catch = fleet < self.fisheries or treatment in _OF_CATCH
        table = {"year": data.years} | ({"value": cells[:, 0]} if whole else age_columns(self.ages[columns[0]], cells))
        if treatment in (_CATCH, LANDINGS):
            return self._total(Table(table | {"part": "all" if treatment == _CATCH else "retained"}, data.header.where))
        if not is_catch:
            survey = self.files.surveys[fleet - self.fisheries]
            survey.timing.use(treatment not in (_SPAWNING, EXPLOITABLE, _MEAN_F))
            time = 0.5 if treatment == EXPLOITABLE else survey.time
            table["month"] = np.full(len(cells), min(round(1 + 12 * time, 9), 13 - 1e-9))
        (spreads, settled), names = self._spreads(fleet, columns, cells), list(table)[1 : 1 + len(columns)]
        for kind, by_age in spreads.items():
            asks = np.isfinite(by_age) & ((by_age != 1) | (kind != "sd"))
            table |= {f"{kind}_{names[i]}": by_age[:, i] for i in np.flatnonzero(asks.any(axis=0))}
        table |= self._given_correlations(fleet, columns)
        links = np.where(whole, -1, self.link_keys[fleet, columns])
        sds = [1.0 if known else self._sd(fleet, int(x)) for x, known in zip(columns, settled, strict=True)]
        powers = [Param(1.0, (0, 10), name=f"variance_power_{key}") if key >= 0 else 1.0 for key in links]
        keys, heavy = self.power_keys[fleet, columns], 0.0 if whole else float(self.heavy[fleet])
        return (CatchAtAge if is_catch else IndexAtAge)(
            table=Table(table, data.header.where),
            sd=shortened(sds),
            correlation=self._correlation(fleet, columns),
            log_q=shortened([self._log_q(fleet, column) for column in columns.tolist()]),
            power=shortened([Param(1.0, (0, 10), name=f"power_{key}") if key >= 0 else 1.0 for key in keys]),
            plus_group=bool(self.plus[fleet] and not is_catch and not whole),
            units=_UNITS.get(treatment, "numbers"),
            variance_power=shortened(powers) if (links >= 0).any() else (),
            linked_ages=tuple(self.ages[columns[links >= 0]].tolist()) if (links < 0).any() else (),
            heavy_tails=heavy,
            imputed=bool(heavy or (links >= 0).any()),
        )

    def fleets(self) -> tuple[Fleet, ...]:
        """The fisheries, the surveys and the tags. An index of the catch is among the fishery's data."""
        data = [self._observations(fleet) for fleet in range(len(self.names))]
        of_catch = [x for x in data[self.fisheries :] if isinstance(x, CatchAtAge)]
        fleets: list[Fleet] = [
            Fishery(self.names[i], data=(data[i], *of_catch), f_at_age=self._f_at_age(i)) for i in range(self.fisheries)
        ]
        within = None if self.plus[0] else Window(highest=float(self.ages[-1]))
        for name, index in zip(self.names, data, strict=True):
            if isinstance(index, IndexAtAge):
                curve = Mirror(self.names[0]) if index.units == "exploitable" else within
                fleets.append(Survey(name, age_selectivity=curve, data=(index,)))
        if self.tags is not None:
            name = f"tags {len(fleets) + 1}" if "tags" in self.names else "tags"
            fleets.append(tag_fleet(self.tags, name, self.files.years, self.ages))
        return tuple(fleets)


def _last_two_share(used: np.ndarray) -> np.ndarray:
    """SAM's default keys: a number for each cell that is used, but one for the last two of each row."""
    from_end = np.cumsum(used[:, ::-1], axis=1)[:, ::-1]
    new = used & ((from_end > 1) | (used.sum(axis=1, keepdims=True) == 1))
    return np.where(used, np.cumsum(new).reshape(used.shape) - 1, -1)
