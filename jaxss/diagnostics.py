"""Checks of a fit, tuning, reports and plots."""

from jaxss.base.findings import Finding
from jaxss.workflow.diagnostics.changes import find_changes
from jaxss.workflow.diagnostics.comparing import bridge, compare
from jaxss.workflow.diagnostics.process_residuals import process_residuals
from jaxss.workflow.diagnostics.residuals import residuals
from jaxss.workflow.diagnostics.retrospective import retrospective
from jaxss.workflow.diagnostics.simpler import simpler_models
from jaxss.workflow.diagnostics.sources import leave_out, production_check
from jaxss.workflow.diagnostics.stability import jitter, self_test
from jaxss.workflow.diagnostics.standard import diagnose
from jaxss.workflow.diagnostics.weighting import reweight, tune_bias_ramp
from jaxss.workflow.reports.page import plot, report
