"""From a `Model` to its compiled form, and from the engine's arrays back to labelled tables."""

import copy
import dataclasses
from collections.abc import Hashable
from typing import TYPE_CHECKING

import jax
import numpy as np

from jaxss.base.errors import InputError
from jaxss.base.identity import is_ours
from jaxss.base.plotting import series_figure
from jaxss.estimation.inference.problem import Columns, Problem, Scale, Seating, prefixed
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.parameters.component import Quantity, with_fields
from jaxss.estimation.parameters.editing import named
from jaxss.estimation.parameters.layout import Layout
from jaxss.estimation.parameters.param import Param
from jaxss.estimation.parameters.penalties import Penalties
from jaxss.stock.advice.settings import Advice
from jaxss.stock.assessment.advice_problem import (
    HELD_RESPONSES,
    MSY_IS_FMAX,
    advice_axes,
    advice_cautions,
    make_advisor,
)
from jaxss.stock.assessment.checks import births
from jaxss.stock.assessment.details import read_details
from jaxss.stock.assessment.engine import Engine
from jaxss.stock.assessment.hooks import process_cautions, term_names, with_float_observations
from jaxss.stock.assessment.observed import ObservedProblem
from jaxss.stock.assessment.parts import ModelParts
from jaxss.stock.assessment.paths import Simulator, started, with_estimated_catchability
from jaxss.stock.assessment.random_effects import (
    correction_for_sampling,
    for_integration,
    median_cautions,
    recruitment_places,
    redrawn,
)
from jaxss.stock.assessment.seating import joined, seated, seated_within
from jaxss.stock.assessment.state_space import (
    SURVIVAL,
    Densities,
    compiled,
    has_states,
    parts_in,
    sized,
    with_survival_error,
)
from jaxss.stock.assessment.units import spawning_unit
from jaxss.stock.biology.life import EmpiricalWeights
from jaxss.stock.biology.stock_recruit import ConstantRecruitment, PrerecruitSurvival
from jaxss.stock.fleets.fleet import Fishery, Fleet
from jaxss.stock.fleets.modifiers import Mirror, Window
from jaxss.stock.fleets.selectivity import Selectivity
from jaxss.stock.observation.catch import catch_blocks, recorded_totals
from jaxss.stock.observation.data import Block, BlockTable, Data, Rows, tables_of
from jaxss.stock.observation.logistic_normal import with_own_likelihood
from jaxss.stock.observation.sampling import Planner
from jaxss.stock.population.feedback import has_feedback
from jaxss.stock.population.process_error import RandomWalkRecruitment
from jaxss.stock.population.stock import FECUNDITY, START, Catches, Stock, WeightTable
from jaxss.stock.population.structure import Birth, Structure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NO_FISH = 1e-8  # thousands, in an expected sample
_DIED_OUT = 1e-6  # of the unfished recruits
_AT_AGE = ("catch_at_age", "index_at_age")
_CURVES = ("selectivity", "age_selectivity", "retention", "discard_mortality")


def structure_of(model: ModelParts) -> Structure:
    """The model's dimensions."""
    structure = Structure(
        first_year=model.first_year,
        last_year=model.last_year,
        max_age=model.max_age,
        length_bins=model.length_bins,
        season_months=model.seasons,
        subseasons=model.subseasons,
        spawn_month=model.spawn_month,
        areas=model.areas,
        sexes=1 + bool(model.males),
        patterns=len(model.females),
        births=tuple(Birth(*birth) for birth in births(model)),
        platoons=len(model.platoons.shares),
    )
    if structure.spawning[2] and (structure.settlement.steps_after_spawning == 0).any():
        raise InputError(
            "recruits cannot settle in the season of a spawning that is not at its start. Settle them later."
        )
    return structure


def _without_mirrors(fleets: tuple[Fleet, ...]) -> tuple[Fleet, ...]:
    by_name = {fleet.name: fleet for fleet in fleets}

    def curve(fleet: Fleet, field: str, seen: tuple[str, ...]) -> Selectivity | None:
        if fleet.name in seen:
            raise InputError(f"the {field} of {fleet.name} mirrors itself. Give one of the fleets a curve.")

        def replace(node: object) -> object:
            if not isinstance(node, Mirror):
                return node
            return curve(by_name[node.fleet], field, (*seen, fleet.name)) or Window()

        return jax.tree.map(replace, getattr(fleet, field), is_leaf=lambda node: isinstance(node, Mirror))

    return tuple(with_fields(fleet, **{field: curve(fleet, field, ()) for field in _CURVES}) for fleet in fleets)


def _curves_only(fleet: Fleet) -> Fleet:
    """Without tables, weights or the name, none of which should call for a new compilation."""
    blanks = dict.fromkeys(("catch", "catch_weight", "initial_catch_weight", "initial_catch", "initial_catch_sd"))
    return with_fields(fleet, data=(), name="", **blanks)


def _implementation_error(advice: Advice | None) -> tuple[Quantity, float] | None:
    if advice is None or advice.forecast is None or advice.forecast.implementation_error is None:
        return None
    return advice.forecast.implementation_error, advice.forecast.implementation_sd


def _batches(fleets: tuple[Fleet, ...]) -> list[list[tuple[int, Data]]]:
    """The tables that have rows to fit, each with the number of its fleet, as they are computed together."""
    batches: dict[Hashable, list[tuple[int, Data]]] = {}
    for number, fleet in enumerate(fleets):
        for data in (data for data in tables_of(fleet) if data.is_used):
            batches.setdefault((type(data), data.batch()), []).append((number, data))
    return list(batches.values())


def _block(sources: list[tuple[int, Data]], planner: Planner, masks: bool) -> tuple[Block, BlockTable]:
    first = sources[0][1]
    try:
        rows = Rows(sources, planner, masks)
        block, table = with_own_likelihood(first, *first.build(rows, planner))
    except InputError:  # a row that is left out need not make sense
        if not masks:
            raise
        return _block(sources, planner, masks=False)
    return with_fields(block, real=table.placed(np.ones(table.weights.shape[1]), np.zeros(rows.count))), table


def _row_weights(block: Block, table: BlockTable) -> np.ndarray:
    return table.weights if block.real is None else table.placed(table.weights, 0 * block.real)


class StockProblem(ObservedProblem):
    """A `Model` as estimation sees it: a program of its parameters, and labels for what that gives.

    In an `editable` program the everyday edits are masks and numbers, so that they compile nothing.
    """

    seating: Seating

    def __init__(self, model: ModelParts, editable: bool = True) -> None:
        self.structure = structure = structure_of(model)
        self.layout = layout = Layout(sized(model, structure))
        self.prior_weight = model.weights.priors[-1]
        # A program with a user's code is not kept, and more rows would slow the Laplace approximation.
        masks = editable and is_ours(model, tables=True) and not has_states(model)
        self.seating, layout = (
            seated(layout) if masks else (Seating(np.arange(len(layout.labels)), layout.count), layout)
        )
        slotted = compiled(layout.with_slots(), structure)
        recruitment, is_late = joined(slotted.recruitment) if editable else (slotted.recruitment, None)
        fleets = _without_mirrors(slotted.fleets)
        self.fisheries = fisheries = [fleet for fleet in fleets if isinstance(fleet, Fishery)]
        self.names, advice = [fleet.name for fleet in fleets], slotted.advice
        term_weights = {field.name: getattr(model.weights, field.name) for field in dataclasses.fields(model.weights)}
        all_weights = [*term_weights.values(), *(data.weight for fleet in fleets for data in tables_of(fleet))]
        all_weights += [w for fishery in fisheries for w in (fishery.catch_weight, fishery.initial_catch_weight)]
        planner = Planner(structure, fleets, max(map(len, all_weights)), slotted.ageing, layout)

        built = [_block(batch, planner, masks) for batch in _batches(fleets)]
        built += slotted.tags.blocks(planner) if slotted.tags else []
        samples, weights, early = planner.finish(), model.empirical_weights, model.before_spawning
        stock = Stock(
            structure=structure,
            biologies=(*slotted.females, *slotted.males),
            recruitment=with_fields(recruitment, bias_ramp=None),
            platoons=slotted.platoons,
            moves=slotted.moves,
            apportionment=slotted.apportionment,
            sex_change=slotted.sex_change,
            fleets=tuple(map(_curves_only, fleets)),
            fishing=model.fishing,
            catches=Catches(fisheries, structure),
            weights=self._weight_table(weights, structure.years) if weights else None,
            initial_numbers=slotted.initial_numbers,
            spawning_fraction=model.spawning_fraction,
            summary_age=model.summary_age,
            count_log_sd=model.count_log_sd,
            subseasons_used=tuple(sorted({0, structure.middle, structure.spawning[1], *samples.subseason.tolist()})),
            bias=model.recruitment.bias_fractions(),
            processes=slotted.processes,
            process_error=slotted.process_error,
            recruits_walk=isinstance(model.recruitment.curve, RandomWalkRecruitment),
            before_spawning=early.parts(structure.years, structure.max_age) if early else None,
            mean_f_ages=model.mean_f_ages,
            is_late=is_late,
            smoothed_weights=self._smoothed(weights, slotted.empirical_weights),
        )
        built = catch_blocks(stock, fisheries, planner) + built
        self.block_tables = [table for _, table in built]
        self.program = Engine(
            stock=stock,
            samples=samples,
            blocks=tuple(block for block, _ in built),
            kinds=tuple(table.kind for table in self.block_tables),
            row_weights=tuple(_row_weights(*pair) for pair in built),
            term_weights={name: planner.by_phase(weight) for name, weight in term_weights.items()},
            penalties=Penalties(layout, masks),
            ballpark=model.ballpark,
            other_parameters=slotted.other_parameters,
            first_phase=layout.phase[: layout.count],
            implementation_error=_implementation_error(advice),
            last_year=np.array(np.inf),
            likelihoods=tuple(map(with_float_observations, slotted.likelihoods)),
            fishery_names=tuple(fishery.name for fishery in fisheries if model.likelihoods),
            densities=Densities(slotted),
        )
        self.empty_terms = self.program.penalties.unused() + ["late_recruitment"] * (not model.recruitment.late)
        self.layout = started(self, stock)
        self.has_states = has_states(model)
        self._simulator = Simulator(self.layout) if self.has_states else None
        if advice is not None:
            self._add_advisor(advice, stock, weights)

    def _weight_table(self, weights: EmpiricalWeights, years: np.ndarray) -> WeightTable:
        return WeightTable(weights.table, weights.catch_by_age_only, self.names, self.structure, years)

    def _smoothed(
        self, weights: EmpiricalWeights | None, fields: EmpiricalWeights | None
    ) -> tuple[tuple[tuple[int, ...], Quantity], ...]:
        if weights is None or fields is None or not weights.processes:
            return ()
        listed = set(weights.table.words("use"))
        numbers = {name: [i] for i, name in enumerate(self.names)} | {"fecundity": [FECUNDITY], "start": [START]}
        numbers["middle"] = [i for i, name in enumerate(self.names) if name not in listed]
        uses = (tuple(i for use in process.uses for i in numbers[use]) for process in weights.processes)
        return tuple(zip(uses, vars(fields)["processes"], strict=True))

    def _add_advisor(self, advice: Advice, stock: Stock, weights: EmpiricalWeights | None) -> None:
        if weights is not None and advice.forecast is not None:
            years = np.arange(self.structure.first_year, self.structure.last_year + advice.forecast.years + 1)
            stock = with_fields(stock, weights=self._weight_table(weights, years))
        self.extra = make_advisor(advice, stock, self.fisheries, self.program.first_phase)

    def cut_to(self, peel: "StockProblem", values: np.ndarray) -> Problem | None:
        """The `peel`'s parameters in this program, with the later years masked out, or None if they have no seats.

        Those that the peel lacks keep these `values`. Not every part can be masked, so check it against the peel.
        """
        if (seating := seated_within(self.layout, self.seating, peel.layout, values)) is None:
            return None
        engine, last, steps = self.program, peel.structure.last_year, peel.structure.steps
        stock, own = engine.stock, peel.program.stock
        tables = (table for table in peel.block_tables if table.kind in _AT_AGE)
        at_age = {(x.kind, x.labels["fleet"][0]): x.labels["year"].max() for x in tables}  # each ends in its own year

        def masked(block: Block, table: BlockTable) -> Block:
            if block.real is None:
                return block
            years, fleets = table.labels["year"], table.labels.get("fleet", ())
            ends = [at_age.get((table.kind, fleet), 0) for fleet in fleets] if table.kind in _AT_AGE else last
            return with_fields(block, real=table.placed(block.real[table.rows] * (years <= ends), block.real))

        def lengthened(short: np.ndarray, like: np.ndarray, fill: float) -> np.ndarray:
            return np.pad(short, (0, len(like) - len(short)), constant_values=fill)

        catches = with_fields(
            stock.catches, amount=stock.catches.amount * (np.arange(self.structure.steps) < steps)[:, None]
        )
        stock = with_fields(stock, catches=catches, bias=lengthened(own.bias, stock.bias, 0))
        if stock.is_late is not None and own.is_late is not None:
            stock = with_fields(stock, is_late=lengthened(own.is_late, stock.is_late, 1))
        cut = copy.copy(self)
        cut.layout, cut.seating, cut.extra = peel.layout, seating, None
        cut.program = with_fields(
            engine,
            stock=stock,
            blocks=tuple(map(masked, engine.blocks, self.block_tables)),
            penalties=engine.penalties.among(seating.order < len(peel.layout.labels)),
            last_year=np.array(float(last)),
        )
        return cut

    def redraw_process(self, values: np.ndarray, random: np.random.Generator) -> np.ndarray:
        drawn = redrawn(self.layout, values, random, self._simulator is not None)
        return self._simulator(self, self.program.stock, drawn, random) if self._simulator else drawn

    def has_heavy_tails(self) -> bool:
        return any(np.any(getattr(part, "heavy_tails", 0)) for part in parts_in(self.layout.tree))

    def for_integration(self, random: tuple[str, ...]) -> tuple[ModelParts, tuple[str, ...], tuple[str, ...]]:
        if SURVIVAL not in random:
            return for_integration(self.layout, random)
        model = with_survival_error(with_estimated_catchability(self, named(self.layout)))
        return for_integration(Layout(sized(model, self.structure)), random)

    def figure(self, fit: Fit) -> "Figure":
        return series_figure(fit, "spawning_biomass", spawning_unit(self.layout.tree).label)

    def axes(self, name: str, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
        axes = {"year": self.structure.years, "fleet": np.array([fishery.name for fishery in self.fisheries])}
        return advice_axes(name, shape, *axes.values()) or dict(list(axes.items())[: len(shape)])

    def components(self, terms: dict[str, float], details: dict[str, np.ndarray]) -> list[tuple[str, str, float]]:
        totals: dict[tuple[str, str], float] = {}
        for block_table, found in zip(self.block_tables, read_details(details).blocks, strict=True):
            nll = found["nll"]
            fleets = block_table.labels.get("fleet", np.full(len(nll), ""))
            for fleet in dict.fromkeys(fleets.tolist()):
                totals[block_table.kind, fleet] = totals.get((block_table.kind, fleet), 0.0) + float(
                    nll[fleets == fleet].sum()
                )
        kinds = {kind for kind, _ in totals}
        return [(*key, total) for key, total in totals.items()] + [
            (k, "", v) for k, v in terms.items() if k not in kinds
        ]

    def tables(self, details: dict[str, np.ndarray]) -> dict[str, list[Columns]]:
        tables: dict[str, list[Columns]] = {}
        found, observed = read_details(details), self.observations()
        for name, own in zip(term_names(self.program.likelihoods), found.likelihoods, strict=True):
            columns = ({"observed": observed[name]} if name in observed else {}) | dict(own)
            tables[name] = [{k: v for k, v in columns.items() if len(v) == len(next(iter(columns.values())))}]
        for block_table, block in zip(self.block_tables, found.blocks, strict=True):
            columns = block_table.labels | {k: v for k, v in block.items() if k[0] != "_"}
            if block_table.cell_row is not None and block_table.cell_mask is not None:
                expected = columns.pop("expected")[block_table.cell_mask]
                cells = {name: column[block_table.cell_row] for name, column in columns.items() if name != "nll"}
                cells |= block_table.cell_labels | {"expected": expected}
                order = np.argsort(block_table.cell_row, kind="stable")
                tables.setdefault(f"{block_table.kind}_bins", []).append({k: v[order] for k, v in cells.items()})
            tables.setdefault(block_table.kind, []).append(columns)
        for catches in tables.get("catch", ()):
            catches["observed"] = recorded_totals(catches, named(self.layout).fleets, self.program.stock)
        return (
            tables
            | ({"equilibrium": [curve]} if (curve := prefixed(details, "curve.")) else {})
            | {"numbers": [self._numbers(found.numbers)]}
        )

    def _numbers(self, numbers: np.ndarray) -> Columns:
        structure = self.structure
        by_sex = numbers.reshape(
            -1,
            structure.seasons,
            structure.areas,
            structure.sexes,
            structure.groups // structure.sexes,
            structure.max_age + 1,
        ).sum(axis=4)
        year, season, area, sex, age = (index.ravel() for index in np.indices(by_sex.shape))
        sexes = np.array(["female", "male"] if structure.sexes == 2 else ["combined"])
        labels = {"year": structure.years[year], "season": season + 1, "area": area + 1, "sex": sexes[sex], "age": age}
        return labels | {"numbers": by_sex.ravel()}

    def locate_fault(self, details: dict[str, np.ndarray]) -> str:
        found = read_details(details)
        broken = ~np.isfinite(found.numbers).all(axis=(1, 2, 3))
        if broken.any():
            year = self.structure.years[broken.argmax() // self.structure.seasons]
            return f"The numbers at age are first not finite in {year}: check the biology and selectivity."
        for block_table, block in zip(self.block_tables, found.blocks, strict=True):
            for row in np.flatnonzero(~np.isfinite(block["nll"]))[:1]:
                return f"The first such observation is of {block_table.kind}, at {block_table.where(int(row))}."
        return ""

    def scale(self) -> Scale | None:
        """Unfished recruitment, or if that is fixed, recruitments that are free of any penalty."""
        layout, model = self.layout, named(self.layout)
        if not isinstance(log_r0 := getattr(model.recruitment.curve, "log_r0", None), Param):
            return None
        place, deviations = int(layout.places[str(log_r0.name)]), recruitment_places(model.recruitment, layout)
        free = deviations[(deviations < layout.count) & (model.weights.recruitment[-1] == 0)]
        return Scale("spawning_biomass", place, free) if place < layout.count or len(free) else None

    def cautions_at_modes(self, effects: tuple[str, ...], errors: np.ndarray) -> list[str]:
        return median_cautions(self.layout, effects, errors)

    def changes_for_sampling(self) -> str:
        return correction_for_sampling(self.layout)

    def cautions(self, derived: Columns, details: Columns) -> list[str]:
        advice = self.layout.tree.advice
        cautions = advice_cautions(derived, details, advice, self.structure.last_year) if advice else []
        is_level = isinstance(self.layout.tree.recruitment.curve, RandomWalkRecruitment | ConstantRecruitment)
        cautions += [MSY_IS_FMAX] if is_level and advice and advice.reference_points else []
        cautions += [HELD_RESPONSES] if advice and has_feedback(self.program.stock) else []
        error = self.layout.tree.process_error
        is_from_equilibrium = error is None or not error.is_free_at_first
        if is_from_equilibrium and derived["initial_recruits"] < _DIED_OUT * derived["unfished_recruits"]:
            cautions.append(
                "The stock cannot replace itself under the initial F, so the model starts with almost no fish. A floor "
                "decides how few, so SS3's figures will differ. Lower the initial F or the equilibrium catch."
            )
        survives = isinstance(self.layout.tree.recruitment.curve, PrerecruitSurvival)
        if survives and derived["unfished_recruits"] > derived["unfished_spawning_biomass"]:
            cautions.append(
                "The survival curve has more recruits than eggs or pups when unfished, so survival is capped at 1. SS3 "
                "plans its catches without that cap, so its forecast will differ. Give fecundity in numbers."
            )
        found = read_details(details)
        cautions += process_cautions(self.program.stock.processes, found.process_gap)
        if self.block_tables and self.block_tables[0].kind == "catch":
            labels, expected = self.block_tables[0].labels, found.blocks[0]["expected"]
            stock = self.program.stock
            solved = [
                f.name
                for f, always in zip(self.fisheries, stock.catches.always_solved, strict=True)
                if always and f.log_catchability is None
            ]
            missed = np.isin(labels["fleet"], solved) & (
                np.abs(expected - labels["observed"]) > 0.05 * labels["observed"] + 1e-6
            )
            if missed.any():
                cautions.append(self._missed_catches(missed, expected, derived["f"]))
        for table, block in zip(self.block_tables, found.blocks, strict=False):
            if len(rows := np.flatnonzero(block.get("_fish", np.ones(0)) < _NO_FISH)):
                cautions.append(
                    f"The model has no fish for {len(rows)} rows of {table.kind.replace('_', ' ')}, first those of "
                    f"{table.labels['fleet'][rows[0]]} in {table.labels['year'][rows[0]]}. Rounding decides their "
                    "likelihood, so SS3's will differ. Check the selectivity and retention, or leave them out."
                )
        return cautions

    def _missed_catches(self, missed: np.ndarray, expected: np.ndarray, f: np.ndarray) -> str:
        first, fishing = int(missed.argmax()), self.program.stock.fishing
        fleet, year, observed = (self.block_tables[0].labels[name][first] for name in ("fleet", "year", "observed"))
        rate = f[year - self.structure.first_year, [fishery.name for fishery in self.fisheries].index(fleet)]
        return (
            f"{missed.sum()} catches are missed by over 5 %, first {fleet} in {year}: {expected[first]:.4g} is taken "
            f"of {observed:.4g}. {fishing.why_missed(float(rate), min(self.structure.durations))}"
        )

    def headline(self, derived: dict[str, np.ndarray], errors: dict[str, np.ndarray]) -> list[tuple[str, float, float]]:
        year = self.structure.last_year
        rows: list[tuple[str, str, int | tuple[()]]] = [("unfished spawning biomass", "unfished_spawning_biomass", ())]
        rows += [(f"spawning biomass in {year}", "spawning_biomass", -1), (f"depletion in {year}", "depletion", -1)]
        rows = rows[1:2] if self.program.stock.recruits_walk else rows  # a walk has no unfished level of its own
        rows += [
            (f"mean F in {year}", "mean_f", -1),
            ("MSY", "reference_yield", 2),
            (f"overfishing limit in {year + 1}", "forecast_limit", 0),
            (f"catch in {year + 1}", "forecast_catch", 0),
        ]
        return [
            (label, float(derived[name][at]), float(errors[name][at])) for label, name, at in rows if name in derived
        ]
