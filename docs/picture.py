"""Draw the README's picture, docs/example.png, from a fit of the example: python docs/picture.py"""

from pathlib import Path

import numpy as np
from PIL import Image

import jaxss as ss
from jaxss.base.plotting import BLUE, GREY, band, interval, panels

fit = ss.fit(ss.example())
model, index = fit.model, fit.tables["index"]


def with_forecast(name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A quantity from the first year to the end of the forecast, and its 95 % interval."""
    estimate, error = (x[name].combine_first(x[f"forecast_{name}"]).values for x in (fit.results, fit.errors))
    return estimate, *interval(estimate, error)


with panels(3, 3, 2.3) as (figure, (survey, biomass, recruits)):
    survey.plot(index.year, index.observed / 1000, "o", color="black", ms=2.5)
    survey.plot(index.year, index.expected / 1000, color=BLUE)
    survey.set(title="Survey index, and the fit to it", ylabel="Thousand tonnes")
    for ax, name in ((biomass, "spawning_biomass"), (recruits, "recruits")):
        band(ax, fit.results.year.values, *(x / 1000 for x in with_forecast(name)), color=BLUE)
        ax.axvline(model.last_year + 0.5, color=GREY, lw=0.7, ls=":")
    biomass.set(title="Female spawning biomass", ylabel="Thousand tonnes")
    recruits.set(title="Recruits", ylabel="Millions")
    for ax in figure.axes:
        ax.set(xlabel="Year", ylim=(0, None))
    words = "The example, a simulated stock. Bands are 95 % intervals, and the forecast begins at the dotted line."
    figure.supxlabel(words, fontsize=8.5, color=GREY)

path = Path(__file__).with_name("example.png")
figure.savefig(path, dpi=140)
Image.open(path).convert("RGB").quantize(64, dither=Image.Dither.NONE).save(path, optimize=True)  # a third of the size
