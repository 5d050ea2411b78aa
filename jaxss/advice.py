"""Reference points, forecasts, risk and closed loops."""

from jaxss.stock.advice.settings import Advice, Bycatch, ControlRule, Forecast, Ramp, ReferencePoints, Status
from jaxss.stock.assessment.future import Sampled
from jaxss.workflow.decisions.catch_options import IcesPoints, catch_options
from jaxss.workflow.decisions.ensemble import Ensemble
from jaxss.workflow.decisions.eqsim import eqsim
from jaxss.workflow.decisions.kobe import kobe_matrix
from jaxss.workflow.decisions.risk import catch_at_risk, decision_table, overfishing_risk, years_to_rebuild
from jaxss.workflow.decisions.scenarios import project
from jaxss.workflow.decisions.short_term import Target, short_term
from jaxss.workflow.strategies.design import Change, OperatingModel, Recruits
from jaxss.workflow.strategies.file import mse
from jaxss.workflow.strategies.monitoring import Record
from jaxss.workflow.strategies.procedures import IndexRule, JaxRule, Procedure, Reassess, Shortcut, Tuning
from jaxss.workflow.strategies.results import LoopResults
from jaxss.workflow.strategies.running import closed_loop
