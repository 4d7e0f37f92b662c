"""`result.check`: a found state in other operating points."""

from dataclasses import asdict, replace

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.scenarios import Scenarios
from pp_reconfig.grid.flows import Settings
from pp_reconfig.search.limits import tabulate
from pp_reconfig.search.registry import resolve
from pp_reconfig.studies.confirm import confirm
from pp_reconfig.studies.results import Check, Evidence, Summary


def check_state(evidence: Evidence, scenarios: Scenarios) -> Check:
    model = NetModel(evidence.model.net, scenarios)
    settings = Settings.of(model.grid, evidence.target.closed)
    quickest = "runpp" if model.unmodelled else "compiled"
    evaluator = resolve("evaluator", quickest if evidence.confirmed_by == "runpp" else evidence.evaluator)(model)
    flows, _ = confirm(model, settings, evaluator.solve(settings), "the state", evaluator)
    summary, broken = Summary.of(flows, model.grid), replace(evidence.bounds, grid=model.grid).violations(flows)
    return Check(**asdict(summary), feasible=summary.converged and not broken, violations=tabulate(broken))
