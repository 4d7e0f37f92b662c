"""The time series behind reduced scenarios, as scenarios of their own."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pp_reconfig.adapter.operating_points.profiles import Series
from pp_reconfig.adapter.operating_points.scenarios import FACTORS, Scenarios
from pp_reconfig.kernels import Floats


def still_stand_for(scenarios: Scenarios, series: Series) -> bool:
    """False where they were changed after the reduction, in a way that says nothing of the single steps."""
    profiles = scenarios.profiles
    if profiles.keys() != series.reduced.keys() or not all(
        profiles[key].equals(series.reduced[key]) for key in profiles
    ):
        return False
    factors = (np.asarray(value) for name in FACTORS if (value := getattr(scenarios, name)) is not None)
    return all((factor == factor[0]).all() for factor in factors)


def step_labels(series: Series) -> pd.Index:
    return next(iter(series.profiles.values())).index


def step_prices(scenarios: Scenarios) -> Floats | None:
    """The price in each step of the series, where it varies and the scenarios' prices still stand for it."""
    prices = scenarios._series and scenarios._series.prices
    return prices[0] if prices and np.array_equal(prices[1], scenarios.price_per_mwh) else None


def year_hours(scenarios: Scenarios) -> float:
    """The year that they stand for: a leap year if they last as long."""
    return 8784.0 if np.isclose(scenarios.hours @ scenarios.probability, 8784) else 8760.0


def steps_alone(scenarios: Scenarios, series: Series, steps: Any) -> Scenarios:
    profiles = {key: frame.iloc[steps] for key, frame in series.profiles.items()}
    first = np.zeros(len(step_labels(series)[steps]), int)
    return Scenarios(hours=series.step_h, profiles=profiles, **_rows(scenarios, FACTORS, first))


def with_steps(scenarios: Scenarios, series: Series, steps: list[int]) -> Scenarios:
    """The steps follow the scenarios. They last 0 hours, and so count for the limits only."""
    rows = np.r_[np.arange(len(scenarios)), np.zeros(len(steps), int)]
    profiles = {
        key: pd.concat([scenarios.profiles[key], frame.iloc[steps]], ignore_index=True)
        for key, frame in series.profiles.items()
    }
    same = _rows(scenarios, (*FACTORS, "probability", "price_per_mwh"), rows)
    return replace(
        scenarios, hours=np.r_[scenarios.hours, np.zeros(len(steps))], profiles=profiles, _series=None, **same
    )


def some_of(steps: Scenarios, rows: Any) -> Scenarios:
    profiles = {key: frame.iloc[rows] for key, frame in steps.profiles.items()}
    return Scenarios(profiles=profiles, **_rows(steps, (*FACTORS, "hours"), rows))


def one_of(scenarios: Scenarios, row: int) -> Scenarios:
    profiles = {key: frame.iloc[[row]] for key, frame in scenarios.profiles.items()}
    return Scenarios(profiles=profiles, **_rows(scenarios, FACTORS, [row]))


def as_steps(scenarios: Scenarios, is_series: bool) -> tuple[pd.Index, Floats, Callable[[Any], Scenarios]]:
    """The label and the hours of each step, and the means to pick some: of the series, or else of the scenarios."""
    if is_series and (series := scenarios._series) is not None:
        labels = step_labels(series)
        return labels, np.full(len(labels), series.step_h), partial(steps_alone, scenarios, series)
    labels = next((frame.index for frame in scenarios.profiles.values()), pd.RangeIndex(len(scenarios)))
    alike = replace(scenarios, hours=1.0, probability=np.ones(len(scenarios)))
    return labels, scenarios.hours, lambda rows: some_of(alike, np.arange(len(scenarios))[rows])


def _rows(scenarios: Scenarios, names: tuple[str, ...], rows: Any) -> dict[str, Any]:
    given = {name: value for name in names if (value := getattr(scenarios, name)) is not None}
    return {name: value.iloc[rows] if isinstance(value, pd.DataFrame) else value[rows] for name, value in given.items()}
