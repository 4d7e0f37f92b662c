"""Which solution the power flow finds, on nets where the start of Newton's method matters."""

import copy

import numpy as np
import pandapower as pp
import pytest

import pp_reconfig as pr
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.grid.flows import Settings
from pp_reconfig.solvers.ac.power_flow import PowerFlow
from support import oracle
from support.generated.blank import blank_net
from support.nets import LIFTED, replay
from support.seeds import seeds
from support.stiff import CABLES, solvable_net
from support.versions import Z_P


def flows_of(net, load_factors=(1.0,)):
    grid = NetModel(net, pr.Scenarios(load_factor=list(load_factors))).grid
    return PowerFlow(grid).solve(Settings.of(grid, grid.devices.closed))


def scaled(net, load_factor):
    net = copy.deepcopy(net)
    net.load.scaling *= load_factor
    return net


def by_runpp_from_ours(net):
    grid = NetModel(net).grid
    v = PowerFlow(grid).phasors(Settings.of(grid, grid.devices.closed))[0][0]
    pp.runpp(net, numba=False, init_vm_pu=np.abs(v), init_va_degree=np.angle(v, deg=True), max_iteration=50)
    return net.res_bus.vm_pu.to_numpy()


def ring_with_plant(tap_pos, km, plant_km, station_mw, vm_pu):
    net = blank_net()
    source = pp.create_bus(net, 110.0)
    station, a, b, c, plant = pp.create_buses(net, 5, 20.0)
    pp.create_ext_grid(net, source)
    pp.create_transformer(net, source, station, "25 MVA 110/20 kV", tap_pos=tap_pos)
    pp.create_lines(net, [station, a, station, c, b], [a, b, c, b, plant], [km] * 4 + [plant_km], CABLES[1])
    pp.create_loads(net, [station, a, b, c], [station_mw, 4.0, 3.0, 2.0], [0.4 * station_mw, 1.2, 1.0, 0.6])
    pp.create_gen(net, plant, 1.0, vm_pu=vm_pu)
    return net


@pytest.mark.parametrize("seed", seeds(range(18), range(600)))
def test_the_solution_is_that_of_runpp_unless_runpp_strays(seed):
    net = solvable_net(seed)
    theirs = {factor: oracle.solve(scaled(net, factor)) for factor in (2.5, 0.1, 1.0)}
    theirs = {factor: each for factor, each in theirs.items() if each is not None and each.min_vm_pu > 0.5}
    ours = flows_of(net, theirs)
    assert ours.converged[0]
    for case, (factor, solution) in enumerate(theirs.items()):
        if np.abs(ours.vm_pu[0, case] - solution.vm_pu).max() < 1e-6:
            assert ours.loss_mw[0, case] == pytest.approx(solution.loss_mw, abs=1e-5)
        else:
            assert ours.loss_mw[0, case] < solution.loss_mw
            assert ours.vm_pu[0, case] == pytest.approx(by_runpp_from_ours(scaled(net, factor)), abs=1e-6)


@pytest.mark.parametrize("seed", seeds(range(6), range(120)))
def test_a_scenario_does_not_depend_on_the_one_before(seed):
    net = solvable_net(seed + 1000)
    alone = {factor: flows_of(net, [factor]) for factor in (3.0, 0.0, 1.5, -1.0, 1.0)}
    alone = {factor: flows.vm_pu[0, 0] for factor, flows in alone.items() if flows.converged[0]}
    np.testing.assert_allclose(flows_of(net, alone).vm_pu[0], list(alone.values()), atol=1e-7, rtol=0)


@pytest.mark.parametrize("values", [(-4, 6, 0.02, 10.0, 1.0), (-2, 3, 0.01, 6.0, 0.99), (-2, 3, 0.002, 6.0, 0.99)])
def test_a_gen_behind_a_short_cable(values):
    net = ring_with_plant(*values)
    losses = []
    for line in range(4):
        net.line["in_service"] = net.line.index != line
        losses.append(oracle.solve(net).loss_mw)
    assert pr.evaluate_topologies(net, [[0], [1], [2], [3]]).loss_mw.tolist() == pytest.approx(losses, abs=1e-6)
    assert pr.reconfigure(net, limits=LIFTED).after.loss_mw == pytest.approx(min(losses), abs=1e-6)


@pytest.mark.parametrize("n_ties", [1, 2])
def test_the_step_that_joins_two_sources_by_a_short_tie(n_ties):
    net = blank_net()
    east, west, a, b, c = pp.create_buses(net, 5, 20.0)
    for station, angle in ((east, 0.0), (west, 5.0)):
        source = pp.create_bus(net, 110.0)
        pp.create_ext_grid(net, source, va_degree=angle)
        pp.create_transformer(net, source, station, "25 MVA 110/20 kV")
    pp.create_lines(net, [east, a, west], [a, b, c], [3, 3, 4], CABLES[1])
    pp.create_lines(net, [b] * n_ties, [c] * n_ties, 0.02, CABLES[1], in_service=False)
    pp.create_loads(net, [a, b, c], [3.0, 2.0, 0.2], [1.0, 0.5, 0.0], **{Z_P: [0.0, 0.0, 30.0]})
    plan = pr.reconfigure(net).plan
    assert len(plan) == 2
    assert plan.loss_mw.tolist() == pytest.approx([oracle.solve(step).loss_mw for step in replay(plan, net)], abs=1e-6)
    net.line["in_service"] = True
    assert flows_of(net).loss_mw[0, 0] == pytest.approx(oracle.solve(net).loss_mw, abs=1e-6)


def test_a_gen_that_no_q_could_hold_at_its_voltage_is_fixed_at_its_limit():
    net = blank_net()
    source, plant = pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, source)
    pp.create_line_from_parameters(net, source, plant, 10.0, 0.6, 0.1, 0.0, 1.0)
    pp.create_load(net, plant, 2.0)
    pp.create_gen(net, plant, 0.5, 1.05, min_q_mvar=-0.3, max_q_mvar=0.3)
    assert oracle.solve(net) is None
    assert not flows_of(net).converged[0]
    pp.set_user_pf_options(net, enforce_q_lims=True)
    assert flows_of(net).vm_pu[0, 0] == pytest.approx(oracle.solve(net).vm_pu.to_numpy(), abs=1e-6)


@pytest.mark.parametrize("seed", seeds(range(12), range(240)))
def test_a_pv_curve_starts_at_the_operating_point(seed):
    net = solvable_net(seed + 2000)
    net.user_pf_options.clear()
    if not (flows := flows_of(net)).converged[0]:
        assert oracle.solve(net) is None
        return
    curve = pr.loadability(net).curve
    assert curve.index[0] == 1
    assert curve.iloc[0].to_numpy() == pytest.approx(flows.vm_pu[0, 0], abs=1e-6)
