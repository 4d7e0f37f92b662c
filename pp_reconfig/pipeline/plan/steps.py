"""The switching plan of a reconfiguration."""

import pandas as pd

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.pipeline.plan.order import COLUMNS, Planner
from pp_reconfig.pipeline.plan.rounds import PlannerInRounds
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.rules.limits import Bounds
from pp_reconfig.search.spaces.radial import RadialSpace

# Steps times branches, from which solving steps together saves more than it costs.
IN_ROUNDS_FROM = 500_000


def switching_plan(
    model: NetModel,
    evaluator: Evaluator,
    bounds: Bounds,
    space: RadialSpace | None,
    target: Settings,
    ends: tuple[Flows, Flows],
) -> pd.DataFrame:
    """From the net as found to `target`, a state of `space`. `ends` are the flows of those two states."""
    types, rows = {**COLUMNS, "unsupplied_mw": float}, []
    if space is not None and (n_steps := (model.grid.devices.closed != target.closed[0]).sum()):
        given = model, evaluator, bounds, space.switching, space.points.detours, target, ends
        flow = None if space.switching.allow_interruption else evaluator.power_flow
        is_large = n_steps * model.grid.n_branch >= IN_ROUNDS_FROM
        rows = (PlannerInRounds(*given, flow) if is_large and flow else Planner(*given)).rows()
    return pd.DataFrame(rows, columns=list(types)).astype(types)
