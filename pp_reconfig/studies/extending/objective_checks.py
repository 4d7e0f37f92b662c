"""The promises of an objective."""

from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.grid.topology.switching import resolve_switching
from pp_reconfig.search.scoring.criteria import build_objective
from pp_reconfig.search.spaces.radial import RadialSpace
from pp_reconfig.search.state import Solved
from pp_reconfig.solvers.ac.power_flow import PowerFlow
from pp_reconfig.studies.extending import samples
from pp_reconfig.studies.extending.promises import Checks, made_with, same_flows


def objective_checks(plugin: Any, options: Any, net: pandapowerNet | None) -> Checks:
    plugin, model = made_with(plugin, options), NetModel(samples.protected_feeders() if net is None else net)
    space = RadialSpace(model.grid, resolve_switching(model.grid, "all" if net is None else "auto"))
    flow = PowerFlow(model.grid)
    decisions = space.sample(np.random.default_rng(0), 8)
    decisions = decisions[flow.solve(space.settings(decisions)).converged]

    def solved(rows: Any = slice(None)) -> Solved:
        chosen = decisions[rows]
        settings = space.settings(chosen)
        return Solved(model, settings, flow.solve(settings), space.operations(chosen), space, chosen)

    def values(batch: Solved) -> Any:
        return np.asarray(build_objective(plugin, model, space).values(batch), float)

    def is_finite() -> bool:
        found = values(solved())
        return found.shape == (len(decisions),) and bool(np.isfinite(found).all())

    def batches() -> bool:
        return np.allclose(values(solved()), [values(solved([row]))[0] for row in range(len(decisions))], atol=0)

    def leaves_flows() -> bool:
        values(batch := solved())
        return same_flows(batch.flows, solved().flows)

    def is_as_priced() -> bool:
        prices, batch = build_objective(plugin, model, space).prices, solved()
        if prices is None:
            return True
        priced = batch.flows.loss_mw @ prices.per_mw_of_loss + prices.per_operation * batch.operations
        return np.allclose(np.diff(values(batch)), np.diff(priced))

    return {
        "gives one finite number per candidate": is_finite,
        "gives a candidate the same value alone and in a batch": batches,
        "leaves the flows unchanged": leaves_flows,
        "equals the sum that its prices state": is_as_priced,
    }
