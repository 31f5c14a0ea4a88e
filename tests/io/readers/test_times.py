"""Which column is the time, how it is written, and jumps in it."""

import datetime
import zoneinfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firedrake_srcid import InputError, read_log

FIRST = datetime.datetime(2026, 3, 17, 23, 58, 5)
EPOCH = FIRST.replace(tzinfo=datetime.UTC).timestamp()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "log.csv"

    def read(content, **keys):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(path, **keys)

    return read


def stamp(pattern):
    return lambda row, s: (FIRST + datetime.timedelta(seconds=s)).strftime(pattern)


# Headers, and cells from the row's number and its seconds. A bar parts columns.
TIMES = {
    "Time (s)": lambda row, s: f"{s}",
    "elapsed_ms": lambda row, s: f"{1000 * s}",
    "timestamp": lambda row, s: f"{EPOCH + s:.0f}",
    "ts": lambda row, s: f"{1000 * (EPOCH + s):.0f}",
    "time": lambda row, s: f"{10**9 * (int(EPOCH) + s)}",
    "Year|Month|Day|Hour|Minute|Second": stamp("%Y|%m|%d|%H|%M|%S"),
    "DD|MM|YYYY|hh|mm|ss": stamp("%d|%m|%Y|%H|%M|%S"),
    "Hour|Min|Sec": stamp("%H|%M|%S"),
    "Date|Hour|Minute|Second": stamp("%Y-%m-%d|%H|%M|%S"),
    "Date|Time": stamp("%d.%m.%Y|%H:%M:%S"),
    "Clock|Day of test": stamp("%H:%M:%S|%Y/%m/%d"),
    "ISO": stamp("%Y-%m-%dT%H:%M:%SZ"),
    "dashed": stamp("%Y-%m-%d-%H-%M-%S"),
    "packed": stamp("%Y%m%d%H%M%S"),
    "basic": stamp("%Y%m%d_%H%M%S"),
    "backwards": stamp("%H:%M:%S %d/%b/%Y"),
    "ctime": stamp("%a %b %d %H:%M:%S %Y"),
    "zoned": stamp("%m/%d/%Y %I:%M:%S %p EDT"),
    "日時": stamp("%Y年%m月%d日 %H:%M:%S"),
    "Duration": lambda row, s: f"{s // 3600}h {s // 60 % 60}m{s % 60}s",
    "Test time": lambda row, s: f"0d {s // 3600:02}:{s // 60 % 60:02}:{s % 60:02}",
    "TestTime|Stamp": lambda row, s: f"{s / 60:.6f}|{stamp('%Y-%m-%d %H:%M:%S')(row, s)}",
}
DECOYS = {
    "Time Step": lambda row, s: f"{row}",
    "No.": lambda row, s: f"{row + 1}",
    "Step Time (s)": lambda row, s: f"{row % 4 * 7}",
    "timedifference": lambda row, s: f"{7 * (row > 0)}",
    "Mode": lambda row, s: ["Rest", "Charge"][row // 4 % 2],
}


def written(columns, seconds, delimiter=","):
    rows = [list(columns), *([cell(row, s) for cell in columns.values()] for row, s in enumerate(seconds))]
    return "\n".join("|".join(row).replace("|", delimiter) for row in rows) + "\n"


def probe(row, s):
    return f"{20 + 0.37 * row:.2f}"


@pytest.mark.parametrize("name", TIMES)
def test_every_form_of_time_among_decoys(read, name):
    seconds = list(range(0, 140, 7))
    log = read(written({**DECOYS, "probe": probe, name: TIMES[name]}, seconds))
    assert log.times == pytest.approx(seconds, abs=1e-4) and not log.warnings
    assert log["probe"] == pytest.approx(20 + 0.37 * np.arange(20))


@settings(max_examples=150)
@given(
    st.lists(st.sampled_from(list(TIMES)), min_size=1, max_size=2, unique=True),
    st.lists(st.sampled_from(list(DECOYS)), max_size=3, unique=True),
    st.lists(st.integers(2, 90), min_size=9, max_size=30),
    st.sampled_from([",", ";", "\t"]),
    st.sampled_from(["", "Logger 7\n\n", "# rig: B\n"]),
    st.sampled_from(["plain", "comment", "long", "newest first"]),
    st.randoms(use_true_random=False),
)
def test_a_known_table_comes_back_or_is_refused(read, times, decoys, steps, delimiter, preamble, layout, random):
    seconds = [0, *np.cumsum(steps).tolist()]
    values = {name: [round(random.uniform(15, 30), 2) for _ in seconds] for name in ("A", "B")}
    columns = [(name, {**TIMES, **DECOYS}[name]) for name in (*times, *decoys)]
    if layout == "long":
        columns = [(name, lambda row, s, cell=cell: cell(row // 2, s)) for name, cell in columns]
        columns += [
            ("sensor", lambda row, s: "AB"[row % 2]),
            ("value", lambda row, s: str(values["AB"[row % 2]][row // 2])),
        ]
    else:
        columns += [(name, lambda row, s, own=own: str(own[row])) for name, own in values.items()]
    random.shuffle(columns)
    header, *rows = written(dict(columns), np.repeat(seconds, 1 + (layout == "long")).tolist(), delimiter).splitlines()
    lines = ["# " * (layout == "comment") + header, *rows[:: -1 if layout == "newest first" else 1]]
    try:
        log = read(preamble + "\n".join(lines), screen=False)
    except InputError as error:
        assert "`" in str(error), "a refusal names a key"
        return
    order = np.argsort(log.times)
    assert log.times[order] == pytest.approx(seconds, abs=1e-4)
    assert {name: log[name][order].tolist() for name in values} == values


def test_the_finest_of_the_clocks_that_agree_is_taken(read):
    seconds = 1.013 * np.arange(20)
    coarse = {"Stamp": stamp("%Y-%m-%d %H:%M:%S")}
    assert read(written({**coarse, "t_ms": lambda row, s: f"{5000 + 1000 * s:.0f}", "T": probe}, seconds)).times == (
        pytest.approx(seconds)
    )
    fraction = {"ms": lambda row, s: f"{1000 * (s % 1):.0f}"}
    assert read(written({**coarse, **fraction, "T": probe}, seconds)).times == pytest.approx(seconds)
    rounded = {"t (min)": lambda row, s: f"{s / 60:.2f}"}
    assert read(written({**coarse, **rounded, "T": probe}, range(20))).times.tolist() == list(range(20))


def test_clocks_that_disagree_draw_a_warning_that_a_key_ends(read):
    paused = {"Test time (s)": lambda row, s: f"{10 * row}", "Stamp": stamp("%Y-%m-%d %H:%M:%S"), "T": probe}
    text = written(paused, [10 * row + 500 * (row >= 12) for row in range(20)])
    (warning,) = read(text, screen=False).warnings
    assert all(part in warning for part in ("'Stamp'", "500 s", "line 14", "`time`"))
    assert np.ptp(read(text, time="Stamp").times) == 690 and not read(text, time="Test time (s)").warnings


def test_a_date_and_its_clock_need_not_stand_side_by_side(read):
    seconds = [0, 60, 120, 180_000, 180_060]
    log = read(written({"Date": stamp("%Y-%m-%d"), "T": probe, "Time": stamp("%H:%M:%S")}, seconds))
    assert log.times.tolist() == seconds


def test_clock_times_without_colons(read):
    assert read(written({"time": stamp("%H%M%S"), "T": probe}, range(0, 200, 10))).times[-1] == 190
    assert read(written({"time": lambda row, s: f"{s}", "T": probe}, range(0, 2000, 100))).times[-1] == 1900


def test_a_row_counter_alone_is_no_time(read):
    with pytest.raises(InputError, match="interval"):
        _ = read(written({"Time Step": DECOYS["Time Step"], "T": probe}, range(9))).times


CHANGES = [
    ("Europe/Berlin", 3, 29, 1),
    ("Europe/Berlin", 10, 25, 1),
    ("America/Chicago", 3, 8, 8),
    ("America/Chicago", 11, 1, 7),
]


def across_a_change(zone, month, day, hour, spacing):
    change = datetime.datetime(2026, month, day, hour, tzinfo=datetime.UTC)
    moments = [change + datetime.timedelta(seconds=spacing * row) for row in range(-10, 10)]
    return {"Time": lambda row, s: f"{moments[row].astimezone(zoneinfo.ZoneInfo(zone)):%Y-%m-%d %H:%M:%S}", "T": probe}


@pytest.mark.parametrize("spacing", [60, 900, 3600])
@pytest.mark.parametrize("change", CHANGES, ids=str)
def test_a_clock_change_is_corrected_or_refused(read, change, spacing):
    columns, seconds = across_a_change(*change, spacing), spacing * np.arange(20)
    with pytest.raises(InputError, match=r"line 12: .* an hour.*`timezone`"):
        read(written(columns, seconds))
    assert read(written(columns, seconds), timezone=change[0]).times == pytest.approx(seconds)
    with_elapsed = read(written({**columns, "t_s": lambda row, s: f"{s}"}, seconds))
    assert with_elapsed.times == pytest.approx(seconds) and not with_elapsed.warnings


def test_an_hour_without_readings_is_a_gap_on_other_days(read):
    text = written({"Time": stamp("%Y-%m-%d %H:%M:%S"), "T": probe}, [60 * n + 3600 * (n > 9) for n in range(20)])
    assert np.ptp(read(text).times) == 4740
    with pytest.raises(InputError, match="Did you mean 'Europe/Berlin'"):
        read(text, timezone="Europe/Berln")


def test_a_clock_that_ignores_the_zone_is_not_corrected(read):
    text = "Time,T\n" + "".join(f"2026-03-29 {n // 6:02}:{n % 6}0:00,{n}\n" for n in range(24))
    with pytest.raises(InputError, match="line 14: clocks in Europe/Berlin skip"):
        read(text, timezone="Europe/Berlin")


def test_a_time_that_restarts(read):
    text = written({"t": lambda row, s: f"{s % 20}", "T": probe}, range(0, 40, 2))
    with pytest.raises(InputError, match=r"line 12: .*restarts.*`restarts`"):
        read(text)
    assert read(text, restarts="join").times.tolist() == list(range(0, 40, 2))
    assert read(text, restarts="keep").times.tolist() == 2 * list(range(0, 20, 2))


@pytest.mark.parametrize(
    "order", [[*range(10, 20), *range(10)], [*range(12), *range(7, 20)], [*range(9), 11, 10, 9, 12]]
)
def test_rows_out_of_order_or_repeated_are_no_restart(read, order):
    log = read("t,T\n" + "".join(f"{2 * row},{20 + row**2 / 10}\n" for row in order))
    assert log.times.tolist() == [2 * row for row in order]
