"""The loop of `runpp(net, run_control=True)`, for every candidate in every case at once.

The levels take turns. In each, all controllers step on one power flow, and the net is solved again, until all rest.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.controls import Controls
from pp_reconfig.grid.flows import Flows, Overrides, Settings
from pp_reconfig.grid.model import Grid
from pp_reconfig.kernels import Bools, Complexes, Floats, Ints

#: pandapower's: controllers that step more often than this in one level hunt.
MOST_STEPS = 30


class SetPoints(NamedTuple):
    """(row, element) of each kind of controller."""

    taps: Floats
    steps: Floats
    remembered: Floats
    powers: Complexes

    def of(self, rows: Ints) -> "SetPoints":
        return SetPoints(self.taps[rows], self.steps[rows], self.remembered[rows], self.powers[rows])


class Settled(NamedTuple):
    """Each candidate has a row for each case."""

    flows: Flows
    settings: Settings
    case: Ints
    set_points: SetPoints
    hunts: Bools


def settle(grid: Grid, solve: Callable[[Settings, Ints], Flows], settings: Settings) -> Settled:
    """`solve` takes a batch, and the one case in which to solve each of its rows."""
    controls, n_cases = grid.controls, len(grid.cases.weights)
    assert controls is not None
    case, given = np.tile(np.arange(n_cases), len(settings)), _row_by_case(settings, n_cases)
    points, hunts = _as_found(controls, case), np.zeros(len(case), bool)
    flows = solve(_with(grid, given, points, case), case)
    for level in range(controls.n_levels):
        rows = np.flatnonzero(flows.converged)
        for count in range(MOST_STEPS + 1):
            moved = points.of(rows)
            is_moved = _step(controls, moved, flows.vm_pu[rows, 0], level)
            if not len(rows := rows[is_moved]):
                break
            if count == MOST_STEPS:
                hunts[rows], flows.converged[rows] = True, False
                break
            for whole, part in zip(points, moved, strict=True):
                whole[rows] = part[is_moved]
            flows[rows] = solve(_with(grid, given[rows], points.of(rows), case[rows]), case[rows])
            rows = rows[flows.converged[rows]]
    return Settled(flows, _with(grid, given, points, case), case, points, hunts)


def _row_by_case(settings: Settings, n_cases: int) -> Settings:
    n = len(settings)

    def spread(added: Complexes | None) -> Complexes | None:
        if added is None:
            return None
        return np.broadcast_to(added, (n, n_cases, added.shape[2])).reshape(n * n_cases, 1, added.shape[2])

    bare = Settings(settings.closed[:, :0], settings.open_ends, set_points=settings.set_points, taps=settings.taps)
    rows = bare[np.arange(n).repeat(n_cases)]
    return replace(rows, added_demand=spread(settings.added_demand), added_shunt=spread(settings.added_shunt))


def _as_found(controls: Controls, case: Ints) -> SetPoints:
    taps, shunts, units, none = controls.taps, controls.shunts, controls.units, np.empty(0)
    found = taps.found if taps else none, shunts.found if shunts else none, shunts.remembered if shunts else none
    positions, steps, remembered = (np.tile(each, (len(case), 1)) for each in found)
    return SetPoints(positions, steps, remembered, units.found[case] if units else np.empty((len(case), 0), complex))


def _step(controls: Controls, points: SetPoints, vm_pu: Floats, level: int) -> Bools:
    is_moved = np.zeros(len(vm_pu), bool)
    if controls.taps is not None:
        is_moved |= controls.taps.step(points.taps, vm_pu, level)
    if controls.shunts is not None:
        is_moved |= controls.shunts.step(points.steps, points.remembered, vm_pu, level)
    if controls.units is not None:
        is_moved |= controls.units.step(points.powers, vm_pu, level)
    return is_moved


def _with(grid: Grid, rows: Settings, points: SetPoints, case: Ints) -> Settings:
    def at_buses(buses: Ints, values: Complexes, earlier: Complexes | None) -> Complexes:
        added = np.zeros((len(case), 1, grid.n_bus), complex) if earlier is None else earlier.copy()
        np.add.at(added[:, 0].T, buses, values.T)
        return added

    assert grid.controls is not None
    if (taps := grid.controls.taps) is not None:
        rows = replace(rows, taps=Overrides(taps.curves.branches, taps.curves.values(points.taps)).beside(rows.taps))
    if (shunts := grid.controls.shunts) is not None:
        rows = replace(rows, added_shunt=at_buses(shunts.bus, shunts.added(points.steps), rows.added_shunt))
    if (units := grid.controls.units) is not None:
        demand = (points.powers - units.found[case]) * units.demand_per_mva
        rows = replace(rows, added_demand=at_buses(units.bus, demand, rows.added_demand))
    return rows
