"""A model with its ignored rows of data put to use, since the reports give their expected values too."""

import numpy as np

from jaxss.base.tables import Table
from jaxss.estimation.parameters.component import with_fields
from jaxss.stock.assessment.model import Model
from jaxss.stock.observation.composition import Composition
from jaxss.stock.observation.data import Data, tables_of
from jaxss.stock.observation.long_form import MALE_PREFIX
from jaxss.stock.observation.size_at_age import SizeAtAge


def _every_age(data: SizeAtAge, sexes: int) -> SizeAtAge:
    """Each row of the file has a cell for every sex and age bin, whether or not it was sampled."""
    table, bins = data.table, np.array(data.age_bins)
    _, first, row = np.unique(np.array(table.lines), return_index=True, return_inverse=True)
    cells, used = sexes * len(bins), table.flags("used", True)
    cell = row * cells + np.searchsorted(bins, table.numbers("age")) + len(bins) * (table.columns["sex"] == "male")
    value, samples = np.ones((2, cells * len(first)))
    value[cell[used]], samples[cell[used]] = table.numbers("value")[used], table.numbers("samples")[used]
    names = np.repeat(["female", "male"] if sexes == 2 else ["combined"], len(bins))
    columns = {"sex": np.tile(names, len(first)), "age": np.tile(bins, sexes * len(first))}
    every = table.keep(np.repeat(first, cells)).replace(columns | {"value": value, "samples": samples, "used": True})
    return with_fields(data, table=table if "pool" in table else every, sample_multiplier=data.sample_multiplier or 1.0)


def _usable(data: Data, table: Table, ignored: np.ndarray) -> tuple[Table, np.ndarray]:
    """With harmless values for those that an ignored row may lack, and which rows can have an expected value."""
    if isinstance(data, Composition):
        names = [*table.numbered_columns().values(), *table.numbered_columns(MALE_PREFIX).values()]
        counts, samples = table.matrix(names, 0.0), table.numbers("samples")
        has_fish = (counts.sum(axis=1) > 0) & (counts >= 0).all(axis=1)
        return table.replace({"samples": np.where(ignored & (samples <= 0), 1.0, samples)}), has_fish
    columns = {name: table.numbers(name) for name in ("value", "sd", "samples") if name in table}
    return table.replace({name: np.where(ignored & (x <= 0), 1.0, x) for name, x in columns.items()}), ignored | True


def _in_use(data: Data, model: Model, ignored_too: bool) -> Data:
    data = _every_age(data, 1 + bool(model.males)) if isinstance(data, SizeAtAge) else data
    table = data.table
    used, pool = table.flags("used", True), table.integers("pool", 0)
    pool = pool * np.isin(pool, pool[used])
    table, usable = _usable(data, table, ~used & (pool == 0))
    shown = (used | (usable & (pool == 0) & ignored_too)) & (table.integers("year") <= model.last_year)
    return with_fields(data, table=table.replace({"used": shown, "pool": pool}))


def shown_model(model: Model, ignored_too: bool = True) -> Model:
    """With `ignored_too` false, only the cells of sizes at age and the tags' mixing period are added."""
    fleets = tuple(
        with_fields(fleet, data=tuple(_in_use(data, model, ignored_too) for data in tables_of(fleet)))
        for fleet in model.fleets
    )
    return with_fields(model, fleets=fleets, tags=model.tags and with_fields(model.tags, mixing=0))


def fitted_indices(model: Model, shown: Model) -> np.ndarray:
    """For each row of an index that is shown, in the model's order, whether it is also fitted."""
    tables = [
        [data.table.flags("used", True) for fleet in each.fleets for data in tables_of(fleet) if data.kind == "index"]
        for each in (model, shown)
    ]
    return np.concatenate([np.zeros(0, bool), *(fitted[listed] for fitted, listed in zip(*tables, strict=True))])
