import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firedrake_srcid import InputError
from firedrake_srcid.common import limits
from firedrake_srcid.io.readers.tables.log import read_timed_table
from firedrake_srcid.io.readers.tables.table import TableFormat

CLEAN = "t,T1,T2\n0,20.5,-1.25\n30,21.5,2.5\n60,22.25,1000.75\n90,23.5,4.5\n"
TIMES, T1, T2 = [0, 30, 60, 90], [20.5, 21.5, 22.25, 23.5], [-1.25, 2.5, 1000.75, 4.5]
ROWS = CLEAN.splitlines()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "log.csv"

    def read(content, **keys):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_timed_table(path, TableFormat(**keys))

    return read


def stamped(header, stamps):
    return "\n".join([f"{header},T1,T2", *(f"{stamp},{a},{b}" for stamp, a, b in zip(stamps, T1, T2))])


def dated(header, pattern, first=datetime.datetime(2024, 3, 25, 23, 59, 15)):
    return stamped(header, [(first + datetime.timedelta(seconds=s)).strftime(pattern) for s in TIMES])


SUMMER_TIME = ("01:59:15+01:00", "01:59:45+01:00", "03:00:15+02:00", "03:00:45+02:00")
SAME_TABLE = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": ("Messung in °C\r\n" + CLEAN.replace("\n", "\r\n")).encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", "  ").replace(".", ","),
    "quoted decimal commas": "\n".join(",".join(f'"{c.replace(".", ",")}"' for c in row.split(",")) for row in ROWS),
    "thousands": CLEAN.replace("1000.75", '"1,000.75"'),
    "spaces": "# t T1 T2\n" + "\n".join("  " + row.replace(",", "   ") for row in ROWS[1:]),
    "spaces with units": CLEAN.replace(",", " ").replace("t ", "Time (s) "),
    "padding": CLEAN.replace(",", " , "),
    "names in another case": CLEAN.replace("t,T1,T2", "TIME, t1 ,T 2"),
    "preamble": "Rig 4,,\nSerial,1234,\n2024-01-01,,\n,,\n" + CLEAN,
    "numbers in the preamble": "Rate,10,20\nGain,1,2\n" + CLEAN,
    "units": CLEAN.replace("T2\n", "T2\ns,°C,°C\n"),
    "units in cells": CLEAN.replace(".5,", ".5 °C,"),
    "comments and blanks": CLEAN.replace("\n30", "\n# door opened, 3, 4\n\n,,\n30"),
    "trailer": CLEAN + "\nMean,21.9,251.6\nEnd of log\n",
    "repeated header": CLEAN.replace("\n60", "\nt,T1,T2\n60"),
    "ragged": CLEAN.replace("2.5\n", "2.5,door opened\n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "declared delimiter": "sep=|\n" + CLEAN.replace(",", "|"),
    "index column": "\n".join(f"{n - 1 if n else ''},{row}" for n, row in enumerate(ROWS)),
    "label column": "\n".join(f"{'ok' if n else 'status'},{row}" for n, row in enumerate(ROWS)),
    "unsorted": "\n".join(ROWS[i] for i in (0, 3, 1, 4, 2)),
    "minutes": stamped("Time (min)", [0, 0.5, 1, 1.5]),
    "milliseconds": stamped("t_ms", [0, 30000, 60000, 90000]),
    "unit row": stamped("time", [0, 0.5, 1, 1.5]).replace("T2\n", "T2\n[min],[K],[K]\n"),
    "clock across midnight": dated("Clock", "%H:%M:%S"),
    "twelve-hour clock": dated("Time", "%I:%M:%S %p"),
    "elapsed": stamped("Elapsed (mm:ss)", ["00:00", "00:30", "01:00", "01:30"]),
    "ISO": dated("Stamp", "%Y-%m-%dT%H:%M:%S.%fZ"),
    "zones": stamped("Stamp", [f"2024-03-31 {clock}" for clock in SUMMER_TIME]),
    "American": dated("Stamp", "%m/%d/%Y %I:%M:%S %p"),
    "German": dated("Zeit", "%d.%m.%y %H:%M:%S"),
    "month names": dated("Stamp", '"%a, %b %d, %Y %H:%M:%S"'),
    "two columns": dated("Date,Time", "%d/%m/%Y,%H:%M:%S"),
    "one ambiguous day": dated("Stamp", "%d/%m/%Y %H:%M:%S", datetime.datetime(2024, 2, 1, 10)),
    "date and clock under one name": dated("Stamp", "%Y-%m-%d %H:%M:%S").replace(",", " "),
}  # fmt: skip


def assert_is_the_table(log):
    order = np.argsort(log.times)
    assert log.times[order] == pytest.approx(TIMES)
    assert log.readings("T1")[order].tolist() == T1 and log.readings("T2")[order].tolist() == T2


@pytest.mark.parametrize("name", SAME_TABLE)
def test_the_same_table_saved_another_way(read, name):
    assert_is_the_table(read(SAME_TABLE[name]))


def test_a_workbook_with_dates_and_a_cover_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("log")
    for row in (["A title"], [], ["Day", "Clock", "T1", "T2"]):
        sheet.append(row)
    for seconds, *values in zip(TIMES, T1, T2):
        stamp = datetime.datetime(2024, 1, 2, 23, 59, 15) + datetime.timedelta(seconds=seconds)
        sheet.append([stamp.date(), stamp.time(), *values])
    book.save(tmp_path / "log.xlsx")
    assert_is_the_table(read_timed_table(tmp_path / "log.xlsx", TableFormat()))


@pytest.mark.parametrize("code", ["", "NaN", "OL", "-9999", "#N/A", "---", "9.9E+37", "+OVER", "inf", "-999", "9999"])
def test_missing_readings_are_never_filled_in(read, code):
    log = read(CLEAN.replace("21.5", code))
    assert np.isnan(log.readings("T1")).tolist() == [False, True, False, False]
    assert log.readings("T2").tolist() == T2


def test_a_real_value_that_looks_like_a_code_is_kept(read):
    assert read("t,T\n0,990\n1,999\n2,1010\n").readings("T").tolist() == [990, 999, 1010]


@pytest.mark.parametrize(
    "content, cause, keys",
    [
        (stamped("Day", ["01/02/2024", "02/02/2024", "03/02/2024", "04/02/2024"]), "date_order", {"date_order": "dmy"}),
        (stamped("Time", ["10:00", "10:01", "10:02", "10:03"]), "time_unit", {"time_unit": "min"}),
        ("t\tT1\n0\t987\n1\t1,002\n", "decimal", {"decimal": "."}),
        (CLEAN.replace("21.5", "2l.5"), "line 3: '2l.5'", {"missing": ("2l.5",)}),
        (CLEAN.replace("t,", "row,"), "key `time`", {"time": "row"}),
        (stamped("time", [45376.5, 45376.501, 45376.502, 45376.503]), "spreadsheet's dates", {"time_unit": "d"}),
        ("T1,T2\n3,1\n2,1\n", "interval", {"interval": 2.0}),
    ],
)
def test_an_ambiguity_names_the_key_that_settles_it(read, content, cause, keys):
    with pytest.raises(InputError, match=cause):
        log = read(content)
        log.require_times(), log.readings("T1")
    settled = read(content, **keys)
    assert np.ptp(settled.times) > 0 and np.isfinite(settled.readings("T1")).any()


@pytest.mark.parametrize(
    "content, cause",
    [
        (CLEAN.replace(".", ","), "more numbers"),
        (CLEAN.replace(",", " ").replace("21.5", ""), "line 3 has too few values"),
        (CLEAN + "t,T2,T1\n120,1,2\n", "second table"),
        (CLEAN.replace("\n30,", "\n3O,"), "line 3"),
        (CLEAN.replace("T2", "T1"), "more than one column"),
        (stamped("Day", ["2024-02-28", "2024-02-29", "2024-02-30", "2024-03-01"]), "line 4.*not a valid date"),
        ("t,T1\n", "no rows"), ("", "empty"), (b"\x89PNG\0\0\x01\x02" + bytes(range(256)), "not a text file"),
        (b"PK\x03\x04broken", "not a readable .xlsx"),
    ],
)  # fmt: skip
def test_refusals(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content).readings("T1")


def test_a_skipped_row_of_numbers_is_never_silent(read):
    assert "from line 2" in read(CLEAN.replace("\n0,", "\nabout 0,")).table.notes[0]


def test_an_exact_name_wins(read):
    log = read("t,T,temp,Temp\n0,1,2,3\n1,1,2,3\n")
    assert [log.readings(name)[0] for name in ("T", "temp", "Temp")] == [1, 2, 3]
    with pytest.raises(InputError, match="could be any of"):
        log.readings("TEMP")


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(limits.TABLE_BYTES + 1)
    with pytest.raises(InputError, match="limit"):
        read_timed_table(tmp_path / "huge.csv", TableFormat())


def test_a_long_log_keeps_every_row(read):
    log = read("t;T\n" + "".join(f"{n};{'OL' if n == 45_000 else f'{n},5'}\n" for n in range(50_000)))
    assert len(log.times) == 50_000 and np.nansum(log.readings("T") - log.times) == 0.5 * 49_999


@given(
    st.lists(
        st.lists(st.integers(-9000, 9000).map(lambda n: n / 100) | st.none(), min_size=2, max_size=2),
        min_size=1,
        max_size=30,
    ),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (" ", "."), (" ", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.lists(st.sampled_from(["Logger 12", "# note", "", "Prüfstand: B"]), max_size=3),
    st.sampled_from(["NaN", "OL", "-9999"]),
)
def test_random_tables_are_read_rightly(read, rows, marks, encoding, preamble, gap):
    rows = [[1.5, -2.25], *rows]
    lines = [
        marks[0].join([str(n), *(gap if v is None else str(v).replace(".", marks[1]) for v in row)])
        for n, row in enumerate(rows)
    ]
    log = read("\r\n".join([*preamble, marks[0].join(["time", "A", "B"]), *lines]).encode(encoding))
    assert log.times.tolist() == list(range(len(rows)))
    np.testing.assert_array_equal(np.column_stack([log.readings("A"), log.readings("B")]), np.array(rows, float))


PIECES = [*'12,.;:\t\n\n "-/#eT', "t", "NaN", "2024-01-02", "1/2/24", "10:30:00", "PM", "time"]


@given(st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=40).map("".join))
def test_any_file_gives_a_table_or_a_clear_error(read, content):
    try:
        log = read(content)
    except InputError as error:
        assert "log.csv" in str(error)
    else:
        assert len(log.table.lines) and (log.times is None or len(log.times) == len(log.table.lines))
