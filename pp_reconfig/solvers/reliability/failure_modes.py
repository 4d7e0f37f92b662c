"""What each way of failing costs each load: the cut sets of Gauche (1994), with isolation and back-feed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, vstack

from pp_reconfig.grid.failures import HOURS_PER_YEAR, Failures
from pp_reconfig.grid.flows import Settings
from pp_reconfig.grid.model import OPEN_TO
from pp_reconfig.grid.topology.graph import components
from pp_reconfig.grid.topology.sections import Permissions, doubled_branches
from pp_reconfig.kernels import Bools, Floats, Ints
from pp_reconfig.solvers.reliability.back_feed import BackFeed
from pp_reconfig.solvers.reliability.interruption_sums import Amount, Ledger
from pp_reconfig.solvers.reliability.lost_supply import Protection, Sparse
from pp_reconfig.solvers.reliability.quick_switching import QuickSwitching, time_steps

#: For a fault on each of some branches, the buses that get supply within the limits.
Resupplied = Callable[[Permissions, list[int]], list[Bools]]


class FailureModes:
    """Books the interruptions of one switch state in `ledger`, one mode at a time.

    The uncertain parameters are numbered: the failure rates, the repair times, then the temporary rates.
    `device_h` is the time of each device. `switching_h` is that of work on a stuck breaker, and in a double outage.
    """

    def __init__(
        self,
        protection: Protection,
        state: Settings,
        data: Failures,
        buses: Ints,
        switching_h: float,
        back_feed: bool,
        device_h: Floats,
    ) -> None:
        self._protection, self._state, self._buses, self._switching_h = protection, state, buses, switching_h
        self._closed, self._back_feed = protection.usable(state)[0], BackFeed(protection, back_feed)
        self._zones = protection.groups(self._closed, protection.clears)
        self._sections, self._waiting = self._back_feed.waiting(state, buses)
        grid = protection.grid
        self._nodes = grid.n_bus + np.arange(grid.n_branch)
        is_energised = self._zones.of_node[self._nodes] >= 0
        number, one = np.arange(grid.n_branch), np.ones(grid.n_branch)
        self._rate = Amount(data.rate * is_energised, ((number, one),))
        self._repair = Amount(data.repair_h, ((number + grid.n_branch, one),))
        self._temporary = Amount(data.temporary_rate * is_energised, ((number + 2 * grid.n_branch, one),))
        self._maintenance = Amount(data.maintenance_rate * is_energised), Amount(data.maintenance_h)
        self._device_h, self._steps = device_h, time_steps(protection, device_h, switching_h)
        self._switching = self._repair.at_most(self._steps[-1])
        self.is_duration = np.repeat([False, True, False], grid.n_branch)
        self.spread = np.r_[data.rate_cv, data.repair_cv, data.rate_cv] ** 2

        self.ledger = Ledger(len(buses))
        self._tripped = self._zones.cut_off(buses)
        self._zone_rows, self._section_rows = self._zones.rows(self._nodes), self._sections.rows(self._nodes)
        self._tripped_sets = self.ledger.register(self._tripped) + self._zone_rows
        self._waiting_sets = self.ledger.register(self._waiting) + self._section_rows

    def limit_back_feed(self, resupplied: Resupplied) -> None:
        unaided = self._protection.groups(self._closed, self._protection.parts)
        behind, rows = unaided.cut_off(self._buses), unaided.rows(self._nodes)
        needs_a_tie = np.diff(behind.indptr)[rows] > np.diff(self._waiting.indptr)[self._section_rows]
        branches = np.flatnonzero(needs_a_tie & ((self._rate.value > 0) | (self._maintenance[0].value > 0)))
        if not len(branches):
            return
        _, first, which = np.unique(rows[branches], return_index=True, return_inverse=True)
        outcomes = resupplied(self._protection.allowed, branches[first].tolist())
        left = [
            csr_array(behind[[rows[branch]]].multiply(~supplied[self._buses]))
            for branch, supplied in zip(branches[first], outcomes, strict=True)
        ]
        waiting = vstack(left, format="csr").maximum(self._waiting[self._section_rows[branches[first]]])
        self._waiting_sets[branches] = self.ledger.register(waiting) + which

    def permanent_faults(self, resupplied: Resupplied | None = None) -> None:
        """`resupplied` limits the back-feed through the switches that are quicker than the rest."""
        self.ledger.interrupt(self._tripped_sets, self._rate, self._switching)
        self.ledger.prolong(self._waiting_sets, self._rate, self._switching, self._repair)
        if len(self._steps) > 1:
            self._book_early_returns(resupplied)

    def waiting_loads(self) -> Sparse:
        """(branch, load): 1 where the load waits for the repair."""
        return self.ledger.sets[self._waiting_sets]

    def _book_early_returns(self, resupplied: Resupplied | None) -> None:
        """Shortens the interruptions of the loads that are back before the slowest switch has moved."""
        faults = np.flatnonzero(self._rate.value > 0)
        _, first, which = np.unique(self._section_rows[faults], return_index=True, return_inverse=True)
        stand_ins = faults[first]  # the faults of one section have one outcome
        switched = self._tripped[self._zone_rows[stand_ins]] - self.waiting_loads()[stand_ins]
        row, load = (switched > 0).nonzero()
        step = self._first_step_back(stand_ins[row], self._buses[load], resupplied)
        early = step < len(self._steps) - 1
        if not early.any():
            return
        # A set of loads for each section and time, booked for each branch of that section.
        keys, number = np.unique(row[early] * len(self._steps) + step[early], return_inverse=True)
        sets = csr_array((np.ones(early.sum()), (number, load[early])), (len(keys), len(self._buses)))
        members = csr_array((np.ones(len(faults)), (which, faults)), (len(first), len(self._nodes)))
        own, branches = members[keys // len(self._steps)].nonzero()
        hours = self._repair[branches].at_most(self._steps[keys % len(self._steps)][own])
        booked = self._rate[branches], self._switching[branches]
        self.ledger.prolong(self.ledger.register(sets) + own, *booked, hours, branches)

    def _first_step_back(self, branches: Ints, buses: Ints, resupplied: Resupplied | None) -> Ints:
        """For each pair of a fault and a bus that switching resupplies, the position of its time in `_steps`."""
        order, n_branch = np.argsort(branches, kind="stable"), len(self._nodes)
        first = np.searchsorted(branches[order], np.arange(n_branch + 1))
        tripped = csr_array((np.ones(len(order)), buses[order], first), (n_branch, self._protection.grid.n_bus))
        switching = QuickSwitching(self._protection, self._back_feed, self._state)
        steps = np.full(len(order), len(self._steps) - 1)
        for step, hours in enumerate(self._steps[:-1]):
            quick = self._device_h <= hours
            is_back = switching.are_back(quick, tripped) & (steps[order] > step)
            if resupplied is not None:
                is_back = self._within_limits(resupplied, quick, tripped, is_back)
            steps[order[is_back]] = step
        return steps

    def _within_limits(self, resupplied: Resupplied, quick: Bools, tripped: Sparse, is_back: Bools) -> Bools:
        """Those of `is_back` that need no tie, or that a restoration with the quick devices alone supplies."""
        protection, allowed, devices = self._protection, self._protection.allowed, self._protection.grid.devices
        unaided = QuickSwitching(protection, BackFeed(protection, False), self._state)
        without_tie = unaided.are_back(quick, tripped)
        # A restoration recloses every breaker, so it says nothing on a tie that stands in for a slow one.
        to_check = np.flatnonzero(is_back & ~unaided.are_back(quick, tripped, recloses=True))
        is_back = is_back & without_tie
        if len(to_check):
            branches, which = np.unique(np.searchsorted(tripped.indptr, to_check, "right") - 1, return_inverse=True)
            isolates = allowed.isolates & (quick | devices.is_breaker | devices.is_fuse)
            by_then = replace(allowed, isolates=isolates, closes=allowed.closes & quick, opens=allowed.opens & quick)
            is_back[to_check] = np.array(resupplied(by_then, branches.tolist()))[which, tripped.indices[to_check]]
        return is_back

    def temporary_faults(self, reclosing_h: float) -> None:
        """A breaker recloses. A fuse blows, and is replaced in its own time."""
        entry, devices = self._zones.entry[self._zones.of_node[self._nodes]], self._protection.grid.devices
        blows, fuse_h = self._protection.is_fuse[entry], np.zeros(len(self._closed))
        terminals = 2 * devices.branch + (devices.opens == OPEN_TO)
        np.maximum.at(fuse_h, terminals[devices.is_fuse], self._device_h[devices.is_fuse])
        self.ledger.interrupt(self._tripped_sets, self._temporary * blows, self._repair.at_most(fuse_h[entry]))
        self.ledger.interrupt(self._tripped_sets, self._temporary * ~blows, Amount(np.full(len(blows), reclosing_h)))

    def maintenance(self) -> None:
        """Whatever can be fed another way is moved beforehand."""
        self.ledger.interrupt(self._waiting_sets, *self._maintenance)

    def stuck_breakers(self, probability: float) -> None:
        """The zone on the breaker's other side trips too, until the breaker has been isolated by hand."""
        protection, zones = self._protection, self._zones
        sides = zones.of_node[protection.graph.ends]
        conducts = self._closed & protection.clears & (sides >= 0).all(axis=1) & (sides[:, 0] != sides[:, 1])
        links, pairs = sides[conducts], sides[conducts & protection.can_stick]
        zone_of, rate = zones.of_node[self._nodes], self._rate * probability
        by_zone = np.argsort(zone_of, kind="stable")
        first = np.searchsorted(zone_of[by_zone], np.arange(len(zones.above) + 1))
        more, faults = [], []
        for zone, other in np.r_[pairs, pairs[:, ::-1]].tolist():
            branches = by_zone[first[zone] : first[zone + 1]]
            if zones.above[other] == zone or not rate.value[branches].any():
                continue  # no fault current flows through this breaker
            if zones.above[zone] == other:
                both = self._tripped[[other]]
            else:
                island = components(len(zones.above), links[~np.isin(links, (zone, other)).any(axis=1)])
                both = csr_array((island[zones.of_node[self._buses]] != island[0])[None].astype(float))
            more.append(both - self._tripped[[zone]])
            faults.append(branches)
        if more:
            sets = self.ledger.register(vstack(more, format="csr")) + np.arange(len(more)).repeat([*map(len, faults)])
            branches = np.concatenate(faults)
            self.ledger.interrupt(sets, rate[branches], self._repair[branches].at_most(self._switching_h), branches)

    def second_order(self) -> None:
        """While a section of a doubled supply is out, a fault elsewhere costs more than it otherwise would."""
        protection, of_node = self._protection, self._sections.of_node
        section = of_node[self._nodes]
        can_be_out = (self._rate.value > 0) | (self._maintenance[0].value > 0)
        doubled = section[doubled_branches(protection.grid, self._state.open_ends[0])]
        for out in np.intersect1d(doubled, section[can_be_out]):
            elsewhere = (of_node[protection.graph.ends] != out).all(axis=1)
            zones = protection.groups(self._closed & elsewhere, protection.clears)
            sections, waiting = self._back_feed.waiting(self._state, self._buses, elsewhere)
            fails = np.flatnonzero((self._rate.value > 0) & (zones.of_node[self._nodes] >= 0))
            kept, nodes = np.flatnonzero(zones.of_node[self._buses] >= 0), self._nodes[fails]
            for groups, lost, usual, usual_rows, book in (
                (zones, zones.cut_off(self._buses), self._tripped, self._zone_rows, self._book_tripping),
                (sections, waiting, self._waiting, self._section_rows, self._book_waiting),
            ):
                pairs, which = np.unique(np.c_[groups.rows(nodes), usual_rows[fails]], axis=0, return_inverse=True)
                change = lost[pairs[:, 0]] - usual[pairs[:, 1]]
                change.data *= np.isin(change.indices, kept)
                change.eliminate_zeros()
                matters = np.diff(change.indptr)[which.ravel()] > 0
                first = np.flatnonzero(can_be_out & (section == out))
                one, two = first.repeat(matters.sum()), np.tile(fails[matters], len(first))
                sets = self.ledger.register(change) + np.tile(which.ravel()[matters], len(first))
                for rate, hours in ((self._rate, self._repair), self._maintenance):
                    per_year = rate[one] * hours[one] * self._rate[two] * (1 / HOURS_PER_YEAR)
                    book(sets, per_year, hours[one].overlap(self._repair[two]), two)

    def _book_tripping(self, sets: Ints, per_year: Amount, overlap_h: Amount, causes: Ints) -> None:
        self.ledger.interrupt(sets, per_year, overlap_h.at_most(self._switching_h), causes)

    def _book_waiting(self, sets: Ints, per_year: Amount, overlap_h: Amount, causes: Ints) -> None:
        self.ledger.prolong(sets, per_year, overlap_h.at_most(self._switching_h), overlap_h, causes)
