import copy
import random
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_reconfig as pr
from support.generated import random_feeders, random_net, troubled_net
from support.generated.regulated import two_stations
from support.nets import named
from support.security import Security, three_feeders
from support.seeds import seeds

approx = pytest.approx
FRONT = ["losses", "unrestored_load"]


@pytest.fixture
def net():
    return three_feeders()


def as_found(net, operations=2, **keywords):
    return pr.reconfigure(net, objective=pr.UnrestoredLoad(operations), max_evaluations=1, **keywords).objective_before


def by_n_minus_1(net, operations=2, verify=False, **keywords):
    faults = {"line": net.line.index[net.line.in_service]}
    return pr.n_minus_1(net, faults, operations=operations, shed=False, verify=verify, **keywords).unsupplied_mw


def applied(result, net, **keywords):
    result.apply(net := copy.deepcopy(net), **keywords)
    return net


def open_lines(net):
    return net.line.index[~net.line.in_service].tolist()


def of_every_state(net, operations, **keywords):
    """{closed devices: MW}, scored in batches, so that states share what they have in common."""
    seen = {}

    class Recorded(pr.UnrestoredLoad):
        def values(self, solved):
            values = super().values(solved)
            for closed, value in zip(solved.settings.closed, values, strict=True):
                seen[frozenset(np.flatnonzero(closed).tolist())] = value
            return values

    pr.reconfigure(net, "exhaustive", objective=Recorded(operations), **keywords)
    return seen


@pytest.mark.parametrize("seed", seeds([0], range(10)))
@pytest.mark.parametrize(("operations", "least_loss", "best"), [(1, 28.1, 24.4), (2, 20.2, 7.1), (3, 15.5, 7.1)])
def test_the_optimum_that_runpp_finds_on_three_feeders(net, operations, least_loss, best, seed):
    result = pr.reconfigure(net, objective=pr.UnrestoredLoad(operations), seed=seed)
    assert (result.objective_value, result.feasible) == (approx(best), True)
    net.line["in_service"] = ~net.line.index.isin([6, 23])
    assert as_found(net, operations) == approx(least_loss)


@pytest.mark.parametrize("seed", seeds([1], range(20)))
def test_every_state_is_as_by_brute_force(seed):
    net, rng = random_feeders(seed, 9, 3), np.random.default_rng(seed)
    net.sgen = net.sgen.iloc[:0]
    pp.runpp(net, numba=False)
    net.line["max_i_ka"] = net.res_line.i_ka.max() * rng.uniform(1.02, 1.6, len(net.line))
    limits = pr.Limits(min_vm_pu=net.res_bus.vm_pu.min() - rng.uniform(0.005, 0.03))
    factors = rng.uniform(0.6, 1.0, (2, len(net.load))) if seed % 2 else np.ones((1, len(net.load)))
    scenarios = pr.Scenarios(load_factor=pd.DataFrame(factors)) if seed % 2 else None
    reference = Security(net, limits.min_vm_pu, factors)
    assert reference.states
    for operations in (seed % 2, 2, 3, 4 + seed % 2):
        found = of_every_state(net, operations, limits=limits, scenarios=scenarios)
        states = reference.states[:: 1 + len(reference.states) // 12]
        assert [found[each] for each in states] == approx(
            [reference.unrestored_mw(each, operations) for each in states]
        )


@pytest.mark.parametrize("seed", seeds([1, 2], range(100)))
@pytest.mark.parametrize("generate", [random_net, troubled_net])
def test_it_is_the_sum_of_n_minus_1_on_untidy_nets(generate, seed):
    net, rng, operations = generate(seed), random.Random(seed), 1 + seed % 3
    keywords = {name: True for name in ("allow_interruption", "reverse_feed") if rng.random() < 0.3}
    if rng.random() < 0.3:
        keywords["scenarios"] = pr.Scenarios(hours=[1, 3], load_factor=[1.0, 0.4], sgen_factor=[0.2, 1.0])
    if rng.random() < 0.3:
        keywords["locked"] = {"line": [rng.choice(net.line.index.tolist())]}
    if rng.random() < 0.3:
        net.load["priority"] = [rng.uniform(0.2, 5) for _ in net.load.index]
    result = pr.reconfigure(net, objective=pr.UnrestoredLoad(operations), **keywords)
    assert result.objective_before == approx(by_n_minus_1(net, operations, **keywords))
    assert result.objective_value == approx(by_n_minus_1(applied(result, net), operations, **keywords))


def test_the_front_against_losses_and_its_points_as_constraints(net):
    result = pr.reconfigure_pareto(net, objectives=FRONT)
    front = result.front.sort_values("losses")
    assert front.unrestored_load.iloc[[0, -1]].tolist() == approx([20.2, 7.1])
    assert front.losses.iloc[0] == approx(0.105061, abs=1e-6)
    assert open_lines(secure := applied(result, net, point=front.index[-1])) == [11, 12]
    assert by_n_minus_1(secure, verify=True) == approx(7.1)
    for point in front.iloc[[1, -1]].itertuples():
        held = pr.reconfigure(net, constraints={"unrestored_load": point.unrestored_load})
        assert (held.after.loss_mw, held.feasible) == (approx(point.losses), True)


def test_a_constraint_that_no_state_holds_is_named(net):
    result = pr.reconfigure(net, constraints={"unrestored_load": 7.0})
    assert not result.feasible
    assert result.violations[["quantity", "value", "limit"]].to_numpy().tolist() == [["unrestored_load", 7.1, 7.0]]


def test_a_small_weight_on_losses_picks_among_equally_secure_states(net):
    result = pr.reconfigure(net, objective={pr.UnrestoredLoad(1): 1, "losses": 0.001})
    assert open_lines(applied(result, net)) == [5, 21]


def test_the_ratings_for_an_outage_count(net):
    usual = as_found(net)
    net.line["max_loading_percent_nminus1"] = 130.0
    assert usual > as_found(net) == approx(by_n_minus_1(net))


def test_a_locked_tie_restores_nothing(net):
    net.line["name"] = [f"L{index}" for index in net.line.index]
    locked = {"line": ["L22"]}
    assert as_found(net) < as_found(net, locked=locked) == approx(by_n_minus_1(net, locked=locked))


def open_half_way(net):
    net.line["in_service"] = ~net.line.index.isin([2, 8])
    return net


def test_running_controllers_help_after_a_fault():
    net, limits = open_half_way(two_stations()), pr.Limits(min_vm_pu=0.94)
    idle, running = (as_found(net, limits=limits, run_control=runs) for runs in (False, True))
    assert idle > running == approx(by_n_minus_1(net, limits=limits, run_control=True))


def test_it_follows_taps_that_are_chosen_with_the_switches():
    net, limits = open_half_way(two_stations(band=None)), pr.Limits(min_vm_pu=0.94, max_vm_pu=1.05)
    decisions = [pr.Switches(), pr.Taps()]
    result = pr.optimise(net, decisions, objective="unrestored_load", limits=limits, max_evaluations=100)
    assert result.objective_before > result.objective_value == approx(by_n_minus_1(applied(result, net), limits=limits))


def test_workers_change_nothing(net):
    def history(**keywords):
        return pr.reconfigure(net, "exhaustive", objective=pr.UnrestoredLoad(3), **keywords).history

    pd.testing.assert_frame_equal(history(n_jobs=2), alone := history())
    with ProcessPoolExecutor(1) as executor:
        pd.testing.assert_frame_equal(history(executor=executor), alone)


def test_it_keeps_the_promises_of_an_objective():
    assert pr.check_plugin("objective", "unrestored_load")


@pytest.mark.parametrize("operations", [-1, 6, 1.5, None, "2", True])
def test_operations_is_a_small_whole_number(operations):
    with pytest.raises(pr.InputError, match="operations"):
        pr.UnrestoredLoad(operations)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"uncertainty": pr.Uncertainty(load=0.1)}, "unrestored_load cannot be combined with uncertainty"),
        ({"evaluator": "three_phase"}, "unrestored_load cannot be combined with the evaluator"),
        ({"dispatch": True}, "dispatch=True"),
    ],
)
def test_what_it_cannot_follow_is_refused_by_name(net, keywords, cause):
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 0.6, 0.4, 0.0
    net.ext_grid[["s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"]] = 1000.0, 0.1, 1.0, 0.1
    for use in ({"objective": "unrestored_load"}, {"constraints": {"unrestored_load": 10}}):
        with pytest.raises(pr.UnsupportedError, match=cause):
            pr.reconfigure(net, **use, **keywords)


def test_a_restoration_a_decided_load_and_a_net_that_needs_runpp_are_refused(net):
    with pytest.raises(pr.UnsupportedError, match="a restoration"):
        pr.restore(net, {"line": [3]}, objective="unrestored_load")
    with pytest.raises(pr.UnsupportedError, match="loads"):
        pr.optimise(net, [pr.Discrete("load", "p_mw", {3: [0.5, 0.1]})], objective="unrestored_load")
    pp.create_svc(net, 5, 1.0, -10.0, 1.0, 145.0)
    with pytest.raises(pr.UnsupportedError, match="needs runpp"):
        pr.reconfigure(net, objective="unrestored_load", evaluator="runpp")


@pytest.mark.slow
def test_the_secure_end_of_mv_oberrhein_beats_the_state_as_found_and_that_of_least_loss():
    net = named("mv_oberrhein")
    result = pr.reconfigure_pareto(net, objectives=FRONT)
    end = result.front.unrestored_load.idxmin()
    secure = by_n_minus_1(applied(result, net, point=end), verify=True)
    assert secure == approx(result.front.unrestored_load[end])
    assert secure < min(by_n_minus_1(net), by_n_minus_1(applied(pr.reconfigure(net), net)))
