"""The chains of moves that `auto` makes on its estimates, against enumeration and true power flows."""

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

import pp_reconfig as pr
from pp_reconfig.plugin_api import Guide, LossEstimate
from pp_reconfig_plugins.optimisers.auto import chains, stages
from pp_reconfig_plugins.optimisers.auto.joint import place_on_the_estimate
from pp_reconfig_plugins.optimisers.auto.local_search import ExactSearch
from pp_reconfig_plugins.optimisers.auto.runs import Runs
from support.generated import random_feeders, random_net
from support.nets import LIFTED, named
from support.seeds import seeds
from support.shared import record_net, shared_net


def stages_of(problem):
    objective = problem.objectives[0]
    return stages.Stages(problem.space, problem.grid, problem.bounds, objective.guide or Guide(*objective.prices))


def runs_alone(problem, rng):
    """Without the enumeration and the tabu search, which would hide a miss on a small net."""
    own = stages_of(problem)
    runs = Runs(problem, own, ExactSearch(problem, problem.space, own.estimate), rng, 1.0, 400)
    runs.first()
    runs.further()


def binding(net):
    """A voltage limit between the lowest voltage of the least-loss state and the highest that any state has."""
    least_loss = pr.reconfigure(net, "exhaustive", limits=LIFTED).after.min_vm_pu
    highest = pr.reconfigure(net, "exhaustive", limits=pr.Limits(min_vm_pu=1, material_vm_pu=0)).after.min_vm_pu
    return {"limits": pr.Limits(min_vm_pu=(least_loss + highest) / 2 - 1e-7)}


STUDIES = {
    "losses": lambda net: {},
    "deviation": lambda net: {"objective": "voltage_deviation"},
    "peak": lambda net: {"objective": "peak_loading"},
    "sum": lambda net: {"objective": {"losses": 1, "operations": 0.001, "voltage_deviation": 2}},
    "few operations": lambda net: {"max_operations": 4},
    "scenarios": lambda net: {"scenarios": pr.Scenarios(load_factor=[0.3, 1.1], sgen_factor=[2.0, 0.0], hours=[2, 1])},
    "a limit": binding,
}


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize("seed", seeds([0], range(12)))
def test_the_runs_reach_the_optimum_of_enumeration(study, seed, request):
    if (study, seed) == ("peak", 11):
        request.applymarker(pytest.mark.xfail(reason="the runs end 0.04 % above the least peak", strict=True))
    net = random_feeders(seed, 32, 5)
    arguments = {"limits": LIFTED, **STUDIES[study](net)}
    found, best = pr.reconfigure(net, runs_alone, **arguments), pr.reconfigure(net, "exhaustive", **arguments)
    assert found.feasible == best.feasible
    assert found.objective_value == approx(best.objective_value, rel=1e-5)


@pytest.mark.parametrize("name", ["case33bw", "mv_oberrhein"])
@pytest.mark.parametrize("seed", range(2))
def test_the_feeder_estimate_follows_the_power_flow_through_many_moves(name, seed, monkeypatch):
    models = []
    monkeypatch.setattr(stages, "run_chains", lambda *given: (models.append(given[0]), chains.run_chains(*given)))

    def one_stage(problem, rng):
        start = problem.space.start
        end = stages_of(problem).run(stages.Stage(start, 200, 10**9, 0.05, seed, excess_price=0.0)).state
        before, after = problem.flows([start, end]).vm_pu[:, 0]
        moved = np.abs(np.abs(models[0].v[:, 0]) - before) > 1e-9  # what hangs from the loops is not solved
        problem.details.update(
            change=np.abs(after - before).max(), gap=np.abs(np.abs(models[0].v[:, 0]) - after)[moved]
        )

    details = pr.reconfigure(named(name), one_stage, objective="voltage_deviation", limits=LIFTED).details
    assert details["change"] > 0.01
    assert details["gap"].max() < details["change"] / 20


@pytest.mark.parametrize("seed", seeds(range(4), range(60)))
def test_a_stage_on_an_untidy_net_ends_in_a_valid_state(seed):
    def hot_stages(problem, rng):
        state, own = problem.space.start, stages_of(problem)
        for price in (None, 100.0, None):
            state = own.run(stages.Stage(state, 60, 10**9, 3.0, seed, price)).state
            settings = problem.space.settings(state[None])
            model = LossEstimate(problem.grid, problem.grid.cases.weights).lossless(settings)
            assert (model.parent[problem.grid.live] >= -1).all()
            assert problem.space.operations(state[None])[0] <= most

    net = random_net(seed)
    most = len(pr.reconfigure(net, limits=LIFTED, max_evaluations=1).plan) + 4
    assert pr.reconfigure(net, hot_stages, max_operations=most, limits=LIFTED).evaluations == 1


@pytest.mark.parametrize("seed", seeds([0], range(8)))
def test_units_and_open_points_move_together_to_the_optimum_of_enumeration(seed):
    net, decisions = random_feeders(seed, 16, 2), [pr.NewUnits([1.0, 2.0], power_factor=0.95), pr.Switches()]
    found = pr.optimise(net, decisions, lambda problem, rng: place_on_the_estimate(problem, rng, 1.0), limits=LIFTED)
    assert found.objective_value == approx(pr.optimise(net, decisions, "exhaustive", limits=LIFTED).objective_value)


@pytest.mark.parametrize("seed", seeds([6], range(10)))
@pytest.mark.parametrize(("name", "best_kw"), [("case33bw", 50.7176), ("bw69", 35.4657)])
def test_three_units_with_switching_reach_the_best_known_loss(name, best_kw, seed):
    net = named(name)
    pr.optimise(net, [pr.NewUnits([(0, 2)] * 3), pr.Switches()], seed=seed).apply(net)
    pp.runpp(net, numba=False)
    assert 1000 * net.res_line.pl_mw.sum() == approx(best_kw, rel=1e-4)


@pytest.mark.parametrize("seed", seeds([], range(10)))
def test_a_pair_of_exchanges_that_are_each_worse_alone(seed):
    """The state that dnet (Inoue and others, 2014) finds for this net."""
    assert 1000 * pr.reconfigure(shared_net("fukui_tepco"), seed=seed).after.loss_mw == approx(2065.685, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "objective"), [("bus136", "peak_loading"), ("bus415", "voltage_deviation")])
def test_other_objectives_do_not_depend_on_the_seed(name, objective):
    net = record_net(name) if name == "bus415" else named(name)
    values = [pr.reconfigure(net, objective=objective, limits=LIFTED, seed=seed).objective_value for seed in range(6)]
    assert max(values) <= 1.001 * min(values)


@pytest.mark.parametrize("seed", seeds([], range(16)))
def test_a_limit_that_few_states_meet(seed):
    assert pr.reconfigure(record_net("bus415"), limits=pr.Limits(min_vm_pu=0.957), seed=seed).feasible
