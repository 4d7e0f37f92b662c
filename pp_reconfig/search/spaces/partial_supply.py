"""The space of radial states in which buses may stay without supply."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from pp_reconfig.errors import PluginError, UnsupportedError
from pp_reconfig.grid.flows import Change, Settings
from pp_reconfig.grid.model import CLOSED, Grid
from pp_reconfig.grid.topology.feeding import OneWay
from pp_reconfig.grid.topology.graph import build_graph, components, empty_tree, fusing, loops_within, tree_of
from pp_reconfig.grid.topology.open_points import open_points
from pp_reconfig.grid.topology.sections import Permissions, branches_with
from pp_reconfig.grid.topology.spanning import leave_out
from pp_reconfig.grid.topology.subtrees import ALL_BEYOND, NONE, keep_phases, list_moves, list_subtrees, settle
from pp_reconfig.grid.topology.switching import Switching
from pp_reconfig.kernels import Bools, Floats, Ints, frozen
from pp_reconfig.search.spaces.contract import Decision, Decisions, Space
from pp_reconfig.solvers.move_estimate import MoveEstimate

_BATCH = 4096
_MOST_LISTED = 300_000
_MOST_LISTED_VALUES = 10_000_000


@dataclass(frozen=True, eq=False)
class Moves:
    close: Ints  # NONE where the move only drops load
    open: Ints  # NONE where it picks up a whole island
    steps: Ints
    gain: Floats  # the weight that it brings back; 0 for an exchange

    @property
    def is_exchange(self) -> Bools:
        """It moves an open point, and the same load has supply afterwards."""
        return (self.close >= 0) & (self.open >= 0) & (self.gain == 0)

    def __len__(self) -> int:
        return len(self.close)

    def __getitem__(self, rows: Any) -> "Moves":
        return Moves(self.close[rows], self.open[rows], self.steps[rows], self.gain[rows])


class SupplySpace(Space):
    """A decision has an entry per free branch: 0 for closed, else the number of the way in which it is open.

    `grid` is the net with its faults isolated, and `inside` marks their sections among buses, then branches.
    `intact` is its state before the faults, and `gaps` are its `phase_gaps` then. Loops that are closed may stay so.
    The buses `in_phase` have supply when they are moved, and so must keep their phase.
    """

    noun = "restoration states"
    changes = Change.SWITCHES

    def __init__(
        self,
        grid: Grid,
        allowed: Permissions,
        inside: Bools,
        weight: Floats,
        spare_operations: int | None,
        intact: Ints,
        gaps: Floats,
        in_phase: Bools,
    ) -> None:
        self.grid, self.spare_operations = grid, spare_operations
        self.switching = _switching(grid, allowed, inside, intact)
        self.free, self.operable = self.switching.free, self.switching.operable
        ends, sources, was_open = grid.branches.ends, grid.graph.sources, grid.found_open_ends != CLOSED
        self.n_choices = int(self.free.sum())
        #: Per bus. Buses that nothing operable can part share a node, and all sources share one.
        self.node = components(grid.n_bus, np.r_[ends[~self.free & ~was_open], np.c_[sources[:-1], sources[1:]]])
        graph = build_graph(self.node.max() + 1, self.node[ends[self.free]], self.node[sources[:1]])
        is_radial = (intact == CLOSED).sum() == len(tree_of(grid.graph, intact).order) - len(sources)
        self._on_ring = np.zeros(self.n_choices, bool) if is_radial else loops_within(graph, ~was_open[self.free])
        self.graph = fusing(graph, self._on_ring)
        self._weight = np.bincount(self.node, weight).astype(float)
        self._required = np.empty(0, int)
        self._gaps = gaps[self.free] * (not allowed.allow_interruption)
        self._is_live = np.bincount(self.node, in_phase) > 0

        self._points = points = open_points(grid, self.switching)
        self.detours = points.detours
        self._first_point = np.searchsorted(points.branch, np.flatnonzero(self.free))
        self.ways = np.diff(self._first_point, append=len(points.branch))
        self._as_found = was_open[self.free].astype(np.uint8)
        self._all_closed = Settings.of(grid, grid.devices.closed | self.operable)
        self.start = frozen(self._as_found)

    def sparing(self, buses: Bools) -> "SupplySpace":
        """The same decisions, of which those are valid that leave these buses their supply."""
        space = copy.copy(self)
        space._required = np.union1d(self._required, self.node[buses & self.grid.live])
        return space

    def supplied(self, decision: Decision) -> Bools:
        """Per bus."""
        return self.settled(decision[None])[1][0, self.node]

    def settled(self, states: Ints) -> tuple[Decisions, Bools]:
        """The decisions that any states come to, and the (decision, node) flags of supply."""
        rows = np.array(states, np.uint8, order="C")
        reached = np.empty((len(rows), len(self._weight)), bool)
        if len(rows):
            settle(self.graph, rows, self._as_found, empty_tree(self.graph), reached)
        return rows, reached

    def unsupplied(self, decisions: Decisions) -> Floats:
        """The weight that each leaves without supply."""
        if len(decisions) <= _BATCH:
            return ~self.settled(decisions)[1] @ self._weight
        return np.concatenate(
            [self.unsupplied(decisions[low : low + _BATCH]) for low in range(0, len(decisions), _BATCH)]
        )

    def canonical(self, decisions: ArrayLike) -> Decisions:
        rows = np.atleast_2d(decisions)
        if rows.ndim != 2 or rows.shape[1] != self.size:
            raise PluginError(f"A decision here has {self.size} entries, but got an array of shape {rows.shape}.")
        if rows.size and (rows.dtype.kind not in "iub" or rows.min() < 0 or (rows > self.ways).any()):
            raise PluginError(
                "A decision holds integers from 0 to space.ways. Pass other vectors through space.repair."
            )
        return self.settled(rows)[0]

    def settings(self, decisions: Decisions) -> Settings:
        row, point = self._open_points(decisions)
        closed = self._all_closed.closed.repeat(len(decisions), axis=0)
        closed[row[:, None], self._points.devices[point]] = False
        open_ends = self._all_closed.open_ends.repeat(len(decisions), axis=0)
        open_ends[row, self._points.branch[point]] = self._points.ends[point]
        return Settings(closed, open_ends)

    def operations(self, decisions: Decisions) -> Ints:
        """Those after the isolation."""
        row, point = self._open_points(decisions)
        extra = np.bincount(row, self._points.extra_operations[point], len(decisions))
        return self._points.closing_operations + extra.astype(np.int64)

    def added_operations(self, decision: Decision, moves: Moves) -> Ints:
        """Exact for an exchange. Other moves also change what is left as found."""
        extra, first = self._points.extra_operations, self._first_point
        saved = extra[first[moves.close] + np.maximum(decision[moves.close], 1) - 1]
        return extra[first[np.maximum(moves.open, 0)]] * (moves.open >= 0) - saved * (moves.close >= 0)

    def undoes_a_drop(self, decision: Decision, moves: Moves) -> Bools:
        """The moves that close again what was closed, and so give supply back."""
        is_fed = self.settled(decision[None])[1][0][self.graph.ends[moves.close]].all(axis=1)
        return (moves.close >= 0) & (moves.open == NONE) & (self._as_found[moves.close] == 0) & ~is_fed

    def admits(self, decisions: Decisions) -> Bools:
        valid = np.ones(len(decisions), bool)
        if len(self._required):
            valid &= self.settled(decisions)[1][:, self._required].all(axis=1)
        if self.spare_operations is not None:
            valid &= self.operations(decisions) <= self.spare_operations
        if self._gaps.any() or self.switching.one_way is not None:
            valid[valid] = self._feeds_properly(decisions[valid])
        return valid

    def _feeds_properly(self, decisions: Decisions) -> Bools:
        """Nothing is fed from a lower level, and nothing that has supply changes its phase."""
        valid = np.ones(len(decisions), bool)
        if self._gaps.any():
            rows = np.array(decisions, np.uint8, order="C")
            keep_phases(self.graph, rows, self._gaps, self._is_live, empty_tree(self.graph), valid)
        if self.switching.one_way is not None:
            valid &= self.switching.one_way.holds(self.settings(decisions).open_ends)
        return valid

    def fullest(self) -> Decision:
        """Supplies all that can be reached, closing one tie for each island."""
        cost = np.where(self.start > 0, 2 - self._points.extra_operations[self._first_point] * self._as_found, 0)
        is_open = np.empty((1, self.size), bool)
        leave_out(self.graph, np.argsort(cost, kind="stable")[None], is_open, np.empty(len(self._weight), np.int32))
        rows = self.settled(is_open & ~self._on_ring)[0]
        if self._feeds_properly(rows)[0]:
            return rows[0]
        state = np.array(self.start)
        while True:
            moves = self.moves(state)
            rows, reached = self.settled(self._after(state, moves[(moves.close >= 0) & (moves.gain >= 0)]))
            size = reached.sum(axis=1) * self._feeds_properly(rows)
            if size.max(initial=0) <= self.settled(state[None])[1].sum():
                return state
            state = rows[np.lexsort((self.operations(rows), -size))[0]]

    def barest(self) -> Decision:
        """Drops all that a switch can drop."""
        return self.settled(np.ones((1, self.size)))[0][0]

    def moves(self, decision: Decision) -> Moves:
        state, room = np.array(decision, np.uint8), 4 * self.size + 8
        while True:
            table, gains = np.empty((room, 3), np.int64), np.empty(room)
            count = list_moves(self.graph, state, self._weight, empty_tree(self.graph), table, gains)
            if count <= room:
                return Moves(table[:count, 0], table[:count, 1], table[:count, 2], gains[:count])
            room = count

    def moved(self, decision: Decision, moves: Moves) -> Decisions:
        """The valid decisions that the moves lead to."""
        if not len(moves):
            return decision[None][:0]
        rows = self.settled(self._after(decision, moves))[0]
        return rows[self.admits(rows)]

    def after(self, decision: Decision, moves: Moves) -> tuple[Decisions, Floats]:
        """A decision for each move, valid or not, and the weight that it leaves without supply."""
        rows, reached = self.settled(self._after(decision, moves))
        return rows, ~reached @ self._weight

    def estimated_excess(self, decision: Decision, moves: Moves, level: Floats) -> Floats:
        """Roughly, by how much each move ends beyond the `level` of the checks. 0 where the estimate cannot tell."""
        (estimate, branch), open_ends = self._estimate, self._open_ends(decision)
        excess = estimate.excess(open_ends, branch[moves.close], branch[moves.open], level)
        excess[moves.open == ALL_BEYOND] = 0.0
        return excess

    def estimated_trouble(self, decision: Decision, level: Floats) -> Ints:
        """The nodes at or behind which that estimate sees a limit broken."""
        return self.node[self._estimate[0].excess_by_bus(self._open_ends(decision), level) > 0]

    def _open_ends(self, decision: Decision) -> Ints:
        edges, open_ends = decision.nonzero()[0], self._all_closed.open_ends[0].copy()
        points = self._first_point[edges] + decision[edges] - 1
        open_ends[self._points.branch[points]] = self._points.ends[points]
        return open_ends

    @cached_property
    def _estimate(self) -> tuple[MoveEstimate, Ints]:
        """With the branch of each edge, and -1 for the two marks that are no edge."""
        return MoveEstimate(self.grid), np.append(np.flatnonzero(self.free), [-1, -1])

    def _after(self, decision: Decision, moves: Moves) -> Ints:
        rows, graph = decision[None].repeat(len(moves), axis=0), self.graph
        if (moves.open == ALL_BEYOND).any():
            reached = self.settled(decision[None])[1][0]
            for row in np.flatnonzero(moves.open == ALL_BEYOND):
                a, b = graph.ends[moves.close[row]]
                node = b if reached[a] else a
                edges = graph.link_branch[graph.first[node] : graph.first[node + 1]]
                rows[row, edges] = np.maximum(rows[row, edges], 1)
        for edge, state in ((moves.close, 0), (moves.open, 1)):
            (at,) = (edge >= 0).nonzero()
            rows[at, edge[at]] = state
        return rows

    def other_ends(self, decision: Decision, edges: Ints) -> Decisions:
        """The valid decisions in which one of these open edges is open in another way."""
        edges = edges.repeat(self.ways[edges] - 1)
        rows = decision[None].repeat(len(edges), axis=0)
        further = np.arange(len(edges)) - np.searchsorted(edges, edges)
        rows[np.arange(len(edges)), edges] = (decision[edges] + further) % self.ways[edges] + 1
        rows = self.settled(rows)[0]
        return rows[self.admits(rows) & (rows != decision).any(axis=1)]

    def feeder_of_node(self, decision: Decision) -> Ints:
        """The node next to the source through which each is supplied; itself for the source and without supply."""
        tree, feeder = tree_of(self.graph, decision), np.arange(len(self._weight))
        deep = tree.order[1:][tree.parent[tree.order[1:]] != tree.order[0]]
        feeder[deep] = tree.parent[deep]
        while (feeder[feeder] != feeder).any():
            feeder = feeder[feeder]
        return feeder

    def neighbours(self, decision: Decision) -> Decisions:
        return np.r_[self.moved(decision, self.moves(decision)), self.other_ends(decision, np.flatnonzero(decision))]

    def mutate(self, decision: Decision, rng: Generator) -> Decision:
        moves = self.moves(decision)
        picked = moves[rng.permutation(len(moves))[:8]]
        rows = np.r_[
            self.moved(decision, picked), self.other_ends(decision, rng.permutation(np.flatnonzero(decision))[:1])
        ]
        return rows[rng.integers(len(rows))] if len(rows) else np.array(decision)

    def sample(self, rng: Generator, count: int) -> Decisions:
        """Short random walks, from the state after isolation and from the fullest one."""
        origins = np.array([self.start, self.fullest()])
        origins[~self.admits(origins)] = self.start
        rows = origins[rng.integers(2, size=count)]
        for row in rows:
            for _ in range(rng.geometric(0.3)):
                row[:] = self.mutate(row, rng)
        return rows

    def crossover(self, first: Decision, second: Decision, rng: Generator) -> Decision:
        child = self.settled(np.where(rng.random(self.size) < 0.5, first, second)[None])[0]
        return child[0] if self.admits(child)[0] else np.array(first)

    def repair(self, vector: ArrayLike, rng: Generator) -> Decision:
        rows = self.settled(np.clip(np.rint(np.nan_to_num(np.asarray(vector, float))), 0, self.ways)[None])[0]
        return rows[0] if self.admits(rows)[0] else np.array(self.start)

    def to_bits(self, decisions: Decisions) -> Bools:
        """A gene per free branch, on where it is open."""
        return decisions > 0

    def from_bits(self, bits: Bools, rng: Generator) -> Decision:
        return self.repair(bits * (1 + rng.integers(self.ways) * (self._as_found == 0)), rng)

    def count(self) -> int | float:
        if self._trees is not None:
            return int(np.where(self._trees == 1, self.ways + self._on_ring, 1).prod(axis=1).sum())
        log = float(np.log1p(self.ways).sum())
        return math.exp(log) if log < math.log(np.finfo(float).max) else math.inf

    @property
    def can_be_listed(self) -> bool:
        return self._trees is not None

    def enumerate(self) -> Iterator[Decisions]:
        if (trees := self._trees) is None:
            raise UnsupportedError(
                f'There are too many {self.noun} to list. Use method="auto", or name fewer switches.'
            )
        ways, seen = self.ways + self._on_ring, set()  # the last way of an edge on a ring is to stay closed
        ends = np.where(trees == 1, ways, 1).prod(axis=1).cumsum()
        for low in range(0, ends[-1], _BATCH):
            number = np.arange(low, min(low + _BATCH, ends[-1]))
            rows = trees[np.searchsorted(ends, number, side="right")]
            for edge in np.flatnonzero(ways > 1):  # a run of numbers meets every remainder once
                number, digit = np.divmod(number, np.where(rows[:, edge] == 1, ways[edge], 1))
                rows[:, edge] += digit.astype(np.int8)
            rows = np.where(rows == NONE, self._as_found, rows).astype(np.uint8)
            if self._on_ring.any():  # each of a ring's trees leads to the closed ring
                rows = self.settled(rows * (rows <= self.ways))[0]
                new = {key: at for at, row in enumerate(rows) if (key := row.tobytes()) not in seen}
                seen |= set(new)
                rows = rows[list(new.values())]
            yield rows[self.admits(rows)]

    @cached_property
    def _trees(self) -> Ints | None:
        most = min(_MOST_LISTED, _MOST_LISTED_VALUES // (self.size + 1))
        out = np.empty((most, self.size), np.int8)
        count = list_subtrees(self.graph, self.ways + self._on_ring, most, out)
        return None if count < 0 else out[:count].copy()

    def _open_points(self, decisions: Decisions) -> tuple[Ints, Ints]:
        row, edge = np.divmod((decisions != 0).ravel().nonzero()[0], max(self.size, 1))  # far quicker than np.nonzero
        return row, self._first_point[edge] + decisions[row, edge] - 1


def _switching(grid: Grid, allowed: Permissions, inside: Bools, intact: Ints) -> Switching:
    devices, ends = grid.devices, grid.branches.ends
    outside = ~inside[grid.n_bus :] & ~inside[ends].any(axis=1) & (grid.branches.stuck_open == CLOSED)
    operable = np.where(devices.closed, allowed.opens, allowed.closes)
    outside &= ~branches_with(grid, ~devices.closed & ~operable)
    free = outside & branches_with(grid, operable)
    if (one_way := OneWay.of(grid, free, intact)) is not None:
        # A dead transformer is switched off, so that a tie can feed its low side alone.
        is_dead = outside & (one_way.low_bus >= 0) & ~grid.live[ends].any(axis=1)
        operable |= is_dead[devices.branch] & allowed.isolates & allowed.closes
        free = outside & branches_with(grid, operable)
        one_way = None if allowed.reverse_feed else OneWay.of(grid, free, intact)
    return Switching(operable & free[devices.branch], free, (), one_way, allowed.allow_interruption)
