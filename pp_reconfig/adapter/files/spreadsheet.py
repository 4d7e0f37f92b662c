"""The rows of a CSV file or of a workbook's sheet, in blocks, so that a large file is never in memory as text."""

import codecs
import csv
import datetime
import io
import itertools
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np
import pandas as pd

from pp_reconfig.adapter.files.workbook import LONG_EXPONENT, read_cells
from pp_reconfig.errors import InputError

MAX_CELLS = 120_000_000
MAX_LINE_CHARACTERS = 2**21
MAX_COLUMNS = 50_000
#: What stands in a cell for a missing value.
GAPS = frozenset(
    spelling
    for text in ("", "-", "--", "---", "?", "NaN", "NA", "N/A", "#N/A", "#NV", "<NA>", "null", "None", "\\N")
    for spelling in (text, text.lower(), text.upper())
)

_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls or an encrypted workbook. Save it as .xlsx or CSV",
    b"\x1f\x8b": "packed with gzip. Unpack it",
    b"PAR1": "a Parquet file. Save it as CSV",
    b"\x89HDF": "an HDF5 file. Save it as CSV",
    b"SQLite format": "an SQLite database. Save the table as CSV",
}
_HEAD_ROWS = 250
_BLOCK_CHARACTERS = 2**23


class Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet(ABC):
    #: The first rows that are not blank, as trimmed text.
    head: list[Row]
    n_lines: int
    separator = ""

    @abstractmethod
    def blocks(self, after_line: int, width: int, texts: Sequence[int], decimal: str | None) -> Iterator[pd.DataFrame]:
        """The further rows, by line, in `width` columns or more. The columns `texts` hold text.

        Any other holds floats where its cells are gaps or plain numbers with this decimal sign, and else the cells.
        """

    @abstractmethod
    def cell(self, line: int, column: int) -> str: ...


def open_sheets(path: Path, score: Callable[[list[Row]], Any]) -> dict[str, Sheet]:
    """Those of a workbook by their names, or a CSV file with the separator whose rows `score` best."""
    with path.open("rb") as file:
        start = file.read(16)
    for mark, what in _OTHER_FORMATS.items():
        if start.startswith(mark):
            raise InputError(f"it is {what}")
    if start.startswith(b"PK\x03\x04"):
        return {name: _Cells(rows) for name, rows in read_cells(path.read_bytes(), percent_signs=True).items()}
    return {"": _Text(path, start, score)}


def trimmed(cell: Any) -> str:
    text = "" if cell is None else str(cell)
    return text.strip() if text.isascii() else unicodedata.normalize("NFKC", text).strip(" \t\n\ufeff\u200b")


def require_size(n_lines: int, width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(f"it has {width:,} columns, and the limit is {MAX_COLUMNS:,}. Leave some out")
    if n_lines * width > MAX_CELLS:
        raise InputError(
            f"its {n_lines:,} lines of {width:,} columns are more than the limit of {MAX_CELLS:,} cells. "
            "Resample it to longer steps, or take a shorter period"
        )


class _Text(Sheet):
    def __init__(self, path: Path, start: bytes, score: Callable[[list[Row]], Any]) -> None:
        self._path, self._errors = path, "strict"
        self._encoding = next((name for name, marks in _MARKS.items() if start.startswith(marks)), "utf-8-sig")
        if self._encoding == "utf-8-sig" and b"\0" in start[:2]:
            self._encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
        try:
            self.n_lines = self._count_lines()
        except UnicodeError:  # only names can tell one code page from another, and one that does not match is named
            self._encoding, self._errors = "cp1252", "replace"
            self.n_lines = self._count_lines()
        lines, size, count = list[str](), 0, 0
        with self._open() as file:
            while count < (_HEAD_ROWS if size < 2**16 else 12) and size < _BLOCK_CHARACTERS and (line := _line(file)):
                lines.append(line)
                size, count = size + len(line), count + (not line.isspace())
        # The semicolon comes first, so that a single column may hold decimal commas.
        heads = {separator: _split(lines, separator) for separator in ";\t,|"}
        self.separator = max(heads, key=lambda separator: score(heads[separator]))
        self.head = heads[self.separator]

    def _open(self) -> TextIO:
        return self._path.open(encoding=self._encoding, errors=self._errors)

    def _count_lines(self) -> int:
        count = 1
        with self._open() as file:
            while block := file.read(2**20):
                count += block.count("\n")
        return count

    def blocks(self, after_line: int, width: int, texts: Sequence[int], decimal: str | None) -> Iterator[pd.DataFrame]:
        with self._open() as file:
            for _ in range(after_line):
                _line(file)
            line, size = after_line + 1, 2**16  # the first block may be read twice, so it is small
            while text := file.read(size) + _line(file):
                for _ in range(_HEAD_ROWS):  # a cell in quotes may go on in the next line
                    if '"' not in text or text.count('"') % 2 == 0:
                        break
                    text += _line(file)
                frame, count = self._parsed(text.rstrip("\x1a"), line, width, texts, decimal), text.count("\n")
                if len(frame) < count:
                    self._refuse_open_quotes(text, line, width)
                yield frame.set_axis(np.arange(line, line + len(frame)))
                line, size = line + count, _BLOCK_CHARACTERS

    def _parsed(self, text: str, line: int, width: int, texts: Sequence[int], decimal: str | None) -> pd.DataFrame:
        text = text.replace("\0", "\ufffd")  # pandas would end a number there
        # With `dtype`, pandas makes a Series of every column, which takes longer than parsing a wide block.
        kinds: dict[str, Any] = {"converters": dict.fromkeys(texts, str), "na_values": GAPS}
        if width <= 50:
            numbers = set(range(width)) - set(texts)
            kinds = {"dtype": dict.fromkeys(texts, "category"), "na_values": dict.fromkeys(numbers, GAPS)}
        if ("e" in text or "E" in text) and LONG_EXPONENT.search(text):
            kinds["float_precision"] = "round_trip"
        for is_last in (False, True):
            try:
                # pandas cuts the first line to the given width without a word, so an empty one goes first.
                return pd.read_csv(
                    io.BytesIO((self.separator * (width - 1) + "\n" + text).encode()),
                    sep=self.separator,
                    names=range(width),
                    index_col=False,
                    decimal=decimal if decimal and decimal != self.separator else "\x01",
                    keep_default_na=False,
                    skip_blank_lines=False,
                    skipinitialspace=self.separator != "\t",
                    low_memory=False,
                    **kinds,
                ).iloc[1:]
            except pd.errors.ParserError:
                if not is_last:
                    width = 1 + max(width, *(each.count(self.separator) for each in text.split("\n")))
                    require_size(10 * text.count("\n"), width)
        at = next((at for at, each in enumerate(text.split("\n")) if each.count('"') % 2), 0)
        raise InputError(f"line {line + at} has a quotation mark that is not closed. Remove it")

    def _refuse_open_quotes(self, text: str, line: int, width: int) -> None:
        """A stray quotation mark would hide whole rows in one cell."""
        reader, start = csv.reader(io.StringIO(text), delimiter=self.separator), line
        with suppress(csv.Error):  # at a cell too long for it, which hides rows too
            for cells in reader:
                if any("\n" in cell and cell.count(self.separator) >= max(width - 1, 1) for cell in cells):
                    break
                start = line + reader.line_num
            else:
                return
        raise InputError(f"a quotation mark in line {start} hides rows below it in one cell. Remove it")

    def cell(self, line: int, column: int) -> str:
        with self._open() as file:
            rows = _split(list(itertools.islice(file, line - 1, line)), self.separator)
        return "".join(rows[0].cells[column : column + 1]) if rows else ""


def _line(file: TextIO) -> str:
    if len(line := file.readline(MAX_LINE_CHARACTERS + 1)) > MAX_LINE_CHARACTERS:
        raise InputError(f"it has a line of more than {MAX_LINE_CHARACTERS:,} characters. Give a table as CSV or xlsx")
    return line


def _split(lines: list[str], separator: str) -> list[Row]:
    reader, rows = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t"), []
    try:
        for cells in reader:
            if any(cells := [trimmed(cell) for cell in cells]):
                rows.append(Row(reader.line_num, cells))
    except csv.Error:  # a cell too long for it, so this is not the separator
        pass
    return rows


class _Cells(Sheet):
    def __init__(self, rows: list[tuple[int, tuple[Any, ...]]]) -> None:
        self._rows, self.n_lines = {line: [_plain(cell) for cell in row] for line, row in rows}, len(rows)
        first = itertools.islice(self._rows.items(), _HEAD_ROWS)
        self.head = [Row(line, [trimmed(cell) for cell in row]) for line, row in first]

    def blocks(self, after_line: int, width: int, texts: Sequence[int], decimal: str | None) -> Iterator[pd.DataFrame]:
        rows = {line: row for line, row in self._rows.items() if line > after_line}
        frame = pd.DataFrame(list(rows.values()), list(rows), dtype=object)
        frame = frame.reindex(columns=range(max(width, frame.shape[1])))
        for column in texts:
            frame[column] = frame[column].map(trimmed, na_action="ignore").fillna("")
        yield frame

    def cell(self, line: int, column: int) -> str:
        return "".join(map(trimmed, self._rows[line][column : column + 1]))


def _plain(cell: Any) -> Any:
    """A number stays one. A time becomes the text that a CSV file would hold."""
    if isinstance(cell, datetime.datetime) and cell.year <= 1900:  # a time of day, as 24:00 is
        cell = cell - datetime.datetime(1899, 12, 31 if cell.year == 1900 else 30)
    elif isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    if isinstance(cell, datetime.timedelta):
        seconds = round(cell.total_seconds())
        return f"{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"
    if isinstance(cell, datetime.datetime):  # a column that was filled down drifts by milliseconds
        return str((cell + datetime.timedelta(seconds=0.5)).replace(microsecond=0))
    return str(cell) if isinstance(cell, bool | datetime.date) else cell
