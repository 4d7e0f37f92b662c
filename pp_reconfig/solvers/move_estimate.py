"""An estimate of how far a radial state breaks its limits after each of many moves, without a power flow.

It is the model of `flow_bound`, with the losses taken at the voltages before the move, and charging at 1 pu.
A move changes the flows along two paths only.
"""

from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.model import CLOSED, Grid
from pp_reconfig.grid.topology.graph import UNREACHED, Graph, Tree, empty_tree, grow
from pp_reconfig.kernels import ZERO, Complexes, Floats, Ints, in_place_kernel, inner
from pp_reconfig.solvers.reliability.flow_bound import FlowBound, flow_bound

_TO_DO = -1.0
# A squared voltage. A move that mends a lower one would be charged with too much loss.
_LOWEST = 0.95**2


class _Room(NamedTuple):
    """All but the last are per bus. A flow is what the bus takes from its parent."""

    flow: Complexes  # before the move
    moved_flow: Complexes
    v: Floats  # squared
    turned: Ints  # the buses from the closed branch to the opened one
    feeds: Ints  # (bus, parent, branch) after the move, parents first
    excess: Floats  # with that of the branch that feeds it
    per_v: Floats  # per branch: 1 over the squared voltage at its impedance


class MoveEstimate:
    """It sees overloads and low voltages in the case of most demand, and gives 0 where it cannot tell."""

    def __init__(self, grid: Grid) -> None:
        self._graph, self._model = grid.graph, flow_bound(grid, 1.0, True)

    def excess(self, open_ends: Ints, close: Ints, opened: Ints, level: Floats) -> Floats:
        """A move closes a branch and opens one, with -1 for none. `level` is that of `Checks`."""
        return self._run(open_ends, close, opened, level)[0]

    def excess_by_bus(self, open_ends: Ints, level: Floats) -> Floats:
        """Of the state itself. A branch counts at the bus that it feeds."""
        total, by_bus = self._run(open_ends, none := np.full(1, -1), none, level)
        return by_bus if 0 < total[0] < np.inf else np.zeros(len(by_bus))

    def _run(self, open_ends: Ints, close: Ints, opened: Ints, level: Floats) -> tuple[Floats, Floats]:
        graph, model, n = self._graph, self._model, len(self._model.drawn)
        if not model.holds:
            return np.zeros(len(close)), np.zeros(n)
        flows, order = (
            (np.empty(n, complex), np.empty(n, complex)),
            (np.empty(n, np.int32), np.empty((n, 3), np.uint32)),
        )
        room, total = _Room(*flows, np.empty(n), *order, np.zeros(n), np.empty(len(open_ends))), np.empty(len(close))
        _after_moves(graph, model, open_ends.copy(), close, opened, level, empty_tree(graph), room, total)
        return total, room.excess


@inner
def _squared(flow: complex) -> float:
    p, q = max(flow.real, 0.0), max(flow.imag, 0.0)
    return p * p + q * q


@inner
def _with_losses(flow: complex, z: complex, per_v: float) -> complex:
    scale = _squared(flow) * per_v
    return complex(flow.real + z.real * scale, flow.imag + z.imag * scale)


@inner
def _draw_more(model: FlowBound, tree: Tree, room: _Room, bus: int, more: complex) -> None:
    flow = room.moved_flow
    while tree.parent[bus] >= 0:
        z, per_v, before = model.z[tree.up[bus]], room.per_v[tree.up[bus]], flow[bus]
        flow[bus] += more
        more, bus = _with_losses(flow[bus], z, per_v) - _with_losses(before, z, per_v), ZERO + tree.parent[bus]


@inner
def _move(ends: Ints, model: FlowBound, tree: Tree, count: int, room: _Room, tie: int, opened: int) -> int:
    """What `opened` cuts off is fed through `tie`, or dropped. Fills `moved_flow` and `feeds`, and counts these."""
    (order, parent, up, _), z, per_v = tree, model.z, room.per_v
    flow, turned, feeds, is_laid = room.moved_flow, room.turned, room.feeds, room.v
    for bus in range(len(flow)):
        flow[bus], is_laid[bus] = room.flow[bus], 0.0
    cut, feeding, n_turned, n = ZERO - 1, ZERO - 1, ZERO, ZERO
    if opened >= 0:
        cut = ZERO + ends[opened, 0 if up[ends[opened, 0]] == opened and parent[ends[opened, 0]] >= 0 else 1]
        _draw_more(model, tree, room, ZERO + parent[cut], -_with_losses(flow[cut], z[opened], per_v[opened]))
    for end in range(2 if tie >= 0 else 0):
        feeding, turned[0], n_turned = ZERO + ends[tie, 1 - end], ends[tie, end], ZERO + 1
        while turned[n_turned - 1] != cut and parent[turned[n_turned - 1]] >= 0:
            turned[n_turned] = parent[turned[n_turned - 1]]
            n_turned += 1
        if turned[n_turned - 1] == cut:
            break
    beyond = 0j
    for at in range(n_turned - 1, -1, -1):
        bus, branch = turned[at], up[turned[at - 1]] if at else tie
        flow[bus] += beyond - (_with_losses(flow[turned[at - 1]], z[branch], per_v[branch]) if at else 0j)
        beyond = _with_losses(flow[bus], z[branch], per_v[branch])
    if n_turned:
        _draw_more(model, tree, room, feeding, beyond)

    for at in range(count):
        bus = order[at]
        if parent[bus] < 0:
            is_laid[bus] = model.v_source[bus]
        elif bus != cut and is_laid[parent[bus]]:
            feeds[n, 0], feeds[n, 1], feeds[n, 2], is_laid[bus] = bus, parent[bus], up[bus], 1.0
            n += 1
    for at in range(n_turned):
        above, branch = (turned[at - 1], up[turned[at - 1]]) if at else (feeding, tie)
        feeds[n, 0], feeds[n, 1], feeds[n, 2], is_laid[turned[at]] = turned[at], above, branch, 1.0
        n += 1
    for at in range(count if n_turned else 0):
        bus = order[at]
        if not is_laid[bus]:
            feeds[n, 0], feeds[n, 1], feeds[n, 2] = bus, parent[bus], up[bus]
            n += 1
    return n


@inner
def _excess(ends: Ints, model: FlowBound, level: Floats, room: _Room, n_feeds: int) -> float:
    """`room.v` holds the voltages of the sources."""
    excess, v = 0.0, room.v
    for at in range(n_feeds):
        bus, parent, branch = room.feeds[at, 0], room.feeds[at, 1], room.feeds[at, 2]
        flow, z, turns, is_to_end = room.moved_flow[bus], model.z[branch], model.turns[branch], ends[branch, 1] == bus
        squared = _squared(flow)
        drop = 2 * (z.real * flow.real + z.imag * flow.imag)
        drop += (z.real * z.real + z.imag * z.imag) * squared * room.per_v[branch]
        far = v[parent] - drop
        if turns != 1:
            far = v[parent] / turns - drop if is_to_end else far * turns
        if far <= 0:
            return np.inf
        v[bus], own, end = far, 0.0, 1 if is_to_end else 0
        if bus < model.n_limited and far < level[bus] * level[bus] and level[bus] < 0:
            own -= level[bus] + np.sqrt(far)
        carried = model.share_per_pu[branch, end] ** 2 * squared
        if model.by_power[branch] or turns != 1 or model.share_per_pu[branch, 0] != model.share_per_pu[branch, 1]:
            sent = model.share_per_pu[branch, 1 - end] ** 2 * _squared(_with_losses(flow, z, room.per_v[branch]))
            carried = max(carried, sent) * far if model.by_power[branch] else max(carried, sent * far / v[parent])
        most = level[2 * model.n_limited + branch]
        if carried > most * most * far:
            own += np.sqrt(carried / far) - most
        room.excess[bus], excess = own, excess + own
    return excess


@inner
def _add_up(model: FlowBound, tree: Tree, count: int, room: _Room) -> None:
    for bus in range(len(room.flow)):
        room.flow[bus] = model.drawn[bus]
    for at in range(count - 1, -1, -1):
        bus, branch = tree.order[at], tree.up[tree.order[at]]
        if tree.parent[bus] >= 0:
            room.flow[tree.parent[bus]] += _with_losses(room.flow[bus], model.z[branch], room.per_v[branch])


@inner
def _solve(ends: Ints, model: FlowBound, level: Floats, tree: Tree, count: int, room: _Room) -> None:
    """Fill `flow`, and `per_v` from the voltages of a first pass."""
    for branch in range(len(room.per_v)):
        room.per_v[branch] = model.per_highest[branch]
    _add_up(model, tree, count, room)
    n_feeds = _move(ends, model, tree, count, room, ZERO - 1, ZERO - 1)
    for at in range(n_feeds if _excess(ends, model, level, room, n_feeds) < np.inf else 0):
        bus, branch = room.feeds[at, 0], room.feeds[at, 2]
        v = room.v[bus] if ends[branch, 1] == bus else room.v[bus] / model.turns[branch]
        room.per_v[branch] = 1 / max(v, _LOWEST)
    _add_up(model, tree, count, room)


@in_place_kernel
def _after_moves(
    graph: Graph,
    model: FlowBound,
    open_ends: Ints,
    close: Ints,
    opened: Ints,
    level: Floats,
    tree: Tree,
    room: _Room,
    total: Floats,
) -> None:
    """First the moves within the state's own tree. Then, tie by tie, those that pick up a dead part."""
    for move in range(len(total)):
        total[move] = _TO_DO
    for first in range(-1, len(total)):
        if first >= 0 and total[first] != _TO_DO:
            continue
        picking_up, was = (close[first], open_ends[close[first]]) if first >= 0 else (-1, np.uint8(CLOSED))
        if picking_up >= 0:
            open_ends[picking_up] = CLOSED
        count, n_chords = grow(graph, open_ends, tree)
        _solve(graph.ends, model, level, tree, count, room)
        for move in range(len(total)):
            tie = ZERO - 1 if close[move] == picking_up else close[move]
            if picking_up >= 0 and close[move] != picking_up:
                continue
            if tie >= 0 and min(tree.parent[graph.ends[tie, 0]], tree.parent[graph.ends[tie, 1]]) == UNREACHED:
                continue
            total[move] = 0.0
            if not n_chords and (tie < 0 or opened[move] >= 0):
                n_feeds = _move(graph.ends, model, tree, count, room, tie, opened[move])
                total[move] = _excess(graph.ends, model, level, room, n_feeds)
        if picking_up >= 0:
            open_ends[picking_up] = was
