"""Every public name. Anything that is not listed here may change between releases."""

from jaxss.base.errors import InputError, ModelWarning
from jaxss.base.findings import Finding
from jaxss.estimation import densities
from jaxss.estimation.batches.fits import Fits
from jaxss.estimation.batches.fitting import fit_many
from jaxss.estimation.batches.simulation import Simulated, simulate
from jaxss.estimation.inference.fitting import evaluate, fit
from jaxss.estimation.inference.functions import FunctionModel
from jaxss.estimation.inference.laplace.pure import objective
from jaxss.estimation.inference.objective import Objective
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.inference.verdict import ConvergenceWarning
from jaxss.estimation.parameters.component import Quantity
from jaxss.estimation.parameters.correlation import EqualCorrelation, FreeCorrelation, NeighbourCorrelation
from jaxss.estimation.parameters.editing import change
from jaxss.estimation.parameters.param import Element, InYear, Param, Product, Scaled, Sum
from jaxss.estimation.parameters.priors import Beta, Gamma, LogNormal, Normal, Prior, SymmetricBeta
from jaxss.estimation.parameters.random_parts import RandomEffect, RandomField
from jaxss.estimation.parameters.variation import Blocks, DensityDependence, Deviations, Environment, Trajectory, Trend
from jaxss.estimation.uncertainty.bias import bias_corrected
from jaxss.estimation.uncertainty.comparison import bootstrap, information_criteria
from jaxss.estimation.uncertainty.consistency import check_laplace
from jaxss.estimation.uncertainty.posterior import Posterior
from jaxss.estimation.uncertainty.profiles import profile
from jaxss.estimation.uncertainty.sampling import resample, sample
from jaxss.io.models import example, read, write
from jaxss.io.results import write_tables
from jaxss.io.ss3.full_output import write_ss3_reports
from jaxss.io.storage import save
from jaxss.stock.advice.settings import Advice, Bycatch, ControlRule, Forecast, Ramp, ReferencePoints, Status
from jaxss.stock.assessment.model import Model
from jaxss.stock.biology.growth import (
    AgeSpecificK,
    Growth,
    GrowthCessation,
    LengthSpread,
    PlusGroup,
    Richards,
    VonBertalanffy,
)
from jaxss.stock.biology.life import Apportionment, Biology, EmpiricalWeights, Move, Platoons
from jaxss.stock.biology.mortality import (
    Lorenzen,
    MaturityLinkedMortality,
    Mortality,
    MortalityAtAge,
    PiecewiseMortality,
)
from jaxss.stock.biology.recruitment import BiasRamp, LateRecruitment, RecruitDeviations, Recruitment, Settlement
from jaxss.stock.biology.reproduction import Fecundity, LogisticMaturity, MaturityTable, SexChange, WeightAtLength
from jaxss.stock.biology.stock_recruit import (
    BevertonHolt,
    BevertonHoltAlphaBeta,
    ConstantRecruitment,
    HockeyStick,
    Kimura,
    PrerecruitSurvival,
    Ricker,
    RickerPower,
    Shepherd,
    StockRecruit,
)
from jaxss.stock.biology.yearly import BeforeSpawning, RandomMortality, YearlyMaturity, YearlyMortality
from jaxss.stock.fleets.fishing import CatchEquation, Pope
from jaxss.stock.fleets.fleet import Fishery, Predator, Survey
from jaxss.stock.fleets.free_selectivity import (
    Logits,
    PiecewiseLinear,
    PiecewiseLog,
    RandomWalk,
    SelectivityTable,
    Spline,
)
from jaxss.stock.fleets.modifiers import BySex, Dogleg, MaleRatio, Mirror, SemiParametric, Window
from jaxss.stock.fleets.random_fishing import ByPeriod, FAtAge, RandomSelectivity
from jaxss.stock.fleets.retention import Constant, DiscardMortality, Retention
from jaxss.stock.fleets.selectivity import (
    ConstrainedDome,
    ConstrainedLogistic,
    DoubleLogistic,
    DoubleNormal,
    ExponentialLogistic,
    HalfNormal,
    Logistic,
    PlateauLogistic,
    PlateauNormal,
    Selectivity,
)
from jaxss.stock.observation.age_comps import AgeComps
from jaxss.stock.observation.ageing import AgeingCurves, AgreementAgeing, NormalAgeing
from jaxss.stock.observation.at_age import CatchAtAge, IndexAtAge
from jaxss.stock.observation.composition import DirichletMultinomial, LogisticNormal
from jaxss.stock.observation.discards import Discards
from jaxss.stock.observation.index import Index
from jaxss.stock.observation.likelihood import Likelihood, StockHistory
from jaxss.stock.observation.mean_size import MeanSize
from jaxss.stock.observation.process import Ballpark, Weights
from jaxss.stock.observation.shares import CategoryComps, PatternComps
from jaxss.stock.observation.size_at_age import SizeAtAge
from jaxss.stock.observation.size_comps import LengthComps, SizeComps
from jaxss.stock.observation.tags import Tags
from jaxss.stock.population.process_error import ProcessError, RandomWalkRecruitment
from jaxss.stock.population.processes import Process, Time
from jaxss.stock.simpler.biomass import DelayDifference, Production
from jaxss.stock.simpler.catch_at_age import Cagean, Multiplicative, Vpa
from jaxss.stock.simpler.concentrated import concentrated
from jaxss.stock.simpler.continuous import ContinuousProduction
from jaxss.stock.simpler.growth import AgeLengthGrowth, TagGrowth
from jaxss.stock.simpler.regressions import Gulland, Leslie
from jaxss.workflow.decisions.ensemble import Ensemble
from jaxss.workflow.decisions.loop import closed_loop
from jaxss.workflow.decisions.procedures import IndexRule, Reassess, Record
from jaxss.workflow.decisions.risk import catch_at_risk, decision_table, overfishing_risk, years_to_rebuild
from jaxss.workflow.decisions.scenarios import project
from jaxss.workflow.diagnostics.changes import find_changes
from jaxss.workflow.diagnostics.one_step import one_step_residuals
from jaxss.workflow.diagnostics.residuals import residuals
from jaxss.workflow.diagnostics.retrospective import retrospective
from jaxss.workflow.diagnostics.simpler import simpler_models
from jaxss.workflow.diagnostics.sources import leave_out, production_check
from jaxss.workflow.diagnostics.stability import jitter, self_test
from jaxss.workflow.diagnostics.standard import diagnose
from jaxss.workflow.diagnostics.weighting import reweight, tune_bias_ramp
from jaxss.workflow.loading import load
from jaxss.workflow.reports.page import plot, report
from jaxss.workflow.studies.results import StudyResults
from jaxss.workflow.studies.running import study

__all__ = [
    "Advice",
    "AgeComps",
    "AgeLengthGrowth",
    "AgeSpecificK",
    "AgeingCurves",
    "AgreementAgeing",
    "Apportionment",
    "Ballpark",
    "BeforeSpawning",
    "Beta",
    "BevertonHolt",
    "BevertonHoltAlphaBeta",
    "BiasRamp",
    "Biology",
    "Blocks",
    "ByPeriod",
    "BySex",
    "Bycatch",
    "Cagean",
    "CatchAtAge",
    "CatchEquation",
    "CategoryComps",
    "Constant",
    "ConstantRecruitment",
    "ConstrainedDome",
    "ConstrainedLogistic",
    "ContinuousProduction",
    "ControlRule",
    "ConvergenceWarning",
    "DelayDifference",
    "DensityDependence",
    "Deviations",
    "DirichletMultinomial",
    "DiscardMortality",
    "Discards",
    "Dogleg",
    "DoubleLogistic",
    "DoubleNormal",
    "Element",
    "EmpiricalWeights",
    "Ensemble",
    "Environment",
    "EqualCorrelation",
    "ExponentialLogistic",
    "FAtAge",
    "Fecundity",
    "Finding",
    "Fishery",
    "Fit",
    "Fits",
    "Forecast",
    "FreeCorrelation",
    "FunctionModel",
    "Gamma",
    "Growth",
    "GrowthCessation",
    "Gulland",
    "HalfNormal",
    "HockeyStick",
    "InYear",
    "Index",
    "IndexAtAge",
    "IndexRule",
    "InputError",
    "Kimura",
    "LateRecruitment",
    "LengthComps",
    "LengthSpread",
    "Leslie",
    "Likelihood",
    "LogNormal",
    "Logistic",
    "LogisticMaturity",
    "LogisticNormal",
    "Logits",
    "Lorenzen",
    "MaleRatio",
    "MaturityLinkedMortality",
    "MaturityTable",
    "MeanSize",
    "Mirror",
    "Model",
    "ModelWarning",
    "Mortality",
    "MortalityAtAge",
    "Move",
    "Multiplicative",
    "NeighbourCorrelation",
    "Normal",
    "NormalAgeing",
    "Objective",
    "Param",
    "PatternComps",
    "PiecewiseLinear",
    "PiecewiseLog",
    "PiecewiseMortality",
    "PlateauLogistic",
    "PlateauNormal",
    "Platoons",
    "PlusGroup",
    "Pope",
    "Posterior",
    "Predator",
    "PrerecruitSurvival",
    "Prior",
    "Process",
    "ProcessError",
    "Product",
    "Production",
    "Quantity",
    "Ramp",
    "RandomEffect",
    "RandomField",
    "RandomMortality",
    "RandomSelectivity",
    "RandomWalk",
    "RandomWalkRecruitment",
    "Reassess",
    "Record",
    "RecruitDeviations",
    "Recruitment",
    "ReferencePoints",
    "Retention",
    "Richards",
    "Ricker",
    "RickerPower",
    "Scaled",
    "Selectivity",
    "SelectivityTable",
    "SemiParametric",
    "Settlement",
    "SexChange",
    "Shepherd",
    "Simulated",
    "SizeAtAge",
    "SizeComps",
    "Spline",
    "Status",
    "StockHistory",
    "StockRecruit",
    "StudyResults",
    "Sum",
    "Survey",
    "SymmetricBeta",
    "TagGrowth",
    "Tags",
    "Time",
    "Trajectory",
    "Trend",
    "VonBertalanffy",
    "Vpa",
    "WeightAtLength",
    "Weights",
    "Window",
    "YearlyMaturity",
    "YearlyMortality",
    "bias_corrected",
    "bootstrap",
    "catch_at_risk",
    "change",
    "check_laplace",
    "closed_loop",
    "concentrated",
    "decision_table",
    "densities",
    "diagnose",
    "evaluate",
    "example",
    "find_changes",
    "fit",
    "fit_many",
    "information_criteria",
    "jitter",
    "leave_out",
    "load",
    "objective",
    "one_step_residuals",
    "overfishing_risk",
    "plot",
    "production_check",
    "profile",
    "project",
    "read",
    "report",
    "resample",
    "residuals",
    "retrospective",
    "reweight",
    "sample",
    "save",
    "self_test",
    "simpler_models",
    "simulate",
    "study",
    "tune_bias_ramp",
    "write",
    "write_ss3_reports",
    "write_tables",
    "years_to_rebuild",
]  # fmt: skip
