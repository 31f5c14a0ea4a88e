"""The times of a TDMS file's waveforms, which are stored as a start and an increment in place of stamps.

A file is written in segments, and each may begin a waveform anew, as after a pause. npTDMS keeps only the properties
of the last one, so the file's metadata are read a second time here.
"""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from nptdms import TdmsChannel
from nptdms.reader import TdmsReader
from nptdms.timestamp import TdmsTimestamp

Properties = dict[str, Any]

FIRST_TRUE_START = np.datetime64("1971-01-01")  # LabVIEW writes 1904 for a start that it does not know
TIMING = ("wf_start_time", "wf_start_offset", "wf_increment")


class _TimingReader(TdmsReader):
    """A TDMS reader that keeps all segments' timing properties, by channel path and first row, in `timings`."""

    def __init__(self, data: bytes) -> None:
        super().__init__(io.BytesIO(data))
        self.timings: dict[str, dict[int, Properties]] = {}
        self._rows_before: dict[str, int] = {}
        self.read_metadata()

    def _update_object_properties(self, *arguments: object) -> None:
        """npTDMS calls this once it has counted a segment's rows."""
        super()._update_object_properties(*arguments)
        for path in arguments[0] or ():  # type: ignore[attr-defined]
            properties = self.object_metadata[path].properties
            if "wf_increment" in properties:
                timing = {key: _plain(properties[key]) for key in TIMING if key in properties}
                by_row = self.timings.setdefault(path, {})
                by_row[self._rows_before.get(path, 0) if by_row else 0] = timing
        self._rows_before = {path: found.num_values for path, found in self.object_metadata.items()}


def _plain(value: object) -> object:
    return value.as_datetime64() if isinstance(value, TdmsTimestamp) else value


def waveform_times(
    data: bytes, channels: Sequence[TdmsChannel], notes: list[str]
) -> tuple[np.datetime64 | None, list[np.ndarray]]:
    """The date of the earliest start, if the file has one, and each channel's times in seconds from it."""
    by_path = _TimingReader(data).timings
    timings = [by_path[channel.path] for channel in channels]
    origins = [_first_date(by_row) for by_row in timings]
    dated = [origin for origin in origins if origin is not None]
    common = min(dated) if len(dated) == len(origins) else None
    if dated and common is None:
        notes.append("Only some waveforms state when they began, so all were taken to begin at the same time.")
    tracks = [
        _times_of(len(channel), by_row, own if common is None else common, notes)
        for channel, by_row, own in zip(channels, timings, origins)
    ]
    return common, tracks


def _first_date(timings: dict[int, Properties]) -> np.datetime64 | None:
    """The earliest start date of a channel's segments, or None unless all of them have one."""
    starts = [timing.get("wf_start_time") for timing in timings.values()]
    dated = [start for start in starts if isinstance(start, np.datetime64) and start > FIRST_TRUE_START]
    return min(dated) if len(dated) == len(starts) else None


def _times_of(count: int, timings: dict[int, Properties], origin: np.datetime64 | None, notes: list[str]) -> np.ndarray:
    times = np.empty(count)
    rows = [row for row in timings if row < count]
    stated_before = None
    for row, end in zip(rows, [*rows[1:], count]):
        increment = timings[row]["wf_increment"]
        start = stated = timings[row].get("wf_start_offset", 0.0) + _seconds(timings[row], origin)
        if row:
            unbroken = times[row - 1] + increment
            # Many programs write the first start again with each segment, and a clock's jitter is no pause.
            if stated == stated_before or stated < unbroken + increment / 2:
                start = unbroken
            if stated != stated_before and stated < times[row - 1] - increment:
                note = "A later segment's stated start lies before the end of the one before it, so it was appended."
                notes += [note] * (note not in notes)
        times[row:end] = start + increment * np.arange(end - row)
        stated_before = stated
    return np.round(times, 9)


def _seconds(timing: Properties, origin: np.datetime64 | None) -> float:
    return 0.0 if origin is None else (timing["wf_start_time"] - origin) / np.timedelta64(1, "s")
