"""A stock model's deviations as random variables: drawn anew, or made ready to integrate."""

from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np

from jaxss.base.errors import InputError, suggestion
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.editing import named
from jaxss.estimation.parameters.layout import Layout, map_params, params_in
from jaxss.estimation.parameters.param import Param
from jaxss.estimation.parameters.priors import Beta, SymmetricBeta
from jaxss.estimation.parameters.variation import Deviations
from jaxss.stock.assessment.hooks import draw_processes
from jaxss.stock.assessment.parts import ModelParts
from jaxss.stock.assessment.state_space import SURVIVAL, states_of
from jaxss.stock.biology.recruitment import BiasRamp, Recruitment
from jaxss.stock.biology.stock_recruit import ConstantRecruitment
from jaxss.stock.fleets.modifiers import SemiParametric

_SD_BOUNDS = (1e-3, 10.0)
_LOW_MEDIAN = 0.7


Tree = TypeVar("Tree")
Effect = Deviations | SemiParametric


def map_deviations(function: Callable[[Effect], object], tree: Tree) -> Tree:
    """Replace each `Deviations` and `SemiParametric`, however deep."""

    def visit(node: object) -> object:
        if isinstance(node, SemiParametric):
            return function(with_fields(node, curve=map_deviations(function, node.curve)))
        return function(node) if isinstance(node, Deviations) else node

    return jax.tree.map(visit, tree, is_leaf=lambda node: isinstance(node, Deviations | SemiParametric))


def value_of(quantity: object, layout: Layout, values: np.ndarray) -> np.ndarray:
    """The value of a number, a named `Param` or a tuple of them."""
    if isinstance(quantity, tuple):
        return np.array([value_of(item, layout, values) for item in quantity])
    if isinstance(quantity, Param):
        return values[layout.places[str(quantity.name)]]
    if not isinstance(quantity, float | None):
        raise InputError("the sd and correlation of random deviations must each be a number or a Param.")
    return np.array(quantity or 0.0)


def autoregressive(
    innovations: np.ndarray, rho: float | np.ndarray, before: float | np.ndarray | None = None
) -> np.ndarray:
    """A stationary series along the first axis, with the innovations' variance."""
    series = innovations.copy()
    for i in range(before is None, len(series)):
        series[i] = (
            rho * (before if i == 0 and before is not None else series[i - 1]) + np.sqrt(1 - rho**2) * innovations[i]
        )
    return series


def recruitment_places(recruitment: Recruitment, layout: Layout) -> np.ndarray:
    """The places of all the recruitment deviations, in the order of their years."""
    return np.concatenate([np.zeros(0, int), *(layout.places[str(s.values.name)] for s in recruitment.series())])


def with_drawn_deviations(
    model: ModelParts, layout: Layout, values: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """The values, with new deviations of parameters and of selectivity. The model's Params are named."""
    drawn = values.copy()

    def draw(effect: Effect) -> None:
        places = layout.places[str(effect.values.name)]
        noise, rho = random.standard_normal(places.shape), value_of(effect.correlation, layout, values)
        if isinstance(effect, Deviations):
            drawn[places] = autoregressive(noise, rho, 0.0)
        else:
            noise = autoregressive(autoregressive(noise, rho[0]).T, rho[1]).T
            drawn[places] = noise * value_of(effect.sigma, layout, values)

    map_deviations(draw, model)
    return drawn


def redrawn(layout: Layout, values: np.ndarray, random: np.random.Generator, has_states: bool = False) -> np.ndarray:
    """New values for the estimated deviations, from the distributions of their penalties."""
    model, drawn = named(layout), values.copy()
    recruitment = model.recruitment
    if recruitment.deviations_from != "curve":
        raise InputError("process error needs deviations from the curve. Set deviations_from to 'curve'.")
    places = recruitment_places(recruitment, layout)
    sigma, rho = (value_of(q, layout, values) for q in (recruitment.sigma, recruitment.autocorrelation))
    drawn[places] = autoregressive(random.normal(0, sigma, len(places)), rho)
    drawn = with_drawn_deviations(model, layout, drawn, random)
    drawn = draw_processes(model.processes, layout, drawn, random)
    if not has_states and np.array_equal(drawn[: layout.count], values[: layout.count]):
        raise InputError("the model has no estimated deviations to draw. Add some, or leave out the process error.")
    return np.append(layout.centring() @ drawn[: layout.count], values[layout.count :])


def median_cautions(layout: Layout, effects: tuple[str, ...], errors: np.ndarray) -> list[str]:
    """A lognormal recruitment that the data barely see is reported well below its mean."""
    names = {str(series.values.name) for series in named(layout).recruitment.series()} & set(effects)
    shares = np.exp(-0.5 * np.concatenate([np.zeros(1), *(errors[layout.places[name]] for name in names)]) ** 2)
    if not (low := shares[shares < _LOW_MEDIAN]).size:
        return []
    return [
        f"In {low.size} years with little data, recruitment is given at its median, as little as {low.min():.0%} "
        "of its mean. Biomass and depletion that rest on those years are low too. Sample for their distributions."
    ]


def _fully_corrected(recruitment: Recruitment) -> Recruitment:
    """The ramp makes up for deviations that shrink at a mode. Integrated ones do not shrink."""
    uncorrected = isinstance(recruitment.curve, ConstantRecruitment) and not any(recruitment.bias_ramp.fractions)
    if uncorrected or not recruitment.series():
        return recruitment
    free = np.concatenate([np.broadcast_to(s.values.phase, len(s.years)) for s in recruitment.series()]) > 0
    fractions = np.where(free, 1.0, recruitment.bias_fractions())
    return with_fields(recruitment, bias_ramp=BiasRamp(tuple(recruitment.deviation_years()), tuple(fractions)))


def correction_for_sampling(layout: Layout) -> str:
    """What the full bias correction does to the recruitment that the fit had under its ramp."""
    recruitment = named(layout).recruitment
    added = _fully_corrected(recruitment).bias_fractions() - recruitment.bias_fractions()
    if not (added > 0.01).any():
        return ""
    sigma = recruitment.sigma.start if isinstance(recruitment.sigma, Param) else recruitment.sigma
    size = f", by up to {-np.expm1(-0.5 * added.max() * sigma**2):.0%}" if isinstance(sigma, float) else ""
    return (
        f"The likely cause is the bias ramp. Sampling gives every recruitment the full bias correction, and in "
        f"{np.sum(added > 0.01)} years the fit gave less, so the same deviation now means fewer recruits{size}. "
        "Check the ramp with tune_bias_ramp, and compare a fit with the recruitment integrated out."
    )


class _Integration:
    """Collects the deviations that were asked for, and frees their standard deviations."""

    def __init__(self, layout: Layout, asked: tuple[str, ...]) -> None:
        self.asked, self.last_phase = set(asked), layout.last_phase
        self.effects: list[str] = []
        self.freed: dict[str, Param] = {}
        self.known = ["all", "recruitment", SURVIVAL, "states"]

    def _wanted(self, params: list[Param], group: str = "all") -> bool:
        names = [str(param.name) for param in params if np.any(np.asarray(param.phase) > 0)]
        self.known += names
        if wanted := bool(names and self.asked & {"all", group, *names}):
            self.effects += names
        return wanted

    def _free(self, sd: object, name: str) -> Param:
        """A fixed parameter's bounds were never meant to hold, so they are replaced."""
        if isinstance(sd, float):
            sd = Param(sd, phase=0, name=name)
        if not isinstance(sd, Param):
            raise InputError(f"{name} must be a number or a Param, to be estimated.")
        if np.all(np.asarray(sd.phase) <= 0):
            prior = None if isinstance(sd.prior, Beta | SymmetricBeta) else sd.prior
            bounds = _SD_BOUNDS[0] * min(float(sd.start), 1), _SD_BOUNDS[1] * max(float(sd.start), 1)
            sd = Param(sd.start, bounds, self.last_phase, prior, sd.name)
        self.freed[str(sd.name)] = sd
        return sd

    def recruitment(self, recruitment: Recruitment) -> Recruitment:
        if not self._wanted([series.values for series in recruitment.series()], "recruitment"):
            return recruitment
        if isinstance(rho := recruitment.autocorrelation, Param) and np.all(np.asarray(rho.phase) > 0):
            raise InputError("the autocorrelation's penalty is not a whole density. Fix it to integrate recruitment.")
        # A sum of zero would take one from the deviations' degrees of freedom, and bias sigma.
        series = {
            name: with_fields(part, values=with_fields(part.values, sum_to_zero=False))
            for name in ("early", "deviations", "late")
            if (part := getattr(recruitment, name))
        }
        sigma = self._free(recruitment.sigma, "recruitment.sigma")
        return with_fields(recruitment, **series, sigma=sigma, sum_penalty=0.0, moment_weight=0.0, late_weight=1.0)

    def own(self, hooks: object) -> None:
        """A hook's `Param`s are integrated by name alone, since only their author knows which have a density."""
        names = [str(param.name) for param in params_in(hooks) if np.any(np.asarray(param.phase) > 0)]
        self.known += names
        self.effects += [name for name in names if name in self.asked]

    def deviations(self, effect: Effect) -> Effect:
        if not self._wanted([effect.values]):
            return effect
        name = f"{effect.values.name}.sd"
        if isinstance(effect, SemiParametric):
            sigma = tuple(self._free(sd, f"{name}_{i + 1}") for i, sd in enumerate(effect.sigma))
            return with_fields(effect, sigma=sigma, informed_years=None)
        if isinstance(effect.correlation, Param) and np.all(np.asarray(effect.correlation.phase) > 0):
            raise InputError(f"the penalty of {effect.values.name} is not a whole density. Fix its correlation.")
        return with_fields(effect, sd=self._free(effect.sd, name), extra_penalty="none")


def for_integration(layout: Layout, asked: tuple[str, ...]) -> tuple[ModelParts, tuple[str, ...], tuple[str, ...]]:
    """With nothing asked for, the model is only given the full bias correction."""
    model, integration = named(layout), _Integration(layout, asked)
    model = map_deviations(integration.deviations, model)
    states, spreads = states_of(model) if asked else ((), ())
    integration.effects += states
    integration.known += states
    integration.own((model.processes, model.likelihoods))
    recruitment = integration.recruitment(model.recruitment)
    for name in set(asked) - set(integration.known):
        raise InputError(f"{name!r} is no array of estimated deviations. {suggestion(name, integration.known)}")
    if asked and not integration.effects:
        raise InputError("the model has no such estimated deviations. Give them a phase of 1 or more.")
    integrates_recruitment = recruitment is not model.recruitment
    if integrates_recruitment:
        _require_whole_density(model, recruitment)
    if integrates_recruitment or not asked:
        model = with_fields(model, recruitment=_fully_corrected(recruitment))
    model = map_params(lambda name, param: integration.freed.get(name, param), model)
    model = with_fields(model, count_log_sd=True) if integrates_recruitment else model
    return model, tuple(dict.fromkeys(integration.effects)), (*integration.freed, *spreads)


def _require_whole_density(model: ModelParts, recruitment: Recruitment) -> None:
    if model.weights.recruitment[-1] != 1 or not (recruitment.early or recruitment.deviations):
        raise InputError("integrating recruitment needs main deviations, and a weight of 1 on them. Set both.")
    if not _fully_corrected(recruitment).bias_fractions().any():
        raise InputError("with no bias correction, the penalty leaves out log(sigma). Remove the bias_ramp.")
