"""Posteriors, profiles, bootstraps and checks of the Laplace approximation."""

from jaxss.estimation.uncertainty.bias import bias_corrected
from jaxss.estimation.uncertainty.comparison import bootstrap, information_criteria
from jaxss.estimation.uncertainty.consistency import check_laplace
from jaxss.estimation.uncertainty.posterior import Posterior
from jaxss.estimation.uncertainty.profiles import profile
from jaxss.estimation.uncertainty.sampling import resample, sample
from jaxss.workflow.diagnostics.one_step import one_step_residuals
