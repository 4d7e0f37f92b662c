"""What an exchange of open points does to the losses, estimated without a power flow.

Hold the load currents fixed. Closing a tie and opening the branch that carries I moves I round the loop,
so the loss changes by R |I|^2 - 2 Re(conj(I) E), where R is the loop's resistance and E the signed sum of
r i along it: one walk prices every branch of the loop. Loads draw more current as their voltage falls,
and that misranks close rivals. A second, adjoint flow w corrects it to first order: the quantity that is
priced is the sum of r |i|^2 + Re(z i w) over the branches.
"""

from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.flows import Settings
from pp_reconfig.grid.model import Grid
from pp_reconfig.grid.topology.graph import ROOT, UNREACHED, Tree, tree_of
from pp_reconfig.kernels import ZERO, Bools, Complexes, Floats, Ints, in_place_kernel, inner
from pp_reconfig.solvers.ac.circuit import RATIO, two_ports
from pp_reconfig.solvers.ac.power_flow import PowerFlow
from pp_reconfig.solvers.ac.tree_layout import squared

_ADJOINT_PASSES = 3
_MANY_BUSES = 5000  # their arrays no longer fit the processor's cache


class LoopModel(NamedTuple):
    """A tree with its flows. Angles are measured from each bus' angle at no load."""

    ends: Ints
    z: Complexes  # per branch
    weights: Floats  # per case: the cost of a per-unit loss
    parent: Ints
    up: Ints
    current: Complexes  # (bus, case): from the parent into the bus
    adjoint: Complexes
    v: Complexes  # (bus, case), as at the state that was linearised


class Walk(NamedTuple):
    """One loop, as `price_loop` leaves it: the buses above the tie's from end, then those above its to end."""

    bus: Ints
    change: Floats  # of opening the branch that feeds that bus
    mark: Ints


def empty_walk(n_bus: int) -> Walk:
    return Walk(np.empty(n_bus, np.int32), np.empty(n_bus), np.zeros(n_bus, np.uint8))


class LossEstimate:
    """`per_mw` is what a MW of loss costs in each case."""

    def __init__(self, grid: Grid, per_mw: Floats) -> None:
        self._grid, self._flow = grid, PowerFlow(grid)
        self._turn = np.exp(1j * np.angle(two_ports(grid)[:, 0, RATIO] * (1 + grid.branches.z * grid.branches.y)[:, 1]))
        self._z = np.ascontiguousarray(grid.branches.z[:, 1])
        self._weights = np.array(per_mw, float) * grid.sn_mva

    def lossless(self, settings: Settings) -> LoopModel:
        """At 1 pu everywhere, with the plain sum of the loads below a branch as its flow."""
        tree, cases = tree_of(self._grid.graph, settings.open_ends[0]), self._grid.cases
        current = np.ascontiguousarray((cases.demand - cases.gen_p).conj().T)
        _sum_upwards(tree, current)
        return self._model(tree, current, np.zeros_like(current), np.ones_like(current))

    def linearised(self, settings: Settings) -> LoopModel:
        """At the state's power flow; lossless where that has no solution."""
        grid, solution = self._grid, self._flow.phasors(settings)
        if solution is None:
            return self.lossless(settings)
        tree = tree_of(grid.graph, settings.open_ends[0])
        if grid.n_bus > _MANY_BUSES:
            _by_number(tree, np.zeros(grid.n_bus, bool))
        current, adjoint, v = np.zeros((3, grid.n_bus, len(self._weights)), complex)
        model = self._model(tree, current, adjoint, v)
        _read_flows(model, tree.order, *solution, grid.branches.y, self._turn, grid.buses.v_set.copy())
        for _ in range(_ADJOINT_PASSES):
            _adjoint_injections(model, tree.order, grid.cases.demand, np.zeros(grid.n_bus, complex))
            _sum_upwards(tree, adjoint)
        return model

    def _model(self, tree: Tree, current: Complexes, adjoint: Complexes, v: Complexes) -> LoopModel:
        return LoopModel(self._grid.graph.ends, self._z, self._weights, tree.parent, tree.up, current, adjoint, v)


def exchange_changes(model: LoopModel, ties: Ints, slot: Ints, branch: Ints) -> Floats:
    """The estimated change in cost of closing ties[slot] and opening `branch`, for moves sorted by slot."""
    changes = np.empty(len(slot))
    ties, slot, branch = (np.array(values, np.int32) for values in (ties, slot, branch))
    _price_moves(model, ties, slot, branch, empty_walk(len(model.parent)), np.zeros(len(model.z)), changes)
    return changes


@in_place_kernel
def _by_number(tree: Tree, is_listed: Bools) -> None:
    """Order the buses by number, as far as parents still come first. Breadth first jumps about in memory."""
    count = 0
    for last in range(len(is_listed)):
        first, bus = count, last
        while bus >= 0 and not is_listed[bus] and tree.parent[bus] != UNREACHED:
            is_listed[bus], tree.order[count] = True, bus
            bus, count = tree.parent[bus], count + 1
        for at in range((count - first) // 2):
            tree.order[first + at], tree.order[count - 1 - at] = tree.order[count - 1 - at], tree.order[first + at]


@in_place_kernel
def _sum_upwards(tree: Tree, flow: Complexes) -> None:
    for at in range(len(tree.order) - 1, -1, -1):
        bus = tree.order[at]
        for case in range(flow.shape[1] if tree.parent[bus] != ROOT else 0):
            flow[tree.parent[bus], case] += flow[bus, case]


@in_place_kernel
def _read_flows(
    model: LoopModel,
    order: Ints,
    v: Complexes,
    end_current: Complexes,
    y: Complexes,
    turn: Complexes,
    unturn: Complexes,
) -> None:
    """`unturn` comes in as the set points, by bus."""
    for bus in order:
        parent, branch = model.parent[bus], model.up[bus]
        if parent == ROOT:
            unturn[bus] = unturn[bus].conjugate() * (1.0 / np.sqrt(squared(unturn[bus])))
        else:
            to_bus = model.ends[branch, 1]
            unturn[bus] = unturn[parent] * (turn[branch].conjugate() if bus == to_bus else turn[branch])
            for case in range(len(v)):
                series = (y[branch, 1] * v[case, to_bus] - end_current[case, branch, 1]) * unturn[to_bus]
                model.current[bus, case] = series if bus == to_bus else -series
        for case in range(len(v)):
            model.v[bus, case] = v[case, bus] * unturn[bus]


@in_place_kernel
def _adjoint_injections(model: LoopModel, order: Ints, demand: Complexes, price: Complexes) -> None:
    """Replace the adjoint flows by their sources: what a drop in each bus' voltage adds to the loss."""
    for case in range(len(demand)):
        for bus in order:
            if model.parent[bus] != ROOT:
                z = model.z[model.up[bus]]
                rise = 2 * z.real * model.current[bus, case] + (z * model.adjoint[bus, case]).conjugate()
                price[bus] = price[model.parent[bus]] + rise
            inverse = model.v[bus, case].conjugate() * (1.0 / squared(model.v[bus, case]))
            model.adjoint[bus, case] = price[bus] * demand[case, bus] * inverse * inverse


@inner
def walk_loop(model: LoopModel, tie: int, walk: Walk) -> tuple[int, int]:
    """Fill `walk.bus` for the loop of an open branch. Returns the length of its first side, and of both."""
    parent, mark = model.parent, walk.mark
    left, right = model.ends[tie, 0], model.ends[tie, 1]
    bus = left
    while bus != ROOT:
        mark[bus] = 1
        bus = parent[bus]
    apex = right
    while apex != ROOT and not mark[apex]:
        apex = parent[apex]
    n_left = n = 0
    bus = left
    while bus != ROOT:
        mark[bus] = 0
        if bus == apex:
            left = ROOT
        if left != ROOT and parent[bus] != ROOT:
            walk.bus[n] = bus
            n += 1
        bus = parent[bus]
    n_left = n
    while right != apex and parent[right] != ROOT:
        walk.bus[n] = right
        n += 1
        right = parent[right]
    return n_left, n


@inner
def price_loop(model: LoopModel, tie: int, walk: Walk) -> tuple[int, int]:
    """As `walk_loop`, and fill `walk.change` too."""
    up = model.up
    n_left, n = walk_loop(model, tie, walk)
    z_loop = model.z[tie]
    for at in range(n):
        z_loop += model.z[up[walk.bus[at]]]
        walk.change[at] = 0.0
    for case in range(len(model.weights)):
        by_current = by_adjoint = 0j
        for at in range(n):
            bus = walk.bus[at]
            z = model.z[up[bus]] if at < n_left else -model.z[up[bus]]
            by_current += 2 * z.real * model.current[bus, case].conjugate() + z * model.adjoint[bus, case]
            by_adjoint += z * model.current[bus, case]
        for at in range(n):
            i, w = model.current[walk.bus[at], case], model.adjoint[walk.bus[at], case]
            linear = (i * by_current + w * by_adjoint).real
            in_case = z_loop.real * squared(i) + (z_loop * i * w).real + (-linear if at < n_left else linear)
            walk.change[at] += model.weights[case] * in_case
    return n_left, n


@inner
def exchange(model: LoopModel, tie: int, walk: Walk, n_left: int, n: int, opened: int) -> None:
    """Close `tie` and open the branch that feeds walk.bus[opened], in place."""
    on_left = opened < n_left
    first = 0 if on_left else n_left
    for flow in (model.current, model.adjoint):
        for case in range(flow.shape[1]):
            moved = flow[walk.bus[opened], case]
            for at in range(n):
                flow[walk.bus[at], case] += -moved if (at < n_left) == on_left else moved
            for at in range(opened, first, -1):
                flow[walk.bus[at], case] = -flow[walk.bus[at - 1], case]
            flow[walk.bus[first], case] = moved
    for at in range(opened, first, -1):
        model.parent[walk.bus[at]], model.up[walk.bus[at]] = walk.bus[at - 1], model.up[walk.bus[at - 1]]
    model.parent[walk.bus[first]], model.up[walk.bus[first]] = model.ends[tie, 1 if on_left else 0], tie


@in_place_kernel
def _price_moves(
    model: LoopModel, ties: Ints, slot: Ints, branch: Ints, walk: Walk, of_branch: Floats, changes: Floats
) -> None:
    for move in range(len(slot)):
        if move == 0 or slot[move] != slot[move - 1]:
            for at in range(price_loop(model, ZERO + ties[slot[move]], walk)[1]):
                of_branch[model.up[walk.bus[at]]] = walk.change[at]
        changes[move] = of_branch[branch[move]]
