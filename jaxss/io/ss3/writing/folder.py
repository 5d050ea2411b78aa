"""A model as an SS3 folder. Nothing is written until the folder, read back, gives the model's own figures."""

import dataclasses
import os
import re
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path

import jax
import numpy as np

from jaxss.base.errors import InputError, ModelWarning, note
from jaxss.estimation.inference.fitting import evaluate
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.inference.verdict import listed
from jaxss.estimation.parameters.component import Component, Formula
from jaxss.estimation.parameters.editing import named
from jaxss.estimation.parameters.layout import Layout, params_in
from jaxss.estimation.parameters.param import Param
from jaxss.io.files import find, result_set, write_text
from jaxss.io.ss3.comparison import ADVICE, HISTORY, OBJECTIVE, Figure
from jaxss.io.ss3.folder import Folder
from jaxss.io.ss3.outputs import VERSION_LINE
from jaxss.io.ss3.par_writer import par_text
from jaxss.io.ss3.parameter_lines import Line
from jaxss.io.ss3.rewriting.control import new_control
from jaxss.io.ss3.writing import data
from jaxss.io.ss3.writing.advice import forecast_file, starter
from jaxss.io.ss3.writing.biology import write_biology
from jaxss.io.ss3.writing.catchability import Catchabilities
from jaxss.io.ss3.writing.compositions import Weighting
from jaxss.io.ss3.writing.fishing import write_fishing, write_tags, write_weights
from jaxss.io.ss3.writing.lines import Lines, matters
from jaxss.io.ss3.writing.recruitment import write_recruitment
from jaxss.io.ss3.writing.rows import one_each
from jaxss.io.ss3.writing.selectivity import write_selectivity
from jaxss.io.ss3.writing.text import Text, cannot, require_defaults, same
from jaxss.stock.assessment.checks import births
from jaxss.stock.assessment.model import Model
from jaxss.stock.observation.index import Index
from jaxss.stock.population.structure import Birth, Structure

_NO_LENGTHS = tuple(range(10, 101, 10))  # SS3 needs bins even where no fish has a length
_HISTORY = ("spawning_biomass", "recruits")
_BEYOND_SS3 = ("processes", "likelihoods", "process_error", "before_spawning", "initial_numbers", "apportionment")


def _structure(model: Model) -> Structure:
    return Structure(
        model.first_year, model.last_year, model.max_age, model.length_bins or _NO_LENGTHS, model.seasons,
        model.subseasons, model.spawn_month, model.areas, 1 + bool(model.males), len(model.females),
        tuple(Birth(*birth) for birth in births(model)), len(model.platoons.shares),
    )  # fmt: skip


def _components(node: object) -> Iterator[Component]:
    yield from [node] * isinstance(node, Component)  # type: ignore[misc]
    for child in jax.tree.leaves(node, lambda x: x is not node and isinstance(x, Component)):
        yield from _components(child) if isinstance(child, Component) and child is not node else ()


def _fleet_names(model: Model) -> list[str]:
    """SS3 reads a name as one word."""
    names = [re.sub(r"[\s#]", "_", fleet.name) for fleet in model.fleets]
    if len(set(names)) < len(names):
        cannot("fleets whose names differ only in spaces and the like", "Rename one.")
    return names


class _Draft:
    """The files, with no comments yet in the control file, and how the reader takes them."""

    def __init__(self, model: Model, scratch: Path, spare: Mapping[int, Param], as_ss3: bool) -> None:
        self.model, self.scratch, self.as_ss3 = model, scratch, as_ss3
        structure, weighting = _structure(model), Weighting(model)
        start, end = data.data_start(model, structure, _fleet_names(model), weighting), data.data_end(model, weighting)
        self.lines = out = Lines(model, spare)
        designs_at = write_biology(model, structure, out)
        write_recruitment(model, out)
        write_fishing(model, out)
        catchabilities = Catchabilities(model, {rows.at: index for index, rows in one_each(model, Index)}, out)
        write_selectivity(model, structure, weighting.dispersion, out)
        write_tags(model, out, as_ss3)
        write_weights(model, out, weighting.adjustments, weighting.lambdas)
        catchabilities.finish()
        designs = Text()
        designs.add(len(out.designs), [len(design) for design in out.designs], *out.designs)
        out.lines[designs_at:designs_at] = designs.lines
        self.files = {"data.ss": f"{start}{data.environment(out.series)}{end}", "control.ss": str(out)}
        self.files |= {"forecast.ss": str(forecast_file(model)), "starter.ss": self._starter(False)}
        if model.empirical_weights:
            self.files["wtatage.ss"] = str(data.weights_at_age(model, structure, out.final_year))
        self.folder = self.read(as_ss3)[0]
        vectors = {line for vector in self.folder.parms.vectors for line in vector}
        self.listed = [line for line in self.folder.parms.lines if line not in vectors]

    def _starter(self, reads_par: bool) -> str:
        soft = any(param.soft_bounds for param in Layout(self.model).params.values())
        return str(starter(self.model, self.lines.last_phase, soft, reads_par))

    def read(self, as_ss3: bool) -> tuple[Folder, list[str]]:
        """With the reader's notes."""
        for name, text in self.files.items():
            write_text(self.scratch / name, text)
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always")
            try:
                return Folder(self.scratch, as_ss3=as_ss3), [str(given.message) for given in notes]
            except InputError as error:
                cannot("this model", f"Its files would be refused: {error.problem}")

    def places_of(self, params: list[Param]) -> dict[int, Param]:
        """Parameters that the model has no use for go back to the lines whose labels they bear."""
        further = {x for line in self.listed for x in line.further}
        by_name = {param.name: param for param in params if param.name not in self.lines.placed}
        labels = [line.label for line in self.listed if line not in further]
        return {i: by_name[label] for i, label in enumerate(labels) if label in by_name}

    def finish(self) -> None:
        """Comment the control file, and add a par file if there are values that it cannot hold."""
        values: dict[Line, float] = dict(zip(self.listed, self.lines.starts, strict=True))
        waiting = {block: iter(numbers) for block, numbers in self.lines.vectors.items()}
        for vector in self.folder.parms.vectors:
            values |= {line: next(waiting.get(line.block, iter(())), 0.0) for line in vector}
        self.files["control.ss"] = "\n".join(new_control(self.folder, values)) + "\n"
        if not np.allclose([line.value for line in values], list(values.values()), rtol=1e-12, atol=0):
            count = Layout(self.folder.model).count
            self.files |= {"starter.ss": self._starter(True), "ss3.par": par_text(self.folder, values, count)}
        self.files |= {name: f"{VERSION_LINE}\n{text}" for name, text in self.files.items() if name.endswith(".ss")}


def _account_for_parameters(model: Model, lines: Lines) -> None:
    unused = {param.name for param in params_in(model.other_parameters)}
    left = [param for name, param in Layout(model).params.items() if name not in lines.placed and matters(param)]
    for param in left:
        if param.name not in unused or param.prior or param.soft_bounds or param.varies:
            cannot(f"the parameter {param.name}", "SS3 has no line for it. Fix it with no prior, or remove it.")
    if left:
        note("these have no effect on the model, and are left out.", listed([str(param.name) for param in left], 5))
    if lines.unbounded:
        note("SS3 needs bounds, so these have been given some.", listed(lines.unbounded, 5))


def _first_difference(ours: Fit, theirs: Fit) -> Figure | None:
    """Soft bounds apart, which SS3 gives to all the parameters of selectivity or to none."""
    mine, read = (fit.objective - fit._report.terms.get("soft_bounds", 0.0) for fit in (ours, theirs))
    figures = [Figure("objective", "the objective", mine, read, OBJECTIVE)]
    for name, values in ours._report.derived.items():
        other = theirs._report.derived.get(name)
        if other is not None and np.shape(other) == np.shape(values):
            known = np.isfinite(values)
            tolerance = HISTORY if name in _HISTORY else ADVICE
            pairs = zip(np.asarray(values)[known].tolist(), np.asarray(other)[known].tolist(), strict=True)
            figures += [Figure("history", name, one, two, tolerance) for one, two in pairs]
    return next((figure for figure in figures if not figure.agrees), None)


def _other_settings(ours: object, theirs: object, place: str = "") -> Iterator[str]:
    """The plain fields that are otherwise in a model read from SS3."""
    if isinstance(ours, Component) and type(ours) is type(theirs) and not isinstance(ours, Formula):
        for field in dataclasses.fields(ours):
            if field.name not in ("name", "searches", "relative_years", "spawning_units", "lagged_f", "without_catch"):
                own, other = getattr(ours, field.name), getattr(theirs, field.name)
                yield from _other_settings(own, other, f"{place}.{field.name}".lstrip("."))
    elif isinstance(ours, tuple) and isinstance(theirs, tuple) and any(isinstance(x, Component) for x in ours):
        for i, (own, other) in enumerate(zip(ours, theirs, strict=False)):
            yield from _other_settings(own, other, f"{place}.{getattr(own, 'name', None) or i}")
    elif all(isinstance(x, float | int | str | None) for x in (ours, theirs)) and not same(ours, theirs):
        yield f"{place} = {theirs!r}"


def _checked(model: Model, draft: _Draft) -> Folder:
    """The folder as it reads back: with SS3's faults if they leave the figures as they are, and else without."""
    own, misses = evaluate(model), []
    for as_ss3 in (True, False):
        folder, notes = draft.read(as_ss3)
        if (difference := _first_difference(own, other := evaluate(folder.model))) is None:
            break
        misses.append((difference, list(_other_settings(model, folder.model))))
    else:
        difference, others = min(misses, key=lambda miss: len(miss[1]))
        settings = listed(others, 8)
        cannot(f"this model exactly: {difference}", f"In SS3 it has {settings}." if settings else "Simplify it.")
    if abs(gap := other.objective - own.objective) > OBJECTIVE.absolute + OBJECTIVE.relative * abs(own.objective):
        note(
            f"in SS3 they apply to all of selectivity or to none, which adds {gap:.3f} to the objective.", "soft bounds"
        )
    for text in notes:
        if " differ" in text:
            warnings.warn(text.replace(f"{draft.scratch}{os.sep}", ""), ModelWarning, stacklevel=2)
    return folder


def expressed(given: object, scratch: Path) -> tuple[dict[str, str], Folder]:
    """The text of each file, which is also left in `scratch`, and the folder as it reads from there."""
    if not isinstance(given, Model):
        cannot(f"a {type(given).__name__} model", "Only a stock model can be written for it.")
    model: Model = given
    for part in _components(model):
        if not type(part).__module__.startswith("jaxss."):
            cannot(f"{type(part).__name__}, a class of your own")
    require_defaults(model, "", *_BEYOND_SS3)
    model, as_ss3 = named(Layout(model)), bool(model.advice and model.advice.searches == "ss3")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        spare = params_in(model.other_parameters)
        places = _Draft(model, scratch, {}, as_ss3).places_of(spare) if spare else {}
    draft = _Draft(model, scratch, places, as_ss3)
    _account_for_parameters(model, draft.lines)
    draft.finish()
    return draft.files, _checked(model, draft)


def write_ss3(model: object, out: Path) -> None:
    """Write the folder, unless it holds an SS3 model already."""
    for name in ("starter.ss", "forecast.ss", "data.ss", "control.ss", "wtatage.ss", "ss3.par") if out.is_dir() else ():
        if found := find(out, name):
            raise InputError("an SS3 model is here already. Remove it, or write to another folder.", str(found))
    with tempfile.TemporaryDirectory() as scratch:
        files = expressed(model, Path(scratch))[0]
    with result_set(out):
        for name, text in files.items():
            write_text(out / name, text)
