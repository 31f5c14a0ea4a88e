"""Opens classic NetCDF files. Each read maps the file afresh, so that its pages do not stay resident."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from .conventions import known_attributes
from .stored import StoredArray, contiguous_chunks, reading, slab_reader


@contextmanager
def _variables(path: Path) -> Iterator[dict[str, Any]]:
    with warnings.catch_warnings(), path.open("rb") as stream:
        # SciPy warns if a view outlives the file, as one does in a traceback. The map then ends with the view.
        warnings.filterwarnings("ignore", "Cannot close a netcdf_file")
        with netcdf_file(stream, mmap=True) as file:
            yield file.variables


def open_netcdf(path: Path) -> list[StoredArray]:
    with reading("NetCDF"), _variables(path) as variables:
        return [_array(path, name, variable) for name, variable in variables.items()]


def _array(path: Path, name: str, variable: Any) -> StoredArray:
    def read_slab(start: int, stop: int) -> np.ndarray:
        with _variables(path) as variables:
            return np.atleast_1d(variables[name].data)[start:stop].copy()

    shape = variable.data.shape or (1,)
    dtype = variable.data.dtype
    return StoredArray(
        name,
        shape,
        dtype,
        slab_reader(read_slab, shape, dtype),
        contiguous_chunks(shape),
        attributes=known_attributes(lambda key: getattr(variable, key, None), dtype, is_netcdf=True),
        dimensions=tuple(variable.dimensions),
    )
