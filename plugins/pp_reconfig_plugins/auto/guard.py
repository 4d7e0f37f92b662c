"""The limits, as the annealing sees them: from the same fixed currents that price its moves."""

from typing import NamedTuple

import numpy as np

from pp_reconfig.plugin_api import ROOT, Bools, Complexes, Floats, Graph, Ints, LoopModel, Problem, inner, kernel


class Guard(NamedTuple):
    """The trunk is the buses on loops, and between loops and a source. What hangs from it keeps its own
    voltage drops whatever is switched, so it only narrows the band of the trunk bus that it hangs from."""

    graph: Graph
    is_trunk: Bools
    low: Floats  # (bus, case)
    high: Floats
    per_rating: Floats  # per branch: 1 / the current at its limit
    rise: Complexes  # (branch, case): what taps add to the voltage, from end to to end
    excess: Floats  # per bus, with the branch that feeds it
    visited: Ints
    trial_v: Complexes
    trial_excess: Floats


def build_guard(problem: Problem, model: LoopModel, is_trunk: Bools) -> Guard:
    grid, bounds, shape = problem.grid, problem.bounds, model.v.shape
    low, high = np.zeros(shape), np.full(shape, np.inf)
    low[: len(bounds.min_vm_pu)], high[: len(bounds.max_vm_pu)] = bounds.min_vm_pu[:, None], bounds.max_vm_pu[:, None]
    _fold_bands(model.parent, is_trunk, np.abs(model.v), low, high)
    rise = np.zeros((grid.n_branch, shape[1]), complex)
    bus = np.flatnonzero(model.parent >= 0)
    branch = model.up[bus]
    gap = model.v[bus] - model.v[model.parent[bus]] + model.z[branch, None] * model.current[bus]
    rise[branch] = np.where((model.ends[branch, 1] == bus)[:, None], gap, -gap)
    per_rating = grid.branches.percent_per_pu.max(axis=1) / np.maximum(bounds.max_loading_percent, 1e-9)
    room = np.zeros(grid.n_bus), np.empty(grid.n_bus, np.int32), model.v.copy(), np.zeros(grid.n_bus)
    return Guard(grid.graph, is_trunk, low, high, per_rating, rise, *room)


@kernel
def mark_trunk(model: LoopModel, ties: Ints, is_trunk: Bools) -> None:
    for tie in ties:
        for bus in model.ends[tie]:
            while bus != ROOT and not is_trunk[bus]:
                is_trunk[bus] = True
                bus = model.parent[bus]


@kernel
def _fold_bands(parent: Ints, is_trunk: Bools, vm: Floats, low: Floats, high: Floats) -> None:
    for bus in range(len(parent)):
        top = bus
        while top >= 0 and not is_trunk[top]:
            top = parent[top]
        for case in range(vm.shape[1] if top >= 0 else 0):
            drop = vm[top, case] - vm[bus, case]
            low[top, case] = max(low[top, case], low[bus, case] + drop)
            high[top, case] = min(high[top, case], high[bus, case] + drop)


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
        branch, under, over, current = model.up[bus], 0.0, 0.0, 0.0
        sign = 1.0 if model.ends[branch, 1] == bus else -1.0
        for case in range(model.v.shape[1]):
            i = model.current[bus, case]
            v = guard.trial_v[model.parent[bus], case] - model.z[branch] * i + sign * guard.rise[branch, case]
            guard.trial_v[bus, case] = v
            vm = np.sqrt(v.real * v.real + v.imag * v.imag)
            under, over = max(under, guard.low[bus, case] - vm), max(over, vm - guard.high[bus, case])
            current = max(current, i.real * i.real + i.imag * i.imag)
        guard.trial_excess[bus] = under + over + max(np.sqrt(current) * guard.per_rating[branch] - 1.0, 0.0)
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
