"""Dates and times as people and meters write them. Errors are clauses, which the caller completes."""

import re
from collections.abc import Callable
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_reconfig.errors import InputError
from pp_reconfig.kernels import Floats

HOUR, DAY = 3600.0, 86400.0
#: Says where a row stands, as in "line 12".
Where = Callable[[int], str]

_EPOCH = date(1970, 1, 1).toordinal()
_ANY_YEAR = 2001  # for months without a year; it is no leap year
_SERIAL_DAYS, _SERIAL_EPOCH = (20_000, 80_000), 25_569  # a spreadsheet's days, from 1954 on, and its 1 January 1970
_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
# In English, German, Portuguese, Spanish and French. Three letters or more of a name stand for it.
_MONTHS = (
    "january januar jänner janeiro enero janvier",
    "february februar fevereiro febrero février",
    "march märz mrz março marzo mars",
    "april abril avril",
    "may maio mayo",
    "june juni junho junio juin",
    "july juli julho julio juillet",
    "august agosto août",
    "september setembro septiembre septembre",
    "october oktober outubro octubre octobre",
    "november novembro noviembre novembre",
    "december dezember dezembro diciembre décembre",
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun|mo\b|di\b|mi\b|do\b|fr\b|sa\b|so\b)[a-z]*[., ]+")
_CLOCK = r"(\d{1,4})(?::|h(?=\d\d))(\d\d)(?::(\d\d(?:[.,]\d+)?))?"
_ZONE = r"(?:z|utc|gmt)?\s*(?:([+-])(\d\d?):?(\d\d)?)?\s*(z|utc|gmt|[a-z]{1,3}[tz]|uhr|h|[ab])?(?:\[[\w/+-]+\])?"
_STAMP = re.compile(rf"(?:(.*?)[t\s,_-]+)??{_CLOCK}\s*([ap]\.?m\.?)?\s*{_ZONE}")
# Other ways to write a time, and how each becomes one that `_STAMP` reads.
_REWRITES: list[tuple[re.Pattern[str], Any]] = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"(?<=\d)\s+(-|\u2013|to|bis)\s+\d.*:.*|(?<=:\d\d)/\d{4}-.*|(?<=\d)\u2013\d.*", ""),  # the end of a range
        (r"^(\d{8})[t _-]?(\d\d):?(\d\d)(\d\d)?(?=$|[z+-])", lambda m: f"{m[1]} {m[2]}:{m[3]}:{m[4] or '00'}"),
        (r"(?<=\d )(\d\d?)\.(\d\d)(?:\.(\d\d))?(?=$| [ap]m)", lambda m: f"{m[1]}:{m[2]}:{m[3] or '00'}"),
        (r"^(\d{4}-\d\d-\d\d[t ]\d\d|[\d./-]{8,10} \d\d?|(?:.* )?\d\d?(?= ?[ap]m$))( ?[ap]m)?$", r"\1:00\2"),
        (r"(?<= \d)[ab](?=:)|(?<= 0\d)[ab](?=:)", ""),  # 2A:00 and 2B:00, in autumn
        (r"(?<=[a-z]\d{4}):(?=\d\d:)", " "),
        (r"^(\d+) days? (\d\d)(?=:)", lambda m: str(24 * int(m[1]) + int(m[2]))),
        (r"^(.*?)(\d\d?:\d\d(?::\d\d)?(?: [ap]m)?),? (?:[a-z]{3,4} (?=\d{4}$))?(\d[\w ./-]{3,})$", r"\1\3 \2"),
    )
]
_END_OF_CLOCK_RANGE = re.compile(r"(?<=:\d\d)-\d\d?:\d\d$")
_MOST_OFFSETS = 3
_SECONDS = (-2.2e9, 7.2e9)  # the years 1900 to 2198


class Stamps(NamedTuple):
    """Seconds per row, NaN where a row has no time. With dates they count from 1970, by the clock on the wall."""

    wall: Floats
    #: Of the wall clock from UTC, where the rows give it.
    offset: Floats | None = None
    is_dated: bool = True
    #: Times of day, which start again at midnight.
    is_clock: bool = False
    #: How the dates were read, where they can be read in two ways.
    order: str = ""

    def of(self, rows: Any) -> "Stamps":
        return self._replace(wall=self.wall[rows], offset=None if self.offset is None else self.offset[rows])


def seconds_of(index: pd.Index) -> Floats:
    start = pd.Timestamp(0) if isinstance(index, pd.DatetimeIndex) else pd.Timedelta(0)
    return np.asarray((index - start) / pd.Timedelta(seconds=1), float)


def from_numbers(numbers: Floats) -> Stamps | None:
    """Digits such as 202401080015, Unix time, or a spreadsheet's days. None for any other numbers."""
    if not len(known := numbers[np.isfinite(numbers)]):
        return None
    least, most = known.min(), known.max()
    digits = len(f"{least:.0f}")
    if digits in _COMPACT and 1900 <= least / 10 ** (digits - 4) <= most / 10 ** (digits - 4) < 2200:
        whole = np.nan_to_num(numbers).astype(np.int64)
        is_24 = (digits > 8) & (whole % 10 ** max(digits - 8, 0) == (day := 24 * 10 ** max(digits - 10, 0)))
        times = pd.to_datetime((whole - is_24 * day).astype(str), format=_COMPACT[digits], errors="coerce")
        if times.notna().sum() == len(known):
            return Stamps(seconds_of(times) + is_24 * DAY)
    if _SERIAL_DAYS[0] <= least and most < _SERIAL_DAYS[1]:
        seconds = (numbers - _SERIAL_EPOCH) * DAY
        minutes = np.rint(seconds / 60) * 60  # a spreadsheet may have cut the decimals
        return Stamps(minutes if np.nanmax(np.abs(seconds - minutes)) < 5 else seconds)
    for per_second in (1, 1e3, 1e6, 1e9):
        if least / per_second >= 1e8 and most / per_second < _SECONDS[1]:
            return Stamps(numbers / per_second, np.zeros(len(numbers)))
    return None


def from_texts(texts: pd.Index, day_first: bool | None = None) -> list[Stamps]:
    """Each way to read them: 01/02/2024 has two. Those that leave more rows without a time are left out."""
    if len(texts) and re.fullmatch(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?", texts[0]):
        layout = "%Y-%m-%d" + texts[0][10] + "%H:%M" + ":%S" * (len(texts[0]) > 16)
        if not (times := pd.to_datetime(texts, format=layout, errors="coerce")).hasnans:
            return [Stamps(seconds_of(times))]
    parts = [_split(text) for text in texts]
    if len({offset for _, _, offset in parts if offset == offset}) > _MOST_OFFSETS:  # so 00:00-00:15 is a range
        parts = [_split(_END_OF_CLOCK_RANGE.sub("", text)) for text in texts]
    codes, dates = pd.factorize(np.array([part[0] for part in parts], object))
    clock, offset = np.array([part[1:] for part in parts], float).reshape(-1, 2).T
    if (is_clock := (dates == "")[codes] & np.isfinite(clock)).sum() > len(texts) / 2:
        return [Stamps(np.where(is_clock, clock, np.nan), is_dated=False, is_clock=True)]
    is_dated = any(re.search(r"\d", text) for text in dates)
    readings = []
    for first in (True, False) if day_first is None else (day_first,):
        wall = np.array([_day(text, first) for text in dates], float)[codes] * DAY + np.nan_to_num(clock)
        has_offsets = np.isfinite(offset[np.isfinite(wall)]).all()
        readings.append(Stamps(wall, offset if has_offsets else None, is_dated))
    fewest = min(np.isnan(each.wall).sum() for each in readings)
    readings = [each for each in readings if np.isnan(each.wall).sum() == fewest]
    # No country writes the month first with dots.
    if len(readings) == 1 or np.array_equal(readings[0].wall, readings[1].wall, equal_nan=True) or "." in dates[0]:
        return readings[:1]
    return [each._replace(order=order) for each, order in zip(readings, ("day", "month"), strict=True)]


def is_time(text: str) -> bool:
    """Whether a text that is no number may be a date or a time of day."""
    day, clock, _ = _split(text)
    return np.isfinite(clock) if day == "" else any(np.isfinite(_day(day, first)) for first in (True, False))


def other_order(order: str) -> str:
    """The remedy for dates that were, or might be, read with the wrong one of day and month first."""
    return f"day_first={order != 'day'}"


def require_times(stamps: Stamps, texts: pd.Index, where: Where) -> None:
    if (is_none := np.isnan(stamps.wall)).any():
        at = int(is_none.argmax())
        found = f"{texts[at]!r:.60}, which is no date" if texts[at] else "no time"
        raise InputError(f"{where(at)} has {found}. Write it like 2024-01-31 14:00")


def _split(text: str) -> tuple[str, float, float]:
    """The text of the date, the seconds of the day, and those of the offset from UTC."""
    if len(text) > 100:
        return "?", np.nan, np.nan
    text = text.strip().lstrip("'").lower()
    if (match := _STAMP.fullmatch(text)) is None or re.search(r":|days?$", match[1] or "") or " - " in text:
        for pattern, replacement in _REWRITES:
            text = pattern.sub(replacement, text)
        match = _STAMP.fullmatch(text)
    if match is None:
        return text, np.nan, np.nan
    day, hour, minute, second, half, sign, hours, minutes, zone = match.groups()
    hour = int(hour) % 12 + 12 * half.startswith("p") if half else int(hour)
    clock = hour * HOUR + int(minute) * 60 + float((second or "0").replace(",", "."))
    if int(minute) > 59 or (day and clock > DAY):
        return "?", np.nan, np.nan
    if sign and day:
        return day, clock, float(sign + "1") * (int(hours) * HOUR + int(minutes or 0) * 60)
    return (
        day or "",
        clock,
        0.0 if text.endswith(("utc", "gmt")) or (text[-1] == "z" and len(zone or "") < 2) else np.nan,
    )


def _day(text: str, day_first: bool) -> float:
    """Days since 1970, or NaN. A month alone is its first day."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b| de\b| of\b|[年月日]", " ", _WEEKDAY.sub("", text))
    numbers, words = re.findall(r"[0-9]+", text), re.findall(r"[^\W\d_]+", text)
    if len(words) > 1 or len(numbers) > 3 or re.search(r"[^\w\s.,/'-]", text):
        return np.nan
    lengths = [len(number) for number in numbers]
    if words:
        month = next((str(at) for at, names in enumerate(_MONTHS, 1) if f" {words[0]}" in f" {names}"), "")
        if not month or len(numbers) > 2 or len(words[0]) < 3:
            return np.nan
        year = numbers.pop(0 if lengths[0] == 4 else -1) if numbers else str(_ANY_YEAR)
        parts = [year, month, *(numbers or ["1"])]
    elif lengths == [8]:
        parts = [text[:4], text[4:6], text[6:]]
    elif len(numbers) == 2 and 4 in lengths:
        parts = [*sorted(numbers, key=len, reverse=True), "1"]
    elif len(numbers) == 3:
        parts = numbers if lengths[0] == 4 else numbers[::-1] if day_first else [numbers[2], *numbers[:2]]
    else:
        return np.nan
    try:
        century = (2000 if int(parts[0]) < 70 else 1900) * (len(parts[0]) == 2)
        days = date(century + int(parts[0]), int(parts[1]), int(parts[2])).toordinal() - _EPOCH
    except (ValueError, OverflowError):
        return np.nan
    return days if _SECONDS[0] < days * DAY < _SECONDS[1] else np.nan
