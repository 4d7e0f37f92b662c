"""`n_minus_1`, on nets whose answers follow by hand, and against `restore` with runpp."""

import pickle

import pandapower as pp
import pandas as pd
import pytest
from distributed import Client

import pp_reconfig as pr
from support import oracle
from support.faults import lost_mw
from support.generated import random_net
from support.nets import applied, ring
from support.seeds import seeds

approx = pytest.approx


@pytest.fixture
def net():
    """Each line carries just under 10 MW at most, so the first and the last cannot take over all four loads."""
    net = ring((2.0, 3.0, 3.0, 4.0), switches=True)
    net.switch["closed"], net.line["name"] = net.switch.index != 4, [*"abcde"]
    return net


def test_the_worst_fault_comes_first(net):
    result = pr.n_minus_1(net)
    columns = ["index", "name", "unsupplied_mw", "restored", "reason"]
    assert result.table[columns].to_numpy().tolist()[:2] == [[0, "a", 5, False, "limits"], [4, "e", 4, False, "limits"]]
    assert result.table.restored.tolist() == [False, False, False, True, True]
    assert (result.secure, result.unsupplied_mw) == (False, 12)
    assert result.limiting[["name", "faults"]].to_numpy().tolist() == [["e", 2], ["a", 1]]
    assert str(result).startswith("NOT N-1 secure: 2 of 5 faults fully restored.")


def test_it_holds_in_every_scenario(net):
    light, both = (pr.n_minus_1(net, scenarios=pr.Scenarios(load_factor=each)) for each in ([0.5, 0.7], [0.5, 1.0]))
    assert light.secure and light.limiting.empty and str(light).startswith("N-1 secure: 5 of 5")
    assert both.table.restored.tolist() == pr.n_minus_1(net).table.restored.tolist()


def test_operations_count_after_the_isolation(net):
    net.load["scaling"] = 0.5
    none, one = (pr.n_minus_1(net, operations=count) for count in (0, 1))
    assert none.table.unsupplied_mw.tolist() == none.table.interrupted_mw.tolist() == [3.5, 2.5, 1.5, 1.5, 0]
    assert set(none.table.reason) == {"operations", ""}
    assert one.secure and one.table.operations.max() == 3
    with pytest.raises(pr.InputError, match="operations"):
        pr.n_minus_1(net, operations=-1)


def test_transformers_fail_too_and_names_select(net):
    net.ext_grid["bus"] = high = pp.create_bus(net, 110.0)
    pp.create_transformer(net, high, 0, "25 MVA 110/20 kV", name="T1")
    worst = pr.n_minus_1(net, verify=False).table.iloc[0]
    assert (worst.element, worst["name"], worst.unsupplied_mw, worst.reason) == ("trafo", "T1", 12, "no path")
    assert pr.n_minus_1(net, {"line": ["c"]}).table["index"].tolist() == [2]
    with pytest.raises(pr.InputError, match="'z'"):
        pr.n_minus_1(net, {"line": ["z"]})
    with pytest.raises(pr.InputError, match="names no element"):
        pr.n_minus_1(net, {"line": []})


@pytest.mark.parametrize("seed", seeds([], range(12)))
def test_each_row_is_what_runpp_finds_after_restore(seed):
    net = random_net(seed)
    table, as_found = pr.n_minus_1(net, verify=False).table, lost_mw(net, oracle.supplied_buses(net))
    assert len(table) >= net.line.in_service.sum() - 2
    for row in table.to_dict("records"):
        solution = oracle.solve(applied(pr.restore(net, {row["element"]: [row["index"]]}), net))
        off_mw = lost_mw(net, solution.supplied)
        assert (row["unsupplied_mw"], row["loss_mw"]) == approx((off_mw, solution.loss_mw), abs=1e-6)
        assert row["restored"] == (off_mw <= as_found + 1e-9) or as_found


def test_workers_and_evaluators_give_the_same_table(net):
    alone = pr.n_minus_1(net, verify=False).table
    with Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None) as client:
        for keywords in ({"n_jobs": 2}, {"executor": client}):
            pd.testing.assert_frame_equal(pr.n_minus_1(net, verify=False, **keywords).table, alone)
    by_runpp = pr.n_minus_1(net, {"line": [3]}, evaluator="runpp").table
    pd.testing.assert_frame_equal(by_runpp, alone[alone["index"] == 3].reset_index(drop=True), atol=1e-5)


def test_the_map_and_the_page(net, tmp_path):
    result = pickle.loads(pickle.dumps(pr.n_minus_1(net, verify=False)))
    shaded = [each.get_array() for each in result.plot().collections if each.get_array() is not None]
    assert sorted(shaded[0]) == sorted(result.table.unsupplied_mw[~result.table.restored])
    result.to_html(tmp_path / "n-1.html")
    assert "The limits that keep load off" in (tmp_path / "n-1.html").read_text()
