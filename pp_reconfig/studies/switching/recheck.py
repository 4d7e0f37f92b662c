"""`result.check`: a found state in other operating points."""

from dataclasses import asdict, replace

import pandas as pd

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.scenarios import Scenarios
from pp_reconfig.grid.flows import Settings
from pp_reconfig.pipeline.confirm import confirm, network_of
from pp_reconfig.pipeline.reading import Reading
from pp_reconfig.pipeline.year import Build, Year
from pp_reconfig.search.registry import resolve
from pp_reconfig.search.rules.limits import checks_of
from pp_reconfig.studies.switching.result import Check, Evidence, summary_of


def check_state(evidence: Evidence, scenarios: Scenarios) -> Check:
    model = NetModel(evidence.model.net, scenarios)
    quickest = "runpp" if model.unmodelled else "compiled"
    build = resolve("evaluator", quickest if evidence.confirmed_by == "runpp" else evidence.evaluator)
    after, violations = read_state(evidence, model, build)
    return Check(**asdict(summary_of(after)), feasible=after.solves and violations.empty, violations=violations)


def read_state(evidence: Evidence, model: NetModel, build: Build) -> tuple[Reading, pd.DataFrame]:
    evaluator, bounds = build(model), replace(evidence.bounds, grid=model.grid)
    found, target = (Settings.of(model.grid, closed) for closed in (model.grid.devices.closed, evidence.target.closed))
    year = Year.of(model, bounds, build, evaluator)[0]
    flows, _ = confirm(network_of(evaluator, model), target, evaluator.solve(target), "the state", evaluator)
    after = Reading.of(bounds, flows, year, target)
    if year is not None and after.solves:
        year.confirm(target, "the state")
    is_broken = checks_of(bounds).broken(after.stress).any()
    return after, after.violations(Reading.of(bounds, evaluator.solve(found), year, found) if is_broken else after)
