"""The catch that a stock model advises for a year within its own span."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.estimation.inference.problem import Output, Program
from jaxss.numerics.arrays import take
from jaxss.numerics.extremes import at_most
from jaxss.stock.advice.advisor import Advisor
from jaxss.stock.advice.conditions import FleetMix
from jaxss.stock.advice.equilibria import Equilibria
from jaxss.stock.advice.reference_points import POINTS, target_multipliers
from jaxss.stock.advice.settings import ControlRule
from jaxss.stock.population.history import History, project


class Quota(Program):
    """Its year has no catch yet. The history is run again with the advised F in that year."""

    advisor: Advisor
    f: float | str
    rule: ControlRule | None
    year: np.ndarray  # 1 in that year, and 0 in the others

    def __call__(self, estimated: Array, fixed: Array, phase: Array) -> Output:
        advisor, settings = self.advisor, self.advisor.advice.reference_points
        assert settings is not None
        history = project(advisor.stock, estimated, fixed, phase, advisor.first_phase)
        rates, mix = history.rates, FleetMix(history, advisor.fleets, settings.relative_f_years)
        equilibria = Equilibria(history, advisor.advice, mix)
        multiplier = target_multipliers(equilibria)[0][POINTS.index(self.f)] if isinstance(self.f, str) else self.f
        spawning = self.year @ history.spawning
        if self.rule is not None:
            multiplier = multiplier * self.rule.multiplier(spawning, equilibria.unfished_spawning)
        f = at_most(mix.at(multiplier), advisor.stock.fishing.highest)
        fished = History(rates, phase, advisor.first_phase, (self.year[:, None, None] * f).reshape(history.f.shape))
        catch = fished.caught(rates.removals[1].select(history.steps).dense())
        catch = catch if rates.multiplier is None else catch * take(rates.multiplier, history.steps)
        advised = jnp.tensordot(self.year, catch.reshape(len(self.year), *f.shape), 1)
        return Output({}, {"catch": advised, "depletion": spawning / history.spawner_recruit.s0}, {}, estimated)
