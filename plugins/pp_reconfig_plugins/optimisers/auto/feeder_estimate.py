"""Voltages and loadings after an exchange, from a small power flow of the feeders that it changes.

The trunk is the buses on loops, and between loops and a source. What hangs from it is the same in every state. So it
counts as a constant power at its trunk bus, and keeps its own voltage drops.
"""

from typing import NamedTuple

import numpy as np

from pp_reconfig.plugin_api import (
    ROOT,
    Bools,
    Bounds,
    Complexes,
    Floats,
    Flows,
    Graph,
    Grid,
    Guide,
    Ints,
    Kind,
    LoopModel,
    Walk,
    in_place_kernel,
    inner,
)

_MANY_FEEDERS = 3
_MOST_CORRECTION = 0.15
_MOST_SWEEPS = 20
_SETTLED = 1e-6**2  # a change of voltage in pu, squared


class Trunk(NamedTuple):
    graph: Graph
    has_bus: Bools
    has_branch: Bools  # it is closed, and feeds a bus of the trunk


class Hanging(NamedTuple):
    """What hangs from each trunk bus, with that bus itself."""

    following: Ints  # a list that starts at each trunk bus; -1 ends it
    band: Floats  # (bus, case, low or high), for the voltage of its trunk bus
    tightest: Floats  # the same, of the whole list
    buses: Ints  # how many
    drops: Floats  # (bus, case): the sum of their voltage drops from the trunk bus
    loss: Floats  # (bus, case), at 1 pu
    loading: Floats  # (bus, case): the highest, in percent at 1 pu
    power: Complexes  # (bus, case): conj(S)


class Costs(NamedTuple):
    per_deviation: Floats  # per case
    #: The peak costs `per_peak` times the sum of the squares of all loadings above `threshold` percent.
    per_peak: float
    threshold: float
    per_excess: float


class Feeders(NamedTuple):
    hanging: Hanging
    costs: Costs
    is_busbar: Bools  # its voltage counts as fixed in an exchange below it
    percent_per_pu: Floats  # per branch
    per_rating: Floats  # per branch: 1 / the current at its limit
    rise: Complexes  # (branch, case): what taps add to the voltage, from end to to end
    cost: Floats  # per trunk bus, with what hangs from it and the branch that feeds it
    # The last trial, by the order of its visit. Rows 0 and 1 are the buses that feed it.
    visited: Ints  # (row, 3): the bus, the row of its parent, its branch
    trial: Complexes  # (row, case, voltage or current)
    trial_cost: Floats


@in_place_kernel
def mark_trunk(model: LoopModel, ties: Ints, trunk: Trunk) -> None:
    for tie in ties:
        for bus in model.ends[tie]:
            while bus != ROOT and not trunk.has_bus[bus]:
                trunk.has_bus[bus] = True
                if model.parent[bus] != ROOT:
                    trunk.has_branch[model.up[bus]] = True
                bus = model.parent[bus]


def build_feeders(bounds: Bounds, model: LoopModel, trunk: Trunk, flows: Flows, guide: Guide, band: float) -> Feeders:
    """`flows` are those of the model's state. The loadings within the share `band` of the peak count towards it."""
    grid, (n, n_cases) = bounds.grid, model.v.shape
    fed, loading = np.flatnonzero(model.parent >= 0), np.zeros((n, n_cases))
    loading[fed] = flows.loading_percent[0].T[model.up[fed]]
    threshold = (1 - band) * loading.max()
    per_peak = guide.per_peak_percent / (2 * np.maximum(loading.max(axis=1) - threshold, 0).sum() or 1.0)
    per_deviation = guide.per_deviation * flows.weights / (flows.weights.sum() or 1.0)
    costs = Costs(per_deviation, float(per_peak), float(threshold), 0.0)

    # The model knows the series currents alone. Taps and charging make the loading a little different.
    percent_per_pu, factor = grid.branches.percent_per_pu.max(axis=1), np.ones(grid.n_branch)
    modelled = np.abs(model.current[fed]).max(axis=1) * percent_per_pu[model.up[fed]]
    ratio = loading[fed].max(axis=1) / np.maximum(modelled, 1e-12)
    factor[model.up[fed]] = np.where(np.abs(ratio - 1) < _MOST_CORRECTION, ratio, 1.0)
    per_rating = factor / np.maximum(bounds.max_current_pu(), 1e-12)

    bus = fed[trunk.has_bus[fed]]
    branch, rise = model.up[bus], np.zeros((grid.n_branch, n_cases), complex)
    gap = model.v[bus] - model.v[model.parent[bus]] + model.z[branch, None] * model.current[bus]
    rise[branch] = np.where((model.ends[branch, 1] == bus)[:, None], gap, -gap)

    room = np.zeros(n), np.empty((n + 2, 3), np.int32), np.empty((n + 2, n_cases, 2), complex), np.empty(n + 2)
    hanging, is_busbar = _hanging(bounds, model, trunk, loading), _busbars(grid, model, bus)
    return Feeders(hanging, costs, is_busbar, factor * percent_per_pu, per_rating, rise, *room)


def _busbars(grid: Grid, model: LoopModel, trunk: Ints) -> Bools:
    """Sources, buses behind a transformer, and buses next to those where a switch joins them or many feeders start."""
    kind, is_busbar = grid.branches.kind[model.up[trunk]], model.parent == ROOT
    is_busbar[trunk] = np.isin(kind, (Kind.TRAFO, Kind.TRAFO3W))
    starts_many = np.bincount(model.parent[trunk], minlength=grid.n_bus)[trunk] >= _MANY_FEEDERS
    joined = trunk[(kind == Kind.SWITCH) | starts_many]
    while (joins := is_busbar[model.parent[joined]] & ~is_busbar[joined]).any():
        is_busbar[joined[joins]] = True
    return is_busbar


def _hanging(bounds: Bounds, model: LoopModel, trunk: Trunk, loading: Floats) -> Hanging:
    shape, parent, vm = model.v.shape, model.parent, np.abs(model.v)
    top = np.where(trunk.has_bus | (parent < 0), np.arange(shape[0]), parent)
    while (top != top[top]).any():
        top = top[top]
    by_top = np.lexsort((top != np.arange(shape[0]), top))
    following = np.full(shape[0], -1, np.int32)
    following[by_top[:-1]] = np.where(top[by_top[1:]] == top[by_top[:-1]], by_top[1:], -1)

    def gathered(values: Floats, by: np.ufunc = np.add, empty: float = 0.0) -> Floats:
        by.at(total := np.full(shape, empty), top, values)
        return total

    own, drop = np.arange(shape[0]) < len(bounds.min_vm_pu), vm[top] - vm
    band = np.tile([0.0, np.inf], (*shape, 1))
    band[own] = np.c_[bounds.min_vm_pu, bounds.max_vm_pu][:, None] + drop[own, :, None]
    tightest = np.stack([gathered(band[..., 0], np.maximum), gathered(band[..., 1], np.minimum, np.inf)], axis=2)
    hangs = (top != np.arange(shape[0]))[:, None]
    loss = hangs * model.z[np.where(hangs[:, 0], model.up, 0), None].real * np.abs(model.current) ** 2

    drawn, below = model.current.copy(), np.flatnonzero(trunk.has_bus & (parent >= 0))
    np.subtract.at(drawn, parent[below], model.current[below])
    return Hanging(
        following,
        band,
        tightest,
        np.bincount(top[own], minlength=shape[0]),
        gathered(drop * own[:, None]),
        gathered(loss) * vm**2,
        gathered(hangs * loading, np.maximum) * vm,
        drawn * model.v.conj(),
    )


@inner
def _cost_trial(feeders: Feeders, z: Complexes, weights: Floats, count: int) -> float:
    hanging, costs, trial, total = feeders.hanging, feeders.costs, feeders.trial, 0.0
    for row in range(2, count):
        bus, branch = feeders.visited[row, 0], feeders.visited[row, 2]
        cost = worst = current = loading = 0.0
        for case in range(len(weights)):
            v, i = trial[row, case, 0], trial[row, case, 1]
            vm, squared = np.sqrt(v.real * v.real + v.imag * v.imag), i.real * i.real + i.imag * i.imag
            inverse, drop = 1 / vm, 1 - vm
            cost += weights[case] * (z[branch].real * squared + hanging.loss[bus, case] * inverse * inverse)
            cost += costs.per_deviation[case] * drop * (hanging.buses[bus] * drop + 2 * hanging.drops[bus, case])
            current, loading = max(current, squared), max(loading, hanging.loading[bus, case] * inverse)
            if not hanging.tightest[bus, case, 0] <= vm <= hanging.tightest[bus, case, 1]:
                excess, member = 0.0, bus
                while member >= 0:
                    excess += max(hanging.band[member, case, 0] - vm, vm - hanging.band[member, case, 1], 0.0)
                    member = hanging.following[member]
                worst = max(worst, excess)
        current = np.sqrt(current)
        own = max(current * feeders.percent_per_pu[branch] - costs.threshold, 0.0)
        cost += costs.per_peak * (own * own + max(loading - costs.threshold, 0.0) ** 2)
        cost += costs.per_excess * (worst + max(current * feeders.per_rating[branch] - 1.0, 0.0))
        feeders.trial_cost[row], total = cost, total + cost
    return total


@in_place_kernel
def cost_as_found(model: LoopModel, feeders: Feeders, buses: Ints) -> None:
    for at, bus in enumerate(buses):
        feeders.visited[at + 2, 0], feeders.visited[at + 2, 2] = bus, model.up[bus]
        for case in range(len(model.weights)):
            feeders.trial[at + 2, case, 0], feeders.trial[at + 2, case, 1] = (
                model.v[bus, case],
                model.current[bus, case],
            )
    _cost_trial(feeders, model.z, model.weights, len(buses) + 2)
    for at, bus in enumerate(buses):
        feeders.cost[bus] = feeders.trial_cost[at + 2]


@inner
def _visit(
    model: LoopModel, trunk: Trunk, feeders: Feeders, tie: int, opened: int, walk: Walk, n_left: int, n: int
) -> int:
    """List the feeders of a loop as they are after the exchange. Returns the number of rows."""
    graph, visited, count = trunk.graph, feeders.visited, 2
    for side in range(2):
        first, end = (0, n_left) if side == 0 else (n_left, n)
        branch, bus = (
            (model.up[walk.bus[end - 1]], walk.bus[end - 1]) if end > first else (tie, model.ends[tie, 1 - side])
        )
        apex = model.parent[bus] if end > first else model.ends[tie, side]
        is_one_feeder = not feeders.is_busbar[apex] and model.parent[apex] != ROOT
        while not feeders.is_busbar[apex] and model.parent[apex] != ROOT:
            bus, branch, apex = apex, model.up[apex], model.parent[apex]
        visited[side, 0] = apex
        for case in range(len(model.weights)):
            feeders.trial[side, case, 0] = model.v[apex, case]
        if branch != opened:
            visited[count, 0], visited[count, 1], visited[count, 2] = bus, side, branch
            count += 1
        if is_one_feeder:
            break
    row = 2
    while row < count:
        for link in range(graph.first[visited[row, 0]], graph.first[visited[row, 0] + 1]):
            branch = graph.link_branch[link]
            if (trunk.has_branch[branch] or branch == tie) and branch != opened and branch != visited[row, 2]:
                visited[count, 0], visited[count, 1], visited[count, 2] = graph.link_bus[link], row, branch
                count += 1
        row += 1
    return count


@inner
def try_exchange(
    model: LoopModel, trunk: Trunk, feeders: Feeders, tie: int, opened: int, walk: Walk, n_left: int, n: int, bar: float
) -> tuple[float, int]:
    """The change in cost, and the rows of the trial. It stops early once the change is clearly above `bar`."""
    visited, trial, n_cases = feeders.visited, feeders.trial, len(model.weights)
    count, before, change = _visit(model, trunk, feeders, tie, opened, walk, n_left, n), 0.0, np.inf
    # Between a busbar and its source only the currents follow, for the sake of the transformer's loading.
    busbar, end = visited[0, 0], count
    bus = busbar
    while model.parent[bus] != ROOT:
        visited[end, 0], visited[end, 1], visited[end, 2] = bus, -1, model.up[bus]
        bus, end = model.parent[bus], end + 1
    for case in range(n_cases):
        trial[1, case, 1] = 0.0  # what these feeders have drawn from the busbar
    for row in range(2, end):
        before += feeders.cost[visited[row, 0]]
        for case in range(n_cases):
            trial[row, case, 0] = model.v[visited[row, 0], case]
            if model.parent[visited[row, 0]] == busbar:
                trial[1, case, 1] += model.current[visited[row, 0], case]
    for sweep in range(_MOST_SWEEPS):
        for case in range(n_cases):
            trial[0, case, 1] = -trial[1, case, 1]
        for row in range(2, count):
            for case in range(n_cases):
                v = trial[row, case, 0]
                trial[row, case, 1] = feeders.hanging.power[visited[row, 0], case] * v * (1 / (v.real**2 + v.imag**2))
        for row in range(count - 1, 1, -1):
            for case in range(n_cases):
                trial[visited[row, 1] if visited[row, 1] > 1 else 0, case, 1] += trial[row, case, 1]
        for row in range(count, end):
            for case in range(n_cases):
                trial[row, case, 1] = model.current[visited[row, 0], case] + trial[0, case, 1]
        moved = 0.0
        for row in range(2, count):
            branch = visited[row, 2]
            sign = 1.0 if model.ends[branch, 1] == visited[row, 0] else -1.0
            for case in range(n_cases):
                step = sign * feeders.rise[branch, case] - model.z[branch] * trial[row, case, 1]
                step += trial[visited[row, 1], case, 0] - trial[row, case, 0]
                trial[row, case, 0] += step
                moved = max(moved, step.real * step.real + step.imag * step.imag)
        last, change = change, _cost_trial(feeders, model.z, model.weights, end) - before
        if moved < _SETTLED or (sweep > 0 and change - bar > abs(change - last)):
            return change, end
    return np.inf, end


@inner
def keep_trial(model: LoopModel, feeders: Feeders, count: int) -> None:
    visited = feeders.visited
    for row in range(2, count):
        bus = visited[row, 0]
        if visited[row, 1] >= 0:
            model.parent[bus], model.up[bus] = visited[visited[row, 1], 0], visited[row, 2]
        feeders.cost[bus] = feeders.trial_cost[row]
        for case in range(len(model.weights)):
            model.v[bus, case], model.current[bus, case] = feeders.trial[row, case, 0], feeders.trial[row, case, 1]
