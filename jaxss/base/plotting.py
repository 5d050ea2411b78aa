"""What all figures share. Colours are Okabe and Ito's, which colour-blind readers can tell apart."""

import contextlib
import functools
import io
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED, GREY = COLOURS[0], COLOURS[1], "#666666"
_STYLE: dict[Any, object] = {
    "text.parse_math": False,  # a dollar in a fleet's name is a dollar
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 8),
    "axes.formatter.useoffset": False,
    "axes.titlesize": 10,
    "font.size": 9.5,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
}
_WIDTH = 8.6


class Estimated(Protocol):
    """Labelled quantities with their standard errors, as a fit has them."""

    @property
    def results(self) -> "xr.Dataset":
        """The estimates."""

    @property
    def errors(self) -> "xr.Dataset":
        """Their standard errors."""


@functools.cache
def _figure_class() -> "type[Figure]":
    from matplotlib.figure import Figure

    class Shown(Figure):
        """Jupyter shows it without pyplot."""

        def _repr_png_(self) -> bytes:
            self.savefig(buffer := io.BytesIO(), format="png", dpi=110)
            return buffer.getvalue()

    return Shown


@contextlib.contextmanager
def panels(count: int = 1, columns: int = 2, height: float = 2.9) -> "Iterator[tuple[Figure, list[Axes]]]":
    """A figure and its axes, to be drawn on within the block. Labelled artists get one legend."""
    import matplotlib
    from cycler import cycler
    from matplotlib.ticker import MaxNLocator

    columns = min(columns, count)
    rows = math.ceil(count / columns)
    with matplotlib.rc_context(_STYLE | {"axes.prop_cycle": cycler(ls=["-", "--", ":"]) * cycler(color=COLOURS)}):
        figure = _figure_class()(figsize=(_WIDTH, height * rows + 0.3), layout="constrained")
        axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
        yield figure, axes
        for ax in axes:
            if ax.get_xlabel().lower().startswith(("year", "age")):
                ax.xaxis.set_major_locator(MaxNLocator("auto" if columns < 3 else 4, integer=True, steps=[1, 2, 5, 10]))
        # Matplotlib would leave out a label that starts with an underscore, as a fleet's name may.
        artists = [artist for ax in axes for artist in (*ax.lines, *ax.collections, *ax.patches)]
        entries = {label: a for a in artists if not (label := str(a.get_label())).startswith(("_child", "_nolegend"))}
        entries.pop("", None)
        if entries:
            across = max(1, min(5, 95 // (max(map(len, entries)) + 8)))
            figure.legend(entries.values(), entries, loc="outside lower center", ncols=across)
            figure.set_figheight(figure.get_figheight() + 0.2 * math.ceil(len(entries) / across))


def interval(estimate: ArrayLike, error: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """A lognormal 95 % interval for a positive quantity."""
    with np.errstate(all="ignore"):
        spread = np.exp(1.96 * np.sqrt(np.log1p(np.square(np.divide(error, estimate)))))
    return np.divide(estimate, spread), np.multiply(estimate, spread)


def band(ax: "Axes", x: ArrayLike, middle: ArrayLike, low: ArrayLike, high: ArrayLike, **line: Any) -> None:
    """A line with a shaded interval. `line` holds matplotlib's settings for it."""
    (drawn,) = ax.plot(x, middle, **line)
    ax.fill_between(x, low, high, color=drawn.get_color(), alpha=0.2, lw=0)


def series(ax: "Axes", fit: Estimated, name: str, **line: Any) -> None:
    """A yearly quantity of a fit, with its interval."""
    estimate = fit.results[name].dropna("year")
    error = fit.errors[name].sel(year=estimate.year)
    band(ax, estimate.year.values, estimate.values, *interval(estimate.values, error.values), **line)


def series_figure(fit: Estimated, name: str, label: str) -> "Figure":
    """A figure of one yearly quantity, with `label` on its axis."""
    with panels() as (figure, (ax,)):
        series(ax, fit, name)
        ax.set(xlabel="Year", ylabel=label, ylim=(0, None))
    return figure
