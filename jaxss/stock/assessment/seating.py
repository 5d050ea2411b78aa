"""The order of a stock's parameters in its program, which freeing, fixing or peeling them leaves as it is.

It follows from the model alone, never from what the cache holds, so a result does not depend on earlier runs.
"""

import numpy as np

from jaxss.estimation.inference.problem import Seating
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.editing import named
from jaxss.estimation.parameters.layout import Layout, Slot, map_params
from jaxss.stock.assessment.parts import ModelParts
from jaxss.stock.assessment.random_effects import recruitment_places
from jaxss.stock.biology.recruitment import Recruitment
from jaxss.stock.fleets.fleet import Fishery


def _names_in(part: object) -> list[str]:
    names: list[str] = []
    map_params(lambda name, _: names.append(name), part)
    return names


def _often_freed(model: ModelParts, estimated: set[str]) -> list[str]:
    """M, the recruitment curve, and the rest of any part that is estimated.

    A part that is wholly fixed is left out, since its derivatives would slow every gradient.
    """
    biologies = (*model.females, *model.males)
    always = [biology.mortality for biology in biologies], model.recruitment.curve, model.recruitment.sigma
    parts: list[object] = [[(biology.growth, biology.spread) for biology in biologies], model.moves]
    for fleet in model.fleets:
        parts += [fleet.selectivity, fleet.age_selectivity, fleet.retention, *fleet.data]
    return _names_in(always) + [x for names in map(_names_in, parts) if estimated.intersection(names) for x in names]


def seated(layout: Layout) -> tuple[Seating, Layout]:
    """And the layout in that order. Its live parameters have phase 1, but for F, which is solved until its phase."""
    model, phase = named(layout), np.zeros_like(layout.phase)
    estimated = {name for name, places in layout.places.items() if (places < layout.count).any()}
    for name in (*estimated, *(name for name in _often_freed(model, estimated) if not layout.places[name].ndim)):
        phase[layout.places[name]] = 1
    deviations = recruitment_places(model.recruitment, layout)
    phase[deviations] = phase[deviations].any()
    for name in _names_in([fleet.f for fleet in model.fleets if isinstance(fleet, Fishery)]):
        phase[layout.places[name]] = layout.phase[layout.places[name]]
    order = np.array(list(dict.fromkeys(np.hstack([deviations, *map(np.ravel, layout.places.values())]).tolist())), int)
    order = order[np.argsort(phase[order] <= 0, kind="stable")]
    arranged = layout.arranged(order, phase[order])
    return Seating(order, arranged.count), arranged


def joined(recruitment: Recruitment) -> tuple[Recruitment, np.ndarray | None]:
    """With its slots of deviations as one, and which of those are late, since a peel moves the year that they begin."""
    if (rule := recruitment.late_rule) is not None and (rule.basis, rule.multiplier) == ("curve", 1):
        recruitment = with_fields(recruitment, late_rule=None)  # it has no effect, but a peel moves its year
    if recruitment.deviations_from != "curve" or recruitment.moment_weight or recruitment.deviations is None:
        return recruitment, None
    series, years = recruitment.series(), recruitment.deviation_years()
    slot = Slot(np.concatenate([part.values.places for part in series]), (-np.inf, np.inf), ())  # type: ignore[attr-defined]
    is_late = 1.0 * (years >= (recruitment.late.first_year if recruitment.late else np.inf))
    return with_fields(recruitment, early=None, deviations=None, late=with_fields(series[0], values=slot)), is_late


def seated_within(whole: Layout, seating: Seating, part: Layout, values: np.ndarray) -> Seating | None:
    """Seats for a shorter model's parameters in the program of the `whole`, if each has one. The rest keep `values`."""
    source = part.places_in(whole, len(whole.labels))
    ours, theirs = (recruitment_places(named(x).recruitment, x) for x in (part, whole))
    source[ours] = theirs[: len(ours)]  # a deviation keeps its year, and not its array
    for name, places in part.places.items():  # the innovations of a future keep their array, and not their years
        if (source[places] < 0).all() and len(seats := np.ravel(whole.places.get(name, ()))) >= places.size:
            source[places.ravel()] = seats[: places.size]
    absent = np.setdiff1d(seating.order, source)
    if (
        len(source) + len(absent) != len(values)
        or not np.isin(source[: part.count], seating.order[: seating.live]).all()
    ):
        return None
    return Seating(np.argsort(np.append(source, absent))[seating.order], seating.live, values[absent])
