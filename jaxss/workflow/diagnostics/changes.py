"""The stepwise search for changes in selectivity that Sampson (1993) hoped for.

Every candidate change is a parameter of one model, held at zero until it is tried, so nothing is
compiled twice. Score tests pick the candidates that are worth a refit.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxss.base.errors import InputError
from jaxss.base.findings import Finding
from jaxss.estimation.inference.cores import side_by_side
from jaxss.estimation.inference.newton import Quadratic
from jaxss.estimation.inference.refit import Refit, Refitter
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.layout import Layout, map_params, params_in
from jaxss.estimation.parameters.param import Param
from jaxss.estimation.parameters.variation import Blocks
from jaxss.stock.assessment.model import Model
from jaxss.stock.observation.composition import Composition
from jaxss.workflow.diagnostics.common import fitted_model, is_estimated, trajectories

_REFITTED = 3
_MOST_CANDIDATES = 3000  # parameters


class _Change(NamedTuple):
    """A step in the parameters of these names, from this year on."""

    group: str
    year: int
    names: tuple[str, ...]


def _selectivity_changes(model: Model) -> list[_Change]:
    """A fleet's estimated parameters change together, before any of its sampled years but the first."""
    changes = []
    for fleet in model.fleets:
        params = params_in((fleet.selectivity, fleet.age_selectivity))
        names = tuple(dict.fromkeys(str(p.name) for p in params if not np.ndim(p.start) and is_estimated(p)))
        tables = [data.table for data in fleet.data if isinstance(data, Composition) and data.weight[-1]]
        years = sorted({int(year) for table in tables for year in table.integers("year")[table.flags("used", True)]})
        changes += [_Change(fleet.name, year, names) for year in years[1:] if names]
    return changes


def _with_steps(model: Model, changes: Sequence[_Change], phase: int) -> Model:
    def stepped(name: str, param: Param) -> Param:
        own = sorted((change for change in changes if name in change.names), key=lambda change: change.year)
        reach = param.bounds[1] - param.bounds[0]
        for group in dict.fromkeys(change.group for change in own):
            years = tuple(change.year for change in own if change.group == group)
            steps = tuple(Param(0.0, (-reach, reach), phase, name=f"{name} step {year} ({group})") for year in years)
            param = with_fields(param, varies=(*param.varies, Blocks(years, steps, link="step")))
        return param

    return map_params(stepped, model)


class _Search:
    """Refits of the model that holds every candidate, remembered by the set of changes that is free."""

    def __init__(self, fit: Fit, model: Model, changes: list[_Change], level: float) -> None:
        self.refitter = Refitter(fit, with_fields(_with_steps(model, changes, fit._layout.last_phase), advice=None))
        layout, self.changes, self.level = self.refitter.layout, changes, level
        self.places = {
            c: np.concatenate([layout.find(f"{name} step {c.year} ({c.group})") for name in c.names]) for c in changes
        }
        self.known: dict[frozenset[_Change], Refit] = {}

    def held(self, chosen: frozenset[_Change]) -> np.ndarray:
        """The places of the steps that are not chosen, which stay at zero."""
        return np.concatenate([np.zeros(0, int), *(places for c, places in self.places.items() if c not in chosen)])

    def refit(self, chosen: frozenset[_Change], near: Refit | None = None) -> Refit:
        """The fit with these changes, started from a neighbouring fit if there is one."""
        if chosen not in self.known:
            start = (self.refitter.start if near is None else near.values).copy()
            start[self.held(chosen)] = 0
            self.known[chosen] = self.refitter(self.refitter.better(start, self.refitter.start), self.held(chosen))
        return self.known[chosen]

    def p_value(self, change: _Change, without: Refit, with_it: Refit) -> float:
        """Of the likelihood ratio, times the number of candidates (Bonferroni)."""
        from scipy.stats import chi2

        return min(len(self.changes) * chi2.sf(2 * (without.objective - with_it.objective), len(change.names)), 1.0)

    def promising(self, chosen: frozenset[_Change]) -> list[_Change]:
        """The few further changes with the best score tests."""
        from scipy.stats import chi2

        layout, objective = self.refitter.layout, self.refitter.objective
        values, every = self.refit(chosen).values[: layout.count], np.arange(layout.count)
        gradient, hessian = (
            objective.gradient(values, layout.last_phase)[1],
            objective.curvature(values, layout.last_phase, every).hessian,
        )
        self.refitter.hessian = hessian
        span = np.nan_to_num(layout.upper - layout.lower, posinf=1.0)[: layout.count]
        inside = np.minimum(values - layout.lower[: layout.count], layout.upper[: layout.count] - values) > 1e-5 * span
        free = np.setdiff1d(every[inside], self.held(chosen))
        shared = hessian[:, free] @ Quadratic(hessian[np.ix_(free, free)]).steps

        def score(change: _Change) -> float:
            own = self.places[change]
            steps = Quadratic(hessian[np.ix_(own, own)] - shared[own] @ shared[own].T).steps
            return chi2.logsf(min(np.sum((gradient[own] @ steps) ** 2), 1000), len(own)) - 1e-9 * np.sum(
                (gradient[own] @ steps) ** 2
            )

        return sorted((change for change in self.changes if change not in chosen), key=score)[:_REFITTED]

    def best(self, options: list[frozenset[_Change]], near: Refit) -> frozenset[_Change]:
        """The set of changes with the lowest objective."""
        refits = side_by_side(lambda option: self.refit(option, near), options)
        return options[int(np.argmin([refit.objective for refit in refits]))]

    def tidied(self, chosen: frozenset[_Change]) -> frozenset[_Change]:
        """Each change is moved to a better neighbouring year, and dropped if the others make it needless."""
        for change in sorted(chosen):
            own, rest = [c for c in self.changes if c.group == change.group], chosen - {change}
            while True:
                near = [c for c in own[max(own.index(change) - 1, 0) : own.index(change) + 2] if c not in rest]
                (moved,) = self.best([rest | {c} for c in near], self.refit(rest | {change})) - rest
                if moved == change:
                    break
                change = moved
            chosen = rest | {change}
        for change in sorted(chosen):
            if (
                self.p_value(change, self.refit(chosen - {change}, self.refit(chosen)), self.refit(chosen))
                >= self.level
            ):
                chosen -= {change}
        return chosen

    def run(self, most: int) -> frozenset[_Change]:
        """Add changes, up to `most`, while the next is significant."""
        chosen: frozenset[_Change] = frozenset()
        for _ in range(2 * most):
            if len(chosen) >= min(most, len(self.changes)):
                break
            wider = self.best([chosen | {change} for change in self.promising(chosen)], self.refit(chosen))
            (added,) = wider - chosen
            if self.p_value(added, self.refit(chosen), self.refit(wider)) >= self.level:
                break
            chosen = self.tidied(wider)
        return chosen


def find_changes(
    fit: Fit, parameters: Mapping[str, Sequence[str]] | None = None, *, level: float = 0.05, most: int = 5
) -> Finding:
    """The years in which selectivity, or any parameters, changed by a step. Fit the finding's `model`.

    The test trusts the likelihood, so tune the weights of the data first.

    Args:
        parameters: Groups of the names of parameters that change together. By default, each fleet's selectivity.
        level: The chance of reporting any change where there is none.
        most: The greatest number of changes.
    """
    import pandas as pd

    model, changes = fitted_model(fit), []
    for group, names in (parameters or {}).items():
        names = (names,) if isinstance(names, str) else tuple(names)
        if any(len(fit._layout.find(name)) > 1 or name not in fit._layout.params for name in names):
            raise InputError(f"the parameters of {group} must be single numbers.")
        changes += [_Change(group, year, names) for year in range(model.first_year + 1, model.last_year + 1)]
    changes = changes if parameters else _selectivity_changes(model)
    if fit.random or not 0 < sum(len(change.names) for change in changes) <= _MOST_CANDIDATES:
        raise InputError(
            f"the search needs no random effects, and 1 to {_MOST_CANDIDATES} parameters times years. "
            "Name the parameters."
        )
    search = _Search(fit, model, changes, level)
    with np.errstate(all="ignore"):
        chosen = search.run(most)
    final, rows = search.refit(chosen), []
    for change in sorted(chosen):
        without = search.refit(chosen - {change}, final)
        effect = final.report.derived["spawning_biomass"][-1] / without.report.derived["spawning_biomass"][-1] - 1
        evidence = 2 * (without.objective - final.objective), search.p_value(change, without, final)
        rows.append((change.group, change.year, len(change.names), *evidence, effect))
    table = pd.DataFrame(
        rows, columns=["group", "first_year", "parameters", "deviance", "p", "effect_on_spawning_biomass"]
    )
    total = final.report.derived["spawning_biomass"][-1] / fit._report.derived["spawning_biomass"][-1] - 1
    found = ", ".join(f"{change.group} from {change.year}" for change in sorted(chosen))
    summary = (
        f"Changes: {found}. They move the last year's spawning output by {total:+.1%}."
        if chosen
        else f"None of {len(changes)} possible changes is supported."
    )
    summary += " The last refit did not converge." * (not final.converged)
    changed = Layout(_with_steps(model, sorted(chosen), fit._layout.last_phase))
    proposed = changed.with_starts(changed.carried(search.refitter.layout, final.values))
    return Finding(
        "Changes over time",
        summary,
        {"changes": table},
        lambda: trajectories(fit, {"with the changes": final}),
        bool(chosen),
        proposed,
    )
