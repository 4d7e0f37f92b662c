"""The candidates that no other beats, and a problem that keeps them."""

from typing import Any

import moocore
import numpy as np

from pp_reconfig.kernels import Bools, Floats, Ints
from pp_reconfig.search.pareto.indicators import scaled_hypervolume
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.scoring.scores import Scores
from pp_reconfig.search.spaces.contract import Decisions

# Objectives that agree in this many bits are equal: the rest is noise of the power flow.
_BITS = 30
_HUGE = 1e300
# Beyond three objectives a hypervolume takes milliseconds to seconds, so a history has only this many.
_MOST_DEAR_VOLUMES = 20


def comparable(objectives: Floats) -> Floats:
    mantissa, exponent = np.frexp(np.clip(objectives, -_HUGE, _HUGE))
    return np.ldexp(np.rint(mantissa * 2.0**_BITS), exponent - _BITS)


def non_dominated(values: Floats) -> Bools:
    """Which rows no other beats, all columns being minimised. Equal rows do not beat each other."""
    if values.shape[1] == 1 or len(values) < 2:
        return values[:, 0] == values[:, 0].min(initial=np.inf)
    return moocore.is_nondominated(values, keep_weakly=True)


def layers(scores: Scores) -> Ints:
    """The number of each row's front under constrained dominance: 0 is best, and less violation always wins."""
    feasible, layer = scores.feasible, np.zeros(len(scores), np.int64)
    if feasible.any():
        values = comparable(scores.objectives[feasible])
        ranks = values[:, 0] if values.shape[1] == 1 or len(values) == 1 else moocore.pareto_rank(values)
        layer[feasible] = np.unique(ranks, return_inverse=True)[1]
    behind = np.unique(scores.violation[~feasible], return_inverse=True)[1]
    layer[~feasible] = layer[feasible].max(initial=-1) + 1 + behind
    return layer


class Archive:
    """Every non-dominated decision so far, sorted by the first objective.

    While none is feasible it holds those of least violation. Of equal points it keeps the one of fewest operations.
    """

    def __init__(self, problem: Problem) -> None:
        self.decisions: Decisions = problem.space.start[None][:0]
        self.scores = Scores(np.empty((0, len(problem.objectives) + 2)))

    def __len__(self) -> int:
        return len(self.decisions)

    def add(self, decisions: Decisions, scores: Scores) -> Ints:
        """Returns the rows that entered."""
        n_old, table = len(self), np.concatenate([self.scores.table, scores.table])
        violation = table[:, 0]
        rows = np.flatnonzero((violation == violation.min(initial=np.inf)) & (violation < np.inf))
        values = comparable(table[rows, 1:-1])
        is_kept = non_dominated(values)
        rows, values = rows[is_kept], values[is_kept]
        order = np.lexsort((table[rows, -1], *values.T[::-1]))
        is_first = np.ones(len(order), bool)
        is_first[1:] = (values[order[1:]] != values[order[:-1]]).any(axis=1)
        rows = rows[order[is_first]]
        self.decisions, self.scores = np.concatenate([self.decisions, decisions])[rows], Scores(table[rows])
        return rows[rows >= n_old] - n_old


class FrontProblem(Problem):
    """Whatever the method, the result is every non-dominated decision that it had scored."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.archive = Archive(self)
        self.wants_front, self.n_feasible = len(self.objectives) > 1, 0
        #: (evaluations, violation, points, the best of each objective) after each batch that changed the front.
        self.growth: list[tuple[float, ...]] = []
        self._entered: list[Floats] = []

    def record(self, rows: Decisions, scores: Scores) -> None:
        super().record(rows, scores)
        self.n_feasible += int(scores.feasible.sum())
        if len(entered := self.archive.add(rows, scores)):
            self._entered.append(scores.objectives[entered])
            front = self.archive.scores
            self.growth.append((self.evaluations, front.violation[0], len(front), *front.objectives.min(axis=0)))

    def hypervolumes(self, by: Floats) -> Floats:
        """Per row of `growth`, scaled by the final front. It is 0 while the front breaks more than the final one."""
        volumes, front, by = np.zeros(len(self.growth)), by[:0], np.clip(by, -_HUGE, _HUGE)
        rows = np.flatnonzero([row[1] == self.growth[-1][1] for row in self.growth])
        stride = 1 if by.shape[1] <= 3 else len(rows) // _MOST_DEAR_VOLUMES + 1
        for row in rows:
            front = np.r_[front, np.clip(self._entered[row], -_HUGE, _HUGE)]
            if (rows[-1] - row) % stride == 0:
                front = front[non_dominated(comparable(front))]
                volumes[row:] = scaled_hypervolume(front, by)
        return volumes

    def _leaders(self) -> tuple[Decisions, Scores]:
        return self.archive.decisions, self.archive.scores

    def _graded_leaders(self) -> tuple[Decisions, Scores]:
        assert self._graded is not None
        return self._graded.decisions, self._graded.scores
