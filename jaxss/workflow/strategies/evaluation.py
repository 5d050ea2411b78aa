"""Operating models, and the running of loops in them, in units that are saved as they finish."""

from collections.abc import Mapping
from concurrent import futures
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jaxss.base.source as source
import jaxss.base.waiting as waiting
from jaxss.base.errors import InputError
from jaxss.base.identity import digest, is_ours
from jaxss.estimation.inference.problem import Columns
from jaxss.estimation.inference.progress import Progress
from jaxss.estimation.parameters.component import with_fields
from jaxss.stock.assessment.course import TOGETHER
from jaxss.workflow.strategies.design import OperatingModel
from jaxss.workflow.strategies.futures import Streams
from jaxss.workflow.strategies.loop import Loop
from jaxss.workflow.strategies.members import members_of, shared_out
from jaxss.workflow.strategies.procedures import Procedure
from jaxss.workflow.strategies.truth import Truth
from jaxss.workflow.units import saved_rows, write_rows


class Run(NamedTuple):
    """The names of an operating model and of a procedure."""

    model: str
    procedure: str


class Workers(NamedTuple):
    """What runs the units, where they are saved, and what shows their progress."""

    pool: futures.Executor
    folder: Path | None
    shown: Progress


class _Unit(NamedTuple):
    """Some replicates of a loop. They are the same whatever runs them."""

    loop: Loop
    streams: Streams
    file: Path | None


def _saved(units: list[_Unit]) -> dict[int, Columns]:
    """By their number. No name shows an edit to a user's code, so one such unit is run again and compared."""
    saved = {i: rows for i, unit in enumerate(units) if unit.file and (rows := saved_rows(unit.file)) is not None}
    for i in [i for i in saved if not is_ours((units[i].loop.procedure, units[i].loop.truth.member), True)][:1]:
        again = units[i].loop(units[i].streams, 0)
        if not all(np.allclose(x, saved[i][name], 1e-6, 0, equal_nan=True) for name, x in again.items()):
            for file in filter(None, (unit.file for unit in units)):
                file.unlink(missing_ok=True)
            return {}
    return saved


class Evaluation:
    """The operating models, in which any procedure can be run. `limit` is of depletion."""

    def __init__(
        self, models: Mapping[str, OperatingModel], years: int, n: int, sd: float, limit: float, seed: int
    ) -> None:
        self.models, self.years, self.limit, self.seed = models, years, limit, seed
        self.truths: dict[str, list[tuple[Truth, np.ndarray]]] = {}  # each member, with its replicates
        for name, model in models.items():
            members, settings = members_of(model.source, model.draws), with_fields(model, source=None)
            pairs = zip(members, shared_out(members, n), strict=True)
            self.truths[name] = [(Truth(member, settings, years, sd), own) for member, own in pairs if len(own)]
        starts = {int(truth.years[0]) for own in self.truths.values() for truth, _ in own}
        if len(starts) > 1:
            raise InputError("the operating models must all end in the same year.")
        self.first = starts.pop()

    def loops(self, model: str, procedure: Procedure) -> list[Loop]:
        """One for each member."""
        return [Loop(truth, procedure) for truth, _ in self.truths[model]]

    def _units(self, model: str, loops: list[Loop], folder: Path | None) -> list[_Unit]:
        """A file is named for all that decides it, so an edit never meets old results, and keeps those that stand."""
        units = []
        for loop, (truth, replicates) in zip(loops, self.truths[model], strict=True):
            size = len(replicates) if loop.procedure.needs_all_replicates else TOGETHER
            key = folder and digest(source.IMPORTED, truth.arguments, loop.procedure, self.seed)
            for part in np.split(replicates, range(size, len(replicates), size)):
                units.append(_Unit(loop, Streams(self.seed, part), folder and folder / f"{digest(key, part)[:24]}.nc"))
        return units

    def paths(self, loops: Mapping[Run, list[Loop]], workers: Workers) -> dict[Run, Columns]:
        """With rows by replicate and then year."""
        units = {run: self._units(run.model, own, workers.folder) for run, own in loops.items()}
        done, total = {run: _saved(own) for run, own in units.items()}, sum(map(len, units.values()))
        # The runs take turns, so that one works while another compiles, and the time left is that of the mix.
        left = sorted((i, run) for run, own in units.items() for i in range(len(own)) if i not in done[run])
        pending = {
            workers.pool.submit(units[run][i].loop, units[run][i].streams, turn): (run, i)
            for turn, (i, run) in enumerate(left)
        }
        for count, future in enumerate(waiting.as_completed(list(pending)), total - len(left) + 1):
            run, i = pending.pop(future)
            done[run][i] = waiting.result(future)
            if (file := units[run][i].file) is not None:
                write_rows(file, done[run][i])
            workers.shown.count(count, total)
        return {run: self._joined(self.models[run.model], list(parts.values())) for run, parts in done.items()}

    def _joined(self, model: OperatingModel, parts: list[Columns]) -> Columns:
        found = {name: np.concatenate([part[name] for part in parts]) for name in Loop.columns}
        order = np.lexsort((found["year"], found["replicate"]))
        found = {
            name: x[order].astype(bool) if name in ("decided", "failed") else x[order] for name, x in found.items()
        }
        above = found["spawning_biomass"] >= model.b_limit if model.b_limit else found["depletion"] >= self.limit
        return found | {"below_limit": ~above}  # a stock whose numbers are not finite counts as below

    def cautions(self, name: str, paths: Columns) -> list[str]:
        """Of an operating model, from the paths of any procedure in it."""
        model, truths = self.models[name], [truth for truth, _ in self.truths[name]]
        found = [remark for truth in truths for remark in truth.member.remarks]
        if rejected := int(paths["rejected_draws"][:: self.years].sum()):
            found.append(f"{rejected} draws could not take the past catches, and were replaced. A posterior is surer.")
        if len(units := {fishery.units for truth in truths for fishery in truth.problem.fisheries}) > 1:
            found.append("The quota sums fleets in weight and in numbers. The catch is all in weight.")
        elif units == {"numbers"}:
            found.append("The quota is in numbers, and the catch in weight.")
        if not all(truth.has_curve for truth in truths):
            if model.recruits.breakpoint is None:
                found.append(
                    "Recruitment does not fall with spawning output, so risk is understated. Give a breakpoint."
                )
            if None in (model.f_msy, model.b_msy):
                found.append("With no stock-recruit curve, the F at MSY is Fmax. Give f_msy and b_msy.")
        if lacking := int(np.isnan(paths["f_over_msy"] + paths["b_over_msy"])[:: self.years].sum()):
            found.append(f"{lacking} replicates have no MSY, and are never green or rebuilt. Give f_msy and b_msy.")
        return [f"{name}: {line}" if name else line for line in dict.fromkeys(found)]
