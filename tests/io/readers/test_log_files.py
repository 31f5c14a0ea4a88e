"""Layouts, encodings, archives and formats of logs."""

import datetime
import gzip
import io
import json
import lzma
import sys
import zipfile

import nptdms
import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
import xlwt
from odf import opendocument, table
from support import FAULTS

from firedrake_srcid import InputError, read_log
from firedrake_srcid.common import limits

TIMES, A, B = 2.0 * np.arange(12), np.round(21.3 + 0.37 * np.arange(12), 2), np.round(19.8 + 0.11 * np.arange(12), 2)
ROWS = list(zip(TIMES.tolist(), A.tolist(), B.tolist()))
FIRST = datetime.datetime(2026, 3, 17, 9, 41, 5)


def lines(pattern, rows=ROWS):
    return "".join(pattern.format(*row, stamp=FIRST + datetime.timedelta(seconds=row[0])) + "\n" for row in rows)


CLEAN = "t,A,B\n" + lines("{:g},{},{}")


@pytest.fixture
def read(tmp_path):
    def read(*contents, **keys):
        paths = [tmp_path / f"part{number}" for number in range(len(contents))]
        for path, content in zip(paths, contents):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(paths, **keys)

    return read


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return buffer.getvalue()


def old_excel():
    book = xlwt.Workbook()
    sheet = book.add_sheet("log")
    for number, row in enumerate([("t", "A", "B"), *ROWS]):
        for column, value in enumerate(row):
            sheet.write(number, column, value)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def open_document():
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="log")
    for row in [("t", "A", "B"), *ROWS]:
        sheet.addElement(cells := table.TableRow())
        for value in row:
            kind = {"valuetype": "string", "stringvalue": value} if isinstance(value, str) else {}
            cells.addElement(table.TableCell(**kind or {"valuetype": "float", "value": value}))
    book.spreadsheet.addElement(sheet)
    book.write(buffer := io.BytesIO())
    return buffer.getvalue()


def parquet(**columns):
    pyarrow.parquet.write_table(pyarrow.table(columns), buffer := io.BytesIO())
    return buffer.getvalue()


def tdms(**properties):
    channels = [nptdms.ChannelObject("rig", name, *data) for name, data in properties.items()]
    with nptdms.TdmsWriter(buffer := io.BytesIO()) as writer:
        writer.write_segment(channels)
    return buffer.getvalue()


STAMPS = np.datetime64(FIRST) + TIMES.astype("timedelta64[s]")
TAGS = pyarrow.array(12 * ["A"] + 12 * ["B"]).dictionary_encode()
WAVE = {"wf_increment": 2.0, "wf_start_offset": 0.0, "unit_string": "degC"}
SAME_TABLE = {
    "header in the last comment": "# Probe 0 (0.1 0 0)\n# Probe 1 (0.2 0 0)\n# Time A B\n" + lines("{} {} {}"),
    "time named below": "# Probe A B\n# Time\n" + lines("{} {} {}"),
    "header in brackets": '"report"\n"Time Step" "A etc.."\n("flow-time" "A" "B")\n' + lines("{} {} {}"),
    "commas over tabs": "Time (s),A,B\n" + lines("{}\t{}\t{}"),
    "commas over spaces": "Time (s),A,B\n" + lines("{} {} {}"),
    "spaces over commas": "# t A B\n" + lines("{},{},{}"),
    "two delimiters in a row": "Stamp A,B\n" + lines("{stamp} {1}C, {2}C").replace(" 09", "T09"),
    "a serial monitor": "Time,A,B\n" + lines("{stamp:%H:%M:%S} -> {1},{2}"),
    "the delimiter changes": "t,A,B\n" + lines("{},{},{}", ROWS[:8]) + lines("{};{};{}", ROWS[8:]),
    "date, comma, clock": "date,time;A;B\n" + lines("{stamp:%d.%m.%y,%H:%M:%S};{1};{2};"),
    "NUL padding": CLEAN.replace("B\n", "B" + 900 * "\0" + "\n") + 99 * "\0",
    "noise at the start": b"\xff\xfe\x13"[::-1] + b"\x8a\n" + CLEAN.encode(),
    "another encoding in a text column": "t,A,B,hot ℃\n".encode() + lines("{},{},{},否").encode("gbk"),
    "nested": "Cycle,Charge\n,Step,Kind\n,,t,A,B\n1,0.5\n,1,Rest\n" + lines(",,{},{},{}"),
    "long": "time,sensor,value\n" + lines("{0},A,{1}\n{0},B,{2}"),
    "long, sensor by sensor": "entity_id,state,changed\n" + lines("A,{1},{stamp}") + lines("B,{2},{stamp}"),
    "long, with no telling names": "t;what;x1;unit\n" + lines("{0};A;{1};°C\n{0};B;{2};°C"),
    "gzip": gzip.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(readme_txt="Taken on rig 4.", log_csv=CLEAN),
    "xls": old_excel(),
    "ods": open_document(),
    "xls in a zip": zipped(log_xls=old_excel()),
    "Parquet": parquet(A=A, B=B, when=STAMPS),
    "long Parquet": parquet(t=np.tile(TIMES, 2), value=np.r_[A, B], tag=TAGS),
    "TDMS waveforms": tdms(A=(A, WAVE), B=(B, WAVE | {"wf_start_time": np.datetime64("1904-01-01", "us")})),
    "TDMS stamps": tdms(when=(STAMPS,), A=(A,), B=(B,)),
}  # fmt: skip


def assert_is_the_table(log):
    assert (log.times.tolist(), log["A"].tolist(), log["B"].tolist()) == (TIMES.tolist(), A.tolist(), B.tolist())


@pytest.mark.parametrize("name", SAME_TABLE)
def test_the_same_table_saved_another_way(read, name):
    assert_is_the_table(read(SAME_TABLE[name]))


@pytest.mark.parametrize(
    "header, encoding",
    [
        ("Время,Температура", "cp1251"), ("Время,Температура", "koi8_r"), ("时间,温度", "gbk"),
        ("時刻,温度", "shift_jis"),
        ("時間,溫度", "big5"), ("시간,온도", "euc_kr"), ("Čas,Čidlo", "cp1250"), ("Zeit,Größe in °C", "cp1252"),
        ("t,Нагреватель в середине образца", "cp1251"),
    ],
)  # fmt: skip
def test_encodings(read, header, encoding):
    log = read(f"{header}\n{lines('{},{}')}".encode(encoding))
    assert log[header.split(",")[1]].tolist() == A.tolist() and log.times.tolist() == TIMES.tolist()


@pytest.mark.parametrize("stray", [b"\xff", b"\0\0\0", b"\x07"])
@pytest.mark.parametrize("spoilt", [b"10,2|3.15", b"1|0,23.15", b"10,23.15|20.35"])
def test_a_garbled_line_is_skipped_and_never_misread(read, stray, spoilt):
    whole = spoilt.replace(b"|", b"," if spoilt.endswith(b"35") else b"")
    log = read(CLEAN.encode().replace(whole, spoilt.replace(b"|", stray)))
    assert log["A"].tolist() == np.delete(A, 5).tolist() and any("line 7" in note for note in log.notes)


def test_what_is_dropped_is_noted(read):
    assert "line 1 and those above" in read("My probes\n" + lines("{},{},{}")).notes[0]
    assert "'B' ('T=19.8')" in read("t,A,B\n" + lines("{},{},T={}")).notes[0]


def test_sensors_in_long_form_keep_their_own_stamps_and_units(read):
    log = read("time,channel,value,unit\n" + lines("{0:g},1,{1},°C\n{0:g}.5,2,{2},K"))
    assert log.units == {"1": "°C", "2": "K"} and log.times[np.isfinite(log["2"])].tolist() == (TIMES + 0.5).tolist()
    assert [column["missing"] for column in log.describe()["columns"]] == [0, 0]


@pytest.mark.parametrize("label", ["Status", "Sample name", "Relay"])
def test_a_column_of_states_is_not_one_of_sensors(read, label):
    states = "".join(f"{t},{a},{b},{'on' if t < 9 else 'off'}\n" for t, a, b in ROWS)
    assert_is_the_table(read(f"t,A,B,{label}\n{states}"))


def test_one_record_in_several_files(read):
    first, second = ("Stamp,A,B\n" + lines("{stamp},{1},{2}", rows) for rows in (ROWS[:7], ROWS[7:]))
    assert_is_the_table(read(first, gzip.compress(second.encode())))
    assert_is_the_table(read(first, second.partition("\n")[2]))
    assert_is_the_table(read(first, "b,stamp,a\n" + lines("{2},{stamp},{1}", ROWS[7:])))
    assert sorted(read(second, first).times) == TIMES.tolist()
    with pytest.raises(InputError, match=r"line 2 of part1: .*`restarts`"):
        read(CLEAN, CLEAN.replace(",2", ",3"))
    with pytest.raises(InputError, match="its own `file`"):
        read(CLEAN, "t,C\n" + lines("{},{}"))
    with pytest.raises(InputError, match="unit in part1"):
        read(*(part.replace("B\n", f"B\n,{unit},{unit}\n") for part, unit in ((first, "°C"), (second, "°F"))))["A"]


def test_channels_with_rates_of_their_own(read):
    log = read(tdms(A=(A, WAVE), slow=(B[:4], WAVE | {"wf_increment": 6.0})))
    assert log.times[np.isfinite(log["slow"])].tolist() == [0, 6, 12, 18] and log.units["slow"] == "degC"


def test_one_of_several_files_in_an_archive_is_chosen_by_a_key(read):
    archive = zipped(a_csv=CLEAN, b_csv=CLEAN.replace("A", "C"))
    with pytest.raises(InputError, match="`sheet`"):
        read(archive)
    assert read(archive, sheet="b.csv").names == ["C", "B"]


@pytest.mark.parametrize("name", ["gzip", "xz", "zip", "xls", "ods", "Parquet"])
def test_a_file_that_is_cut_short_is_refused_in_our_words(read, name):
    with pytest.raises(InputError, match=r"damaged|not a readable"):
        read(SAME_TABLE[name][: len(SAME_TABLE[name]) // 2])


def test_a_tdms_file_that_is_cut_short_says_so(read, capfd):
    assert "cut short" in read(SAME_TABLE["TDMS waveforms"][:-20]).notes[0] and not capfd.readouterr().err


@pytest.mark.parametrize("pack", [gzip.compress, lambda text: zipped(a_csv=text), lambda _: parquet(t=np.zeros(10**5))])
def test_the_size_limit_holds_for_unpacked_data(read, monkeypatch, pack):
    monkeypatch.setattr(limits, "TABLE_BYTES", 10**5)
    with pytest.raises(InputError, match="unpacks to more than"):
        read(pack(b"0,0\n" * 10**5))


def test_a_cell_in_a_far_corner_does_not_end_the_program(read):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = 1, 2
    book.save(buffer := io.BytesIO())
    with pytest.raises(InputError, match="far from the table"):
        read(buffer.getvalue())


def test_a_missing_library_draws_the_command_that_installs_it(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"pip install 'firedrake-srcid\[parquet\]'"):
        read(SAME_TABLE["Parquet"])


def test_the_samples_of_known_faults():
    folder = FAULTS / "logs"
    settling = {"dst": {"timezone": "Europe/Berlin"}, "two": {"restarts": "join"}}
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        found = read_log(folder / name, **settling.get(name[:3], {})).describe()
        means = {column["name"]: column["mean"] for column in found["columns"] if column["name"] in expected["columns"]}
        assert (found["rows"], found["duration"]) == pytest.approx((expected["rows"], expected["duration"])), name
        assert means == pytest.approx(expected["columns"]), name


@pytest.mark.parametrize("minutes_to_midnight", [10, 100])
@pytest.mark.parametrize("epoch", ["1899-12-30", "1904-01-01"])
def test_a_workbooks_clock_counts_on_past_midnight(read, minutes_to_midnight, epoch):
    book = openpyxl.Workbook()
    book.epoch = datetime.datetime.fromisoformat(epoch)
    book.active.append(["Time", "T1"])
    for row in range(120):
        book.active.append([1 + (row - minutes_to_midnight) / 1440, round(20 + row**0.5, 2)])
        book.active.cell(row + 2, 1).number_format = "hh:mm:ss"
    book.save(buffer := io.BytesIO())
    log = read(buffer.getvalue())
    assert log.names == ["T1"] and log.times == pytest.approx(60 * np.arange(120))


@pytest.mark.parametrize(("code", "keys"), [(-9999.9, {}), (-127.1, {"missing": [-127.1]})])
def test_a_code_for_no_reading_in_single_precision(read, code, keys):
    values = np.where(np.isin(TIMES, [6, 8]), code, A).astype(np.float32)
    printed = "t,A\n" + lines("{},{:.9g}", zip(TIMES.tolist(), values.tolist()))
    for content in (parquet(t=TIMES, A=values), tdms(A=(values, WAVE)), printed):
        assert np.flatnonzero(np.isnan(read(content, **keys)["A"])).tolist() == [3, 4]


@pytest.mark.parametrize("unit", ["deg C", ""])
def test_a_waveform_whose_name_could_mean_a_time_is_a_reading(read, unit):
    wave = WAVE | {"unit_string": unit}
    log = read(tdms(t_surface=(A, wave), t_core=(B, wave)))
    assert log.times.tolist() == TIMES.tolist() and log.names == ["t_surface", "t_core"]


@pytest.mark.parametrize(("second_start", "pause"), [(0, 0), (12, 0), (12.4, 0), (112, 100)])
@pytest.mark.parametrize("beside_an_undated_channel", [False, True])
def test_a_pause_between_tdms_segments_is_kept(read, second_start, pause, beside_an_undated_channel):
    """A start that is only repeated, or that jitters, is no pause."""
    with nptdms.TdmsWriter(buffer := io.BytesIO()) as writer:
        for rows, start in ((slice(6), 0), (slice(6, None), second_start)):
            wave = WAVE | {"wf_start_time": np.datetime64(FIRST) + np.timedelta64(round(1000 * start), "ms")}
            undated = [nptdms.ChannelObject("rig", "B", B[rows], WAVE)] * beside_an_undated_channel
            writer.write_segment([nptdms.ChannelObject("rig", "A", A[rows], wave), *undated])
    log = read(buffer.getvalue())
    present = np.isfinite(log["A"])
    assert log.times[present] == pytest.approx(TIMES + pause * (TIMES > 11), abs=1e-5)
    assert log["A"][present].tolist() == A.tolist()
    assert any("Only some waveforms" in note for note in log.notes) == beside_an_undated_channel
