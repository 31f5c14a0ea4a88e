"""Opens HDF5 files, among them NetCDF-4 and MAT 7.3. No file is left open between reads."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .conventions import known_attributes, text_of
from .stored import StoredArray, along, contiguous_chunks, reading

BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"  # its dataset is there, and holds nothing
MATLAB_NON_NUMBERS = ("char", "logical", "cell")


def open_hdf5(path: Path, is_matlab: bool = False) -> list[StoredArray]:
    arrays = []

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and _holds_values(name, item):
            arrays.append(_array(path, name, item, is_matlab))

    with reading("HDF5"), h5py.File(path, "r") as file:
        file.visititems(visit)
    return arrays


def _holds_values(name: str, dataset: h5py.Dataset) -> bool:
    return not (
        dataset.shape is None
        or name.startswith(("#refs#", "#subsystem#"))  # MATLAB's own bookkeeping
        or dataset.external  # values in other files, which read as zeros if those are missing
        or dataset.is_virtual
        or text_of(dataset.attrs.get("NAME", "")).startswith(BARE_DIMENSION)
        or text_of(dataset.attrs.get("MATLAB_class", "")) in MATLAB_NON_NUMBERS
    )


def _array(path: Path, name: str, dataset: h5py.Dataset, is_matlab: bool) -> StoredArray:
    is_scalar = not dataset.shape
    shape = dataset.shape or (1,)

    def read(axis: int, start: int, stop: int) -> np.ndarray:
        with h5py.File(path, "r") as file:
            return np.atleast_1d(file[name][() if is_scalar else along(axis, start, stop)])

    dimensions = tuple(axis[0].name.lstrip("/") if len(axis) else axis.label for axis in dataset.dims)
    is_netcdf = "DIMENSION_LIST" in dataset.attrs or "_NCProperties" in dataset.file.attrs
    return StoredArray(
        name,
        shape,
        dataset.dtype,
        read,
        dataset.chunks or contiguous_chunks(shape),
        is_reversed=is_matlab,
        attributes=known_attributes(dataset.attrs.get, dataset.dtype, is_netcdf),
        dimensions=dimensions if any(dimensions) else (),
    )
