"""The even steps that some times stand for, in whatever order they come, and across the changes of the clock."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from pp_reconfig.adapter.operating_points.stamps import (
    DAY,
    HOUR,
    Stamps,
    Where,
    from_numbers,
    from_texts,
    is_time,
    other_order,
    require_times,
    seconds_of,
)
from pp_reconfig.errors import InputError
from pp_reconfig.kernels import Floats, Ints
from pp_reconfig.wording import counted

MAX_STEPS = 2_000_000

_USUAL_STEPS = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 300, 360, 600, 720, 900, 1200, 1800, 3600, 7200, DAY])
_JITTER = 0.05  # of a step: loggers stamp a little late
# One zone for each rule of summer time. Times without an offset may follow any of them.
_ZONES = (
    *(f"Europe/{city}" for city in ("Berlin", "London", "Helsinki", "Chisinau", "Moscow")),
    *(f"America/{city}" for city in ("New_York", "Sao_Paulo", "Santiago", "Asuncion", "Mexico_City", "Havana")),
    *("Australia/Sydney", "Pacific/Auckland", "Atlantic/Azores", "Africa/Cairo", "Africa/Casablanca"),
    *("Asia/Jerusalem", "Asia/Beirut", "Asia/Tehran"),
)


class Steps(NamedTuple):
    """The step of each row. Rows may share a step, and a step may have no row."""

    position: Ints
    n: int
    #: The length of a step; NaN for months.
    step_h: float
    #: Of each row.
    stamps: Stamps | None = None
    notes: tuple[str, ...] = ()
    #: In a step, where the steps are months, quarters or years.
    months: int = 0

    @property
    def faults(self) -> int:
        """How many steps have no row, and how many rows repeat a step."""
        return self.n + len(self.position) - 2 * len(np.unique(self.position))

    def labels(self) -> pd.Index:
        if self.stamps is None:
            return pd.RangeIndex(self.n)
        held, rows = np.unique(self.position, return_index=True)
        wall, steps = self.stamps.wall[rows], np.arange(self.n)
        if self.months:
            first = pd.Timestamp(wall[0], unit="s").normalize()
            back = pd.DateOffset(months=(self.months - 1) * first.is_month_end)  # a quarter may bear its last day
            return pd.date_range(first.replace(day=1) - back, None, self.n, f"{self.months}MS")
        before = np.searchsorted(held, steps, "right") - 1
        seconds = np.rint(wall[before] + (steps - held[before]) * self.step_h * HOUR).astype(np.int64)
        return pd.to_datetime(seconds, unit="s") if self.stamps.is_dated else pd.to_timedelta(seconds, unit="s")

    def hours(self) -> Floats:
        if self.months:
            return seconds_of((starts := self.labels()) + pd.DateOffset(months=self.months) - starts) / HOUR
        return np.full(self.n, self.step_h)

    def name(self, step: int) -> str:
        """A step as a message gives it."""
        label = self.labels()[step]
        if isinstance(label, pd.Timestamp):
            return f"{label:%Y-%m-%d %H:%M:%S}".removesuffix(":00")
        if isinstance(label, pd.Timedelta):
            return f"{label.days * 24 + label.seconds // 3600:02d}:{label.seconds // 60 % 60:02d}"
        return f"step {step + 1}"


class Span(NamedTuple):
    """What a series was understood to be."""

    text: str
    hours: float
    labels: pd.Index
    #: How many elements of each table followed it before its reduction; None for all.
    followed: dict[str, int | None] | None = None

    @classmethod
    def of(cls, steps: Steps) -> "Span":
        hours, labels = float(steps.hours().sum()), steps.labels()
        step = counted(steps.months, "month") if steps.months else lasting(steps.step_h)
        length = counted(steps.n, "month") if steps.months == 1 else f"{counted(steps.n, 'step')} of {step}"
        if steps.stamps is None or not steps.stamps.is_dated:
            return cls(f"{length}, {hours:,.6g} h in all", hours, labels)
        first, last = labels[0], labels[-1]
        if steps.months:
            last += pd.offsets.MonthEnd(steps.months)
        elif steps.step_h >= 24:
            last += pd.Timedelta(hours=steps.step_h - 24)
        elif last == last.normalize() and first - first.normalize() == pd.Timedelta(hours=steps.step_h):
            last -= pd.Timedelta(seconds=1)  # each stamp is the end of its step
        start = f"{first.day} {first.month_name()}" + f" {first.year}" * (first.year != last.year) + " to "
        return cls(
            f"{length}, {start * (first.date() != last.date())}{last.day} {last.month_name()} {last.year}",
            hours,
            labels,
        )


def lasting(hours: float) -> str:
    if hours >= 24 and hours % 24 == 0:
        return counted(int(hours // 24), "day")
    return f"{hours:.6g} h" if hours >= 1 else f"{hours * 60:.6g} min" if hours >= 1 / 60 else f"{hours * HOUR:.6g} s"


def untimed(position: Ints, step_h: float | None) -> Steps:
    """Rows that are merely counted. A year of quarter or half hours is known by its length; else they are hours."""
    count = int(position.max()) + 1
    if step_h is not None:
        return Steps(position, count, step_h)
    step_h = next((24 * days / count for days in (365, 366) if count in (48 * days, 96 * days)), 1.0)
    note = f"The profiles have no times, so each row is taken as {lasting(step_h)}. If that is wrong, give step_h."
    return Steps(position, count, step_h, notes=(note,) * (count > 1))


def best_steps(readings: list[Stamps], where: Where, step_h: float | None = None) -> Steps:
    """Of the ways to read the times, that with the fewest gaps. `step_h` serves a single time."""
    found, failure = [], None
    for stamps in readings:
        try:
            found.append(_steps(stamps, where, step_h))
        except InputError as error:
            failure = failure or error
    if failure and not found:
        raise failure
    best, *others = sorted(found, key=lambda steps: steps.faults)
    if not others or others[0].faults > best.faults:
        return best
    if not np.array_equal(best.hours(), others[0].hours()):
        spans = " or ".join(Span.of(steps).text for steps in found).replace(", ", " from ")
        raise InputError(
            f"the dates may start with the day or the month, and so be {spans}. "
            f"Give {other_order('month')} or {other_order('day')}"
        )
    note = f"The dates are read with the day first. If the month is first, give {other_order('day')}."
    return best._replace(notes=(*best.notes, note))


def index_stamps(index: pd.Index) -> list[Stamps]:
    """The ways to read the index of a table as times. None where it holds numbers or names."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif isinstance(index, pd.IntervalIndex):
        index = index.left
    if isinstance(index, pd.DatetimeIndex):
        wall = seconds_of(index.tz_localize(None))
        readings = [Stamps(wall, None if index.tz is None else wall - seconds_of(index.tz_convert(None)))]
    elif isinstance(index, pd.TimedeltaIndex):
        readings = [Stamps(seconds_of(index), is_dated=False)]
    elif pd.api.types.is_numeric_dtype(index.dtype):  # a JSON file leaves Unix time of a DatetimeIndex
        stamps = from_numbers(index.to_numpy(float)) if len(index) and index.min() >= 1e8 else None
        return [] if stamps is None or np.isnan(stamps.wall).any() else [stamps]
    else:
        labels = index.tolist()
        texts = pd.Index(
            [" ".join(map(str, each)) if isinstance(each, tuple) else str(each) for each in labels], object
        )
        if not any(is_time(text) and not text.isdigit() for text in texts[:3]):
            return []
        readings = from_texts(texts)
    require_times(readings[0], index.astype(str) if np.isnan(readings[0].wall).any() else index, _row)
    return readings


def index_steps(index: pd.Index, step_h: float | None) -> Steps:
    """The steps of a table's rows, one each. With `step_h` the rows count as they stand, whatever their times."""
    rows = np.arange(len(index))
    try:
        if not (readings := index_stamps(index)):
            return untimed(rows, step_h)
        steps = best_steps(readings, _row, step_h)
        if steps.faults:
            counts = np.bincount(steps.position)
            at = int((counts != 1).argmax())
            fault = "is missing" if counts[at] == 0 else "stands twice"
            raise InputError(f"the time steps are uneven: {steps.name(at)} {fault}")
    except InputError as error:
        if step_h is not None:
            return untimed(rows, step_h)
        cause = str(error).partition(". ")[0]
        raise InputError(
            f"In the index of the profiles, {cause}. Give them an even DatetimeIndex, "
            f"or give step_h to take the rows as they stand."
        ) from error
    return (
        steps
        if step_h is None or (np.isclose(step_h, steps.step_h) and (steps.position == rows).all())
        else untimed(rows, step_h)
    )


def _row(row: int) -> str:
    return f"row {row}"


def _steps(stamps: Stamps, where: Where, step_h: float | None) -> Steps:
    if (months := _months(stamps)) is not None:
        return months
    found, failure = list[Steps](), None
    for own in _on_one_clock(stamps):
        try:
            found.append(_even(own, where, step_h))
        except InputError as error:
            failure = failure or error
        if found and not found[-1].faults:
            break
    if failure and not found:
        raise failure
    return min(found, key=lambda steps: steps.faults)


def _on_one_clock(stamps: Stamps) -> Iterator[Stamps]:
    """The times as they stand, and in other ways that may make them even."""
    if stamps.is_clock and stamps.wall.max() <= DAY:
        # Each step is the shorter way round the clock, so the rows may pass midnight, forwards or backwards.
        wall = stamps.wall[0] + np.r_[0, (DAY / 2 - (DAY / 2 - np.diff(stamps.wall)) % DAY).cumsum()]
        yield stamps._replace(wall=wall - DAY * (wall.min() // DAY))
    yield stamps
    if stamps.offset is not None and _usual_step(stamps.wall) > HOUR:  # a day of 23 hours is a day still
        yield stamps._replace(offset=None)
        utc = pd.to_datetime(stamps.wall - stamps.offset, unit="s", utc=True)
        for zone in _zones():
            yield Stamps(seconds_of(utc.tz_convert(zone).tz_localize(None)))


def _months(stamps: Stamps) -> Steps | None:
    """Where all rows are on one day of their months, or on the last."""
    days = np.unique(stamps.wall // DAY)
    if stamps.is_clock or len(days) < 2 or np.diff(days).min() < 27 or np.ptp(stamps.wall % DAY) > HOUR:
        return None
    times = pd.to_datetime(stamps.wall, unit="s")
    if times.day.nunique() > 1 and not times.is_month_end.all():
        return None
    month = np.asarray(12 * times.year + times.month, np.int64)
    stride = max(int(np.gcd.reduce(month - month.min())), 1)
    return Steps((month - month.min()) // stride, int(np.ptp(month)) // stride + 1, np.nan, stamps, months=stride)


def _usual_step(seconds: Floats) -> float:
    """The most frequent distance, and the shorter of equally frequent ones. NaN for a single time."""
    if not len(distances := np.diff(np.unique(np.rint(seconds)))):
        return np.nan
    if np.ptp(distances) == 0 and distances[0] % 60 == 0:
        return float(distances[0])
    usual = _USUAL_STEPS[np.searchsorted(np.sqrt(_USUAL_STEPS[1:] * _USUAL_STEPS[:-1]), distances)]
    lengths, counts = np.unique(
        np.where(abs(distances / usual - 1) <= 2 * _JITTER, usual, distances), return_counts=True
    )
    return float(lengths[counts.argmax()])


def _even(stamps: Stamps, where: Where, step_h: float | None) -> Steps:
    seconds = stamps.wall if stamps.offset is None else stamps.wall - stamps.offset
    if np.isnan(step := _usual_step(seconds)):
        if np.ptp(seconds) or len(seconds) > 1:
            raise InputError("all rows have the same time. Give each its own date and time of day")
        return Steps(np.zeros(1, np.int64), 1, step_h or 1.0, stamps)
    elapsed = (seconds - seconds.min()) / step
    position = np.rint(elapsed).astype(np.int64)
    if (is_off := (off := np.abs(elapsed - position)) > min(2 * _JITTER, 300 / step)).any():
        at = int(np.flatnonzero(is_off)[seconds[is_off].argmin()])
        raise InputError(
            f"the time steps are uneven: most are {lasting(step / HOUR)}, and {where(at)} does not fit. "
            "Correct its time, or resample the series to one step"
        )
    if position.max() >= MAX_STEPS:
        order = np.argsort(seconds)
        at = int(order[1 + np.diff(seconds[order]).argmax()])
        raise InputError(
            f"the times span more than the limit of {MAX_STEPS:,} steps of {lasting(step / HOUR)}; the longest "
            f"leap is to {where(at)}. Correct its time, or resample the series to longer steps"
        )
    notes = [f"Times up to {off.max() * step:.0f} s off the even steps were rounded."] * bool(off.max() * step >= 1.5)
    if notes:
        stamps = stamps._replace(wall=stamps.wall - (elapsed - position) * step)
    steps = Steps(position, int(position.max()) + 1, step / HOUR, stamps, tuple(notes))
    return (
        _across_clock_changes(steps, stamps)
        if stamps.offset is None and stamps.is_dated and HOUR % step == 0
        else steps
    )


def _across_clock_changes(steps: Steps, stamps: Stamps) -> Steps:
    """Closes the hour that is skipped in spring, and parts the hour that is passed twice in autumn."""
    counts, per_hour = np.bincount(steps.position), round(1 / steps.step_h)
    edges = np.flatnonzero(np.diff(counts, prepend=1, append=1))
    starts = edges[:-1][(np.diff(edges) == per_hour) & np.isin(counts[edges[:-1]], (0, 2))]
    first, step = datetime(1970, 1, 1) + timedelta(seconds=round(stamps.wall.min())), timedelta(hours=steps.step_h)
    position, days = steps.position.copy(), list[datetime]()
    for start in starts.tolist():
        shift, time = int(counts[start]) - 1, first + start * step
        # A stamp may be the start or the end of its step.
        hours = [(begin, begin + timedelta(hours=1) - step) for begin in (time, time - step)]
        is_change = any(all(_shift(end, zone) == shift for end in hour) for zone in _zones() for hour in hours)
        if is_change and not (days and time - days[-1] < timedelta(days=20)):
            rows = np.flatnonzero((steps.position >= start) & (steps.position < start + per_hour))
            position[steps.position >= start + per_hour] += shift * per_hour
            again = pd.Index(steps.position[rows]).duplicated("last" if stamps.wall[0] > stamps.wall[-1] else "first")
            position[rows[again]] += per_hour
            days.append(time)
    if not days:
        return steps
    dates = " and ".join(f"{day.day} {pd.Timestamp(day).month_name()} {day.year}" for day in days)
    note = f"The times are local: the clock changes by an hour on {dates}."
    return steps._replace(position=position, n=int(position.max()) + 1, notes=(*steps.notes, note))


def _shift(time: datetime, zone: ZoneInfo) -> float:
    """-1 for a time that the clocks of a zone skip, 1 for one that they pass twice, and else 0."""
    first, second = (time.replace(tzinfo=zone, fold=fold).utcoffset() or timedelta() for fold in (0, 1))
    return (first - second) / timedelta(hours=1)


def _zones() -> Iterator[ZoneInfo]:
    for name in _ZONES:
        with suppress(ZoneInfoNotFoundError):
            zone = ZoneInfo(name)
            yield zone
