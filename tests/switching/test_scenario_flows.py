"""Cases solved side by side in vector lanes equal the same cases solved alone."""

from dataclasses import replace

import numpy as np
import pytest

import pp_reconfig as pr
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.grid.topology.switching import resolve_switching
from pp_reconfig.plugin_api import PowerFlow, RadialSpace
from support.generated import random_net
from support.nets import named


@pytest.mark.parametrize("seed", range(12))
def test_lanes_equal_single_cases(seed):
    net, rng = random_net(seed), np.random.default_rng(seed)
    net.gen = net.gen[net.gen.slack]
    n_cases = 2 + 3 * seed
    scenarios = pr.Scenarios(load_factor=rng.uniform(0, 1.2, n_cases), sgen_factor=rng.uniform(0, 1.5, n_cases))
    pr_options = {"voltage_depend_loads": False, "trafo_loading": "power" if seed % 2 else "current"}
    net.user_pf_options.update(pr_options)
    grid = NetModel(net, scenarios).grid
    space = RadialSpace(grid, resolve_switching(grid))
    settings = space.settings(space.sample(rng, 3))
    settings = replace(settings, added_demand=rng.normal(0, 0.01 / grid.sn_mva, (3, n_cases, grid.n_bus)) * (1 + 1j))
    together = PowerFlow(grid).solve(settings)
    assert together.converged.all()
    for case in range(n_cases):
        flow = PowerFlow(replace(grid, cases=grid.cases.take([case])))
        alone = flow.solve(replace(settings, added_demand=settings.added_demand[:, [case]]))
        for name in ("loss_mw", "vm_pu", "current_ka", "loading_percent"):
            ours, expected = getattr(together, name)[:, case], getattr(alone, name)[:, 0]
            np.testing.assert_allclose(ours, expected, rtol=1e-7, atol=1e-7)


def test_one_case_without_a_solution_fails_the_candidate():
    ties = [[32, 33, 34, 35, 36]]
    near_collapse = pr.evaluate_topologies(named("case33bw"), ties, scenarios=pr.Scenarios(load_factor=[1, 3.6]))
    beyond = pr.evaluate_topologies(named("case33bw"), ties, scenarios=pr.Scenarios(load_factor=[1, 3.7]))
    assert (near_collapse.converged[0], beyond.converged[0]) == (True, False)
    assert near_collapse.energy_loss_mwh[0] == pytest.approx(2 * near_collapse.loss_mw[0])
