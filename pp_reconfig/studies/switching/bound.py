"""`bound=True`: how far from the optimum the state of any method is at most."""

import math
from dataclasses import replace

from pp_reconfig.search.budget import Budget, Stopped
from pp_reconfig.search.conic.relaxation import Relaxation, bound_near, report_bound
from pp_reconfig.search.driver import Search
from pp_reconfig.search.rules.passes import CUT_SHORT
from pp_reconfig.studies.switching.result import ReconfigurationResult
from pp_reconfig.studies.switching.steps import Reconfiguration

_CUT_SHORT = {
    "time_limit": " The time limit cut short the work on this bound; more time may raise it.",
    "interrupted": " Ctrl-C cut short the work on this bound.",
}


def run_with_bound(study: Reconfiguration, search: Search, budget: Budget) -> ReconfigurationResult:
    Relaxation(study.problem(study.bounds, budget), "bound=True")  # it refuses before any work is spent
    result = study.result(study.run(search, budget))
    own = result.lower_bound
    if own is not None and result.stopped not in CUT_SHORT:  # the method has finished its own proof
        return result
    if study.loops_kept:
        return replace(result, notes=(*result.notes, "There is no lower bound: it holds for radial states only."))
    relaxation = Relaxation(study.problem(study.bounds, budget), "bound=True")
    value = result.objective_value if result.feasible else None
    bound, status, solves = -math.inf, "interrupted", 0
    if result.stopped != Stopped.INTERRUPTED:
        with budget.waiting("lower bound"):
            bound, status, solves = bound_near(relaxation, value, budget)
    verdict = report_bound(bound, status, value, relaxation.unavoidable)
    if own is not None and (verdict.bound is None or verdict.bound <= own):
        return result
    details = {**result.details, "bound_status": verdict.status, "bound_solves": solves, "gap": verdict.gap}
    note = verdict.note + ("" if verdict.gap is None else _CUT_SHORT.get(status, ""))
    return replace(result, lower_bound=verdict.bound, notes=(*result.notes, note), details=details)
