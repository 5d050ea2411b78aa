"""The spans of years in a model's advice, and which of their ends count from its last year."""

from collections.abc import Iterator

from jaxss.stock.assessment.parts import ModelParts

_SPANS = {
    "advice.reference_points": ("biology_years", "selectivity_years", "relative_f_years", "distribution_years"),
    "advice.forecast": ("relative_f_years", "selectivity_years", "mortality_years", "share_years", "movement_years"),
    "recruitment.late_rule": ("mean_years",),
}


def spans_of(model: ModelParts) -> Iterator[tuple[str, tuple[int, int]]]:
    """Each that is given, after its path."""
    for path, names in _SPANS.items():
        owner, field = path.split(".")
        for name in names:
            if span := getattr(getattr(getattr(model, owner), field, None), name, None):
                yield f"{path}.{name}", span


def is_relative(model: ModelParts, path: str, span: tuple[int, int]) -> tuple[bool, bool]:
    """Whether each end moves with the last year."""
    if (listed := model.relative_years) is not None:
        return path in listed or f"{path}.0" in listed, path in listed or f"{path}.1" in listed
    recent = span[1] == model.last_year
    return recent and span[0] > model.first_year, recent
