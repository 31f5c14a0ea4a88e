"""Films in text, laid out as the programs of cameras and the scripts of small sensors write them."""

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firedrake_srcid import InputError, read_film
from firedrake_srcid.io.readers.films.opening import is_film
from firedrake_srcid.io.readers.films.text import blocks


def scene(count, height, width):
    """A warm spot that grows, with some noise."""
    y, x = np.meshgrid(np.linspace(-1, 1.4, height), np.linspace(-1.2, 1, width), indexing="ij")
    noise = np.random.default_rng(0).normal(0, 0.05, (count, height, width))
    return np.round(22 + np.multiply.outer(5 + np.arange(count) / 10, np.exp(-2 * (x**2 + y**2))) + noise, 2)


FILM = scene(3, 6, 10)
STILL = FILM[0]


def matrix(frame, separator=",", mark=".", before="", after="", unit="", first=0):
    cells = [[f"{value:.2f}".replace(".", mark) + unit for value in row] for row in frame]
    return "".join(f"{before.format(i)}{separator.join(row)}{after.format(i)}\n" for i, row in enumerate(cells, first))


def numbers(first, separator, count=10):
    return separator.join(map(str, range(first, first + count)))


def read(tmp_path, text, encoding="utf-8", **keys):
    (tmp_path / "film.csv").write_bytes(text.encode(encoding))
    return read_film(tmp_path / "film.csv", **keys)


IRBIS = "[Settings]\nVersion=3\nImageWidth=10\nImageHeight=6\nShotRange=-40,00;120,00\nTempUnit=°C\n\n[Data]\n"
STILLS = {
    "plain": (matrix(STILL), None),
    "aligned": (matrix(STILL, "   ", before="  "), None),
    "spaces and decimal commas": (matrix(STILL, " ", ","), None),
    "commas and spaces": (matrix(STILL, ", "), None),
    "quoted": (matrix(STILL, '","', ",", '"', '"'), None),
    "double spaced": (matrix(STILL, after="\r\r"), None),
    "Optris": (matrix(STILL, ";", ",", after=";"), None),
    "IRBIS": (IRBIS + matrix(STILL, "\t", ",", after="\t"), "C"),
    "ResearchIR": ("Filename = a.seq\nUnits = Temperature (F)\nFrameNumber = 1\n\n" + matrix(STILL), "F"),
    "FLIR Tools": ("File:,C:\\a.jpg\n\nEmissivity:,0.95\nRefl.:,20.0 °F\n\nFrame 1" + matrix(STILL, before=","), None),
    "label on the first row alone": ("Frame 1," + matrix(STILL), None),
    "Fluke": (
        f"C:\\IR1.IS2\n\nAll temperatures in °C.\n\t{numbers(1, chr(9))}\n"
        + matrix(STILL, "\t", before="{}\t", after="\t°C", first=1),
        "C",
    ),
    "HIKMICRO": (f"Unit:,Celsius\nMax:,27.1\nAxis X\\Y,{numbers(0, ',')}\n" + matrix(STILL, before="{},"), "C"),
    "a cut-out": (f";{numbers(120, ';')};\n" + matrix(STILL, ";", ",", "{};", ";", first=40), None),
    "numbers all round": (
        f",{numbers(1, ',')},\n" + matrix(STILL, before="{},", after=",{}", first=1) + f",{numbers(1, ',')},\n",
        None,
    ),
    "no corner": (numbers(1, " ") + "\n" + matrix(STILL, " ", before="{} ", first=1), None),
    "a zero in the corner": (f"0,{numbers(1, ',')}\n" + matrix(STILL, before="{},", first=1), None),
    "column numbers alone": (numbers(0, ",") + "\n" + matrix(STILL), None),
    "row numbers alone": (matrix(STILL, before="{},", first=1), None),
    "named rows and columns": (",X" + numbers(1, ",X") + "\n" + matrix(STILL, before="Y{},"), None),
    "coordinates": ("y/x," + numbers(0, ".5,") + ".5\n" + matrix(STILL, before="{}.5,"), None),
    "units": (matrix(STILL, ";", ",", unit=" °C"), "C"),
    "units and spaces": (matrix(STILL, " ", unit=" K"), "K"),
    "padded": ("Emissivity,0.95" + "," * 8 + "\n" + "," * 9 + "\n" + matrix(STILL) + "," * 9 + "\n", None),
    "size and footer": ("10 6\n" + matrix(STILL, " ") + "\nMax: 27.1\nEnd\n", None),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", STILLS)
def test_stills(name, encoding, tmp_path):
    text, unit = STILLS[name]
    film = read(tmp_path, text, encoding)
    np.testing.assert_array_equal(film.frames, [STILL])
    assert film.unit == unit


FILMS = {
    "FLIR Tools": ("".join(f"Frame {i}" + matrix(frame, before=",") for i, frame in enumerate(FILM, 1)), None),
    "blank lines": ("\n".join(map(matrix, FILM)), None),
    "headings": ("".join(f"Frame {i}\n" + matrix(frame, " ") for i, frame in enumerate(FILM, 1)), None),
    "row numbers": ("".join(matrix(frame, before="{},") for frame in FILM), None),
    "a stated size": (IRBIS + "".join(matrix(frame, ";") for frame in FILM), None),
    "seconds": ("".join(f"# t = {i / 2} s\n" + matrix(frame) for i, frame in enumerate(FILM)), [0, 0.5, 1]),
    "ResearchIR": ("".join(f"Time = 123:10:00:0{i}.500000\n\n" + matrix(f) for i, f in enumerate(FILM)), [0, 1, 2]),
    "lines": ("Width=10\nHeight=6\n" + matrix(FILM.reshape(3, -1), before="Frame {},"), None),
}


@pytest.mark.parametrize("name", FILMS)
def test_several_frames_in_a_file(name, tmp_path):
    text, times = FILMS[name]
    film = read(tmp_path, text)
    np.testing.assert_array_equal(film.frames, FILM)
    assert (None if film.times is None else film.times.tolist()) == times


@pytest.mark.parametrize("size", [(8, 8), (24, 32)])
@pytest.mark.parametrize(
    ("header", "before", "step"),
    [
        ("", "", None),
        ("", "Frame {},", None),
        ("", "{},", None),
        ("", "{}500,", None),
        ("", "2024-03-01 10:00:0{}.25,", 1),
        ("", "01.03.2024,10:0{}:00,", 60),
        ("", "170000000{}.5,", 1),
        ("", "0.{},", 0.1),
        ("time (ms),", "{}500,", 1),
        ("frame,time,", "{0},0.{0},", 0.1),
    ],
)
def test_small_sensors(size, header, before, step, tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 6 * np.prod(size))
    frames = scene(9, *size)
    names = header and f"{header}p{numbers(0, ',p', frames[0].size)}\n"
    film = read(tmp_path, names + matrix(frames.reshape(9, -1), before=before, first=1))
    np.testing.assert_array_equal(film.frames, frames)
    assert film.times is None if step is None else np.allclose(film.times, step * np.arange(9))


def test_a_printed_list(tmp_path):
    frames = scene(3, 8, 8)
    text = "".join(f'10:00:0{index},"{frame.ravel().tolist()}"\n' for index, frame in enumerate(frames))
    np.testing.assert_array_equal(read(tmp_path, text).frames, frames)


def test_a_picture_as_wide_as_a_sensor_has_pixels(tmp_path):
    assert read(tmp_path, matrix(scene(1, 64, 64)[0])).frames.shape == (1, 64, 64)
    assert read(tmp_path, matrix(scene(1, 65, 65)[0])).frames.shape == (1, 65, 65)
    assert read(tmp_path, matrix(scene(64, 8, 8).reshape(64, 64))).frames.shape == (64, 8, 8)
    noise = matrix(np.random.default_rng(0).normal(20, 1, (64, 64)))
    with pytest.raises(InputError, match="could be one picture, or a frame of 8 × 8"):
        read(tmp_path, noise)
    assert read(tmp_path, noise, axes="yx").frames.shape == (1, 64, 64)
    assert read(tmp_path, noise, width=8).frames.shape == (64, 8, 8)


def test_width_and_axes(tmp_path):
    text = matrix(FILM.reshape(3, -1), before="Frame {},")
    with pytest.raises(InputError, match="a frame of 60 values. Set `width`"):
        read(tmp_path, text)
    with pytest.raises(InputError, match="no rows of `width` = 7"):
        read(tmp_path, text, width=7)
    np.testing.assert_array_equal(read(tmp_path, text, width=10).frames, FILM)
    np.testing.assert_array_equal(read(tmp_path, matrix(STILL), axes="xt").frames, STILL.T[:, None])
    np.testing.assert_array_equal(read(tmp_path, matrix(STILL), axes="xy").frames, [STILL.T])
    line = read(tmp_path, f"t,{numbers(0, ',')}\n" + matrix(STILL, before="{}.5,"), axes="tx")
    assert np.array_equal(line.frames, STILL[:, None]) and line.times.tolist() == list(range(6))


@pytest.mark.parametrize(
    "field",
    [
        np.add.outer(np.arange(6.0), np.arange(10)),
        20 + np.add.outer(np.arange(6) / 2, np.arange(10)),
        20 + np.multiply.outer(np.arange(1, 7), 10 * np.exp(-np.arange(10))),
        20 + np.multiply.outer(np.arange(8), 10 * np.exp(-4 * np.arange(10))),
        20.5 + np.add.outer(np.arange(6), np.zeros(10)),
    ],
)
def test_regular_fields_are_not_taken_for_numbering(field, tmp_path):
    np.testing.assert_allclose(read(tmp_path, matrix(field)).frames, [field], atol=0.005)


@pytest.mark.parametrize("gap", ["", "NaN", "---", "inf", ">150.0", "#N/A"])
@pytest.mark.parametrize("place", [(0, 0), (2, 0), (2, 4), (5, 9)])
def test_missing_pixels(gap, place, tmp_path):
    frame = STILL.copy()
    frame[place] = np.nan
    np.testing.assert_array_equal(read(tmp_path, matrix(frame).replace("nan", gap)).frames, [frame])


@pytest.mark.parametrize("place", [(0, 0), (0, 5), (3, 0), (3, 1), (3, 5), (5, 0), (5, 9)])
def test_a_damaged_cell_is_named(place, tmp_path):
    frame = STILL.copy()
    frame[place] = np.nan
    with pytest.raises(InputError, match=f"line {place[0] + 1}: '2x.5' is not a number"):
        read(tmp_path, matrix(frame).replace("nan", "2x.5"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (matrix(STILL)[:-15], "line 6 has 8 cells"),
        (matrix(STILL)[:-50], "line 6 has 2 cells"),
        (matrix(STILL[:3]) + "22.5,22.5\n" + matrix(STILL[3:]), "line 4 has 2 cells"),
        (matrix(STILL) + "\n" + matrix(STILL[1:]), "line 8, which begins a frame: this frame has 10 × 5 pixels"),
        (IRBIS + matrix(STILL[1:], ";"), "has 5 rows, but a frame has 6"),
        (matrix(STILL, ",", ","), "both separators and decimal marks"),
        (matrix(STILL[:3], ";") + matrix(STILL[3:], ";", ","), "line 4: the numbers have both points and commas"),
        ("Units = Counts\n" + matrix(STILL), "'Counts', not temperatures"),
        (matrix(np.round(STILL * 400)).replace(".00", ""), "raw counts"),
        (matrix(STILL[:3], unit="°C") + matrix(STILL[3:], unit="°F"), "different units"),
        (matrix(scene(6, 8, 8).reshape(6, -1), after=",31.5"), "a frame of 64 pixels and 1 other"),
        (matrix(scene(3, 8, 8).reshape(3, -1), before="10:00:0{},").replace("10:00:02", "Sum"), "line 3 has no stamp"),
        ("Nothing\nhere\n", "no rows of numbers"),
        ("\x01\x02\x03" * 50, "not a text file"),
    ],
    ids=lambda value: value[:25],
)
def test_refusals(text, message, tmp_path):
    with pytest.raises(InputError, match=f"film.csv: .*{message}"):
        read(tmp_path, text)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in STILL.tolist():
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    np.testing.assert_array_equal(read_film(tmp_path / "a.xlsx").frames, [STILL])


@given(
    st.tuples(st.integers(1, 3), st.integers(2, 7), st.integers(3, 12)),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", ","), ("\t", "."), (" ", "."), (" ", ","), ("|", ".")]),
    st.sampled_from(["", "Camera 7\nEmissivity: 0.95\n", "Range = -20 to 120 °C\n\n", "# 2024-03-01, run 2\n"]),
    st.sampled_from(["utf-8", "utf-16", "utf-16-le", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.tuples(st.booleans(), st.booleans(), st.sampled_from(["", "°C", " °C"])),
    st.integers(0, 2**16),
)
def test_any_film_comes_back(tmp_path_factory, shape, marks, preamble, encoding, newline, style, seed):
    separator, mark = marks
    is_numbered, is_closed, unit = style
    frames = np.round(np.random.default_rng(seed).normal(10, 30, shape), 2)
    top = f"{separator}{numbers(1, separator, shape[2])}\n" * is_numbered
    before = ("{}" + separator) * is_numbered
    parts = [top + matrix(frame, separator, mark, before, separator * is_closed, unit, 1) for frame in frames]
    text = (preamble + "\n".join(parts)).replace("\n", newline)
    np.testing.assert_array_equal(read(tmp_path_factory.mktemp("film"), text, encoding).frames, frames)


WIDE = scene(1, 20, 40)[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *((STILLS[name][0], True) for name in ("IRBIS", "FLIR Tools", "Fluke", "HIKMICRO")),
        (matrix(WIDE), True),
        (matrix(20.5 + np.add.outer(np.arange(20) / 4, np.arange(40))), True),
        (matrix(scene(3, 24, 32).reshape(3, -1), before="10:00:0{},"), True),
        (matrix(STILL), False),
        (matrix(WIDE, before="{},"), False),
        (matrix(WIDE, before="{}.5,"), False),
        (matrix(WIDE, before="10:00:{:02},"), False),
        (f"t,{numbers(1, ',', 40)}\n" + matrix(WIDE, before="{},"), False),
        (f"T{numbers(1, ',T', 40)}\n" + matrix(WIDE), False),
        (f"time,T{numbers(1, ',T', 64)}\n" + matrix(scene(1, 9, 64)[0], before="{},"), False),
    ],
    ids=lambda value: str(value)[:12],
)
def test_films_are_told_from_logs(text, expected, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    assert is_film(tmp_path / "a.csv") is expected
