"""Patterns, joining, units, times, masks and writing."""

import numpy as np
import pytest
from PIL import Image

from firedrake_srcid import InputError, read_film
from firedrake_srcid.io.readers.films.opening import film_paths, frame_times, open_film, read_mask
from firedrake_srcid.io.readers.films.stack import FilmFormat
from firedrake_srcid.io.readers.films.writing import write_film

FILM = 20.25 + np.arange(3 * 4 * 5).reshape(3, 4, 5) / 2


@pytest.fixture
def path(tmp_path):
    write_film(tmp_path / "a.npy", None, iter(FILM), FILM.shape)
    return tmp_path / "a.npy"


@pytest.mark.parametrize(
    "names",
    [("f5", "F10", "f100"), ("t0", "t0.25", "t0.5", "t10"), ("9.59.58", "10.00.02", "10.00.10"), ("a_2_9", "a_2_10")],
)
def test_natural_order(names, tmp_path):
    for name in names:
        (tmp_path / f"{name}.txt").touch()
    assert tuple(path.stem for path in film_paths(tmp_path, ["*.txt"])) == names


def test_a_name_that_exists_is_no_pattern(tmp_path):
    folder = tmp_path / "run [1]"
    folder.mkdir()
    for name in ("a[1].txt", "a1.txt"):
        (folder / name).touch()
    assert film_paths(folder, ["a[1].txt", "a?.txt"]) == [folder / "a[1].txt", folder / "a1.txt"]
    with pytest.raises(InputError, match="no file matches"):
        film_paths(folder, ["b*"])


def test_files_are_joined_in_one_unit(path, tmp_path):
    for name, unit in (("b.txt", "°C"), ("c.txt", "K")):
        np.savetxt(tmp_path / name, FILM[0] + 273.15 * (unit == "K"), header=f"Unit: {unit}", encoding="utf-8")
    film = read_film([path, tmp_path / "*.txt"])
    np.testing.assert_allclose(film.frames, FILM[[0, 1, 2, 0, 0]])
    assert film.unit == "C" and len(film.stack.paths) == 3
    np.save(tmp_path / "d.npy", FILM[:, 1:])
    with pytest.raises(InputError, match="d.npy: this frame has 5 × 3 pixels, but the first has 5 × 4"):
        read_film(tmp_path / "*.npy")


def test_units_are_converted_only_if_known(path):
    unknown = open_film([path], FilmFormat())
    assert unknown.in_unit("K") is unknown
    stack = open_film([path], FilmFormat(unit="C")).in_unit("F")
    np.testing.assert_allclose(stack[-1], 32 + 1.8 * FILM[2])
    assert stack.unit == "F" and "from °C to °F" in stack.notes[-1] and not stack[0].flags.writeable


def test_times(path):
    stack = open_film([path], FilmFormat())
    assert frame_times(stack, 4, None).tolist() == [0, 0.25, 0.5]
    assert frame_times(stack, None, [1, 5, 15]).tolist() == [1, 5, 15]
    with pytest.raises(InputError, match="Set `rate`.*`times`"):
        frame_times(stack, None, None)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rate": 0}, "positive"),
        ({"rate": np.nan}, "positive"),
        ({"rate": 1, "times": [0, 1, 2]}, "not both"),
        ({"times": [0, 1]}, "has 2 values, but the film has 3"),
        ({"times": [0, 1, 1]}, "must increase"),
        ({"times": "012"}, "finite numbers"),
        ({"axes": "ty"}, "`axes` must be"),
        ({"axes": "yx"}, "names 2 axes"),
        ({"width": 0}, "at least 1"),
        ({"width": 4}, "5 pixels wide"),
        ({"unit": "R"}, "unknown unit"),
        ({"calibration": (0, 1)}, "two finite numbers"),
    ],
)
def test_bad_arguments(keys, message, path):
    with pytest.raises(InputError, match=message):
        read_film(path, **keys)


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "RGBA", "I;16", "npy"])
def test_masks(mode, tmp_path):
    wanted = FILM[0] % 3 < 2
    path = tmp_path / ("mask.npy" if mode == "npy" else "mask.png")
    if mode == "npy":
        np.save(path, np.asfortranarray(wanted))
    elif mode == "RGBA":  # black strokes on a transparent layer
        Image.fromarray(np.multiply.outer(~wanted, [0, 0, 0, 255]).astype("u1")).save(path)
    else:
        Image.fromarray(wanted).convert("L").convert(mode).save(path)
    assert read_mask(path).dtype == bool and np.array_equal(read_mask(path), wanted)


def test_a_mask_that_is_no_picture(tmp_path, path):
    (tmp_path / "mask.png").write_text("none")
    with pytest.raises(InputError, match="mask.png: this is not a picture"):
        read_mask(tmp_path / "mask.png")
    with pytest.raises(InputError, match="must be a matrix"):
        read_mask(path)


def test_a_failed_write_leaves_the_old_film(path):
    with pytest.raises(ValueError, match="shorter"):
        write_film(path, None, -FILM[:2], FILM.shape)
    assert np.load(path).dtype == np.float32 and np.array_equal(np.load(path), FILM)
    assert list(path.parent.iterdir()) == [path]
