"""Reads a workbook: for each sheet, its rows as tab-separated lines."""

import contextlib
import datetime
import json
import resource
import sys
from pathlib import Path

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum


def cell_text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:09.6f}"
    return " ".join(str(value).replace('"', "'").split())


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
            sheets[sheet.name] = ["\t".join(map(cell_text, row)) for row in rows]
    return {"sheets": sheets}


if __name__ == "__main__":
    Path(sys.argv[1], "found.json").write_text(
        json.dumps(main(Path(sys.argv[1]), **json.loads(Path(sys.argv[1], "options.json").read_text())))
    )
