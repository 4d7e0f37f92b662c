"""The limits, as the annealing sees them: from the same fixed currents that price its moves."""

from typing import NamedTuple

import numpy as np

from pp_reconfig.plugin_api import (
    ROOT,
    Bools,
    Bounds,
    Complexes,
    Floats,
    Graph,
    Ints,
    LoopModel,
    in_place_kernel,
    inner,
)


class Guard(NamedTuple):
    """The trunk is the buses on loops, and between loops and a source. What hangs from it keeps its own
    voltage drops whatever is switched, so its bands become bands of the trunk bus that it hangs from."""

    graph: Graph
    is_trunk: Bools
    next_hanging: Ints  # a list that starts at each trunk bus; -1 ends it
    band: Floats  # (bus, case, low or high), for the voltage of its trunk bus
    tightest: Floats  # the same, of a trunk bus and all that hangs from it
    per_rating: Floats  # per branch: 1 / the current at its limit
    rise: Complexes  # (branch, case): what taps add to the voltage, from end to to end
    excess: Floats  # per trunk bus, with what hangs from it and the branch that feeds it
    visited: Ints
    trial_v: Complexes
    trial_excess: Floats


def build_guard(bounds: Bounds, model: LoopModel, is_trunk: Bools) -> Guard:
    grid, shape = bounds.grid, model.v.shape
    band = np.tile([0.0, np.inf], (*shape, 1))
    band[: len(bounds.min_vm_pu)] = np.c_[bounds.min_vm_pu, bounds.max_vm_pu][:, None]
    tightest, next_hanging = band.copy(), np.full(grid.n_bus, -1, np.int32)
    rise = np.zeros((grid.n_branch, shape[1]), complex)
    if is_trunk.any():
        _hang(model.parent, is_trunk, np.abs(model.v), band, tightest, next_hanging)
        bus = np.flatnonzero(is_trunk & (model.parent >= 0))
        branch = model.up[bus]
        gap = model.v[bus] - model.v[model.parent[bus]] + model.z[branch, None] * model.current[bus]
        rise[branch] = np.where((model.ends[branch, 1] == bus)[:, None], gap, -gap)
    per_rating = 1 / np.maximum(bounds.max_current_pu(), 1e-12)
    room = np.zeros(grid.n_bus), np.empty(grid.n_bus, np.int32), model.v.copy(), np.zeros(grid.n_bus)
    return Guard(grid.graph, is_trunk, next_hanging, band, tightest, per_rating, rise, *room)


@in_place_kernel
def mark_trunk(model: LoopModel, ties: Ints, is_trunk: Bools) -> None:
    for tie in ties:
        for bus in model.ends[tie]:
            while bus != ROOT and not is_trunk[bus]:
                is_trunk[bus] = True
                bus = model.parent[bus]


@in_place_kernel
def _hang(parent: Ints, is_trunk: Bools, vm: Floats, band: Floats, tightest: Floats, next_hanging: Ints) -> None:
    for bus in range(len(parent)):
        top = bus
        while top >= 0 and not is_trunk[top]:
            top = parent[top]
        if top >= 0 and top != bus:
            next_hanging[bus], next_hanging[top] = next_hanging[top], bus
            for case in range(vm.shape[1]):
                band[bus, case, 0] += vm[top, case] - vm[bus, case]
                band[bus, case, 1] += vm[top, case] - vm[bus, case]
                tightest[top, case, 0] = max(tightest[top, case, 0], band[bus, case, 0])
                tightest[top, case, 1] = min(tightest[top, case, 1], band[bus, case, 1])


@inner
def _out_of_band(guard: Guard, bus: int, case: int, vm: float) -> float:
    total = 0.0
    if not guard.tightest[bus, case, 0] <= vm <= guard.tightest[bus, case, 1]:
        while bus >= 0:
            total += max(guard.band[bus, case, 0] - vm, vm - guard.band[bus, case, 1], 0.0)
            bus = guard.next_hanging[bus]
    return total


@inner
def try_below(model: LoopModel, guard: Guard, top: int, count: int) -> tuple[float, int]:
    """Work out the trunk from `top` down, adding it to visited[count:]. Returns the change in excess."""
    graph, visited = guard.graph, guard.visited
    for case in range(model.v.shape[1]):
        guard.trial_v[model.parent[top], case] = model.v[model.parent[top], case]
    visited[count] = top
    at, count, change = count, count + 1, 0.0
    while at < count:
        bus = visited[at]
        at += 1
        branch, worst, current = model.up[bus], 0.0, 0.0
        sign = 1.0 if model.ends[branch, 1] == bus else -1.0
        for case in range(model.v.shape[1]):
            i = model.current[bus, case]
            v = guard.trial_v[model.parent[bus], case] - model.z[branch] * i + sign * guard.rise[branch, case]
            guard.trial_v[bus, case] = v
            worst = max(worst, _out_of_band(guard, bus, case, np.sqrt(v.real * v.real + v.imag * v.imag)))
            current = max(current, i.real * i.real + i.imag * i.imag)
        guard.trial_excess[bus] = worst + max(np.sqrt(current) * guard.per_rating[branch] - 1.0, 0.0)
        change += guard.trial_excess[bus] - guard.excess[bus]
        for link in range(graph.first[bus], graph.first[bus + 1]):
            child = graph.link_bus[link]
            if guard.is_trunk[child] and model.parent[child] == bus and model.up[child] == graph.link_branch[link]:
                visited[count] = child
                count += 1
    return change, count


@inner
def commit(model: LoopModel, guard: Guard, count: int) -> None:
    for bus in guard.visited[:count]:
        guard.excess[bus] = guard.trial_excess[bus]
        for case in range(model.v.shape[1]):
            model.v[bus, case] = guard.trial_v[bus, case]
