"""The sweep with loops, gens and voltage-dependent loads, and its reuse of feeders within a batch."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

import pp_reconfig as pr
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.grid.flows import Settings
from pp_reconfig.solvers.ac import power_flow
from pp_reconfig.solvers.ac.power_flow import PowerFlow, sweep_extremes
from pp_reconfig.solvers.ac.sweep import MESHED
from pp_reconfig.solvers.ac.sweeper import Sweeper
from support import oracle
from support.generated import random_net
from support.generated.blank import blank_net
from support.nets import named
from support.seeds import seeds
from support.stiff import CABLES

TOLERANCES = {"vm_pu": 1e-8, "loss_mw": 1e-7, "current_ka": 1e-6, "loading_percent": 1e-3}


def walk(grid, rng, n):
    """Each state is the one before with a device or two operated, or now and then the state as found."""
    rows = [grid.devices.closed]
    for _ in range(n - 1):
        rows.append((rows[0] if rng.random() < 0.2 else rows[-1]).copy())
        among = np.flatnonzero(~rows[-1]) if rng.random() < 0.6 and not rows[-1].all() else len(rows[0])
        rows[-1][rng.choice(among, rng.integers(3))] ^= True
    return Settings.of(grid, np.array(rows))


def generated(seed):
    rng, n_cases = np.random.default_rng(seed), (1, 3, 1, 11)[seed % 4]
    scenarios = pr.Scenarios(load_factor=rng.uniform(0.2, 1.2, n_cases), sgen_factor=rng.uniform(0, 1.5, n_cases))
    grid = NetModel(random_net(seed), scenarios).grid
    return grid, walk(grid, rng, 30)


def by_newton(grid, settings, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Sweeper, "solve", lambda *_: (np.full(len(settings), MESHED, np.uint8), None))
        return PowerFlow(grid).solve(settings)


@pytest.mark.parametrize("seed", seeds(range(12), range(300)))
def test_any_state_has_the_solution_of_newtons_method(seed, monkeypatch):
    grid, settings = generated(seed)
    ours, theirs = PowerFlow(grid).solve(settings), by_newton(grid, settings, monkeypatch)
    assert ours.converged.tolist() == theirs.converged.tolist()
    for quantity, tolerance in TOLERANCES.items():
        np.testing.assert_allclose(getattr(ours, quantity), getattr(theirs, quantity), atol=tolerance, rtol=1e-7)


@pytest.mark.parametrize("seed", seeds(range(12, 20), range(300, 500)))
def test_a_candidate_has_the_same_bits_in_any_batch(seed):
    grid, settings = generated(seed)
    if seed % 3 == 0:  # the same in all candidates, or not
        rng, n = np.random.default_rng(seed), len(settings) if seed % 2 else 1
        settings = replace(settings, added_demand=rng.normal(0, 0.01 / grid.sn_mva, (n, 1, grid.n_bus)) + 0j)
    flow = PowerFlow(grid)
    together, (short, n_supplied) = flow.solve(settings), sweep_extremes(flow, settings)
    for row in range(len(settings)):
        alone = flow.solve(settings[[row]])
        for quantity in (*TOLERANCES, "usage", "converged"):
            np.testing.assert_array_equal(getattr(together, quantity)[row], getattr(alone, quantity)[0])
    solved = short.converged
    assert n_supplied[solved].tolist() == np.isfinite(together.vm_pu[solved, 0]).sum(axis=1).tolist()
    for name, values in short.extremes().items():
        np.testing.assert_array_equal(values[solved], together.extremes()[name][solved])


def station(extras):
    """Two feeders with a tie, below parallel transformers at unlike taps and a ring of bus couplers."""
    net = blank_net()
    source = pp.create_bus(net, 110.0)
    east, west, spare, a, b, c, d = pp.create_buses(net, 7, 20.0)
    pp.create_ext_grid(net, source, vm_pu=1.02, va_degree=10.0)
    for busbar, tap_pos in ((east, 0), (west, -1)):
        pp.create_transformer(net, source, busbar, "25 MVA 110/20 kV", tap_pos=tap_pos)
    pp.create_switches(net, [east, west, spare], [west, spare, east], "b")
    pp.create_lines(net, [east, a, west, c, b], [a, b, c, d, d], [3, 2, 4, 2, 1], CABLES[1])
    net.line.loc[4, "in_service"] = "loop" in extras
    shares = (
        {"const_z_p_percent": 30.0, "const_i_p_percent": 20.0, "const_i_q_percent": 50.0} if "zip" in extras else {}
    )
    pp.create_loads(net, [spare, a, b, c, d], [4.0, 2.0, 1.5, 1.0, 2.0], [1.0, 0.6, 0.5, 0.3, 0.7], **shares)
    if "gen" in extras:
        pp.create_gen(net, b, 2.0, vm_pu=1.01, min_q_mvar=-0.5, max_q_mvar=0.5)
        pp.set_user_pf_options(net, enforce_q_lims="limits" in extras)
    return net


@pytest.mark.parametrize("extras", ["", "loop", "gen", "zip", "loop gen zip", "loop gen limits"])
@pytest.mark.parametrize("load_factors", [[1.0], [0.3, 1.4]])
def test_the_usual_meshes_gens_and_loads_need_no_newton(extras, load_factors, monkeypatch):
    monkeypatch.delattr(power_flow, "newton_batch")
    grid = NetModel(net := station(extras), pr.Scenarios(load_factor=load_factors)).grid
    ours = PowerFlow(grid).solve(Settings.of(grid, grid.devices.closed))
    for case, factor in enumerate(load_factors):
        net.load["scaling"] = factor
        theirs = oracle.solve(net)
        assert ours.vm_pu[0, case] == pytest.approx(theirs.vm_pu.to_numpy(), abs=1e-7)
        assert ours.loss_mw[0, case] == pytest.approx(theirs.loss_mw, abs=1e-6)


@pytest.mark.parametrize("name", ["mv_oberrhein", "case33bw", "bus880_yumbla"])
def test_the_loops_of_a_plan_need_no_newton(name, monkeypatch):
    grid = NetModel(named(name), pr.Scenarios(load_factor=[1.0, 0.3])).grid
    ties = np.flatnonzero(~grid.devices.closed)
    settings = Settings.of(grid, grid.devices.closed | (ties[:, None] == np.arange(len(grid.devices.closed))))
    theirs = by_newton(grid, settings, monkeypatch)
    monkeypatch.delattr(power_flow, "newton_batch")
    ours = PowerFlow(grid).solve(settings)
    for quantity, tolerance in TOLERANCES.items():
        np.testing.assert_allclose(getattr(ours, quantity), getattr(theirs, quantity), atol=tolerance, rtol=0)


def test_a_net_without_branches_and_a_batch_without_states():
    net = blank_net()
    pp.create_ext_grid(net, pp.create_bus(net, 20.0), vm_pu=1.03)
    assert pr.evaluate_topologies(net, [[]]).loc[0, ["loss_mw", "min_vm_pu"]].tolist() == pytest.approx([0, 1.03])
    assert pr.evaluate_topologies(named("case33bw"), [], scenarios=pr.Scenarios(load_factor=[1, 2])).empty
