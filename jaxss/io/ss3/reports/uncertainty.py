"""Standard errors and correlations: the derived quantities, covar.sso and ss3.std."""

import math
from functools import cached_property

import numpy as np

from jaxss.estimation.inference.problem import Columns
from jaxss.estimation.inference.result import Fit
from jaxss.io.ss3.derived import basis_labels
from jaxss.io.ss3.outputs import Extra
from jaxss.io.ss3.reports.run import Run
from jaxss.io.ss3.reports.writer import Rows


def _jacobians_of(fit: Fit) -> Columns:
    """The derivatives of a fit's own derived quantities, which a stored fit has not kept."""
    if fit._jacobians is not None and set(fit._report.derived) <= set(fit._jacobians):
        return fit._jacobians
    objective, values, phase = fit._objective, fit._estimated, fit._layout.last_phase
    curvature = objective.curvature(values, phase, np.arange(len(values)))
    return curvature.jacobians | objective.with_extra(curvature.report, values, phase, differentiate=True)[1]


class Errors:
    """A run without a Hessian has errors of zero, which is how SS3 tells r4ss that there are none."""

    def __init__(self, run: Run) -> None:
        self.run, self.covariance, self.values = run, run.fit._covariance, run.quantities.arrays
        sections = run.quantities.sections(run.extra_quantities)
        self.derived = [*(one for listed in sections.values() for one in listed), *run.index_quantities]

    @cached_property
    def _extra_jacobians(self) -> Columns:
        run = self.run
        if self.covariance is None or not run.computed.extra:
            return {}
        return run.computer.extra_jacobians()

    @cached_property
    def extra(self) -> Extra:
        """The quantities that the fit itself lacks, with their errors."""
        errors = {name: self.covariance.errors(x) for name, x in self._extra_jacobians.items() if self.covariance}
        return Extra(self.run.extra_quantities, self.run.index_quantities, self.run.computed.extra, errors)

    @cached_property
    def of_derived(self) -> np.ndarray:
        """The standard error of each of `derived`."""
        if self.covariance is None:
            return np.zeros(len(self.derived))
        errors = self.run.fit._errors | self.extra.errors
        return np.array([abs(one.slope(self.values)) * errors[one.name][one.at] for one in self.derived])

    @cached_property
    def correlations(self) -> np.ndarray:
        """Among the estimated parameters, in the par file's order, and then the derived quantities."""
        assert self.covariance is not None
        run, jacobians = self.run, _jacobians_of(self.run.searched) | self._extra_jacobians
        slopes = np.array(
            [one.slope(self.values) * np.moveaxis(jacobians[one.name], 0, -1)[one.at] for one in self.derived]
        )
        roots = np.vstack([self.covariance.root[list(run.active.values())], slopes @ self.covariance.root])
        roots /= np.maximum(np.linalg.norm(roots, axis=1, keepdims=True), 1e-300)
        errors = [*(run.estimates[line].error for line in run.active), *self.of_derived]
        roots[np.isnan(errors)] = np.nan
        return roots @ roots.T


def derived_quantities(run: Run, errors: Errors) -> Rows:
    """DERIVED_QUANTITIES."""
    names = "SPR_std_report_basis:", "F_std_report_basis:", "B_ratio_denominator:"
    yield from zip(names, basis_labels(run.folder), strict=True)
    yield "Label Value StdDev (Val-1.0)/Stddev CumNorm"
    for one, error in zip(errors.derived, errors.of_derived, strict=True):
        value = one.value(errors.values)
        if one.name == "extra_index":
            yield one.label, value, error, value
        elif one.name.endswith("_status") and error > 0:
            z = (value - 1) / error
            yield one.label, value, error, z, 0.5 * math.erfc(-z / math.sqrt(2))
        else:
            yield one.label, value, error


def covariances(run: Run, errors: Errors) -> Rows:
    """Each quantity's standard error, and then its correlation with every one before it."""
    active = [(number, line) for number, line in enumerate(run.lines, 1) if run.estimates[line].active]
    numbers = [*(number for number, _ in active), *(len(run.lines) + 1 + i for i in range(len(errors.derived)))]
    labels = [*(line.label for _, line in active), *(one.label for one in errors.derived)]
    kinds = ["Par"] * len(active) + ["Der"] * len(errors.derived)
    yield from ((len(active), len(labels)), "active-i active-j all-i all-j Par?-i Par?-j label-i label-j corr")
    if errors.covariance is None:
        yield "There is no Hessian, so do not write the rest"  # r4ss looks for these words
        return
    sds = [*(run.estimates[line].error for _, line in active), *errors.of_derived]
    # A large model has a million lines. Templates of the earlier quantities' take a third of the time of f-strings.
    templates: list[str] = []
    for i, (number, kind, label, sd) in enumerate(zip(numbers, kinds, labels, sds, strict=True), 1):
        yield i, 0, number, number, kind, "Std", label, "_", sd
        if templates:
            lines = "\n".join(templates) % tuple(errors.correlations[i - 1, : i - 1].tolist())
            for mark, own in enumerate((i, number, kind, label), 1):
                lines = lines.replace(chr(mark), str(own))
            yield f"{lines}\n".replace(" nan\n", " NA\n")[:-1]
        templates.append(f"\1 {i} \2 {number} \3 {kind} \4 {label.replace('%', '%%')} %.6g")


def listed_errors(run: Run, errors: Errors) -> list[tuple[str, float, float]]:
    """Names, values and errors as ADMB lists them: it names each parameter by its heading in the par file."""
    vectors = {
        line: vector for vector in run.folder.parms.vectors if vector and vector[0].block != "F_rate" for line in vector
    }
    names, counts = {}, dict[str, int]()
    for line in run.lines:
        counts[line.block] = counts.get(line.block, 0) + (vectors.get(line, [line])[0] is line)
        names[line] = (
            line.block if line in vectors and line.block != "parm_dev" else f"{line.block}[{counts[line.block]}]"
        )
    rows = [(names[line], run.estimates[line].value, run.estimates[line].error) for line in run.active]
    arrays = {
        "Spawn_Bio": "SSB_std",
        "Recruitment": "recr_std",
        "SPR": "SPR_std",
        "F": "F_std",
        "Depletion": "depletion",
    }
    arrays |= {"Mgmt_Quantity": "Mgmt_quant", "Extra_stdev": "Extra_Std"}
    headings = [arrays[name.split()[0]] for name, x in run.quantities.sections(run.extra_quantities).items() for _ in x]
    headings += ["Svy_sdreport_est"] * len(run.index_quantities)
    rows += zip(headings, [one.value(errors.values) for one in errors.derived], errors.of_derived, strict=True)
    return rows
