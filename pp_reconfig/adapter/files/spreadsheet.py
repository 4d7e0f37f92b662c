"""Rows, numbers and times of CSV and xlsx files, as people and their spreadsheets write them."""

import codecs
import csv
import datetime
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_reconfig.adapter.files.workbook import read_cells
from pp_reconfig.adapter.quiet import quiet
from pp_reconfig.errors import InputError
from pp_reconfig.kernels import Floats

_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}
_TITLE_ROWS = 200
_WITH_POINT = re.compile(r"[+-]?(\d+|[1-9]\d{0,2}(,\d{3})+)?(\.\d*)?([eE][+-]?\d+)?")
_WITH_COMMA = re.compile(r"[+-]?(\d+|[1-9]\d{0,2}(\.\d{3})+)?(,\d*)?([eE][+-]?\d+)?")
_GROUPING = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(\D|$))")
_FIRST_SERIAL_DAY = 20_000  # a spreadsheet's number for a day in 1954


class Sheet(NamedTuple):
    header: list[str]
    rows: list[list[Any]]  # as long as the header; texts are trimmed, and an empty cell is ""
    lines: list[int]  # of each row in the file
    commas_separate: bool


def read_sheet(data: bytes, is_heading: Callable[[str], bool]) -> Sheet | None:
    """The table below the first row that holds a known heading. Blank rows and comment lines are left out."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old .xls or an encrypted workbook. Save it as .xlsx or CSV")
    if data.startswith(b"PK"):
        tables = {name: _table(rows, is_heading, False) for name, rows in read_cells(data).items()}
        found = {name: table for name, table in tables.items() if table is not None}
        if len(found) > 1:
            raise InputError(f"the sheets {' and '.join(map(repr, found))} each hold such a table. Keep one")
        return next(iter(found.values()), None)
    text = _decode(data)
    lines = [line for line in io.StringIO(text, newline=None) if not line.isspace()][:_TITLE_ROWS]

    def headings(separator: str) -> tuple[int, int]:
        rows = [
            [_trimmed(cell) for cell in row] for row in csv.reader(lines, delimiter=separator, skipinitialspace=True)
        ]
        return max(((sum(map(is_heading, row)), len(row)) for row in rows), default=(0, 0))

    # The semicolon comes first, so that a single column may hold decimal commas.
    separator = max(";\t,|", key=headings)
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=separator != "\t")
    return _table(((reader.line_num, row) for row in reader), is_heading, separator == ",")


def _decode(data: bytes) -> str:
    encoding = next((name for name, marks in _MARKS.items() if data.startswith(marks)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding).rstrip("\x1a")
    except UnicodeDecodeError:  # headings and numbers are ASCII, so it does not matter which code page this is
        return data.decode("cp1252", errors="replace").rstrip("\x1a")


def _trimmed(cell: Any) -> Any:
    if not isinstance(cell, str):
        return "" if cell is None else cell
    return cell.strip() if cell.isascii() else unicodedata.normalize("NFKC", cell).strip(" \t\ufeff\u200b")


def _table(
    numbered: Iterable[tuple[int, Sequence[Any]]], is_heading: Callable[[str], bool], commas: bool
) -> Sheet | None:
    sheet = None
    for line, cells in numbered:
        row = [_trimmed(cell) for cell in cells]
        if all(cell == "" for cell in row) or str(row[0]).startswith("#"):
            continue
        if sheet is None:
            if any(is_heading(str(cell)) for cell in row):
                sheet = Sheet([str(cell) for cell in row], [], [], commas)
        elif any(cell != "" for cell in row[len(sheet.header) :]):
            raise InputError(
                f"line {line} has more cells than the heading. If numbers have decimal commas, "
                "separate the columns by semicolons"
            )
        else:
            sheet.rows.append((row + [""] * len(sheet.header))[: len(sheet.header)])
            sheet.lines.append(line)
    return sheet


def _readings(text: str) -> tuple[float | None, float | None]:
    """A text's value with a decimal point, and with a decimal comma."""
    scale = 0.01 if text.endswith("%") else 1.0
    text = _GROUPING.sub("", text.removesuffix("%").strip().replace("\u2212", "-"))
    if not any(letter.isdigit() for letter in text.lower().partition("e")[0]):
        return None, None
    return (
        scale * float(text.replace(",", "")) if _WITH_POINT.fullmatch(text) else None,
        scale * float(text.replace(".", "").replace(",", ".")) if _WITH_COMMA.fullmatch(text) else None,
    )


def is_number(cell: Any) -> bool:
    return _readings(cell) != (None, None) if isinstance(cell, str) else type(cell) in (int, float)


def read_numbers(sheet: Sheet, columns: list[int]) -> Floats:
    """(row, column). One decimal sign serves the whole table; where nothing shows which, that is an error."""
    values = np.empty((2, len(sheet.rows), len(columns)))
    only: list[str | None] = [None, None]  # a cell that can be read in this way alone
    doubtful = None
    for row, cells in enumerate(sheet.rows):
        for at, column in enumerate(columns):
            cell = cells[column]
            point, comma = (
                _readings(cell) if isinstance(cell, str) else (cell, cell) if is_number(cell) else (None, None)
            )
            if point != comma or point is None:
                place = f"line {sheet.lines[row]}, column {sheet.header[column]!r}"
                if point is None and comma is None:
                    raise InputError(f"{place} is {'empty' if cell == '' else repr(cell)}; it must be a number")
                if point is None or comma is None:
                    only[point is None] = only[point is None] or f"{place} has {cell!r}"
                elif doubtful is None and not (sheet.commas_separate and "." in cell):
                    doubtful = f"{place} has {cell!r}, which may be {point:g} or {comma:g}"
            values[:, row, at] = point, comma
    if all(only):
        raise InputError(f"{only[0]}, but {only[1]}. Use one decimal sign throughout")
    if doubtful and not any(only):
        raise InputError(f"{doubtful}. Write one number with another count of decimals, and no thousands separators")
    return values[int(only[1] is not None)]


def read_times(sheet: Sheet, columns: list[int], step_of: Callable[[pd.Index], float]) -> float | None:
    """The step in hours that the time columns show, or None where they only count the rows.

    01/02/2024 is read both ways. That is ambiguous only if both give even steps, of different lengths.
    """
    if len(columns) == 1 and all(is_number(row[columns[0]]) for row in sheet.rows):
        numbers = read_numbers(sheet, columns)[:, 0]
        if numbers[0] >= _FIRST_SERIAL_DAY:
            return step_of(pd.to_datetime(np.rint(numbers * 1440), unit="m"))
        if (np.diff(numbers) == 1).all():
            return None
        raise InputError(f"the column {sheet.header[columns[0]]!r} holds numbers of no known unit. Give dates or hours")
    texts = pd.Index([" ".join(_as_text(row[column], len(columns) > 1) for column in columns) for row in sheet.rows])
    if texts.str.fullmatch(r"\d?\d:\d\d(:\d\d)?").all():
        clock = pd.to_timedelta(texts.where(texts.str.count(":") == 2, texts + ":00"))
        days = np.r_[0, (np.diff(clock) < pd.Timedelta(0)).cumsum()]
        return step_of(pd.Timestamp(0) + clock + pd.to_timedelta(days, unit="D"))
    steps, failure = set(), None
    for times in _parsed(texts):
        try:
            if times.hasnans:
                at = int(times.isna().argmax())
                raise InputError(f"line {sheet.lines[at]} has {texts[at]!r}, which is no date. Write 2024-01-31 14:00")
            steps.add(step_of(times))
        except InputError as error:
            failure = failure or error
    if len(steps) > 1:
        raise InputError(f"the dates, such as {texts[-1]!r}, may start with the day or the month. Write 2024-01-31")
    if not steps:
        raise failure or InputError("the times cannot be read")
    return steps.pop()


def _as_text(cell: Any, is_part: bool) -> str:
    is_date = is_part and isinstance(cell, datetime.datetime) and cell.time() == datetime.time()
    return str(cell.date() if is_date else cell)


def _parsed(texts: pd.Index) -> list[pd.DatetimeIndex]:
    with quiet():
        if not (iso := pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)).hasnans:
            return [iso]
        readings = [pd.to_datetime(texts, dayfirst=first, errors="coerce", utc=True) for first in (True, False)]
        if all(times.hasnans for times in readings):  # spreadsheets leave out the time at midnight
            return [pd.to_datetime(texts, format="mixed", dayfirst=f, errors="coerce", utc=True) for f in (True, False)]
        return [times for times in readings if not times.hasnans]
