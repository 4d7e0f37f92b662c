"""What `apply` writes for new units, as calc_sc reads it."""

import copy

import numpy as np
import pandapower as pp
import pytest
from pandapower.shortcircuit import calc_sc

import pp_reconfig as pr
from pp_reconfig.adapter.elements.new_sgens import write_units
from pp_reconfig_plugins.objectives.generation import FaultLevelRatio
from support.nets import LIFTED, applied, assert_same_tables, ring

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


@pytest.fixture
def net():
    net = ring()
    sequences = {
        "s_sc_max_mva": 200.0,
        "s_sc_min_mva": 150.0,
        "rx_max": 0.1,
        "rx_min": 0.1,
        "x0x_max": 1,
        "r0x0_max": 0.1,
    }
    net.ext_grid = net.ext_grid.assign(**sequences)
    net.line = net.line.assign(endtemp_degree=80.0, r0_ohm_per_km=1.0, x0_ohm_per_km=0.6, c0_nf_per_km=0.0)
    return net


def currents(net, **options):
    net = copy.deepcopy(net)
    calc_sc(net, **options)
    return net.res_bus_sc.ikss_ka


@pytest.mark.parametrize("conventions", [{}, {"unit_x_ohm": 30.0}])
def test_calc_sc_finds_the_fault_level_of_the_front(net, conventions):
    net["dg_conventions"] = conventions
    result = pr.place_dg(net, [1.0, 0.5], ["losses", "fault_level_ratio"], power_factor=0.9, limits=LIFTED)
    for point, ratio in result.front.fault_level_ratio.items():
        after = copy.deepcopy(net)
        result.apply(after, point)
        assert (currents(after) / currents(net)).max() == pytest.approx(ratio, rel=1e-9)
    assert after.sgen.sn_mva.tolist() == pytest.approx([1 / 0.9, 0.5 / 0.9])
    assert_same_tables(applied(result, after), applied(result, net))


@pytest.mark.parametrize("options", [{"case": "min"}, {"fault": "2ph"}, {"fault": "1ph"}, {"ip": True, "ith": True}])
def test_every_fault_still_solves_beside_a_converter(net, options):
    pp.create_sgen(net, 2, 0.5, sn_mva=0.5, k=1.2)
    after = applied(pr.place_dg(net, [1.0], "losses"), net)
    assert (currents(after, **options) >= currents(net, **options) - 1e-9).all()
    assert after.sgen.current_source.tolist() == [True, False]


def test_a_unit_adds_to_a_machine_at_its_bus(net):
    pp.create_switch(net, 3, coupled := pp.create_bus(net, 20.0), "b")
    pp.create_gen(net, coupled, 0.5, 0.99, sn_mva=8.0, vn_kv=20.0, xdss_pu=0.15, rdss_ohm=0.1, cos_phi=0.9)
    after = applied(pr.place_dg(net, [1.0], "losses", candidate_buses=[3], limits=LIFTED), net)
    assert currents(after)[3] - currents(net)[3] == pytest.approx(1.1 * (1.0 / 0.2) / (np.sqrt(3) * 20))


def test_a_unit_of_no_size_adds_nothing(net):
    before = currents(net)
    write_units(net, [2], np.zeros(1), np.zeros(1))
    assert currents(net).tolist() == pytest.approx(before.tolist())


def test_the_data_follow_the_reactance_of_an_objective(net):
    expected = copy.deepcopy(net)
    pp.create_ext_grid(expected, 2, s_sc_max_mva=1.1 * (0.5 * 2.0) / 0.8, rx_max=0.0)
    write_units(net, [2], np.array([2.0]), np.zeros(1), FaultLevelRatio(unit_x_pu=0.8), peak_share=0.5)
    assert currents(net).tolist() == pytest.approx(currents(expected).tolist())


def test_apply_follows_the_objective_and_the_output(net):
    objectives = ["losses", FaultLevelRatio(unit_x_pu=0.8)]
    result = pr.place_dg(net, [1.0], objectives, scenarios=pr.Scenarios(hours=[1, 1]), unit_factor=[0.2, 0.7])
    ratio = result.knee[list(result.objectives)[1]].iloc[0]
    assert (currents(applied(result, net)) / currents(net)).max() == pytest.approx(ratio, rel=1e-9)
