"""Groups of arrays in one netCDF-4 file, which is replaced whole or not at all."""

import io
import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, unquote

import numpy as np
from numpy.typing import ArrayLike

from jaxss.base.atomic import replacing
from jaxss.base.errors import InputError
from jaxss.estimation.inference.labels import Variables, distinct_axes

if TYPE_CHECKING:
    import h5py

Groups = dict[str, dict[str, np.ndarray]]
_NO_LABELS = "This is a netCDF dimension but not a netCDF variable."  # the format's own mark
_CHECKED_FROM = 16  # cells in an array that is worth a checksum


def unlabelled(arrays: Mapping[str, ArrayLike]) -> Variables:
    """Arrays with axes that have no labels worth storing."""
    return {
        name: ({f"{name}_axis_{i}": np.arange(size) for i, size in enumerate(np.shape(x))}, np.asarray(x))
        for name, x in arrays.items()
    }


def _safe(name: str) -> str:
    return quote(name, safe=" :()[],")


def _dataset(group: "h5py.Group", name: str, array: np.ndarray) -> "h5py.Dataset":
    import h5py

    options: dict[str, object] = {"fletcher32": True} if array.size >= _CHECKED_FROM else {}
    if array.dtype.kind in "UO":
        array, options = array.astype(object), {"dtype": h5py.string_dtype()}
    if not array.size:  # in netCDF only an unlimited axis can be empty
        options["maxshape"] = tuple(size or None for size in array.shape)
    stored = group.create_dataset(_safe(name), data=array.astype(np.int8) if array.dtype == bool else array, **options)
    if array.dtype == bool:
        stored.attrs["dtype"] = "bool"  # netCDF has no such type, and this is xarray's mark for it
    return stored


def _write_group(group: "h5py.Group", variables: Variables, numbers: Iterator[int]) -> None:
    """A netCDF axis is an HDF5 dimension scale, with a number of its own in the file."""
    import h5py

    (named, axes), scales = distinct_axes(variables), {}
    for axis, labels in axes.items():
        if "_axis_" in axis:
            scale = group.create_dataset(_safe(axis), labels.shape, "f4", maxshape=None if len(labels) else (None,))
        else:
            scale = _dataset(group, axis, labels)
        scale.make_scale(f"{_NO_LABELS}{len(labels):10}" if "_axis_" in axis else _safe(axis))
        scales[axis] = scale
        scale.attrs["_Netcdf4Dimid"] = np.int32(next(numbers))
    for name, (dimensions, array) in named.items():
        if name not in axes:
            stored = _dataset(group, name, array)
            for place, axis in enumerate(dimensions):
                h5py.h5ds.attach_scale(stored.id, scales[axis].id, place)


def write_groups(path: Path, groups: dict[str, Variables], attributes: Mapping[str, str | int]) -> None:
    """Write each group's variables with their axes, and the file's attributes. h5netcdf takes five times as long."""
    import h5py

    # HDF5 can crash on a full disk, so it writes to memory.
    with h5py.File(buffer := io.BytesIO(), "w", track_order=True) as file:
        file.attrs.update(attributes)
        numbers = itertools.count()
        for name, variables in groups.items():
            if variables:
                _write_group(file.create_group(name, track_order=True), variables, numbers)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as partial:
        partial.write_bytes(buffer.getbuffer())


def read_groups(path: Path) -> tuple[Groups, dict[str, Any]]:
    """The arrays by group and name, and the file's attributes."""
    import h5netcdf

    if not path.is_file():
        raise InputError("there is no such file. Check the path.", str(path))
    try:
        with h5netcdf.File(path, "r", decode_vlen_strings=True) as file:
            groups = {
                name: {unquote(k): np.asarray(x[...]) for k, x in group.variables.items() if k not in group.dimensions}
                for name, group in file.groups.items()
            }
            return groups, dict(file.attrs)
    except (OSError, ValueError, KeyError, RuntimeError):
        raise InputError("this is not a whole netCDF file. Restore it, or run the model again.", str(path)) from None
