"""A loaded result is held against the original, and `undo` against a copy of the net from before."""

import copy
import dataclasses
import json
import os
import pickle
import subprocess
import sys

import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl

import pp_reconfig as pr
from pp_reconfig.plugin_api import DecisionKind, Report, Section
from support import oracle
from support.generated import random_net
from support.nets import assert_same_tables, ring
from support.results import APPLICABLE, DAY, LONG_ID, OTHERS, result_of, town


@pytest.fixture
def reloaded(tmp_path):
    def through_a_file(result):
        result.save(tmp_path / "result.json")
        return pr.load_result(tmp_path / "result.json")

    return through_a_file


def assert_alike_and_undone(result, loaded, net, choices=({},)):
    by_result, by_loaded = copy.deepcopy(net), copy.deepcopy(net)
    for choice in [*choices, choices[-1]]:
        result.apply(by_result, **choice)
        loaded.apply(by_loaded, **choice)
        assert_same_tables(by_loaded, by_result)
    result.undo(by_loaded)  # each takes back what the other wrote, and a second time does no more
    loaded.undo(by_result)
    loaded.undo(by_result)
    assert_same_tables(by_loaded, net)
    assert_same_tables(by_result, net)


@pytest.mark.parametrize("kind", APPLICABLE)
def test_a_loaded_result_applies_like_the_original_and_both_undo(kind, reloaded):
    result, choices, net = result_of(kind), APPLICABLE[kind][1], town()
    assert_alike_and_undone(result, loaded := reloaded(result), net, choices)
    loaded.apply(net, *choices[0].values())
    with pytest.raises(AssertionError):
        assert_same_tables(net, town())
    result.undo(net, **choices[0])
    assert_same_tables(net, town())


@pytest.mark.parametrize("kind", [*APPLICABLE, *OTHERS])
def test_a_loaded_result_has_the_text_and_the_tables_of_the_original(kind, reloaded, tmp_path):
    loaded = reloaded(result := result_of(kind))
    assert str(loaded) == str(result)
    assert json.loads(loaded.to_json()) == json.loads(result.to_json())
    for field in dataclasses.fields(result):
        if isinstance(table := getattr(result, field.name), pd.DataFrame):
            pd.testing.assert_frame_equal(getattr(loaded, field.name), table, check_column_type=False, obj=field.name)
    assert "Süd &lt;b&gt;" in loaded.to_html()
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "result.json").read_bytes()


def test_every_public_result_that_applies_is_among_those_tested():
    kinds = {kind for name in pr.__all__ if hasattr(kind := getattr(pr, name), "apply")} - {pr.SavedResult}
    assert kinds <= {type(result_of(name)) for name in APPLICABLE}


@pytest.mark.slow
def test_each_kind_loads_applies_and_undoes_in_a_new_process(tmp_path):
    for kind in APPLICABLE:
        result_of(kind).save(tmp_path / f"{kind}.json")
    script = """
import pickle, pp_reconfig as pr
from support.results import APPLICABLE, town
found = {}
for kind, (_, choices) in APPLICABLE.items():
    result = pr.load_result(kind + ".json")
    result.apply(net := town(), **choices[0])
    applied = pickle.dumps(net)
    result.undo(net)
    found[kind] = str(result), pickle.loads(applied), net
pickle.dump(found, open("found.pickle", "wb"))
"""
    paths = {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=os.environ | paths, check=True)
    for kind, (text, applied, undone) in pickle.loads((tmp_path / "found.pickle").read_bytes()).items():
        result_of(kind).apply(net := town(), **APPLICABLE[kind][1][0])
        assert text == str(result_of(kind))
        assert_same_tables(applied, net)
        assert_same_tables(undone, town())


@pytest.mark.parametrize("seed", [0, 1, 2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 30))])
def test_on_random_untidy_nets(seed, reloaded):
    net = random_net(seed)
    net.switch["closed"] = net.switch.closed.astype([object, str, int][seed % 3])
    result = pr.optimise(net, [pr.Switches(), pr.NewUnits([0.3])], max_evaluations=40)
    assert_alike_and_undone(result, reloaded(result), net)


def test_the_hosted_unit_of_each_bus_is_that_of_apply(reloaded):
    net = town()
    pp.create_gen(net, 40, 0.1, vm_pu=0.97)  # a unit beside a machine gets other short-circuit columns
    loaded = reloaded(result := pr.hosting_capacity(net))
    for bus in result.res_bus.p_mw.dropna().index:
        assert_alike_and_undone(result, loaded, net, [{"bus": bus}])


@pytest.mark.parametrize("units", [[0.4], [0.2, 0.3, 0.4]])
def test_undo_brings_back_the_units_that_apply_replaced(units, reloaded):
    result_of("place_dg").apply(net := town())
    pp.create_sgen(net, 20, 0.1, name="later")
    result = pr.place_dg(net, units, ["losses"], "exhaustive")
    assert_alike_and_undone(result, reloaded(result), net)


def test_settled_taps_are_applied_and_undone(reloaded):
    DiscreteTapControl(net := town(), 0, 1.0, 1.02)
    loaded = reloaded(pr.reconfigure(net, run_control=True))
    pp.runpp(expected := applied(loaded, net), run_control=True, numba=False)
    loaded.apply(net)
    assert net.trafo.tap_pos[0] == expected.trafo.tap_pos[0] != 0
    loaded.undo(net)
    assert net.trafo.tap_pos[0] == 0


def applied(result, net, **choice):
    result.apply(net := copy.deepcopy(net), **choice)
    return net


class Capacitor(DecisionKind):
    def variables(self, net):
        return {"mvar": [0.0, 0.6]}

    def write(self, net, values):
        if values["mvar"]:
            pp.create_shunt(net, 30, q_mvar=-values["mvar"])


def test_a_row_of_a_decision_of_your_own_needs_no_plugin_to_load(reloaded):
    loaded, net = reloaded(result := pr.optimise(town(), Capacitor())), town()
    assert_same_tables(applied(loaded, net), applied(result, net))
    result.apply(net)
    assert len(net.shunt) == 2
    loaded.undo(net)
    assert_same_tables(net, town())


def test_later_changes_to_the_net_stay(reloaded, tmp_path):
    loaded, net = reloaded(result := result_of("place_dg")), town()
    net.load.p_mw *= 1.1
    pp.create_sgen(net, 20, 0.1, name="later")
    net.switch, net.line = net.switch.iloc[::-1], net.line.sort_index()
    assert_same_tables(applied(loaded, net), changed := applied(result, net))
    pp.to_json(changed, tmp_path / "net.json")
    loaded.undo(changed := pr.read_net(tmp_path / "net.json"))
    assert changed.sgen.name.tolist() == ["Roof", "later"]
    assert oracle.solve(changed).loss_mw == pytest.approx(oracle.solve(net).loss_mw)


@pytest.mark.parametrize(("kind", "table"), [("hosting", "sgen"), ("hosting_load", "load")])
def test_long_ids_survive_a_new_row(kind, table):
    assert applied(result_of(kind), town(), bus=50)[table].asset.tolist()[0] == LONG_ID


def test_changes_and_plans_of_a_loaded_result(reloaded, tmp_path):
    def rows(changes):
        return sorted(changes.to_numpy().tolist(), key=lambda row: row[:3])

    assert rows(reloaded(result := result_of("optimise")).changes) == rows(result.changes)
    loaded = reloaded(front := result_of("place_dg"))
    assert rows(loaded.changes(loaded.knee)) == rows(front.changes())
    for point in front.front.index:
        pd.testing.assert_frame_equal(loaded.plan(point), front.plan(point))
    reloaded(result_of("hosting_load")).save_plan(tmp_path / "plan.csv", bus=50)
    assert (
        pd.read_csv(tmp_path / "plan.csv").name.tolist() == result_of("hosting_load").switching[50].plan.name.tolist()
    )


def test_the_file_records_the_call(reloaded):
    def short(state):
        return state.loss_mw

    loaded = reloaded(pr.reconfigure(town(), objective=short, seed=7, limits=pr.Limits(min_vm_pu=0.95), scenarios=DAY))
    given = loaded.arguments
    assert (loaded.call, loaded.seed, given["method"], given["objective"]) == ("reconfigure", 7, "auto", "<short>")
    assert (given["limits"].min_vm_pu, given["scenarios"].hours) == (0.95, [8, 16])
    assert loaded.versions["pandapower"] == pp.__version__


def set_cell(table, label, column, value):
    def change(net):
        net[table].loc[label, column] = value

    return change


@pytest.mark.parametrize("call", ["apply", "undo"])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda net: net.update(ring(switches=True)), "the net 'Süd <b>' with 6 rows in net.bus, and this one has 5"),
        (set_cell("line", 13, "to_bus", 50), "whose net.line has other indices, or other connections"),
        (set_cell("line", 13, "in_service", False), "line 13 has in_service = False, but had True"),
        (set_cell("shunt", 8, "bus", 20), "shunt 8 has bus = 20, but had 40"),
        (lambda net: net.shunt.drop(8, inplace=True), "shunt 8 is missing"),
    ],
)
def test_another_net_is_refused_and_left_alone(change, cause, call, reloaded):
    change(net := applied(result := result_of("optimise"), town()))
    before = copy.deepcopy(net)
    with pytest.raises(pr.InputError, match=f"does not fit this net.*{cause}"):
        getattr(reloaded(result), call)(net)
    assert_same_tables(net, before)


@pytest.mark.parametrize(
    ("kind", "change", "cause"),
    [
        ("optimise", set_cell("trafo", 0, "tap_pos", 1), "trafo 0 has tap_pos = 1.0, but this result wrote -2"),
        ("reconfigure", set_cell("switch", 102, "closed", False), "switch 102 has closed = False, but had True"),
        ("hosting_together", set_cell("sgen", 6, "p_mw", 0.01), "sgen 6 is not the row that this result adds"),
    ],
)
def test_undo_overwrites_no_later_work(kind, change, cause):
    change(net := applied(result_of(kind), town()))
    before = copy.deepcopy(net)
    with pytest.raises(pr.InputError, match=cause):
        result_of(kind).undo(net)
    assert_same_tables(net, before)


@pytest.mark.parametrize(
    ("kind", "choice", "cause"),
    [
        ("hosting", {}, "Say which bus"),
        ("hosting", {"bus": 7}, "no bus 7"),
        ("hosting", {"bus": "Dairy"}, "no bus 'Dairy'"),
        ("pareto", {"point": True}, "no point True"),
        ("pareto", {"bus": 1}, "takes no bus. It takes point"),
        ("reconfigure", {"choice": 0}, "nothing to choose"),
        ("reliability", {}, "writes nothing"),
    ],
)
def test_a_wrong_choice_is_refused(kind, choice, cause, reloaded):
    with pytest.raises(pr.ReconfigError, match=cause):
        reloaded(result_of(kind)).apply(town(), **choice)


def test_a_report_of_your_own_is_saved_too(reloaded):
    class Saving(Report):
        def sections(self):
            return [Section("Cost", [("cables", "12,000")], "<>")]

    assert str(reloaded(Saving())) == "Cost\n  cables  12,000"
    assert json.loads(Saving().to_json())["sections"][0]["rows"] == [["cables", "12,000"]]


def test_a_loaded_result_can_be_copied_and_pickled(reloaded):
    loaded = reloaded(result_of("reconfigure"))
    assert str(pickle.loads(pickle.dumps(copy.deepcopy(loaded)))) == str(loaded)


def test_own_flags_and_tables_without_columns(reloaded):
    net = ring()
    net.switch = net.switch.dropna(axis=1, how="all")
    pp.create_sgen(net, 1, 0.1)
    net.sgen = net.sgen.assign(metered=False).rename_axis("id")
    result = pr.hosting_capacity(net, [2])
    assert applied(result, net).sgen.metered.isna().tolist() == [False, True]
    assert_alike_and_undone(result, reloaded(result), net)
