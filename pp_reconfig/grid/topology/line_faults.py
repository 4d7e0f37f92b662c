"""What each single line fault takes out, and what may be operated after it, in any switch state of one grid."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.model import CLOSED, OPEN_BOTH, Grid, Kind
from pp_reconfig.grid.topology.feeders import between_levels
from pp_reconfig.grid.topology.feeding import OneWay, phase_gaps
from pp_reconfig.grid.topology.graph import components
from pp_reconfig.grid.topology.sections import Permissions, branches_with, open_terminals, section_of_node, terminals
from pp_reconfig.grid.topology.switching import spared_disconnectors
from pp_reconfig.kernels import Bools, Floats, Ints, frozen


class Switchgear(NamedTuple):
    """What the kernels read. Nodes are those of `sections`: the buses, then the branches."""

    section: Ints  # per node
    first: Ints  # section s is isolated by isolation[first[s]:first[s + 1]]
    isolation: Ints  # each as 4 branch + the ends that it opens
    ways: Ints  # (branch, 2): the states in which one operation can leave it open; 0 for none
    only_if_dead: Bools  # per branch: a transformer, which is switched off only once it has no supply
    gaps: Floats  # per branch: the phase by which it may not turn load that has supply
    heads: Ints  # the branches at a source
    is_live: Bools  # per bus, before the fault


class LineFaults:
    """Sections do not depend on the switch state, because whatever a search may open also isolates.

    With `as_one`, the feeders affect each other, as they do through the rating of a source.
    """

    def __init__(self, grid: Grid, allowed: Permissions, as_one: bool) -> None:
        self.grid, self._allowed = grid, allowed
        devices, ends = grid.devices, grid.branches.ends
        self.lines = np.flatnonzero(grid.branches.kind == Kind.LINE)
        closed = replace(grid, devices=replace(devices, closed=devices.closed | allowed.isolates))
        self._opens = allowed.opens & ~spared_disconnectors(closed, allowed.opens)
        low_bus = _fed_from_above_only(grid)
        self.one_way = None if allowed.reverse_feed or (low_bus < 0).all() else OneWay(grid, low_bus)
        only_if_dead = (low_bus >= 0) & ~branches_with(grid, self._opens)
        self.gear = Switchgear(
            *_sections(closed, allowed.isolates, self.lines),
            ways=_ways(grid, self._opens | (only_if_dead[devices.branch] & allowed.isolates & allowed.closes)),
            only_if_dead=frozen(only_if_dead),
            gaps=frozen(phase_gaps(grid) * (not allowed.allow_interruption), float),
            heads=frozen(np.flatnonzero(grid.buses.is_source[ends].any(axis=1)), np.int32),
            is_live=grid.live,
        )
        # A part that has no supply as found may be picked up after any fault.
        is_tie = self.closing_operations(devices.closed[None])[0][0] > 0
        self._as_one = as_one or bool((is_tie & ~grid.live[ends].all(axis=1)).any())
        draw = np.random.default_rng(0).integers
        self._of_node, self._of_device, self._of_section = (
            draw(2**64, size=size, dtype=np.uint64)
            for size in (len(self.gear.section), len(devices.label), len(self.gear.first))
        )

    def can_fail(self, closed: Bools) -> Bools:
        """(state, line): it is in service."""
        return closed[:, ~self.grid.devices.is_switch] & (self.grid.branches.stuck_open[self.lines] != OPEN_BOTH)

    def closing_operations(self, closed: Bools) -> tuple[Ints, Bools]:
        """(state, branch): how many close it, 0 if it cannot be; and whether a disconnector takes two more."""
        grid, breaks_load = self.grid, ~self.grid.devices.is_disconnector

        def count(devices: Bools) -> Ints:
            row, device = np.nonzero(devices)
            at = row * grid.n_branch + grid.devices.branch[device]
            return np.bincount(at, minlength=len(closed) * grid.n_branch).reshape(len(closed), -1)

        can_close = (count(~closed & ~self._allowed.closes) == 0) & (grid.branches.stuck_open == CLOSED)
        detours = (count(~closed & breaks_load) == 0) & branches_with(grid, self._opens & breaks_load)
        return (count(~closed) * can_close).astype(np.int32), detours

    def feeders(self, open_ends: Ints) -> Ints:
        """(state, node): a number for each part that only sources join to the rest. No two states share one."""
        grid, n_states, n_nodes = self.grid, len(open_ends), len(self.gear.section)
        if self._as_one:
            return np.arange(n_states, dtype=np.int32).repeat(n_nodes).reshape(n_states, n_nodes)
        links = terminals(grid)
        row, terminal = np.nonzero(~open_terminals(open_ends) & ~grid.buses.is_source[links[:, 0]])
        parts = components(n_states * n_nodes, links[terminal] + n_nodes * row[:, None])
        return parts.astype(np.int32).reshape(n_states, n_nodes)

    def fingerprints(self, closed: Bools, open_ends: Ints, feeders: Ints, ties_away: int) -> Ints:
        """(state, line): a hash of the line's section, its feeder, and the feeders up to so many ties away."""
        grid, keys = self.grid, np.zeros(feeders.max() + 1, np.uint64)
        np.add.at(keys, feeders.ravel(), np.tile(self._of_node, len(feeders)))
        row, device = np.nonzero(~closed)
        np.add.at(keys, feeders[row, grid.n_bus + grid.devices.branch[device]], self._of_device[device])
        row, tie = np.nonzero(open_ends)
        joined = feeders[row[:, None], np.c_[grid.branches.ends[tie], grid.n_bus + tie]]
        for _ in range(0 if self._as_one else ties_away):
            keys[feeders[:, grid.graph.sources]] = 0
            keys = _mixed(keys)
            np.add.at(keys, joined.ravel(), _mixed(keys[joined].sum(axis=1)).repeat(3))
        nodes = grid.n_bus + self.lines
        return _mixed(keys)[feeders[:, nodes]] + self._of_section[self.gear.section[nodes]]


def _mixed(keys: Ints) -> Ints:
    """The finaliser of SplitMix64."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(factor)
    return keys ^ (keys >> np.uint64(31))


def _sections(grid: Grid, isolates: Bools, lines: Ints) -> tuple[Ints, Ints, Ints]:
    """The first three fields of `Switchgear`, from a grid with all closed that may be."""
    devices, section = grid.devices, section_of_node(grid, grid.found_open_ends, isolates)
    opens = np.zeros((grid.n_branch, 2), int)
    for end in range(2):  # the first device at a terminal opens it
        there = np.flatnonzero(isolates & (devices.opens & (1 + end) > 0))[::-1]
        opens[devices.branch[there], end] = devices.opens[there]
    sides = section[terminals(grid)]
    borders = np.flatnonzero(sides[:, 0] != sides[:, 1])
    # A line that nothing operable parts from a source is taken out of service.
    cut_free = lines[np.isin(section[grid.n_bus + lines], section[grid.graph.sources])]
    section[grid.n_bus + cut_free] = section.max() + 1 + np.arange(len(cut_free))
    owner = np.r_[sides[borders].ravel(), section[grid.n_bus + cut_free]]
    isolation = np.r_[(4 * (borders // 2) + opens.ravel()[borders]).repeat(2), 4 * cut_free + OPEN_BOTH]
    order = np.argsort(owner, kind="stable")
    first = np.searchsorted(owner[order], np.arange(section.max() + 2))
    return frozen(section, np.int32), frozen(first, np.int32), frozen(isolation[order], np.int32)


def _ways(grid: Grid, opens: Bools) -> Ints:
    devices, branches, ways = grid.devices, grid.branches, np.zeros((grid.n_branch, 2), np.uint8)
    # Without a shunt admittance it makes no electrical difference which end is open.
    end_matters = branches.y.any(axis=1) & branches.stays_charged
    for branch, ends in zip(devices.branch[opens].tolist(), devices.opens[opens].tolist(), strict=True):
        if not ways[branch, 0]:
            ways[branch, 0] = ends
        elif end_matters[branch] and ends != ways[branch, 0]:
            ways[branch, 1] = ends
    return frozen(ways)


def _fed_from_above_only(grid: Grid) -> Ints:
    """Per branch: the low bus of a transformer that does not feed upwards as found, or -1."""
    ends, rows = grid.branches.ends, np.arange(grid.n_branch)
    kv = grid.buses.vn_kv[ends]
    low, high = ends[rows, kv.argmin(axis=1)], ends[rows, kv.argmax(axis=1)]
    steps = between_levels(grid) & ~grid.buses.is_source[high]
    from_above = OneWay(grid, np.where(steps, low, -1)).reached(grid.found_open_ends)
    return np.where(steps & ((grid.found_open_ends != CLOSED) | from_above[high] | ~grid.live[high]), low, -1)
