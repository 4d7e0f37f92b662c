"""From a radial state that beats a known objective but breaks a limit, to one that beats it within the limits."""

import heapq
from dataclasses import replace
from itertools import count

import numpy as np

from pp_reconfig.plugin_api import Decision, Decisions, LossEstimate, Problem, RadialSpace, exchange_changes
from pp_reconfig_plugins.optimisers.auto.representatives import fewer_cases

_AT_ONCE = 8
_WIDEST_STEP = 60
# The estimate of a move may be too high by this factor.
_LEEWAY = 1.5


def repair_below(problem: Problem, space: RadialSpace, bound: float, most: int) -> None:
    """Best first, by the violation that is left for each unit of the objective that may still be spent on it."""
    prices, branch = problem.objectives[0].prices, space.points.branch
    assert prices is not None
    estimate = LossEstimate(*fewer_cases(replace(problem.grid, controls=None), prices.per_mw_of_loss))

    def affordable(state: Decision, slack: float) -> Decisions:
        moves, model = space.exchanges(state), estimate.linearised(space.settings(state[None]))
        change = exchange_changes(model, branch[state], moves.slot, branch[moves.point])
        problem.count_estimates(len(moves))
        order = np.argsort(change, kind="stable")[:_WIDEST_STEP]
        return moves[order[change[order] < _LEEWAY * slack]].applied_to(state)

    rows, ticket, seen, expanded = problem.best[None], count(), set[bytes](), 0
    waiting: list[tuple[float, int, float, Decision]] = []
    first = least = problem.best_scores.violation[0]
    while expanded < (most if least < first / 2 else most / 4):  # else it is far from the limits, and stays so
        new = {key: row for row in rows if (key := row.tobytes()) not in seen}
        seen |= new.keys()
        if new:
            scores = problem.evaluate(np.array(list(new.values())))
            bound = min(bound, scores.objective[scores.feasible].min(initial=np.inf))
            for row, violation, objective in zip(new.values(), scores.violation, scores.objective, strict=True):
                if objective <= bound:
                    least = min(least, violation)
                    heapq.heappush(waiting, (violation / (bound - objective + 1e-12), next(ticket), objective, row))
        leaders: list[Decisions] = []
        while waiting and len(leaders) < _AT_ONCE:
            if (entry := heapq.heappop(waiting))[2] <= bound:
                leaders.append(affordable(entry[3], bound - entry[2]))
        if not leaders:
            return
        rows, expanded = np.concatenate(leaders), expanded + len(leaders)
