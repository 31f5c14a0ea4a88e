"""Reads Parquet and TDMS files, which store typed columns."""

import io
import logging
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from ....common import limits
from ....common.errors import InputError
from ....common.extras import command_for, require_library
from .archives import choose_part
from .cells import SECONDS, TIME_NAME, Kind, kind_of, unit_in_name
from .layout import distinct_names
from .numbers import NumberColumn, find_decimal
from .records import sample_of
from .table import Column, TableFormat

if TYPE_CHECKING:
    from nptdms import TdmsChannel


def read_parquet(data: bytes, _: str | None, form: TableFormat, notes: list[str]) -> tuple[list[Column], int]:
    require_library("pyarrow", "a Parquet file", command_for("parquet"))
    from pyarrow import parquet

    with _damage_named("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(data))
        groups = [file.metadata.row_group(index) for index in range(file.metadata.num_row_groups)]
        _require_size(file.metadata.num_rows, file.metadata.num_columns, sum(g.total_byte_size for g in groups))
        stored = file.read()
        columns = []
        for name, array in zip(distinct_names(stored.column_names), stored.columns):
            if hasattr(array.type, "index_type"):  # a dictionary, whose gaps NumPy would fill
                array = array.cast(array.type.value_type)
            zone = "Z" if getattr(array.type, "tz", None) else ""
            columns.append(_column(name, array.to_numpy(), None, form, notes, zone))
    return columns, stored.num_rows


def read_tdms(data: bytes, sheet: str | None, form: TableFormat, notes: list[str]) -> tuple[list[Column], int]:
    from nptdms import TdmsFile

    with _damage_named("TDMS"), _complaints_noted(notes):
        groups = {group.name: [c for c in group.channels() if len(c)] for group in TdmsFile(io.BytesIO(data)).groups()}
        tables = [name for name, channels in groups.items() if any(len(channel) > 1 for channel in channels)]
        channels = groups[choose_part(list(groups), tables, sheet, "group", notes)]
        count = max(map(len, channels), default=0)
        _require_size(count, len(channels))
        columns = []
        rows = [np.arange(len(channel)) for channel in channels]
        if not any(map(_holds_times, channels)) and all("wf_increment" in channel.properties for channel in channels):
            times, rows = _waveform_times(data, channels, notes)
            columns = [_column("Time", times, "s", form, notes, "Z")]
            count = len(times)
        for channel, own in zip(channels, rows):
            values = channel[:]
            spread = np.full(count, np.nan if values.dtype.kind in "iuf" else None, _gapped_type(values.dtype))
            spread[own] = values
            columns.append(_column(channel.name, spread, channel.properties.get("unit_string"), form, notes, "Z"))
            columns[-1].lines = np.where(np.isin(np.arange(count), own), np.arange(1, count + 1), 0)
    return columns, count


READERS = {b"PAR1": read_parquet, b"TDSm": read_tdms}


def _gapped_type(stored: np.dtype) -> np.dtype:
    return np.dtype(float) if stored.kind in "iuf" else stored if stored.kind == "M" else np.dtype(object)


def _holds_times(channel: "TdmsChannel") -> bool:
    """Whether a channel holds times. Its name alone does not decide: t_surface, or anything in °C, is a temperature."""
    unit = str(channel.properties.get("unit_string") or unit_in_name(channel.name) or "")
    if channel.dtype.kind == "M" or not TIME_NAME.search(channel.name):
        return channel.dtype.kind == "M"
    return unit.lower() in SECONDS if unit else not re.match(r"t[\W_]", channel.name)


def _waveform_times(
    data: bytes, channels: "list[TdmsChannel]", notes: list[str]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The union of all channels' stamps, and each channel's rows in it. Channels may differ in rate and start."""
    from .waveforms import waveform_times

    origin, tracks = waveform_times(data, channels, notes)
    times = np.unique(np.concatenate(tracks))
    _require_size(len(times), len(channels))
    rows = [np.searchsorted(times, track) for track in tracks]
    return (times if origin is None else origin + np.round(1e6 * times).astype("timedelta64[us]")), rows


def _column(name: str, array: np.ndarray, unit: str | None, form: TableFormat, notes: list[str], zone: str) -> Column:
    unit = str(unit) if unit else unit_in_name(name)
    if array.dtype.kind in "iufb":
        return Column(name, Kind.NUMBER, unit, np.where(np.isfinite(array), array, np.nan).astype(float))
    if array.dtype.kind == "m":
        return Column(name, Kind.NUMBER, "s", array / np.timedelta64(1, "s"))
    if array.dtype.kind == "M":
        stamps = np.datetime_as_string(array.astype("datetime64[us]")).tolist()
        return Column(name, Kind.DATE, None, cells=["" if stamp == "NaT" else stamp + zone for stamp in stamps])
    texts = ("" if value is None else str(value) for value in array)
    cells = ["" if text in form.missing else text for text in texts]
    sample = [cells[index] for index in sample_of(len(cells))]
    votes = Counter(kind for kind in map(kind_of, sample) if kind is not Kind.GAP)
    column = Column(name, votes.most_common(1)[0][0] if votes else Kind.TEXT, unit, cells=cells)
    if column.kind is Kind.NUMBER:
        reader = NumberColumn(form.decimal or find_decimal([sample], "\t", notes))
        reader.add(cells, range(1, len(cells) + 1))
        column.take_numbers(reader)
    return column


def _require_size(rows: int, columns: int, stored_bytes: int = 0) -> None:
    if not rows * columns:
        raise InputError("found no rows of numbers.")
    limits.require_unpacked_table(max(8 * rows * columns, stored_bytes))


@contextmanager
def _damage_named(kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception:  # both libraries let through whatever their parsers raise
        raise InputError(f"this {kind} file is damaged or cut short.") from None


@contextmanager
def _complaints_noted(notes: list[str]) -> Iterator[None]:
    """Turn npTDMS's log messages into notes. It reads what it can of a truncated file, and only logs that."""
    complaints: list[logging.LogRecord] = []

    def swallow(complaint: logging.LogRecord) -> bool:
        complaints.append(complaint)
        return False

    loggers = [logging.getLogger(name) for name in logging.root.manager.loggerDict if name.startswith("nptdms")]
    for logger in loggers:
        logger.addFilter(swallow)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(swallow)
    if any(complaint.levelno >= logging.WARNING for complaint in complaints):
        notes.append("The file is cut short or irregular, so its last readings may be lost.")
