"""What the readers of the reference points and of the forecast both need."""

from typing import NamedTuple

import jax
import numpy as np

from jaxss.base.errors import note
from jaxss.estimation.parameters.param import Param
from jaxss.io.ss3.data_file import DataFile
from jaxss.io.ss3.tokens import Listing
from jaxss.stock.advice.settings import Span


class AdviceFacts(NamedTuple):
    """What the data and control files hold that bears on the advice."""

    f_ages: tuple[int, int]
    implementation_error: Param | None
    first_catch_year: int  # the year before the first, if there is an initial catch
    last_year_with_data: int
    spawns_late: bool  # after its season's start
    by_pope: bool
    growth_varies: bool
    weight_varies: bool
    biology_varies: bool  # as SS3 sees it: empirical weights count too
    curve_varies: bool  # as SS3 sees it: a link that it never applies counts too
    curve_varies_ahead: bool  # in the forecast's years
    predators_on_sized_mortality: bool  # where natural mortality goes by length
    shares_spread: bool  # whether settlements take the last one's spread of length, as SS3's benchmarks do
    moves_where: str  # empty if fish do not migrate
    movement_varies: bool
    predation_varies: bool  # through a predator's selectivity
    recruits_may_spawn: bool  # whether fish can have spawning output at age 0


def varies(parts: object) -> bool:
    """Whether any parameter among these parts of a model changes over time."""
    leaves = jax.tree.leaves(parts, is_leaf=lambda node: isinstance(node, Param))
    return any(isinstance(leaf, Param) and bool(leaf.varies) for leaf in leaves)


def in_order(span: tuple[int, int], where: str) -> Span:
    """A span of years with the earlier first."""
    if span[0] > span[1]:
        note(f"the years {span[0]} to {span[1]} are put in order. SS3 averages over none of them.", where)
    return min(span), max(span)


def fleet_names(listing: Listing, column: int, data: DataFile) -> np.ndarray:
    """The names of the fleets that a column numbers."""
    return np.array([fleet.name for fleet in data.fleets])[listing.whole(column, "the fleet", 1, len(data.fleets)) - 1]
