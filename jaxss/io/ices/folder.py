"""A folder of ICES files as the `Model` that SAM would fit to it."""

from pathlib import Path
from typing import Literal

import numpy as np

from jaxss.base.errors import note
from jaxss.base.tables import Table
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.param import Param
from jaxss.estimation.parameters.variation import Blocks
from jaxss.io.ices.configuration import Configuration
from jaxss.io.ices.files import StockFiles, configuration_file, files_in, read_files
from jaxss.io.ices.fleets import EXPLOITABLE, LANDINGS, SD_BOUNDS, FleetReader, shortened
from jaxss.io.ices.lowestoft import YearsByAges
from jaxss.io.ices.smoothing import Rates, Smoothing
from jaxss.io.ledger import Ledger
from jaxss.io.words import age_columns, weight_columns
from jaxss.stock.assessment.model import Model
from jaxss.stock.biology.life import Biology, EmpiricalWeights
from jaxss.stock.biology.recruitment import Recruitment, Settlement
from jaxss.stock.biology.stock_recruit import (
    BevertonHoltAlphaBeta,
    ConstantRecruitment,
    Ricker,
    SegmentedRegression,
    StockRecruit,
)
from jaxss.stock.biology.yearly import BeforeSpawning, YearlyMaturity, YearlyMortality
from jaxss.stock.fleets.random_fishing import YearlyRetention
from jaxss.stock.population.process_error import ProcessError, RandomWalkRecruitment

_BY_PERIOD, _AUTOREGRESSIVE = 3, 62  # of stockRecruitmentModelCode
_UNBIASED: tuple[Literal["none", "recruits", "survival", "both"], ...] = ("none", "recruits", "survival", "both")


def _curve(conf: Configuration, code: int, files: StockFiles, log_recruits: float, log_spawning: float) -> StockRecruit:
    log_r0, lag, blocks = Param(log_recruits, name="log_r0"), int(files.ages[0]), []
    if code == _BY_PERIOD and len(breaks := np.unique(conf.numbers("constRecBreaks"))):
        starts = np.floor(breaks).astype(int) + 1 - lag  # by the year of spawning
        inside = (starts > files.years[0]) & (starts + lag <= files.years[-1])
        conf.require("constRecBreaks", inside, f"must be from {files.years[0] + lag} to {files.years[-1] - 1}.")
        levels = tuple(Param(log_recruits, name=f"log_r0_from_{year + lag}") for year in starts)
        blocks = [Blocks(tuple(starts.tolist()), levels)]
    log_beta = round(np.log(3) - log_spawning, 1)
    curves: dict[int, StockRecruit] = {
        0: RandomWalkRecruitment(log_recruits),
        1: Ricker(log_r0, Param(1.0, (1e-6, 50), name="ricker_beta")),
        2: BevertonHoltAlphaBeta(
            Param(round(log_recruits + log_beta + 0.3, 1), name="log_alpha"), Param(log_beta, name="log_beta")
        ),
        _BY_PERIOD: ConstantRecruitment(Param(log_recruits, name="log_r0", varies=tuple(blocks))),
        61: SegmentedRegression(
            Param(log_recruits, name="log_level"), Param(round(log_spawning, 1), name="log_breakpoint")
        ),
        _AUTOREGRESSIVE: ConstantRecruitment(log_r0),
    }
    known = "Use 0 (a walk), 1 (Ricker), 2 (Beverton-Holt), 3 (levels), 61 (a hockey stick) or 62 (AR(1))."
    conf.require("stockRecruitmentModelCode", code in curves, f"is {code}, which jaxss does not have. {known}")
    return curves[code]


def _states(
    conf: Configuration, files: StockFiles, reader: FleetReader, spawning: float
) -> tuple[Recruitment, ProcessError]:
    ages, starts = files.ages, reader.log_numbers
    keys = conf.vector("keyVarLogN", np.minimum(np.arange(len(ages)), 1))
    conf.require("keyVarLogN", keys >= 0, "needs a number for each age.")
    sds = [Param(0.5 if key == keys[0] else 0.2, SD_BOUNDS, name=f"numbers_sd_{key}") for key in keys]
    means, heavy = conf.vector("logNMeanAssumption", [0, 0]), conf.vector("fracMixN", np.zeros(len(ages)))
    conf.require("logNMeanAssumption", np.isin(means, (0, 1)), "can be 0 (the median) or 1 (the mean) in jaxss.")
    conf.require("fracMixN", (heavy >= 0) & (heavy <= 1), "must be from 0 to 1.")
    code = int(conf.vector("stockRecruitmentModelCode", 0)[0])
    shared = code == _AUTOREGRESSIVE and (keys[0] in keys[1:] or means[0])
    conf.require("stockRecruitmentModelCode", not shared, "62 needs recruits to have their own variance and a median.")
    recruitment = Recruitment(
        _curve(conf, code, files, float(starts[0]), float(np.log(spawning))),
        sigma=sds[0],
        autocorrelation=Param(0.3, (-0.999, 0.999), name="autocorrelation") if code == _AUTOREGRESSIVE else None,
        settlements=(Settlement(age=int(ages[0])),),
    )
    return recruitment, ProcessError(
        sd=shortened(list(sds[1:])),
        recruits=True,
        initial="integrated",
        mean_unbiased=_UNBIASED[means[0] + 2 * means[1]],
        heavy_tails=tuple(heavy) if heavy.any() else (0.0,),
        last_age=None if reader.plus[0] else int(ages[-1]),
        log_numbers=Param(starts[1:], name="log_numbers"),
        log_recruits=Param(starts[0], name="log_recruits"),
        log_initial=Param(starts, name="log_initial"),
    )


def _mean_f_ages(conf: Configuration, files: StockFiles) -> tuple[int, int]:
    """By default SAM's: the middle half of the ages, by their summed log catches times their summed weights."""
    ages, shares = files.ages, np.zeros((2, len(files.ages)))
    for catch, weights in zip(files.catches, files.catch_weights, strict=True):
        shares[0, catch.ages - ages[0]] += np.nansum(np.log(catch.cells), axis=0)
        shares[1] += np.nansum(weights.cells[:, np.isin(weights.ages, ages)], axis=0)
    share = shares.prod(axis=0) / (shares.prod(axis=0).sum() or 1.0)
    default = sorted([ages[np.argmax(np.cumsum(share) >= 0.25)], ages[-1 - np.argmax(np.cumsum(share[::-1]) >= 0.25)]])
    first, last = conf.vector("fbarRange", default).tolist()
    conf.require("fbarRange", ages[0] <= first <= last <= ages[-1], f"must be in order, from {ages[0]} to {ages[-1]}.")
    return first, last


def _catch_weights(own: YearsByAges, catch: YearsByAges) -> YearsByAges:
    """A missing weight is that of the same age in the nearest year, or zero at an age that has none."""
    known, missing = own.cells > 0, ~(own.cells >= 0)
    caught = np.zeros_like(known)
    rows, columns = np.isin(own.years, catch.years), np.isin(own.ages, catch.ages)
    caught[np.ix_(rows, columns)] = catch.cells[np.isin(catch.years, own.years)][:, np.isin(catch.ages, own.ages)] > 0
    lacking = own.as_given(missing & caught & ~known.any(axis=0))
    own.given.require(~lacking, "is missing in every year, at an age of which fish were caught. Give it.")
    own.given.tell(own.as_given(missing & known.any(axis=0)), "is missing, so that of the nearest year is taken.")
    own.given.tell(own.as_given((own.cells == 0) & caught), "is zero, though fish were caught. They add no tonnes.")
    apart = np.abs(own.years[:, None, None] - own.years[:, None]) + np.where(known, 0, np.inf)
    nearest = np.take_along_axis(np.where(known, own.cells, 0.0), apart.argmin(axis=1), axis=0)
    return own._replace(cells=np.where(missing, nearest, own.cells))


def _landed_share(files: StockFiles, fishery: int, catch_weights: np.ndarray, fitted: bool) -> np.ndarray | None:
    """Of the catch's weight, by year and age, or None if all is landed. What is missing counts as landed."""
    if not files.landed:
        return None
    fraction, weight = files.landed[fishery].within(files.years, files.ages), catch_weights
    files.landed[fishery].given.require(~(np.abs(files.landed[fishery].given.values - 0.5) > 0.5001), "must be 0 to 1.")
    if files.landed_weights:
        weight = files.landed_weights[fishery].within(files.years, files.ages)
        weight = np.where(weight >= 0, weight, catch_weights)
    share = np.divide(fraction * weight, catch_weights, out=fraction.copy(), where=catch_weights > 0)
    if (excess := share[np.isin(files.years, files.catches[fishery].years)] > (1.001 if fitted else 1.05)).any():
        problem = f"the landings weigh more than the catch in {excess.sum()} cells, and are cut to the catch."
        problem += " They are fitted, so SAM's answer will differ." * fitted
        note(problem, files.landed_weights[fishery].header.where)
    share = np.clip(np.nan_to_num(share, nan=1.0), 0, 1)
    return share if share.min() < 0.999 else None


def read_ices(folder: Path, given: Path) -> Model:
    """The model of a folder that `data_folder` found in the `given` one."""
    ledger = Ledger()
    model = sam_model(read_files(folder, ledger), Configuration(configuration_file(folder), ledger))
    ledger.close("the model's years, ages and options do not call for")
    ledger.name_unread(given, dict.fromkeys([*files_in(folder), *files_in(given)]))
    return model


def sam_model(files: StockFiles, conf: Configuration) -> Model:
    """The model of these data and settings."""
    years, ages = files.years, files.ages
    for key, age in (("minAge", ages[0]), ("maxAge", ages[-1])):
        conf.require(key, conf.vector(key, age) == age, f"must be {age}, as in the data. Correct it, or the data.")
    if len(ages) < 3 or len(years) < ages[0] + 3:
        raise files.catches[0].header.error("there are too few ages or years for this model. Give more.")

    def table(cells: np.ndarray, every_year: bool = False) -> Table:
        changed = np.append(True, np.diff(cells, axis=0).any(axis=1)) | every_year
        return Table({"year": years[changed]} | age_columns(ages[0], cells[changed]))

    def before_spawning(parts: YearsByAges | None) -> float | Table:
        cells = np.zeros(1) if parts is None else parts.over(years, ages, 1.0, files.catches[0].years)
        return table(cells) if np.ptp(cells) else float(cells.flat[0])

    smoothing = Smoothing(conf, files)
    mortality, maturity = smoothing.of("mortality", files.mortality, 100), smoothing.of("maturity", files.maturity, 1)
    if ages[0] == 0 and maturity.filled[:, 0].any():
        raise files.maturity.header.error("fish of age 0 come from the year's spawning. Make their maturity 0.")
    if not maturity.filled.any(axis=1).all():
        raise files.maturity.header.error("no fish is mature in some year. Give the maturity of every year.")
    reader = FleetReader(files, conf, mortality.filled)
    stock_weights, fleets = smoothing.of("stock_weight", files.stock_weights, np.inf), list(reader.fleets())
    by_uses: dict[tuple[str, ...], Rates] = {("start", "middle", "fecundity"): stock_weights}
    exploitable = np.array(reader.names)[reader.whole & (reader.treatments == EXPLOITABLE)].tolist()
    for i, (catch, own) in enumerate(zip(files.catches, files.catch_weights, strict=True)):
        caught = smoothing.of_catch(i, own) or Rates.given(
            _catch_weights(own, catch).over(years, ages, np.inf, catch.years)
        )
        by_uses[reader.names[i], *exploitable] = caught
        if (landed := _landed_share(files, i, caught.filled, LANDINGS in reader.treatments[reader.whole])) is not None:
            fleets[i] = with_fields(fleets[i], retention=YearlyRetention(table(landed)), sorted_by="age")
    weights = {use: np.nan_to_num(rates.cells) for uses, rates in by_uses.items() for use in uses}
    processes = tuple(with_fields(x.process, uses=uses) for uses, x in by_uses.items() if x.process)
    beyond = int(not reader.plus[0])  # with no plus group, older fish go to an age class that nothing sees
    weights = {use: np.pad(cells, ((0, 0), (0, beyond))) for use, cells in weights.items()}
    spawning = np.exp(reader.log_numbers) @ (maturity.filled * stock_weights.filled).mean(axis=0)
    recruitment, process_error = _states(conf, files, reader, spawning)
    parts = before_spawning(files.m_before_spawning), before_spawning(files.f_before_spawning)
    return Model(
        first_year=int(years[0]),
        last_year=int(years[-1]),
        max_age=int(ages[-1]) + beyond,
        females=(
            Biology(
                YearlyMortality(table(mortality.cells, bool(mortality.process)), process=mortality.process),
                maturity=YearlyMaturity(table(maturity.cells, bool(maturity.process)), maturity.process),
            ),
        ),
        recruitment=recruitment,
        fleets=tuple(fleets),
        empirical_weights=EmpiricalWeights(Table(weight_columns(years, int(ages[0]), weights)), processes=processes),
        summary_age=int(ages[0]),
        process_error=process_error,
        before_spawning=None if parts == (0.0, 0.0) else BeforeSpawning(*parts),
        mean_f_ages=_mean_f_ages(conf, files),
    )
