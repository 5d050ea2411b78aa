"""Models, their fits, and the errors and warnings that they give."""

from jaxss.base.errors import InputError, ModelWarning
from jaxss.estimation.inference.fitting import evaluate, fit
from jaxss.estimation.inference.functions import FunctionModel
from jaxss.estimation.inference.laplace.pure import objective
from jaxss.estimation.inference.objective import Objective
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.inference.verdict import ConvergenceWarning
from jaxss.estimation.parameters.editing import change
from jaxss.stock.assessment.model import Model
from jaxss.stock.assessment.updating import add_years
from jaxss.stock.observation.process import Ballpark, Weights
