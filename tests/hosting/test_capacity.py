import copy
import math
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

import pp_reconfig as pr
from pp_reconfig.solvers.largest_size import largest_sizes, without_teeth
from support.generated.feeders import random_feeders
from support.generated.regulated import two_stations
from support.generated.troubled import troubled_net
from support.generated.untidy import random_net
from support.hosting import Site, feeder, in_band
from support.nets import assert_same_tables, named
from support.oracle import solve
from support.seeds import seeds
from support.versions import Z_P, Z_Q

approx = pytest.approx
# By bisection over runpp, to 0.001 MW.
OBERRHEIN = {
    "generation": ([9.903, 5.937, 6.360, 5.534], [("line", 27), ("bus", 190), ("bus", 147), ("bus", 190)]),
    "load": ([3.353, 3.433, 3.211, 3.247], [("trafo", 142), ("bus", 190), ("trafo", 142), ("bus", 190)]),
}


@pytest.mark.parametrize("kind", OBERRHEIN)
def test_the_recorded_values_of_oberrhein(kind):
    result = pr.hosting_capacity(in_band(pandapower.networks.mv_oberrhein(scenario=kind)), kind=kind)
    rows, (p_mw, limits) = result.res_bus.loc[[103, 50, 205, 42]], OBERRHEIN[kind]
    assert rows.p_mw.tolist() == approx(p_mw, rel=1e-3)
    assert list(zip(rows.limiting_element, rows.limiting_index, strict=True)) == limits
    confirmed = result.res_bus.p_mw[result.res_bus.confirmed]
    assert (confirmed.min(), confirmed.max()) == (result.res_bus.p_mw.min(), result.res_bus.p_mw.max())
    assert f"runpp confirmed {len(confirmed)} of 177" in str(result)


def test_two_buses_against_the_formula():
    net = feeder(2, ka=9.0, load_mw=0.0)
    net.line["x_ohm_per_km"] = 1e-9
    per_ohm = 20.0**2 / 0.9
    assert pr.hosting_capacity(net, 1).res_bus.p_mw[1] == approx(1.05 * 0.05 * per_ohm, rel=1e-4)
    assert pr.hosting_capacity(net, 1, "load").res_bus.p_mw[1] == approx(0.95 * 0.05 * per_ohm, rel=1e-4)
    row = pr.hosting_capacity(net, "station 1", max_voltage_change_pu=0.02).res_bus.loc[1]
    assert (row.p_mw, row.limiting_quantity) == (approx(1.02 * 0.02 * per_ohm, rel=1e-4), "vm_change_pu")


@pytest.mark.parametrize("seed", seeds(range(3), range(60)))
@pytest.mark.parametrize("make", [troubled_net, random_net])
def test_generated_nets_hold_up_to_each_capacity_and_no_further(make, seed):
    net, rng = make(seed), np.random.default_rng(seed)
    if solve(net) is None:
        with pytest.raises(pr.NoSolutionError):
            pr.hosting_capacity(net)
        return
    given = ("generation", "load")[seed % 2], rng.choice([1.0, 0.9, -0.95]), [None, None, 0.015][seed % 3]
    result = pr.hosting_capacity(net, None, *given[:2], max_voltage_change_pu=given[2])
    rows = result.res_bus[result.res_bus.limiting_element.notna() & (result.res_bus.limiting_element != "trafo3w")]
    assert Site(net, *given).check(rows.iloc[rng.permutation(len(rows))[:3]])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["generation", "load"])
@pytest.mark.parametrize("name", ["1-MV-rural--0-sw", "1-MV-urban--2-sw", "1-LV-rural1--2-sw", "1-LV-semiurb4--0-sw"])
def test_simbench(name, kind):
    rows = pr.hosting_capacity(net := pr.networks.load(name), kind=kind).res_bus
    assert Site(net, kind).check(rows.iloc[:: len(rows) // 10]) > 5


def test_the_parts_of_a_large_net_give_what_the_whole_gives():
    net = in_band(random_feeders(3, 150, 4), 0.9, 1.04)
    pp.create_switch(net, net.line.from_bus.iloc[20], net.line.index[20], "l", in_ka=0.05)

    class Whole(pr.plugin_api.Evaluator):
        def solve(self, settings):
            return pr.plugin_api.PowerFlow(self.network.grid).solve(settings)

    for change in (None, 0.01):
        ours, whole = (
            pr.hosting_capacity(net, max_voltage_change_pu=change, evaluator=e).res_bus for e in (None, Whole)
        )
        assert ours.p_mw.tolist() == approx(whole.p_mw.tolist(), rel=1e-4, nan_ok=True)
        assert ours.cause.equals(whole.cause)
    assert Site(net, max_change_pu=0.01).check(ours.iloc[5::50], shares=[0.999])


def test_a_standing_violation_elsewhere_leaves_capacity():
    net = feeder()
    lateral = pp.create_bus(net, 20.0, min_vm_pu=0.95, max_vm_pu=1.05)
    line = pp.create_line_from_parameters(net, 1, lateral, 1.0, 0.3, 0.2, 0.0, 0.01)
    pp.create_load(net, lateral, 0.4)
    result = pr.hosting_capacity(net, kind="load")
    assert result.violations[["element", "index"]].to_numpy().tolist() == [["line", line]]
    assert result.res_bus.p_mw[lateral] < 0.01 < 0.3 < result.res_bus.p_mw[4]
    assert Site(net, "load").check(result.res_bus) == 5
    assert "Broken as found" in str(result)


def test_a_voltage_that_rises_and_falls_again_is_not_stepped_over():
    net = in_band(feeder(2, ka=50.0, km=30.0, load_mw=0.0), 0.8, 1.028)
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] = 0.1, 0.4
    row, site = pr.hosting_capacity(net, [1]).res_bus.loc[1], Site(net)
    assert row.cause == "high voltage"
    assert site.broken({1: 1.002 * row.p_mw}) and not site.broken({1: 2.5 * row.p_mw})


def test_a_narrow_tooth_below_the_size_is_found():
    def excess(rows, mw):
        return (np.where(mw < 3.0, mw, mw - 2.0) - 2.99)[:, None]

    at_zero = excess(None, np.zeros(1))
    found = largest_sizes(excess, at_zero, np.array([3.5]), np.array([100.0]))
    assert found.mw[0] == approx(4.99, rel=1e-4)
    assert without_teeth(excess, at_zero, found).mw[0] == approx(2.99, rel=1e-4)


def test_running_controllers():
    def controlled(scratch):
        scratch.trafo["tap_pos"] = net.trafo.tap_pos
        pp.runpp(scratch, run_control=True, numba=False)
        return scratch

    net = in_band(two_stations(), 0.9, 1.05)
    bus = net.load.bus.iloc[3]
    result = pr.hosting_capacity(net, [bus], run_control=True)
    assert Site(net, solve=controlled).check(result.res_bus, shares=[0.3, 0.6, 0.999])
    result.apply(after := copy.deepcopy(net))
    pp.runpp(after, numba=False)
    settled = after.res_bus.vm_pu.copy()
    assert controlled(after).res_bus.vm_pu.tolist() == approx(settled.tolist(), abs=1e-8)


def test_a_guaranteed_capacity_holds_at_the_corner():
    net = feeder(ka=1.0)
    certain, guaranteed = (pr.hosting_capacity(net, [4], uncertainty=u) for u in (None, pr.Uncertainty(load=0.3)))
    net.load["scaling"] = 0.7
    assert guaranteed.res_bus.p_mw[4] < certain.res_bus.p_mw[4]
    assert not Site(net).broken({4: guaranteed.res_bus.p_mw[4]}) and Site(net).broken(
        {4: 1.02 * guaranteed.res_bus.p_mw[4]}
    )


def test_three_phases_meet_the_limit_in_the_worst_phase():
    net = feeder(ka=1.0)
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 0.9, 0.6, 0.0
    net.ext_grid[["s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"]] = 1000.0, 0.1, 1.0, 0.1
    pp.create_asymmetric_load(net, 3, p_a_mw=0.5)
    result = pr.hosting_capacity(net, [4], "load", evaluator="three_phase")
    assert result.res_bus.p_mw[4] < 0.9 * pr.hosting_capacity(net, [4], "load").res_bus.p_mw[4]
    result.apply(net)
    pp.runpp_3ph(net, numba=False)
    assert net.res_bus_3ph.vm_a_pu.min() == approx(0.95, abs=2e-5)


def test_buses_without_a_figure_get_a_plain_answer():
    net = feeder(ka=math.nan)
    busbar, island = pp.create_buses(net, 2, 20.0)
    pp.create_switch(net, 0, busbar, "b")
    result = pr.hosting_capacity(net, [0, busbar, island, 4], "load", limits=pr.Limits(min_vm_pu=0))
    assert result.res_bus.p_mw.isna().all() and result.res_bus.limiting_element.isna().all()
    assert result.res_bus.limiting_quantity.tolist() == ["source", "source", "no_supply", "no_solution"]
    assert all(words in str(result) for words in ("source's bus", "no supply", "voltage collapses"))
    assert "<html" in result.to_html()
    with pytest.raises(pr.InputError, match="no supply"):
        result.apply(net, bus=island)
    net.ext_grid["max_p_mw"] = 5.0
    assert Site(net, "load").check(pr.hosting_capacity(net, [0], "load").res_bus)
    assert pr.hosting_capacity(net, [island], reconfigure=True, together=True).total_mw == 0


@pytest.mark.parametrize("kind", ["generation", "load"])
def test_apply_writes_one_unit_however_often_it_is_called(kind):
    net = feeder(ka=1.0)
    net.load[Z_P] = net.load[Z_Q] = 60.0
    before, result = (
        copy.deepcopy(net),
        pickle.loads(pickle.dumps(pr.hosting_capacity(net, kind=kind, power_factor=0.95))),
    )
    assert_same_tables(net, before)
    result.apply(net, bus=2)
    result.apply(net, bus="station 4")
    result.apply(before, bus=4)
    assert_same_tables(net, before)
    pp.runpp(net, numba=False)
    assert (net.res_bus.vm_pu - 1).abs().max() == approx(0.05, abs=1e-5)
    assert pr.hosting_capacity(net, [4], kind, 0.95).res_bus.p_mw[4] < 1e-3  # the next study counts it
    with pytest.raises(pr.InputError, match="Say which"):
        result.apply(net)
    before.line.loc[2, "to_bus"] = 1
    with pytest.raises(pr.InputError, match="does not fit"):
        result.apply(before, bus=2)


def test_workers_and_checking_all_change_no_figure():
    net = named("case33bw")
    alone = pr.hosting_capacity(net, range(8, 17))
    threads = pr.hosting_capacity(net, range(8, 17), n_jobs=2, verify="all")
    assert threads.res_bus.p_mw.equals(alone.res_bus.p_mw) and threads.res_bus.confirmed.all()
    with ProcessPoolExecutor(1) as pool:
        assert pr.hosting_capacity(net, range(8, 17), executor=pool).res_bus.equals(alone.res_bus)
    assert pr.hosting_capacity(net, [9], evaluator="runpp").res_bus.p_mw[9] == approx(alone.res_bus.p_mw[9], rel=1e-4)


def test_the_plots_and_the_page():
    net = feeder()
    net.bus.loc[4, "name"] = "<b>Mill</b>"
    result = pr.hosting_capacity(net)
    assert len(result.plot().collections[-2].get_array()) == 4
    assert len(result.plot("causes").patches) == 4
    assert "&lt;b&gt;Mill" in result.to_html()


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"buses": [99]}, "bus 99 is not an index"),
        ({"buses": ["Mill"]}, "name 'Mill'"),
        ({"buses": []}, "buses is empty"),
        ({"kind": "pv"}, "no kind 'pv'"),
        ({"power_factor": 0}, "power_factor"),
        ({"verify": 3}, "verify"),
        ({"max_voltage_change_pu": 2}, "max_voltage_change_pu"),
        ({"max_curtailed_share": 0.03}, "needs scenarios"),
        ({"max_curtailed_share": 3}, "from 0 to 0.9"),
        ({"max_curtailed_share": 0.03, "together": True, "scenarios": pr.Scenarios()}, "together"),
        ({"unit_factor": [0.0], "scenarios": pr.Scenarios()}, "0 in every scenario"),
        ({"max_operations": 2}, "reconfigure=True"),
        ({"method": "clonr"}, "reconfigure=True"),
        ({"dispatch": True}, "dispatch"),
    ],
)
def test_bad_input_is_named(given, words):
    with pytest.raises((pr.InputError, pr.UnsupportedError), match=words):
        pr.hosting_capacity(feeder(), **given)
