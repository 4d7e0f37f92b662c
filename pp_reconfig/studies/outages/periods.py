"""The periods of a time series in which an outage needs no interruption that a path would spare."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from pp_reconfig.adapter.elements.faulted_trafos import taken_out
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.series import as_steps
from pp_reconfig.grid.flows import Settings
from pp_reconfig.kernels import Bools, Floats
from pp_reconfig.pipeline.evaluators import quickest
from pp_reconfig.pipeline.year import VALUES_PER_PART, by_step
from pp_reconfig.search.budget import Budget
from pp_reconfig.search.driver import Search
from pp_reconfig.search.rules.limits import SLACK, checks_of
from pp_reconfig.search.rules.passes import Passes
from pp_reconfig.studies.outages.isolation import IntactNet, Outage
from pp_reconfig.studies.outages.steps import Restoration

_FURTHER_SEARCHES = 6
# Where a step has no solution, its part is halved so often. What is left then counts as impossible.
_HALVINGS = 6


def periods_of(study: Restoration, target: Settings, is_feasible: bool) -> pd.DataFrame | None:
    """None without scenarios. They are those of the one switch state found that serves the most steps."""
    outage, intact = study.outage, study.outage.intact
    if intact.model.scenarios is None:
        return None
    labels, hours, pick = as_steps(intact.model.scenarios, is_series=intact.year is not None)
    needed = outage.reachable() & (intact.weight > 0)
    if is_feasible and outage.supplied(target)[needed].all():
        return _runs(np.ones(len(labels), bool), labels, hours)

    def in_steps(rows: slice) -> NetModel:
        return intact.model.in_scenarios(pick(rows))

    fullest = outage.space.fullest()[None]
    states = [outage.space.settings(fullest)] * bool(outage.space.admits(fullest)[0])
    excess = _excess(study, states or [outage.start], in_steps, len(labels))[0]
    broken = np.flatnonzero((excess > 0) | (not states))
    broken = broken[np.argsort(excess[broken], kind="stable")]
    low, high = 0, len(broken)
    for _ in range(_FURTHER_SEARCHES):  # for the state that serves the hardest step that any can serve
        if low < high:
            step = int(broken[middle := (low + high) // 2])
            state = _serving(outage, in_steps(slice(step, step + 1)), needed)
            low, high = (low, middle) if state is None else (middle + 1, high)
            states += [] if state is None else [state]
    if not states:
        return _runs(np.zeros(len(labels), bool), labels, hours)
    holds = _excess(study, states, in_steps, len(labels)) == 0
    return _runs(holds[(holds @ hours + 1e-9 * holds.sum(axis=1)).argmax()], labels, hours)


def _serving(outage: Outage, model: NetModel, needed: Bools) -> Settings | None:
    intact = outage.intact
    own = Outage(IntactNet(model, intact.allowed, intact.rules, replace(intact.request, scenarios=None)), outage.nodes)
    answer = Restoration(own).answer(Passes(Search("auto", None, intact.request.seed).run, Budget(progress=False)))
    if answer.holds and own.supplied(state := own.space.settings(answer.best[None]))[needed].all():
        return state
    return None


def _excess(study: Restoration, states: list[Settings], in_steps: Callable[[slice], NetModel], n: int) -> Floats:
    """(state, step): by how much the limits are broken in all."""
    outage, checks = study.outage, checks_of(study.tolerated)
    build, excess = quickest(study.request, outage.model, study.space.changes), np.full((len(states), n), np.inf)

    def fill(low: int, high: int, which: list[int], halvings: int) -> None:
        model = in_steps(slice(low, high))
        evaluator, unsolved = build(taken_out(model, outage.taken_out) if outage.taken_out else model), []
        for at in which:
            if (flows := evaluator.solve(states[at])).converged[0]:
                beyond = by_step(checks.by_case(flows), evaluator, high - low) - checks.level[:, None]
                excess[at, low:high] = np.where(beyond > SLACK, beyond, 0.0).sum(axis=0)
            else:
                unsolved.append(at)
        if unsolved and halvings and high - low > 1:
            fill(low, (low + high) // 2, unsolved, halvings - 1)
            fill((low + high) // 2, high, unsolved, halvings - 1)

    size = max(VALUES_PER_PART // (outage.model.grid.n_branch + 1), 16)
    for low in range(0, n, size):
        fill(low, min(low + size, n), list(range(len(states))), _HALVINGS)
    return excess


def _runs(holds: Bools, labels: pd.Index, hours: Floats) -> pd.DataFrame:
    starts, ends = np.flatnonzero(np.diff(np.r_[0, holds, 0])).reshape(-1, 2).T
    passed = np.r_[0.0, hours.cumsum()]
    return pd.DataFrame({"start": labels[starts], "end": labels[ends - 1], "hours": passed[ends] - passed[starts]})
