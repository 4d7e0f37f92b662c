"""`result.check`: a found state in other operating points."""

from dataclasses import asdict, dataclass, field, replace
from functools import partial

import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.scenarios import Scenarios
from pp_reconfig.grid.flows import Change, Settings
from pp_reconfig.pipeline.confirm import confirm, network_of
from pp_reconfig.pipeline.evaluators import Build, nominal_evaluator, quickest
from pp_reconfig.pipeline.reading import Reading, Summary
from pp_reconfig.pipeline.request import Request
from pp_reconfig.pipeline.year import Portable, Year, state_in
from pp_reconfig.search.rules.limits import Bounds, checks_of


@dataclass(frozen=True, kw_only=True)
class Check(Summary):
    """A state in given scenarios, against the limits of the search that found it."""

    feasible: bool
    violations: pd.DataFrame = field(repr=False, compare=False)


def check_state(
    net: pandapowerNet, request: Request, bounds: Bounds, state: Settings, changes: Change, scenarios: Scenarios
) -> Check:
    model = NetModel(net, state.with_own_series(scenarios) if isinstance(state, Portable) else scenarios)
    bounds = replace(bounds, grid=model.grid)
    after, violations = _read(model, quickest(request, model, changes), bounds, state)
    feasible = after.solves and violations.empty
    if request.uncertainty is not None:
        after = _read(model, partial(nominal_evaluator, request), bounds, state)[0]
    return Check(**asdict(after.summary()), feasible=feasible, violations=violations)


def _read(model: NetModel, build: Build, bounds: Bounds, state: Settings) -> tuple[Reading, pd.DataFrame]:
    evaluator, found = build(model), Settings.of(model.grid, model.grid.devices.closed)
    year, target = Year.of(model, bounds, build, evaluator.fast)[0], state_in(state, evaluator, model)
    flows, _ = confirm(network_of(evaluator, model), target, evaluator.solve(target), "the state", evaluator)
    after = Reading.of(bounds, flows, year, state)
    if year is not None and after.solves:
        year.confirm(state, "the state")
    is_broken = checks_of(bounds).broken(after.stress).any()
    return after, after.violations(Reading.of(bounds, evaluator.solve(found), year, found) if is_broken else after)
