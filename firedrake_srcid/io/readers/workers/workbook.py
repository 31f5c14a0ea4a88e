"""A worker script that reads a workbook, and gives each sheet's rows as tab-separated lines."""

import contextlib
import datetime
import json
import resource
import sys
from pathlib import Path

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

LAST_YEAR_OF_CLOCKS = 1908  # four years after day 0 of the later date system


def cell_text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:09.6f}"
    return " ".join(str(value).replace('"', "'").split())


def count_clocks_on(rows: list[list]) -> None:
    """A clock is stored in days, so from 24 h on its cells arrive as dates just after the workbook's day 0.

    In a column that also has plain clock times, those dates are replaced by the durations that they stand for.
    """
    for column in {index for row in rows for index, cell in enumerate(row) if isinstance(cell, datetime.time)}:
        latest = datetime.timedelta()
        for row in rows:
            if isinstance(cell := row[column], datetime.date) and cell.year < LAST_YEAR_OF_CLOCKS:
                row[column] = latest = duration_of(cell, latest)


def duration_of(date: datetime.date, latest: datetime.timedelta) -> datetime.timedelta:
    moment = date if isinstance(date, datetime.datetime) else datetime.datetime.combine(date, datetime.time())
    if moment.year >= 1904:  # the other date system, which old Macs began
        return moment - datetime.datetime(1904, 1, 1)
    duration = moment - datetime.datetime(1899, 12, 31)
    # Excel counts a 29 February 1900, which arrives as a second 28 February.
    past_leap_day = duration.days > 59 or (duration.days == 59 and duration < latest)
    return duration + datetime.timedelta(days=past_leap_day)


def main(folder: Path, most_bytes: int) -> dict:
    with contextlib.suppress(ValueError, OSError):  # not every system has this limit
        resource.setrlimit(resource.RLIMIT_AS, (most_bytes, most_bytes))
    try:
        with (folder / "book").open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
    except PasswordError:
        return {"refusal": "this workbook has a password. Save it without one."}
    sheets = {}
    for sheet in book.sheets_metadata:
        if sheet.typ == SheetTypeEnum.WorkSheet:
            rows = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            count_clocks_on(rows)
            sheets[sheet.name] = ["\t".join(map(cell_text, row)) for row in rows]
    return {"sheets": sheets}


if __name__ == "__main__":
    Path(sys.argv[1], "found.json").write_text(
        json.dumps(main(Path(sys.argv[1]), **json.loads(Path(sys.argv[1], "options.json").read_text())))
    )
