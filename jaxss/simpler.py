"""Production, delay-difference, catch-at-age and growth models."""

from jaxss.stock.simpler.biomass import DelayDifference, Production
from jaxss.stock.simpler.catch_at_age import Cagean, Multiplicative, Vpa
from jaxss.stock.simpler.concentrated import concentrated
from jaxss.stock.simpler.continuous import ContinuousProduction
from jaxss.stock.simpler.growth import AgeLengthGrowth, TagGrowth
from jaxss.stock.simpler.regressions import Gulland, Leslie
