"""Searches under uncertainty, against the published topologies and brute force."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

import pp_reconfig as pr
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.grid.flows import Settings
from pp_reconfig.networks import seta_study
from pp_reconfig.pipeline.evaluators import build_evaluator
from pp_reconfig.pipeline.request import Request
from support.generated import random_net
from support.generated.blank import blank_net
from support.oracle import solve

# Buses without load make some branches of the 69-bus system equivalent.
PUBLISHED = {
    "33-1": [{7, 9, 14, 28, 32}],
    "33-2": [{7, 9, 14, 28, 32}],
    "33-3": [{7, 9, 14, 28, 31}],
    "33-4": [{7, 10, 14, 28, 31}],
    "69-1": [{14, tie, 61, 69, 70} for tie in range(55, 59)],
    "69-2": [{14, tie, other, 69, 70} for tie in range(55, 59) for other in (62, 63)],
    "94": [{7, 34, 39, 42, 55, 63, 72, 83, 86, 88, 89, 90, 92}],
}


def applied(result, net):
    net = copy.deepcopy(net)
    result.apply(net)
    return net


def open_branches(result, net):
    return set(net.line.index[~applied(result, net).line.in_service] + 1)


def clonr_finds(name, seed):
    net, uncertainty, scenarios = seta_study(name)
    result = pr.reconfigure(net, "clonr", uncertainty=uncertainty, scenarios=scenarios, seed=seed)
    return result.feasible and open_branches(result, net) in PUBLISHED[name]


@pytest.mark.parametrize("name", ["33-4"])
def test_clonr_finds_the_published_topology(name):
    assert clonr_finds(name, 0)


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLISHED)
def test_clonr_finds_the_published_topology_for_nine_seeds_of_ten(name):
    assert sum(clonr_finds(name, seed) for seed in range(10)) >= 9


def ring():
    """Four radial states. The load at bus 1 may be far larger than it is on average."""
    net = blank_net()
    pp.create_buses(net, 4, 10.0)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 2, 3], [1.0, 1.0, 1.3], 0.2)
    pp.create_lines_from_parameters(net, [0, 1, 2, 3], [1, 2, 3, 0], 2.0, 0.4, 0.3, 0.0, 0.4)
    net.line.loc[3, "in_service"] = False
    return net, pr.Uncertainty(load=net.load.assign(min_p_mw=[0.0, 1.0, 1.3], max_p_mw=[2.0, 1.0, 1.3]))


def by_runpp(net, open_line, p_mw):
    net = copy.deepcopy(net)
    net.line["in_service"] = net.line.index != open_line
    net.load.loc[0, "p_mw"] = p_mw
    return solve(net)


def test_the_ranks_differ_as_brute_force_says():
    net, uncertainty = ring()
    found = []
    for rank, p_mw in (("midpoint", 1.0), ("worst_case", 2.0)):
        losses = [by_runpp(net, line, p_mw).loss_mw for line in range(4)]
        for method in ("auto", "branch_exchange") if rank == "worst_case" else ("exhaustive",):
            result = pr.reconfigure(net, method, uncertainty=uncertainty, rank=rank)
            assert open_branches(result, net) == {np.argmin(losses) + 1}
            assert result.objective_value == pytest.approx(min(losses), rel=1e-5)
        found.append(open_branches(result, net))
    assert found[0] != found[1]


def test_limits_and_constraints_hold_over_the_whole_interval():
    net, uncertainty = ring()
    safe, risky = by_runpp(net, 1, 2.0), by_runpp(net, 2, 2.0)
    limits = pr.Limits(min_vm_pu=(safe.min_vm_pu + risky.min_vm_pu) / 2)
    most_mw = (safe.loss_mw + risky.loss_mw) / 2
    assert open_branches(pr.reconfigure(net, limits=limits), net) == {3}
    for demand in ({"limits": limits}, {"constraints": {"losses": most_mw}}):
        result = pr.reconfigure(net, uncertainty=uncertainty, **demand)
        assert result.feasible and open_branches(result, net) == {2}

    result = pr.reconfigure(net, uncertainty=uncertainty, limits=pr.Limits(min_vm_pu=safe.min_vm_pu + 1e-4))
    assert not result.feasible and result.violations.value.min() == pytest.approx(safe.min_vm_pu, abs=1e-6)


def test_the_result_speaks_of_the_net_as_given_and_of_the_intervals():
    net, uncertainty = ring()
    uncertainty = replace(uncertainty, wind=pr.WindUnit(2, (6, 10), nominal_m_s=7))
    result = pr.reconfigure(net, uncertainty=uncertainty, rank="worst_case", n_jobs=2)
    after, power = applied(result, net), uncertainty.wind[0].power(7)
    assert net.sgen.empty and after.sgen.empty
    assert result.after_interval.loss_mw == pytest.approx(pr.interval_power_flow(after, uncertainty).loss_mw)
    pp.create_sgen(after, 2, power.real, power.imag)
    assert result.after.loss_mw == pytest.approx(solve(after).loss_mw) == pytest.approx(result.plan.loss_mw.iloc[-1])
    assert "Over the intervals (guaranteed; states were compared by the worst case)" in repr(result)
    assert len(result.plot("voltage").collections) == 4 and len(result.plot()) == 2
    assert result.check(pr.Scenarios(hours=2)).energy_loss_mwh == pytest.approx(2 * result.after.loss_mw)
    heavy = result.check(pr.Scenarios(load_factor=2.9))
    assert heavy.max_loading_percent + 1 < heavy.violations.value.max() and not heavy.feasible


def test_an_estimate_says_that_it_guarantees_nothing():
    net, uncertainty = ring()
    result = pr.reconfigure(net, uncertainty=uncertainty, evaluator="linear")
    assert not result.after_interval.verified and "limits are not guaranteed" in " ".join(result.notes)


def test_what_cannot_work_is_refused():
    net, uncertainty = ring()
    with pytest.raises(pr.UnsupportedError, match="'runpp' cannot take uncertainty"):
        pr.reconfigure(net, uncertainty=uncertainty, evaluator="runpp")
    with pytest.raises(pr.UnsupportedError, match="worst_case"):
        pr.reconfigure(net, uncertainty=uncertainty, rank="worst_case", objective=lambda net: 0.0)
    with pytest.raises(pr.InputError, match=r"Uncertainty\(load=0.1\)"):
        pr.reconfigure(net, uncertainty=0.1)
    with pytest.warns(UserWarning, match="1200 %"):
        wide = pr.Uncertainty(load=(-1, 12))
    with pytest.raises(pr.NoSolutionError, match="No state of the 4 tried could be bounded"):
        pr.reconfigure(net, uncertainty=wide)


@pytest.mark.parametrize("seed", [pytest.param(2, marks=pytest.mark.slow), 10])
def test_untidy_nets_with_parallel_transformers_or_a_gen(seed):
    net = random_net(seed)
    result = pr.reconfigure(net, uncertainty=pr.Uncertainty(load=0.1, sgen=0.2))
    plain = pr.reconfigure(net)
    assert result.after_interval.verified and result.feasible
    assert result.after.loss_mw == pytest.approx(plain.after.loss_mw)  # symmetric intervals keep the optimum


@pytest.mark.parametrize("method", ["enclosure", "krawczyk", "linear", "monte_carlo"])
def test_what_a_candidate_adds_is_honoured(method):
    net, uncertainty = ring()
    evaluator = build_evaluator(Request(uncertainty=uncertainty, evaluator=method), NetModel(net))
    demand, shunt = np.zeros((2, 1, 3, 4), complex)
    demand[..., 3], shunt[..., 2] = -0.8 - 0.1j, 0.3j
    grid = evaluator.network.grid
    flows = evaluator.solve(replace(Settings.of(grid, grid.devices.closed), added_demand=demand, added_shunt=shunt))
    pp.create_sgen(net, 3, 0.8, 0.1)
    pp.create_shunt(net, 2, -0.3)
    expected = pr.interval_power_flow(
        net, uncertainty, method, options={"loss_steps": 0} if method == "enclosure" else None
    )
    assert flows.loss_mw[0] == pytest.approx([solve(net).loss_mw, *expected.loss_mw], rel=1e-5)
