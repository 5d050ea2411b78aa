"""Which bins and years a control file's requests for extra output come to, and their labels."""

from collections.abc import Iterator

import numpy as np

from jaxss.base.errors import InputError
from jaxss.io.ss3.derived import Derived
from jaxss.io.ss3.extra_output import ExtraOutput
from jaxss.io.ss3.folder import Folder


def _selectivity_bins(given: tuple[int, ...], lowest: int, top: int) -> tuple[int, ...]:
    count = len(given)
    if given and given[0] < 0:
        stride = top // max(count - 1, 1)
        given = (top // 2, top)[:count] if count < 3 else (*(stride // 2 + stride * i for i in range(count - 1)), top)
    return tuple(min(max(number, lowest), top) for number in given)


def _ages(given: tuple[int, ...], first: int, top: int) -> tuple[int, ...]:
    """Generated ages are consecutive for half their number, and then evenly spread."""
    count, half = len(given), max(len(given) // 2, 1)
    if given and given[0] < 0:
        young = [first + i for i in range(half)]
        stride = (top - young[-1]) // max(count - half, 1)
        given = (*[*young, *(young[-1] + stride * i for i in range(1, count - half))][: count - 1], top)
    return tuple(min(max(age, 0), top) for age in given)


def resolved(folder: Folder) -> ExtraOutput:
    """As in SS3, growth is left out if none of its parameters is estimated or varies."""
    asked, data, biology = folder.weighting.extra_output, folder.data, folder.biology
    growth = [line for kind in biology.kinds for part in ("growth", "multipliers", "spread") for line in kind[part]]
    grows = any(line.phase >= 0 or line.effects for line in [*growth, biology.cohort_growth])
    by_length, young = asked.selectivity_by == 1, int(biology.age_young)
    asked = asked._replace(
        selectivity_year=data.last_year if asked.selectivity_year < 0 else asked.selectivity_year,
        selectivity_bins=_selectivity_bins(
            asked.selectivity_bins, int(by_length), len(data.length_bins) if by_length else data.max_age
        ),
        growth_ages=_ages(asked.growth_ages, young, data.max_age) * grows,
        numbers_year=data.last_year + 1 if asked.numbers_year < 0 else asked.numbers_year,
        numbers_ages=_ages(asked.numbers_ages, 1, data.max_age),
        mortality_ages=_ages(asked.mortality_ages, young, data.max_age),
    )
    final = folder.forecast.final_year if folder.model.advice else data.last_year
    in_range = (
        not asked.selectivity_bins
        or (asked.fleet <= len(data.fleets) and data.first_year <= asked.selectivity_year <= final),
        not asked.numbers_ages
        or (asked.area <= data.areas and data.first_year <= asked.numbers_year <= max(final, data.last_year + 1)),
        not asked.growth_ages or asked.growth_pattern <= biology.patterns,
        not asked.mortality_ages or asked.mortality_pattern <= biology.patterns,
    )
    if not all(in_range):
        problem = "the extra output above is of a fleet, area, growth pattern or year that the model lacks. Correct it."
        raise InputError(problem, folder.weighting.extra_output_where)
    return asked


def extra_quantities(folder: Folder, asked: ExtraOutput, years: np.ndarray) -> Iterator[Derived]:
    """With SS3's labels, and their places in the extra arrays."""
    fleet, bins = asked.fleet, list(asked.selectivity_bins)
    selectivity = {1: f"LenSelex_std_{fleet}_{{}}_L", 2: f"AgeSelex_std_{fleet}_{{}}_A"}
    edges = [int(folder.data.length_bins[number - 1]) for number in bins] if asked.selectivity_by == 1 else bins
    for name, label, picks in (
        ("selectivity", selectivity.get(asked.selectivity_by, f"AgeLenSelex_std_{fleet}_GP1_{{}}_A"), edges),
        ("length", f"Grow_std_GP:_{asked.growth_pattern}_{{}}_A", asked.growth_ages),
        ("numbers", f"NatAge_std_{asked.area if asked.area > 0 else 'All'}_{{}}_A", asked.numbers_ages),
        ("mortality", f"NatM_std_GP:_{asked.mortality_pattern}_{{}}_A", asked.mortality_ages),
    ):
        for sex, word in enumerate(("Fem", "Mal")[: folder.data.sexes]):
            yield from (Derived(f"{label.format(word)}_{x}", f"extra_{name}", (sex, i)) for i, x in enumerate(picks))
    for label, name in (("Dyn_Bzero", "spawning"), ("Dyn_Recr", "recruits"))[: max(asked.dynamic_unfished, 0)]:
        for i, time in enumerate(["Virg", "InitEq", *years.tolist()]):
            yield Derived(f"{label}_{time}", f"extra_dynamic_{name}", (i,))
