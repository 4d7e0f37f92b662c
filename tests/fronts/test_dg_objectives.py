"""The objectives against calc_sc, runpp and the thesis' fronts."""

import copy
import math

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.shortcircuit import calc_sc

import pp_reconfig as pr
from pp_reconfig.networks.unbalanced import rdmt34, rdmt123
from pp_reconfig.studies.fronts.capacity_fronts import capacity_fronts
from pp_reconfig_plugins.objectives.generation import FaultLevelRatio
from support.generated import random_net
from support.nets import named
from support.seeds import seeds
from support.shared import shared_path

NO_LIMITS = pr.Limits(min_vm_pu=0, max_vm_pu=9, max_loading_percent=math.inf)


def ratio_by_calc_sc(net, result, x_ohm):
    def currents(net):
        net.sgen["in_service"] = False
        calc_sc(net, case="max")
        return net.res_bus_sc.ikss_ka

    after = copy.deepcopy(net)
    result.apply(after, 0)
    for bus, p_mw in zip(result.front.buses[0], result.front.p_mw[0], strict=True):
        kv = net.bus.vn_kv[bus]
        pp.create_ext_grid(after, bus, s_sc_max_mva=1.1 * kv**2 / x_ohm(kv, p_mw), rx_max=0)
    return (currents(after) / currents(copy.deepcopy(net))).max()


@pytest.mark.parametrize("seed", seeds([0, 1, 3, 5, 18], range(6, 36)))
def test_fault_level_on_untidy_nets(seed):
    net = random_net(seed)
    net.ext_grid[["s_sc_max_mva", "rx_max"]] = 500.0, 0.1
    net.gen[["sn_mva", "xdss_pu", "rdss_ohm", "cos_phi"]] = 3.0, 0.2, 0.1, 0.9
    net.gen["vn_kv"] = net.bus.vn_kv[net.gen.bus].to_numpy()
    net.motor[["lrc_pu", "rx", "cos_phi_n", "efficiency_n_percent"]] = 5.0, 0.4, 0.9, 95.0
    net.motor["vn_kv"] = net.bus.vn_kv[net.motor.bus].to_numpy()
    net.impedance[["rtf_pu", "xtf_pu"]] = net.impedance[["rft_pu", "xft_pu"]].to_numpy()
    net.user_pf_options.clear()
    free = net.bus.index[(net.bus.vn_kv > 1) & ~net.bus.index.isin(net.gen.bus)]
    objective = {"isc3": "max"}
    result = pr.place_dg(net, [0.2, 0.5], objective, candidate_buses=free, limits=NO_LIMITS)
    assert result.front.isc3[0] == pytest.approx(ratio_by_calc_sc(net, result, lambda kv, mw: 0.2 * kv**2 / mw), 1e-8)


def test_fault_level_follows_the_switch_state():
    net = named("case33bw")
    net.ext_grid[["s_sc_max_mva", "rx_max"]] = 200.0, 0.2
    objective = FaultLevelRatio(unit_x_ohm=30)
    result = pr.place_dg(net, [1.0], [(objective, "max")], "mots", reconfigure=True, max_evaluations=200)
    assert result.states.operations[0] > 0
    assert result.front.FaultLevelRatio[0] == pytest.approx(ratio_by_calc_sc(net, result, lambda *_: 30), 1e-8)


def test_fault_level_names_missing_data():
    with pytest.raises(pr.InputError, match=r"ext_grid 0.*s_sc_max_mva"):
        pr.place_dg(named("case33bw"), [1.0], ["fault_level_ratio"])


def test_ratios_against_runpp():
    net = pn.create_cigre_network_mv("pv_wind")
    result = pr.place_dg(net, [6.0], ["ILp", "PEN", "IC"], limits=NO_LIMITS, candidate_buses=[3, 6, 14])
    pp.runpp(net, numba=False)
    found = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
    for point, row in result.front.iterrows():
        result.apply(net, point)
        pp.runpp(net, numba=False)
        assert row.ILp == pytest.approx((net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()) / found)
        assert row["PEN"] == pytest.approx(600 / (net.load.p_mw.sum() + found))
        assert row["IC"] == pytest.approx(100 - net.res_line.loading_percent.max(), abs=1e-4)


def thesis_front(build, units, limits=None, **options):
    return pr.place_dg(build(**options), units, ["ilp", "isc3"], evaluator="three_phase", limits=limits)


def test_published_fronts_of_rdmt34():
    result = thesis_front(rdmt34, [0.3, 0.6], losses="thesis")
    assert (result.evaluations, len(result.front)) == (992, 52)
    assert list(result.knee.buses) == [(18, 31), (18, 23)]
    assert {buses[1] for buses in result.knee_set(scale=False).buses} == {18}
    assert len(thesis_front(rdmt34, [0.3, 0.6], NO_LIMITS, losses="thesis").front) == 76


def test_feasible_placements_of_rdmt123():
    result = thesis_front(rdmt123, [0.6, 1.2])
    assert (result.evaluations, result.feasible_evaluations) == (12656, 1397)
    table = pd.read_csv(shared_path("cases", "rdmt123_maciel", "front.csv")).query("cons_physical == 1")
    table = table.sort_values("ilp_physical")
    assert list(result.front.buses) == list(zip(table.bus_dg1, table.bus_dg2, strict=True))
    np.testing.assert_allclose(result.front[["ilp", "isc3"]], table[["ilp_physical", "isc3"]], rtol=1e-6)


def test_capacity_fronts_enclose_every_placement():
    net, buses = rdmt34(source_vm_pu=1.0), [8, 16, 20, 27]
    shared = {"candidate_buses": buses, "evaluator": "three_phase"}
    fronts = capacity_fronts(net, [(0, 3)], "auto", max_points=12, **shared)
    assert set(fronts.fronts) == {(a, b) for a in ("min", "max") for b in ("min", "max")}
    for size in (2.1, 2.4):
        point = pr.place_dg(net, [size], ["ic", "pen"], **shared)
        assert point.feasible
        assert fronts.worst.spare_capacity.min() <= point.front.ic[0] <= fronts.best.spare_capacity.max()
        assert fronts.best.penetration.min() <= point.front.pen[0] <= fronts.best.penetration.max()
    assert 100 - point.before.max_loading_percent == pytest.approx(72.2, abs=0.1)  # Table 8
    assert "Worst case" in repr(fronts)
    assert len(fronts.plot().lines) == 3
