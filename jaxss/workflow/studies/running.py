"""`study`: plan the units, run those that are not yet saved, and gather them."""

import json
import shutil
from os import PathLike
from pathlib import Path

import numpy as np

import jaxss.base.waiting as waiting
from jaxss.base.errors import InputError
from jaxss.base.identity import digest
from jaxss.estimation.inference.progress import Progress
from jaxss.estimation.parameters.editing import freed
from jaxss.estimation.parameters.layout import Layout
from jaxss.io.files import check_results_folder, file_hashes, read_text, recorded_reads, result_set, write_text
from jaxss.io.netcdf import read_groups
from jaxss.io.storage import FORMAT, versions
from jaxss.stock.assessment.model import Model
from jaxss.stock.simpler.base import SimplerModel
from jaxss.workflow.studies.design import Study, Template, study_from_text
from jaxss.workflow.studies.results import StudyResults
from jaxss.workflow.studies.work import Candidate, Unit, perform
from jaxss.workflow.units import check_pool, executor, saved_rows, write_rows

_FITS_IN_A_UNIT = 1024


def _freed_alike(models: list[Model | SimplerModel]) -> list[Candidate]:
    """Models that differ only in what they estimate share a program, in which each holds the rest."""
    layouts, estimated = [Layout(model) for model in models], dict[frozenset[str], set[str]]()
    for layout in layouts:
        names = {name for name, places in layout.places.items() if (places < layout.count).any()}
        estimated.setdefault(frozenset(layout.labels), set()).update(names)
    found = []
    for layout in layouts:
        wider = Layout(freed(layout, estimated[frozenset(layout.labels)]))
        found.append(
            Candidate(wider.tree, tuple(sorted(set(wider.labels[: wider.count]) - set(layout.labels[: layout.count]))))
        )
    return found


def _units(design: Study, templates: dict[str, Template]) -> list[Unit]:
    treatments, total = design.treatments(), design.replicates * design.batches
    models = [
        _freed_alike([templates[e.file].model(e.name, levels) for levels in treatments]) for e in design.estimation
    ]
    size, units = max(_FITS_IN_A_UNIT // sum(e.starts for e in design.estimation), 1), []
    for number, levels in enumerate(treatments):
        operating, own = templates[design.operating].model("operating", levels), tuple(m[number] for m in models)
        units += [Unit(design, number, range(total)[i : i + size], operating, own) for i in range(0, total, size)]
    return units


def _identity(hashes: dict[str, str]) -> str:
    """Each input under its own name, but for the first, the study's file, which may be renamed."""
    files = list(hashes.items())
    return digest([found for _, found in files[:1]], dict(files[1:]))


def study(
    path: str | PathLike[str],
    out: str | PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> StudyResults:
    """Run the experiment in a TOML file, saving as it goes. Run again, it resumes.

    It uses `workers` threads, by default one for each core, or else the dask.distributed `scheduler`.
    """
    path, out, shown = Path(path), Path(out), Progress(progress)
    check_pool(workers, scheduler)
    shown.stage("reading the models")
    with recorded_reads() as inputs:
        design = study_from_text(text := read_text(path), path)
        templates = {
            name: Template(path.parent, name) for name in {design.operating, *(e.file for e in design.estimation)}
        }
        units = _units(design, templates)
    hashes, record = file_hashes(inputs), out / "study.json"
    identity = _identity(hashes)
    if record.exists() and _identity(StudyResults.about(out).get("hashes", {})) != identity:
        raise InputError("this folder holds another study, or this one before an edit. Give another.", str(out))
    check_results_folder(out)
    if not record.exists():
        if (out / "fits.nc").exists() or (out / "unfinished").exists():
            raise InputError("this folder holds results with no study.json. Give another.", str(out))
        out.mkdir(parents=True, exist_ok=True)
        about = {"format": FORMAT, "identity": identity, "seed": design.seed, "hashes": hashes, "versions": versions()}
        write_text(
            record, json.dumps(about | {"study": text, "models": {k: t.text for k, t in templates.items()}}, indent=1)
        )
    if not (out / "fits.nc").exists():
        files = [out / "unfinished" / f"{unit.treatment}_{unit.replicates.start}.nc" for unit in units]
        left = [i for i, file in enumerate(files) if saved_rows(file) is None]
        shown.stage("units of work")
        with executor(workers, scheduler) as pool:
            # Neighbours share a program, so they are kept apart and one runs while the other compiles.
            order = sorted(left, key=lambda i: (i % -(-len(units) // 2), i))
            pending = {pool.submit(perform, units[i]): files[i] for i in order}
            for done, future in enumerate(waiting.as_completed(list(pending)), len(units) - len(left) + 1):
                write_rows(pending.pop(future), waiting.result(future))
                shown.count(done, len(units))
        parts = [read_groups(file)[0]["fits"] for file in files]
        names = dict.fromkeys(name for part in parts for name in part)
        columns = {name: np.concatenate([p.get(name, p["objective"] * np.nan) for p in parts]) for name in names}
        write_rows(out / "fits.nc", columns)
        shutil.rmtree(out / "unfinished", ignore_errors=True)  # a virus scanner may still hold one
    shown.stage("tables and figures")
    results = StudyResults(out)
    with result_set(out):
        results._write()
    shown.finish()
    return results
