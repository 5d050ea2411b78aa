"""New observations for a data file: their expected values, or the draws that SS3 makes of them."""

from typing import NamedTuple

import numpy as np

from jaxss.io.ss3.reports import fits
from jaxss.io.ss3.reports.compositions import Composition
from jaxss.io.ss3.reports.run import Run
from jaxss.io.ss3.reports.samples import Sample
from jaxss.io.ss3.reports.tags import Release
from jaxss.io.ss3.rewriting.stream import MOST_FISH, Stream

_LEAST_DISCARD, _LEAST_SIZE = 1e-3, 1e-4


class Counts(NamedTuple):
    """A composition's sample size, and its numbers in every bin of the file."""

    samples: float
    counts: np.ndarray


def _widened(degrees: float) -> float:
    """SS3 draws Student's errors from a normal whose sd is this much greater."""
    return float(np.sqrt((degrees + 1) / degrees)) if degrees > 0 else 1.0


def _half_least(rows: np.ndarray, sample: Sample, first_year: int) -> float:
    """Half of the least value that the sample's fleet observed, unless that is negative."""
    least = rows[(np.abs(rows[:, 2]) == sample.fleet.number) & (rows[:, 0] >= first_year), 3].min()
    return least / 2 if least >= 0 else -np.inf


class Expected:
    """Each kind of observation without error."""

    def __init__(self, run: Run) -> None:
        self.run = run

    def catch(self, expected: float, sd: float) -> float:
        """In the fleet's units. `sd` is that of the log."""
        return expected

    def index(self, sample: Sample) -> float:
        """After catchability."""
        return sample.found("expected")

    def discard(self, sample: Sample) -> float:
        """In the units of the fleet's discards."""
        return sample.found("expected")

    def mean_size(self, sample: Sample) -> float:
        """In cm or kg."""
        return sample.found("expected")

    def size_at_age(self, cells: fits.SizesAtAge) -> np.ndarray:
        """By sex and age bin."""
        return np.maximum(cells.expected, _LEAST_SIZE)

    def _proportions(self, row: Composition) -> np.ndarray:
        proportions = np.zeros(len(row.bins) * (1 if row.name == "patterns" else self.run.data.sexes))
        proportions[row.cell] = row.expected / row.expected.sum()
        return proportions

    def composition(self, row: Composition) -> Counts:
        """As in SS3, the sample sizes of lengths and ages take in their variance adjustments."""
        if row.name in ("lengths", "ages"):
            return Counts(row.samples, row.samples * self._proportions(row))
        return Counts(row.given, self._proportions(row))

    def recaptures(self, release: Release) -> np.ndarray:
        """By period and fleet. There are none before the tags have mixed."""
        periods, fleets = np.indices(release.expected.shape)
        return release.expected * np.isin(fleets, self.run.fishery_places) * (periods >= self.run.data.tag_mixing)


class Drawn(Expected):
    """One parametric bootstrap."""

    def __init__(self, run: Run, random: Stream) -> None:
        super().__init__(run)
        self.random = random
        random.normal()  # SS3 prints it in the file's heading

    def catch(self, expected: float, sd: float) -> float:
        return expected * np.exp(sd * self.random.normal() - 0.5 * sd**2)

    def index(self, sample: Sample) -> float:
        data, expected = self.run.data, sample.found("expected")
        error, sd = data.index_setup.rows[sample.fleet.number - 1, 2], fits.index_errors(sample)[2]
        if error == 1:  # for which SS3 writes no draw
            return expected * self.random.spare.lognormal(-0.5 * sd**2, sd)
        residual = sd * _widened(error) * self.random.normal()
        value = expected + residual if error < 0 else expected * np.exp(residual)
        return max(value, _half_least(data.index.rows, sample, data.first_year)) if error else value

    def discard(self, sample: Sample) -> float:
        from scipy.special import ndtr

        data, expected, sd = self.run.data, sample.found("expected"), sample.sd
        error = fits.discard_error(self.run, sample)
        if error == -2:
            value = expected * np.exp(sd * self.random.normal())
        else:
            # These two scales are SS3's, though they are not those of its likelihoods.
            sd *= _widened(error) * expected if error > 0 else 1.0
            sd /= np.sqrt(ndtr((1 - expected) / sd) - ndtr(-expected / sd)) if error == -3 else 1.0
            value = max(expected + sd * self.random.normal(), _LEAST_DISCARD)
        return max(value, _half_least(data.discards.rows, sample, data.first_year))

    def mean_size(self, sample: Sample) -> float:
        cv = fits.mean_size_cv(self.run, sample) * _widened(self.run.data.mean_size_degrees)
        return max(sample.found("expected") * (1 + cv * self.random.normal()), _LEAST_SIZE)

    def size_at_age(self, cells: fits.SizesAtAge) -> np.ndarray:
        error = cells.sd / np.sqrt(np.where(cells.samples > 0, cells.samples, np.inf))
        return np.maximum(cells.expected + error * self.random.normals(len(error)), _LEAST_SIZE)

    def composition(self, row: Composition) -> Counts:
        """Multinomial, even under a Dirichlet error, whose effective size it takes. SS3 draws no morph compositions."""
        if row.name == "patterns":
            return super().composition(row)
        adjusted = row.name in ("lengths", "ages")
        fish = int(np.clip(row.dirichlet_samples if adjusted else row.given, 1, MOST_FISH))
        return Counts(fish if adjusted else row.given, self.random.multinomial(fish, self._proportions(row)))

    def recaptures(self, release: Release) -> np.ndarray:
        expected, mixing = super().recaptures(release), self.run.data.tag_mixing
        mean = expected[mixing:].sum(axis=1)
        totals = self.random.spare.negative_binomial(mean / release.excess, 1 / (1 + release.excess))
        expected[mixing:] = self.random.spare.multinomial(totals, expected[mixing:] / mean[:, None])
        return expected
