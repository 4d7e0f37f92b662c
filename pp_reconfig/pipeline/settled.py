"""Where the controllers come to rest in one state: for the result, for its notes, and for `apply`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter import cells
from pp_reconfig.adapter.elements.switch_states import misfit
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.regulation.controllers import without_supply
from pp_reconfig.adapter.validation import require_net
from pp_reconfig.grid.flows import Settings
from pp_reconfig.grid.topology.graph import supplied_buses
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.solvers.ac.control_loop import MOST_STEPS
from pp_reconfig.solvers.ac.power_flow import PowerFlow
from pp_reconfig.wording import counted, listing

#: By table and column: a row per scenario, and a column per element.
Tables = dict[tuple[str, str], pd.DataFrame]


def settled_tables(model: NetModel, evaluator: Evaluator, state: Settings) -> Tables:
    if model.controllers is None:
        return {}
    values = _compiled(model, state) if model.grid.controls is not None and evaluator.fast else _by_runpp(model, state)
    columns: dict[tuple[str, str], dict[int, Any]] = {}
    for (table, column, label), by_case in values.items():
        columns.setdefault((table, column), {})[label] = by_case
    return {key: pd.DataFrame(own, dtype=float).rename_axis("scenario") for key, own in columns.items()}


def _compiled(model: NetModel, state: Settings) -> dict[cells.Place, Any]:
    controls, points, values = model.grid.controls, PowerFlow(model.grid)._settled(state).set_points, {}
    assert controls is not None
    for kind, column, settled in (
        (controls.taps, "tap_pos", points.taps),
        (controls.shunts, "step", points.steps),
        (controls.units, "q_mvar", points.powers.imag),
        (controls.units, "p_mw", points.powers.real),
    ):
        for at, (table, label) in enumerate(() if kind is None else kind.places):
            values[table, column, label] = settled[:, at]
    return values


def _by_runpp(model: NetModel, state: Settings) -> dict[cells.Place, Any]:
    """A controller of any class may set any cell, so the solved nets are compared with the unsolved."""
    assert model.controllers is not None
    solved, places = [], dict.fromkeys(model.controllers.cells)
    for case in range(len(model.grid.cases.weights)):
        if (net := model.solved_net(state, 0, case)) is None:
            return {}
        solved.append(net)
        for table, label, column, before, _ in cells.differences(model.candidate(state, 0, case), net).to_numpy():
            if table != "controller" and isinstance(before, int | float):
                places[table, column, label] = None
    return {(table, column, label): [net[table].at[label, column] for net in solved] for table, column, label in places}


def to_apply(tables: Tables, model: NetModel) -> dict[cells.Place, float]:
    """Those of a single operating point. Under a scenario the powers are not those of the net, and are left out."""
    return {
        (table, column, label): value
        for (table, column), frame in tables.items()
        if len(frame) == 1 and (model.scenarios is None or column in ("tap_pos", "step"))
        for label, value in frame.iloc[0].items()
    }


def write_with(write: Callable[[pandapowerNet], None], values: dict[cells.Place, float], net: pandapowerNet) -> None:
    require_net(net)
    for table, _, label in values:
        if label not in net[table].index:
            raise misfit(f"{table} {label} is missing")
    write(net)
    cells.write_cells(net, values)


def control_notes(model: NetModel, state: Settings, tables: Tables) -> list[str]:
    notes = []
    for table in ("trafo", "trafo3w"):
        for label, positions in tables.get((table, "tap_pos"), {}).items():
            for stop in ("tap_min", "tap_max"):
                if n := int((positions == (end := model.net[table][stop][label])).sum()):
                    when = f" in {n} of {counted(len(positions), 'scenario')}" * (len(positions) > 1)
                    notes.append(
                        f"The tap of {table} {label} is at its stop{when} ({stop} = {end:g}). "
                        "Its controller can move the voltage no further."
                    )
    if tables and (dead := without_supply(model.net, supplied_buses(model.grid.graph, state.open_ends[0]))):
        notes.append(
            f"Controller {listing(dead)} watches a bus without supply, and was left at rest there. "
            "runpp(net, run_control=True) may not converge until you take it out of service."
        )
    return notes


def hunting_note(model: NetModel, state: Settings, what: str) -> list[str]:
    if model.grid.controls is None or not np.any(PowerFlow(model.grid)._settled(state).hunts):
        return []
    return [
        f"The controllers hunt in {what}: they have not come to rest after {MOST_STEPS} steps, and runpp gives up. "
        "A dead band must be wider than one step of its tap or shunt."
    ]
