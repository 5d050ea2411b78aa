"""One procedure in one operating model: the loop itself, for some replicates."""

import jax
import numpy as np

from jaxss.base.errors import InputError, suggestion
from jaxss.estimation.inference.problem import Columns
from jaxss.workflow.strategies.advisers import Decision, adviser_of
from jaxss.workflow.strategies.futures import Streams
from jaxss.workflow.strategies.monitoring import Monitor, Programme
from jaxss.workflow.strategies.procedures import Procedure
from jaxss.workflow.strategies.truth import Replicates, Truth


def _total(catch: np.ndarray) -> np.ndarray:
    return np.sum(catch, axis=(1, 2), keepdims=True)


class Loop:
    """It refuses a procedure that does not suit the operating model. Any thread or machine runs it alike."""

    columns = (
        "replicate", "year", "quota", "catch", "spawning_biomass", "depletion", "recruits", "f", "b_over_msy",
        "f_over_msy", "estimated_spawning_biomass", "estimated_depletion", "decided", "failed", "rejected_draws",
    )  # fmt: skip

    def __init__(self, truth: Truth, procedure: Procedure) -> None:
        self.truth, self.procedure, self.adviser = truth, procedure, adviser_of(procedure.advice, truth)
        self.programme = Programme(truth, self.adviser.kinds)
        terms = procedure.allocation, procedure.most_decrease, procedure.most_increase
        totalled = not self.adviser.by_fishery or any(term is not None for term in terms)
        if totalled and len({fishery.units for fishery in truth.problem.fisheries}) > 1:
            raise InputError(
                "a total catch cannot be shared among fleets in weight and in numbers. Use Reassess or Shortcut, with "
                "no allocation or limit on change."
            )
        for name in procedure.allocation or ():
            procedure.require(name in truth.fisheries, f"{name!r} is no fishery. {suggestion(name, truth.fisheries)}")
            has_rows = truth.problem.fisheries[truth.fisheries.index(name)].catch is not None
            procedure.require(has_rows or truth.stock.catches.walks.any(), f"{name} has no catch. Give it a table.")

    def __reduce__(self) -> tuple[object, ...]:
        return Loop, (self.truth, self.procedure)

    def _shares(self, recent: np.ndarray) -> np.ndarray:
        """Of a total, by replicate, season and fishery. A fishery keeps its seasons, or else spreads evenly."""
        if (allocation := self.procedure.allocation) is None:
            return np.asarray(recent / _total(recent))
        seasons = np.where(recent.any(axis=1, keepdims=True), recent, 1.0)
        return np.asarray(
            seasons / seasons.sum(axis=1, keepdims=True) * [allocation.get(x, 0) for x in self.truth.fisheries]
        )

    def _quota(self, decision: Decision, last: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """From one year's advice and the quota before it."""
        terms, advised = self.procedure, np.maximum(decision.catch, 0)
        total = _total(advised) if advised.ndim > 1 else advised[:, None, None]
        if advised.ndim > 1 and terms.allocation is None:
            shares = np.where(total > 0, advised / total, shares)
        before = _total(last)
        least = before * (0 if terms.most_decrease is None else 1 - terms.most_decrease)
        most = before * (np.inf if terms.most_increase is None else 1 + terms.most_increase)
        limited = (before > 0) & ~(decision.spawning[:, None, None] < terms.limited_above)
        return np.asarray(np.where(limited, np.clip(total, least, most), total) * shares)

    @np.errstate(all="ignore")
    def __call__(self, streams: Streams, device_number: int) -> Columns:
        """A row for each replicate and year."""
        truth, terms, devices = self.truth, self.procedure, jax.local_devices()
        stocks = Replicates(truth, streams, devices[device_number % len(devices)])
        decide, monitor, quotas = self.adviser.start(stocks), Monitor(self.programme, stocks), stocks.recorded.copy()
        last = quotas[:, np.flatnonzero(quotas.any(axis=(0, 2, 3)))[-1]]
        shares, rows, count = self._shares(last), [], len(last)
        for start in range(0, len(truth.years), terms.interval):
            years = truth.years[start : start + terms.interval].tolist()
            record = monitor.record(
                years[0], terms.lag, terms.lag if terms.survey_lag is None else terms.survey_lag, quotas
            )
            decision = decide(record, 1 if terms.steady else len(years))
            failed = ~np.isfinite(decision.catch.reshape(count, -1)).all(axis=1)
            fallback = terms.fallback * last
            for i, year in enumerate(years):
                now = Decision(*(x[:, min(i, x.shape[1] - 1)] for x in decision))
                if i == 0 or not terms.steady:
                    last = np.where(failed[:, None, None], fallback, self._quota(now, last, shares))
                quotas[:, truth.real + start + i] = last
                seen = np.ones(count) if i < decision.spawning.shape[1] else np.full(count, np.nan)
                rows.append(
                    {"replicate": streams.replicates, "year": np.full(count, year), "quota": _total(last).ravel()}
                    | stocks.fish(year, last, terms.lag)
                    | {"decided": np.full(count, i == 0), "failed": failed, "rejected_draws": stocks.rejected}
                    | {"estimated_spawning_biomass": now.spawning * seen, "estimated_depletion": now.depletion * seen}
                )
        return {name: np.stack([row[name] for row in rows], axis=1).ravel() for name in self.columns}
