"""Films in containers of arrays, in TIFF stacks and in pictures."""

import importlib.util
import tracemalloc

import h5py
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy.io import netcdf_file, savemat
from support import PUBLIC_DATA, needs_public_data

from firedrake_srcid import InputError, read_film
from firedrake_srcid.common import limits
from firedrake_srcid.io.readers.arrays import stored
from firedrake_srcid.io.readers.films import from_arrays

FILM = 20.25 + np.arange(7 * 5 * 6).reshape(7, 5, 6) / 2


def save_hdf5(path, values, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("camera/T", data=values, **options)


def save_mat73(path, values):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("E", data=values.T, compression="gzip").attrs["MATLAB_class"] = np.bytes_("double")
        file["#refs#/a"] = values
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


def save_netcdf(path, values, dimensions="abc", times=None, **attributes):
    with netcdf_file(path, "w") as file:
        for index, (name, length) in enumerate(zip(dimensions, values.shape)):
            file.createDimension(name, length if index else None)
        variable = file.createVariable("T", values.dtype, tuple(dimensions))
        variable[:] = values
        for name, value in attributes.items():
            setattr(variable, name, value)
        if times is not None:
            file.createVariable("time", "d", ("time",))[:] = times
            file.variables["time"].units = "minutes since 2024-01-01 10:00:00"


def save_netcdf4(path, values, dimensions, times, **attributes):
    with h5py.File(path, "w") as file:
        file["T"] = values
        file["T"].attrs.update(attributes)
        for axis, name in enumerate(dimensions):
            file[name] = times if name == "time" else np.zeros(values.shape[axis])
            file[name].make_scale(name)
            file["T"].dims[axis].attach_scale(file[name])
        file["time"].attrs["units"] = "minutes since 2024-01-01 10:00:00"


def save_pages(path, values):
    for frame in values:
        tifffile.imwrite(path, frame, append=True)


WRITERS = {
    "plain.npy": np.save,
    "fortran.npy": lambda path, values: np.save(path, np.asfortranarray(values.astype(">f4"))),
    "plain.npz": lambda path, values: np.savez(path, x=np.arange(6), T=values, label="run"),
    "packed.npz": lambda path, values: np.savez_compressed(path, T=values, junk=np.array([{}])),
    "plain.h5": save_hdf5,
    "packed.h5": lambda path, values: save_hdf5(path, values, chunks=(2, 2, 2), compression="gzip"),
    "classic.nc": save_netcdf,
    "old.mat": lambda path, values: savemat(path, {"E": values, "x": np.arange(6.0)}, do_compression=True),
    "struct.mat": lambda path, values: savemat(path, {"run": {"name": "a", "camera": {"T": values}}}),
    "new.mat": save_mat73,
    "plain.tif": lambda path, values: tifffile.imwrite(path, values, photometric="minisblack", byteorder=">"),
    "lzw.tif": lambda path, values: tifffile.imwrite(path, values, photometric="minisblack", compression="lzw"),
    "imagej.tif": lambda path, values: tifffile.imwrite(path, values.astype("f4"), imagej=True, truncate=True),
    "pages.tif": save_pages,
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_has_its_usual_axes(name, tmp_path):
    WRITERS[name](tmp_path / name, FILM.transpose(1, 2, 0) if name.endswith(".mat") else FILM)
    film = read_film(tmp_path / name)
    assert np.array_equal(film.frames, FILM) and film.times is None and film.unit is None


@settings(max_examples=80)
@given(
    st.sampled_from(list(WRITERS)),
    st.permutations("tyx").map("".join),
    st.tuples(*[st.integers(2, 9)] * 3),
    st.integers(1, 2000),
    st.integers(0, 2**16),
)
def test_any_film_comes_back_in_any_order_and_blocks(tmp_path_factory, name, axes, shape, block_bytes, seed):
    random = np.random.default_rng(seed)
    values = random.normal(30, 20, shape).astype("f4").astype(float)
    values[random.random(shape) < 0.1] = random.choice([np.nan, np.inf, -np.inf])
    path = tmp_path_factory.mktemp("film") / name
    WRITERS[name](path, values.transpose(["tyx".index(letter) for letter in axes]))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(from_arrays, "MOST_BLOCK_BYTES", block_bytes)
        patch.setattr(stored, "SLAB_BYTES", block_bytes)
        stack = read_film(path, axes=axes).stack
        for index in random.permutation(shape[0]):
            np.testing.assert_array_equal(stack[index], np.where(np.isinf(values[index]), np.nan, values[index]))


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_is_cut_short_is_refused(name, tmp_path):
    path = tmp_path / name
    WRITERS[name](path, FILM)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match=f"{name}: .*(cut short|damaged)"):
        read_film(path).describe()


@pytest.mark.parametrize("save", [save_netcdf, save_netcdf4])
def test_netcdf_conventions(save, tmp_path):
    packed = ((FILM - 20) * 4).astype("i2")
    packed[2, 1, 3] = -99
    packed[3, 0, 0] = 9000
    attributes = {"scale_factor": 0.25, "add_offset": 20.0, "_FillValue": np.int16(-99), "valid_max": np.int16(8000)}
    times = 5 + np.arange(7.0) ** 2
    save(tmp_path / "a.nc", packed.swapaxes(1, 2), ("time", "x", "y"), times, units="degrees_Celsius", **attributes)
    film = read_film(tmp_path / "a.nc")
    np.testing.assert_array_equal(film.frames, np.where((packed < 0) | (packed > 8000), np.nan, FILM))
    assert film.unit == "C" and np.array_equal(film.times, 60 * np.arange(7) ** 2)


def test_a_netcdf_line_is_known_by_its_dimensions(tmp_path):
    values = FILM[:, 0].copy()
    values[1, 1] = 9.969209968386869e36
    save_netcdf(tmp_path / "a.nc", values, ("time", "depth"), np.arange(7), units="K")
    film = read_film(tmp_path / "a.nc")
    assert film.frames.shape == (7, 1, 6) and film.unit == "K" and np.isnan(film.frames).sum() == 1


@pytest.mark.parametrize(
    ("name", "stamps", "step"),
    [
        ("t", 3 + np.arange(7) / 2, 0.5),
        ("time_ms", 40 * np.arange(7), 0.04),
        ("timestamps", 1.7e12 + 500 * np.arange(7), 0.5),
        ("time", np.datetime64("2024-01-01T00:00:00") + 2 * np.arange(7), 2),
        ("time", 739000 + np.arange(7) / 86400, 1),
        ("time", 45000 + np.arange(7) / 86400, None),
        ("T", np.arange(7.0), None),
        ("t", np.zeros(7), None),
        ("t", np.arange(6.0), None),
    ],
)
def test_a_vector_of_times(name, stamps, step, tmp_path):
    np.savez(tmp_path / "a.npz", film=FILM, **{name: stamps})
    times = read_film(tmp_path / "a.npz").times
    assert times is None if step is None else np.allclose(times, step * np.arange(7), atol=1e-4)


def test_the_choice_of_the_array(tmp_path):
    np.savez(tmp_path / "a.npz", hot=FILM, cold=-FILM, mask=np.ones((5, 6)))
    with pytest.raises(InputError, match=r"several arrays could be the film: 'hot' \(7, 5, 6\).*'cold'"):
        read_film(tmp_path / "a.npz")
    with pytest.raises(InputError, match="Did you mean 'cold'"):
        read_film(tmp_path / "a.npz", variable="colt")
    assert np.array_equal(read_film(tmp_path / "a.npz", variable="cold").frames, -FILM)
    np.savez(tmp_path / "b.npz", **{f"frame{5 * index}": FILM[index] for index in reversed(range(7))})
    assert np.array_equal(read_film(tmp_path / "b.npz", variable="frame*").frames, FILM)


@pytest.mark.parametrize("name", ["plain.npy", "old.mat", "new.mat", "plain.tif"])
def test_a_matrix_is_a_still_or_a_line(name, tmp_path):
    WRITERS[name](tmp_path / name, FILM[0])
    for axes, wanted in {None: FILM[:1], "xy": [FILM[0].T], "tx": FILM[0][:, None], "xt": FILM[0].T[:, None]}.items():
        assert np.array_equal(read_film(tmp_path / name, axes=axes).frames, wanted)


def test_a_single_channel_is_dropped(tmp_path):
    np.save(tmp_path / "a.npy", FILM[..., None])
    assert np.array_equal(read_film(tmp_path / "a.npy").frames, FILM)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.zeros((5, 6, 3), "u1"), "false colours.*Export temperatures"),
        (np.zeros((2, 5, 6, 3)), "false colours"),
        (FILM.astype("u2"), "raw counts.*calibration"),
        (8000 + 4 * FILM, "raw counts.*calibration"),
        (np.array([[{}]]), "holds object"),
        (FILM * 1j, "holds complex"),
        (np.ones(5), "a film has three axes"),
        (np.ones((0, 5, 6)), "empty"),
    ],
)
def test_arrays_that_are_no_film(values, message, tmp_path):
    np.save(tmp_path / "a.npy", values)
    with pytest.raises(InputError, match=message):
        read_film(tmp_path / "a.npy")


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_counts_need_a_calibration_and_colours_are_refused(name, tmp_path):
    Image.fromarray((100 * FILM[0] + 27315).astype("u2")).save(tmp_path / name)
    for unit in (None, "K"):
        with pytest.raises(InputError, match="raw counts"):
            read_film(tmp_path / name, unit=unit)
    np.testing.assert_allclose(read_film(tmp_path / name, calibration=(0.01, -273.15)).frames, FILM[:1])
    for mode in ("RGB", "P"):
        Image.new(mode, (6, 5)).save(tmp_path / name)
        with pytest.raises(InputError, match="false colours"):
            read_film(tmp_path / name, calibration=(1, 0))


def test_a_missing_decoder_is_named(tmp_path, monkeypatch):
    WRITERS["lzw.tif"](tmp_path / "a.tif", FILM)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"firedrake-srcid\[tiff\]"):
        read_film(tmp_path / "a.tif")


@pytest.mark.parametrize("name", ["plain.npy", "fortran.npy", "packed.npz", "plain.h5", "classic.nc", "pages.tif"])
def test_the_film_is_never_held_whole(name, tmp_path, monkeypatch):
    monkeypatch.setattr(from_arrays, "MOST_BLOCK_BYTES", 2**19)
    monkeypatch.setattr(stored, "SLAB_BYTES", 2**18)
    values = np.full((60, 120, 160), 20.5)
    WRITERS[name](tmp_path / name, values)
    read_film(tmp_path / name)  # imports the library
    tracemalloc.start()
    mean = read_film(tmp_path / name).describe()["mean"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert mean == pytest.approx(20.5) and peak < values.nbytes / 3


def test_the_limits(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "vast.h5", "w") as file:
        file.create_dataset("T", (10**6, 480, 640), "f4", chunks=(1, 480, 640))
    with pytest.raises(InputError, match="too many; the limit"):
        read_film(tmp_path / "vast.h5")
    monkeypatch.setattr(limits, "HELD_ARRAY_BYTES", 1000)
    savemat(tmp_path / "a.mat", {"E": FILM})
    with pytest.raises(InputError, match="-v7.3"):
        read_film(tmp_path / "a.mat")
    np.save(tmp_path / "a.npy", FILM)
    with pytest.raises(InputError, match="Use `stack`"):
        _ = read_film(tmp_path / "a.npy").frames


@needs_public_data
def test_the_pouch_cell():
    from scipy.io import loadmat

    film = read_film(PUBLIC_DATA / "pouch/Exp.mat", rate=1)
    assert np.array_equal(film.frames, loadmat(PUBLIC_DATA / "pouch/Exp.mat")["E"].transpose(2, 0, 1))
    assert film.times[-1] == 976
