"""The space of radial switch states."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from pp_reconfig.errors import InputError, PluginError
from pp_reconfig.grid.flows import Change, Settings
from pp_reconfig.grid.model import CLOSED, Grid
from pp_reconfig.grid.topology.graph import Graph, build_graph, components
from pp_reconfig.grid.topology.open_points import open_points
from pp_reconfig.grid.topology.spanning import cotrees, leave_out, list_loops, log_count
from pp_reconfig.grid.topology.switching import Switching, keeping_closed
from pp_reconfig.kernels import Bools, Floats, Ints, frozen
from pp_reconfig.search.spaces.contract import Decision, Decisions, Space
from pp_reconfig.wording import counted

_BATCH = 4096
_EXACT_COUNT_BELOW = 1e11


@dataclass(frozen=True, eq=False)
class Exchanges:
    """Moves that replace the open point in one slot of a decision by another on the same loop."""

    slot: Ints
    point: Ints
    steps: Ints  # how many operable branches away; 0 opens the same branch at its other end

    def __len__(self) -> int:
        return len(self.slot)

    def __getitem__(self, rows: Any) -> "Exchanges":
        return Exchanges(self.slot[rows], self.point[rows], self.steps[rows])

    def applied_to(self, decision: Decision) -> Decisions:
        rows = np.tile(decision, (len(self), 1))
        rows[np.arange(len(self)), self.slot] = self.point
        rows.sort(axis=1)
        return rows


class RadialSpace(Space):
    """A decision is the sorted numbers of its open `points`, one for each loop."""

    noun = "radial states"
    changes = Change.SWITCHES

    def __init__(
        self, grid: Grid, switching: Switching, max_operations: int | None = None, all_ends: bool = False
    ) -> None:
        self.grid, self.max_operations, self._all_ends = grid, max_operations, all_ends
        self._lay_out(switching)
        while (one_way := switching.one_way) and not one_way.holds(state := self.settings(self.start[None]).open_ends)[
            0
        ]:
            # A loop that only a higher level can open stays closed: opening it would feed that level from below.
            opened = (state[0] != CLOSED) & (grid.found_open_ends == CLOSED)
            beside = opened & ~one_way.reached(state[0])[grid.branches.ends].all(axis=1)
            self._lay_out(switching := keeping_closed(grid, switching, beside if beside.any() else opened))
        needed = int(self.operations(self.start[None])[0])
        if max_operations is not None and needed > max_operations:
            raise InputError(
                f"max_operations={max_operations} is too few: the net is meshed as found, and making it "
                f"radial takes {counted(needed, 'operation')}. Raise it, or lock the loops that are to stay closed."
            )

    def _lay_out(self, switching: Switching) -> None:
        grid, free, self.switching = self.grid, switching.free, switching
        self.n_choices = int(free.sum())
        self._skeleton = _contract(grid, free)
        #: False where the operable devices allow one tree only.
        self.has_choice = bool((self._skeleton.ends[:, 0] != self._skeleton.ends[:, 1]).any())
        self.points = open_points(grid, switching, keep_ends=not self.has_choice, all_ends=self._all_ends)
        self._edge = np.searchsorted(np.flatnonzero(free), self.points.branch)
        self._first_point = np.searchsorted(self._edge, np.arange(self.n_choices + 1))
        self._n_points = np.diff(self._first_point)
        self._all_closed = Settings.of(grid, grid.devices.closed | switching.operable)
        reluctance = (grid.found_open_ends[free] != CLOSED).astype(float)
        if switching.one_way is not None:  # a loop through two levels opens at the lower
            reluctance += 1 / (2 + grid.buses.vn_kv[grid.branches.ends[free, 0]])
        self.start = frozen(self._first_point[self._open_edges(reluctance[None])[0]], np.int32)

    def canonical(self, decisions: ArrayLike) -> Decisions:
        rows = np.atleast_2d(decisions)
        if rows.ndim != 2 or rows.shape[1] != self.size:
            raise PluginError(f"A decision here has {self.size} entries, but got an array of shape {rows.shape}.")
        if rows.size and (rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= len(self._edge)):
            raise PluginError(
                f"A decision holds integers from 0 to {len(self._edge) - 1}. Pass other vectors through space.repair."
            )
        return np.sort(rows.astype(np.int32, order="C"), axis=1)

    def settings(self, decisions: Decisions) -> Settings:
        row = np.arange(len(decisions))[:, None]
        closed = self._all_closed.closed.repeat(len(decisions), axis=0)
        closed[row[:, :, None], self.points.devices[decisions]] = False
        open_ends = self._all_closed.open_ends.repeat(len(decisions), axis=0)
        open_ends[row, self.points.branch[decisions]] = self.points.ends[decisions]
        return Settings(closed, open_ends)

    def operations(self, decisions: Decisions) -> Ints:
        return self.points.closing_operations + self.points.extra_operations[decisions].sum(axis=1)

    def admits(self, decisions: Decisions) -> Bools:
        """With one distinct branch open per loop, a state is radial exactly if it supplies every bus."""
        edges = self._edge[decisions]
        valid = (edges[:, 1:] != edges[:, :-1]).all(axis=1)
        if self.switching.one_way is not None:
            valid &= self.switching.one_way.holds(self.settings(decisions).open_ends)
        return valid if self.max_operations is None else valid & (self.operations(decisions) <= self.max_operations)

    def exchanges(self, decision: Decision) -> Exchanges:
        rows = list_loops(self._skeleton, self._edge[decision])
        repeats = self._n_points[rows[:, 1]]
        slot, edge, steps = rows.repeat(repeats, axis=0).T
        point = self._first_point[edge] + np.arange(len(edge)) - (repeats.cumsum() - repeats).repeat(repeats)
        keep = point != decision[slot]
        if self.max_operations is not None:
            extra = self.points.extra_operations
            spare = self.max_operations - self.operations(decision[None])[0]
            change = extra[point] - extra[decision[slot]]
            keep &= change <= max(spare, 0)
        return Exchanges(slot, point, steps)[keep]

    def neighbours(self, decision: Decision) -> Decisions:
        rows = self.exchanges(decision).applied_to(decision)
        return rows if self.switching.one_way is None else rows[self.admits(rows)]

    def mutate(self, decision: Decision, rng: Generator) -> Decision:
        """Close an open point, and open another on its loop; both choices are uniform."""
        moves = self.exchanges(decision)
        if not len(moves):
            return np.array(decision)
        slots = np.unique(moves.slot)
        own = np.flatnonzero(moves.slot == slots[rng.integers(len(slots))])
        moved = moves[own[[rng.integers(len(own))]]].applied_to(decision)
        return moved[0] if self.switching.one_way is None or self.admits(moved)[0] else np.array(decision)

    def sample(self, rng: Generator, count: int) -> Decisions:
        edges = self._open_edges(rng.random((count, self.n_choices)))
        rows = (self._first_point[edges] + rng.integers(self._n_points[edges])).astype(np.int32)
        for row in np.flatnonzero(~self.admits(rows)):
            rows[row] = self._within_reach(rows[row], rng)
        return rows

    def crossover(self, first: Decision, second: Decision, rng: Generator) -> Decision:
        return self._open_at(np.concatenate([first, second]), rng)

    def repair(self, vector: ArrayLike, rng: Generator) -> Decision:
        wanted = np.clip(np.rint(np.nan_to_num(np.asarray(vector, float))), 0, len(self._edge) - 1)
        return self._open_at(wanted.astype(np.int32), rng)

    def to_bits(self, decisions: Decisions) -> Bools:
        """A gene per point, on where it is open."""
        bits = np.zeros((len(decisions), len(self._edge)), bool)
        np.put_along_axis(bits, decisions, True, axis=1)
        return bits

    def from_bits(self, bits: Bools, rng: Generator) -> Decision:
        return self._open_at(np.flatnonzero(bits), rng)

    def count(self) -> int | float:
        return self._count

    def enumerate(self) -> Iterator[Decisions]:
        waiting: list[Decisions] = []
        n_waiting = 0
        for rows in self._products():
            waiting.append(rows)
            n_waiting += len(rows)
            if n_waiting >= _BATCH:
                yield self._admitted(waiting)
                waiting, n_waiting = [], 0
        if waiting:
            yield self._admitted(waiting)

    def _products(self) -> Iterator[Decisions]:
        if not self.size:
            yield self.start[None]
            return
        of_edge = np.split(np.arange(len(self._edge), dtype=np.int32), self._first_point[1:-1])
        points_of: dict[int, Ints] = {}
        for lists in cotrees(self._skeleton):
            for edges in lists:
                if edges[0] not in points_of:
                    points_of[edges[0]] = np.concatenate([of_edge[edge] for edge in edges])
            options = [points_of[edges[0]] for edges in lists]
            total = math.prod(map(len, options))
            for low in range(0, total, _BATCH):
                number = np.arange(low, min(low + _BATCH, total))
                rows = np.empty((len(number), self.size), np.int32)
                for slot, points in enumerate(options):
                    number, digit = np.divmod(number, len(points))
                    rows[:, slot] = points[digit]
                yield rows

    def _admitted(self, batches: list[Decisions]) -> Decisions:
        rows = self.canonical(np.concatenate(batches))
        return rows[self.admits(rows)]

    @cached_property
    def _count(self) -> int | float:
        log = log_count(self._skeleton, self._n_points.astype(float))
        if log < math.log(_EXACT_COUNT_BELOW):
            return round(math.exp(log))
        return math.exp(log) if log < math.log(np.finfo(float).max) else math.inf

    def _open_edges(self, reluctance: Floats | Bools) -> Ints:
        """Per row, the edges left open when the edges are closed from the least reluctant up."""
        is_open = np.empty(reluctance.shape, bool)
        n_nodes = len(self._skeleton.has_ideal)
        order = np.argsort(reluctance, axis=1, kind="stable")
        leave_out(self._skeleton, order, is_open, np.empty(n_nodes, np.int32))
        return np.nonzero(is_open)[1].reshape(len(reluctance), self.n_choices - n_nodes + 1)

    def _open_at(self, wanted: Ints, rng: Generator) -> Decision:
        """A decision with as many of the wanted points as can be open together."""
        wanted = rng.permutation(wanted)
        votes = np.bincount(self._edge[wanted], minlength=self.n_choices)
        point_of = self._first_point[:-1].astype(np.int32)
        point_of[self._edge[wanted]] = wanted
        edges = self._open_edges((votes + rng.random(self.n_choices))[None])[0]
        return self._within_reach(point_of[edges], rng)

    def _within_reach(self, decision: Decision, rng: Generator) -> Decision:
        """Undo moves at random until the decision is valid."""
        while not self.admits(decision[None])[0]:
            moves = self.exchanges(decision)
            back = np.flatnonzero(np.isin(moves.point, self.start) & ~np.isin(decision[moves.slot], self.start))
            if not len(back):
                return np.array(self.start)
            decision = moves[back[[rng.integers(len(back))]]].applied_to(decision)[0]
        return decision


def _contract(grid: Grid, free: Bools) -> Graph:
    """The free branches, between nodes that each stand for buses which nothing operable can part."""
    ends, sources = grid.branches.ends, grid.graph.sources
    fixed = ends[~free & (grid.found_open_ends == CLOSED)]
    group = components(grid.n_bus, np.r_[fixed, np.c_[sources[:-1], sources[1:]]])
    groups, node = np.unique(np.r_[group[sources[0]], group[ends[free]].ravel()], return_inverse=True)
    return build_graph(len(groups), node[1:].reshape(-1, 2), node[:1])
