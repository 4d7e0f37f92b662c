"""`evaluate_topologies`: the power flow of many switch states at once."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.errors import InputError
from pp_reconfig.grid.flows import Settings
from pp_reconfig.grid.graph import survey
from pp_reconfig.grid.model import Grid, Kind
from pp_reconfig.grid.switching import left_meshed
from pp_reconfig.kernels import Bools
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.registry import resolve
from pp_reconfig.search.scorer import batch_size

States = Iterable[Iterable[int]]

_FIGURES = ("loss_mw", "min_vm_pu", "max_vm_pu", "max_loading_percent")


def evaluate_topologies(
    net: pandapowerNet,
    open_lines: States | None = None,
    *,
    open_switches: States | None = None,
    evaluator: str | type[Evaluator] = "compiled",
) -> pd.DataFrame:
    """Solve a row per state. Each inner list is all that is open of its kind; `net` is not changed.

    Args:
        open_lines: Lines out of service. All others are in service, and all line switches are closed.
        open_switches: Open switches. All others are closed. Give both arguments to set both tables.

    Returns:
        `radial`, `supplied` (every bus that is supplied as found), `converged`, `loss_mw`, `min_vm_pu`,
        `max_vm_pu` and `max_loading_percent`. Where load is dropped, the figures are those of the rest,
        as in `runpp`: look at `supplied` before comparing them.
    """
    model = NetModel(net)
    grid = model.grid
    solver = resolve("evaluator", evaluator)(model)
    given = {"line": _states(open_lines, "open_lines"), "switch": _states(open_switches, "open_switches")}
    lists = {table: states for table, states in given.items() if states is not None}
    if len({len(states) for states in lists.values()}) != 1:
        raise InputError("Give open_lines or open_switches, or both with one list for each state.")
    n_states = len(next(iter(lists.values())))

    devices = grid.devices
    base = devices.closed | np.where(devices.is_switch, "switch" in lists, "line" in lists)
    if "line" in lists:
        base |= grid.branches.kind[devices.branch] == Kind.LINE
    may_be_meshed = left_meshed(grid)
    columns: dict[str, Any] = {name: np.empty(n_states, bool) for name in ("radial", "supplied", "converged")}
    columns |= {name: np.empty(n_states) for name in _FIGURES}
    step = batch_size(solver)
    for low in range(0, n_states, step):
        rows = slice(low, min(low + step, n_states))
        settings = Settings.of(grid, _closed(grid, base, {table: states[rows] for table, states in lists.items()}))
        flows = solver.solve(settings)
        columns["radial"][rows], columns["supplied"][rows] = survey(
            grid.graph, settings.open_ends, may_be_meshed, grid.live
        )
        columns["converged"][rows] = flows.converged
        for name, values in flows.extremes().items():
            columns[name][rows] = values
    return pd.DataFrame(columns)


def _states(states: Any, argument: str) -> list[list[Any]] | None:
    if states is None:
        return None
    rows = list(states) if isinstance(states, Iterable) else [states]
    if any(isinstance(row, str) or not isinstance(row, Iterable) for row in rows):
        raise InputError(f"{argument} takes a list for each state, as in {argument}=[[3, 7], [3, 8]].")
    return [row.tolist() if isinstance(row, np.ndarray) else list(row) for row in rows]


def _closed(grid: Grid, base: Bools, lists: dict[str, list[list[Any]]]) -> Bools:
    closed = np.tile(base, (len(next(iter(lists.values()))), 1))
    for table, states in lists.items():
        argument = "open_lines" if table == "line" else "open_switches"
        positions = grid.devices.find(table, [label for state in states for label in state], argument)
        closed[np.arange(len(states)).repeat([len(state) for state in states]), positions] = False
    return closed
