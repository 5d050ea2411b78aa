"""Indices, discards, compositions, sizes, tags and ageing error."""

from jaxss.stock.observation.age_comps import AgeComps
from jaxss.stock.observation.ageing import AgeingCurves, AgreementAgeing, NormalAgeing
from jaxss.stock.observation.composition import DirichletMultinomial
from jaxss.stock.observation.discards import Discards
from jaxss.stock.observation.index import Index
from jaxss.stock.observation.mean_size import MeanSize
from jaxss.stock.observation.shares import CategoryComps, PatternComps
from jaxss.stock.observation.size_at_age import SizeAtAge
from jaxss.stock.observation.size_comps import LengthComps, SizeComps
from jaxss.stock.observation.tags import Tags
