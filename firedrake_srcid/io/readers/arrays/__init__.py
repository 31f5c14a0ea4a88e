"""Opens containers of named arrays (NPY, NPZ, MAT, HDF5 and NetCDF) without loading their values."""
