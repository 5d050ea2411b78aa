"""The distribution of each kind of data at given expected values: its draws and its residuals."""

import numpy as np


class Distribution:
    """Its arrays go by cell, which is one observed number."""

    expected: np.ndarray

    def draw(self, random: np.random.Generator) -> np.ndarray:
        raise NotImplementedError

    def pearson(self, observed: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def quantile(self, observed: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Each cell's probability given the cells before it in its sample, or NaN if they settle it.

        Counts are spread evenly over their steps (Dunn and Smyth, 1996; Trijoulet and others, 2023).
        """
        raise NotImplementedError


class LocationScale(Distribution):
    """Normal or Student's errors, on the values or on their logs. An sd of zero means no error."""

    def __init__(
        self,
        expected: np.ndarray,
        sd: np.ndarray,
        logged: bool | np.ndarray = False,
        degrees: float | np.ndarray = 0,
        unbiased: bool | np.ndarray = False,
        truncated: bool | np.ndarray = False,
    ) -> None:
        self.expected, self.sd = expected, sd
        self.logged, self.degrees, self.truncated = (np.broadcast_to(x, sd.shape) for x in (logged, degrees, truncated))
        self.centre = self._scaled(expected) - 0.5 * unbiased * sd**2

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.logged, np.log(np.where(self.logged, np.maximum(values, 1e-300), 1.0)), values)

    def _range(self) -> tuple[np.ndarray, np.ndarray]:
        """The normal probabilities of 0 and 1."""
        from scipy.special import ndtr

        centre, sd = self.centre[self.truncated], self.sd[self.truncated]
        return ndtr(-centre / sd), ndtr((1 - centre) / sd)

    def draw(self, random: np.random.Generator) -> np.ndarray:
        z = random.standard_normal(len(self.sd))
        if (heavy := self.degrees > 0).any():
            z[heavy] = random.standard_t(self.degrees[heavy])
        if self.truncated.any():
            from scipy.special import ndtri

            z[self.truncated] = ndtri(random.uniform(*self._range()))
        values = self.centre + self.sd * z
        return np.where(self.logged, np.exp(self.logged * values), values)

    def pearson(self, observed: np.ndarray) -> np.ndarray:
        return (self._scaled(observed) - self.centre) / np.where(self.sd > 0, self.sd, np.nan)

    def quantile(self, observed: np.ndarray, random: np.random.Generator) -> np.ndarray:
        from scipy.special import ndtr, stdtr

        z, (low, high) = self.pearson(observed), self._range()
        below = np.where(self.degrees > 0, stdtr(np.maximum(self.degrees, 1), z), ndtr(z))
        below[self.truncated] = (below[self.truncated] - low) / (high - low)
        return below


class Proportions(Distribution):
    """Multinomial, or with a concentration Dirichlet-multinomial. A sample has a whole number of fish."""

    def __init__(
        self,
        expected: np.ndarray,
        row: np.ndarray,
        samples: np.ndarray,
        constant: np.ndarray,
        concentration: np.ndarray | None,
    ) -> None:
        self.expected, self.row, self.samples, self.concentration = expected, row, samples, concentration
        widths, order = np.bincount(row), np.argsort(row, kind="stable")
        self.fish, self.constant = np.maximum(np.round(samples), 1).astype(int), constant[row]
        self.scale = (1 + constant * widths)[row]
        # Rows are aligned on the right, since the last column takes what rounding leaves.
        self.column = np.empty(len(row), int)
        self.column[order] = np.arange(len(row)) - np.repeat(np.cumsum(widths), widths) + widths.max()
        self.chances = self._grid(expected)

    def _grid(self, cells: np.ndarray) -> np.ndarray:
        """By row and column, without the constant that the likelihood adds."""
        grid = np.zeros((len(self.samples), self.column.max() + 1))
        grid[self.row, self.column] = np.maximum(cells * self.scale - self.constant, 1e-300)
        return grid / grid.sum(axis=1, keepdims=True)

    def draw(self, random: np.random.Generator) -> np.ndarray:
        chances = self.chances
        if self.concentration is not None:
            # Gamma variates of a small shape underflow, so they are drawn in logs.
            shape = np.maximum(self.concentration[:, None] * chances, 1e-250)
            logs = np.log(random.standard_gamma(shape + 1)) - random.standard_exponential(shape.shape) / shape
            chances = np.exp(logs - logs.max(axis=1, keepdims=True))
            chances /= chances.sum(axis=1, keepdims=True)
        counts = random.multinomial(self.fish, chances) / self.fish[:, None]
        return (counts[self.row, self.column] + self.constant) / self.scale

    @property
    def effective_samples(self) -> np.ndarray:
        if self.concentration is None:
            return self.samples
        return self.samples * (1 + self.concentration) / (self.samples + self.concentration)

    def pearson(self, observed: np.ndarray) -> np.ndarray:
        variance = self.expected * (1 - self.expected) / self.effective_samples[self.row]
        return (observed - self.expected) / np.sqrt(np.where(variance > 0, variance, np.nan))

    def quantile(self, observed: np.ndarray, random: np.random.Generator) -> np.ndarray:
        from scipy.stats import betabinom, binom

        # Where a row is not whole fish, rounding at random keeps each cell's mean and the total.
        so_far = np.cumsum(self._grid(observed), axis=1) * self.fish[:, None]
        so_far = np.floor(np.round(so_far, 6) + random.uniform(size=(len(so_far), 1)))
        counts, rest = np.diff(so_far, prepend=0), np.cumsum(self.chances[:, ::-1], axis=1)[:, ::-1]
        count, left, chance, rest = (
            grid[self.row, self.column] for grid in (counts, self.fish[:, None] - so_far + counts, self.chances, rest)
        )
        if self.concentration is None:
            distribution = binom(left, np.minimum(chance / rest, 1))
        else:
            concentration = np.minimum(self.concentration[self.row], 1e8)
            distribution = betabinom(
                left, concentration * chance + 1e-12, concentration * np.maximum(rest - chance, 0) + 1e-12
            )
        below = distribution.cdf(count - 1) + random.uniform(size=len(count)) * distribution.pmf(count)
        return np.where(self.column == self.column.max(), np.nan, below)


class Recaptured(Distribution):
    """A negative binomial total for each release and period, shared among the fleets as a multinomial."""

    def __init__(self, by_fleet: np.ndarray, excess: np.ndarray) -> None:
        self.expected, self.totals = by_fleet.ravel(), by_fleet.sum(axis=2)
        self.shares, self.excess = by_fleet / self.totals[..., None], excess

    def draw(self, random: np.random.Generator) -> np.ndarray:
        totals = random.negative_binomial(self.totals / self.excess, 1 / (1 + self.excess))
        return random.multinomial(totals, self.shares).ravel().astype(float)

    def pearson(self, observed: np.ndarray) -> np.ndarray:
        variance = self.expected * (1 + self.shares * self.excess[..., None]).ravel()
        return (observed - self.expected) / np.sqrt(variance)

    def quantile(self, observed: np.ndarray, random: np.random.Generator) -> np.ndarray:
        from scipy.stats import nbinom

        counts, expected = np.round(observed).reshape(self.shares.shape), self.expected.reshape(self.shares.shape)
        size = (self.totals / self.excess)[..., None]
        rate = size + np.cumsum(expected, axis=2) - expected
        distribution = nbinom(size + np.cumsum(counts, axis=2) - counts, rate / (rate + expected))
        return (distribution.cdf(counts - 1) + random.uniform(size=counts.shape) * distribution.pmf(counts)).ravel()
