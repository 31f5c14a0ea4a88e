"""What the screens find in a record, and what they leave alone."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from support import EXAMPLES, PUBLIC_DATA, needs_public_data

from firedrake_srcid import read_log
from firedrake_srcid.io.screening.record import Record
from firedrake_srcid.io.screening.screen import Screen

TIMES = 2.0 * np.arange(600)
LATE = np.maximum(TIMES - 500, 0)
WARMING = 20 + 8 * (1 - np.exp(-TIMES / 400))
LOOSENING = 1 - np.exp(-TIMES[:300] / 5)
TRUE = {
    "warming": WARMING,
    "coming to rest": 20 + 30 * np.exp(-TIMES / 60),
    "at rest, then heated": 20 + 5 * (1 - np.exp(-LATE / 100)),
    "a flash on a surface": 20 + 40 * (LATE > 0) / np.sqrt(np.maximum(LATE, 2) / 2),
    "a flash at a point": 20 + 40 * (LATE > 0) * (np.maximum(LATE, 2) / 2) ** -1.5,
    "a flash on a lump": 20 + 40 * (LATE > 0) * np.exp(-LATE / 300),
    "a short pulse": WARMING + lfilter([0.5], [1, -0.5], 30.0 * ((TIMES > 500) & (TIMES < 505))),
    "a quench at once": 40 + 810 * np.exp(-TIMES / 3),
    "a later quench": 40 + 810 * np.exp(-LATE / 8),
    "a quench after cooling in air": 40 + (810 - 0.05 * TIMES) * np.exp(-LATE / 8),
    "a foil that is switched": 20 + lfilter([0.4], [1, -0.6], 10.0 * ((TIMES > 100) & (TIMES < 700))),
    "waves": 20 + 3 * np.sin(TIMES / 15),
    "constant": 20 + 0 * TIMES,
}


def found(values, times=TIMES):
    screen, record = Screen("Sensor"), Record(times, values)
    record.values = screen.cleaned("a", record)
    screen.judge({"a": record}, {"a": (times[0], times[-1])}, [])
    return np.flatnonzero(np.isnan(record.values)).tolist(), screen


def measured(values, noise, digit, seed=0):
    noisy = values + noise * np.random.default_rng(seed).standard_normal(len(values))
    return np.round(noisy / digit) * digit if digit else noisy


@pytest.mark.slow
@pytest.mark.parametrize("name", TRUE)
def test_a_true_record_is_left_alone(name):
    for noise in (0, 0.003, 0.03, 0.3):
        for digit in (0, 0.01, 0.0625, 0.25, 1):
            for seed in range(3):
                lost, screen = found(measured(TRUE[name], noise, digit, seed))
                assert (lost, screen.warnings) == ([], []), (noise, digit, seed)


@settings(max_examples=100)
@given(
    st.sampled_from(["warming", "waves", "constant", "at rest, then heated"]),
    st.sampled_from([(0.01, 0), (0.05, 0.1), (0, 0.25)]),
    st.integers(0, 597) | st.sampled_from([0, 1, 597]),
    st.integers(1, 3),
    st.sampled_from([85.0, -127.0, 0.0, 1e9]),
)
def test_spikes_are_found_exactly(name, instrument, first, count, value):
    values = measured(TRUE[name], *instrument)
    values[first : first + count] = value
    assert found(values)[0] == list(range(first, first + count))


def test_a_long_record_that_flickers_and_rests_is_left_alone():
    times = np.arange(200_000.0)
    lost, screen = found(measured(20 + 9 * np.sin(times / 1e4), 0.02, 0.1), times)
    assert (lost, screen.warnings) == ([], [])


def test_a_spike_on_a_steep_slope():
    values = measured(TRUE["a later quench"], 0.1, 0)
    values[[262, 400]] = [0.0, 45.0]
    assert found(values)[0] == [262, 400]


@pytest.mark.parametrize("instrument", [(0.01, 0), (0.01, 0.001), (0, 0.1)])
@pytest.mark.parametrize(
    "kind, rows, damage, key",
    [
        ("burnt out", slice(100, None), lambda v: 1372, "until = 198"),
        ("burnt out", slice(100, None), lambda v: 1372 + np.sin(TIMES[100:]), "until = 198"),
        ("burnt out", slice(0, 100), lambda v: 0, "since = 200"),
        ("burnt out", slice(100, 130), lambda v: -127, "-127 under `missing`"),
        ("frozen", slice(100, None), lambda v: v[100], "until = 19"),
        ("detached", slice(300, None), lambda v: v[300:] - (WARMING[300:] - 20) * LOOSENING, "until = 600"),
        ("gap", slice(100, 200), lambda v: np.nan, "to t = 400"),
    ],
)  # fmt: skip
def test_damage_is_named_with_its_time_and_key(instrument, kind, rows, damage, key):
    values = measured(WARMING, *instrument)
    values[rows] = damage(values)
    screen = found(values)[1]
    assert len(screen.findings["a"]) == 1, screen.notes + screen.warnings
    ((finding,), (warning,)) = screen.findings["a"], screen.warnings
    assert finding.kind == kind and finding.start == pytest.approx(TIMES[rows.start], abs=10)
    assert kind in warning and key in warning


@pytest.mark.parametrize("instrument", [(0.01, 0), (0.02, 0.01), (0.05, 0.1)])
@pytest.mark.parametrize("rows", [2, 10])
def test_held_values_count_once(instrument, rows):
    lost, screen = found(np.repeat(measured(WARMING, *instrument)[::rows], rows))
    assert set(lost) >= set(np.flatnonzero(np.arange(600) % rows)) and f"about {rows} rows" in screen.notes[0]


def test_a_logger_that_changes_its_rate_leaves_no_gap():
    for times in (np.r_[np.arange(100.0), np.arange(100, 3000, 100)], np.geomspace(1, 1e5, 60)):
        assert not found(20 + np.log1p(times), times)[1].warnings


def test_sensors_that_fall_together_were_quenched():
    values = measured(20 + (WARMING - 20) * np.exp(-LATE / 5), 0.01, 0)
    screen, spans = Screen("Sensor"), dict.fromkeys("ab", (0, 1198))
    screen.judge({name: Record(TIMES, values) for name in "ab"}, spans, [])
    assert not screen.warnings and "detached" in found(values)[1].warnings[0]


def assert_untouched(paths):
    assert paths
    for path in paths:
        log = read_log(path)
        assert not log.warnings and not any("screen" in note for note in log.notes), path


def test_the_examples_lose_nothing():
    assert_untouched(list(EXAMPLES.glob("*/*.csv")))


@needs_public_data
def test_measured_records_lose_nothing():
    logs = [path for path in PUBLIC_DATA.glob("*/*.csv") if path.parent.name not in ("meshes", "films")]
    damaged = {PUBLIC_DATA / "fire/beam.csv": "has a gap", PUBLIC_DATA / "soil/profile.csv": "Column 'SWC_"}
    assert_untouched([path for path in logs if path not in damaged])
    for path, damage in damaged.items():  # thermocouples that dropped out, and moisture probes that read 0
        assert all(damage in warning for warning in read_log(path).warnings)


@pytest.mark.parametrize(
    ("lost", "sensors", "advice"),
    [
        (slice(50, 120), "a", "readings after it still count"),
        (slice(450, 520), "a", "end = 898"),
        (slice(450, 520), "ab", "Other sensors were read meanwhile"),
    ],
)
def test_the_advice_on_a_gap_keeps_most_of_the_record(lost, sensors, advice):
    records = {name: Record(TIMES, measured(WARMING, 0.01, 0)) for name in sensors}
    records["a"].values[lost] = np.nan
    screen = Screen("Sensor")
    screen.judge(records, dict.fromkeys(sensors, (TIMES[0], TIMES[-1])), [])
    (warning,) = screen.warnings
    assert advice in warning and ("end =" in warning) == ("end =" in advice)
