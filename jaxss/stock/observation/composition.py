"""What compositions of every kind share: sexes, pooled tails, and the two likelihoods.

A row of both sexes is two *segments*, and any other row is one. A *piece* is one sex of one
member of a row's pool, and the pieces add up to the expected segments.
"""

from collections.abc import Hashable
from typing import Literal, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxss.base.tables import Table
from jaxss.estimation.parameters.component import Component, Quantity, with_fields
from jaxss.estimation.parameters.correlation import Correlation
from jaxss.estimation.parameters.param import Param
from jaxss.numerics.arrays import Known, add_rows, choose, take
from jaxss.numerics.smooth import log_rising_factorial
from jaxss.stock.observation.data import COMMON_COLUMNS, SEXES, Block, BlockTable, Data, Found, Rows
from jaxss.stock.observation.distributions import Distribution, Proportions
from jaxss.stock.observation.long_form import MALE_PREFIX, widened
from jaxss.stock.observation.sampling import Sampler
from jaxss.stock.quirks import CompositionQuirks

COMBINED, FEMALE, MALE, BOTH = range(4)
_CONSTANT = 1e-7


class DirichletMultinomial(Component):
    """Overdispersion. The concentration is `exp(log_theta)`, times the sample size if linear."""

    log_theta: Quantity
    form: Literal["linear", "saturating"] = "linear"


class LogisticNormal(Component):
    """Normal errors in the log of each bin over the last, as in WHAM.

    Args:
        sd: Of a log ratio, times the square root of the sample size.
        correlation: Among the log ratios.
        zeros: An empty bin is "missing", or is "pooled" with the next bin that has fish, or else with the last.
    """

    sd: Quantity = Param(3.0, (1e-3, 1e3))
    correlation: Correlation | None = None
    zeros: Literal["missing", "pooled"] = "missing"


class Composition(Data, CompositionQuirks):
    """Columns `samples`, optionally `sex` and `part`, and one for each bin, named by its lower edge.

    `sex` is combined (the default), female, male or both. A row of both has its females in the
    bins' columns and its males in further ones, named `male_20` and so on. In the long form a
    row is one `bin` with its `count`, and for both sexes its `male_count`.

    Args:
        constant: Added to every observed and expected proportion.
        tail: End bins are pooled until they hold more than this proportion.
        pooled_top: The number of top bins that are always pooled with the one below.
        unsexed: The number of low bins in which males count as females.
        sample_multiplier: Scales the sample sizes, which never fall below `min_samples`.
        missexed: The part of each sex that is recorded as the other.
        logistic_normal: That likelihood in place of the multinomial. `constant` is then zero by default.
    """

    constant: float = _CONSTANT
    tail: float = -1.0
    pooled_top: int = 0
    unsexed: int = 0
    sample_multiplier: float = 1.0
    min_samples: float = 0.001
    overdispersion: DirichletMultinomial | None = None
    missexed: Quantity | None = None
    logistic_normal: LogisticNormal | None = eqx.field(default=None, kw_only=True)

    def extra_columns(self) -> tuple[str, ...]:
        return ()

    @property
    def bins(self) -> tuple[float, ...]:
        return tuple(self.table.numbered_columns())

    def check(self) -> None:
        if "bin" in self.table:
            object.__setattr__(self, "table", widened(self.table))
        columns, males = self.table.numbered_columns(), self.table.numbered_columns(MALE_PREFIX)
        known = [*COMMON_COLUMNS, "samples", "sex", "part", *self.extra_columns()]
        self.table.allow_only(known, among=set(self.table.columns) - {*columns.values(), *males.values()})
        self.require(columns, "the table needs a column for each bin, named by its lower edge.")
        self.require(not males or list(males) == list(columns), "males need the same bins as females.")
        self.require(self.constant >= 0 and self.sample_multiplier >= 0, "no setting may be negative.")
        self.require(not (self.logistic_normal and self.overdispersion), "give overdispersion or logistic_normal.")
        if self.logistic_normal is not None and self.constant == _CONSTANT:
            object.__setattr__(self, "constant", 0.0)

    def made_up(self, table: Table) -> dict[str, float | np.ndarray]:
        if self.logistic_normal is not None:
            return {}
        both = table.choices("sex", SEXES, "combined") == BOTH
        fish: dict[str, float | np.ndarray] = dict.fromkeys(["samples", *table.numbered_columns().values()], 1.0)
        return fish | dict.fromkeys(table.numbered_columns(MALE_PREFIX).values(), 1.0 * both)

    def batch(self) -> Hashable:
        return self.bins, self.overdispersion is None, self.other_constant, self.logistic_normal and id(self)


C = TypeVar("C", bound=Composition)


class Pieces(eqx.Module):
    """Which sex of which sample adds to each segment, and with what weight."""

    member: np.ndarray
    sex: np.ndarray
    segment: np.ndarray
    weight: np.ndarray
    misread: np.ndarray  # 1 for fish counted as the other sex, -1 for those left, or else 0
    missexed: tuple[Quantity, ...]
    source: np.ndarray


class Segments(eqx.Module):
    """The observed proportions by segment and bin, and the likelihood of expected ones."""

    row: np.ndarray
    first: np.ndarray | None  # the lowest and highest bins, if tails are pooled or sexes merged
    last: np.ndarray | None
    males: np.ndarray  # the segments that lend their low bins to the females of their rows
    lent: np.ndarray
    constant: np.ndarray
    observed: np.ndarray
    samples: np.ndarray
    baseline: np.ndarray
    dispersion: tuple[DirichletMultinomial, ...]
    source: np.ndarray
    step: np.ndarray
    dirichlet_baseline: bool

    def _by_row(self, cells: Array) -> Array:
        return add_rows(cells.sum(axis=1), self.row, len(self.samples))

    def proportions(self, expected: Float[Array, "segment bin"]) -> tuple[Array, Known | bool]:
        """Expected numbers as proportions, treated as the data were, and the bins that count."""
        if len(self.males):
            moved = take(expected, self.males) * self.lent
            expected = expected.at[np.append(self.row[self.males], self.males)].add(jnp.concatenate([moved, -moved]))
        inside: Known | bool = True
        total, bins = self._by_row(expected), np.arange(expected.shape[1])
        widths: Known = expected.shape[1] * np.bincount(self.row)
        if self.first is not None and self.last is not None:
            first, last = self.first[:, None], self.last[:, None]
            inside = (bins >= first) & (bins <= last)
            low, high = (jnp.sum(expected * outside, axis=1, keepdims=True) for outside in (bins < first, bins > last))
            expected = expected * inside + low * (bins == first) + high * (bins == last)
            widths = add_rows(self.last - self.first + 1, self.row, len(self.samples))
        share = total / (total + 1e-15)  # below 1 only where the fleet finds no fish at all
        scale = 1 / (share + self.constant * widths + 1e-15)
        added, scale = (take(x, self.row)[:, None] for x in (self.constant * scale, scale / (total + 1e-15)))
        return expected * scale + added, inside

    def nll(self, proportions: Array, inside: Known | bool, sampler: Sampler) -> dict[str, Array]:
        safe = choose(inside, proportions, 1.0) + 1e-70  # a bin of no fish must have finite third derivatives
        counts = take(self.samples, self.row)[:, None] * self.observed
        if not self.dispersion:
            return {"nll": self.baseline - self._by_row(counts * jnp.log(safe))}
        values = sampler.values
        places = values.locate(tuple(d.log_theta for d in self.dispersion))
        theta = jnp.exp(
            values.fetch(places[sampler.history.rates.calendar_year[self.step] - values.unvaried, self.source])
        )
        concentration = theta * choose(
            np.array([d.form == "linear" for d in self.dispersion])[self.source], self.samples, 1.0
        )
        cells = take(concentration, self.row)[:, None] * safe
        terms = log_rising_factorial(jnp.append(concentration, cells), jnp.append(self.samples, counts))
        nll = self.baseline + terms[: len(theta)] - self._by_row(terms[len(theta) :].reshape(cells.shape))
        return {"nll": nll, "_concentration": concentration}


class CompositionBlock(Block):
    """Compositions that share their bins. A subclass gives the expected numbers of each piece."""

    pieces: Pieces
    segments: Segments

    def expected_pieces(self, sampler: Sampler) -> Float[Array, "piece bin"]:
        raise NotImplementedError

    def evaluate(self, sampler: Sampler) -> dict[str, Array]:
        pieces, segments = self.pieces, self.segments
        expected, weight = self.expected_pieces(sampler), pieces.weight
        if pieces.misread.any():
            weight = weight * (
                (pieces.misread < 1) + pieces.misread * take(sampler.values.get(pieces.missexed), pieces.source)
            )
        if len(pieces.member) > len(segments.row):
            expected = add_rows(expected * weight[:, None], pieces.segment, len(segments.row))
        proportions, inside = segments.proportions(self.harmless(expected, segments.row))
        fish = add_rows(self.harmless(expected, segments.row).sum(axis=1), segments.row, len(segments.samples))
        return segments.nll(proportions, inside, sampler) | {"expected": proportions, "_fish": fish}

    def distribution(self, found: Found, block_table: BlockTable) -> Distribution:
        assert block_table.cell_row is not None
        samples, constant = self.segments.samples[block_table.rows], self.segments.constant[block_table.rows]
        return Proportions(
            found["expected"][block_table.cell_mask],
            block_table.cell_row,
            samples,
            constant,
            found.get("_concentration"),
        )

    def observing(self, cells: np.ndarray, block_table: BlockTable) -> Block:
        segments = self.segments
        assert block_table.cell_mask is not None and block_table.segments is not None
        observed = np.tile(segments.observed, (*cells.shape[:-1], 1, 1))
        segment, column = np.nonzero(block_table.cell_mask)
        observed[..., block_table.segments[segment], column] = cells
        baseline = _baseline(observed, segments.row, segments.samples, segments.dirichlet_baseline)
        return with_fields(self, segments=with_fields(segments, observed=observed, baseline=baseline))


def _baseline(observed: np.ndarray, row: np.ndarray, samples: np.ndarray, overdispersed: bool) -> np.ndarray:
    """The part of each row's likelihood that depends on the data alone."""
    fish, totals = samples[row, None] * observed, np.zeros((*observed.shape[:-2], len(samples)))
    if overdispersed:
        from scipy.special import gammaln

        cells, totals = gammaln(fish + 1), totals - gammaln(samples + 1)
    else:
        cells = fish * np.log(np.where(observed > 0, observed, 1.0))
    np.add.at(totals.T, row, cells.sum(axis=-1).T)
    return totals


def _pieces(rows: Rows[C], sex: np.ndarray, second_segment: np.ndarray) -> Pieces:
    member, own = np.divmod(np.arange(len(rows.source) * rows.structure.sexes), rows.structure.sexes)
    confused = rows.option(lambda data: data.missexed is not None)[member] & (
        sex[rows.pools.target[member]] != COMBINED
    )
    recorded = np.append(own, 1 - own[confused])
    misread = np.append(-confused.astype(int), np.ones(confused.sum(), int))
    member, own = np.append(member, member[confused]), np.append(own, own[confused])
    row = rows.pools.target[member]
    wanted = np.flatnonzero(np.isin(sex[row], [COMBINED, BOTH]) | (sex[row] == recorded + 1))
    segment = np.where((sex[row] == BOTH) & (recorded == 1), second_segment[row], row)
    leading = wanted[np.unique(segment[wanted], return_index=True)[1]]
    order = np.append(leading, np.setdiff1d(wanted, leading))
    member = member[order]
    missexed = tuple(0.0 if data.missexed is None else data.missexed for data in rows.sources)
    return Pieces(
        member, own[order], segment[order], rows.pools.weight[member], misread[order], missexed, rows.source[member]
    )


def _tails(
    observed: np.ndarray, floor: np.ndarray, tail: np.ndarray, pooled_top: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    top = observed.shape[1] - 1
    pools = (observed > 0).sum(axis=1) > 1
    first = np.minimum((np.cumsum(observed, axis=1) <= tail[:, None]).sum(axis=1), top)
    first = np.maximum(first * pools, floor)
    above = np.maximum((np.cumsum(observed[:, ::-1], axis=1) <= tail[:, None]).sum(axis=1), pooled_top)
    return first, np.maximum(top - above * pools, first)


def prepare(
    rows: Rows[C], pad_absent_sex: bool | np.ndarray = False, **labels: np.ndarray
) -> tuple[Pieces, Segments, BlockTable]:
    """The rows' proportions, with sexes merged, tails pooled and the constant added."""
    count, bins = rows.count, np.array(rows.sources[0].bins)
    sex, position = rows.sexes()[:count], np.arange(len(bins))
    males = np.flatnonzero(sex == BOTH)
    row = np.append(np.arange(count), males)

    def option(name: str) -> np.ndarray:
        return rows.option(lambda data: getattr(data, name))[:count]

    def counts(table: Table, prefix: str) -> np.ndarray:
        names = table.numbered_columns(prefix).values()
        return table.matrix(names, 0.0) if names else np.full((len(table), len(bins)), np.nan)

    male_counts = rows.column(lambda table: counts(table, MALE_PREFIX))[:count]
    rows.require((sex != BOTH) | ~np.isnan(male_counts[:, 0]), f"a row of both sexes needs {MALE_PREFIX} columns.")
    rows.require(
        (sex == BOTH) | ~(male_counts > 0).any(axis=1), f"only a row of both sexes uses the {MALE_PREFIX} columns."
    )
    observed = np.vstack([rows.column(lambda table: counts(table, ""))[:count], male_counts[males]])
    samples = rows.fitted("samples")
    rows.require(samples > 0, "samples must be above zero. Give it a value, or set used to false.")
    rows.require(np.bincount(row, (observed < 0).any(axis=1)) == 0, "a count cannot be negative.")
    rows.require(np.bincount(row, observed.sum(axis=1)) > 0, "the row has no fish. Set used to false.")
    samples = np.maximum(samples * option("sample_multiplier"), option("min_samples"))

    floor = np.append(np.zeros(count, int), np.minimum(option("unsexed")[males], len(bins)))
    lent = position < floor[count:, None]
    observed[males] += observed[count:] * lent
    observed[count:] *= ~lent
    observed /= np.bincount(row, observed.sum(axis=1))[row, None]
    first, last = _tails(observed, np.minimum(floor, len(bins) - 1), option("tail")[row], option("pooled_top")[row])
    inside = (position >= first[:, None]) & (position <= last[:, None])
    pooled = np.zeros_like(observed)
    np.add.at(pooled, (np.arange(len(row))[:, None], np.clip(position, first[:, None], last[:, None])), observed)
    observed = pooled + option("constant")[row, None] * inside
    padding = pad_absent_sex * (rows.structure.sexes == 2) * (sex != BOTH) * len(bins) * option("constant")
    observed /= (np.bincount(row, observed.sum(axis=1)) + padding)[row, None]

    dispersion = tuple(data.overdispersion for data in rows.sources if data.overdispersion)
    dirichlet_baseline = bool(dispersion) != rows.sources[0].other_constant
    baseline = _baseline(observed, row, samples, dirichlet_baseline)
    trimmed = (option("tail") >= 0).any() or not inside.all()
    lends = lent.any(axis=1)
    segments = Segments(
        row=row,
        first=first.astype(float) if trimmed else None,
        last=last.astype(float) if trimmed else None,
        males=count + np.flatnonzero(lends),
        lent=lent[lends],
        constant=option("constant"),
        observed=observed,
        samples=samples,
        baseline=baseline,
        dispersion=dispersion,
        source=rows.source[:count],
        step=rows.step[:count],
        dirichlet_baseline=dirichlet_baseline,
    )
    block_table = rows.block_table(**labels, samples=samples)
    segment_sex = np.array(SEXES)[np.append(np.where(sex == BOTH, FEMALE, sex), 0 * males + MALE)]
    own, second_segment = np.arange(count)[rows.own], count + np.cumsum(sex == BOTH) - 1
    block_table.segments = kept = np.append(own, second_segment[own[sex[own] == BOTH]])
    own_row, inside = np.append(np.arange(len(own)), np.flatnonzero(sex[own] == BOTH)), inside[kept]
    cells = np.broadcast_arrays(own_row[:, None], segment_sex[kept, None], bins, observed[kept])
    block_table.cell_row, block_table.cell_mask = cells[0][inside], inside
    block_table.cell_labels = {
        name: cell[inside] for name, cell in zip(("sex", "bin", "observed"), cells[1:], strict=True)
    }
    return _pieces(rows, sex, second_segment), segments, block_table
