"""A forecast whose rates respond to the stock that it projects, by density dependence or selective survival."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxss.stock.advice.forecast import Forecaster, Projection
from jaxss.stock.population.feedback import Course, feedback_of, thinning, with_feedback
from jaxss.stock.population.history import History

_SPARE_PASSES = 5  # beyond one a year: recruits that settle at once feed back within their own year


def _course(forecaster: Forecaster, projection: Projection) -> Course:
    record, structure, history = projection.record, forecaster.structure, forecaster.history
    deviations = history.spawner_recruit.deviations(structure.first_year + forecaster.years)
    steps = forecaster.steps.ravel()
    return Course(
        year_starts=record.numbers[:, 0],
        spawning=record.spawning[:, structure.spawning[0]].sum(axis=1),
        deviations=deviations * forecaster.settings.use_deviations,
        thinning=thinning(forecaster.selection, steps, record.f.reshape(len(steps), -1)),
    )


def responding(
    history: History, forecaster_of: Callable[[History], Forecaster], multiplier: Array, anchor: Array
) -> tuple[History, Array]:
    """The history with the rates ahead that this forecast brings about, and the change in its last pass.

    Each pass gets one more year right.
    """
    past = Course.of(history)

    def one_pass(feedback: dict[str, Array], _: None) -> tuple[dict[str, Array], Array]:
        forecaster = forecaster_of(with_feedback(history, feedback))
        future = _course(forecaster, forecaster.run(multiplier, anchor))
        found = feedback_of(forecaster.history, jax.tree.map(lambda *eras: jnp.concatenate(eras), past, future))
        changes = [jnp.abs(jax.lax.stop_gradient(found[name] - feedback[name])).max() for name in found]
        return found, jnp.stack(changes).max()

    passes = len(history.rates.life.years) - len(history.spawning) + _SPARE_PASSES
    settled, changes = jax.lax.scan(one_pass, feedback_of(history, past), length=passes)
    return with_feedback(history, settled), changes[-1]
