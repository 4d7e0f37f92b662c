"""`Taps` against brute force over runpp, and its plan replayed step by step."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_reconfig as pr
from support import oracle
from support.generated.regulated import TAP, regulated_net, two_stations
from support.nets import applied, named
from support.seeds import seeds
from support.versions import Z_P

BAND = pr.Limits(min_vm_pu=0.95, max_vm_pu=1.05)


def replayed(plan, net):
    net = copy.deepcopy(net)
    for element, label, action, position in plan[["element", "index", "action", "tap_pos"]].to_numpy():
        if action in ("raise", "lower"):
            assert position - net[element].tap_pos[label] == (1 if action == "raise" else -1)
            net[element].loc[label, "tap_pos"] = position
        else:
            net[element].loc[label, "closed" if element == "switch" else "in_service"] = action == "close"
        yield oracle.solve(net)


@pytest.mark.parametrize("seed", seeds([1, 2], range(40)))
def test_taps_of_every_kind_equal_brute_force(seed):
    net = regulated_net(seed, controllers=False)
    for table in ("trafo", "trafo3w"):
        net[table]["tap_min"], net[table]["tap_max"] = net[table].tap_pos - 1, net[table].tap_pos + 1
    result = pr.optimise(net, [pr.Taps()], limits=pr.Limits(min_vm_pu=0.8, max_vm_pu=1.2))
    assert not any("Not compiled" in note for note in result.notes)
    losses, found = [], (net.trafo.tap_pos.copy(), net.trafo3w.tap_pos.copy())
    after = applied(result, net)
    for main, regulator, third in itertools.product((-1, 0, 1), repeat=3):
        net.trafo["tap_pos"] = found[0] + np.where(net.trafo.vn_hv_kv == 110, main, regulator)
        net.trafo3w["tap_pos"] = found[1] + third
        losses.append(oracle.solve(net).loss_mw)
    assert oracle.solve(after).loss_mw == pytest.approx(min(losses))
    assert after.trafo.tap_pos[after.trafo.vn_hv_kv == 110].nunique() == 1


def test_taps_with_switching_on_mv_oberrhein():
    net = named("mv_oberrhein")
    result = pr.optimise(net, [pr.Switches(), pr.Taps()], limits=BAND)
    assert 1000 * oracle.solve(applied(result, net)).loss_mw <= 914.34
    assert any("one operating point" in note and "scenarios" in note for note in result.notes)
    assert "Changes" not in str(result)


def test_each_of_many_taps_reaches_its_own_optimum():
    """All hang on the source, so one runpp for each position tells the best of every transformer."""
    rng, net, n = np.random.default_rng(0), pp.create_empty_network(), 120
    pp.create_ext_grid(net, source := pp.create_bus(net, 20))
    low = pp.create_buses(net, n, 0.4)
    given = TAP | {"tap_min": -4, "tap_max": 4, "tap_side": "hv", "tap_step_percent": 1.5}
    pp.create_transformers_from_parameters(net, [source] * n, low, 0.63, 20, 0.4, 1.2, 6, 0, 0, **given)
    pp.create_loads(net, low, p_mw := rng.uniform(0.1, 0.5, n), rng.uniform(-0.3, 0.6, n) * p_mw)
    result, losses = pr.optimise(net, [pr.Taps()], limits=BAND), {}
    after = applied(result, net)
    for position in range(-4, 1):
        net.trafo["tap_pos"] = position
        pp.runpp(net, numba=False)
        losses[position] = net.res_trafo.pl_mw.where(net.res_trafo.vm_lv_pu.between(0.95, 1.05))
    best = pd.DataFrame(losses).idxmin(axis=1)
    assert best.nunique() > 1
    assert after.trafo.tap_pos.tolist() == best.tolist()


def test_an_empty_position_counts_as_neutral_and_stays_empty_unless_it_moves():
    net = two_stations(band=None)
    net.trafo["tap_pos"], net.trafo["tap_neutral"] = np.nan, 1
    result = pr.optimise(net, [pr.Taps()], objective="operations", limits=BAND)
    positions = applied(result, net).trafo.tap_pos
    assert result.plan.tap_pos.tolist() == list(range(0, int(positions[0]) - 1, -1))
    assert np.isnan(positions[1])
    assert result.objective_value == len(result.plan)
    assert oracle.solve(applied(result, net)).loss_mw == pytest.approx(result.after.loss_mw)


@pytest.mark.parametrize("found", [(-5, -1), (-6, -2)])
def test_the_plan_keeps_the_limits_on_the_way(found):
    """Switching first would take the relieved busbar over its limit, and all taps first would do so at the other."""
    net = two_stations(band=None)
    net.trafo["tap_pos"] = found
    result = pr.optimise(net, [pr.Switches(), pr.Taps()], limits=BAND)
    steps = list(replayed(result.plan, net))
    assert {"raise", "lower", "open", "close"} == set(result.plan.action)
    assert all(oracle.within_limits(net, step, 0.95, 1.05) for step in steps)
    np.testing.assert_allclose([step.loss_mw for step in steps], result.plan.loss_mw, atol=1e-7)
    assert steps[-1].loss_mw == pytest.approx(result.after.loss_mw)


def test_a_step_that_must_break_a_limit_has_a_warning():
    """Transformers in parallel move one after the other, and a current circulates in between."""
    net = two_stations(band=None)
    pp.create_switch(net, 1, 2, "b")
    net.line["in_service"] = ~net.line.index.isin([3, 8])
    net.trafo["tap_pos"], net.trafo["tap_step_percent"] = -2, 4.0
    plan = pr.optimise(net, [pr.Taps()], limits=pr.Limits(max_vm_pu=1.15, max_loading_percent=40)).plan
    overloads = [step.max_loading_percent > 40 for step in replayed(plan, net)]
    assert plan.warning.str.contains("overload").tolist() == overloads == [True, False]


def test_among_equal_answers_the_fewest_steps_win():
    net = two_stations(band=None)
    net.trafo["tap_changer_type"], net.trafo["tap_step_degree"], net.trafo["tap_step_percent"] = "Ideal", 1.0, np.nan
    assert pr.optimise(net, [pr.Taps()], limits=pr.Limits(min_vm_pu=0.8)).plan.empty
    net = two_stations(band=None)
    result = pr.optimise(net, [pr.Taps()], objective=lambda state: 0.0, limits=BAND)
    assert result.plan.tap_pos.tolist() == list(range(-1, -1 - len(result.plan), -1))
    net.trafo.loc[0, "tap_pos"] = 1 - len(result.plan)
    assert result.feasible
    assert oracle.solve(net).min_vm_pu < 0.95


def test_unlike_transformers_in_parallel_keep_their_ratios_together():
    net = two_stations(band=None)
    pp.create_switch(net, 1, 2, "b")
    net.trafo.loc[1, ["tap_side", "tap_step_percent"]] = "lv", 0.75
    result = pr.optimise(net, [pr.Taps()], limits=pr.Limits(min_vm_pu=0.9, max_vm_pu=1.05))
    first, second = applied(result, net).trafo.tap_pos
    assert second == -2 * first > 0
    assert any("moved together: trafo 0, trafo 1" in note for note in result.notes)


def test_a_tap_without_effect_is_named_with_the_remedy():
    net = two_stations(band=None)
    net.trafo["tap_changer_type"] = None
    words = 'trafo 0, 1 can have no effect: tap_changer_type is not set .* net.trafo\\["tap_changer_type"\\] = "Ratio"'
    for taps in (pr.Taps(), pr.Taps(trafos=[0, 1])):
        with pytest.raises(pr.InputError, match=words):
            pr.optimise(net, [taps])
    assert any("can have no effect" in note for note in pr.optimise(net, [pr.Switches(), pr.Taps()]).notes)
    with pytest.raises(pr.InputError, match="trafo 7 is not an index"):
        pr.optimise(net, [pr.Taps([7])])
    with pytest.raises(pr.UnsupportedError, match="uncertainty cannot be combined with decisions on taps"):
        pr.optimise(two_stations(band=None), [pr.Taps()], uncertainty=pr.Uncertainty(load=0.1))


def test_with_scenarios_the_taps_hold_at_the_lightest_load():
    net = two_stations(band=None)
    result = pr.optimise(net, [pr.Switches(), pr.Taps()], limits=BAND, scenarios=pr.Scenarios(load_factor=[0.1, 0.8]))
    assert not any("one operating point" in note for note in result.notes)
    light = applied(result, net)
    light.load["scaling"] = 0.1
    assert 1.05 - 0.016 < oracle.solve(light).max_vm_pu <= 1.05


@pytest.mark.parametrize("evaluator", [None, "runpp"])
def test_source_power_lowers_the_voltage_where_loads_depend_on_it(evaluator):
    net = two_stations(band=None)
    net.line["in_service"], net.trafo["tap_min"], net.trafo["tap_max"] = ~net.line.index.isin([3, 8]), -4, 0
    net.load[Z_P], drawn = 70.0, {}
    result = pr.optimise(
        net, [pr.Taps([0])], objective="source_power", limits=pr.Limits(min_vm_pu=0.93), evaluator=evaluator
    )
    for position in range(-4, 1):
        net.trafo.loc[0, "tap_pos"] = position
        pp.runpp(net, numba=False)
        drawn[position] = net.res_ext_grid.p_mw.sum() if net.res_bus.vm_pu.min() >= 0.93 else np.inf
    assert result.objective_value == pytest.approx(min(drawn.values()))
    assert min(drawn, key=drawn.get) > -4
