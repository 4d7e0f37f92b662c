"""`place_dg` and `reconfigure_pareto` against brute force by runpp, and as a user meets them."""

import copy
import itertools
import math
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_reconfig as pr
from support import oracle
from support.generated import random_net
from support.nets import LIFTED, applied, assert_same_tables, named, replay, ring
from support.seeds import seeds
from support.shared import shared_path


def front_of(points):
    points = np.unique(np.round(points, 8), axis=0)
    return np.array([p for p in points if not ((points <= p).all(axis=1) & (points < p).any(axis=1)).any()])


def figures(net):
    solution = oracle.solve(net)
    return solution.loss_mw, ((1 - solution.vm_pu) ** 2).sum()


def with_units(net, buses, sizes, q_per_p=0.0):
    net = copy.deepcopy(net)
    pp.create_sgens(net, buses, sizes, q_per_p * np.array(sizes))
    return net


@pytest.fixture(scope="module")
def result():
    return pr.place_dg(named("case33bw"), [0.5, 0.75, 1.0])


def test_auto_finds_the_whole_front(result):
    true = pd.read_csv(shared_path("cases", "dg_front_bw33", "front.csv"))
    assert list(result.front.buses) == list(map(tuple, true.iloc[:, :3].to_numpy().tolist()))
    np.testing.assert_allclose(1000 * result.front.losses, true.loss_kw, atol=1e-4)
    assert (result.stopped, result.evaluations) == ("exhausted", 29760)
    assert 1000 * result.hypervolume([0.1, 0.03]) == pytest.approx(0.489263, abs=1e-6)


def test_reading_a_front(result):
    groups = result.groups(4)
    assert sorted(point for points in groups.points for point in points) == list(range(55))
    assert 24 in groups.buses[0][0]
    assert result.quality(result).drop("spread").tolist() == [100, 0, 1]
    assert result.quality(result.front.iloc[:11]).error_ratio == pytest.approx(44 / 55)
    assert "Front of 55 placements" in repr(result)
    assert result.history.losses.iloc[-1] == result.front.losses.min()
    for kind in ("front", "network", "convergence"):
        assert result.plot(kind).has_data()
    with pytest.raises(pr.InputError, match="losses, voltage_deviation"):
        result.hypervolume([1.0])


def test_apply_replaces_its_own_rows_only(result):
    net = named("case33bw")
    result.apply(net, 3)
    pp.create_sgen(net, 5, 0.0, name="mine")
    result.apply(net)
    once = copy.deepcopy(net)
    result.apply(net, result.knee)
    assert_same_tables(net, once)
    assert list(net.sgen.bus) == [*result.knee.buses.iloc[0], 5]
    assert figures(net) == pytest.approx(tuple(result.knee.iloc[0][["losses", "voltage_deviation"]]))

    second = pr.place_dg(net, [1.0], "losses")
    assert_same_tables(net, once)
    assert "earlier apply" in second.notes[0]
    second.apply(net)
    assert len(net.sgen) == 2
    assert figures(net)[0] == pytest.approx(second.front.losses[0])


def test_apply_refuses_what_does_not_fit(result):
    net = named("cigre_mv")
    with pytest.raises(pr.InputError, match="does not fit"):
        result.apply(net)
    assert_same_tables(net, named("cigre_mv"))
    for point in (55, -1, 1.5, "knee"):
        with pytest.raises(pr.InputError, match="from 0 to 54"):
            result.apply(named("case33bw"), point)


@pytest.mark.parametrize("seed", seeds([2], range(8, 21)))
def test_placements_on_untidy_nets(seed):
    net, sizes = random_net(seed), [0.3, 0.8]
    buses = sorted(oracle.supplied_buses(net) & set(net.load.bus[net.bus.vn_kv[net.load.bus].to_numpy() > 1]))
    buses = [bus for bus in buses if bus not in {*net.ext_grid.bus, *net.gen.bus}][:4]
    found = pr.place_dg(net, sizes, candidate_buses=buses, power_factor=-0.95, limits=LIFTED)
    q_per_p = -math.tan(math.acos(0.95))
    true = front_of([figures(with_units(net, pair, sizes, q_per_p)) for pair in itertools.permutations(buses, 2)])
    np.testing.assert_allclose(front_of(found.front[["losses", "voltage_deviation"]].to_numpy()), true, atol=1e-7)
    assert figures(applied(found, net))[0] == pytest.approx(found.knee.losses.iloc[0], abs=1e-7)


@pytest.mark.parametrize("seed", seeds([0], range(1, 9)))
def test_switching_front_on_untidy_nets(seed):
    net = random_net(seed)
    states = [(each.loss_mw, state.operations) for state, each in oracle.brute_force(net) if each is not None]
    found = pr.reconfigure_pareto(net, limits=LIFTED)
    np.testing.assert_allclose(found.front[["losses", "operations"]], front_of(states), atol=1e-7)
    *_, last = [net, *replay(found.plan(0), net)]
    assert figures(last)[0] == pytest.approx(found.front.losses[0], abs=1e-7)


def test_siting_and_switching_together():
    net = ring((1.0, 0.2, 2.0, 0.5))
    states = [oracle.with_state(net, state) for state in oracle.radial_states(net)]
    true = front_of([figures(with_units(state, [bus], [1.5])) for state in states for bus in range(1, 5)])
    for method in ("auto", "nsga2", "mepso", "mots"):
        found = pr.place_dg(net, [1.5], method=method, reconfigure=True)
        np.testing.assert_allclose(found.front[["losses", "voltage_deviation"]], true, atol=1e-7)
    assert figures(applied(found, net))[0] == pytest.approx(found.knee.losses.iloc[0])


def test_no_near_size_is_better():
    net = named("case33bw")
    found = pr.place_dg(net, [(0, 2), (0, 2)], "losses", max_evaluations=5000)
    buses, sizes = found.front.buses[0], np.array(found.front.p_mw[0])
    assert set(buses) == {12, 29}
    for step in (*0.005 * np.eye(2), *-0.005 * np.eye(2)):
        assert figures(with_units(net, buses, sizes + step))[0] > found.front.losses[0]


def test_loading_counts_against_the_flow():
    net = ring((0.1, 0.1))
    found = pr.place_dg(net, [(0, 20)], {"penetration": "max"}, limits=pr.Limits(max_vm_pu=2))
    assert 99.7 < oracle.solve(applied(found, net)).max_loading_percent <= 100


def test_scenarios_drive_the_units_too():
    net, hours, load, sun = named("case33bw"), [10, 14], [1.0, 0.5], [0.2, 1.0]
    found = pr.place_dg(net, [1.0], "losses", scenarios=pr.Scenarios(hours=hours, load_factor=load, sgen_factor=sun))
    found.apply(net)
    energy = 0
    for duration, net.load["scaling"], net.sgen["scaling"] in zip(hours, load, sun, strict=True):
        energy += duration * figures(net)[0]
    assert found.front.losses[0] == pytest.approx(energy)
    own = pr.Scenarios(hours=hours, load_factor=load)
    assert pr.place_dg(named("case33bw"), [1.0], "losses", scenarios=own, unit_factor=sun).front.equals(found.front)


def test_many_scenarios_are_confirmed_at_their_extremes():
    found = pr.place_dg(ring(), [1.0], scenarios=pr.Scenarios(load_factor=np.linspace(0.2, 1, 300)))
    assert any("highest loss" in note for note in found.notes)


def test_limits_hold_over_the_uncertainty():
    net, limits = named("case33bw"), pr.Limits(min_vm_pu=0.94)
    plain = pr.place_dg(net, [(0, 4)], {"pen": "min"}, limits=limits, candidate_buses=[6, 7])
    robust = pr.place_dg(
        net, [(0, 4)], {"pen": "min"}, limits=limits, candidate_buses=[6, 7], uncertainty=pr.Uncertainty(load=0.1)
    )
    net.load["scaling"] = 1.1
    assert oracle.solve(applied(plain, net)).min_vm_pu < 0.94 <= oracle.solve(applied(robust, net)).min_vm_pu < 0.942


def test_any_objective_can_be_traded():
    net = ring((1.0, 0.2, 2.0, 0.5), switches=True)
    net.line[["failure_rate_per_year", "repair_h"]] = 0.1, 4.0
    net.load["customers"] = [10, 300, 5, 40]
    found = pr.reconfigure_pareto(net, ["losses", "saidi", (lambda state: state.min_vm_pu, "max")])
    for point, row in found.front.iterrows():
        found.apply(net, point)
        assert row.saidi == pytest.approx(pr.reliability(net).saidi_h)
        assert row["lambda"] == pytest.approx(oracle.solve(net).min_vm_pu)
    assert found.plot().has_data()


def test_no_feasible_placement_is_said_clearly():
    found = pr.place_dg(named("case33bw"), [0.01], limits=pr.Limits(min_vm_pu=0.99))
    assert not found.feasible
    assert set(found.violations.element) == {"bus"}
    assert "no placement meets the limits" in repr(found)
    with pytest.raises(pr.NoSolutionError, match="units_mw"):
        pr.place_dg(ring(), [5e5])


def test_a_source_bus_is_never_used():
    net = ring()
    pp.create_switch(net, 0, pp.create_bus(net, 20.0), "b")
    found = pr.place_dg(net, [1.0], {"losses": "max"}, candidate_buses=net.bus.index)
    assert found.evaluations == 4
    assert "bus 0, 5" in found.notes[0]


def test_a_long_front_is_thinned(result):
    few = pr.place_dg(named("case33bw"), [0.5, 0.75, 1.0], max_points=5)
    assert len(few.front) == 5
    assert {result.front.buses[0], result.front.buses[54]} <= set(few.front.buses)


def test_workers_do_not_change_the_result():
    arguments = {"units_mw": [0.5, 1.0], "max_points": 4}
    assert pr.place_dg(named("case33bw"), n_jobs=2, **arguments).front.equals(
        pr.place_dg(named("case33bw"), **arguments).front
    )


@pytest.mark.slow
def test_other_processes():
    from pp_reconfig.networks.unbalanced import rdmt34

    arguments = {"units_mw": [0.3, 0.6], "objectives": ["ilp", "isc3"], "evaluator": "three_phase"}
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert pr.place_dg(rdmt34(), executor=pool, **arguments).front.equals(pr.place_dg(rdmt34(), **arguments).front)
        runs = pr.compare(rdmt34(), seeds=2, max_evaluations=100, executor=pool, **arguments).runs
    assert runs.equals(pr.compare(rdmt34(), seeds=2, max_evaluations=100, **arguments).runs)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"units_mw": [1] * 5}, r"more units \(5\) than candidate buses \(4\)"),
        ({"units_mw": [(2, 1)]}, "is empty"),
        ({"units_mw": []}, "give a list"),
        ({"units_mw": 1.0}, "give a list"),
        ({"units_mw": [math.nan]}, "size in MW"),
        ({"units_mw": [-1]}, "above 0"),
        ({"candidate_buses": [1, 77]}, "77 is not an index"),
        ({"power_factor": 0}, "power_factor"),
        ({"unit_factor": [1]}, "needs scenarios"),
        ({"unit_factor": [1, 2], "scenarios": pr.Scenarios()}, "each of the 1 scenarios"),
        ({"objectives": []}, "empty"),
        ({"objectives": ["loss"]}, "Did you mean"),
        ({"objectives": ["losses", "losses"]}, "twice"),
        ({"objectives": {"losses": 1}}, '"min" or "max"'),
        ({"max_operations": 2}, "unless reconfigure=True"),
        ({"method": "branch_exchange"}, "cannot search placements"),
        ({"method": "mots", "options": {"operators": "thesis"}, "reconfigure": True}, "bus numbers"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(pr.ReconfigError, match=message):
        pr.place_dg(ring(), **{"units_mw": [1.0], **arguments})
