"""The switching plan of a reconfiguration."""

import numpy as np
import pandas as pd

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.limits import Bounds
from pp_reconfig.studies.plan_in_rounds import PlannerInRounds
from pp_reconfig.studies.planner import COLUMNS, Planner

# Steps times branches, from which solving steps together saves more than it costs.
IN_ROUNDS_FROM = 500_000


def switching_plan(
    model: NetModel, evaluator: Evaluator, bounds: Bounds, target: Settings, ends: tuple[Flows, Flows]
) -> pd.DataFrame:
    """From the net as found to `target`. `ends` are the flows of those two states."""
    found = model.grid.devices.closed
    tolerated = max((excess for flows in ends if (excess := bounds.excess(flows)[0]) < np.inf), default=0.0)
    given = model, evaluator, bounds, target, tolerated, found
    is_large = (found != target.closed[0]).sum() * model.grid.n_branch >= IN_ROUNDS_FROM
    planner = PlannerInRounds(*given, evaluator.power_flow) if is_large and evaluator.power_flow else Planner(*given)
    planner.expect(ends)
    return pd.DataFrame(planner.rows(), columns=list(COLUMNS)).astype(COLUMNS)
