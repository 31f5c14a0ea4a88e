"""FLIR's radiometric files: public ones, and small ones that are written here."""

import io
import struct

import flyr
import numpy as np
import pytest
from PIL import Image
from support import PUBLIC_DATA, needs_public_data

from firedrake_srcid import InputError, read_film

CELSIUS = 20 + np.add.outer(np.arange(24), np.arange(32) / 4)
R1, R2, B, OFFSET = 21106.77, 0.012545, 1501.0, -7340


def counts_of(celsius):
    return R1 / (R2 * (np.exp(B / (celsius + 273.15)) - 1)) - OFFSET


def fff(celsius, order="<", record_order="<", milliseconds=0, png=None, distance=0.0, window=1.0, r1=R1):
    counts = np.round(0.9 * counts_of(celsius) + 0.1 * counts_of(10.0)).astype("u2")
    data = counts.astype(record_order + "u2").tobytes()
    if png:
        Image.fromarray(counts.byteswap() if png == "swapped" else counts).save(buffer := io.BytesIO(), "PNG")
        data = buffer.getvalue()
    image = struct.pack(record_order + "3H26x", 2, *counts.shape[::-1]) + data
    camera = bytearray(0x470)
    for offset, layout, *values in (
        (0, "H", 2),
        (0x20, "6f", 0.9, distance, 283.15, 298.15, 303.15, window),
        (0x3C, "f", 0.5),
        (0x58, "3f", r1, B, 1),
        (0x70, "5f", 0.006569, 0.01262, -0.002276, -0.00667, 1.9),
        (0x308, "if", OFFSET, R2),
        (0x384, "II", 1_700_000_000 + milliseconds // 1000, milliseconds % 1000),
    ):
        struct.pack_into(record_order + layout, camera, offset, *values)
    header = struct.pack(order + "4s16xIII32x", b"FFF\0", 100, 64, 4)
    entries = ((32, 192, len(camera)), (1, 192 + len(camera), len(image)), (0, 0, 0), (0, 0, 0))
    return header + b"".join(struct.pack(order + "H10xII12x", *entry) for entry in entries) + camera + image


def jpeg(frame, lost=None):
    Image.new("RGB", (32, 24)).save(buffer := io.BytesIO(), "JPEG")
    pieces = [frame[start : start + 1000] for start in range(0, len(frame), 1000)]
    segments = [
        struct.pack(">HH5s3B", 0xFFE1, len(piece) + 10, b"FLIR\0", 1, number, len(pieces) - 1) + piece
        for number, piece in enumerate(pieces)
        if number != lost
    ]
    return buffer.getvalue()[:2] + b"".join(segments) + buffer.getvalue()[2:]


def read(tmp_path, content, **keys):
    (tmp_path / "film").write_bytes(content)
    return read_film(tmp_path / "film", **keys)


@pytest.mark.parametrize("wrap", [bytes, jpeg])
@pytest.mark.parametrize("keys", [{}, {"order": ">"}, {"record_order": ">"}, {"png": "swapped"}, {"png": "plain"}])
def test_a_still(wrap, keys, tmp_path):
    film = read(tmp_path, wrap(fff(CELSIUS, **keys)))
    np.testing.assert_allclose(film.frames, [CELSIUS], atol=0.01)
    assert film.unit == "C" and "emissivity of 0.9" in film.notes[0]


def test_air_and_a_window_are_allowed_for_as_by_flyr(tmp_path):
    film = read(tmp_path, jpeg(fff(CELSIUS, ">", distance=30, window=0.7)), unit="K")
    np.testing.assert_allclose(film.frames[0], flyr.unpack(str(tmp_path / "film")).kelvin, atol=1e-3)


def test_a_sequence_has_times_and_may_be_padded_or_cut_short(tmp_path):
    frames = [fff(CELSIUS + index, milliseconds=900 + 250 * index) + bytes(12) for index in range(4)]
    film = read(tmp_path, b"".join(frames)[:-500])
    np.testing.assert_allclose(film.frames, [CELSIUS + index for index in range(3)], atol=0.01)
    assert np.allclose(film.times, [0, 0.25, 0.5]) and "cut short within frame 3" in film.notes[0]


def test_stills_are_joined_by_their_stamps(tmp_path):
    for index in (5, 10):
        (tmp_path / f"IR_{index}.jpg").write_bytes(jpeg(fff(CELSIUS, milliseconds=500 * index)))
    assert read_film(tmp_path / "IR_*.jpg").times.tolist() == [0, 2.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (jpeg(b""), "false colours"),
        (jpeg(fff(CELSIUS), lost=1), "radiometric data is missing"),
        (fff(CELSIUS, r1=0), "without a calibration"),
        (fff(CELSIUS)[:2000], "cut short"),
        (fff(CELSIUS) + fff(CELSIUS[1:]), "frame 1: this frame has 32 × 23 pixels"),
        (fff(CELSIUS) + b"lost" + fff(CELSIUS)[4:] + fff(CELSIUS), "damaged after frame 0"),
        (b"\0\0\0\x18ftypmp42", "video in false colours"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@needs_public_data
@pytest.mark.parametrize(
    ("name", "size", "means"),
    [
        ("flir_still.jpg", (480, 640), [28.259]),
        ("flir_two_frames.seq", (480, 640), [22.457, 22.309]),
        ("flir_frame.fff", (240, 320), [23.576]),
    ],
)
def test_public_files_agree_with_other_readers(name, size, means):
    frames = read_film(PUBLIC_DATA / "films" / name).frames
    assert frames.shape[1:] == size and frames.mean(axis=(1, 2)) == pytest.approx(means, abs=0.005)
