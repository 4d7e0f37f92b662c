"""`bound=True`: how far from the optimum the state of any method is at most."""

from dataclasses import replace

from pp_reconfig.search.relaxation import Relaxation, report_bound
from pp_reconfig.studies.reconfiguration import Reconfiguration
from pp_reconfig.studies.results import ReconfigurationResult


def run_with_bound(study: Reconfiguration) -> ReconfigurationResult:
    relaxation = Relaxation(study.problem, "bound=True")
    result = study.run()
    if result.lower_bound is not None:  # enumeration and branch and bound are at least as tight
        return result
    status, _, bound = relaxation.solve()
    verdict = report_bound(bound, status, result.objective_value if result.feasible else None, relaxation.unavoidable)
    details = {**result.details, "bound_status": verdict.status, "gap": verdict.gap}
    return replace(result, lower_bound=verdict.bound, notes=(*result.notes, verdict.note), details=details)
