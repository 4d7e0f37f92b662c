"""What counts as a limit."""

import numpy as np
import pandapower as pp
import pytest

import pp_reconfig as pr
from support.nets import applied, named, ring


def after(result, net):
    net = applied(result, net)
    pp.runpp(net, numba=False)
    return net


@pytest.fixture
def rated_tie():
    net = ring(switches=True)
    net.switch.loc[9, "in_ka"] = 0.04
    return net


@pytest.mark.parametrize(
    "keywords",
    [{}, {"evaluator": "runpp"}, {"uncertainty": pr.Uncertainty(load=0.05)}, {"dispatch": True}, {"method": "clonr"}],
    ids=str,
)
def test_a_search_keeps_the_rating_of_a_switch(rated_tie, keywords):
    result = pr.reconfigure(rated_tie, **keywords)
    assert result.feasible
    assert 50 < after(result, rated_tie).res_switch.loading_percent[9] <= 100
    assert result.after.max_loading_percent == pytest.approx(after(result, rated_tie).res_line.loading_percent.max())


def test_a_restoration_keeps_the_rating_of_a_switch(rated_tie):
    result = pr.restore(rated_tie, {"line": [1]})
    assert result.restored_mw == 1
    assert result.limiting[:3] == ("switch", 9, "loading_percent")
    assert pr.restore(rated_tie, {"line": [1]}, limits=pr.Limits(max_loading_percent=160)).restored_mw == 2


@pytest.mark.parametrize("evaluator", ["compiled", "runpp"])
def test_an_open_switch_does_not_carry_the_charging_current_of_its_line(rated_tie, evaluator):
    rated_tie.line["c_nf_per_km"], rated_tie.switch.loc[9, "in_ka"] = 300.0, 1e-4
    result = pr.reconfigure(rated_tie, evaluator=evaluator, max_operations=0)
    assert after(result, rated_tie).res_line.i_ka[4] > 1e-4
    assert result.violations.empty


def test_an_overloaded_switch_is_named():
    net = ring(switches=True)
    net.switch.loc[0, "in_ka"] = 0.03
    result = pr.reconfigure(net, locked={"switch": [9]})
    assert result.violations[["element", "index"]].to_numpy().tolist() == [["switch", 0]]
    assert result.violations.value[0] == pytest.approx(after(result, net).res_switch.loading_percent[0])


@pytest.mark.parametrize(("table", "column"), [("ext_grid", "max_p_mw"), ("gen", "max_p_mw"), ("gen", "sn_mva")])
def test_a_source_gives_no_more_than_its_rating(table, column):
    net = ring(switches=True)
    net.line.loc[4, "to_bus"] = net.switch.loc[9, "bus"] = bus = pp.create_bus(net, 20.0)
    source = pp.create_ext_grid(net, bus) if table == "ext_grid" else pp.create_gen(net, bus, 0.0, slack=True)
    net[table].loc[source, column] = 1.5
    for result in (pr.reconfigure(net), pr.restore(net, {"line": [0]}), pr.reconfigure(net, evaluator="runpp")):
        assert result.feasible
        assert after(result, net)[f"res_{table}"].p_mw[source] == pytest.approx(1.0, abs=0.01)


def test_the_limits_for_faults_count_after_a_fault_only():
    net = ring(switches=True)
    net.line.loc[4, ["max_i_ka", "max_loading_percent_nminus1"]] = 0.05, 130.0
    assert 100 < after(pr.restore(net, {"line": [1]}), net).res_line.loading_percent[4] <= 130
    assert pr.restoration_table(net, {"line": [1]}).restored_mw[0] == 2
    assert after(pr.reconfigure(net), net).res_line.loading_percent[4] <= 100


def test_the_fillers_of_pandapower_are_no_limits():
    net = ring([6.0] * 4)
    net.line["max_i_ka"], net.line["length_km"] = 1.0, 3.0
    pp.create_bus(net, 20.0, min_vm_pu=0.95, max_vm_pu=1.05, in_service=False)
    assert net.bus.min_vm_pu[4] == 0
    result = pr.reconfigure(net, locked={"line": [4]})
    assert result.after.min_vm_pu < 0.9
    assert set(result.violations.limit) == {0.9}


def test_a_net_without_ratings_shows_no_loading():
    net = named("case33bw")
    result = pr.reconfigure(net)
    assert np.isnan([result.before.max_loading_percent, result.after.max_loading_percent]).all()
    assert result.plan.max_loading_percent.isna().all()
    assert pr.evaluate_topologies(net, [[32, 33, 34, 35, 36]]).max_loading_percent.isna().all()
    assert "0.0 %" not in str(result) + str(pr.restore(net, {"line": [5]})).replace("0.0 %)", "")
