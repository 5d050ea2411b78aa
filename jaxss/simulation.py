"""Simulated data, batches of fits, and designed studies."""

from jaxss.estimation.batches.fits import Fits
from jaxss.estimation.batches.fitting import fit_many
from jaxss.estimation.batches.simulation import Simulated, simulate
from jaxss.workflow.studies.results import StudyResults
from jaxss.workflow.studies.running import study
