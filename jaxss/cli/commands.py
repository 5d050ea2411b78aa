"""What each command does. Each gives whether it succeeded: a fit converged, or two programs agree."""

import contextlib
import time
import warnings
from argparse import Namespace
from pathlib import Path
from typing import TypeVar

from jaxss.base.errors import InputError, note
from jaxss.estimation.inference.fitting import evaluate, fit
from jaxss.estimation.inference.posing import started
from jaxss.estimation.inference.result import Fit
from jaxss.estimation.inference.verdict import ConvergenceWarning
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.layout import Layout
from jaxss.estimation.uncertainty.posterior import Posterior
from jaxss.io.csv_tables import read_table
from jaxss.io.destination import require_safe_destination
from jaxss.io.files import check_results_folder, find, recorded_reads, write_text
from jaxss.io.models import EXAMPLE, is_saved_fit, read_with_folder, write
from jaxss.io.results import add_tables, run_results, write_frame
from jaxss.io.ss3.full_output import Occasion, recorded_notes, write_full_output
from jaxss.io.ss3.outputs import write_outputs
from jaxss.io.ss3.stored_run import agreement_line
from jaxss.io.storage import same_inputs
from jaxss.stock.assessment.model import Model
from jaxss.workflow.loading import load, save

Result = TypeVar("Result", Fit, Posterior)


def _is_results(folder: Path) -> bool:
    """Whether it holds a stored fit, and no model of its own."""
    return (folder / "fit.nc").is_file() and not any(find(folder, name) for name in ("starter.ss", "model.toml"))


def _tables_in(folder: Path) -> list[Path]:
    """Excel's lock files apart."""
    files = sorted(x for x in folder.iterdir() if x.suffix.lower() in (".csv", ".xlsx") and x.name[0] not in "~.")
    if not files:
        raise InputError("there is no CSV file or workbook here. Check the path.", str(folder))
    return files


class _ModelCommand:
    """The commands that read a model, and write what they make of it into --out."""

    def __init__(self, options: Namespace, notes: list[str]) -> None:
        self.options, self.out, self.occasion = options, options.out, Occasion(time.time(), notes, 0.0)
        self.converts = options.command in ("convert", "update")
        source = EXAMPLE if options.model == "example" and not Path("example").exists() else Path(options.model)
        self.sam_objective: float | None = None
        with recorded_reads() as self.inputs:
            if self.converts and (source.suffix.lower() == ".nc" or _is_results(source)):
                if options.par or options.as_ss3:
                    raise InputError("a stored fit has its own values and settings. Leave out --par and --as-ss3.")
                self.model, self.folder = _stored(source, Fit).model, None
            elif is_saved_fit(source) and not (options.par or options.as_ss3):
                from jaxss.io.ices.saved import read_saved_fit

                (self.model, self.sam_objective), self.folder = read_saved_fit(source), None
            else:
                self.model, self.folder = read_with_folder(source, options.par, options.as_ss3)
        self._label_stock(source)
        self.with_reports = getattr(options, "ss3_reports", False)
        if self.with_reports and (self.folder is None or getattr(options, "random", None)):
            raise InputError(
                "--ss3-reports is for an SS3 folder (see convert --to ss3), fitted without --random. Leave it out.",
                str(source),
            )
        if self.folder and self.folder.weighting.extra_output.picks_bins and not self.with_reports:
            what = "the extra standard deviations of selectivity, growth, numbers and M"
            note(f"{what} are reported only with --ss3-reports.", self.folder.weighting.extra_output_where)
        home = source if source.is_dir() else source.parent
        require_safe_destination(self.out, home, self.inputs, options.par, writes_ss3=self.folder is not None)
        if not self.converts:
            check_results_folder(self.out)
            self.out.mkdir(parents=True, exist_ok=True)

    def _label_stock(self, source: Path) -> None:
        """The name and unit go into the model, so that a stored fit keeps them for its report."""
        name, units, source = self.options.name, self.options.spawning_units, source.resolve()
        if not isinstance(self.model, Model):
            if name or units:
                raise InputError("--name and --spawning-units are for a stock model. Leave them out.", str(source))
            return
        place = source.parent if source.name.lower() in ("model.toml", "starter.ss") else source
        default = (place.name if place.is_dir() else place.stem) * (not self.converts)
        name = name or self.model.name or default * default.isprintable()
        self.model = with_fields(self.model, name=name, spawning_units=units or self.model.spawning_units)

    def _is_outdated(self, name: str) -> bool:
        """By a new fit. A posterior of the same problem still holds."""
        with contextlib.suppress(InputError):
            return not (name.startswith("posterior") and _has_posterior(self.out / "fit.nc"))
        return True

    def _store(self, result: Fit) -> Fit:
        with run_results(self.out, self._is_outdated):
            save(result, self.out / "fit.nc", inputs=self.inputs)
            add_tables(result, self.out)
            if self.folder is not None and self.with_reports:
                write_full_output(result, self.folder, self.out, self.occasion)
            elif self.folder is not None:
                write_outputs(result, self.folder, self.out)
        print(f"{result!r}\nResults are in {self.out}")
        return result

    def _fitted(self, jitter: float = 0.0, seed: int | None = None) -> Fit:
        random, thorough = getattr(self.options, "random", None) or (), self.options.thorough
        return self._store(fit(self.model, random=random, jitter=jitter, seed=seed, thorough=thorough))

    def convert(self) -> bool:
        if self.options.to == "ss3":
            write(self.model, self.out, to="ss3")
            print(f"Wrote the SS3 folder {self.out}. Read back, it gives this model's objective and advice.")
            return True
        if (path := self.out / "model.toml").exists():
            raise InputError("a model is here already. Remove it, or give --out another folder.", str(path))
        write(self.model, path)
        print(f"Wrote {path} and its tables.")
        return True

    def update(self) -> bool:
        from jaxss.stock.assessment.updating import add_years

        files = [file for path in self.options.tables for file in (_tables_in(path) if path.is_dir() else [path])]
        if len({file.stem.lower() for file in files}) < len(files):
            raise InputError("two of these tables have one name. Give one table for each kind of data.")
        tables = {file.stem.lower(): read_table(file) for file in files}
        self.model = add_years(self.model, tables, last_year=self.options.last_year)
        return self.convert()

    def evaluate(self) -> bool:
        self._store(evaluate(self.model))
        return True

    def fit(self) -> bool:
        options, starter = self.options, self.folder and self.folder.starter
        jitter = (starter.jitter if starter else 0.0) if options.jitter is None else options.jitter
        if not 0 <= jitter <= 1 or (options.seed or 0) < 0:
            raise InputError("the jitter must be from 0 to 1, and its seed must not be negative.")
        if self.folder is not None and not Layout(self.model).count:
            note("no parameter is estimated, so the model is evaluated, as in SS3.", str(self.folder.path))
            result = self._store(evaluate(self.model))
        else:
            self.occasion = self.occasion._replace(jitter=jitter)
            result = self._fitted(jitter, options.seed)
        if self.folder is not None and (agreement := agreement_line(self.folder, result)):
            print(agreement)
        if self.sam_objective is not None:
            gap = result.objective - self.sam_objective
            verdict = (
                "agrees"
                if abs(gap) < 0.01
                else f"DIFFERS: jaxss's is {abs(gap):.3f} {'higher' if gap > 0 else 'lower'}"
            )
            print(f"SAM's saved fit has the objective {self.sam_objective:.4f}, which {verdict}.")
        return result.verdict is None or result.verdict.converged

    def sample(self) -> bool:
        from jaxss.estimation.uncertainty.sampling import expect_sampling, sample

        if self.folder is not None and not self.options.random:
            expect_sampling(started(self.model, None, None))
        settings = {name: getattr(self.options, name) for name in ("draws", "warmup", "chains", "acceptance", "seed")}
        posterior = sample(self._fitted(), checkpoint=self.out / "checkpoint.npz", **settings)
        with run_results(self.out):
            save(posterior, self.out / "posterior.nc", inputs=self.inputs)
            write_frame(self.out / "posterior_summary.csv", posterior.parameters.reset_index())
            write_text(self.out / "posterior_summary.txt", f"{posterior!r}\n")
        (self.out / "checkpoint.npz").unlink()
        print(f"{posterior!r}\nThe draws are in {self.out / 'posterior.nc'}")
        return posterior.converged

    def diagnose(self) -> bool:
        from jaxss.workflow.diagnostics.standard import diagnose
        from jaxss.workflow.reports.page import report

        result, options = self._fitted(), self.options
        findings = diagnose(result, peels=options.peels, jitters=options.jitters, seed=options.seed)
        with run_results(self.out):
            for name, finding in findings.items():
                for table, frame in finding.tables.items():
                    write_frame(self.out / f"diagnostic_{name}_{table}.csv", frame)
                print(f"{finding.title}: {finding.summary}")
            page = report(result, self.out / "report.html", diagnostics=findings.values())
        print(f"The report is {page}")
        return bool(result.verdict and result.verdict.converged)


def _stored(path: Path, kind: type[Result]) -> Result:
    if not isinstance(result := load(path), kind):
        raise InputError("a report is of one or more fits. Give a posterior beside its fit.", str(path))
    return result


def _has_posterior(file: Path) -> bool:
    """Whether one lies beside this stored fit that is of the same inputs."""
    return (drawn := file.with_name("posterior.nc")).exists() and same_inputs(file, drawn)


def _report(options: Namespace) -> bool:
    from jaxss.workflow.reports.page import report

    files = [path / "fit.nc" if path.is_dir() else path for path in options.fits]
    names = [file.resolve().parent.name if file.name == "fit.nc" else file.stem for file in files]
    names = names if len(set(names)) == len(names) else list(map(str, options.fits))
    fits = {name: _stored(file, Fit) for name, file in zip(names, files, strict=True)}
    posterior = _stored(files[0].with_name("posterior.nc"), Posterior) if _has_posterior(files[0]) else None
    out = options.out or files[0].parent
    path = out if out.suffix.lower() in (".html", ".htm") else out / "report.html"
    with contextlib.nullcontext() if options.out else run_results(out):
        page = report(fits, path, posterior=posterior)
    print(f"The report is {page}")
    return True


def run(options: Namespace) -> bool:
    """Do what the command line asks."""
    warnings.simplefilter("ignore", ConvergenceWarning)  # the summaries give the verdicts
    if options.command == "verify":
        from jaxss.io.ss3.verification import verify

        verification = verify(options.folder, options.ss3, options.par, options.as_ss3)
        print(verification)
        return verification.agrees
    if options.command == "study":
        from jaxss.workflow.studies.running import study

        print(study(options.study, options.out, workers=options.workers, scheduler=options.scheduler))
        return True
    if options.command == "mse":
        from jaxss.workflow.strategies.file import mse

        print(results := mse(options.study, options.out, workers=options.workers, scheduler=options.scheduler))
        return not results.alarming
    if options.command == "report":
        return _report(options)
    with recorded_notes() as notes:
        return getattr(_ModelCommand(options, notes), options.command)()
