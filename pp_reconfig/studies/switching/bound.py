"""`bound=True`: how far from the optimum the state of any method is at most."""

from dataclasses import replace

from pp_reconfig.search.budget import Budget
from pp_reconfig.search.conic.relaxation import Relaxation, report_bound
from pp_reconfig.search.driver import Search
from pp_reconfig.studies.switching.result import ReconfigurationResult
from pp_reconfig.studies.switching.steps import Reconfiguration


def run_with_bound(study: Reconfiguration, search: Search, budget: Budget) -> ReconfigurationResult:
    Relaxation(study.problem(study.bounds, budget), "bound=True")  # it refuses before any work is spent
    result = study.result(study.run(search, budget))
    if result.lower_bound is not None:  # enumeration and branch and bound are at least as tight
        return result
    if study.loops_kept:
        return replace(result, notes=(*result.notes, "There is no lower bound: it holds for radial states only."))
    relaxation = Relaxation(study.problem(study.bounds, budget), "bound=True")
    with budget.waiting("lower bound"):
        status, _, bound = relaxation.solve()
    value = result.objective_value if result.feasible else None
    verdict = report_bound(bound, status, value, relaxation.unavoidable)
    details = {**result.details, "bound_status": verdict.status, "gap": verdict.gap}
    return replace(result, lower_bound=verdict.bound, notes=(*result.notes, verdict.note), details=details)
