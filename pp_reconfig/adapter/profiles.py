"""Time series of a net's powers, and their reduction to a few scenarios."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pp_reconfig.errors import InputError
from pp_reconfig.kernels import Floats, Ints

Profiles = Mapping[tuple[str, str], pd.DataFrame]

PROFILE_COLUMNS = (
    *((table, column) for table in ("load", "sgen", "storage") for column in ("p_mw", "q_mvar")),
    ("gen", "p_mw"),
)
_FEATURES = 12  # the leading directions of the series, in which k-means works
_ITERATIONS = 30


def checked_table(frame: pd.DataFrame, what: str) -> pd.DataFrame:
    """A copy that holds finite floats."""
    if not frame.columns.is_unique:
        raise InputError(f"{what} has the column {frame.columns[frame.columns.duplicated()][0]!r} more than once.")
    is_numeric = all(isinstance(dtype, np.dtype) and dtype.kind in "fiu" for dtype in frame.dtypes)
    numbers = (frame if is_numeric else frame.apply(pd.to_numeric, errors="coerce")).to_numpy(
        float, copy=True, na_value=np.nan
    )
    if not np.isfinite(numbers).all():
        row, column = np.argwhere(~np.isfinite(numbers))[0]
        value = frame.iloc[row, column]
        shown = "NaN" if pd.isna(value) else repr(value) if isinstance(value, str) else value
        raise InputError(
            f"{what} is {shown} in row {frame.index[row]}, column {frame.columns[column]}; it must be a finite number."
        )
    return pd.DataFrame(numbers, frame.index, frame.columns)


def checked_profiles(profiles: Any) -> dict[tuple[str, str], pd.DataFrame]:
    """Tables without columns are dropped: SimBench gives them for elements that a net lacks."""
    if not isinstance(profiles, Mapping) or not all(isinstance(frame, pd.DataFrame) for frame in profiles.values()):
        raise InputError('profiles must look like {("load", "p_mw"): DataFrame, ("sgen", "p_mw"): DataFrame}.')
    used = {key: frame for key, frame in profiles.items() if len(frame.columns)}
    for key in used:
        if key not in PROFILE_COLUMNS:
            raise InputError(f"There can be no profile for {key!r}. Use: {', '.join(map(str, PROFILE_COLUMNS))}.")
    if len({len(frame) for frame in used.values()}) > 1:
        found = ", ".join(f"{key} has {len(frame)}" for key, frame in used.items())
        raise InputError(f"The profiles must have the same number of rows, but {found}.")
    return {key: checked_table(frame, f"The profile {key}") for key, frame in used.items()}


def reduce_profiles(profiles: Profiles, n_scenarios: Any, step_h: Any, seed: int) -> tuple[Floats, Profiles]:
    """The hours of each scenario, and the profiles with a row per scenario."""
    if not profiles or not len(first := next(iter(profiles.values()))):
        raise InputError("The profiles are empty: give at least one table with a row per time step.")
    if step_h is None:
        step_h = _step_h(first.index)
    elif not isinstance(step_h, Real) or not 0 < float(step_h) < np.inf:
        raise InputError(f"step_h is {step_h!r}; it must be a positive number of hours.")
    if n_scenarios is not None and (not isinstance(n_scenarios, int | np.integer) or n_scenarios < 1):
        raise InputError(f"n_scenarios is {n_scenarios!r}; it must be a whole number, 1 or more, or None.")
    if n_scenarios is None or n_scenarios >= len(first):
        return np.full(len(first), float(step_h)), profiles

    extremes = _extreme_steps(profiles)
    if n_scenarios <= len(extremes):
        raise InputError(
            f"n_scenarios={n_scenarios} is too few: {len(extremes)} extreme steps are kept for the limits, "
            f"so ask for at least {len(extremes) + 1}."
        )
    series = np.hstack([frame.to_numpy() for frame in profiles.values()])
    counts, points = _summarise(np.delete(series, extremes, axis=0), int(n_scenarios) - len(extremes), seed)
    parts = np.split(np.r_[points, series[extremes]], np.cumsum([frame.shape[1] for frame in profiles.values()]), 1)
    reduced = {
        key: pd.DataFrame(part, columns=frame.columns)
        for (key, frame), part in zip(profiles.items(), parts, strict=False)
    }
    return float(step_h) * np.r_[counts, np.ones(len(extremes))], reduced


def _step_h(index: pd.Index) -> float:
    if isinstance(index, pd.DatetimeIndex) and len(index) > 1:
        steps = np.asarray((index[1:] - index[:-1]) / pd.Timedelta(hours=1))
        step = float(np.median(steps))
        # A clock change moves one step by an hour, twice a year.
        is_odd = (steps != step) & (np.abs(steps - step) != 1)
        if not step > 0 or is_odd.any():
            at = index[1 + int(is_odd.argmax())]
            raise InputError(f"The profiles' time steps are uneven, first at {at}. Resample them, or give step_h.")
        return step
    return next((24 * days / len(index) for days in (365, 366) if len(index) in (48 * days, 96 * days)), 1.0)


def _extreme_steps(profiles: Profiles) -> Ints:
    """Where load, generation, and load less generation are greatest, and where the last is least."""
    n = len(next(iter(profiles.values())))

    def total(*tables: str) -> Floats:
        return sum((profiles[t, "p_mw"].to_numpy().sum(axis=1) for t in tables if (t, "p_mw") in profiles), np.zeros(n))

    load, generation = total("load"), total("sgen", "gen")
    net_load = load + total("storage") - generation
    return np.unique([curve.argmax() for curve in (load, generation, net_load, -net_load) if np.ptp(curve) > 0]).astype(
        int
    )


def _summarise(series: Floats, n: int, seed: int) -> tuple[Floats, Floats]:
    """The sizes and centres of k-means clusters."""
    from scipy.cluster.vq import kmeans2

    centred = series - series.mean(axis=0)
    features = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -_FEATURES:]
    label = kmeans2(features, n, _ITERATIONS, minit="++", seed=seed)[1]
    labels, counts = np.unique(label, return_counts=True)
    return counts.astype(float), np.array([series[label == one].mean(axis=0) for one in labels])
