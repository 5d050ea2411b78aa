"""A model with spare parameters and rows, whose compiled program serves a day's edits of the real one.

What is spare follows from the model alone, never from what the cache holds, so a result does not
depend on earlier runs.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.editing import named
from jaxss.estimation.parameters.layout import Layout, map_params
from jaxss.estimation.parameters.param import Param
from jaxss.stock.assessment.parts import ModelParts
from jaxss.stock.biology.recruitment import RecruitDeviations, Recruitment
from jaxss.stock.fleets.fleet import Fishery, Fleet
from jaxss.stock.observation.data import tables_of
from jaxss.stock.observation.spare_rows import Widened, with_spare_rows
from jaxss.stock.population.structure import Structure

_JOINED = "all recruitment deviations"


class Spared(NamedTuple):
    """The larger model, and what ties it to the real one."""

    model: ModelParts
    places: dict[str, np.ndarray]  # of each of its Params, in the real model's layout
    tables: list[Widened]  # in the order of the fleets and their data
    is_late: np.ndarray | None  # by recruitment deviation, if they were joined in one array


def with_spares(layout: Layout, structure: Structure) -> Spared:
    """Its parameters all have phase 1, but for F, whose phase says when it stops being solved."""
    model: ModelParts = named(layout)
    recruitment, is_late = _joined(model.recruitment)
    places = dict(layout.places)
    if is_late is not None:
        places[_JOINED] = np.concatenate([places[str(part.values.name)] for part in model.recruitment.series()])

    tables: list[Widened] = []

    def widened(fleet: Fleet) -> Fleet:
        wide = {i: with_spare_rows(data, structure) for i, data in enumerate(tables_of(fleet)) if data.is_used}
        tables.extend(wide.values())
        return with_fields(fleet, data=tuple(wide[i].data if i in wide else data for i, data in enumerate(fleet.data)))

    spare = set(_spare_parameters(model))
    f = {str(fleet.f.name) for fleet in model.fleets if isinstance(fleet, Fishery) and fleet.f is not None}

    def freed(name: str, param: Param) -> Param:
        live = name in spare or np.any(np.asarray(param.phase) > 0)
        return param if name in f else with_fields(param, phase=int(live), sum_to_zero=False)

    model = with_fields(model, recruitment=recruitment, fleets=tuple(map(widened, model.fleets)))
    return Spared(map_params(freed, model), places, tables, is_late)


def _params(part: object) -> list[Param]:
    found: list[Param] = []

    def note(_: str, param: Param) -> Param:
        found.append(param)
        return param

    map_params(note, part)
    return found


def _spare_parameters(model: ModelParts) -> Iterator[str]:
    """Those that assessors free and fix: M, the recruitment curve, and the rest of any part that is estimated.

    A part that is wholly fixed stays so, since its derivatives would slow every gradient.
    """
    biologies = (*model.females, *model.males)
    always = [biology.mortality for biology in biologies], model.recruitment.curve, model.recruitment.sigma
    parts: list[object] = [[(biology.growth, biology.spread) for biology in biologies], model.moves]
    for fleet in model.fleets:
        parts += [fleet.selectivity, fleet.age_selectivity, fleet.retention, *fleet.data]
    estimated = [params for params in map(_params, parts) if any(np.any(np.asarray(p.phase) > 0) for p in params)]
    for params in (_params(always), *estimated):
        yield from (str(param.name) for param in params if np.ndim(param.start) == 0)


def _joined(recruitment: Recruitment) -> tuple[Recruitment, np.ndarray | None]:
    """With the deviations in one array, since a peel moves the year at which the late ones begin."""
    if (rule := recruitment.late_rule) is not None and (rule.basis, rule.multiplier) == ("curve", 1):
        recruitment = with_fields(recruitment, late_rule=None)  # it has no effect, but a peel moves its year
    series = recruitment.series()
    plain = not any(part.values.priors() or part.values.soft_bounds or part.values.elements for part in series)
    alike = recruitment.deviations_from == "curve" and not recruitment.moment_weight
    if not (plain and alike and recruitment.deviations and recruitment.late):
        return recruitment, None
    years = recruitment.deviation_years()
    joined = RecruitDeviations(int(years[0]), Param(np.zeros(len(years)), name=_JOINED))
    return with_fields(recruitment, early=None, deviations=None, late=joined), 1.0 * (
        years >= recruitment.late.first_year
    )
