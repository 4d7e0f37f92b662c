"""Capacities as the columns that a user reads."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.grid.flows import Settings, open_elements
from pp_reconfig.kernels import Bools, Ints
from pp_reconfig.search.rules.limits import checks_of
from pp_reconfig.solvers.largest_size import CEILING, NO_SOLUTION
from pp_reconfig.studies.hosting.timeline import Timeline
from pp_reconfig.studies.switching.result import ReconfigurationResult
from pp_reconfig.studies.switching.switch_to import switch_to

_FOR_A_PLAN = ("limits", "scenarios", "uncertainty", "run_control", "evaluator", "evaluator_options")


def kinds_of_limit(timeline: Timeline, checks: Ints) -> Ints:
    """0 low voltage, 1 high voltage, 2 loading, 3 rating, 4 change of voltage."""
    own = checks_of(timeline.bounds)
    return np.searchsorted(np.r_[own.starts, len(own.level)], checks, side="right")


def limit_columns(timeline: Timeline, checks: Ints, is_source: Bools) -> pd.DataFrame:
    rows = [_limit(timeline, *each) for each in zip(checks.tolist(), is_source.tolist(), strict=True)]
    table = pd.DataFrame(rows, columns=["limiting_element", "limiting_index", "limiting_quantity", "limit", "cause"])
    return table.astype({"limiting_index": "Int64", "limit": float})


def _limit(timeline: Timeline, check: int, is_source: bool) -> tuple[Any, Any, str, float, str]:
    checks = checks_of(timeline.bounds)
    if check == NO_SOLUTION:
        return None, None, "no_solution", math.nan, "no power flow"
    if check == CEILING and is_source:
        return None, None, "source", math.nan, "source's bus"
    if check == CEILING:
        return None, None, "none", math.nan, "no limit"
    if check >= len(checks.level):
        bus = int(checks.grid.buses.label[check - len(checks.level)])
        return "bus", bus, "vm_change_pu", float(timeline.max_change_pu or 0), "voltage change"
    element, label, quantity, _, limit, _ = checks.describe(check, 0.0)
    causes = ("low voltage", "high voltage", f"{element} loading", f"{element} rating")
    return element, label, quantity, limit, causes[int(kinds_of_limit(timeline, np.array(check)))]


def switching_columns(
    model: NetModel, states: Sequence[Settings], allow_interruption: bool, keywords: Mapping[str, Any]
) -> tuple[dict[str, Any], list[ReconfigurationResult]]:
    """The columns that describe each state, and its full result with the plan."""
    given: dict[str, Any] = {name: keywords.get(name) for name in _FOR_A_PLAN}
    grid, results = model.grid, dict[bytes, ReconfigurationResult]()
    for state in states:
        if (key := state.closed.tobytes()) not in results:
            moved = state.closed[0] != grid.devices.closed
            close, open_ = (grid.devices.selection(moved & (state.closed[0] == to)) for to in (True, False))
            results[key] = switch_to(model.net, close, open_, allow_interruption=allow_interruption, **given)
    closed = np.array([each.closed[0] for each in states], bool).reshape(len(states), len(grid.devices.label))
    own = [results[state.closed.tobytes()] for state in states]
    columns: dict[str, Any] = {
        name: pd.Series(rows, dtype=object) for name, rows in open_elements(grid, Settings.of(grid, closed)).items()
    }
    columns["operations"] = pd.array([len(each.plan) for each in own], "Int64")
    columns["loss_change_mw"] = [each.after.loss_mw - each.before.loss_mw for each in own]
    return columns, own


def for_every_bus(table: pd.DataFrame, asked: Ints) -> pd.DataFrame:
    """`table` has the buses with supply. Each other bus gets a row that says so."""
    is_dead, table = ~np.isin(asked, table.index), table.reindex(asked)
    table.loc[is_dead, ["limiting_quantity", "cause"]] = "no_supply", "no supply"
    table = table.assign(confirmed=table.confirmed.eq(True), limiting_element=table.limiting_element.astype(object))
    table.loc[table.limiting_element.isna(), "limiting_element"] = None
    return table
