"""Random effects, data at age, and rates by year."""

from jaxss.estimation.parameters.correlation import EqualCorrelation, FreeCorrelation, NeighbourCorrelation
from jaxss.estimation.parameters.random_parts import RandomEffect, RandomField
from jaxss.stock.biology.cohort_process import CohortProcess
from jaxss.stock.biology.yearly import BeforeSpawning, RandomMortality, YearlyMaturity, YearlyMortality
from jaxss.stock.fleets.random_fishing import ByPeriod, FAtAge, RandomSelectivity, SeparableF, YearlyRetention
from jaxss.stock.observation.at_age import CatchAtAge, IndexAtAge
from jaxss.stock.observation.composition import LogisticNormal
from jaxss.stock.observation.recaptures import ScannedTags
from jaxss.stock.population.process_error import ProcessError, RandomWalkRecruitment
