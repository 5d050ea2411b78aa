"""Processes, likelihoods and densities for code of your own."""

from jaxss.estimation import densities
from jaxss.stock.observation.likelihood import Likelihood, StockHistory
from jaxss.stock.population.processes import Process, Time
