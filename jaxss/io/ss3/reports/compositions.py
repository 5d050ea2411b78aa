"""The fit to each composition as a whole, and each fleet's summary."""

from functools import cached_property

import numpy as np

from jaxss.io.ss3 import weighting as kinds
from jaxss.io.ss3.data_file import CompSettings
from jaxss.io.ss3.reports.run import Run
from jaxss.io.ss3.reports.samples import Sample
from jaxss.io.ss3.reports.writer import NONE, Cell, Rows

_SCALES = {1: ("kg", 1.0), 2: ("lb", 0.4536), 3: ("cm", 1.0), 4: ("inches", 2.54)}
_MOMENTS = ("obs_mean", "exp_mean", "delta", "exp_5%", "exp_95%", "DurWat")
_KINDS = {"lengths": (kinds.LENGTH, 4), "ages": (kinds.AGE, 5), "sizes": (kinds.SIZE, 6)}


def bins_of(run: Run, name: str) -> np.ndarray:
    """In cm, kg or years."""
    if name.startswith("sizes"):
        method = run.data.size_methods[int(name[6:]) - 1]
        return np.abs(method.bins) * _SCALES[method.scale][1]
    return {"lengths": run.data.data_bins, "ages": run.data.age_bins}.get(
        name, np.arange(1.0, run.structure.patterns + 1)
    )


def _settings(run: Run, name: str, fleet: int, part: int) -> CompSettings:
    if name == "lengths":
        return run.data.length_settings[fleet, part]
    return run.data.age_settings[fleet - 1] if name == "ages" else run.data.size_methods[int(name[6:]) - 1].settings


class Composition:
    """One row's proportions, in the cells that are fitted. Those of males are numbered on from the females'."""

    def __init__(self, run: Run, name: str, sample: Sample) -> None:
        self.run, self.name, self.sample, self.bins = run, name, sample, bins_of(run, name)
        block, numbers = sample.block, sample.numbers
        own, labels = block.cells[sample.row], block.table.cell_labels
        self.male = labels["sex"][own] == "male"
        self.bin = np.abs(self.bins - labels["bin"][own, None]).argmin(axis=1)
        self.cell = self.bin + len(self.bins) * self.male
        self.observed, self.expected = labels["observed"][own], block.expected_cells[own]
        self.sexes = int(numbers[3]) * (run.data.sexes == 2)
        self.part = abs(int(numbers[4])) * bool(run.folder.model.fleets[sample.fleet.number - 1].retention)
        self.given = numbers[{"ages": 8, "patterns": 4}.get(name, 5)]
        self.samples = sample.label("samples")
        if name != "patterns" and not (sample.is_own and self.given > 0):
            self.samples = self.given * run.folder.weighting.adjustment(
                _KINDS[name.split("_")[0]][0], sample.fleet.number
            )
        if not sample.is_own:  # a member of a super-period, whose own counts are shown beside the period's fit
            counts = numbers[-run.data.sexes * len(self.bins) :][self.cell]
            self.observed = counts / counts.sum() if counts.any() else counts

    @cached_property
    def settings(self) -> CompSettings:
        """Its fleet's, for its partition."""
        return _settings(self.run, self.name, self.sample.fleet.number, self.part)

    @cached_property
    def theta(self) -> float:
        """The Dirichlet parameter, or zero."""
        lines, settings = self.run.folder.selectivity.dispersion, self.settings
        return (
            float(np.exp(self.run.estimates[lines[int(settings.parameter) - 1]].value))
            if settings.error in (1, 2)
            else 0.0
        )

    @property
    def concentration(self) -> float:
        """Of the Dirichlet distribution, or zero for a multinomial."""
        return self.theta * (self.samples if self.settings.error == 1 else 1.0)

    @property
    def dirichlet_samples(self) -> float:
        """The sample size after any overdispersion."""
        if not self.concentration:
            return self.samples
        return self.samples * (1 + self.concentration) / (self.samples + self.concentration)

    @cached_property
    def effective_samples(self) -> float:
        """McAllister and Ianelli's."""
        return (self.expected @ (1 - self.expected) + 1e-6) / (np.sum((self.observed - self.expected) ** 2) + 1e-6)

    @property
    def length_range(self) -> tuple[float, float]:
        """In cm: the lower edges of the first and last length bins of an age composition."""
        return self.sample.label("min_length"), self.sample.label("max_length")

    def _quantile(self, cumulative: np.ndarray, level: float, reckoned: float) -> float:
        """Within the bin that passes `level`, SS3 interpolates to `reckoned`. The last bin has no width."""
        at = int(np.searchsorted(cumulative, level))
        if level <= 0 or at == len(self.bins):
            return 0.0
        below = cumulative[at - 1] if at else 0.0
        width = self.bins[min(at + 1, len(self.bins) - 1)] - self.bins[at]
        return self.bins[at] + width * (reckoned - below) / (cumulative[at] - below) * (
            at > 0 or level > 0.5 * cumulative[-1]
        )

    def _moments(self, cells: np.ndarray, share: float, reckoned: float, of_all: bool = False) -> list[float]:
        edges, observed, expected = self.bins, self.observed[cells], self.expected[cells]
        middles = np.append(
            (edges[:-1] + edges[1:]) / 2, edges[-1] + (edges[-1] - edges[-2]) / 2 if len(edges) > 1 else 0.5
        )
        means = [x @ middles[self.bin[cells]] / x.sum() for x in (observed, expected)]
        cumulative = np.cumsum(np.bincount(self.bin[cells], expected, len(edges)))
        residuals, follows = observed - expected, np.diff(self.male[cells]) == 0
        steps = np.sum(np.diff(residuals)[follows] ** 2)
        if of_all and self.bin[~self.male][-1] < len(edges) - 1:  # SS3 goes on past the pooled tail, to a zero
            steps += residuals[~self.male][-1] ** 2
        serial = steps / np.sum(residuals[1:][follows] ** 2) - 2
        low = self._quantile(cumulative, 0.05 * share, 0.05 * reckoned)
        return [*means, means[0] - means[1], low, self._quantile(cumulative, 0.95 * share, 0.95 * share), serial]

    def moments(self) -> np.ndarray:
        """For all the fish, the females and the males, and then the part that is female. Zero is for none."""
        found, sexes = np.zeros(20), self.sexes
        female = self.expected[~self.male].sum() * (sexes == 3)
        if sexes in (0, 3):
            found[:6] = self._moments(np.ones(len(self.male), bool), 1.0, 1.0, of_all=True)
        if sexes in (1, 3):
            found[6:12] = self._moments(~self.male, female, female)
        if sexes in (2, 3):
            found[12:18] = self._moments(self.male, 1 - female, female)
        found[18:] = self.observed[~self.male].sum() * (sexes == 3), female
        return found[: 20 if self.run.data.sexes == 2 else 6]


def compositions(run: Run, name: str) -> list[Composition]:
    """Every row of one kind: lengths, ages, patterns, or sizes_1 and so on."""
    return [Composition(run, name, sample) for sample in run.samples.of(name)]


def _summary(run: Run, name: str, rows: list[Composition]) -> Rows:
    kind, code = _KINDS[name.split("_")[0]]
    yield (
        "Data_type Fleet Recommend_var_adj # N Npos min_Nsamp max_Nsamp mean_Nsamp_in mean_Nsamp_adj mean_Nsamp_DM",
        "err_method err_index par1 val1 par2 val2 mean_effN HarMean_effN Curr_Var_Adj Fleet_name",
    )
    for fleet in run.data.fleets:
        own = [row for row in rows if row.sample.fleet == fleet]
        if not (used := [row for row in own if row.sample.used]):
            continue
        given, samples, dirichlet, effective = np.transpose(
            [
                (row.samples if code == 6 else row.given, row.samples, row.dirichlet_samples, row.effective_samples)
                for row in used
            ]
        )
        harmonic, adjustment = 1 / np.mean(1 / effective), run.folder.weighting.adjustment(kind, fleet.number)
        settings, advised = _settings(run, name, fleet.number, 0), harmonic / samples.mean() * adjustment
        error: tuple[Cell, ...] = (None, 0, None, "multinomial", None)
        if settings.error:
            line = run.folder.selectivity.dispersion[int(settings.parameter) - 1]
            error, advised = (
                (dirichlet.mean(), settings.error, settings.parameter, line.label, np.exp(run.estimates[line].value)),
                1,
            )
        yield (
            code, fleet.number, advised, "#", len(used if code == 6 else own), len(used), samples.min(), samples.max(),
            given.mean(), samples.mean(), *error, None, None, effective.mean(), harmonic, adjustment, fleet.name,
        )  # fmt: skip


def _fits(run: Run, name: str, title: str) -> Rows:
    rows, by_length, by_age = compositions(run, name), name == "lengths", name == "ages"
    groups = ("All", "F", "M") if run.data.sexes == 2 else ("All",)
    yield (
        "Fleet Fleet_Name Area Yr Seas Subseas Month Time Sexes Part", *["Ageerr Lbin_lo Lbin_hi"] * by_age,
        "SuprPer Use Nsamp_in Nsamp_adj Nsamp_DM effN Like", *["Method DM_parm MV_T_parm"] * by_length,
        *(f"{group}_{moment}" for group in groups for moment in _MOMENTS), *["%F_obs %F_exp"] * (len(groups) > 1),
    )  # fmt: skip
    for row in rows:
        sample = row.sample
        yield (
            *sample.when(), row.sexes, row.part, *((abs(sample.numbers[5]), *row.length_range) if by_age else ()),
            sample.period or NONE, NONE if sample.used else "skip", row.given if by_length or by_age else row.samples,
            row.samples, row.dirichlet_samples, row.effective_samples, sample.found("nll") * sample.is_own,
            *((row.settings.error, row.theta, 0) if by_length else ()), row.moments(),
        )  # fmt: skip
    yield from ("#", f"{title}_Comp_Fit_Summary", *_summary(run, name, rows))


def length_fits(run: Run) -> Rows:
    """FIT_LEN_COMPS."""
    return _fits(run, "lengths", "Length")


def age_fits(run: Run) -> Rows:
    """FIT_AGE_COMPS."""
    return _fits(run, "ages", "Age")


def size_fits(run: Run) -> Rows:
    """FIT_SIZE_COMPS, method by method."""
    for number, method in enumerate(run.data.size_methods, 1):
        units = "#Units:", ("bio", "numbers")[method.units - 1], "#Scale:", _SCALES[method.scale][0]
        yield "#Method:", number, *units, "#Add_to_comp:", method.settings.constant, "#N_bins:", len(method.bins)
        yield from _fits(run, f"sizes_{number}", "Size")
