"""`run_control=True` against `runpp(net, run_control=True)`."""

import copy
import json
import pickle

import numpy as np
import pandapower as pp
import pytest
from pandapower import control
from pandapower.auxiliary import ControllerNotConverged, LoadflowNotConverged
from pandapower.control.controller.DERController import QModels

import pp_reconfig as pr
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.cli import main
from pp_reconfig.grid.flows import Settings
from pp_reconfig.pipeline.settled import settled_tables
from pp_reconfig_plugins.evaluators.compiled import Compiled
from support import oracle
from support.generated.regulated import give_a_step_table, regulated_net, two_stations
from support.nets import applied, assert_same_tables
from support.seeds import seeds

BAND = pr.Limits(min_vm_pu=0.95, max_vm_pu=1.05)


def controlled(net, load_factor=1.0):
    """A solved copy, or None where the controllers hunt or run away."""
    net = copy.deepcopy(net)
    net.load["scaling"] *= load_factor
    try:
        pp.runpp(net, numba=False, run_control=True, init_vm_pu=1.0)
    except (ControllerNotConverged, LoadflowNotConverged):
        return None
    # A tap without stops can pass a ratio of 0. runpp then lets it rest at a negative one.
    return None if (net.trafo.tap_pos * net.trafo.tap_step_percent <= -100).any() else net


def settled_stations():
    return controlled(two_stations())


@pytest.mark.parametrize("seed", seeds(range(7), range(210)))
def test_each_radial_state_settles_as_in_runpp(seed, request):
    net, factors = regulated_net(seed), [1.0, 0.3]
    model = NetModel(net, pr.Scenarios(load_factor=factors), run_control=True)
    evaluator, is_quick = Compiled(model), not request.node.get_closest_marker("slow")
    for opened in [seed % 4] if is_quick else range(4):
        net.line["in_service"] = net.line.index != opened
        state, theirs = Settings.of(model.grid, net.line.in_service.to_numpy()), [controlled(net, f) for f in factors]
        flows = evaluator.solve(state)
        assert flows.converged[0] == all(each is not None for each in theirs)
        for case, solved in enumerate(theirs if flows.converged[0] else ()):
            np.testing.assert_allclose(flows.vm_pu[0, case], solved.res_bus.vm_pu[net.bus.index], atol=1e-6)
            for (table, column), frame in settled_tables(model, evaluator, state).items():
                np.testing.assert_allclose(frame.iloc[case], solved[table][column][frame.columns], atol=1e-5)


def test_running_taps_change_the_best_state():
    net = settled_stations()
    untouched = copy.deepcopy(net)
    idle, result = (pr.reconfigure(net, limits=BAND, run_control=runs) for runs in (False, True))
    assert_same_tables(net, untouched)
    assert any("did not act" in note for note in idle.notes)
    after = applied(pickle.loads(pickle.dumps(result)), net)
    assert after.line.index[~after.line.in_service].tolist() == [3, 8]
    assert after.trafo.tap_pos.tolist() == result.settled["trafo", "tap_pos"].iloc[0].tolist() == [-3, -3]
    assert 1000 * oracle.solve(after).loss_mw == pytest.approx(133.21, abs=0.005)
    assert result.after.loss_mw == pytest.approx(oracle.solve(after).loss_mw)
    assert 1000 * idle.after.loss_mw == pytest.approx(157.69, abs=0.005)
    assert result.notes == ()
    assert "Settled by the controllers" in str(result)
    assert set(result.changes.column) == {"in_service", "tap_pos"}


def test_apply_writes_all_that_was_settled_for_a_plain_runpp():
    net = regulated_net(0)
    for each in net.controller.object:  # before 3.5, pandapower makes a negative dead band of a negative tap step
        if getattr(each, "vm_delta_pu", 0) < 0:
            pytest.skip("the controllers of this net hunt in this version of pandapower")
    result = pr.reconfigure(net, run_control=True, max_operations=0)
    assert oracle.solve(applied(result, net)).loss_mw == pytest.approx(result.after.loss_mw)


def test_each_scenario_settles_for_itself_and_apply_leaves_the_taps():
    net, factors = settled_stations(), [0.2, 1.0]
    result = pr.reconfigure(net, scenarios=pr.Scenarios(load_factor=factors), run_control=True)
    after = applied(result, net)
    assert after.trafo.tap_pos.equals(net.trafo.tap_pos)
    theirs = [controlled(after, factor).trafo.tap_pos.tolist() for factor in factors]
    assert result.settled["trafo", "tap_pos"].to_numpy().tolist() == theirs
    assert theirs[0] != theirs[1]
    assert result.check(pr.Scenarios(load_factor=0.2)).max_vm_pu == pytest.approx(
        controlled(after, 0.2).res_bus.vm_pu.max()
    )


def test_every_step_of_a_series_settles():
    net, factors = settled_stations(), np.random.default_rng(0).uniform(0.2, 1.1, (60, 1))
    profiles = {("load", name): factors * net.load[[name] * 60].T.reset_index(drop=True) for name in ("p_mw", "q_mvar")}
    result = pr.reconfigure(net, scenarios=pr.Scenarios.from_profiles(profiles, 3), run_control=True)
    every = pr.Scenarios(load_factor=factors[:, 0])
    table = pr.evaluate_topologies(applied(result, net), open_switches=[[]], scenarios=every, run_control=True)
    assert result.after.max_vm_pu == pytest.approx(table.max_vm_pu[0])
    assert result.after.min_vm_pu == pytest.approx(table.min_vm_pu[0])


def test_a_tap_at_its_stop_gets_a_warning():
    net = two_stations()
    net.trafo["tap_min"] = -2
    assert any("trafo 0 is at its stop (tap_min = -2)" in note for note in pr.reconfigure(net, run_control=True).notes)


def test_a_state_whose_controllers_hunt_is_invalid():
    net = two_stations(band=(1.012, 1.022))
    states = [[first, second] for first in (1, 2, 3) for second in (7, 8, 9)]
    table = pr.evaluate_topologies(net, states, run_control=True)
    assert 0 < table.converged.sum() < len(table)
    for settles in (True, False):
        net.line["in_service"] = ~net.line.index.isin(states[(table.converged == settles).idxmax()])
        assert (controlled(net) is not None) == settles
    result = pr.reconfigure(net, run_control=True, limits=BAND)
    assert result.feasible
    assert any("hunt in the net as found" in note for note in result.notes)
    with pytest.raises(pr.NoSolutionError, match="controllers hunt"):
        pr.reconfigure(two_stations(band=(1.02, 1.02001)), run_control=True)


class OwnTapControl(control.DiscreteTapControl):
    pass


def test_any_other_controller_falls_back_to_runpp_and_is_named():
    net = settled_stations()
    net.controller.loc[1, "in_service"] = False
    OwnTapControl(net, 1, 1.01, 1.03)
    control.ConstControl(net, "load", "p_mw", [0])
    result = pr.reconfigure(net, run_control=True, switchable={"line": [4, 5]})
    assert any("Not compiled: controller 2 (OwnTapControl)." in note for note in result.notes)
    assert oracle.solve(applied(result, net)).loss_mw == pytest.approx(result.after.loss_mw)


@pytest.mark.parametrize("is_abreast", [True, False])
def test_a_shared_step_table_is_compiled_only_while_its_taps_stay_abreast(is_abreast):
    net = two_stations(band=None)
    net.trafo.loc[1, "lv_bus"] = net.line.loc[[5, 11], "to_bus"] = 1
    net.bus = net.bus.drop(2)
    give_a_step_table(net, [0, 1])
    for trafo, low_pu in enumerate([1.01, 1.01 if is_abreast else 0.99]):
        control.DiscreteTapControl(net, trafo, low_pu, 1.03)
    result = pr.reconfigure(net, run_control=True, max_operations=0)
    assert any("on a step table that is shared" in note for note in result.notes) != is_abreast
    theirs = controlled(net)
    assert result.settled["trafo", "tap_pos"].iloc[0].tolist() == theirs.trafo.tap_pos.tolist() != [0, 0]
    assert result.after.min_vm_pu == pytest.approx(theirs.res_bus.vm_pu.min())


def test_a_controller_that_cannot_act_is_named():
    net = two_stations()
    net.trafo.loc[0, "tap_changer_type"] = None
    notes = pr.reconfigure(net, run_control=True, max_operations=0).notes
    assert any("acts in vain. The tap of trafo 0 can have no effect" in note for note in notes)
    net.trafo.loc[1, "tap_pos"] = np.nan
    with pytest.raises(pr.InputError, match="controller 1 cannot move the tap of trafo 1, whose tap_pos is not set"):
        pr.reconfigure(net, run_control=True)


def test_a_continuous_controller_on_a_step_table_is_refused_because_runpp_fails():
    net = two_stations(band=None)
    give_a_step_table(net, [0])
    control.ContinuousTapControl(net, 0, 1.02)
    with pytest.raises(FloatingPointError):
        controlled(net)
    with pytest.raises(pr.InputError, match="step table of trafo 0 has no values between its steps"):
        pr.reconfigure(net, run_control=True)


def test_a_q_model_that_a_file_has_lost_is_named_and_can_be_set_again():
    net, q_model = settled_stations(), QModels.QModelCosphiPQ(0.9)
    control.DERController(net, [pp.create_sgen(net, 5, 1.0, sn_mva=1.5)], q_model=q_model)
    loaded = pp.from_json_string(pp.to_json(net))
    with pytest.raises(pr.InputError, match=r"Set net.controller.object\[2\].q_model again"):
        pr.reconfigure(loaded, run_control=True)
    loaded.controller.object[2].q_model = q_model
    result = pr.reconfigure(loaded, run_control=True, max_operations=0)
    q_mvar = controlled(net).sgen.q_mvar[0]
    assert result.settled["sgen", "q_mvar"].iloc[0, 0] == pytest.approx(q_mvar)
    assert f" {q_mvar:.4f}\n" in str(result)


def test_a_restoration_counts_on_the_controllers_and_rests_those_without_supply():
    net, limits = settled_stations(), pr.Limits(min_vm_pu=0.97)
    pp.create_sgens(net, [8, 12], 0.1, sn_mva=0.2)
    curve = {"vm_points_pu": (0.95, 1.05), "q_points_pu": (0.4, -0.4)}
    control.DERController(net, [0, 1], q_model=QModels.QModelQVCurve(curve))
    given = {"limits": limits, "shed": False}
    idle, result = (pr.restore(net, {"bus": [8]}, run_control=runs, **given) for runs in (False, True))
    assert result.feasible
    assert result.restored_mw > idle.restored_mw
    assert oracle.solve(applied(result, net)).min_vm_pu == pytest.approx(result.after.min_vm_pu)
    assert any("Controller 2 watches a bus without supply" in note for note in result.notes)


def test_back_feed_within_limits_counts_on_the_controllers():
    net, given = settled_stations(), {"line_failure_rate_per_km_year": 0.1, "line_repair_h": 8}
    given |= {"trafo_failure_rate_per_year": 0, "trafo_repair_h": 1, "limits": pr.Limits(min_vm_pu=0.96)}
    idle, running = (pr.reliability(net, 1, "within_limits", run_control=runs, **given) for runs in (False, True))
    assert running.saidi_h < idle.saidi_h


def test_fronts_and_placements_run_the_controllers():
    net = settled_stations()
    for front in (
        pr.reconfigure_pareto(net, run_control=True, max_points=2),
        pr.place_dg(net, [3.0], ["losses"], run_control=True),
    ):
        front.apply(after := copy.deepcopy(net), 0)
        assert not after.trafo.tap_pos.equals(net.trafo.tap_pos)
        assert oracle.solve(after).loss_mw == pytest.approx(front.front.losses[0])


def test_what_cannot_run_controllers_is_refused_by_name():
    net, uncertainty = two_stations(), pr.Uncertainty(load=0.1)
    pp.create_shunt(net, 4, -0.1)
    for call in (
        lambda: pr.reconfigure(net, uncertainty=uncertainty, run_control=True),
        lambda: pr.interval_power_flow(net, uncertainty, run_control=True),
        lambda: pr.reconfigure(net, dispatch=True, run_control=True),
        lambda: pr.reconfigure(net, bound=True, run_control=True),
        lambda: pr.reconfigure(net, evaluator="three_phase", run_control=True),
        lambda: pr.loadability(net, run_control=True),
        lambda: pr.screen_contingencies(net, run_control=True),
        lambda: pr.select_controls(net, run_control=True),
    ):
        with pytest.raises(pr.UnsupportedError, match=r"controller 0, 1 \(run_control=True\)"):
            call()
    with pytest.raises(pr.InputError, match="tap_pos of trafo 0 is set by controller 0"):
        pr.optimise(net, [pr.Taps()], run_control=True)


def test_the_command_runs_the_controllers(tmp_path, capsys):
    pp.to_json(settled_stations(), str(path := tmp_path / "net.json"))
    assert main(["run", str(path), "--run-control", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["settled"] == {"trafo.tap_pos": [{"scenario": 0, "0": -3, "1": -3}]}
