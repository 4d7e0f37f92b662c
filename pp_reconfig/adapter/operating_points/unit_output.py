"""`unit_factor`: what new units give in each scenario, or in each step of a series."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_reconfig.adapter.operating_points.profiles import NEW_UNITS, extreme_steps, reduce_profiles
from pp_reconfig.adapter.operating_points.scenarios import FACTORS, Scenarios
from pp_reconfig.adapter.operating_points.series import step_labels, step_prices, still_stand_for
from pp_reconfig.errors import InputError
from pp_reconfig.kernels import Floats


def in_each_step(unit_factor: Any, scenarios: Any, n_units: int) -> Floats | None:
    """(step, unit), where `unit_factor` has the length of the series that the scenarios were reduced from."""
    if not isinstance(scenarios, Scenarios) or scenarios._series is None or unit_factor is None:
        return None
    labels, shares = step_labels(scenarios._series), _numbers(unit_factor)
    if shares.shape not in ((len(labels),), (len(labels), 1), (len(labels), n_units)):
        return None
    _require_same_times(unit_factor, labels)
    return shares.reshape(len(labels), -1) * np.ones(n_units)


def with_unit_series(scenarios: Any, unit_factor: Any, sizes_mw: Floats) -> Any:
    """Reduced anew with the units' series, where `unit_factor` is one. Their sizes are their weight in that."""
    if (shares := in_each_step(unit_factor, scenarios, len(sizes_mw))) is None:
        return scenarios
    series, prices = scenarios._series, step_prices(scenarios)
    names = (*FACTORS, "probability", *["price_per_mwh"] * (prices is None))
    alike = {name: np.asarray(value) for name in names if (value := getattr(scenarios, name)) is not None}
    if not still_stand_for(scenarios, series) or any((value != value[0]).any() for value in alike.values()):
        raise InputError(
            "unit_factor is a series, but the scenarios were changed after their reduction, so they cannot be "
            f"reduced again with it. Give a number for each of the {len(scenarios)} scenarios."
        )
    output = pd.DataFrame(shares, step_labels(series))
    steps = {**series.profiles, NEW_UNITS: output * sizes_mw}
    n = min(max(len(scenarios), len(extreme_steps(steps)) + 1), len(output))
    hours, in_mw, still_reduced = reduce_profiles(steps, n, series.step_h, 0, prices)
    reduced = {**in_mw, NEW_UNITS: in_mw[NEW_UNITS] / sizes_mw}
    kept = still_reduced and still_reduced._replace(profiles={**series.profiles, NEW_UNITS: output}, reduced=reduced)
    same = {name: _repeated(getattr(scenarios, name), len(hours)) for name in alike}
    if prices is not None:
        same["price_per_mwh"] = kept.prices[1] if kept and kept.prices else prices
    return replace(scenarios, hours=hours, profiles=reduced, _series=kept, **same)


def output_shares(unit_factor: Any, scenarios: Scenarios | None, n_units: int, like: str = "sgen") -> Floats:
    """(case, unit). By default the units do what the scenarios have any element `like` them do."""
    if scenarios is None:
        if unit_factor is not None:
            raise InputError("unit_factor gives the units' output in each scenario, so it needs scenarios.")
        return np.ones((1, n_units))
    if NEW_UNITS in scenarios.profiles:
        return scenarios.profiles[NEW_UNITS].to_numpy()
    n = len(scenarios)
    if unit_factor is None:
        factor = getattr(scenarios, f"{like}_factor")
        return np.outer(np.ones(n) if isinstance(factor, pd.DataFrame) else factor, np.ones(n_units))
    if (shares := _numbers(unit_factor)).shape not in ((), (n,), (n, n_units), (1, n_units)):
        steps = "" if scenarios._series is None else f" or the {len(step_labels(scenarios._series)):,} steps"
        raise InputError(
            f"unit_factor must hold a number for each of the {n} scenarios{steps}, "
            f"or a row of {n_units} (one per unit) for each."
        )
    for frame in scenarios.profiles.values():
        _require_same_times(unit_factor, frame.index)
    return shares.reshape(len(shares) if shares.ndim else 1, -1) * np.ones((n, n_units))


def assumed_output(unit_factor: Any, scenarios: Scenarios | None, like: str = "sgen") -> list[str]:
    """A note where nothing says what the units give over time."""
    if unit_factor is not None or scenarios is None:
        return []
    if not scenarios.profiles and not isinstance(getattr(scenarios, f"{like}_factor"), pd.DataFrame):
        return []
    if np.ptp(shares := output_shares(None, scenarios, 1, like)):
        return []
    level = "their full size" if shares[0, 0] == 1 else f"{shares[0, 0]:g} of their size"
    return [f"New units are taken to run at {level} all the time. For PV and the like, give a series as unit_factor."]


def _numbers(unit_factor: Any) -> Floats:
    try:
        shares = np.array(unit_factor, float)
    except (TypeError, ValueError):
        return np.empty(0)
    if not (is_finite := np.isfinite(np.atleast_1d(shares))).all():
        raise InputError(f"unit_factor must be finite, but is not in row {np.argwhere(~is_finite)[0, 0]}.")
    return shares


def _require_same_times(unit_factor: Any, labels: pd.Index) -> None:
    own = unit_factor.index if isinstance(unit_factor, pd.Series | pd.DataFrame) else None
    if isinstance(own, pd.DatetimeIndex) and isinstance(labels, pd.DatetimeIndex) and len(own) == len(labels):
        is_other = np.ones(len(own), bool) if (own.tz is None) != (labels.tz is None) else own != labels
        if is_other.any():
            at = int(is_other.argmax())
            raise InputError(
                f"unit_factor has the time {own[at]} where the profiles have {labels[at]}. "
                "Give it the same times, or pass its values alone."
            )


def _repeated(value: Any, n: int) -> Any:
    return value.iloc[np.zeros(n, int)] if isinstance(value, pd.DataFrame) else value[0]
