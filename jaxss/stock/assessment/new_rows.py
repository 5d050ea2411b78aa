"""New rows of data, joined to a model's tables so that nothing is taken for granted in silence."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxss.base.errors import InputError
from jaxss.base.tables import Table
from jaxss.estimation.parameters.component import with_fields
from jaxss.estimation.parameters.param import Param
from jaxss.stock.fleets.fleet import Fishery, Fleet
from jaxss.stock.observation.at_age import AtAge
from jaxss.stock.observation.composition import Composition
from jaxss.stock.observation.data import LABELS, Data, tables_of
from jaxss.stock.observation.long_form import MALE_PREFIX, widened

_CARRIED = ("month", "instant", "sex", "part", "ageing")  # which new rows take from the table's latest year


def _completed(old: Table, new: Table, names: Sequence[str], what: str, notes: list[str]) -> Table:
    """New rows take a column that they lack, or leave blank, from the old ones of the latest year."""
    used = old.keep(old.flags("used", True))
    latest = used.keep(used.integers("year") == used.integers("year").max(initial=-(10**9)))
    taken: list[str] = []
    for name in names:
        if name not in latest or not len(latest) or not (blank := new.blank(name)).any():
            continue
        if len(known := set(latest.words(name))) > 1:
            problem = f"give {name} in the new {what}. The latest rows have several: {', '.join(sorted(known))}."
            raise InputError(problem, new.where(int(blank.argmax())))
        if not latest.blank(name)[0]:
            cells = np.where(blank, latest.columns[name][:1].astype(object), new.columns.get(name, ""))
            new = new.replace({name: cells})
            taken += [f"{name} = {known.pop()}"] * (name != "instant")
    if taken:
        notes.append(f"The new {what} take {', '.join(taken)} from the latest before them.")
    return new


def joined(old: Table, new: Table, labels: Sequence[str], what: str, notes: list[str]) -> tuple[Table, np.ndarray]:
    """The rows of both, and which old ones stay. A new row replaces those that have its labels."""
    labels = [name for name in labels if name in old and name in new]
    before, after = (list(zip(*map(table.words, labels), strict=True)) for table in (old, new))
    new.require(
        [after.index(key) == i for i, key in enumerate(after)], f"the new {what} have this row twice. Join them."
    )
    if (gone := np.array([key in set(after) for key in before], bool)).any():
        years = ", ".join(map(str, np.unique(old.integers("year")[gone])))
        notes.append(f"The new {what} replace {gone.sum()} old rows, of {years}.")
    return old.keep(~gone).followed_by(new), ~gone


def _with_old_bins(data: Composition, new: Table) -> Table:
    """A bin that the new rows lack is empty, as in a table of counts."""
    new, columns = widened(new) if "bin" in new else new, dict[str, object]()
    for prefix in ("", MALE_PREFIX):
        known, given = data.table.numbered_columns(prefix), new.numbered_columns(prefix)
        for edge, name in given.items():
            if edge not in data.bins and new.numbers(name, 0.0).any():
                span = f"{data.bins[0]:g}, {data.bins[1 % len(data.bins)]:g}, ... {data.bins[-1]:g}"
                raise InputError(f"the model's bins are {span}, and {edge:g} is not one. Pool into those.", new.source)
        for edge in data.bins if known or given else ():
            columns[known.get(edge, f"{prefix}{edge:g}")] = new.numbers(given[edge], 0.0) if edge in given else 0.0
        new = new.without(*given.values())
    return new.replace(columns)


def _target(fleet: Fleet, kind: str, rows: Table) -> np.ndarray:
    """For each new row, the place of its table among the fleet's."""
    fits = np.zeros((len(fleet.data), len(rows)), bool)
    own = [(i, data) for i, data in enumerate(tables_of(fleet)) if data.kind == kind]
    for i, data in own:
        fits[i] = True
        if "measure" in rows:
            fits[i] &= np.array(rows.words("measure")) == getattr(data, "measure", "")
        if len(own) > 1 and "part" in rows and "part" in data.table:
            fits[i] &= np.isin(rows.words("part"), data.table.words("part"))
        if len(own) > 1 and isinstance(data, Composition) and "bin" not in rows:
            fits[i] &= all(x in data.bins or rows.blank(name).all() for x, name in rows.numbered_columns().items())
    rows.require(fits.any(axis=0), f"{fleet.name} has no such {kind} to add to. Add a new source of data with change.")
    rows.require(fits.sum(axis=0) == 1, f"{fleet.name} has several tables of {kind}. Give a column part or measure.")
    return fits.argmax(axis=0)


def with_data(fleet: Fleet, kind: str, rows: Table, notes: list[str]) -> Fleet:
    """The fleet with more rows of one kind of data."""
    tables: list[Data] = tables_of(fleet)
    target, what = _target(fleet, kind, rows), f"{kind.replace('_', ' ')} data of {fleet.name}"
    for i in np.unique(target):
        data, new = tables[i], rows.keep(target == i).without("measure")
        new = new.without(*(name for name in new.columns if new.blank(name).all()))  # other fleets' columns
        new = _with_old_bins(data, new) if isinstance(data, Composition) else new
        new = _completed(data.table, new, _CARRIED, what, notes)
        for name in ("value", "sd", "samples"):
            if name in data.table and not isinstance(data, AtAge):  # there a blank is a missing value
                new.keep(new.flags("used", True)).numbers(name)
        if added := getattr(data, "adjusted_by", 0.0):
            new = new.replace({"sd": new.numbers("sd") + added * (new.numbers("value") if kind == "mean_size" else 1)})
            notes.append(f"The new {what} get the variance adjustment of the old, {added:g}.")
        if new.integers("pool", 0).any():
            pool = new.integers("pool", 0)
            new = new.replace({"pool": (pool > 0) * (pool + data.table.integers("pool", 0).max(initial=0))})
        tables[i] = dataclasses.replace(data, table=joined(data.table, new, LABELS, what, notes)[0])
    return with_fields(fleet, data=tuple(tables))


def _in_time(table: Table) -> np.ndarray:
    return np.lexsort((table.integers("season", 1), table.integers("year")))


def _carried_f(fleet: Fishery, f: Param, catch: Table) -> Param:
    """Each F starts from its own estimate, or from the latest before it."""
    assert fleet.catch is not None
    if f.elements:
        raise InputError(f"the f of {fleet.name} has settings for single elements. Add its catches with change.")

    def times(table: Table, wanted: np.ndarray) -> np.ndarray:
        return np.sort((1000 * table.integers("year") + table.integers("season", 1))[wanted])

    now = times(catch, with_fields(fleet, catch=catch).rows_with_f())
    nearest = np.maximum(np.searchsorted(times(fleet.catch, fleet.rows_with_f()), now, "right") - 1, 0)
    phase = tuple(np.take(f.phase, nearest).tolist()) if isinstance(f.phase, tuple) else f.phase
    return with_fields(f, start=np.take(f.start, nearest), phase=phase)


def with_catches(fleet: Fishery, rows: Table, seasons: int, notes: list[str]) -> Fishery:
    """The fishery with more catches. Any F that is a parameter gets one for each."""
    rows.require([seasons == 1 or "season" in rows], "give the season of each catch.")
    rows, what = rows.without(*(name for name in rows.columns if rows.blank(name).all())), f"catches of {fleet.name}"
    rows.numbers("catch")
    if fleet.catch is None:
        return dataclasses.replace(fleet, catch=rows)
    rows = _completed(fleet.catch, rows, ("sd", "solved"), what, notes)
    catch = joined(fleet.catch, rows, ("year", "season"), what, notes)[0]
    catch = catch.keep(_in_time(catch))
    return dataclasses.replace(fleet, catch=catch, f=fleet.f and _carried_f(fleet, fleet.f, catch))
