"""The curves of a stock, for figures: its biology in the last year, its gear, and its recruitment."""

import copy
from weakref import WeakKeyDictionary

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxss.estimation.inference.compiled import CompiledObjective
from jaxss.estimation.inference.problem import Columns, Output, Program
from jaxss.estimation.inference.result import Fit
from jaxss.numerics.arrays import take
from jaxss.stock.assessment.engine import Engine
from jaxss.stock.population.history import project
from jaxss.stock.population.selection import Measure, Part
from jaxss.stock.population.stock import Stock

_DEPLETIONS = np.linspace(1e-3, 1.5, 60)
_described: WeakKeyDictionary[Fit, Columns] = WeakKeyDictionary()


class _Curves(Program):
    """A program whose details are the curves."""

    stock: Stock
    first_phase: np.ndarray

    def __call__(self, estimated: Array, fixed: Array, phase: Array) -> Output:
        stock, structure = self.stock, self.stock.structure
        history = project(stock, estimated, fixed, phase, self.first_phase)
        rates, spawner_recruit, life = history.rates, history.spawner_recruit, history.rates.life
        step, groups = (
            history.steps[-structure.seasons :][:1],
            np.array(
                [np.flatnonzero(structure.sex_of == sex)[structure.platoons // 2] for sex in range(structure.sexes)]
            ),
        )
        found = {
            "weight": take(life.start_weight(step).dense()[0], groups),
            "mortality": take(life.natural_mortality.select(step).dense()[0], groups),
            "fecundity": take(life.fecundity.select(-1).dense(), groups[:1]),
            "curve_spawning": _DEPLETIONS * spawner_recruit.s0,
            "curve_recruits": rates.values.resolve(stock.recruitment.curve).recruits(
                spawner_recruit.s0 * _DEPLETIONS, spawner_recruit.r0, spawner_recruit.s0, jnp.array(1.0)
            ),
        }
        if stock.biologies[0].growth is not None:
            found["length"] = take(life.lengths.mean[:, -1, 0, 0], structure.morph_of[groups])
        for by in ("length", "age"):
            curves = {
                "selectivity": rates.selection.selectivity[by],
                "retention": rates.selection.parts[by].select(Part.RETAINED),
            }
            for name, (table, rows) in curves.items():
                for fleet in np.flatnonzero((rows >= 0).all(axis=(1, 2))):
                    found[f"{name}.{by}.{fleet}"] = take(table, rows[fleet])  # by sex, year and bin
        landed = rates.selection.catch_per_fish(rates.fisheries, history.steps[:, None], Part.RETAINED, Measure.WEIGHT)
        found["landings"] = (
            history.caught(landed.dense()).reshape(len(structure.years), structure.seasons, -1).sum(axis=1)
        )
        return Output({}, {}, {name: jnp.asarray(x) for name, x in found.items()}, estimated)


def describe(fit: Fit) -> Columns:
    """Biology goes by sex and age, for the first growth pattern's middle platoon."""
    if fit not in _described:
        engine = fit._problem.program
        assert isinstance(engine, Engine)
        problem = copy.copy(fit._problem)
        problem.program, problem.extra = _Curves(engine.stock, engine.first_phase), None
        _described[fit] = CompiledObjective(problem).report(fit._estimated, problem.layout.last_phase).details
    return _described[fit]
