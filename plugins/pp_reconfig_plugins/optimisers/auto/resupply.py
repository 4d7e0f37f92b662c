"""The default search of a restoration: the most load, then the fewest operations, then the least loss.

The first two follow from a state's topology, so only states that could beat the best are ever scored.
Those that an estimate puts far beyond a limit guide the search without a power flow. None of them can be its answer.
"""

import heapq
from collections.abc import Container
from functools import cached_property
from itertools import count

import numpy as np
from numpy.random import Generator

from pp_reconfig.plugin_api import (
    Bools,
    Decision,
    Decisions,
    Floats,
    Ints,
    Moves,
    Problem,
    Stopped,
    SupplySpace,
    batch_size,
    checks_of,
)

# Work is counted in buses solved, so that a seed gives one result on every machine.
_WORK = 3_000_000
_WORK_PER_CANDIDATE = 30
_FEWEST_CANDIDATES = 1000
_SLOW_CANDIDATES = 200
_BEAM = 4
_STALL = 0.97
_LONGEST_WALK = 6
_TIE = 1e-9
# An estimated violation below which a state is solved. In pu, or as a share of a rating.
_NEAR = 0.005


def resupply(problem: Problem, space: SupplySpace, rng: Generator, effort: float) -> Stopped | None:
    """Tries small spaces in order of merit; else repairs the states that would beat the best but for a limit."""
    cost = problem.grid.n_bus * len(problem.grid.cases.weights) + _WORK_PER_CANDIDATE
    usual = max(_WORK / cost, _FEWEST_CANDIDATES) if problem.fast else _SLOW_CANDIDATES
    search = _Search(problem, space, round(effort * usual), rng)
    if space.can_be_listed and search.in_order_of_merit():
        return Stopped.EXHAUSTED
    search.run()
    return None


class _Search:
    def __init__(self, problem: Problem, space: SupplySpace, allowance: int, rng: Generator) -> None:
        self.problem, self.space, self.allowance, self.rng = problem, space, allowance, rng
        self.width = int(np.clip(allowance // 40, 12, 600))
        self.spent = 0
        self._is_held = np.zeros(space.size + 2, bool)  # two further entries stand for no edge
        self._checks, self._near = checks_of(problem.bounds), dict[bytes, Bools | None]()
        self._may_estimate = problem.evaluator.power_flow is not None  # another evaluator may have other physics
        self._tie = _TIE * float(space.unsupplied(np.ones((1, space.size)))[0])

    def in_order_of_merit(self) -> bool:
        """True once all states that could beat the best have been solved."""
        problem, space = self.problem, self.space
        rows = np.concatenate(list(space.enumerate()))
        unsupplied, operations = space.unsupplied(rows), space.operations(rows)
        order = np.lexsort((operations, unsupplied))
        size = 64 if problem.fast else 1
        while len(order := order[self._could_win(unsupplied[order], operations[order])]):
            if problem.evaluations > (4 if problem.fast else 1) * self.allowance:
                return False
            problem.evaluate(rows[order[:size]])
            order, size = order[size:], min(2 * size, 8192) if problem.fast else 1
        return True

    def run(self) -> None:
        problem, space, share = self.problem, self.space, self.allowance // 8
        fullest = space.fullest()
        least = float(space.unsupplied(fullest[None])[0])
        seeds = fullest[None][:0]
        if space.admits(fullest[None])[0]:
            seeds = self._restore_all(fullest, share)
            if not self._has(least):
                seeds = np.r_[seeds, self._rebalance(seeds[-1], self.spent + 3 * share, 6)[None]]
        for seed in (*seeds[::-1], problem.best):
            if not self._has(least):
                self._repair(seed[None], self.spent + share, patience=4)
        # Few states lie within few operations, so further tries would only meet them again.
        idle, patience = 0, np.inf if space.spare_operations is None else space.spare_operations**2
        state = problem.best
        while not self._has(least) and self.spent < self.allowance and idle < patience:
            best = problem.best
            reached = self._try_elsewhere(state, min(self.spent + share, self.allowance))
            idle = idle + 1 if problem.best is best else 0
            # Another way of feeding may lie several tries away, each of which restores less than the best.
            state = problem.best if reached is None or idle % _LONGEST_WALK == 0 else reached
            problem.checkpoint(self.spent / self.allowance)
        self._trim(self.spent + 2 * share)
        self._repair(problem.best[None], self.spent + share, patience=8)
        self._choose_ends()

    def _has(self, unsupplied: float) -> bool:
        best = self.problem.best_scores
        return bool(best.feasible[0] and best.objective[0] <= unsupplied + self._tie)

    def _could_win(self, unsupplied: Floats, operations: Ints, than: Floats | None = None) -> Bools:
        violation, least, *_, fewest = self.problem.best_scores.table[0] if than is None else than
        if violation > 0:
            return np.ones(len(unsupplied), bool)
        return (unsupplied < least - self._tie) | ((unsupplied <= least + self._tie) & (operations <= fewest))

    def _solve(self, rows: Decisions) -> Floats:
        self.spent += len(rows) + 8  # the moves of a state cost as much as solving a few
        return self.problem.evaluate(rows).table if len(rows) else np.empty((0, 5))

    def _estimated(self, state: Decision, moves: Moves, level: Floats) -> Floats:
        self.problem.count_estimates(len(moves) * self._may_estimate)
        return self.space.estimated_excess(state, moves, level) if self._may_estimate else np.zeros(len(moves))

    def _score_moves(
        self, state: Decision, moves: Moves, keep: int, leader: Floats | None = None, known: Container[bytes] = ()
    ) -> tuple[Decisions, Floats]:
        """The valid decisions that seem within the limits and the `keep` nearest of the others, with their scores.

        Those that cannot beat `leader` are left out. Those far beyond a limit keep their estimate, and have no loss.
        """
        space = self.space
        self.spent += len(moves) + 8
        self.problem.checkpoint()
        if not len(moves):
            return state[None][:0], np.empty((0, 5))
        excess = self._estimated(state, moves, self._checks.level)
        order, n_within = np.argsort(excess, kind="stable"), np.count_nonzero(excess == 0)
        for size in (n_within + keep + keep // 2, len(moves)):
            rows, unsupplied = space.after(state, moves[taken := order[:size]])
            operations, valid = space.operations(rows), space.admits(rows)
            if leader is not None:
                valid &= self._could_win(unsupplied, operations, leader)
            if known:
                valid &= [row.tobytes() not in known for row in rows]
            if size >= len(moves) or valid[n_within:].sum() >= keep:
                break
        self.spent -= len(valid) - int(valid.sum())
        valid[n_within:] &= valid[n_within:].cumsum() <= keep
        table = np.array([excess[taken], unsupplied, operations, np.full(len(rows), np.inf), operations]).T
        rows, table = rows[valid], table[valid]
        # While no state keeps the limits, the one that breaks them least may be the answer.
        is_near = (table[:, 0] < _NEAR) | (self.problem.best_scores.violation[0] > 0)
        if is_near.any():
            table[is_near] = self.problem.evaluate(rows[is_near]).table
        return rows, table

    def _narrowed(self, moves: Moves, width: int) -> Moves:
        """Short moves are the likelier to be kept."""
        if len(moves) <= width:
            return moves
        return moves[np.argsort((moves.steps + 1) * self.rng.random(len(moves)), kind="stable")[:width]]

    def _near_trouble(self, state: Decision, moves: Moves) -> Moves:
        """The moves that touch a feeder on which a limit is broken."""
        if not len(moves):
            return moves
        if (key := state.tobytes()) not in self._near:
            self._near[key] = self._troubled_edges(state)
        return moves if (is_near := self._near[key]) is None else moves[is_near[moves.close] | is_near[moves.open]]

    @cached_property
    def _nodes_of_check(self) -> Ints:
        """(check, 2)"""
        bus, branch = self._checks.places(np.arange(len(self._checks.level)))
        return self.space.node[np.where(branch[:, None] >= 0, self.space.grid.branches.ends[branch], bus[:, None])]

    def _troubled_edges(self, state: Decision) -> Bools | None:
        """None where the trouble may be anywhere. Two further entries stand for no edge."""
        space, checks, root = self.space, self._checks, self.space.graph.sources[0]
        if not (self._may_estimate and len(nodes := space.estimated_trouble(state, checks.level)[:, None])):
            if not (flows := self.problem.flows(state)).converged[0]:
                return None
            nodes = self._nodes_of_check[checks.broken(checks.stress(flows)[0])]
        if (nodes == root).all(axis=1).any():
            return None
        feeder = space.feeder_of_node(state)
        is_troubled = np.zeros(len(feeder), bool)
        is_troubled[feeder[nodes[nodes != root]]] = True
        return np.append(np.logical_or(*is_troubled[feeder][space.graph.ends.T]), [False, False])

    def _restore_all(self, fullest: Decision, limit: int) -> Decisions:
        """A beam search among the states that supply everything, adding operations only while none is feasible.

        Returns the states that break the limits least, for each number of operations tried.
        """
        space = self.space
        rows, table = fullest[None], self._solve(fullest[None])
        is_new = np.ones(1, bool)
        level, record, stalls = table[0, -1], np.inf, 0
        while self.spent < limit:
            at_level = np.flatnonzero(table[:, -1] <= level)
            leaders = at_level[np.lexsort((table[at_level, 3], table[at_level, 0]))[:_BEAM]]
            if table[leaders[0], 0] == 0:
                break
            if not is_new[leaders].any():
                stalls = 0 if table[leaders[0], 0] < 0.99 * record else stalls + 1
                if stalls == 2:
                    break
                level, record = level + 2, min(record, table[leaders[0], 0])
                is_new[:] = True
            for leader in leaders[is_new[leaders]]:
                is_new[leader] = False
                moves = space.moves(rows[leader])
                moves = moves[moves.is_exchange]
                moves = moves[table[leader, -1] + space.added_operations(rows[leader], moves) <= level]
                moves = self._narrowed(self._near_trouble(rows[leader], moves), self.width)
                more, scores = self._score_moves(rows[leader], moves, 2 * _BEAM, known={row.tobytes() for row in rows})
                kept = np.lexsort((scores[:, 3], scores[:, 0]))[: 2 * _BEAM]
                rows, table = np.r_[rows, more[kept]], np.r_[table, scores[kept]]
                is_new = np.r_[is_new, np.ones(len(kept), bool)]
        by_violation = np.argsort(table[:, 0], kind="stable")
        return rows[by_violation[np.unique(table[by_violation, -1], return_index=True)[1]]]

    def _rebalance(self, state: Decision, limit: int, patience: int) -> Decision:
        """Exchanges towards the limits. Returns the state that breaks them least.

        Where no exchange helps, one is made that mends what is broken whatever else it breaks, since a
        transfer often fits only once a second has passed some of its load on.
        """
        best, record = state, (violation := self._solve(state[None])[0, 0])
        free_from, step, idle = np.zeros(self.space.size), 0, 0
        while record > 0 and self.spent < limit and idle < patience:
            moves = self._moves(state)
            moves = moves[moves.is_exchange & (free_from[moves.close] <= step) & (free_from[moves.open] <= step)]
            moves = self._narrowed(self._near_trouble(state, moves), 2 * self.width)
            rows, table = self._score_moves(state, moves, _BEAM)
            if not len(rows):
                break
            following, broken = rows[at := table[:, 0].argmin()], table[at, 0]
            if broken < record:
                idle *= broken > _STALL * record
                best, record = following, broken
            if not broken < _STALL * violation:
                following, idle = self._ejection(state, moves, broken), idle + 1
                broken = self.problem.evaluate(following).violation[0]
            step += 1
            free_from[following != state] = step + self.rng.integers(1, 3)
            state, violation = following, broken
        return best

    def _ejection(self, state: Decision, moves: Moves, least: float) -> Decision:
        """After one of the moves that most relieve what `state` breaks, the likelier the less it breaks in all.

        `least` is the least violation after any of them.
        """
        problem, checks, flows = self.problem, self._checks, self.problem.flows(state)
        rows = self.space.after(state, moves)[0]
        rows, moves = rows[valid := self.space.admits(rows)], moves[valid]
        if not flows.converged[0]:
            return rows[self.rng.integers(len(rows))]
        sore = checks.at_levels(np.where(checks.broken(checks.stress(flows)[0]), checks.level, np.inf))
        left, broken = (self._estimated(state, moves, level) for level in (checks_of(sore).level, checks.level))
        if left.any():
            broken = np.maximum(broken, least)
        else:  # the estimate does not see this trouble
            size, broken = batch_size(problem.evaluator), problem.evaluate(rows).violation
            parts = (rows[low : low + size] for low in range(0, len(rows), size))
            left = np.concatenate([sore.excess(problem.flows(part)) for part in parts])
        self.spent += len(rows) // 2
        relieving = np.flatnonzero(left <= (left.min() + max(left.min(), sore.excess(flows)[0])) / 2)
        return rows[relieving[(broken[relieving] * (0.1 + self.rng.random(len(relieving)))).argmin()]]

    def _trim(self, limit: int) -> None:
        """Undo one move, and repair what that breaks without adding another, for as long as that succeeds."""
        problem, space = self.problem, self.space
        while problem.best_scores.feasible[0] and self.spent < limit:
            state, goal = problem.best, problem.best_scores.table[0].copy()
            goal[[2, -1]] -= 1
            moves = space.moves(state)
            rows = space.moved(state, moves[(moves.gain >= 0) & (space.added_operations(state, moves) < 0)])
            if len(rows := rows[space.operations(rows) <= goal[-1]]):
                self._repair(rows, limit, patience=24, goal=goal)
            if problem.best is state:
                return

    def _repair(self, seeds: Decisions, limit: int, patience: int, goal: Floats | None = None) -> Decision | None:
        """Best first by violation, among the states that would beat the best of this call if they were feasible.

        Returns that best, if it is feasible.
        """
        space, table = self.space, self._solve(seeds)
        leader = min((*table, *([] if goal is None else [goal])), key=tuple)
        leading = seeds[np.lexsort(table.T[::-1])[0]]
        ticket, seen = count(), {seed.tobytes() for seed in seeds}
        waiting = [(scores[0], next(ticket), scores, seed) for scores, seed in zip(table, seeds, strict=True)]
        heapq.heapify(waiting)
        idle = 0
        while waiting and self.spent < limit and idle < patience:
            violation, _, scores, state = heapq.heappop(waiting)
            if not self._could_win(scores[1:2], scores[-1:], leader)[0]:
                continue
            idle += 1
            moves = self._moves(state)
            operations = np.where(moves.is_exchange, scores[-1] + space.added_operations(state, moves), 0)
            moves = moves[self._could_win(scores[1] - moves.gain, operations, leader)]
            moves = self._near_trouble(state, moves) if violation else moves
            rows, table = self._score_moves(state, self._narrowed(moves, self.width), 4 * _BEAM, leader)
            if not len(rows):
                continue
            best = np.lexsort(table.T[::-1])[0]
            if improves := tuple(table[best]) < tuple(leader):
                leader, leading, idle = table[best], rows[best], 0
            # From a state that breaks a limit, only steps that break it less lead on.
            leads_on = (table[:, 0] > 0) & (table[:, 0] < (violation * (1 - 1e-3) if violation else np.inf))
            leads_on[best] |= improves
            for at in sorted(np.flatnonzero(leads_on), key=lambda at: table[at, 0])[: 4 * _BEAM]:
                if (key := rows[at].tobytes()) not in seen:
                    seen.add(key)
                    heapq.heappush(waiting, (table[at, 0], next(ticket), table[at], rows[at].copy()))
        return leading if leader[0] == 0 else None

    def _try_elsewhere(self, state: Decision, limit: int) -> Decision | None:
        """Pick up more load than `state` has, perhaps dropping some other; make room; and repair."""
        space, drops = self.space, self.rng.geometric(0.5) - 1
        for sign in [-1] * drops + [1] * (1 + self.rng.integers(drops + 1)):
            moves = self._moves(state)
            moves = self._narrowed(moves[sign * moves.gain > 0], 1)
            if len(rows := space.moved(state, moves)):
                state = rows[0]
                self._is_held[moves.close if sign > 0 else moves.open] = True
        state, limit = self._rebalance(state, limit, 2), limit + 4 * self.width
        reached = self._repair(state[None], limit, patience=2)
        self._is_held[:] = False
        return self._repair((state if reached is None else reached)[None], limit, patience=2)

    def _moves(self, state: Decision) -> Moves:
        """Without those that undo what a try has forced: the repair would else go straight back."""
        moves = self.space.moves(state)
        return moves[~(self._is_held[moves.close] | self._is_held[moves.open])] if self._is_held.any() else moves

    def _choose_ends(self) -> None:
        problem, space = self.problem, self.space
        for edge in np.flatnonzero((problem.best != space.start) & (problem.best > 0) & (space.ways > 1)):
            self._solve(space.other_ends(problem.best, np.array([edge])))
