"""Generated untidy nets against brute force by runpp."""

import copy

import numpy as np
import pytest

import pp_reconfig as pr
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.reference import runpp as reference
from pp_reconfig.grid.flows import Settings
from pp_reconfig.solvers.ac import power_flow
from pp_reconfig.solvers.ac.power_flow import PowerFlow
from support import oracle
from support.generated import random_feeders, random_net
from support.nets import LIFTED, applied, assert_same_tables, replay
from support.seeds import seeds

SEEDS = seeds([0, 2, 8, 9], range(72))


@pytest.mark.parametrize("seed", SEEDS)
def test_flows_and_search_equal_brute_force(seed):
    net = random_net(seed)
    # This brute force operates any switch under load. That of tests/rules knows the rule for disconnectors.
    net.switch.loc[net.switch.type == "DS", "type"] = "LBS"
    untouched = copy.deepcopy(net)
    solved = [(state, solution) for state, solution in oracle.brute_force(net) if solution is not None]
    check_flows(net, solved)

    for limits in (LIFTED, None):
        result = pr.reconfigure(net, limits=limits)
        allowed = [pair for pair in solved if limits is LIFTED or oracle.within_limits(net, pair[1])]
        assert result.feasible == bool(allowed)
        if allowed:
            least = min(solution.loss_mw for _, solution in allowed)
            fewest = min(state.operations for state, solution in allowed if solution.loss_mw < least + 1e-12)
            assert oracle.solve(applied(result, net)).loss_mw == pytest.approx(least, abs=1e-7)
            assert len(result.plan) <= fewest
    supplied = oracle.supplied_buses(net)
    assert all(oracle.supplied_buses(step) == supplied for step in replay(result.plan, net))
    assert oracle.is_radial(applied(result, net))
    assert_same_tables(net, untouched)


def check_flows(net, solved):
    states, solutions = zip(*solved, strict=True)
    table = pr.evaluate_topologies(
        net, [state.open_lines for state in states], open_switches=[state.open_switches for state in states]
    )
    assert table[["radial", "supplied", "converged"]].all(axis=None)
    for column, tolerance in (("loss_mw", 1e-5), ("min_vm_pu", 1e-6), ("max_loading_percent", 1e-3)):
        assert table[column].to_numpy() == pytest.approx([getattr(s, column) for s in solutions], abs=tolerance)

    grid = NetModel(net).grid
    closed = [np.r_[~net.switch.index.isin(s.open_switches), ~net.line.index.isin(s.open_lines)] for s in states]
    vm_pu = PowerFlow(grid).solve(Settings.of(grid, np.array(closed))).vm_pu[:, 0]
    np.testing.assert_allclose(vm_pu, [s.vm_pu.loc[net.bus.index] for s in solutions], atol=1e-6, rtol=0)


@pytest.mark.parametrize("seed", seeds(range(3), range(6)))
def test_any_switch_state_equals_runpp(seed):
    """Meshes and islands too."""
    net, rng = random_net(seed + 100), np.random.default_rng(seed)
    model = NetModel(net)
    found = model.grid.devices.closed
    closed = np.where(rng.random((4, len(found))) < 0.93, found | model.grid.devices.is_switch, found ^ True)
    settings = Settings.of(model.grid, closed)
    ours, theirs = PowerFlow(model.grid).solve(settings), model.runpp(settings)
    assert theirs.converged.any()
    rows = theirs.converged
    np.testing.assert_allclose(ours.vm_pu[rows], theirs.vm_pu[rows], atol=1e-6, rtol=0)
    np.testing.assert_allclose(ours.loss_mw[rows], theirs.loss_mw[rows], atol=1e-5, rtol=0)
    np.testing.assert_allclose(ours.current_ka[rows], theirs.current_ka[rows], atol=1e-5, rtol=0)


@pytest.mark.parametrize(
    ("seed", "wanted"),
    list(
        enumerate(
            [
                {},
                {"objective": "voltage_deviation"},
                {"objective": "peak_loading"},
                {"objective": "feeder_balance"},
                {"objective": {"losses": 1, "operations": 0.002}},
                {"max_operations": 4},
                {"constraints": {"operations": (8, None)}},
            ]
        )
    ),
)
def test_auto_equals_enumeration_where_it_does_not_enumerate(seed, wanted):
    net = random_feeders(seed, 45, 6)
    best = pr.reconfigure(net, "exhaustive", limits=LIFTED, **wanted)
    found = pr.reconfigure(net, limits=LIFTED, options={"effort": 0.1}, seed=seed, **wanted)
    assert found.stopped == pr.Stopped.FINISHED
    assert found.objective_value == pytest.approx(best.objective_value, rel=1e-7)


@pytest.mark.parametrize("seed", seeds(range(2), range(4)))
def test_auto_equals_enumeration_under_limits_that_bind(seed):
    net = random_feeders(seed + 10, 45, 6)
    free = pr.reconfigure(net, limits=LIFTED).after
    limits = (
        pr.Limits(min_vm_pu=free.min_vm_pu + 1e-4, max_loading_percent=1e9)
        if seed % 2
        else pr.Limits(min_vm_pu=0, max_loading_percent=0.98 * free.max_loading_percent)
    )
    best = pr.reconfigure(net, "exhaustive", limits=limits)
    found = pr.reconfigure(net, limits=limits, options={"effort": 0.1})
    assert (found.stopped, found.feasible) == (pr.Stopped.FINISHED, best.feasible)
    assert found.objective_value == pytest.approx(best.objective_value, rel=1e-7)


@pytest.mark.parametrize(("seed", "start"), [(3, "its own start"), (8, "our voltages"), (9, "our voltages")])
def test_runpp_gets_a_second_try(seed, start, monkeypatch):
    net, run = random_net(seed), reference.run
    expected = pr.reconfigure(net, limits=LIFTED).after.loss_mw
    net.user_pf_options["max_iteration"] = 1
    if start == "our voltages":
        monkeypatch.setattr(reference, "run", lambda net, **options: "init_vm_pu" in options and run(net, **options))
    result = pr.reconfigure(net, limits=LIFTED)
    assert result.after.loss_mw == pytest.approx(expected, abs=1e-6)
    assert any(f"It does from {start}" in note for note in result.notes)


def test_a_dense_mesh_gets_the_room_that_its_factors_need(monkeypatch):
    monkeypatch.setattr(power_flow, "_USUAL_FILL", 1)
    net = random_feeders(0, 40, 120)
    ours = pr.evaluate_topologies(net, [net.line.index[39:], [], [50]])
    net.line["in_service"] = True
    assert ours.converged.all()
    assert ours.loss_mw[1] == pytest.approx(oracle.solve(net).loss_mw, abs=1e-8)
