"""A fit that SAM saved, as the data and settings from which a folder's model is built."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from jaxss.base.errors import InputError, note
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.layout import Layout, map_params
from jaxss.estimation.parameters.param import Param
from jaxss.io.ices.configuration import Configuration
from jaxss.io.ices.files import StockFiles
from jaxss.io.ices.folder import sam_model
from jaxss.io.ices.lowestoft import SurveyData, YearsByAges
from jaxss.io.ledger import Item, Ledger
from jaxss.io.r_objects import RValue, read_r_objects
from jaxss.io.words import Line
from jaxss.stock.assessment.model import Model
from jaxss.stock.biology.cohort_process import CohortProcess

_CATCH, _AT_AGE, _WHOLE, _TAGS = 0, 2, 3, 5
_OTHER_FLEETS = {1: "a fleet with effort", 6: "a larval index", 7: "a catch summed over fisheries"}

# SAM's parameters: what ours are called, given the place in its vector, and their values.
_PARAMETERS: dict[str, tuple[str, Callable[[float], float]]] = {
    "logFpar": ("log_q_{}", float),
    "logQpow": ("power_{}", np.exp),
    "logSdLogFsta": ("f_sd_{}", np.exp),
    "logSdLogN": ("numbers_sd_{}", np.exp),
    "logSdLogObs": ("observation_sd_{}", np.exp),
    "transfIRARdist": ("correlation_{}", lambda x: 0.5 ** np.exp(x)),
    "itrans_rho": ("f_correlation_{}", np.tanh),
    "sepFlogSd": ("separable_sd_{}", np.exp),
    "sepFlogitRho": ("separable_persistence_{}", np.tanh),
    "sepFalpha": ("separable_intercept_{}", float),
    "logScale": ("log_recorded_share_{}", np.negative),
    "predVarObs": ("variance_power_{}", np.exp),
    "logXtraSd": ("log_extra_sd_{}", float),
    "logitReleaseSurvival": ("tag_survival_{}", lambda x: 1 / (1 + np.exp(-x))),
    "logitRecapturePhi": ("tag_overdispersion_{}", lambda x: 1 + np.exp(-x)),
    "logSdMO": ("maturity_precision", lambda x: 1e3 / (1 + np.exp(-x))),
    "logSdProcLogitMO": ("maturity_sd_{}", np.exp),
    "meanLogitMO": ("maturity_mean_{}", float),
    "logPhiMO": ("maturity_log_smoothing_{}", float),
}
for _code, _name in (("SW", "stock_weight"), ("CW", "catch_weight"), ("NM", "mortality")):
    _PARAMETERS |= {
        f"logPhi{_code}": (f"{_name}_log_smoothing_{{}}", float),
        f"logSdProcLog{_code}": (f"{_name}_sd_{{}}", np.exp),
        f"meanLog{_code}": (f"{_name}_mean_{{}}", float),
        f"logSdLog{_code}": (f"{_name}_observation_sd_{{}}", np.exp),
    }
_FIELDS = {"logSW": "stockMeanWeight", "logCW": "catchMeanWeight", "logitMO": "propMat", "logNM": "natMor"}


def _the_fit(path: Path) -> RValue:
    fits = {name: x for name, x in read_r_objects(path).items() if "sam" in x.attribute("class").texts()}
    if len(fits) > 1 and "fit" in fits:
        note(f"of the fits {', '.join(fits)}, the one named fit is taken.", str(path))
    elif len(fits) != 1:
        found = f"the fits {', '.join(fits)}" if fits else "no fit of SAM's"
        raise InputError(f"this holds {found}. In R, write one with saveRDS(fit, 'fit.rds').", str(path))
    return fits.get("fit") or next(iter(fits.values()))


def _settings(conf: RValue, path: Path) -> list[Line]:
    """As `saveConf` would write them."""
    lines = []
    for key, value in conf.items().items():
        numbers = np.atleast_2d(value.numbers())
        rows = [words] if (words := value.texts()) else [[f"{x:.17g}" for x in row] for row in numbers if row.size]
        lines += [Line(path, 0, "", words) for words in ([f"${key}"], *rows)]
    return lines


class _Data:
    """The fit's data, in the form of a folder's."""

    def __init__(self, data: RValue, path: Path, ledger: Ledger) -> None:
        self.data, self.header, self.ledger = data, Line(path, 0, "", []), ledger
        self.kinds, self.rows = data["fleetTypes"].numbers().astype(int), data["aux"].numbers()
        for kind in set(self.kinds.tolist()) - {_CATCH, _AT_AGE, _WHOLE, _TAGS}:
            raise self.header.error(f"jaxss cannot fit {_OTHER_FLEETS.get(kind, f'a fleet of type {kind}')}.")
        if _TAGS in self.kinds[:-1]:
            raise self.header.error("this fit's tags are not its last fleet. Save a fit that sam.fit made.")
        self.fisheries = int(np.sum(self.kinds == _CATCH))
        if not self.fisheries or self.kinds[: self.fisheries].any() or self.rows.ndim != 2:
            raise self.header.error("this fit's data do not start with a fishery. Save a fit that sam.fit made.")

    def _entered(self, what: str, first_year: float, first_age: float, cells: np.ndarray) -> YearsByAges:
        given = self.ledger.enter(what, self.header.path, cells, 0)
        return YearsByAges(self.header, int(first_year), int(first_age), cells, given)

    def _by_fleet(self, fleet: int, column: np.ndarray) -> tuple[int, int, np.ndarray]:
        own = self.rows[:, 1] == fleet + 1
        years, ages = self.rows[own, 0].astype(int), self.rows[own, 2].astype(int)
        cells = np.full((np.ptp(years) + 1, np.ptp(ages) + 1), np.nan)
        cells[years - years.min(), ages - ages.min()] = column[own]
        return years.min(), ages.min(), cells

    def _biology(self, name: str, count: int = 1) -> list[YearsByAges]:
        """One for each of so many fisheries."""
        value = self.data[name]
        cells, labels = value.numbers(), [x.texts() for x in value.attribute("dimnames").items().values()]
        years = (labels[0] if labels else value.attribute("row.names").texts()) or self.data["years"].numbers()
        if cells.ndim < 2:
            raise self.header.error(f"the fit's data have no {name}. Save a fit that sam.fit made.")
        aged = np.isin(self.kinds[self.rows[:, 1].astype(int) - 1], (_CATCH, _AT_AGE))
        cells, first_age = np.atleast_3d(cells), self.rows[aged, 2].min()
        return [self._entered(name, float(years[0]), first_age, cells[..., i % cells.shape[2]]) for i in range(count)]

    def _correlations(self, fleets: list[YearsByAges]) -> dict[int, np.ndarray]:
        """Those that are given by year."""
        places, found = np.atleast_2d(self.data["idxCor"].numbers()), dict[int, np.ndarray]()
        matrices, first = [x.numbers() for x in self.data["corList"].items().values()], self.rows[:, 0].min()
        for fleet, column in np.argwhere(np.isfinite(places)).tolist():
            data, matrix = fleets[fleet], matrices[int(places[fleet, column])]
            by_year = found.setdefault(fleet, np.full((*data.cells.shape, len(data.ages)), np.nan))
            if matrix.shape != by_year.shape[1:]:
                raise self.header.error(f"a correlation of fleet {fleet + 1} does not have its ages. Correct it in R.")
            by_year[data.years == first + column] = matrix
        return found

    def _tags(self) -> Item | None:
        """SAM keeps the recaptures in the place of the logs of other data."""
        if self.kinds[-1] != _TAGS:
            return None
        own = self.rows[:, 1] == len(self.kinds)
        year, _, _, *others, kind = self.rows[own, :8].T
        cells = np.column_stack([year, *others, self.data["logobs"].numbers()[own], kind])
        return self.ledger.enter("a row of tags", self.header.path, cells, 0)

    def files(self) -> StockFiles:
        data, count, observed = self.data, self.fisheries, np.exp(self.data["logobs"].numbers())
        names = (data.attribute("fleetNames").texts() or [""] * len(self.kinds))[: np.sum(self.kinds != _TAGS)]
        fleets = [self._entered(f"the data of {x}", *self._by_fleet(i, observed)) for i, x in enumerate(names)]
        times = data["sampleTimes"].numbers()
        if not len(times):
            start, end = data["sampleTimesStart"].numbers(), data["sampleTimesEnd"].numbers()
            times = (start + end) / 2
            if (end - start)[self.kinds == _AT_AGE].any():
                problem = "a survey that spans a part of the year is taken at its middle, so SAM will differ."
                note(problem, self.header.where)
        timing = self.ledger.enter("the times of the surveys", self.header.path, times, 0, blank=True)
        surveys = [SurveyData(names[i], times[i], timing, fleets[i]) for i in range(count, len(fleets))]
        by_f = self._biology("propF", count)
        if any((x.cells != by_f[0].cells).any() for x in by_f):
            raise self.header.error("the fisheries differ in propF, and jaxss takes one part of F before spawning.")
        for other in by_f[1:]:
            other.given.use()
        weights = data["weight"].numbers()
        stock, natural, mature, by_m = (self._biology(x)[0] for x in ("stockMeanWeight", "natMor", "propMat", "propM"))
        return StockFiles(
            fleets[:count], self._biology("catchMeanWeight", count), surveys, stock, natural, mature, by_f[0], by_m,
            self._biology("landFrac", count), self._biology("landMeanWeight", count),
            [self._by_fleet(i, weights)[2] for i in range(len(fleets))] if len(weights) else [],
            self._correlations(fleets), self._tags(),
        )  # fmt: skip


def _curve_names(model: Model, code: int) -> list[str]:
    """Of the parameters that are SAM's `rec_pars`, where ours are the same."""
    names = [label for label in Layout(model).labels if label.startswith("log_r0")]
    return {2: ["log_alpha", "log_beta"], 3: sorted(names), 61: ["log_level", "log_breakpoint"]}.get(code, [])


def _states(model: Model, fit: RValue) -> dict[str, np.ndarray]:
    log_n, log_f, keys = (x.numbers() for x in (fit["pl"]["logN"], fit["pl"]["logF"], fit["conf"]["keyLogFsta"]))
    if log_n.shape[1:] != (model.last_year + 1 - model.first_year,):
        return {}
    states = {"log_initial": log_n[:, 0], "log_recruits": log_n[0, 1:], "log_numbers": log_n[1:, 1:].T}
    return states | {f"log_f_{i}": log_f[np.unique(row[row >= 0]).astype(int)].T for i, row in enumerate(keys)}


def _as_estimated(model: Model, fit: RValue, path: Path) -> Model:
    """Starting from SAM's estimates, with the parameters fixed or tied that its `map` fixes or ties."""
    code = int(fit["conf"]["stockRecruitmentModelCode"].numbers()[0])
    maps, values = fit["obj"]["env"]["map"].items(), dict[str, float | np.ndarray](_states(model, fit))
    fixed, leaders, estimated = set[str](), dict[str, str](), fit["opt"]["par"].attribute("names").texts()
    for name, given in fit["pl"].items().items():
        pattern, convert = _PARAMETERS.get(name, ("", float))
        estimates = given.numbers().ravel("F")
        if name == "sepFalpha":  # SAM subtracts the level's
            estimates = np.append(estimates[:-1], -estimates[-1:])
        names = [pattern.format(i) for i in range(len(estimates))] if pattern else []
        names = _curve_names(model, code) if name == "rec_pars" else names
        levels = maps[name].numbers() if name in maps else np.arange(len(estimates))
        if pattern or name == "rec_pars":
            free = len(np.unique(levels[np.isfinite(levels)]))
            if estimated and free != estimated.count(name):
                problem = f"SAM estimated {estimated.count(name)} of {name}, and the fit's map does not say which."
                raise InputError(f"{problem} Save the fit whole, with its obj.", str(path))
        if len(names) != len(estimates) or len(levels) != len(estimates):
            restricted = name in maps and len(np.unique(levels[levels > 0])) < len(estimates)
            if restricted and name in ("rec_pars", "sigmaObsParUS", "logN", "logF"):
                raise InputError(f"the fit fixes or ties {name}, which jaxss has in another form.", str(path))
            continue
        for i, (own, level) in enumerate(zip(names, levels, strict=True)):
            aliases = {own: convert(estimates[i])}
            aliases |= {f"log_variance_scale_{i}": estimates[i]} if name == "logSdLogObs" else {}
            values |= aliases
            fixed |= set(aliases) if np.isnan(level) else set()
            leaders[own] = own if np.isnan(level) else names[int(np.argmax(levels == level))]

    def started(name: str, param: Param) -> Param:
        if name not in values or not np.isfinite(values[name]).all():
            return param
        start = values[name] if name in fixed else np.clip(values[name], *param.bounds)
        start = start if np.ndim(start) else float(start)
        return with_fields(param, start=start, phase=0 if name in fixed else param.phase, name=leaders.get(name, name))

    return map_params(started, model)


def read_saved_fit(path: Path) -> tuple[Model, float]:
    """The model, which starts from SAM's estimates, and the objective that SAM reached."""
    fit, ledger = _the_fit(path), Ledger()
    for name, data in _FIELDS.items():
        field, given = fit["pl"][name].numbers(), fit["data"][data].numbers()
        if field.size and len(field) != len(given) + (spare := CohortProcess.spare_years):
            raise InputError(f"{name} runs on for other than SAM's usual {spare} years. Refit it.", str(path))
    conf = Configuration(path, ledger, _settings(fit["conf"], path))
    model = _as_estimated(sam_model(_Data(fit["data"], path, ledger).files(), conf), fit, path)
    ledger.close("the model's years, ages and options do not call for all of")
    limits = {name for side in ("low", "hig") for name, x in fit[side].items().items() if x.numbers().size}
    if limits := limits - {"sigmaObsParUS"}:
        note(f"the bounds that SAM had on {', '.join(sorted(limits))} are not taken.", str(path))
    return model, float(np.append(fit["opt"]["objective"].numbers(), np.nan)[0])
