"""`srcid inspect` on films."""

import json
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from firedrake_srcid.report.frame import draw_frame


@pytest.fixture
def film(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frames = np.full((4, 6, 8), 20.5)
    frames[2, 1:3, 5:7] = 30.5
    frames[0, 0, 0] = np.nan
    np.save("run.npy", frames)
    return frames


def test_json_and_sentences(film, srcid_command):
    found = json.loads(srcid_command("inspect", "run.npy", "--json")[1])
    assert (found["frames"], found["width"], found["height"], found["duration"]) == (4, 8, 6, None)
    assert (found["mean"], found["least"], found["greatest"]) == (pytest.approx(np.nanmean(film)), 20.5, 30.5)
    output = srcid_command("inspect", "run.npy", "--rate", 2, "--calibration", 2, -1.5, "--unit", "C")[1]
    assert "A film of 4 frames, 8 pixels wide and 6 high" in output
    assert "lasts 1.5 s" in output and "from 39.5 to 59.5 °C" in output


def test_a_pattern_and_a_file_that_could_be_a_log(film, srcid_command):
    for index, frame in enumerate(film):
        np.savetxt(f"frame{index}.txt", frame)
    assert json.loads(srcid_command("inspect", "frame*.txt", "--json")[1])["frames"] == 4
    assert "A table of 6 rows" in srcid_command("inspect", "frame1.txt")[1]
    assert "A still, 8 pixels wide and 6 high" in srcid_command("inspect", "frame1.txt", "--film")[1]


def test_impossible_values_are_warned_of(film, srcid_command):
    np.save("run.npy", np.nan_to_num(film, nan=-9999))
    assert "Warning: Values from -9999 to 30.5" in srcid_command("inspect", "run.npy")[1]


def test_the_picture(film, srcid_command):
    assert "Frame 2 is drawn" in srcid_command("inspect", "run.npy", "-o", "frame.png")[1]
    with Image.open("frame.png") as picture:
        assert picture.width > 1200
    status, _, error = srcid_command("inspect", "run.npy", "-o", "frame.png", "--frame", 4)
    assert status == 2 and "frames 0 to 3" in error


@pytest.mark.parametrize("shape", [(6, 8), (1, 50), (1, 1)])
def test_the_axes_count_from_the_centre_of_the_top_left_pixel(shape):
    axis = draw_frame(np.full(shape, np.nan), "", None).axes[0]
    assert axis.get_xlim() == (-0.5, shape[1] - 0.5) and axis.get_ylim() == (shape[0] - 0.5, -0.5)


def test_an_input_is_not_overwritten(tmp_path, srcid_command):
    Image.new("I;16", (8, 6), 29315).save(path := tmp_path / "a.png")
    before = path.read_bytes()
    status, _, error = srcid_command("inspect", tmp_path / "*.png", "--calibration", 0.01, 0, "-o", path)
    assert status == 2 and "would overwrite" in error and path.read_bytes() == before


def test_no_heavy_library_is_loaded(film):
    code = (
        "import sys; from firedrake_srcid.cli.main import main; assert main(['inspect', 'run.npy']) == 0;"
        "assert not {'firedrake', 'matplotlib', 'tifffile', 'PIL', 'h5py'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
