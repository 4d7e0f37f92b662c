"""Time series of a net's powers, and their reduction to a few scenarios."""

from collections.abc import Mapping
from datetime import timedelta
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_reconfig.adapter.operating_points.time_steps import Steps, index_steps
from pp_reconfig.adapter.quiet import quiet
from pp_reconfig.errors import InputError
from pp_reconfig.kernels import Floats, Ints

Profiles = Mapping[tuple[str, str], pd.DataFrame]

PROFILE_COLUMNS = (
    *((table, column) for table in ("load", "sgen", "storage") for column in ("p_mw", "q_mvar")),
    ("gen", "p_mw"),
)
#: The key under which a study keeps the output of its new units, as a share of their size, beside the net's profiles.
NEW_UNITS = ("new units", "p_mw")
_MOST_DIRECTIONS = 64  # of the series, in which k-means works and the variance is kept
_SPARE_DIRECTIONS = 8
_SAMPLE = 4096
_ITERATIONS = 20
_TURNS = 100


class Series(NamedTuple):
    """The time steps that some scenarios were reduced from."""

    profiles: Profiles
    step_h: float
    reduced: Profiles
    #: Where the price varies: that of each step, and that of each scenario.
    prices: tuple[Floats, Floats] | None = None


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
        if key not in (*PROFILE_COLUMNS, NEW_UNITS):
            raise InputError(f"There can be no profile for {key!r}. Use: {', '.join(map(str, PROFILE_COLUMNS))}.")
    if len({len(frame) for frame in used.values()}) > 1:
        found = ", ".join(f"{key} has {len(frame)}" for key, frame in used.items())
        raise InputError(f"The profiles must have the same number of rows, but {found}.")
    return {key: checked_table(frame, f"The profile {key}") for key, frame in used.items()}


def checked_step(step_h: Any) -> float | None:
    hours = in_hours(step_h)
    if hours is not None and (isinstance(hours, bool) or not isinstance(hours, Real) or not 0 < float(hours) < np.inf):
        raise InputError(f"step_h is {step_h!r}; it must be a positive number of hours.")
    return None if hours is None else float(hours)


def in_hours(value: Any) -> Any:
    """Hours in place of one or more `Timedelta`s, whose numbers would be nanoseconds. Other values stay."""
    if isinstance(value, timedelta | np.timedelta64):
        return pd.Timedelta(value) / pd.Timedelta(hours=1)
    if pd.api.types.is_list_like(value) and pd.api.types.infer_dtype(value).startswith("timedelta"):
        return np.asarray(pd.to_timedelta(value) / pd.Timedelta(hours=1))
    return value


def in_order(profiles: Profiles, step_h: Any) -> tuple[Profiles, Steps]:
    """The tables with their rows in the order of time, and their steps."""
    if not profiles or not len(first := next(iter(profiles.values()))):
        raise InputError("The profiles are empty: give at least one table with a row per time step.")
    steps, ordered = index_steps(first.index, step_h := checked_step(step_h)), {}
    for key, frame in profiles.items():
        own = steps if frame.index.equals(first.index) else index_steps(frame.index, step_h)
        own = steps if own.stamps is None else own
        if steps.stamps is not None and own is not steps and not np.array_equal(own.hours(), steps.hours()):
            raise InputError(f"The profile {key} has steps of another length than the first. Resample it.")
        is_sorted = (np.diff(own.position) > 0).all()
        ordered[key] = frame if is_sorted else frame.iloc[np.argsort(own.position)]
    return ordered, steps


def check_count(n_scenarios: Any) -> None:
    if n_scenarios is not None and (not isinstance(n_scenarios, int | np.integer) or n_scenarios < 1):
        raise InputError(f"n_scenarios is {n_scenarios!r}; it must be a whole number, 1 or more, or None.")


def reduce_profiles(
    profiles: Profiles, n_scenarios: Any, step_h: float, seed: int, prices: Floats | None = None
) -> tuple[Floats, Profiles, Series | None]:
    """The hours of each scenario, the profiles with a row per scenario, and the series if it has more rows."""
    check_count(n_scenarios)
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed is {seed!r}; it must be a whole number, 0 or more.")
    n_steps = len(next(iter(profiles.values())))
    if n_scenarios is None or n_scenarios >= n_steps:
        return np.full(n_steps, step_h), profiles, None

    extremes = extreme_steps(profiles)
    if n_scenarios <= len(extremes):
        raise InputError(
            f"n_scenarios={n_scenarios} is too few: {len(extremes)} extreme steps are "
            f"kept for the limits, so ask for at least {len(extremes) + 1}."
        )
    tables = [frame.to_numpy() for frame in profiles.values()]
    if prices is not None:  # a price weighs about as much as all the powers together
        weight = (np.sqrt(sum(table.var(axis=0).sum() for table in tables)) or 1.0) / prices.std()
        tables.append(weight * prices[:, None])
    rest, ends = np.delete(np.arange(n_steps), extremes), np.cumsum([table.shape[1] for table in tables])
    series = np.empty((len(rest), ends[-1]))
    for table, end in zip(tables, ends, strict=True):
        np.take(table, rest, 0, series[:, end - table.shape[1] : end], "clip")
    counts, points = _summarise(series, int(n_scenarios) - len(extremes), np.random.default_rng(seed))
    parts = np.split(np.r_[points, np.hstack([table[extremes] for table in tables])], ends[:-1], 1)
    reduced = {
        key: pd.DataFrame(part, columns=frame.columns)
        for (key, frame), part in zip(profiles.items(), parts, strict=False)
    }
    kept = Series(profiles, step_h, reduced, None if prices is None else (prices, parts[-1][:, 0] / weight))
    return step_h * np.r_[counts, np.ones(len(extremes))], reduced, kept


def extreme_steps(profiles: Profiles) -> Ints:
    """Where load, generation, and load less generation are greatest, and where the last is least."""
    n = len(next(iter(profiles.values())))

    def total(*tables: str) -> Floats:
        return sum((profiles[t, "p_mw"].to_numpy().sum(axis=1) for t in tables if (t, "p_mw") in profiles), np.zeros(n))

    load, generation = total("load"), total("sgen", "gen", NEW_UNITS[0])
    net_load = load + total("storage") - generation
    return np.unique([curve.argmax() for curve in (load, generation, net_load, -net_load) if np.ptp(curve) > 0]).astype(
        int
    )


def _summarise(series: Floats, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The sizes of k-means clusters, and a point for each. `series` is used up."""
    from scipy.cluster.vq import kmeans2

    least, most, mean = series.min(axis=0), series.max(axis=0), series.mean(axis=0)
    series -= mean
    directions = _leading_directions(series, min(n + _SPARE_DIRECTIONS, _MOST_DIRECTIONS), rng)
    features = series @ directions
    sample = features[rng.permutation(len(features))[: max(_SAMPLE, 4 * n)]]
    distinct, label = np.unique(features.round(10), axis=0, return_inverse=True)
    if len(distinct) > n:
        with quiet():  # a cluster that falls empty is left out
            label = kmeans2(features, _spread_out(sample, n, rng), _ITERATIONS, minit="matrix")[1]
    labels, counts = np.unique(label, return_counts=True)
    centres = np.array([series[label.ravel() == one].mean(axis=0) for one in labels])
    if len(distinct) > n:
        factor = directions * features.std(axis=0)
        centres = _with_spread(centres, counts / counts.sum(), factor, least - mean, most - mean)
    return counts.astype(float), np.clip(mean + centres, least, most)


def _leading_directions(centred: Floats, n: int, rng: np.random.Generator) -> Floats:
    """The (column, direction) principal axes, by subspace iteration: a large net has too many columns for more."""
    basis = rng.standard_normal((centred.shape[1], min(n, *centred.shape)))
    for _ in range(3):
        basis = np.linalg.qr(centred.T @ (centred @ basis))[0]
    scores = centred @ basis
    return basis @ np.linalg.eigh(scores.T @ scores)[1][:, ::-1]


def _spread_out(points: Floats, n: int, rng: np.random.Generator) -> Floats:
    """The start of k-means++. scipy's own takes time in n squared, and fails on repeated points."""
    chosen, distance = [0], np.full(len(points), np.inf)
    for _ in range(n - 1):
        distance = np.minimum(distance, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
        if distance.any():
            chosen.append(int(rng.choice(len(points), p=distance / distance.sum())))
    return points[chosen]


def _with_spread(centres: Floats, shares: Floats, factor: Floats, least: Floats, most: Floats) -> Floats:
    """The points nearest to the centres that have the mean 0 and the covariance `factor @ factor.T`.

    Centres lack the variance within their clusters, and so underestimate a loss, which is nearly quadratic.
    A quadratic has the same mean over any points with the same mean and covariance. No point leaves the range
    of the series, so the two demands are met in turns.
    """
    root, factor = np.sqrt(shares)[:, None], factor[:, : len(centres) - 1]
    balanced = np.linalg.qr(root, mode="complete")[0][:, 1:]  # spans the weighted scores whose mean is 0
    points = centres
    for _ in range(_TURNS):
        left, _, right = np.linalg.svd(balanced.T @ (root * points) @ factor, full_matrices=False)
        points = np.clip(balanced @ left @ right @ factor.T / root, least, most)
    for _ in range(_TURNS):  # the energy of each element comes first
        points = np.clip(points - shares @ points, least, most)
    return points
