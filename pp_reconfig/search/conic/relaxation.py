"""A problem of radial states as a conic program: its bound, and its search by branch and bound."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pp_reconfig.errors import UnsupportedError
from pp_reconfig.grid.controllables import Fleet, Tariff
from pp_reconfig.grid.model import Cases, Grid
from pp_reconfig.kernels import Bools, Ints
from pp_reconfig.search.budget import Budget, Stopped
from pp_reconfig.search.conic.dispatching import dispatcher_of
from pp_reconfig.search.contracts import Evaluator, Objective
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.rules.limits import SLACK, Bounds
from pp_reconfig.search.scoring.criteria import WeightedSum
from pp_reconfig.search.scoring.scorer import Scorer
from pp_reconfig.search.scoring.scores import Scores
from pp_reconfig.search.spaces.contract import Decision, Space
from pp_reconfig.search.spaces.radial import RadialSpace
from pp_reconfig.search.state import Network, Solved
from pp_reconfig.solvers.ac.power_flow import PowerFlow
from pp_reconfig.solvers.conic.best_first import Choices, affordable_solves, is_near_enough, raised_bound
from pp_reconfig.solvers.conic.branching import Proof, branch_and_bound
from pp_reconfig.solvers.conic.devices import Devices, Settled
from pp_reconfig.solvers.conic.dispatch import SOLVE_LIMIT_S, SOURCE_SLACK_MVA
from pp_reconfig.solvers.conic.envelope import Band, require_covered
from pp_reconfig.solvers.conic.interior import Solution, solve_relaxed
from pp_reconfig.solvers.conic.layout import Layout
from pp_reconfig.solvers.conic.model import BranchFlow
from pp_reconfig.solvers.conic.program import Standard, load_solver
from pp_reconfig.solvers.conic.radiality import add_radiality
from pp_reconfig.solvers.conic.through_flow import add_through_flow

# Branches times scenarios. Beyond it the solvers take gigabytes, and far longer than their time limit.
MOST_BRANCH_CASES = 150_000


def band_of(bounds: Bounds) -> Band:
    """With the slack by which a state still counts as within the limits."""
    per_pu = bounds.grid.branches.percent_per_pu.max(axis=1)
    with np.errstate(invalid="ignore"):  # a switch may be rated lower than its branch
        loading = np.fmin(bounds.max_loading_percent, bounds.max_current_pu() * per_pu)
    loading = np.where(per_pu > 0, loading, bounds.max_loading_percent)
    return Band(bounds.min_vm_pu - SLACK, bounds.max_vm_pu + SLACK, loading + 100 * SLACK)


def require_modelled(network: Network, what: str) -> None:
    grid = network.grid
    if network.unmodelled:
        raise UnsupportedError(
            f"{what} rests on the conic model, which does not cover {'; '.join(network.unmodelled)}."
        )
    if grid.n_branch * len(grid.cases.weights) > MOST_BRANCH_CASES:
        raise UnsupportedError(
            f"{what} takes at most {MOST_BRANCH_CASES:,} branches times scenarios, and here are {grid.n_branch:,} "
            f"times {len(grid.cases.weights):,}. Use fewer scenarios, as from Scenarios.from_profiles or typical_day."
        )


def tariff_of(objective: Objective, network: Network, space: Space, what: str) -> Tariff:
    if isinstance(objective, WeightedSum):
        terms = [[weight * part for part in tariff_of(term, network, space, what)] for weight, term in objective.terms]
        return Tariff(*(sum(parts) for parts in zip(*terms, strict=True)))  # type: ignore[arg-type]
    if objective.tariff is not None:
        return objective.tariff
    if (prices := objective.prices) is None or objective.maximise:
        raise UnsupportedError(
            f'{what} needs an objective that prices power and switching: "losses", "operations", OperatingCost, '
            "or a weighted sum of those."
        )
    # Prices leave a constant open, which any solved state reveals.
    settings, operations = space.settings(space.start[None]), space.operations(space.start[None])
    flows = PowerFlow(network.grid).solve(settings)
    if not flows.converged[0]:
        flows.loss_mw[:] = 0.0
    value = objective.values(Solved(network, settings, flows, operations))[0]
    constant = float(value - flows.loss_mw[0] @ prices.per_mw_of_loss - prices.per_operation * operations[0])
    no_price = np.zeros(len(flows.weights))
    return Tariff(
        prices.per_mw_of_loss,
        no_price,
        no_price[:, None] * np.zeros(len(network.net.sgen)),
        prices.per_operation,
        constant,
    )


class Relaxation:
    """Making one refuses by name what the model does not cover, before any work is spent."""

    def __init__(self, problem: Problem, what: str, solvers: tuple[str, ...] = ("clarabel",)) -> None:
        for solver in solvers:
            load_solver(solver)
        space, network = problem.space, problem.evaluator.network
        if not isinstance(space, RadialSpace) or len(problem.objectives) > 1:
            raise UnsupportedError(f"{what} takes one objective over radial states. Choose another method.")
        if type(problem.evaluator).confirm is not Evaluator.confirm:  # a plain runpp is not its reference
            name = type(problem.evaluator).__name__
            raise UnsupportedError(f"{what} models one balanced power flow, which the evaluator {name} does not solve.")
        require_modelled(network, what)
        self._space, self._grid, self._band = space, problem.grid, band_of(problem.bounds)
        self._fleet: Fleet | None = None
        if (dispatcher := dispatcher_of(network)) is None:
            require_covered(self._grid, None)
            self.tariff = tariff_of(problem.objectives[0], network, space, what)
        else:
            fleet, slack = dispatcher.fleet, 2 * SOURCE_SLACK_MVA / self._grid.sn_mva
            self._fleet = replace(fleet, source_low=fleet.source_low - slack, source_high=fleet.source_high + slack)
            self.tariff = dispatcher.tariff
        self._whole: _Posed | None = None

    @property
    def whole(self) -> "_Posed":
        if self._whole is None:
            self._whole = self._posed(through_flow=False)
        return self._whole

    def _posed(self, through_flow: bool) -> "_Posed":
        space, given = self._space, (self._band, self.tariff, self._fleet)
        return _pose(self._grid, space, *given, space.start, space.switching.free, through_flow)

    @property
    def unavoidable(self) -> float:
        """The part of the objective that no decision changes."""
        return self.whole.form.constant

    def solve(self, time_limit_s: float = SOLVE_LIMIT_S) -> Solution:
        """With every switch free to be partly closed."""
        return solve_relaxed(self.whole.form, time_limit_s)

    def branch(
        self, judge: Callable[[Decision], float], cutoff: float, time_limit_s: float, poll: Callable[[float], None]
    ) -> Proof:
        """`judge` is shown each state that may cost less than the cutoff, and returns the new cutoff."""
        return self.whole.branch(judge, cutoff, time_limit_s=time_limit_s, poll=poll)


def bound_near(relaxation: Relaxation, value: float | None, budget: Budget) -> tuple[float, str, int]:
    """A bound, its status and the solves it took. It is raised towards the `value` of a state within the limits.

    The first solve heeds Ctrl-C but not the time limit, so that a search which used all its time still gets a bound.
    """
    form = relaxation.whole.form
    status, _, bound = solve_relaxed(form, SOLVE_LIMIT_S, lambda: budget.ended == Stopped.INTERRUPTED)
    if status != "optimal" or value is None or is_near_enough(form, bound, value) or affordable_solves(form) < 2:
        return bound, status, 1
    ended: list[str] = []

    def solve(part: Standard) -> Solution | None:
        found = None if budget.ended else solve_relaxed(part, SOLVE_LIMIT_S, lambda: budget.ended is not None)
        if found is None or found.status in ("interrupted", "time_limit"):
            ended.append(str(budget.ended or Stopped.TIME_LIMIT))
            return None
        return found

    posed = relaxation._posed(through_flow=True)
    bound, solves = raised_bound(posed.form, posed.choices, bound, value, solve)
    return bound, ended[0] if ended else status, 1 + solves


class _Posed(NamedTuple):
    form: Standard
    opened: Ints  # a variable for each of `offered`
    offered: Ints
    kept: Ints  # the points that are open in every state
    size: int
    choices: Choices

    def branch(self, judge: Callable[[Decision], float], cutoff: float, **limits: Any) -> Proof:
        def decoded(at: Ints) -> float:
            decision = np.sort(np.r_[self.kept, self.offered[at]]).astype(np.int32)
            return judge(decision) if len(decision) == self.size else np.inf

        return branch_and_bound(self.form, self.opened, decoded, cutoff, **limits)


def _pose(
    grid: Grid,
    space: RadialSpace,
    band: Band,
    tariff: Tariff,
    fleet: Fleet | None,
    state: Decision,
    free: Bools,
    through_flow: bool = False,
) -> _Posed:
    """The branches that are not `free` are as in `state`, which may lack some open points."""
    points = space.points
    kept, offered = state[~free[points.branch[state]]], np.flatnonzero(free[points.branch])
    model = BranchFlow(grid, Layout(grid, space.settings(kept[None]).open_ends[0], free), band, tariff, fleet)
    if fleet is not None:
        Devices(model, fleet, Settled())
    opened = add_radiality(model, points, offered, int(space.operations(kept[None])[0]), space.max_operations)
    if through_flow:
        add_through_flow(model)
    n = model.layout.n_choice
    choices = Choices(model.on[:n], np.stack([model.p, model.q])[..., :n], grid.cases.weights)
    return _Posed(model.program.standard(), opened, offered, kept, space.size, choices)


class Subproblems:
    """The best state on a few loops. It holds no solver, so it can be sent to workers.

    The program has one scenario, the mean of all, and only leads the way: the power flow of `problem` judges.
    """

    def __init__(self, problem: Problem, tariff: Tariff, max_nodes: int, time_limit_s: float) -> None:
        assert isinstance(problem.space, RadialSpace)
        self._space, self._band = problem.space, band_of(problem.bounds)
        self._limits = {"max_nodes": max_nodes, "time_limit_s": time_limit_s}
        self._scorer = Scorer(problem.space, problem.evaluator, problem.objectives, problem.bounds, problem.constraints)
        cases, self._price = problem.grid.cases, tariff.per_loss + tariff.per_source
        share = np.abs(self._price) + 1e-12 * cases.weights
        mean = Cases(np.average(cases.demand, 0, share)[None], np.average(cases.gen_p, 0, share)[None], np.ones(1))
        self._grid = replace(problem.grid, cases=mean)
        self._tariff = Tariff(self._price.sum(keepdims=True), np.zeros(1), np.zeros((1, 0)), tariff.per_operation, 0.0)

    def best(self, task: tuple[Decision, Ints, Ints]) -> tuple[Decision | None, str]:
        """The task is a state, the slots of it that close, and the branches that may open in their place."""
        state, slots, branches = task
        free = np.zeros(self._grid.n_branch, bool)
        free[branches] = True
        posed = _pose(self._grid, self._space, self._band, self._tariff, None, np.delete(state, slots), free)
        flow, seen = PowerFlow(self._grid), []

        def judge(decision: Decision) -> float:
            scores = Scores(self._scorer.table(decision[None]))
            if scores.solved[0]:
                seen.append((scores.rank(), decision.tolist()))
            if not scores.feasible[0]:
                return np.inf
            loss_mw = flow.solve(self._space.settings(decision[None])).loss_mw[0, 0]
            cost = self._price.sum() * loss_mw + self._tariff.per_operation * scores.operations[0]
            return cost - 1e-4 * abs(cost)

        status = posed.branch(judge, np.inf, **self._limits).status
        return np.array(min(seen)[1], np.int32) if seen else None, status


def time_left(problem: Problem, most_s: float) -> float:
    limit = problem.budget.time_limit_s
    return most_s if limit is None else max(limit - problem.budget.elapsed_s, 0.0)


class Verdict(NamedTuple):
    bound: float | None
    #: The share of the objective that a better state could save at most.
    gap: float | None
    status: str
    note: str


def report_bound(bound: float, status: str, value: float | None, unavoidable: float) -> Verdict:
    """What a solver's bound means beside the `value` of the best state; that is None if it breaks a limit."""
    if value is not None and bound > value + 1e-6 * abs(value - unavoidable) + 1e-9 * max(abs(value), 1):
        bound, status = -np.inf, "numerical_failure"  # a verified state refutes it
    if bound == np.inf:
        return Verdict(None, None, "infeasible", "The conic model proves that no radial state meets the limits.")
    if bound == -np.inf:
        reason = {"time_limit": "ran out of time", "interrupted": "was interrupted"}.get(status, "failed numerically")
        return Verdict(None, None, status, f"There is no lower bound: the conic solver {reason}.")
    if value is None:
        return Verdict(bound, None, status, f"If any state meets the limits, its objective is at least {bound:.6g}.")
    bound = min(bound, value)
    gap = (value - bound) / abs(value) if value else float(bound < 0)
    return Verdict(bound, gap, status, f"Lower bound {bound:.6g}: no state is better by more than {100 * gap:.2g} %.")
