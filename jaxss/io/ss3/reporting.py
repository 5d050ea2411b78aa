"""SS3 makes its reports in a last pass of its own, whose arithmetic is not quite that of its search.

A folder read with `as_ss3` is the model that SS3 fits, and the par file has its objective. The summary has
the figures of that last pass.
"""

import copy

from jaxss.estimation.inference.fitting import evaluate
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.parameters.component import with_fields
from jaxss.io.ss3.folder import Folder
from jaxss.io.ss3.weighting import REGIME
from jaxss.stock.assessment.model import Model


def _reported_model(model: Model, regime_weight: tuple[float, ...]) -> Model:
    females, males = (
        tuple(with_fields(biology, shares_spread_yearly=True) for biology in sex)
        for sex in (model.females, model.males)
    )
    return with_fields(
        model,
        females=females,
        males=males,
        fleets=tuple(with_fields(fleet, harmless_years=()) for fleet in model.fleets),
        weights=with_fields(model.weights, initial_regime=regime_weight),
    )


def as_reported(fit: Fit, folder: Folder) -> Fit:
    """The fit, with the figures that SS3 reports at its estimates. The errors stay the fit's."""
    model, regime_weight = folder.model, tuple(map(float, folder.weighting.weight(REGIME)))
    if not (
        any(biology.spread_of_settlement for biology in (*model.females, *model.males))
        or any(fleet.harmless_years for fleet in model.fleets)
        or model.weights.initial_regime != regime_weight
    ):
        return fit
    reported = copy.copy(fit)
    reported.model = _reported_model(fit.model, regime_weight)
    last_pass = evaluate(reported.model)
    reported._report, reported._data_tables, reported.objective = (
        last_pass._report,
        last_pass._data_tables,
        last_pass.objective,
    )
    return reported
