"""A typical day from a long record, and the output of PV from the irradiance, after Yumbla Romero (2021)."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pp_reconfig.adapter.operating_points.profiles import checked_table
from pp_reconfig.adapter.operating_points.scenarios import Scenarios
from pp_reconfig.adapter.operating_points.stamps import HOUR
from pp_reconfig.adapter.operating_points.time_steps import index_stamps, untimed
from pp_reconfig.adapter.quiet import quiet
from pp_reconfig.checks import checked
from pp_reconfig.errors import InputError
from pp_reconfig.kernels import Floats, Ints
from pp_reconfig.wording import choices

_COLUMNS = ("load_factor", "price_per_mwh", "irradiance_w_per_m2")
_RESTARTS = 10


@checked
def pv_factor(
    irradiance_w_per_m2: ArrayLike,
    *,
    ambient_degc: ArrayLike = 25.0,
    noct_degc: float = 45.0,
    per_degc: float = -0.0045,
) -> Floats:
    """The power that PV has available, as a share of its rating. Hot cells give less, by `per_degc`.

    Args:
        irradiance_w_per_m2: On the modules: one value, or an array.
        ambient_degc: The air temperature: one value, or one for each irradiance.
        noct_degc: The nominal operating cell temperature, from the data sheet.
        per_degc: The change of the power for each degree of the cells above 25, as a share.

    Returns:
        A share for each irradiance, 0 or more.

    Raises:
        InputError: A value cannot be in its unit, such as a temperature in kelvin or `per_degc` in percent.

    Example:
        >>> pr.Scenarios(sgen_factor=pr.pv_factor([0, 400, 900], ambient_degc=30))
    """
    irradiance = np.maximum(_within("irradiance_w_per_m2", irradiance_w_per_m2, -np.inf, 3000, "in W/m2"), 0.0)
    ambient = _within("ambient_degc", ambient_degc, -100, 100, "in degrees Celsius")
    noct = _within("noct_degc", noct_degc, 20, 100, "in degrees Celsius")
    slope = _within("per_degc", per_degc, -0.02, 0.02, "as a share: -0.45 % per degree is -0.0045")
    if irradiance.ndim == ambient.ndim == 1 and len({irradiance.size, ambient.size} - {1}) > 1:
        raise InputError(f"pv_factor: ambient_degc has {ambient.size} values; give one, or one for each irradiance.")
    cell_degc = ambient + (noct - 20) / 800 * irradiance
    return np.maximum(irradiance / 1000 * (1 + slope * (cell_degc - 25)), 0.0)


def _within(name: str, given: Any, low: float, high: float, unit: str) -> Floats:
    """A gap in a series stays a gap."""
    try:
        values = np.asarray(np.nan if isinstance(given, bool) else given, float)
    except (TypeError, ValueError):
        values = np.asarray(np.nan)
    if (is_wrong := (values < low) | (values > high) | (np.isnan(values) & (values.ndim == 0))).any():
        shown = f"{values[is_wrong][0]:g}" if values.ndim else f"{given!r:.60}"
        raise InputError(f"pv_factor: {name} is {shown}. Give a number {unit}.")
    return values


@checked
def typical_day(
    records: pd.DataFrame, *, pv: Iterable[int] = (), period_h: float = 2.0, alternatives: int = 2, seed: int = 0
) -> Scenarios:
    """Reduce many days to one, with a few alternatives for each period, by k-means within the period.

    Args:
        records: A row per time step, with any of the columns `load_factor`, `price_per_mwh` and
            `irradiance_w_per_m2`. Its index may hold times, periods, durations or their texts. Without one,
            the rows are hours from midnight on, unless they number a year's quarter or half hours.
        pv: The sgens whose available power follows the irradiance, by `pv_factor`.
        period_h: The length of a period. It must divide 24.
        alternatives: The most scenarios for one period.
        seed: Of k-means. One seed gives one day.

    Returns:
        A scenario for each period and alternative, with its probability.

    Raises:
        InputError: A column is unknown, a period has no record, or an argument is out of its range.

    Example:
        >>> import pandas as pd
        >>> two_days = pd.DataFrame({"load_factor": [0.4] * 12 + [0.9] * 12 + [0.5] * 12 + [1.0] * 12})
        >>> pr.typical_day(two_days, period_h=12)
    """
    if isinstance(pv, str) or not isinstance(pv, Iterable):
        raise InputError(f"typical_day: pv is {pv!r}; give a list of indices of net.sgen.")
    records, pv = _checked(records), list(pv)
    if bool(pv) != ("irradiance_w_per_m2" in records):
        raise InputError("typical_day: give both the column irradiance_w_per_m2 and the sgens in pv, or neither.")
    if not isinstance(period_h, Real) or not 0 < period_h <= 24 or abs((n := 24 / period_h) - round(n)) > 1e-9:
        raise InputError(f"typical_day: period_h is {period_h!r}; it must be a number of hours that divides 24.")
    for name, value, least in (("alternatives", alternatives, 1), ("seed", seed, 0)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"typical_day: {name} is {value!r}; it must be a whole number, {least} or more.")
    hour, values, rng = _hour_of_day(records.index), records.to_numpy(), np.random.default_rng(seed)
    period, peak = np.floor(hour / period_h + 1e-9), np.abs(values).max(axis=0)
    centres, shares = [], []
    for number in range(round(n)):
        if not len(own := values[period == number]):
            span = f"{number * period_h:g} h to {(number + 1) * period_h:g} h"
            raise InputError(
                f"typical_day: no record lies in the period from {span}. Give whole days, or a longer period_h."
            )
        label = _clusters(own / np.where(peak > 0, peak, 1.0), alternatives, rng)
        for one in np.unique(label):
            centres.append(own[label == one].mean(axis=0))
            shares.append(np.mean(label == one))
    day = pd.DataFrame(centres, columns=records.columns)
    return day_scenarios(day, period_h, shares, pv)


def _hour_of_day(index: pd.Index) -> Floats:
    try:
        readings = index_stamps(index)
    except InputError as error:
        raise InputError(f"typical_day: in the index of records, {error}.") from error
    rows = np.arange(len(index))
    return np.asarray(np.rint(readings[0].wall) / HOUR if readings else rows * untimed(rows, None).step_h, float) % 24


def day_scenarios(day: pd.DataFrame, hours: Any, probability: Any, pv: list[int]) -> Scenarios:
    sun = pd.DataFrame(dict.fromkeys(pv, pv_factor(day["irradiance_w_per_m2"]))) if pv else 1.0
    load, price = day.get("load_factor", 1.0), day.get("price_per_mwh")
    return Scenarios(hours=hours, probability=probability, load_factor=load, price_per_mwh=price, sgen_factor=sun)


def _checked(records: Any) -> pd.DataFrame:
    if not isinstance(records, pd.DataFrame) or records.empty:
        raise InputError(f"typical_day: records must be a DataFrame with any of the columns {', '.join(_COLUMNS)}.")
    for name in records.columns.difference(_COLUMNS, sort=False):
        raise InputError(f"typical_day: the column {name!r} is unknown. {choices(name, _COLUMNS)}")
    return checked_table(records, "typical_day: records")


def _clusters(points: Floats, k: int, rng: np.random.Generator) -> Ints:
    """The best of several runs of k-means."""
    from scipy.cluster.vq import kmeans2

    k = min(k, len(np.unique(points, axis=0)))
    with quiet():  # a run that empties a cluster merely loses
        runs = [kmeans2(points, k, 30, minit="++", seed=rng) for _ in range(_RESTARTS)]
    return min(runs, key=lambda run: ((points - run[0][run[1]]) ** 2).sum())[1]
