"""Checks that need the whole model. They run before anything is allocated or compiled."""

import warnings

import jax
import numpy as np

from jaxss.base.errors import InputError, ModelWarning, note, suggestion
from jaxss.base.tables import Table
from jaxss.estimation.parameters.component import Formula
from jaxss.estimation.parameters.layout import params_in
from jaxss.stock.assessment.parts import ModelParts
from jaxss.stock.fleets.fleet import Fishery, Fleet, Predator
from jaxss.stock.fleets.modifiers import Mirror
from jaxss.stock.observation.data import LABELS, Data, tables_of
from jaxss.stock.observation.likelihood import can_draw

LIMITS = {
    "time steps": 5000,
    "forecast steps": 5000,
    "ages": 500,
    "length bins": 1000,
    "fleets": 500,
    "areas": 50,
    "groups": 200,
}
_BLANK_MEANS = {"ageing": "exact", "month": "7", "sex": "combined", "part": "all"}
_NEEDS_LENGTH = ("length_comps", "size_comps", "size_at_age", "mean_size", "category_comps")


def check_model(model: ModelParts) -> None:
    """Raise `InputError` if the model's parts do not fit together."""
    _check_dimensions(model)
    _check_biology(model)
    _check_recruitment(model)
    _check_fleets(model)
    _check_likelihoods(model)
    _warn_of_empty_tables(model)
    for fleet in model.fleets:
        for data in tables_of(fleet):
            _warn_of_doubtful_rows(data.table, f"the {data.kind} of {fleet.name}")


def _warn_of_doubtful_rows(table: Table, what: str) -> None:
    """What joining new rows to old ones can leave: a row twice, or a blank where the others have a label."""
    if not len(table := table.keep(table.flags("used", True))):
        return
    for name, default in _BLANK_MEANS.items():
        if name in table and (blank := table.blank(name)).any() and not blank.all():
            message = (
                f"{name} is blank in {blank.sum()} rows of {what}, and is taken as {default}, though others give it."
            )
            note(f"{message} Fill it in.", table.where(int(blank.argmax())))
    first: dict[tuple[str, ...], int] = {}
    keys = zip(*(table.words(name) for name in LABELS if name in table), strict=True)
    pairs = [(earlier, row) for row, key in enumerate(keys) if (earlier := first.setdefault(key, row)) < row]
    if pairs and table.lines is not None:  # a file may well hold two samples of one time, but not the same one twice
        one, other = np.transpose(pairs)
        same = np.all([cells[one] == cells[other] for cells in table.without_remarks().values()], axis=0)
        pairs = [pair for pair, twice in zip(pairs, same, strict=True) if twice]
    if pairs:
        message = f"this row of {what} repeats an earlier one's time and labels, and both are fitted."
        note(message + f" So do {len(pairs) - 1} more." * (len(pairs) > 1), table.where(pairs[0][1]))


def _warn_of_empty_tables(model: ModelParts) -> None:
    """A filter that matched nothing leaves one. Those from files were noted as they were read."""
    tables: list[tuple[str, Table | None]] = [
        (f"{data.kind} table of {fleet.name}", data.table) for fleet in model.fleets for data in tables_of(fleet)
    ]
    tables += [(f"catch table of {fleet.name}", fleet.catch) for fleet in model.fleets if isinstance(fleet, Fishery)]
    tables += [("table of recaptures", model.tags.recaptures)] if model.tags else []
    for name, table in tables:
        if table is not None and not len(table) and table.lines is None:
            message = f"the {name} has no rows, so the model does without it."
            warnings.warn(f"{table.source}: {message}" if table.source else message, ModelWarning, stacklevel=2)


def _check_dimensions(model: ModelParts) -> None:
    require = model.require
    require(model.first_year <= model.last_year, "last_year comes before first_year.")
    require(model.max_age >= 2, "max_age must be 2 or more.")
    require(model.females and len(model.males) in (0, len(model.females)), "give males for every pattern, or none.")
    require(model.seasons and min(model.seasons) > 0, "every season needs a duration.")
    require(model.areas >= 1 and model.fleets, "give at least one area and one fleet.")
    ahead = model.advice.forecast.years if model.advice and model.advice.forecast else 0
    sizes = {
        "time steps": (model.last_year - model.first_year + 1) * len(model.seasons),
        "forecast steps": ahead * len(model.seasons),
        "ages": model.max_age + 1,
        "length bins": len(model.length_bins),
        "fleets": len(model.fleets),
        "areas": model.areas,
        "groups": (1 + bool(model.males)) * len(model.platoons.shares) * len(births(model)),
    }
    for name, size in sizes.items():
        require(size <= LIMITS[name], f"{size} {name} are more than the limit of {LIMITS[name]}.")
    require(1 <= model.subseasons <= 100, "subseasons must be from 1 to 100.")
    require(0 <= model.spawn_month < 13, "spawn_month must be from 1 up to 13.")
    if sum(model.seasons) < 11.9:
        months = [model.spawn_month, *(place.month for place in model.recruitment.settlements)]
        require(
            len(model.seasons) == 1 and max(months) < 1 + model.seasons[0],
            "a short year has one season, and spawns and settles within it.",
        )
    require(np.diff([0, *model.length_bins]) > 0, "length_bins must rise, from above zero.")
    require(0 <= model.summary_age <= model.max_age, "summary_age must be one of the model's ages.")
    if model.ballpark:
        require(model.first_year <= model.ballpark.year <= model.last_year, "the ballpark year is not in the model.")
        require(
            0 <= model.ballpark.ages[0] <= model.ballpark.ages[1] < model.max_age,
            "the ballpark ages must be below max_age.",
        )


def births(model: ModelParts) -> list[tuple[int, float, int]]:
    """The distinct growth patterns (from 0), months and ages at which recruits settle."""
    return sorted({(place.pattern - 1, place.month, place.age) for place in model.recruitment.settlements})


def has_growth(model: ModelParts) -> bool:
    """Whether the fish have lengths, and not only weights at age."""
    return model.females[0].growth is not None


def _check_biology(model: ModelParts) -> None:
    require, biologies = model.require, (*model.females, *model.males)
    require(
        all((b.growth is not None) == has_growth(model) for b in biologies), "give growth to every Biology or to none."
    )
    require(has_growth(model) or model.empirical_weights, "give growth or empirical_weights.")
    require(not has_growth(model) or len(model.length_bins) > 1, "growth needs length_bins.")
    for biology in biologies:
        require(len(biology.seasonal_growth) in (0, len(model.seasons)), "give seasonal_growth for each season.")
        simple = model.areas == 1 and len(model.platoons.shares) == 1
        require(simple or not biology.selective_survival, "selective_survival needs one area and no platoons.")
        _require_steady(model, biology.spread, "the spread of length")
    for number, biology in enumerate(biologies):
        shared = biology.spread_of_settlement
        require(
            not shared or (number % len(model.females), *shared) in births(model),
            "spread_of_settlement names no settlement.",
        )
    by_age = [isinstance(biology.fecundity, tuple) for biology in model.females]
    require(all(by_age) or not any(by_age), "give fecundity by age for every growth pattern or for none.")
    for biology in model.females if model.empirical_weights is None else ():
        if isinstance(biology.fecundity, tuple):
            require(len(biology.fecundity) == model.max_age + 1, "give a fecundity for each age from 0.")
            require(biology.maturity is None, "fecundity by age includes maturity, so leave maturity out.")
        else:
            require(biology.maturity is not None, "females need a maturity.")
    require(model.sex_change is None or model.males, "a change of sex needs two sexes.")
    require(not (model.moves and model.apportionment), "give moves or apportionment, not both.")
    require(len(model.apportionment) in (0, model.areas - 1), "give an apportionment for each area but the last.")
    for move in model.moves:
        require(1 <= move.source <= model.areas and 1 <= move.destination <= model.areas, "a move names no such area.")
        require(1 <= move.season <= len(model.seasons), "a move names no such season.")
        require(1 <= move.pattern <= len(model.females), "a move names no such growth pattern.")
    _require_steady(
        model, (model.platoons, model.initial_numbers, model.tags), "a parameter of platoons, tags or initial numbers"
    )


def _require_steady(model: ModelParts, part: object, name: str) -> None:
    model.require(not any(param.varies for param in params_in(part)), f"{name} cannot vary in time.")


def _check_recruitment(model: ModelParts) -> None:
    require, recruitment = model.require, model.recruitment
    for place in recruitment.settlements:
        require(1 <= place.area <= model.areas, "a settlement names no such area.")
        require(1 <= place.pattern <= len(model.females), "a settlement names no such growth pattern.")
        require(
            -3 <= place.month < 25 and 0 <= place.age < model.max_age - 1,
            "a settlement's month or age is out of range.",
        )
    require(
        len(recruitment.fraction_female) in (1, len(model.females)), "give one fraction_female, or one per pattern."
    )
    require(
        recruitment.deviation_years() >= model.first_year - model.max_age,
        "deviations begin before the oldest fish was born.",
    )
    for series in (recruitment.early, recruitment.deviations):
        require(series is None or series.years[-1] <= model.last_year, "only late deviations may run past last_year.")
    youngest = min(place.age for place in recruitment.settlements)
    require(youngest + len(model.initial_numbers) <= model.max_age, "there are more initial_numbers than ages.")
    _require_steady(
        model,
        (recruitment.sigma, recruitment.autocorrelation, recruitment.cycle),
        "sigma, autocorrelation or the cycle",
    )


def _check_likelihoods(model: ModelParts) -> None:
    _require_steady(model, model.likelihoods, "a parameter of a Likelihood")
    for term in filter(can_draw, model.likelihoods):
        observed = getattr(term, "observed", None)
        term.require(
            isinstance(observed, np.ndarray) and observed.ndim == 1, "draw needs `observed`, an array of one axis."
        )


def _check_fleets(model: ModelParts) -> None:
    require, names = model.require, [fleet.name for fleet in model.fleets]
    require(len(set(names)) == len(names), "two fleets have one name. Rename one.")
    require(len({method.name for method in model.ageing}) == len(model.ageing), "two ageing methods have one name.")
    require(any(isinstance(fleet, Fishery) for fleet in model.fleets), "give a Fishery, if only with no catch.")
    for number, fleet in enumerate(model.fleets):
        try:
            _check_fleet(model, fleet, names)
        except InputError as error:
            error.keys = "fleets", number
            raise


def _check_fleet(model: ModelParts, fleet: Fleet, names: list[str]) -> None:
    require = model.require
    require(1 <= fleet.area <= model.areas, f"{fleet.name} is in no such area.")
    require(
        all(isinstance(data, Data) for data in fleet.data),
        f"the data of {fleet.name} must be tables such as Index.",
    )
    by_length = fleet.selectivity or fleet.categories or (fleet.retention and fleet.sorted_by == "length")
    by_length = by_length or any(data.kind in _NEEDS_LENGTH for data in tables_of(fleet))
    require(has_growth(model) or not by_length, f"{fleet.name} uses lengths, so the model needs growth.")
    for node in jax.tree.leaves(fleet, is_leaf=lambda node: isinstance(node, Mirror | Formula)):
        if isinstance(node, Mirror) and node.fleet not in names:
            require(False, f"{fleet.name} mirrors the unknown fleet {node.fleet!r}. {suggestion(node.fleet, names)}")
    seasons = len(model.seasons)
    if isinstance(fleet, Fishery):
        counts = {len(fleet.initial_f), len(fleet.initial_catch)}
        require(
            counts <= {0, seasons} and len(fleet.initial_catch_sd) in (1, seasons),
            f"{fleet.name} needs initial values for each season.",
        )
        require(min(fleet.initial_catch_sd) > 0, f"the initial_catch_sd of {fleet.name} must be above zero.")
        require(
            not fleet.bycatch or fleet.f or fleet.catch is None or fleet.log_catchability is not None,
            f"the bycatch fleet {fleet.name} needs f.",
        )
        _require_steady(model, fleet.initial_f, "an initial F")
    if isinstance(fleet, Predator):
        require(len(fleet.seasonal) in (1, seasons), f"{fleet.name} needs a multiplier for each season.")
