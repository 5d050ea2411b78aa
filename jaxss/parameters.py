"""Numbers to estimate, their priors, and their change over time."""

from jaxss.estimation.parameters.component import Quantity
from jaxss.estimation.parameters.param import Element, InYear, Param, Product, Scaled, Sum
from jaxss.estimation.parameters.priors import Beta, Gamma, LogNormal, Normal, Prior, SymmetricBeta
from jaxss.estimation.parameters.variation import Blocks, DensityDependence, Deviations, Environment, Trajectory, Trend
