"""The numbers and texts below a table's heading. pandas parses the plain numbers; the rest are read here."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pp_reconfig.adapter.files.spreadsheet import GAPS, Sheet, require_size, trimmed
from pp_reconfig.adapter.files.workbook import Share
from pp_reconfig.errors import InputError
from pp_reconfig.kernels import Bools, Floats, Ints

_WITH_POINT = re.compile(r"[+-]?(\d+|[1-9]\d{0,2}(,\d{3})+)?(\.\d*)?([eE][+-]?\d+)?", re.ASCII)
_WITH_COMMA = re.compile(r"[+-]?(\d+|[1-9]\d{0,2}(\.\d{3})+)?(,\d*)?([eE][+-]?\d+)?", re.ASCII)
_GROUPING = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(\D|$))")
_NEGATIVE = re.compile(r"\((\d.*)\)|(\d.*)-")  # as accountants and SAP write it
_HAS_DIGITS = re.compile(r"[^eE]*\d")


def readings(text: str) -> tuple[float, float]:
    """A text's value with a decimal point, and with a decimal comma; NaN where it has none. 80 % is 0.8."""
    scale = 0.01 if text.endswith("%") else 1.0
    text = _GROUPING.sub("", text.removesuffix("%").strip().lstrip("'").replace("\u2212", "-"))
    if match := _NEGATIVE.fullmatch(text := text.strip("$€£ ")):
        text = "-" + (match[1] or match[2])
    if not _HAS_DIGITS.match(text):
        return np.nan, np.nan
    return (
        scale * float(text.replace(",", "")) if _WITH_POINT.fullmatch(text) else np.nan,
        scale * float(text.replace(".", "").replace(",", ".")) if _WITH_COMMA.fullmatch(text) else np.nan,
    )


def is_number(text: str) -> bool:
    return any(value == value for value in readings(text))


@dataclass
class Body:
    """A row per line, the blank ones too."""

    lines: Ints
    #: (row, column of numbers). NaN is a gap, or a text.
    values: Floats
    texts: dict[int, pd.Categorical] = field(default_factory=dict)
    #: For each row that has one, the column and the text of the first cell that should be a number.
    words: dict[int, tuple[int, str]] = field(default_factory=dict)
    #: For each other column that is not empty, its first rows that hold something, and whether that is whole numbers.
    others: dict[int, tuple[Ints, bool]] = field(default_factory=dict)

    def where(self, column: int, holds: Any) -> Bools:
        """The rows in which a column of text passes the test `holds`."""
        texts = self.texts[column]
        return np.array([bool(holds(text)) for text in texts.categories], bool)[texts.codes]


class _Decimals:
    """One decimal sign serves the whole table."""

    def __init__(self, sheet: Sheet, header: Sequence[str], sign: str | None) -> None:
        self._header, self._commas, self.sign = header, sheet.separator == ",", sign
        self.shown_by = f"decimal is {sign!r}"
        self.doubt: str | None = None

    def read(self, cells: pd.Series, is_percent: bool) -> tuple[Floats, Bools]:
        """The numbers of a column that pandas left as text, and where it holds other words."""
        codes, distinct = pd.factorize(cells)
        values, is_word = np.full(len(distinct) + 1, np.nan), np.zeros(len(distinct) + 1, bool)
        for code, cell in enumerate(distinct):
            if isinstance(cell, int | float) and not isinstance(cell, bool):
                values[code] = cell * (100 if is_percent and isinstance(cell, Share) else 1)
            elif (text := trimmed(cell)) not in GAPS:
                point, comma = readings(text)
                is_word[code] = point != point and comma != comma
                if point != comma and not is_word[code]:
                    self._weigh(text, point, comma, cells, codes, code)
                values[code] = (comma if self.sign == "," else point) * (100 if is_percent and text[-1] == "%" else 1)
        return values[codes], is_word[codes]

    def _weigh(self, text: str, point: float, comma: float, cells: pd.Series, codes: Ints, code: int) -> None:
        only = "," if np.isnan(point) else "." if np.isnan(comma) or (self._commas and "." in text) else None
        if self.sign is not None and not np.isnan(comma if self.sign == "," else point):
            return
        if only is None and self.doubt is not None:
            return
        line, column = cells.index[(codes == code).argmax()], "".join(self._header[cells.name : cells.name + 1])
        place = f"line {line}, column {column!r} has {text!r:.40}"
        if only is None:
            self.doubt = f'{place}, which may be {point:g} or {comma:g}. Give decimal="." or decimal=","'
        elif self.sign is None:
            self.sign, self.shown_by = only, place
        else:
            raise InputError(f"{self.shown_by}, but {place}. Use one decimal sign throughout")


def read_body(
    sheet: Sheet,
    after_line: int,
    header: Sequence[str],
    numbers: Sequence[int],
    percents: Sequence[int],
    texts: Sequence[int],
    decimal: str | None,
) -> Body:
    """In the columns `percents`, 80 and 80 % are both 80. The first column is also kept as text."""
    require_size(sheet.n_lines, len(header))
    decimals = _Decimals(sheet, header, decimal)
    arguments = sheet, after_line, len(header), list(numbers), set(percents), sorted({0, *texts}), decimals
    # Until a cell shows the decimal sign, pandas is given none. Then the reading starts again.
    body = _read(*arguments) or _read(*arguments)
    if decimals.sign is None and decimals.doubt is not None:
        raise InputError(decimals.doubt)
    assert body is not None
    return body


def _read(
    sheet: Sheet,
    after_line: int,
    width: int,
    numbers: list[int],
    percents: set[int],
    texts: list[int],
    signs: _Decimals,
) -> Body | None:
    body = Body(np.empty(sheet.n_lines, np.int32), np.empty((sheet.n_lines, len(numbers))))
    codes = {column: np.empty(sheet.n_lines, np.int32) for column in texts}
    known: dict[int, dict[str, int]] = {column: {} for column in texts}
    low, sign, used = 0, signs.sign, {*numbers, *texts}
    for block in sheet.blocks(after_line, width, texts, sign):
        rows = slice(low, low + len(block))
        body.lines[rows] = block.index
        is_plain = (block.dtypes == np.float64).to_numpy()[numbers]
        plain = np.flatnonzero(is_plain)
        body.values[rows, slice(None) if is_plain.all() else plain] = block[np.array(numbers)[plain]].to_numpy()
        for at in np.flatnonzero(~is_plain):
            cells = block[numbers[at]]
            body.values[rows, at], is_word = signs.read(cells, numbers[at] in percents)
            for row in np.flatnonzero(is_word).tolist():
                body.words.setdefault(low + row, (numbers[at], trimmed(cells.iloc[row])))
            if signs.sign != sign:
                return None
        for column, own in known.items():
            cells = block[column].astype("category").cat
            shared = [own.setdefault(trimmed(text), len(own)) for text in [*cells.categories.tolist(), ""]]
            codes[column][rows] = np.array(shared)[cells.codes]
        for column in (column for column in block.columns if column not in used):
            _note_other(body, column, block[column], low)
        low += len(block)
    body.lines, body.values = body.lines[:low], body.values[:low]
    body.texts = {
        column: pd.Categorical.from_codes(codes[column][:low], pd.Index(list(own), object))
        for column, own in known.items()
    }
    return body


def _note_other(body: Body, column: int, cells: pd.Series, low: int) -> None:
    if len(rows := np.flatnonzero(cells.notna())):
        sample = cells.iloc[rows[:50]]
        is_whole = all(re.fullmatch(r"\d+(\.0)?", trimmed(cell)) for cell in sample)
        before, was_whole = body.others.get(column, (rows[:0], True))
        body.others[column] = np.r_[before, low + rows][:1000], is_whole and was_whole
