"""The unit of a model's spawning output, which follows from its fecundity."""

from typing import NamedTuple

import numpy as np

from jaxss.base.tables import Table
from jaxss.estimation.parameters.param import Param
from jaxss.stock.assessment.parts import ModelParts
from jaxss.stock.biology.life import Biology
from jaxss.stock.biology.reproduction import Fecundity

_WEIGHT_ITSELF = {"per_weight": (1, 0), "weight_power": (1, 1), "weight_line": (0, 1)}  # a and b, by form
_LIKE_WEIGHTS = (0.3, 1.5)  # fecundity over weight at the oldest age: maturity, perhaps of females alone


class SpawningUnit(NamedTuple):
    """What to call spawning output, its unit, and how sure that unit is."""

    name: str
    unit: str
    note: str = ""

    @property
    def label(self) -> str:
        """For an axis or a column."""
        return f"{self.name} ({self.unit})"


def spawning_unit(model: ModelParts) -> SpawningUnit:
    """The unit that the model names, or else tonnes where fecundity is weight."""
    if model.spawning_units:
        return SpawningUnit("Spawning output", model.spawning_units)
    biomass = "Female spawning biomass" if model.males and not model.sex_change else "Spawning biomass"
    if model.empirical_weights is None:
        if all(map(_spawns_its_weight, model.females)):
            return SpawningUnit(biomass, "t")
    elif (fecundity := _at_age(model.empirical_weights.table, "fecundity")).min() == fecundity.max() == 1:
        return SpawningUnit("Spawners", "thousands")
    else:
        heaviest = _at_age(model.empirical_weights.table, "start")[:, -1].max()
        if _LIKE_WEIGHTS[0] * heaviest <= fecundity[:, -1].max() <= _LIKE_WEIGHTS[1] * heaviest:
            return SpawningUnit(biomass, "t", "Fecundity at age is taken to be in kg, since it is close to weight.")
    note = (
        "Spawning output is thousands of fish times their fecundity, whose unit the model does not record. "
        "To name the unit, set the model's spawning_units, or give --spawning-units."
    )
    return SpawningUnit("Spawning output", "thousands of fecundity units", note)


def _at_age(table: Table, use: str) -> np.ndarray:
    return table.matrix(table.numbered_columns().values())[np.asarray(table.columns["use"]) == use]


def _spawns_its_weight(biology: Biology) -> bool:
    if not isinstance(fecundity := biology.fecundity, Fecundity) or (weight := biology.weight) is None:
        return False
    wanted = (
        (_plain(weight.a), _plain(weight.b)) if fecundity.form == "length_power" else _WEIGHT_ITSELF.get(fecundity.form)
    )
    return (_plain(fecundity.a), _plain(fecundity.b)) == wanted


def _plain(quantity: object) -> float:
    """Its value, or if it is arithmetic on parameters a NaN that equals no other."""
    value = quantity.start if isinstance(quantity, Param) else quantity
    return value if isinstance(value, float) else float("nan")
