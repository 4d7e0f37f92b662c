"""The best restoration of every single line fault, in many switch states at once.

Kernels list the plans, and the batched power flow tries them in order of merit. The rules are those of `Restoration`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.topology.graph import empty_tree
from pp_reconfig.grid.topology.line_faults import LineFaults
from pp_reconfig.grid.topology.sections import Permissions
from pp_reconfig.kernels import Bools, Floats, Ints, frozen, in_place_kernel
from pp_reconfig.search.rules.limits import SLACK, Bounds, checks_of
from pp_reconfig.search.rules.standing import GIVE, NEARLY_ALL, NOISE, Standing
from pp_reconfig.solvers.ac.power_flow import PowerFlow
from pp_reconfig.solvers.reliability.flow_bound import FlowBound, flow_bound
from pp_reconfig.solvers.reliability.restorations import (
    FAULT,
    MOVES,
    MW,
    STATE,
    WEIGHT,
    States,
    empty_room,
    lay_out,
    list_plans,
)

_TIE = 1e-9  # of all the weight
_VALUES_PER_BATCH = 80_000
_PLANS_AT_A_TIME = 1 << 16
_MOST_REMEMBERED = 100_000


@dataclass(frozen=True, eq=False)
class _Batch:
    settings: Settings
    states: States
    stood: Bools  # (state, check): broken before the fault
    bound: FlowBound


class SingleFaults:
    """`load` has the columns `WEIGHT`, `MW` and `CUSTOMERS` for each bus, and `bounds` hold after a fault."""

    def __init__(self, bounds: Bounds, allowed: Permissions, load: Floats, operations: int) -> None:
        self._grid = grid = bounds.grid
        is_coupled = grid.controls is not None or any(rating.buses is not None for rating in grid.ratings)
        self._faults, self._flow = LineFaults(grid, allowed, is_coupled), PowerFlow(grid)
        self._checks, self._load, self._operations = checks_of(bounds), frozen(load, float), operations
        self._tie = _TIE * load[:, WEIGHT].sum()
        self._known: dict[int, float] = {}

    def unrestored_mw(self, settings: Settings, flows: Flows) -> Floats:
        """(state, line), from the states and their flows before any fault. 0 for a line that is out of service."""
        faults, checks = self._faults, self._checks
        open_ends = np.array(settings.open_ends, np.uint8, order="C")
        feeders, counts = faults.feeders(open_ends), faults.can_fail(settings.closed)
        # Beyond the first tie, each further feeder takes two operations to reach: one closes, and one opens.
        keys = faults.fingerprints(settings.closed, open_ends, feeders, (self._operations + 1) // 2)
        only_switches = settings.is_only(Settings(settings.closed, open_ends))
        if not only_switches:  # equal feeders then need not have equal flows
            keys = keys + np.arange(len(keys), dtype=np.uint64)[:, None]
        known = self._known if only_switches else {}
        keys, first, inverse = np.unique(keys[counts], return_index=True, return_inverse=True)
        mw = np.array([known.get(key, np.nan) for key in keys.tolist()], float)
        if (is_new := np.isnan(mw)).any():
            stood = checks.broken(found := checks.stress(flows))
            level = np.where(stood, found + NEARLY_ALL * checks.material + NOISE, checks.level)
            states = States(open_ends, *faults.closing_operations(settings.closed), feeders, np.array(level, order="C"))
            bound = flow_bound(self._grid, level[:, checks.starts[0] : checks.starts[1]].max(), only_switches)
            state, line = np.argwhere(counts)[first[is_new]].T
            batch = _Batch(replace(settings, edits=None), states, stood, bound)
            mw[is_new] = self._restore(batch, np.c_[state, faults.lines[line]])
            if len(known) > _MOST_REMEMBERED:
                known.clear()
            known.update(zip(keys[is_new].tolist(), mw[is_new].tolist(), strict=True))
        by_line = np.zeros(counts.shape)
        by_line[counts] = mw[inverse]
        return by_line

    def _restore(self, batch: _Batch, faults: Ints) -> Floats:
        """The MW left off by each (state, line). More operations are spent only where they bring more back."""
        best = np.concatenate([left_off for _, left_off in self._plans(batch, faults, 0, np.inf)])
        todo, has_no_plan = np.arange(len(faults)), best[:, WEIGHT] > self._tie
        for operations in range(1, self._operations + 1):
            todo = todo[best[todo, WEIGHT] > self._tie]
            for plans, left_off in self._plans(batch, faults[todo], operations, best[todo, WEIGHT] - self._tie):
                plans[:, FAULT] = todo[plans[:, FAULT]]
                winners = self._best_that_hold(batch, faults, plans, left_off[:, WEIGHT])
                best[plans[winners, FAULT]], has_no_plan[plans[winners, FAULT]] = left_off[winners], False
        # A plan that holds the limits has also mended whatever the isolation broke.
        todo = np.flatnonzero(has_no_plan)
        for fault in todo[~self._hold(batch, faults, self._isolations(todo))]:
            best[fault] = self._beside_violations(batch, faults[[fault]])
        return best[:, MW]

    def _isolations(self, faults: Ints) -> Ints:
        """The plans without a move."""
        plans = np.zeros((len(faults), MOVES), np.int32)
        plans[:, FAULT] = faults
        return plans

    def _plans(
        self, batch: _Batch, faults: Ints, operations: int, to_beat: Floats | float
    ) -> Iterator[tuple[Ints, Floats]]:
        """As `list_plans`, some faults at a time."""
        graph, done, size = self._grid.graph, 0, _PLANS_AT_A_TIME
        limit, tree = np.full(len(faults), to_beat), empty_tree(graph)
        while done < len(faults):
            plans, left_off = np.empty((size, MOVES + operations), np.int32), np.empty((size, 2))
            given = graph, self._faults.gear, batch.bound, self._load, batch.states, faults[done:], operations
            room = empty_room(graph, size, MOVES + operations)
            n_faults, n = list_plans(*given, limit[done:], tree, room, plans, left_off)
            plans[:n, FAULT] += done
            done, size = done + n_faults, size if n_faults else 4 * size
            yield plans[:n], left_off[:n]

    def _best_that_hold(self, batch: _Batch, faults: Ints, plans: Ints, weight: Floats) -> Ints:
        """A row of `plans` for each fault that has one within the limits. Most have it among their first few."""
        order = np.lexsort((weight, plans[:, FAULT]))
        fault = plans[order, FAULT]
        rank, winner = np.arange(len(order)) - np.searchsorted(fault, fault), np.full(len(faults), -1)
        tried = 0
        while len(order):
            tried += 1 + tried // 2
            now = order[rank < tried]
            good = now[self._hold(batch, faults, plans[now])][::-1]
            winner[plans[good, FAULT]] = good
            goes_on = (rank >= tried) & (winner[fault] < 0)
            order, fault, rank = order[goes_on], fault[goes_on], rank[goes_on]
        return winner[winner >= 0]

    def _solved(self, batch: _Batch, faults: Ints, plans: Ints) -> Iterator[tuple[Ints, Flows]]:
        """The rows of `plans` that feed nothing from a lower level, and their flows."""
        grid, one_way = self._grid, self._faults.one_way
        size = max(1, _VALUES_PER_BATCH // (grid.n_branch * len(grid.cases.weights)))
        for low in range(0, len(plans), size):
            rows = np.arange(low, min(low + size, len(plans)))
            open_ends = np.empty((len(rows), grid.n_branch), np.uint8)
            lay_out(grid.graph, self._faults.gear, batch.states, faults, plans[rows], open_ends)
            if one_way is not None:
                is_proper = one_way.holds(open_ends)
                rows, open_ends = rows[is_proper], open_ends[is_proper]
            if len(rows):
                settings = batch.settings[faults[plans[rows, FAULT], STATE]]
                yield rows, self._flow.solve(replace(settings, open_ends=open_ends))

    def _hold(self, batch: _Batch, faults: Ints, plans: Ints) -> Bools:
        holds, level, checks = np.zeros(len(plans), bool), batch.states.level, self._checks
        for rows, flows in self._solved(batch, faults, plans):
            state, within = faults[plans[rows, FAULT], STATE], flows.converged.copy()
            _keep_within(flows.vm_pu, flows.loading_percent, level, state, within)
            if checks.ratings:
                within &= ~(checks.usage(flows) > level[state, checks.starts[2] :] + SLACK).any(axis=1)
            holds[rows] = within
        return holds

    def _beside_violations(self, batch: _Batch, fault: Ints) -> Floats:
        """For a fault whose isolation itself breaks a limit. Relieving that comes first, so every plan is solved."""
        state = fault[0, STATE]
        bounds, standing, ranked = self._checks.at_levels(batch.states.level[state]), None, []
        for operations in range(self._operations + 1):
            for plans, left_off in self._plans(batch, fault, operations, np.inf):
                if not operations:
                    ranked.append(np.c_[[np.inf], left_off])
                for rows, flows in self._solved(batch, fault, plans):
                    if not operations and flows.converged[0]:
                        give = np.where(batch.stood[state], GIVE, NEARLY_ALL)
                        standing = Standing.of(bounds, self._checks.stress(flows)[0], give)
                    grades = bounds.excess(flows) if standing is None else standing.grades(flows)
                    ranked.append(np.c_[grades, left_off[rows]][flows.converged])
        table = np.concatenate(ranked)
        return table[np.lexsort((table[:, 1 + WEIGHT], table[:, 0]))[0], 1:]


@in_place_kernel
def _keep_within(vm_pu: Floats, loading: Floats, level: Floats, state: Ints, within: Bools) -> None:
    n_bus = vm_pu.shape[2]
    for row in range(len(within)):
        own, breaks = level[state[row]], False
        for case in range(vm_pu.shape[1]):
            for bus in range(n_bus):
                vm = vm_pu[row, case, bus]
                breaks |= (-vm > own[bus] + SLACK) | (vm > own[n_bus + bus] + SLACK)
            for branch in range(loading.shape[2]):
                breaks |= loading[row, case, branch] > 100 * (own[2 * n_bus + branch] + SLACK)
        within[row] &= not breaks
