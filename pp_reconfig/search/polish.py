"""A local method for the continuous genes of the best decision: SLSQP, with the limits as its constraints."""

from contextlib import suppress

import numpy as np

from pp_reconfig.kernels import Bools, Floats
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.rules.limits import checks_of
from pp_reconfig.search.spaces.contract import Decisions
from pp_reconfig.search.state import Solved

_ROUNDS = 4
_ITERATIONS, _SLOW_ITERATIONS = 60, 15
_MOST_WATCHED = 60
_WIDEST_STEP = 400
# Of a range: far above the noise of the power flow, and small against any bend.
_DIFFERENCE = 2.0**-10
_TOLERANCE = 1e-9


class _Unsolved(Exception):
    """A point on the way has no power flow."""


def polish(problem: Problem) -> None:
    """New values may make another choice of the rest the better one, so the two take turns."""
    for _ in range(_ROUNDS if problem.best_scores.solved[0] else 0):
        _descend(problem)
        if not problem.fast:
            return
        before, neighbours = problem.best_scores.rank(), problem.space.neighbours(problem.best)
        problem.evaluate(problem.rng.permutation(neighbours)[:_WIDEST_STEP])
        if not problem.best_scores.rank() < before:
            return


def _descend(problem: Problem) -> None:
    """Most limits are far away. One is watched from when a descent has ended beyond it."""
    from scipy.optimize import minimize

    checks = checks_of(problem.bounds)
    excess = checks.stress(problem.flows(problem.best))[0] - checks.level
    watched = np.zeros(len(excess), bool)
    for _ in range(_ROUNDS):
        near = np.flatnonzero((excess > -0.1 * checks.material) & ~watched)
        watched[near[np.argsort(-excess[near])[:_MOST_WATCHED]]] = True
        model = _Model(problem, watched)
        with suppress(_Unsolved):
            margins = {"type": "ineq", "fun": model.margins, "jac": lambda x, own=model: own.slopes(x)[1:]}
            minimize(
                lambda x, own=model: own.values(x)[0],
                model.start,
                jac=lambda x, own=model: own.slopes(x)[0],
                method="SLSQP",
                bounds=[(0.0, 1.0)] * len(model.start),
                constraints=[margins] * bool(len(model.values(model.start)) - 1),
                options={"maxiter": _ITERATIONS if problem.fast else _SLOW_ITERATIONS, "ftol": _TOLERANCE},
            )
        excess = checks.stress(problem.flows(model.last))[0] - checks.level
        if not ((excess > 0) & ~watched).any():
            return


class _Model:
    """The objective and the margins to the watched limits, as functions of genes that are scaled to run from 0 to 1."""

    def __init__(self, problem: Problem, watched: Bools) -> None:
        self._problem, self._watched, self._held = problem, watched, problem.best
        self._genes = np.flatnonzero(problem.space.range_steps)
        self._steps = problem.space.range_steps[self._genes]
        self.start: Floats = self._held[self._genes] / self._steps
        #: The last decision that solved.
        self.last = self._held
        self._known: dict[tuple[str, bytes], Floats] = {}
        self._scale = 1.0
        self._room: Floats | None = None

    def _rows(self, points: Floats) -> Decisions:
        rows = np.tile(self._held, (len(points), 1))
        rows[:, self._genes] = np.rint(np.clip(points, 0, 1) * self._steps)
        return rows

    def _table(self, points: Floats) -> Floats:
        problem, rows = self._problem, self._rows(points)
        if not (scores := problem.evaluate(rows)).solved.all():
            raise _Unsolved
        columns = [scores.objective[:, None]]
        if self._watched.any() or problem.constraints:
            rows, checks = problem.space.canonical(rows), checks_of(problem.bounds)
            flows, settings = problem.flows(rows), problem.space.settings(rows)
            columns.append(10 * (checks.level - checks.stress(flows))[:, self._watched])
            solved = Solved(problem.evaluator.network, settings, flows, scores.table[:, -1], problem.space, rows)
            for each in problem.constraints:
                values = np.asarray(each.measure.values(solved), float)[:, None]
                ends = ((each.high, 1), (each.low, -1))
                columns += [sign * (end - values) / (abs(end) or 1.0) for end, sign in ends if np.isfinite(end)]
        if not np.isfinite(table := np.hstack(columns)).all():
            raise _Unsolved
        return table

    def values(self, x: Floats) -> Floats:
        if (key := ("values", x.tobytes())) not in self._known:
            values = self._table(x[None])[0]
            if not self._known:
                self._scale = 1 / (abs(values[0]) or 1.0)
            values[0] *= self._scale
            self._known[key], self.last = values, self._rows(x[None])[0]
        return self._known[key]

    def margins(self, x: Floats) -> Floats:
        """With room for the rounding of each gene."""
        if self._room is None:
            self._room = np.abs(self.slopes(x)[1:]) @ (0.5 / self._steps)
        return self.values(x)[1:] - self._room

    def slopes(self, x: Floats) -> Floats:
        """By central differences, in one batch."""
        if (key := ("slopes", x.tobytes())) not in self._known:
            step = np.diag(np.maximum(_DIFFERENCE, 2 / self._steps))
            up, down = (np.rint(np.clip(x + sign * step, 0, 1) * self._steps) / self._steps for sign in (1, -1))
            above, below = np.split(self._table(np.r_[up, down]), 2)
            slopes = (above - below).T / np.diag(up - down)
            slopes[0] *= self._scale
            self._known[key] = np.ascontiguousarray(slopes)
        return self._known[key]
