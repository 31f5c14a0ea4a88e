"""Tells a container's format from its first bytes, and lists its arrays."""

from pathlib import Path

from ....common.errors import InputError
from .npy import is_npz, open_npy, open_npz
from .stored import StoredArray

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
HDF5_OFFSETS = (0, 512, 1024, 2048)  # a block of the writer's own may come first
NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
MAT_MARKS = (b"\x00\x01IM", b"\x01\x00MI")  # the version and the byte order, which end a header of 128 bytes


def kind_of_container(path: Path) -> str | None:
    """NPY, NPZ, MAT, MAT 7.3, HDF5 or NetCDF, or None for any other file."""
    with path.open("rb") as stream:
        head = stream.read(HDF5_OFFSETS[-1] + len(HDF5_SIGNATURE))
    if head.startswith(b"\x93NUMPY"):
        return "NPY"
    if head.startswith(b"PK"):
        return "NPZ" if is_npz(path) else None
    if head.startswith(NETCDF_SIGNATURES):
        return "NetCDF"
    if any(head.startswith(HDF5_SIGNATURE, offset) for offset in HDF5_OFFSETS):
        return "MAT 7.3" if head.startswith(b"MATLAB") or path.suffix.lower() == ".mat" else "HDF5"
    is_version_4 = path.suffix.lower() == ".mat" and b"\0" in head[:4]  # which has no signature
    return "MAT" if head[124:128] in MAT_MARKS or is_version_4 else None


def open_arrays(path: Path, kind: str) -> list[StoredArray]:
    # Each format's library is slow to import.
    if kind == "NPY":
        return open_npy(path)
    if kind == "NPZ":
        return open_npz(path)
    if kind == "MAT":
        from .matlab import open_matlab

        return open_matlab(path)
    if kind == "NetCDF":
        from .netcdf import open_netcdf

        with path.open("rb") as stream:
            if stream.read(4) == NETCDF_SIGNATURES[-1]:
                raise InputError("NetCDF's variant CDF-5 cannot be read. Convert it with `nccopy -k nc4`.")
        return open_netcdf(path)
    from .hdf5 import open_hdf5

    return open_hdf5(path, is_matlab=kind == "MAT 7.3")
