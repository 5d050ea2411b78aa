"""A study's TOML file, and the treatments that it describes."""

import itertools
import math
from pathlib import Path
from typing import Any, Literal

from jaxss.base.errors import InputError, suggestion
from jaxss.estimation.parameters.component import Component
from jaxss.io.files import find, read_text
from jaxss.io.toml_reader import from_entries, model_from_text, parse
from jaxss.stock.assessment.model import Model
from jaxss.stock.simpler.base import SimplerModel

Level = int | float | str
_MOST_TREATMENTS = 100_000
_RESERVED = ("role", "treatment", "model", "batch", "replicate", "start", "status", "output")


class Factor(Component):
    """A variable of the models' templates, and its levels.

    In a fractional design, a factor of two levels takes the high one when an even number of the
    factors in its `generator` are low.
    """

    name: str
    levels: tuple[Any, ...]  # as TOML gives them: a `Level` here would turn 2.0 into 2
    generator: tuple[str, ...] = ()

    def check(self) -> None:
        """Refuse a reserved name, and levels that repeat or are neither numbers nor words."""
        self.require(self.name.isidentifier() and self.name not in _RESERVED, f"{self.name!r} cannot be its name.")
        self.require(all(isinstance(x, int | float | str) for x in self.levels), "a level is a number or a word.")
        self.require(0 < len(self.levels) == len(set(self.levels)), "give levels that differ.")


class Output(Component):
    """Arithmetic on results, such as "depletion[-1]". `truth` is the operating model's, if that differs."""

    name: str
    value: str
    truth: str | None = None


class Estimation(Component):
    """A model to fit to every data set.

    Args:
        file: Its TOML file or template.
        start: "fitted" starts every replicate from a fit to one data set, and "given" from the file's values.
        starts: The number of fits to each data set. Each start is multiplied by a uniform
            factor within `scatter` of 1, or for the parameters in `logs`, its exponential is.
        errors: Whether to compute standard errors, and so the coverage of 95 % intervals.
        random: As for `fit`.
        least_gain: A stopping rule, to imitate a looser program: the search ends, and counts as converged, at
            the first step that lowers the objective by less than this. By default it goes to the optimum.
    """

    name: str
    file: str
    start: Literal["fitted", "given"] = "fitted"
    starts: int = 1
    scatter: float = 0.0
    logs: tuple[str, ...] = ()
    errors: bool = False
    random: tuple[str, ...] = ()
    least_gain: float = 0.0

    def check(self) -> None:
        """Refuse settings that are out of range or do not go together."""
        self.require(1 <= self.starts <= 1000 and 0 <= self.scatter < 1, "use 1 to 1000 starts, and a scatter below 1.")
        self.require(self.least_gain >= 0, "least_gain cannot be negative.")
        self.require(not (self.least_gain and self.random), "least_gain is not built for random effects. Leave it out.")


class Study(Component):
    """A simulation experiment, as its TOML file gives it.

    A model's file is a Jinja template, whose variables are the factors and `role`, which is
    "operating" or the name of the estimation model.

    Args:
        replicates: The data sets in each batch. Batches replicate the statistics, for the ANOVA.
        only: Rows of levels, one for each factor, in place of all the combinations.
        process: As for `simulate`, and so is `exact`.
        bias_offset: If given, the ANOVA takes the log of the bias plus this.
    """

    operating: str
    estimation: tuple[Estimation, ...]
    outputs: tuple[Output, ...]
    seed: int
    replicates: int
    batches: int = 1
    factors: tuple[Factor, ...] = ()
    only: tuple[tuple[Any, ...], ...] = ()
    process: bool = False
    exact: bool | tuple[str, ...] = False
    bias_offset: float | None = None

    def check(self) -> None:
        """Refuse a design that is empty, too large, or names a factor or level that it lacks."""
        self.require(
            min(self.replicates, self.batches) >= 1 and self.seed >= 0, "give a replicate, and a seed of 0 or more."
        )
        self.require(self.estimation and self.outputs, "give an estimation model and an output.")
        for parts in (self.factors, self.estimation, self.outputs):
            self.require(len({part.name for part in parts}) == len(parts), "two parts have one name. Rename one.")
        self.require(
            all(model.name != "operating" for model in self.estimation), "call no estimation model 'operating'."
        )
        plain = {f.name: f.levels for f in self.factors if not f.generator}
        self.require(
            math.prod(map(len, plain.values())) <= _MOST_TREATMENTS, f"use at most {_MOST_TREATMENTS} treatments."
        )
        for factor in self.factors:
            for name in factor.generator:
                self.require(name in plain, f"{name!r} is no plain factor. {suggestion(name, plain)}")
                self.require(len(plain[name]) == len(factor.levels) == 2, "generators need factors of two levels.")
        for row in self.only:
            known = len(row) == len(self.factors) and all(x in f.levels for x, f in zip(row, self.factors, strict=True))
            self.require(known, "a row of only needs one of each factor's levels.")

    def treatments(self) -> list[dict[str, Level]]:
        """Each treatment's level of each factor."""
        names, plain = [f.name for f in self.factors], {f.name: f.levels for f in self.factors if not f.generator}
        if self.only:
            return [dict(zip(names, row, strict=True)) for row in self.only]
        rows = [dict(zip(plain, levels, strict=True)) for levels in itertools.product(*plain.values())]
        for row, factor in itertools.product(rows, self.factors):
            if factor.generator:
                row[factor.name] = factor.levels[sum(row[name] == plain[name][0] for name in factor.generator) % 2 == 0]
        return [{name: row[name] for name in names} for row in rows]


def study_from_text(text: str, path: Path) -> Study:
    """The study in this TOML text. Errors name the path."""
    return from_entries(parse(text, path), text, path, Study)


class Template:
    """A model's TOML file, with Jinja's blanks for the role and the factors."""

    def __init__(self, folder: Path, name: str) -> None:
        import jinja2.sandbox

        if (path := find(folder, name)) is None:
            raise InputError(f"there is no file {name!r}. Paths start from the study's folder.", str(folder))
        self.path, self.text = path, read_text(path)
        self._models: dict[str, Model | SimplerModel] = {}  # by their text, which many treatments and roles share
        environment = jinja2.sandbox.SandboxedEnvironment(undefined=jinja2.StrictUndefined)
        environment.globals.update(exp=math.exp, log=math.log, sqrt=math.sqrt)
        try:
            self._template = environment.from_string(self.text)
        except jinja2.TemplateSyntaxError as error:
            raise InputError(
                f"this is not a Jinja template: {error.message}. Correct it.", f"{path}, line {error.lineno}"
            ) from None

    def model(self, role: str, levels: dict[str, Level]) -> Model | SimplerModel:
        """The model with the blanks filled in."""
        import jinja2

        context = ", ".join(f"{name} = {level}" for name, level in ({"role": role} | levels).items())
        try:
            if (text := self._template.render(role=role, **levels)) not in self._models:
                self._models[text] = model_from_text(text, self.path)
            return self._models[text]
        except InputError as error:
            raise InputError(error.problem, f"{error.where} when filled in with {context}") from None
        except (jinja2.TemplateError, ArithmeticError, ValueError, TypeError) as error:
            raise InputError(f"the template fails with {context}: {error}. Correct it.", str(self.path)) from None
