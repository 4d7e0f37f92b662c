"""The tabu search of Yumbla Romero (2021). docs/methods/yumbla_romero.md lists the departures."""

import itertools
import math
from collections import Counter, deque
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from pp_reconfig.plugin_api import (
    Decision,
    Decisions,
    Ints,
    Optimiser,
    Problem,
    RadialSpace,
    Relaxation,
    Subproblems,
    polish,
    require_range,
    screen,
    shortlist,
    time_left,
)


@dataclass(frozen=True, kw_only=True)
class MatheuristicOptions:
    #: The most loops that one neighbour changes.
    max_loops: int = 3
    #: Sets of loops tried in an iteration that changes several; single loops are all tried.
    neighbours: int = 5
    #: How many of the latest states may not be visited again.
    tabu_length: int = 7
    #: Iterations without a better state before the search ends.
    patience: int = 6
    #: A neighbourhood of at most this many states is solved by power flows, which is quicker there.
    enumerate_up_to: int = 500
    #: The limits of one conic subproblem. That on nodes keeps a seed's result the same on every machine.
    max_nodes: int = 50
    subproblem_limit_s: float = 60.0
    #: With dispatch, how many neighbours of an iteration get a schedule of their own.
    dispatched: int = 2

    def __post_init__(self) -> None:
        for name in ("max_loops", "neighbours", "patience", "max_nodes", "dispatched"):
            require_range(name, getattr(self, name), 1, whole=True)
        for name in ("tabu_length", "enumerate_up_to"):
            require_range(name, getattr(self, name), 0, whole=True)
        require_range("subproblem_limit_s", self.subproblem_limit_s, 0)


class Matheuristic(Optimiser):
    """Tabu search whose neighbours are conic optima over a few loops (Yumbla Romero 2021)."""

    uses_global_random = False
    Options = MatheuristicOptions
    options: MatheuristicOptions
    spaces = (RadialSpace,)

    def search(self, problem: Problem, rng: Generator) -> None:
        options, space = self.options, problem.space
        assert isinstance(space, RadialSpace)
        self._tariff = Relaxation(problem, "Method 'matheuristic'", ("pyscipopt",)).tariff
        self._statuses: Counter[str] = Counter()
        problem.details |= {"iterations": 0, "subproblems": self._statuses}
        state, stalled = space.start, 0
        # By their scores, since states that differ only by buses without load are one state.
        tabu = deque([problem.evaluate(state).rank()[:-1]], options.tabu_length)
        for n_loops in itertools.cycle(range(1, min(options.max_loops, space.size) + 1)):
            record = problem.best_scores.rank()
            if len(neighbours := self._neighbours(problem, space, state, n_loops, rng)):
                scores = problem.evaluate(neighbours)
                allowed = (row for row in scores.order() if scores.solved[row] and scores.rank(row)[:-1] not in tabu)
                if (row := next(allowed, None)) is not None:
                    state = neighbours[row]
                    tabu.append(scores.rank(row)[:-1])
            problem.details["iterations"] += 1
            stalled = 0 if problem.best_scores.rank() < record else stalled + 1
            if stalled >= options.patience:
                break
            problem.checkpoint()
        while polish(problem):
            pass
        if failed := self._statuses["time_limit"] + self._statuses["numerical_failure"]:
            problem.notes.append(f"Conic subproblems that ran out of time or failed numerically: {failed}.")

    def _neighbours(
        self, problem: Problem, space: RadialSpace, state: Decision, n_loops: int, rng: Generator
    ) -> Decisions:
        """The best state of each of several neighbourhoods, in which some open points close for good."""
        options, moves = self.options, space.exchanges(state)
        moves = moves[moves.steps > 0]
        loops = {slot: moves.point[moves.slot == slot] for slot in np.unique(moves.slot).tolist()}
        judge = screen(problem, state, lenient=bool(problem.evaluate(state).feasible[0]))
        found, tasks = [], []
        for slots in _sets_of_loops(loops, n_loops, options.neighbours, rng):
            points = [loops[slot] for slot in slots]
            if math.prod(map(len, points)) > options.enumerate_up_to:
                tasks.append((state, np.array(slots), space.points.branch[np.concatenate(points)]))
                continue
            rows = np.tile(state, (math.prod(map(len, points)), 1))
            rows[:, slots] = list(itertools.product(*points))
            rows = np.unique(space.canonical(rows), axis=0)
            found.append(_best_unlike(judge, rows[space.admits(rows)], state, 1))
        if tasks:
            seconds = min(options.subproblem_limit_s, time_left(problem, math.inf))
            subproblems = Subproblems(judge, self._tariff, options.max_nodes, seconds)
            for best, status in problem.workers.map(Subproblems.best, subproblems, tasks):
                self._statuses[status] += 1
                if best is not None:
                    found.append(best[None])
                    judge.evaluate(best)
                problem.checkpoint()
        rows = np.concatenate([state[None][:0], *found])
        return rows if judge is problem else _best_unlike(judge, rows, state, options.dispatched)


def _best_unlike(judge: Problem, rows: Decisions, state: Decision, count: int) -> Decisions:
    """The best few that score otherwise than `state`."""
    if not len(rows):
        return rows
    rows = shortlist(rows, judge.evaluate(rows), count + 1)
    own = judge.evaluate(state).rank()[:-1]
    return rows[[judge.evaluate(row).rank()[:-1] != own for row in rows]][:count]


def _sets_of_loops(loops: dict[int, Ints], size: int, count: int, rng: Generator) -> list[list[int]]:
    """Random sets, grown by loops that overlap: those that do not gain nothing from being solved together."""
    slots = list(loops)
    if size == 1 or not slots:
        return [[slot] for slot in slots]
    sets = set()
    for first in np.resize(rng.permutation(slots), count).tolist():
        chosen = [first]
        while len(chosen) < min(size, len(slots)):
            taken = np.concatenate([loops[slot] for slot in chosen])
            others = [slot for slot in slots if slot not in chosen]
            chosen.append(int(rng.choice([slot for slot in others if np.isin(loops[slot], taken).any()] or others)))
        sets.add(tuple(sorted(chosen)))
    return [list(chosen) for chosen in sorted(sets)]
