"""What `history` and the convergence plots say of the work done, and of a front's progress."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import pp_reconfig as pr
from pp_reconfig.plugin_api import PartProblem
from support.active import ring
from support.nets import named


def one_by_one(problem, rng):
    """Claims 100 estimates for each new state, and 7 more at the end."""
    for state in np.concatenate(list(problem.space.enumerate())):
        if (state != problem.space.start).any():
            problem.count_estimates(100)
            problem.evaluate(state)
    problem.count_estimates(7)


def drawn(result):
    ax = result.plot("convergence", ax=Figure().subplots())
    return *ax.lines[0].get_data(), ax


def test_estimates_are_counted_beside_evaluations():
    result = pr.reconfigure(ring(), one_by_one)
    history = result.history
    assert list(history) == ["evaluations", "violation", "objective", "estimates"]
    assert len(history) > 1
    assert history.estimates.equals(100 * (history.evaluations - 1))
    assert result.estimates == 100 * (result.evaluations - 1) + 7
    assert f"{result.evaluations} states evaluated, {result.estimates:,} estimated" in repr(result)
    work, _, ax = drawn(result)
    assert work.tolist() == [*(history.evaluations + history.estimates), result.evaluations + result.estimates]
    assert "estimated" in ax.get_xlabel()


def test_estimates_do_not_spend_the_budget():
    result = pr.reconfigure(ring(), one_by_one, max_evaluations=3)
    assert (result.evaluations, result.stopped) == (3, "max_evaluations")
    assert result.estimates >= 200


def test_estimates_add_up_over_passes():
    calls = []

    def method(problem, rng):
        calls.append(problem.count_estimates(1000))
        problem.evaluate(problem.space.neighbours(problem.best))

    result = pr.reconfigure(named("case33bw"), method, limits=pr.Limits(min_vm_pu=0.99))
    assert len(calls) > 1
    assert result.estimates == 1000 * len(calls)
    assert result.history.estimates.is_monotonic_increasing


@pytest.mark.parametrize("method", ["auto", "branch_exchange", "nsga2"])
def test_the_shipped_methods_report_their_estimates(method):
    result = pr.reconfigure(named("case33bw"), method, max_evaluations=200)
    assert result.history.estimates[0] == 0  # the start
    assert 50 < result.history.estimates.iloc[-1] <= result.estimates  # a state has more neighbours than that


def test_states_ranked_with_a_schedule_held_are_estimates():
    assert pr.reconfigure(named("case33bw"), dispatch=True).estimates > 1000


def test_a_part_counts_for_the_whole():
    def method(problem, rng):
        PartProblem(problem, 0, problem.space.start).count_estimates(5)

    assert pr.optimise(ring(), [pr.Switches(), pr.NewUnits([(0, 1)])], method=method).estimates == 5


@pytest.mark.parametrize("states", [-1, 2.5, "3"])
def test_a_wrong_count_is_refused(states):
    with pytest.raises(pr.InputError, match="states is"):
        pr.reconfigure(ring(), lambda problem, rng: problem.count_estimates(states))


def test_a_method_without_estimates_does_not_speak_of_them():
    result = pr.reconfigure(ring(), "exhaustive")
    assert result.estimates == result.history.estimates.max() == 0
    assert "estimated" not in repr(result) + drawn(result)[2].get_xlabel()


@pytest.mark.parametrize("more", [[], ["peak_loading", "voltage_deviation"]])
def test_a_front_converges_in_hypervolume(more):
    seen = []

    def method(problem, rng):
        seen.append(problem.evaluate(problem.space.start).objectives)
        for _ in range(60):
            problem.count_estimates(10)
            scores = problem.evaluate(problem.space.neighbours(problem.best)[rng.integers(20, size=3)])
            seen.append(scores.objectives[scores.feasible])

    result = pr.reconfigure_pareto(named("case33bw"), ["losses", "operations", *more], method=method)
    history = result.history
    assert list(history)[:5] == ["evaluations", "violation", "points", "losses", "operations"]
    assert result.estimates == 600
    assert (np.diff(history.hypervolume) >= -1e-9).all()
    assert history.hypervolume.iloc[0] < history.hypervolume.iloc[-1] == pytest.approx(result.hypervolume())
    assert drawn(result)[1][:-1].tolist() == history.hypervolume.tolist()
    if not more:  # count the cells of a fine grid that some point beats
        front, cells = result.front[["losses", "operations"]].to_numpy(), (np.indices((400, 400)).T + 0.5) * 1.1 / 400
        for row in history.itertuples():
            points = (np.concatenate(seen[: row.estimates // 10 + 1]) - front.min(axis=0)) / np.ptp(front, axis=0)
            beaten = (np.unique(points, axis=0)[:, None, None] <= cells).all(axis=-1).any(axis=0)
            assert row.hypervolume == pytest.approx(1.21 * beaten.mean(), abs=0.006)
