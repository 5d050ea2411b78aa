"""Every public name. Anything that is not listed here may change between releases."""

from jaxss.advice.settings import Advice, Bycatch, ControlRule, Forecast, Ramp, ReferencePoints, Status
from jaxss.assessment.model import Model
from jaxss.batches.fits import Fits
from jaxss.batches.fitting import fit_many
from jaxss.batches.simulation import Simulated, simulate
from jaxss.biology.growth import (
    AgeSpecificK,
    Growth,
    GrowthCessation,
    LengthSpread,
    PlusGroup,
    Richards,
    VonBertalanffy,
)
from jaxss.biology.life import Apportionment, Biology, EmpiricalWeights, Move, Platoons
from jaxss.biology.mortality import Lorenzen, MaturityLinkedMortality, Mortality, MortalityAtAge, PiecewiseMortality
from jaxss.biology.recruitment import BiasRamp, LateRecruitment, RecruitDeviations, Recruitment, Settlement
from jaxss.biology.reproduction import Fecundity, LogisticMaturity, MaturityTable, SexChange, WeightAtLength
from jaxss.biology.stock_recruit import (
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
from jaxss.companions.biomass import DelayDifference, Production
from jaxss.companions.catch_at_age import Cagean, Multiplicative, Vpa
from jaxss.companions.concentrated import concentrated
from jaxss.companions.growth import AgeLengthGrowth, TagGrowth
from jaxss.companions.regressions import Gulland, Leslie
from jaxss.decisions.ensemble import Ensemble
from jaxss.decisions.loop import closed_loop
from jaxss.decisions.procedures import IndexRule, Reassess, Record
from jaxss.decisions.risk import catch_at_risk, decision_table, overfishing_risk, years_to_rebuild
from jaxss.decisions.scenarios import project
from jaxss.diagnostics.changes import find_changes
from jaxss.diagnostics.residuals import residuals
from jaxss.diagnostics.retrospective import retrospective
from jaxss.diagnostics.simpler import simpler_models
from jaxss.diagnostics.sources import leave_out, production_check
from jaxss.diagnostics.stability import jitter, self_test
from jaxss.diagnostics.standard import diagnose
from jaxss.diagnostics.weighting import reweight, tune_bias_ramp
from jaxss.errors import InputError, ModelWarning
from jaxss.findings import Finding
from jaxss.fleets.fishing import CatchEquation, Pope
from jaxss.fleets.fleet import Fishery, Predator, Survey
from jaxss.fleets.free_selectivity import Logits, PiecewiseLinear, PiecewiseLog, RandomWalk, SelectivityTable, Spline
from jaxss.fleets.modifiers import BySex, Dogleg, MaleRatio, Mirror, SemiParametric, Window
from jaxss.fleets.retention import Constant, DiscardMortality, Retention
from jaxss.fleets.selectivity import (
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
from jaxss.inference.fitting import evaluate, fit
from jaxss.inference.result import Fit
from jaxss.inference.verdict import ConvergenceWarning
from jaxss.io.models import example, read, write
from jaxss.io.results import write_tables
from jaxss.io.storage import save
from jaxss.loading import load
from jaxss.observation.age_comps import AgeComps
from jaxss.observation.ageing import AgeingCurves, AgreementAgeing, NormalAgeing
from jaxss.observation.composition import DirichletMultinomial
from jaxss.observation.discards import Discards
from jaxss.observation.index import Index
from jaxss.observation.likelihood import Likelihood, StockHistory
from jaxss.observation.mean_size import MeanSize
from jaxss.observation.process import Ballpark, Weights
from jaxss.observation.shares import CategoryComps, PatternComps
from jaxss.observation.size_at_age import SizeAtAge
from jaxss.observation.size_comps import LengthComps, SizeComps
from jaxss.observation.tags import Tags
from jaxss.parameters.component import Quantity
from jaxss.parameters.editing import change
from jaxss.parameters.param import InYear, Param, Product, Scaled, Sum
from jaxss.parameters.priors import Beta, Gamma, LogNormal, Normal, Prior, SymmetricBeta
from jaxss.parameters.variation import Blocks, DensityDependence, Deviations, Environment, Trajectory, Trend
from jaxss.population.processes import Process, Time
from jaxss.reports.page import plot, report
from jaxss.studies.results import StudyResults
from jaxss.studies.running import study
from jaxss.uncertainty.comparison import bootstrap, information_criteria
from jaxss.uncertainty.posterior import Posterior
from jaxss.uncertainty.profiles import profile
from jaxss.uncertainty.sampling import resample, sample

__all__ = [
    "Advice",
    "AgeComps",
    "AgeLengthGrowth",
    "AgeSpecificK",
    "AgeingCurves",
    "AgreementAgeing",
    "Apportionment",
    "Ballpark",
    "Beta",
    "BevertonHolt",
    "BevertonHoltAlphaBeta",
    "BiasRamp",
    "Biology",
    "Blocks",
    "BySex",
    "Bycatch",
    "Cagean",
    "CatchEquation",
    "CategoryComps",
    "Constant",
    "ConstantRecruitment",
    "ConstrainedDome",
    "ConstrainedLogistic",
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
    "EmpiricalWeights",
    "Ensemble",
    "Environment",
    "ExponentialLogistic",
    "Fecundity",
    "Finding",
    "Fishery",
    "Fit",
    "Fits",
    "Forecast",
    "Gamma",
    "Growth",
    "GrowthCessation",
    "Gulland",
    "HalfNormal",
    "HockeyStick",
    "InYear",
    "Index",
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
    "Normal",
    "NormalAgeing",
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
    "Product",
    "Production",
    "Quantity",
    "Ramp",
    "RandomWalk",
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
    "bootstrap",
    "catch_at_risk",
    "change",
    "closed_loop",
    "concentrated",
    "decision_table",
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
    "write_tables",
    "years_to_rebuild",
]  # fmt: skip
