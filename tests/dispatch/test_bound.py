import sys

import numpy as np
import pandapower as pp
import pytest

import pp_reconfig as pr
from pp_reconfig.networks import yumbla_case
from pp_reconfig.search.conic import relaxation
from pp_reconfig.solvers.conic.interior import Solution, solve_relaxed
from support.active import active_net, ring
from support.nets import named
from support.oracle import brute_force, within_limits
from support.seeds import seeds

SLOW = pytest.mark.slow
COST = pr.OperatingCost(price_per_mwh=50, carbon_price_per_t=10, source_co2_t_per_mwh=0.5, cost_per_operation=0.01)


def check_every_state(problem, rng):
    """A method that pins the relaxation to each state in turn, which tries every tightening row."""
    posed = relaxation.Relaxation(problem, "test")._posed(through_flow=True)
    states = np.concatenate(list(problem.space.enumerate()))
    scores = problem.evaluate(states)
    picked = rng.permutation(np.flatnonzero(scores.feasible))[:8]
    for state, value in zip(states[picked], scores.objective[picked], strict=True):
        low, high = posed.form.low.copy(), posed.form.high.copy()
        low[posed.opened] = high[posed.opened] = np.isin(posed.offered, state)
        bound = solve_relaxed(posed.form._replace(low=low, high=high), 10).bound
        assert bound <= value + 1e-7 * abs(value)
    problem.details["root"] = solve_relaxed(posed.form, 10).bound


@pytest.mark.parametrize("seed", seeds(range(4), range(60)))
def test_the_bound_never_exceeds_the_cost_of_any_state(seed):
    day = pr.Scenarios(hours=[1, 3], load_factor=[1, 0.3], sgen_factor=[0.2, 1]) if seed % 4 == 1 else None
    result = pr.reconfigure(
        active_net(seed), check_every_state, objective=COST if seed % 2 else "losses", scenarios=day
    )
    assert not result.feasible or -np.inf < result.details["root"] <= result.objective_value


@pytest.mark.parametrize("seed", seeds([11], range(22, 28)))
def test_misocp_reaches_the_optimum_of_brute_force_by_runpp(seed):
    net = active_net(seed)
    losses = [solution.loss_mw for _, solution in brute_force(net) if within_limits(net, solution)]
    result = pr.reconfigure(net, "misocp", options={"warm_start": False}, time_limit_s=60)
    assert result.feasible == bool(losses)
    if losses:
        assert result.details["status"] == "optimal"
        assert result.lower_bound <= min(losses) + 1e-9
        assert result.objective_value == pytest.approx(min(losses), rel=1e-4)


@pytest.mark.parametrize(("name", "kw"), [("case33bw", 139.55), pytest.param("bus69", 93.52, marks=SLOW)])
def test_proof_of_optimality(name, kw):
    result = pr.reconfigure(named(name), "misocp", time_limit_s=120)
    assert round(1000 * result.objective_value, 2) == kw
    assert result.details["status"] == "optimal"
    assert result.lower_bound == pytest.approx(result.objective_value, rel=1.1e-4)
    assert "Proven optimal" in repr(result)


@SLOW
def test_misocp_obeys_constraints_that_the_model_does_not_know():
    study = {"constraints": lambda state: 6 not in state.open_lines, "max_operations": 2}
    best = pr.reconfigure(named("case33bw"), "exhaustive", **study)
    result = pr.reconfigure(named("case33bw"), "misocp", options={"warm_start": False}, time_limit_s=60, **study)
    assert result.objective_value == pytest.approx(best.objective_value)
    assert result.lower_bound <= best.objective_value


def test_misocp_cuts_off_a_state_that_a_constraint_bars():
    study = {"constraints": lambda state: 1 not in state.open_lines}
    best = pr.reconfigure(ring(), **study).objective_value
    result = pr.reconfigure(ring(), "misocp", options={"warm_start": False}, time_limit_s=60, **study)
    assert pr.reconfigure(ring()).objective_value < result.lower_bound <= best == result.objective_value


def test_a_weighted_sum_has_a_bound():
    study = {"objective": {"losses": 1000, "operations": 0.5}}
    result = pr.reconfigure(ring(), "misocp", options={"warm_start": False}, time_limit_s=60, **study)
    assert result.lower_bound == pytest.approx(pr.reconfigure(ring(), **study).objective_value, rel=1.1e-4)


def test_limits_that_no_state_meets_are_proven_so():
    result = pr.reconfigure(ring(), "misocp", limits=pr.Limits(min_vm_pu=0.995), time_limit_s=60)
    assert (result.feasible, result.lower_bound, result.details["status"]) == (False, None, "infeasible")
    assert len(result.violations)


def test_a_search_that_is_cut_short_says_so():
    timed = pr.reconfigure(ring(), "misocp", time_limit_s=0)
    assert (timed.stopped, timed.details["status"], timed.lower_bound) == ("time_limit", "time_limit", None)
    counted = pr.reconfigure(ring(), "misocp", options={"warm_start": False}, max_evaluations=1, time_limit_s=60)
    assert (counted.stopped, counted.details["status"]) == ("max_evaluations", "interrupted")
    assert 0 < counted.lower_bound < pr.reconfigure(ring()).objective_value


@pytest.mark.parametrize(("status", "bound"), [("numerical_failure", -np.inf), ("optimal", 1e9)])
def test_a_failed_or_refuted_bound_is_not_handed_out(monkeypatch, status, bound):
    monkeypatch.setattr(relaxation, "solve_relaxed", lambda *_: Solution(status, np.empty(0), bound))
    result = pr.reconfigure(ring(), "branch_exchange", bound=True)
    assert (result.lower_bound, result.details["bound_status"]) == (None, "numerical_failure")


def test_what_the_model_does_not_cover_is_refused_by_name():
    with pytest.raises(pr.UnsupportedError, match="prices power"):
        pr.reconfigure(ring(), objective="voltage_deviation", bound=True)
    net = ring()
    pp.create_impedance(net, 4, pp.create_bus(net, 10.0), 0.01, 0.01, 1.0, rtf_pu=0.02)
    with pytest.raises(pr.UnsupportedError, match="impedance 0"):
        pr.reconfigure(net, "misocp")
    net = ring()
    pp.create_svc(net, 2, 1, -10, 1.0, 145)
    with pytest.raises(pr.UnsupportedError, match="svc 0"):
        pr.reconfigure(net, evaluator="runpp", bound=True)


@pytest.mark.parametrize(
    ("solver", "study"),
    [
        ("clarabel", {"bound": True}),
        ("clarabel", {"dispatch": True}),
        ("pyscipopt", {"method": "misocp"}),
        ("pyscipopt", {"method": "matheuristic"}),
    ],
)
def test_a_missing_solver_gives_the_install_command(monkeypatch, solver, study):
    monkeypatch.setitem(sys.modules, solver, None)
    with pytest.raises(pr.UnsupportedError, match=r'pip install "\.\[conic\]"'):
        pr.reconfigure(ring(), **study)


def test_the_matheuristic_reaches_the_published_state():
    net, study = yumbla_case(69, "A")
    result = pr.reconfigure(net, "matheuristic", options={"max_loops": 2, "enumerate_up_to": 5000}, **study)
    assert round(result.objective_value, 2) == 187.06


def test_conic_subproblems_agree_with_enumerated_ones_in_any_number_of_threads():
    options = {"max_loops": 2, "neighbours": 2, "patience": 1, "max_nodes": 1000}
    net = active_net(0)
    plain = pr.reconfigure(net, "matheuristic", options=options)
    alone, shared = (
        pr.reconfigure(net, "matheuristic", options=options | {"enumerate_up_to": 0}, n_jobs=n) for n in (1, 2)
    )
    assert not plain.details["subproblems"]
    assert set(alone.details["subproblems"]) == {"optimal"}
    assert alone.objective_value == pytest.approx(plain.objective_value, rel=1e-4)
    assert alone.history.equals(shared.history)
