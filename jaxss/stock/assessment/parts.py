"""The fields of a `Model`, which its checks and its compiled form are made from."""

from jaxss.estimation.parameters.component import Component, Quantity
from jaxss.stock.advice.settings import Advice
from jaxss.stock.biology.life import Apportionment, Biology, EmpiricalWeights, Move, Platoons
from jaxss.stock.biology.recruitment import Recruitment
from jaxss.stock.biology.reproduction import SexChange
from jaxss.stock.biology.yearly import BeforeSpawning
from jaxss.stock.fleets.fishing import CatchEquation, Fishing
from jaxss.stock.fleets.fleet import Fleet
from jaxss.stock.observation.ageing import Ageing
from jaxss.stock.observation.likelihood import Likelihood
from jaxss.stock.observation.process import Ballpark, Weights
from jaxss.stock.observation.tags import Tags
from jaxss.stock.population.process_error import ProcessError
from jaxss.stock.population.processes import Process


class ModelParts(Component):
    """`Model` documents these, and adds their checks."""

    first_year: int
    last_year: int
    max_age: int
    females: tuple[Biology, ...]
    recruitment: Recruitment
    fleets: tuple[Fleet, ...]
    males: tuple[Biology, ...] = ()
    length_bins: tuple[float, ...] = ()
    fishing: Fishing = CatchEquation()
    seasons: tuple[float, ...] = (12.0,)
    subseasons: int = 2
    spawn_month: float = 1.0
    spawning_fraction: float = 1.0
    areas: int = 1
    moves: tuple[Move, ...] = ()
    apportionment: tuple[Apportionment, ...] = ()
    platoons: Platoons = Platoons()
    sex_change: SexChange | None = None
    empirical_weights: EmpiricalWeights | None = None
    initial_numbers: tuple[Quantity, ...] = ()
    ageing: tuple[Ageing, ...] = ()
    tags: Tags | None = None
    summary_age: int = 0
    weights: Weights = Weights()
    count_log_sd: bool = True
    ballpark: Ballpark | None = None
    other_parameters: tuple[Quantity, ...] = ()
    advice: Advice | None = None
    processes: tuple[Process, ...] = ()
    likelihoods: tuple[Likelihood, ...] = ()
    process_error: ProcessError | None = None
    before_spawning: BeforeSpawning | None = None
    mean_f_ages: tuple[int, int] | None = None
    name: str = ""
    spawning_units: str = ""
    relative_years: tuple[str, ...] | None = None
