"""The steps of a series under dispatch: one that breaks a limit with the devices as found gets its own set points."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.series import some_of
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.pipeline.year import Year
from pp_reconfig.search.conic.relaxation import MOST_BRANCH_CASES
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.rules.limits import SLACK, Bounds, checks_of
from pp_reconfig.solvers.ac.power_flow import PowerFlow
from pp_reconfig.solvers.conic.dispatch import Dispatcher

_STEPS_PER_SCHEDULE = 24
# The steps do not follow each other, so a battery's energy is left out: they are made too short to use any.
_HOURS_WITH_BATTERIES = 1e-3


class DispatchedAsNeeded(Evaluator):
    """For one candidate at a time. `dispatcher_for` schedules some steps within `bounds`."""

    network: NetModel

    def __init__(self, bounds: Bounds, dispatcher_for: Callable[[NetModel], Dispatcher], network: NetModel) -> None:
        super().__init__(network)
        self._checks, self._dispatcher_for, self._flow = checks_of(bounds), dispatcher_for, PowerFlow(network.grid)

    def solve(self, settings: Settings) -> Flows:
        flows, model = self._flow.solve(settings), self.network
        if not flows.converged[0] or model.scenarios is None:
            return flows
        needy = np.flatnonzero((self._checks.by_case(flows) > self._checks.level[:, None] + SLACK).any(axis=0))
        for low in range(0, len(needy), _STEPS_PER_SCHEDULE):
            steps = some_of(model.scenarios, cases := needy[low : low + _STEPS_PER_SCHEDULE])
            steps = replace(steps, hours=_HOURS_WITH_BATTERIES) if len(model.net.storage) else steps
            dispatcher = self._dispatcher_for(model.in_scenarios(steps))
            if (theirs := dispatcher.flow.solve(dispatcher.scheduled(settings))).converged[0]:
                for name in ("loss_mw", "vm_pu", "current_ka", "loading_percent", "usage"):
                    getattr(flows, name)[:, cases] = getattr(theirs, name)
        return flows


def can_be_dispatched(year: Year, state: Settings, bounds: Bounds) -> bool:
    """Whether the steps that need set points are few enough."""
    record, checks = year.record(state), checks_of(bounds)
    hours = np.where(checks.broken(record.stress), record.hours, 0.0)
    steps = sum(kind.max(initial=0.0) for kind in np.split(hours, checks.starts)) / year.series.step_h
    return record.unsolved is None and min(steps, len(year.labels)) * bounds.grid.n_branch <= MOST_BRANCH_CASES
