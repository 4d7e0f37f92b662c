"""What each way of failing costs each load: the cut sets of Gauche (1994), with isolation and back-feed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from pp_reconfig.grid.failures import HOURS_PER_YEAR, Failures
from pp_reconfig.grid.flows import Settings
from pp_reconfig.grid.graph import components
from pp_reconfig.grid.sections import doubled_branches
from pp_reconfig.kernels import Bools, Floats, Ints
from pp_reconfig.solvers.reliability.back_feed import BackFeed
from pp_reconfig.solvers.reliability.interruption_sums import MOMENTARY_H, Amount, Ledger
from pp_reconfig.solvers.reliability.lost_supply import Protection


class FailureModes:
    """Books the interruptions of one switch state in `ledger`, one mode at a time.

    The uncertain parameters are numbered: the failure rates, the repair times, then the temporary rates.
    """

    def __init__(
        self, protection: Protection, state: Settings, data: Failures, buses: Ints, switching_h: float, back_feed: bool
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
        self._switching = self._repair.at_most(switching_h)
        self.is_duration = np.repeat([False, True, False], grid.n_branch)
        self.spread = np.r_[data.rate_cv, data.repair_cv, data.rate_cv] ** 2

        self.ledger = Ledger(len(buses))
        self._tripped = self._zones.cut_off(buses)
        self._zone_rows, self._section_rows = self._zones.rows(self._nodes), self._sections.rows(self._nodes)
        self._tripped_sets = self.ledger.register(self._tripped) + self._zone_rows
        self._waiting_sets = self.ledger.register(self._waiting) + self._section_rows

    def limit_back_feed(self, resupplied: Callable[[list[int]], list[Bools]]) -> None:
        """`resupplied` gives, for a fault on each of some branches, the buses that get supply within the limits."""
        unaided = self._protection.groups(self._closed, self._protection.parts)
        behind, rows = unaided.cut_off(self._buses), unaided.rows(self._nodes)
        needs_a_tie = np.diff(behind.indptr)[rows] > np.diff(self._waiting.indptr)[self._section_rows]
        branches = np.flatnonzero(needs_a_tie & ((self._rate.value > 0) | (self._maintenance[0].value > 0)))
        if not len(branches):
            return
        _, first, which = np.unique(rows[branches], return_index=True, return_inverse=True)
        left = [
            csr_array(behind[[rows[branch]]].multiply(~supplied[self._buses]))
            for branch, supplied in zip(branches[first], resupplied(branches[first].tolist()), strict=True)
        ]
        waiting = vstack(left, format="csr").maximum(self._waiting[self._section_rows[branches[first]]])
        self._waiting_sets[branches] = self.ledger.register(waiting) + which

    def permanent_faults(self) -> None:
        self.ledger.interrupt(self._tripped_sets, self._rate, self._switching)
        self.ledger.prolong(self._waiting_sets, self._rate, self._switching, self._repair)

    def temporary_faults(self, reclosing_h: float) -> None:
        """A breaker recloses. A fuse blows, and is replaced in the time that switching takes."""
        blows = self._protection.is_fuse[self._zones.entry[self._zones.of_node[self._nodes]]]
        self.ledger.interrupt(self._tripped_sets, self._temporary * blows, self._switching)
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
            self.ledger.interrupt(sets, rate[branches], self._switching[branches])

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
                    book(sets, per_year, hours[one].overlap(self._repair[two]))

    def _book_tripping(self, sets: Ints, per_year: Amount, overlap_h: Amount) -> None:
        self.ledger.interrupt(sets, per_year, overlap_h.at_most(self._switching_h))

    def _book_waiting(self, sets: Ints, per_year: Amount, overlap_h: Amount) -> None:
        self.ledger.prolong(sets, per_year, overlap_h.at_most(self._switching_h), overlap_h)


@dataclass(frozen=True, eq=False)
class SystemIndex:
    """One index for batches of switch states, from permanent faults alone. It makes no table of loads."""

    protection: Protection
    weight: Floats  # per bus
    per_tripped: Floats  # per branch: what a unit of weight costs that is interrupted by its faults
    per_waiting: Floats  # and what it costs more if it has to wait for the repair
    back_feed: bool

    @classmethod
    def of(
        cls, protection: Protection, data: Failures, weight: Floats, in_hours: bool, switching_h: float, back_feed: bool
    ) -> "SystemIndex":
        short, long = (
            data.rate * (hours > MOMENTARY_H) * (hours if in_hours else 1.0)
            for hours in (np.minimum(data.repair_h, switching_h), data.repair_h)
        )
        return cls(protection, weight, short, long - short, back_feed)

    def by_branch(self, settings: Settings) -> Floats:
        """(candidate, branch): what the faults of each branch add."""
        protection = self.protection
        tripped = protection.weight_lost(protection.usable(settings), protection.clears, self.weight)
        shares = tripped * self.per_tripped
        if self.per_waiting.any():
            shares += self._back_feed.weight_waiting(settings, self.weight) * self.per_waiting
        return np.where(tripped < 0, 0.0, shares)

    @cached_property
    def _back_feed(self) -> BackFeed:
        return BackFeed(self.protection, self.back_feed)
