"""Figures and limits in words, for any kind of result."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pp_reconfig.grid.model import rated_branches
from pp_reconfig.kernels import Floats
from pp_reconfig.report.sections import Section
from pp_reconfig.search.budget import Stopped
from pp_reconfig.search.rules.limits import Bounds, checks_of, tabulate

MOST_ROWS = 10
_QUANTITIES = {
    "vm_pu": (4, "pu"),
    "loading_percent": (1, "%"),
    "p_mw": (3, "MW"),
    "q_mvar": (3, "Mvar"),
    "unsupplied_mw": (3, "MW off"),
}
_CUT_SHORT = {
    Stopped.TIME_LIMIT: " The time limit ended the search; this is the best so far.",
    Stopped.MAX_EVALUATIONS: " max_evaluations ended the search; this is the best so far.",
    Stopped.INTERRUPTED: " The search was interrupted; this is the best so far.",
}


def decimals(value: float, digits: int) -> str:
    return "-" if math.isnan(value) else f"{value:.{digits}f}"


def significant(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.0f}" if abs(value) >= 1e6 else f"{value:.6g}"


def closing(
    method: str, seed: int, effort: str, stopped: Stopped, proof: str = "That is all of them, so this is the optimum."
) -> Section:
    ending = f" {proof}" if stopped == Stopped.EXHAUSTED else _CUT_SHORT.get(stopped, "")
    return Section(text=[f"Method {method}, seed {seed}: {effort}.{ending}"])


def as_found(violations: pd.DataFrame) -> str:
    """The sentence on limits that were broken before, with a space in front."""
    rows, n = violations[violations.element != "constraint"], len(violations)
    if not (n_old := int(((rows.before - rows.limit) * (rows.value - rows.limit) > 0).sum())):
        return ""
    which = "this limit" if n == 1 else f"these {n:,} limits" if n_old == n else f"{n_old:,} of these {n:,} limits"
    return f" The net broke {which} as found."


def against_limit(element: str, label: Any, quantity: str, value: float, limit: float) -> tuple[str, ...]:
    """A row of `violations`, as what, its value and its limit."""
    if element == "constraint":
        return f"constraint {quantity}", f"{value:.6g}", f"limit {limit:g}"
    digits, unit = _QUANTITIES[quantity]
    return f"{element} {label}", f"{value:.{digits}f} {unit}", f"limit {limit:g} {unit}"


def limits_section(title: str, violations: pd.DataFrame, name_of: Callable[[str, int], str] | None = None) -> Section:
    rows = []
    for row in violations.to_dict("records"):
        what, when = (row["element"], row["index"], row["quantity"]), []
        if not math.isnan(before := row.get("before", math.nan)):
            when.append(f"as found {against_limit(*what, before, 0.0)[1]}")
        if not math.isnan(row.get("hours", math.nan)):
            when.append(f"for {row['hours']:,.6g} h, worst in step {row['step']}")
        name = "" if name_of is None or what[0] == "constraint" else name_of(*what[:2])
        rows.append((*against_limit(*what, row["value"], row["limit"]), "; ".join(when), name))
    return Section(title, rows, most=MOST_ROWS, see="result.violations", names=4)


def nearest_limits(bounds: Bounds, stress: Floats) -> pd.DataFrame:
    """The nearest of each kind: low voltage, high voltage, loading, and the ratings of switches and sources."""
    checks = checks_of(bounds)
    grid, level = checks.grid, checks.level
    is_held = np.tile(grid.buses.is_source[: checks.starts[0]], 2)
    nearness = stress / np.clip(level, 1e-11, 1e7)
    nearness[checks.is_voltage] = (stress - np.minimum(level, 1e3))[checks.is_voltage] - 1e6 * is_held
    is_shown = np.r_[is_held | True, rated_branches(grid), level[checks.starts[2] :] > 0] & ~np.isnan(stress)
    is_shown &= checks.is_voltage | (stress >= 5e-4)
    kinds = (kind[is_shown[kind]] for kind in np.split(np.arange(len(level)), checks.starts))
    nearest = (kind[nearness[kind].argmax()] for kind in kinds if len(kind))
    return tabulate([checks.describe(at, stress[at]) for at in nearest])
