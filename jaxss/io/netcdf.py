"""Groups of arrays in one netCDF-4 file, which is replaced whole or not at all."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np
from numpy.typing import ArrayLike

from jaxss.base.atomic import replacing
from jaxss.base.errors import InputError
from jaxss.estimation.inference.labels import Variables, distinct_axes

Groups = dict[str, dict[str, np.ndarray]]
_CHECKED_FROM = 16  # cells in an array that is worth a checksum


def unlabelled(arrays: Mapping[str, ArrayLike]) -> Variables:
    """Arrays with axes that have no labels worth storing."""
    return {
        name: ({f"{name}_axis_{i}": np.arange(size) for i, size in enumerate(np.shape(x))}, np.asarray(x))
        for name, x in arrays.items()
    }


def _safe(name: str) -> str:
    return quote(name, safe=" :()[],")


def write_groups(path: Path, groups: dict[str, Variables], attributes: Mapping[str, str | int]) -> None:
    """Write each group's variables with their axes, and the file's attributes."""
    import h5netcdf
    import h5py

    # HDF5 can crash on a full disk, so it writes to memory.
    with h5netcdf.File(buffer := io.BytesIO(), "w") as file:
        file.attrs.update(attributes)
        for name, variables in groups.items():
            if not variables:
                continue
            group, (named, axes) = file.create_group(name), distinct_axes(variables)
            group.dimensions = {_safe(axis): len(labels) for axis, labels in axes.items()}
            named |= {axis: ([axis], labels) for axis, labels in axes.items() if "_axis_" not in axis}
            for variable, (dimensions, array) in named.items():
                options: dict[str, object] = {"fletcher32": True} if array.size >= _CHECKED_FROM else {}
                if array.dtype.kind in "UO":
                    array, options = array.astype(object), {"dtype": h5py.string_dtype()}
                data = array.astype(np.int8) if array.dtype == bool else array
                stored = group.create_variable(_safe(variable), tuple(map(_safe, dimensions)), data=data, **options)
                if array.dtype == bool:
                    stored.attrs["dtype"] = "bool"  # netCDF has no such type, and this is xarray's mark for it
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
