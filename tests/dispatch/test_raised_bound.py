"""`bound=True` beyond its first solve: a proof at every step, at a counted effort."""

import signal

import numpy as np
import pytest

import pp_reconfig as pr
from pp_reconfig.search.budget import Budget
from pp_reconfig.search.conic import relaxation
from pp_reconfig.solvers.conic import best_first
from pp_reconfig.solvers.conic.envelope import Envelope
from pp_reconfig.solvers.conic.interior import Solution, solve_relaxed
from pp_reconfig.solvers.conic.layout import Layout
from support.active import active_net
from support.nets import named
from support.oracle import brute_force, within_limits
from support.seeds import seeds
from support.shared import shared_net

SLOW = pytest.mark.slow
BW33_BEST_MW = 0.1395514


def varied_net(seed, **size):
    """Also with loads that lead, and with loads of constant current or impedance."""
    net, rng = active_net(seed, **size), np.random.default_rng(seed)
    if seed % 5 < 2:
        net.load["q_mvar"] *= rng.uniform(-1.5, 0.5, len(net.load))
    if seed % 7 < 3:
        for part in "pq":
            shares = 100 * rng.dirichlet([0.4] * 3, len(net.load))
            net.load[[f"const_i_{part}_percent", f"const_z_{part}_percent"]] = shares[:, :2]
    return net


def bound_and_optimum(net, **study):
    """The bound is raised towards a value far above the optimum, so that it does not end near a good state."""
    found = []

    def method(problem, rng):
        scores = problem.evaluate(np.concatenate(list(problem.space.enumerate())))
        optimum = scores.objective[scores.feasible].min(initial=np.inf)
        value = min(optimum + abs(optimum), 1e3)
        found.append((relaxation.bound_near(relaxation.Relaxation(problem, "test"), value, Budget())[0], optimum))

    pr.reconfigure(net, method, **study)
    return found[0]  # further passes move the limits


@pytest.mark.parametrize("seed", seeds([1, 7], range(60)))
def test_the_bound_never_exceeds_the_optimum_of_brute_force_by_runpp(seed):
    net = varied_net(seed)
    losses = [solution.loss_mw for _, solution in brute_force(net) if within_limits(net, solution)]
    assert -np.inf < bound_and_optimum(net)[0] <= min(losses, default=np.inf)


@pytest.mark.parametrize("seed", seeds([4, 12, 13, 14, 15, 17, 210], range(300)))
def test_the_bound_never_exceeds_the_optimum_of_enumeration(seed):
    net = varied_net(seed, buses=14 + seed % 9, ties=3 + seed % 2)
    day = pr.Scenarios(hours=[1, 3], load_factor=[1, 0.3], sgen_factor=[0.2, 1]) if seed % 4 == 1 else None
    bound, optimum = bound_and_optimum(net, scenarios=day)
    assert -np.inf < bound <= optimum
    if optimum < np.inf and not (net.gen.in_service & ~net.gen.slack).any():  # a gen's Q is free in the model
        assert bound > 0.9 * optimum


def check_ceilings(problem, rng):
    space, grid = problem.space, problem.grid
    layout = Layout(grid, space.settings(space.start[None, :0]).open_ends[0], space.switching.free)
    ceilings = np.sqrt(Envelope(grid, layout, relaxation.band_of(problem.bounds), None).v_high)
    states = np.concatenate(list(space.enumerate()))
    vm_pu = problem.flows(states).vm_pu[problem.evaluate(states).feasible]
    assert not (vm_pu > ceilings[: vm_pu.shape[-1]] + 1e-8).any()
    problem.details["ceilings"] = ceilings


@pytest.mark.parametrize("seed", seeds(range(8), range(300)))
def test_no_state_passes_the_voltage_ceilings(seed):
    assert len(pr.reconfigure(varied_net(seed), check_ceilings).details["ceilings"])


def test_a_leading_load_does_not_lift_the_ceiling():
    net = named("florianopolis16")
    net.load["q_mvar"] = -0.1 * net.load.p_mw
    assert pr.reconfigure(net, check_ceilings).details["ceilings"][1:].max() < net.ext_grid.vm_pu[0]


@pytest.mark.parametrize(
    ("name", "gap"),
    [
        ("case33bw", 0.005),
        ("mv_oberrhein", 0.005),
        pytest.param("bus136", 0.005, marks=SLOW),
        pytest.param("case533mt_lo", 0.01, marks=SLOW),
        pytest.param("fukui_tepco", 0.005, marks=SLOW),
    ],
)
def test_the_gap(name, gap):
    result = pr.reconfigure(shared_net(name) if name == "fukui_tepco" else named(name), bound=True)
    assert result.details["bound_status"] == "optimal"
    assert 0 < result.details["gap"] == pytest.approx(1 - result.lower_bound / result.objective_value)
    assert result.details["gap"] < gap


def at_solve(monkeypatch, numbers, action):
    """What `action` returns stands in for the solves of these numbers, unless it is None. Gives a list of all."""
    forms = []

    def solve(form, *limits):
        forms.append(form)
        return (len(forms) in numbers and action()) or solve_relaxed(form, *limits)

    monkeypatch.setattr(relaxation, "solve_relaxed", solve)
    return forms


def test_the_effort_is_counted_in_coefficients(monkeypatch):
    monkeypatch.setattr(best_first, "_MOST_EFFORT", 6e5)
    forms = at_solve(monkeypatch, (), None)
    result = pr.reconfigure(named("case33bw"), bound=True)
    assert 3e5 < sum(form.matrix.nnz**1.3 for form in forms[1:]) <= 6e5
    assert result.details["bound_solves"] == len(forms)
    assert pr.reconfigure(named("case33bw"), bound=True).lower_bound == result.lower_bound < BW33_BEST_MW


def test_a_search_that_used_its_time_gets_the_first_solve_only():
    result = pr.reconfigure(named("case33bw"), bound=True, time_limit_s=0)
    assert (result.details["bound_status"], result.details["bound_solves"]) == ("time_limit", 1)
    assert 0.9 * BW33_BEST_MW < result.lower_bound < 0.92 * BW33_BEST_MW


@pytest.mark.parametrize("why", ["time_limit", "interrupted"])
def test_a_bound_that_is_cut_short_keeps_what_it_has_proven(monkeypatch, why):
    def end():
        if why == "interrupted":
            return signal.raise_signal(signal.SIGINT)
        return monkeypatch.setattr(Budget, "elapsed_s", 1e9)

    forms = at_solve(monkeypatch, [6], end)
    result = pr.reconfigure(named("case33bw"), bound=True, time_limit_s=1e6)
    assert (result.details["bound_status"], result.stopped) == (why, "finished")
    assert len(forms) == 6
    assert 0.92 * BW33_BEST_MW < result.lower_bound < 0.995 * BW33_BEST_MW
    assert "cut short" in result.notes[-1]


def test_the_bound_of_a_method_that_was_cut_short_is_raised():
    study = {"options": {"warm_start": False}, "max_evaluations": 1}
    own, raised = (pr.reconfigure(named("case33bw"), "misocp", bound=bound, **study) for bound in (False, True))
    assert own.lower_bound < 0.999 * BW33_BEST_MW < raised.lower_bound <= BW33_BEST_MW


def test_ctrl_c_in_the_search_leaves_the_bound_out(monkeypatch):
    def method(problem, rng):
        signal.raise_signal(signal.SIGINT)
        problem.checkpoint()

    forms = at_solve(monkeypatch, (), None)
    result = pr.reconfigure(named("case33bw"), method, bound=True)
    assert (forms, result.lower_bound, result.details["bound_status"]) == ([], None, "interrupted")


@pytest.mark.parametrize("failing", [[2], [3, 4], range(3, 999, 3), range(2, 999)])
def test_a_part_that_fails_to_solve_is_not_dropped(monkeypatch, failing):
    at_solve(monkeypatch, failing, lambda: Solution("numerical_failure", np.empty(0), -np.inf))
    result = pr.reconfigure(named("case33bw"), lambda problem, rng: None, bound=True)
    assert 0.9 * BW33_BEST_MW < result.lower_bound <= BW33_BEST_MW
