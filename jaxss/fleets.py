"""Fisheries, surveys and predators, with their selectivity and retention."""

from jaxss.stock.fleets.fishing import CatchEquation, Pope
from jaxss.stock.fleets.fleet import Fishery, Predator, Survey
from jaxss.stock.fleets.free_selectivity import (
    Logits,
    PiecewiseLinear,
    PiecewiseLog,
    RandomWalk,
    SelectivityTable,
    Spline,
)
from jaxss.stock.fleets.modifiers import BySex, Dogleg, MaleRatio, Mirror, SemiParametric, Window
from jaxss.stock.fleets.retention import Constant, DiscardMortality, Retention
from jaxss.stock.fleets.selectivity import (
    ConstrainedDome,
    ConstrainedLogistic,
    DoubleLogistic,
    DoubleNormal,
    ExponentialLogistic,
    HalfNormal,
    Logistic,
    PlateauLogistic,
    PlateauNormal,
    Selectivity,
)
