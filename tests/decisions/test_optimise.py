"""`optimise` and `optimise_pareto` against brute force and scipy, both over runpp."""

import copy
import itertools
import pickle
from functools import cache

import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import minimize

import pp_reconfig as pr
from pp_reconfig.plugin_api import DecisionKind, Range
from support import oracle
from support.generated import random_feeders
from support.nets import LIFTED, applied, assert_same_tables, named, ring
from support.seeds import seeds

METHODS = ["auto", "clonr", "binary_de", "nsga2", "mepso", "mots"]
STEPS = pr.Discrete("shunt", "step", dict.fromkeys(range(3), range(5)))
Q = pr.Continuous("sgen", "q_mvar", dict.fromkeys(range(3), (-1, 1)))


def with_capacitors():
    net = named("case33bw")
    for bus in (13, 23, 29):
        pp.create_shunt(net, bus, q_mvar=-0.3, step=0, max_step=4)
    return net


def with_sgens():
    net = named("case33bw")
    pp.create_sgens(net, [17, 24, 32], p_mw=0.2)
    return net


def solved(net, table, column, values):
    net[table][column] = values
    pp.runpp(net, numba=False, init_vm_pu=1.0)
    return net.res_line.pl_mw.sum(), ((1 - net.res_bus.vm_pu) ** 2).sum(), net.res_bus.vm_pu.min()


@cache
def all_steps():
    net = with_capacitors()
    return {steps: solved(net, "shunt", "step", steps) for steps in itertools.product(range(5), repeat=3)}


def test_every_method_finds_the_best_steps_and_the_true_front():
    """In one test, so that the brute force is worked out once."""
    net, table = with_capacitors(), all_steps()
    for method, seed in itertools.product(METHODS, range(2)):
        result = pr.optimise(net, [STEPS], method, seed=seed)
        assert tuple(applied(result, net).shunt.step) == min(table, key=table.get), method
    beaten = {a for a, b in itertools.permutations(table, 2) if table[b][0] < table[a][0] and table[b][1] < table[a][1]}
    front = pr.optimise_pareto(net, [STEPS], ["losses", "voltage_deviation"])
    chosen = front.front[[f"shunt {row} step" for row in range(3)]]
    assert set(map(tuple, chosen.to_numpy())) == table.keys() - beaten
    assert front.changes(0).after.tolist() == [step for step in chosen.iloc[0] if step]


@pytest.mark.parametrize("seed", seeds(range(2), range(30)))
def test_switches_with_a_shunt_equal_brute_force(seed):
    net = random_feeders(seed, 7, 2)
    pp.create_shunt(net, 5, q_mvar=-net.load.q_mvar.sum() / 3, step=0, max_step=2)
    result = pr.optimise(net, [pr.Switches(), pr.Discrete("shunt", "step", {0: range(3)})], limits=LIFTED)
    after, losses = oracle.solve(applied(result, net)), []
    for step in range(3):
        net.shunt["step"] = step
        losses += [solution.loss_mw for _, solution in oracle.brute_force(net) if solution]
    assert after.loss_mw == pytest.approx(min(losses))


def test_a_mix_too_large_to_enumerate_reaches_the_optimum_of_enumeration():
    net, decisions = with_capacitors(), [pr.Switches(), pr.Discrete("shunt", "step", {2: range(5), 1: [0, 2]})]
    best = pr.optimise(net, decisions, "exhaustive")
    result = pr.optimise(net, decisions, options={"effort": 0.5})
    assert result.evaluations < best.evaluations / 10
    assert result.objective_value == pytest.approx(best.objective_value)


@pytest.mark.parametrize("min_vm_pu", [0.9, 0.96])
def test_continuous_set_points_equal_scipy_over_runpp(min_vm_pu):
    net = with_sgens()
    figures = cache(lambda *q: solved(copy.copy(net), "sgen", "q_mvar", q))
    limit = {"type": "ineq", "fun": lambda q: 100 * (figures(*q)[2] - min_vm_pu)}
    given = {"bounds": [(-1, 1)] * 3, "constraints": limit, "options": {"eps": 1e-5, "ftol": 1e-8}}
    best = minimize(lambda q: 10 * figures(*q)[0], [0.4, 0.4, 0.8], method="SLSQP", **given).fun / 10
    for method in ("auto", "clonr", "binary_de", "mots"):
        result = pr.optimise(with_sgens(), [Q], method, limits=pr.Limits(min_vm_pu=min_vm_pu))
        assert result.feasible
        assert result.objective_value == pytest.approx(best, rel=1e-4), method


def test_the_polish_keeps_a_constraint_that_binds():
    def total_q(state):
        return state.values["sgen", "q_mvar"].sum() - 0.9

    result = pr.optimise(with_sgens(), [Q], constraints=total_q)
    assert result.feasible
    assert result.changes.after.sum() == pytest.approx(0.9, abs=1e-4)


def test_any_column_with_a_cost_of_the_users_own():
    net, lines, price = named("case33bw"), [1, 4, 20], 0.015

    def cost(state):
        return state.loss_mw + price * (state.values["line", "parallel"] - 1).sum()

    result = pr.optimise(net, [pr.Discrete("line", "parallel", {line: [1, 2] for line in lines})], objective=cost)
    costs = {}
    for doubled in itertools.product([1, 2], repeat=3):
        net.line.loc[lines, "parallel"] = doubled
        costs[doubled] = oracle.solve(net).loss_mw + price * (sum(doubled) - 3)
    assert result.objective_value == pytest.approx(min(costs.values()))
    assert result.objective_before == pytest.approx(costs[1, 1, 1])
    assert 0 < len(result.changes) < 3
    cells = ", ".join(f"parallel of line {line}" for line in lines)
    assert any(f"Not compiled: {cells}. So runpp solved every candidate" in note for note in result.notes)


class Reconductor(DecisionKind):
    """A thicker conductor on line 0, and a capacitor of any size at bus 2."""

    def variables(self, net):
        return {"thicker": [False, True], "mvar": Range(0, 2)}

    def write(self, net, values):
        net.line.loc[0, "r_ohm_per_km"] *= 0.5 if values["thicker"] else 1
        pp.create_shunt(net, 2, q_mvar=-values["mvar"], name="new")


def test_a_kind_of_the_users_own_is_written_once_however_often_it_is_applied():
    net = ring()
    result = pr.optimise(net, [Reconductor], max_evaluations=12)
    once = applied(result, net)
    assert_same_tables(applied(result, once), once)
    assert once.line.r_ohm_per_km[0] == net.line.r_ohm_per_km[0] / 2
    assert once.shunt.name.tolist() == ["new"]
    assert oracle.solve(once).loss_mw == pytest.approx(result.after.loss_mw)


def test_changes_are_all_that_apply_writes_and_the_net_is_left_alone():
    net = with_capacitors()
    untouched = copy.deepcopy(net)
    result = pr.optimise(net, [pr.Switches(max_operations=2), STEPS, pr.NewUnits([0.5], [17, 30])], max_evaluations=400)
    assert_same_tables(net, untouched)
    result = pickle.loads(pickle.dumps(result))
    after, changes = applied(result, net), result.changes
    assert list(changes) == ["table", "index", "column", "before", "after"]
    assert set(changes.table) == {"line", "shunt", "sgen"}
    for table, label, column, before, now in changes.itertuples(index=False):
        assert before is None if table == "sgen" else net[table].at[label, column] == before
        net[table].loc[label, column] = now
    assert net.line.in_service.equals(after.line.in_service)
    assert net.shunt.step.equals(after.shunt.step)
    assert net.sgen[["bus", "p_mw"]].to_numpy().tolist() == after.sgen[["bus", "p_mw"]].to_numpy().tolist()
    assert "2 operations and" in str(result)
    assert "Changes, after the plan" in result.to_html()


def test_apply_writes_nothing_where_a_decided_row_is_gone():
    net = with_capacitors()
    result = pr.optimise(net, [pr.Switches(max_operations=2), STEPS])
    net.shunt = net.shunt.drop(1)
    untouched = copy.deepcopy(net)
    with pytest.raises(pr.InputError, match="shunt 1 is missing"):
        result.apply(net)
    assert_same_tables(net, untouched)


def test_the_values_hold_in_every_step_of_a_series_and_over_intervals():
    net, rng = with_capacitors(), np.random.default_rng(0)
    factors = rng.uniform(0.15, 1, (200, 1))
    profiles = {
        ("load", name): net.load[name].to_frame().T.iloc[[0] * 200].reset_index(drop=True) * factors
        for name in ("p_mw", "q_mvar")
    }
    limits, year = pr.Limits(min_vm_pu=0.9, max_vm_pu=1.003), pr.Scenarios.from_profiles(profiles, 4)
    result = pr.optimise(net, [STEPS], scenarios=year, uncertainty=pr.Uncertainty(load=0.05), limits=limits)
    assert result.feasible
    lightest = applied(result, net)
    lightest.load["scaling"] = 0.95 * factors.min()
    assert 1.0 < oracle.solve(lightest).max_vm_pu <= 1.003
    assert not result.check(pr.Scenarios(load_factor=0.0)).feasible


def test_a_row_may_be_given_by_its_name():
    net = with_capacitors()
    net.shunt["name"] = ["a", "b", "c"]
    assert pr.optimise(net, [pr.Discrete("shunt", "step", {"c": [0, 4]})]).changes["index"].tolist() == [2]


@pytest.mark.parametrize(
    ("decisions", "named_in_the_error"),
    [
        ([pr.Discrete("shunts", "step", {0: [1]})], "'shunts'. Did you mean 'shunt'"),
        ([pr.Discrete("res_bus", "vm_pu", {0: [1]})], "'res_bus'"),
        ([pr.Discrete("shunt", "steps", {0: [1]})], "no column 'steps'"),
        ([pr.Discrete("shunt", "step", {9: [1]})], "shunt 9 is not an index"),
        ([pr.Discrete("shunt", "step", {"x": [1]})], "name 'x'"),
        ([pr.Discrete("shunt", "step", {0: []})], "step of shunt 0 is empty"),
        ([pr.Discrete("shunt", "step", {0: 3})], "step of shunt 0 is given 3"),
        ([pr.Discrete("shunt", "step", {0: [1, "two"]})], "'two'"),
        ([pr.Discrete("shunt", "step", [1, 2])], "give a dict"),
        ([pr.Discrete("shunt", "in_service", {0: [2]})], "True or False"),
        ([pr.Continuous("load", "p_mw", {0: (1, 0)})], r"\(1, 0\) of p_mw of load 0 is empty"),
        ([pr.Continuous("load", "p_mw", {0: (0, np.inf)})], "finite"),
        ([pr.Continuous("load", "in_service", {0: (0, 1)})], "Use Discrete"),
        ([STEPS, pr.Discrete("shunt", "step", {2: [1]})], "step of shunt 2 is decided twice"),
        (
            [pr.Switches(), pr.Discrete("line", "in_service", {5: [True, False]})],
            "in_service of line 5 is decided twice",
        ),
        ([pr.Switches(), pr.Switches()], "decided twice"),
        ([], "decisions is empty"),
        (["swiches"], "Did you mean 'switches'"),
        ([pr.Discrete], "needs arguments"),
        ([3], "3 is no decision"),
    ],
)
def test_bad_input_is_named(decisions, named_in_the_error):
    with pytest.raises(pr.InputError, match=named_in_the_error):
        pr.optimise(with_capacitors(), decisions)


def test_what_cannot_work_together_is_refused_by_name():
    net, load = with_capacitors(), pr.Continuous("load", "p_mw", {3: (0, 1)})
    profile = pr.Scenarios(profiles={("load", "p_mw"): net.load.p_mw.to_frame().T})
    for decision, keywords, words in (
        (STEPS, {"dispatch": True}, "dispatch=True cannot be combined with Discrete"),
        (STEPS, {"max_operations": 2}, r"Switches\(max_operations"),
        (load, {"uncertainty": pr.Uncertainty(load=0.1)}, "p_mw of load 3 cannot be decided"),
        (load, {"scenarios": profile}, "p_mw of load 3 is set by a profile"),
        (load, {"objective": "loadability"}, "loadability cannot follow decisions on loads"),
        (pr.Discrete("line", "parallel", {0: [1, 2]}), {"evaluator": "compiled"}, "not compiled"),
    ):
        with pytest.raises(pr.ReconfigError, match=words):
            pr.optimise(net, [decision], **keywords)


def test_an_evaluator_takes_options():
    net, uncertainty = ring(), pr.Uncertainty(load=0.3)

    def highest_loss(**options):
        given = {"evaluator": "monte_carlo", "evaluator_options": options, "rank": "worst_case"}
        return pr.reconfigure(net, uncertainty=uncertainty, **given).objective_value

    assert highest_loss(samples=2) < highest_loss(samples=500)
    with pytest.raises(pr.InputError, match="Evaluator 'MonteCarlo' has no option 'sample'"):
        highest_loss(sample=2)
