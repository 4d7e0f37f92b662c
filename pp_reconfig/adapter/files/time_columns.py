"""The time of each row, from one column or from several, such as a date and the hour."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_reconfig.adapter.files.headings import plain
from pp_reconfig.adapter.files.table_body import is_number, readings
from pp_reconfig.adapter.operating_points.stamps import (
    DAY,
    HOUR,
    Stamps,
    Where,
    from_numbers,
    from_texts,
    require_times,
    seconds_of,
)
from pp_reconfig.errors import InputError
from pp_reconfig.kernels import Floats

_TIME = r"date|time|timestamp|datetime|datum|zeit|uhrzeit|zeitstempel|zeitpunkt|fecha|ora|heure|utc|unix|epoch"
_WHICH = r"local|start|end|interval|period|reading|settlement"
_ENDS = r"start|end|from|to|von|bis"
_ROLES = {
    "step": r"(time_?|settlement_|trading_)?(step|period|interval|slot)(_(no|nr|number|index))?|t",
    "hour": r"((time|t|zeit)_(in_)?)?(h|hr|hours?|stunde|hora)(_of_(the_)?(day|year)|_ending|_beginning|_h)?",
    "minute": r"(time|t|zeit)_(in_)?(min|minutes?)|minutes?",
    "second": r"(time|t|zeit)_(in_)?(s|sec|seconds?)|seconds?",
    "day": r"day(_of_year)?|dia",
    "week": r"(calendar_)?week(_(no|nr|number))?|woche|semana",
    "month": r"month|monat|mes|mês",
    "year": r"year|jahr|ano|año",
    "time": rf"(({_WHICH})_?)?({_TIME})(_.{{0,30}})?|data(_e)?(_h?ora)?|ts|{_ENDS}",
}
_SECONDS = {"hour": HOUR, "minute": 60.0, "second": 1.0, "day": DAY}
_PERIODS_A_DAY = (24, 48, 96, 144, 288)


class Column(NamedTuple):
    name: str
    role: str
    texts: pd.Categorical


class Times(NamedTuple):
    """Either the ways to read the times, or else the numbers that count the rows."""

    used: list[int]
    readings: list[Stamps]
    counter: Floats | None = None


def time_role(heading: str) -> str:
    key = plain(heading[:100])
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, key)), "")


def counts_hours(hours: Floats) -> bool:
    """Whether a column headed "hours" numbers the rows, as 0 to 23 does, and so holds no durations."""
    distinct = np.unique(hours[np.isfinite(hours)])
    if len(distinct) < 6 or (len(distinct) < 24 and len(distinct) < len(hours) - 1):
        return False
    steps, counts = np.unique(np.diff(distinct).round(6), return_counts=True)
    step = steps[counts.argmax()]
    is_hourly = step <= 1 and (distinct[0] <= step or len(distinct) >= 12)
    return bool(counts.max() >= 0.8 * counts.sum() and (is_hourly or len(distinct) * step == 24))


def read_times(columns: dict[int, Column], where: Where, day_first: bool | None) -> Times:
    numbers = {at: values for at, column in columns.items() if (values := _numbers(column.texts)) is not None}
    dated, clocks = dict[int, list[Stamps]](), dict[int, Stamps]()
    # A column with a heading of time comes before one that merely holds dates.
    for at, column in sorted(columns.items(), key=lambda item: not item[1].role):
        if at in numbers:
            is_stamp = column.role in ("time", "second", "index", "month", "day")
            found = [stamps] if is_stamp and (stamps := from_numbers(numbers[at])) else []
        else:
            found = [each.of(column.texts.codes) for each in from_texts(column.texts.categories, day_first)]
        if found and found[0].is_clock:
            clocks[at] = found[0]
        elif found and (column.role in ("time", "") or np.isfinite(found[0].wall).any()):
            dated[at] = found
    by_role = {columns[at].role: at for at in reversed(numbers) if at not in dated}

    def checked(at: int, stamps: Stamps) -> Stamps:
        if np.isnan(stamps.wall).any():
            require_times(stamps, columns[at].texts, where)
        return stamps

    full = [at for at, found in dated.items() if np.nanmax(found[0].wall % DAY, initial=0) > 0]
    if full := [at for at in full if len(columns[at].texts.categories) > 1 or len(columns) == 1]:
        at = next((at for at in full if dated[at][0].offset is not None and columns[at].role), full[0])
        if not clocks or np.nanmax(np.ptp(dated[at][0].wall % DAY), initial=0) > HOUR:
            return Times([at], [checked(at, each) for each in dated[at]])

    used, clock = _time_of_day(clocks, by_role, numbers, columns, has_dates=bool(dated) or "day" in by_role)
    if clock is not None:
        clock = checked(used[0], clock)
    if dated:
        at = next(iter(dated))
        days = [each if clock is None else _filled_down(each, columns[at].texts) for each in dated[at]]
        used, days = [at, *used], [checked(at, each) for each in days]
    elif parts := [
        by_role[role] for role in ("year", "month", "day") if role in by_role and by_role.keys() & {"month", "day"}
    ]:
        used, days = [*parts, *used], [checked(parts[-1], _calendar({columns[at].role: numbers[at] for at in parts}))]
    elif clock is not None:
        if plain(columns[used[0]].name) == "hours" and len(clock.wall) < 6:
            raise InputError("the column of hours holds times of day. Write a duration as a number, such as 7.5")
        return Times(used, [clock])
    elif "week" in by_role:
        weeks = numbers[at := by_role["week"]]
        return Times([at], [checked(at, Stamps((weeks - np.nanmin(weeks)) * 7 * DAY, is_dated=False))])
    else:
        return _counted(columns, numbers)
    if clock is None:
        return Times(used, days)
    return Times(used, [each._replace(wall=each.wall // DAY * DAY + clock.wall, offset=None) for each in days])


def _numbers(texts: pd.Categorical) -> Floats | None:
    """None unless most rows hold a number."""
    if not any(map(is_number, texts.categories[:5])):
        return None
    point, comma = np.array([readings(text) for text in texts.categories]).T
    plainly = point if np.isnan(point).sum() <= np.isnan(comma).sum() else comma
    if all(re.fullmatch(r"\d\d\.(19|20)\d\d", text) for text in texts.categories[:20]):  # months
        return None
    values = np.where(np.abs(plainly) < 1e19, plainly, np.nan)[texts.codes]
    return values if np.isfinite(values).sum() > len(values) / 2 else None


def _filled_down(days: Stamps, texts: pd.Categorical) -> Stamps:
    """A spreadsheet gives a date once, beside the first of its times."""
    return (
        days.of(np.maximum.accumulate(np.where(texts == "", 0, np.arange(len(texts)))))
        if "" in texts.categories
        else days
    )


def _time_of_day(
    clocks: dict[int, Stamps],
    by_role: dict[str, int],
    numbers: dict[int, Floats],
    columns: dict[int, Column],
    has_dates: bool,
) -> tuple[list[int], Stamps | None]:
    if clocks:
        return [at := next(iter(clocks))], clocks[at]
    if used := [by_role[role] for role in ("hour", "minute", "second") if role in by_role]:
        seconds = np.sum([numbers[at] * _SECONDS[columns[at].role] for at in used], axis=0)
        hours = numbers[used[0]]
        is_clock = "hour" in by_role and np.nanmax(hours) <= 25
        if is_clock and np.nanmin(hours) == 1 and np.nanmax(hours) >= 24:  # the hours are numbered from 1
            seconds = seconds - HOUR
        return used, Stamps(seconds, is_dated=False, is_clock=bool(is_clock))
    if not has_dates or (at := by_role.get("time", by_role.get("step"))) is None:  # type: ignore[assignment]
        return [], None
    values, least, most = numbers[at], np.nanmin(numbers[at]), np.nanmax(numbers[at])
    if most <= 1:  # a spreadsheet's fraction of a day
        seconds = np.rint(values * 1440) * 60
    elif 2300 <= most <= 2400 and (values % 100 < 60).all():
        seconds = values // 100 * HOUR + values % 100 * 60
    elif least in (0, 1) and (count := most + 1 - least) in _PERIODS_A_DAY:
        seconds = (values - least) * DAY / count
    elif columns[at].role == "step" and len(np.unique(values)) == len(values):  # it numbers the rows
        return [], None
    else:
        raise InputError(f"the column {columns[at].name} holds numbers that are no times of day. Write them like 14:15")
    return [at], Stamps(seconds, is_dated=False, is_clock=True)


def _calendar(parts: dict[str, Floats]) -> Stamps:
    if "month" not in parts:
        return Stamps((parts["day"] - np.nanmin(parts["day"])) * DAY, is_dated=False)
    is_leap = bool(((parts["month"] == 2) & (parts.get("day", 0) == 29)).any())
    frame = pd.DataFrame({"year": 2000 if is_leap else 2001, "day": 1} | parts)
    is_date = (frame.ge(1) & frame.le(pd.Series({"year": 2199, "month": 12, "day": 31})) & (frame % 1 == 0)).all(axis=1)
    days = pd.to_datetime(frame.where(is_date, 1, axis=0), errors="coerce").where(is_date)
    return Stamps(seconds_of(pd.DatetimeIndex(days)), is_dated="year" in parts)


def _counted(columns: dict[int, Column], numbers: dict[int, Floats]) -> Times:
    for at in (at for at in numbers if columns[at].role in ("time", "step", "index")):
        distinct = np.unique(numbers[at])
        if (distinct % 1 == 0).all() and (len(distinct) == 1 or np.median(np.diff(distinct)) == 1):
            return Times([at], [], numbers[at] - distinct[0])
        if columns[at].role == "time":
            raise InputError(
                f"the column {columns[at].name} holds numbers of no known unit. "
                "Write its heading like 'time [h]' or 'time [min]', or remove the column and give step_h"
            )
    return Times([], [])
