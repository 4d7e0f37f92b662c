"""Searches under uncertainty: the limits hold over the whole of the intervals."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.scenarios import Scenarios
from pp_reconfig.adapter.uncertainty import UncertainModel, Uncertainty
from pp_reconfig.errors import NoSolutionError, UnsupportedError
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.kernels import Floats
from pp_reconfig.search.budget import Budget, Stopped
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.criteria import Constraint, build_constraints, build_objective
from pp_reconfig.search.interval_evaluator import IntervalEvaluator
from pp_reconfig.search.limits import Bounds, tabulate
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.registry import name_of
from pp_reconfig.search.state import Solved
from pp_reconfig.solvers.power_flow import PowerFlow
from pp_reconfig.studies.confirm import confirm
from pp_reconfig.studies.interval import IntervalResult, bound_state, interval_method
from pp_reconfig.studies.plan import switching_plan
from pp_reconfig.studies.reconfiguration import Reconfiguration, no_solution
from pp_reconfig.studies.results import Check, PlotKind, ReconfigurationResult, Summary


def uncertain_evaluator(model: NetModel, uncertainty: Any, rank: str = "midpoint", evaluator: Any = None) -> Evaluator:
    """An evaluator whose flows span the intervals. Build objectives and constraints on its `network`.

    That network has three cases per scenario, and weights that express `rank`; see `IntervalEvaluator`.
    """
    plugin = interval_method("enclosure" if evaluator is None else evaluator)
    network = UncertainModel(model, uncertainty)
    # Estimates of the loss read the severe corner. With much generation, that is the one of least demand.
    corners = PowerFlow(network.grid).solve(Settings.of(model.grid, model.grid.devices.closed))
    _, light, heavy = corners.loss_mw.reshape(3, -1)
    network.arrange(light > heavy, worst_case=rank == "worst_case")
    return plugin(network)


class Throughout(Constraint):
    """A constraint that must hold in the middle and at both ends of the ranges, whatever the rank."""

    @classmethod
    def of(cls, constraint: Constraint) -> "Throughout":
        return cls(constraint.name, constraint.measure, constraint.low, constraint.high)

    def excess(self, solved: Solved) -> Floats:
        return np.max([Constraint.excess(self, block) for block in self._blocks(solved)], axis=0)

    def standing(self, solved: Solved) -> tuple[float, float]:
        return Constraint.standing(self, max(self._blocks(solved), key=lambda block: Constraint.excess(self, block)[0]))

    def _blocks(self, solved: Solved) -> list[Solved]:
        if not self.measure.fast:  # a function of the net is given every case anyway
            return [solved]
        weights = solved.flows.weights.reshape(3, -1).sum(axis=0)
        return [
            replace(solved, flows=replace(solved.flows, weights=np.outer(one, weights).ravel())) for one in np.eye(3)
        ]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class UncertainResult(ReconfigurationResult):
    """`before`, `after` and `plan` are those of the net as given. The limits were checked over the intervals."""

    rank: str
    before_interval: IntervalResult
    after_interval: IntervalResult
    _study: tuple[pandapowerNet, Uncertainty, Any]

    def check(self, scenarios: Scenarios) -> Check:
        """The same switch state in other operating points, each with the same uncertainty around it."""
        net, uncertainty, method = self._study
        model = UncertainModel(NetModel(net, scenarios), uncertainty)
        target, evaluator = Settings.of(model.grid, self._evidence.target.closed), interval_method(method)(model)
        flows, _ = confirm(model, target, evaluator.solve(target), "the state", evaluator)
        summary = Summary.of(_nominal_flows(model.nominal, target, "the state")[0], model.nominal.grid)
        broken = replace(self._evidence.bounds, grid=model.grid).violations(flows)
        return Check(**asdict(summary), feasible=bool(flows.converged[0]) and not broken, violations=tabulate(broken))

    def plot(self, kind: PlotKind = "network", *, ax: Any = None) -> Any:
        """As for any reconfiguration, but "voltage" draws the bands."""
        from pp_reconfig.report.intervals import plot_bands

        return plot_bands(self, ax) if kind == "voltage" else super().plot(kind, ax=ax)

    def __repr__(self) -> str:
        from pp_reconfig.report.intervals import uncertain_text

        return uncertain_text(self)


class _Nominal(Evaluator):
    def __init__(self, network: NetModel) -> None:
        super().__init__(network)
        self._flow = PowerFlow(network.grid)

    def solve(self, settings: Settings) -> Flows:
        return self._flow.solve(settings)


def _nominal_flows(model: NetModel, settings: Settings, what: str) -> tuple[Flows, tuple[str, ...]]:
    return confirm(model, settings, _Nominal(model).solve(settings), what)


class UncertainReconfiguration(Reconfiguration):
    def build_evaluator(self) -> Evaluator:
        request = self.request
        evaluator = uncertain_evaluator(self.model, request.uncertainty, request.rank, request.evaluator)
        assert isinstance(evaluator, IntervalEvaluator)
        assert isinstance(evaluator.network, UncertainModel)
        self._evaluator, self._uncertain, self._given = evaluator, evaluator.network, self.model.net
        self._method = "enclosure" if request.evaluator is None else request.evaluator
        self.model = self._uncertain.nominal
        return evaluator

    def pose(self, budget: Budget) -> Problem:
        request, evaluator = self.request, self.build_evaluator()
        objective = build_objective(request.objective, evaluator.network, self.space)
        if request.rank == "worst_case" and not objective.fast:
            raise UnsupportedError(
                'rank="worst_case" cannot bound an objective that solves nets of its own. '
                'Use rank="midpoint", or a function of the state.'
            )
        constraints = list(map(Throughout.of, build_constraints(request.constraints, evaluator.network, self.space)))
        bounds = Bounds.of(evaluator.network.grid, request.limits)
        return Problem(self.space, evaluator, [objective], bounds, constraints, budget, self.search.seed)

    def run(self) -> UncertainResult:
        stopped = self.search.run(self.problem)
        if not self.problem.best_scores.solved[0]:
            raise self._nothing_found(stopped)
        if not self._evaluator.guaranteed:
            self.notes.append(
                f"The evaluator {name_of(self._method)} estimates the ranges: the limits are not guaranteed."
            )
        grid, states = self.model.grid, {}
        found, target = Settings.of(grid, grid.devices.closed), self.space.settings(self.problem.best[None])
        for when, settings, what in (("before", found, "the net as found"), ("after", target, "the best state")):
            states[when], notes = _nominal_flows(self.model, settings, what)
            self.notes += notes
        self._nominal_ends = states["before"], states["after"]
        findings = self.findings(stopped)
        findings.update({when: Summary.of(flows, grid) for when, flows in states.items()})
        findings["notes"] = tuple(dict.fromkeys(findings["notes"]))
        return UncertainResult(
            **findings,
            rank=self.request.rank,
            before_interval=self._ranges(found),
            after_interval=self._ranges(target),
            _study=(self._given, self.request.uncertainty, self._method),
        )

    def plan(self, target: Settings, ends: tuple[Flows, Flows]) -> pd.DataFrame:
        bounds = replace(self.problem.bounds, grid=self.model.grid)
        return switching_plan(self.model, _Nominal(self.model), bounds, target, self._nominal_ends)

    def _ranges(self, settings: Settings) -> IntervalResult:
        return bound_state(self._uncertain, type(self._evaluator), name_of(self._method), settings, by_runpp=False)

    def _nothing_found(self, stopped: Stopped) -> NoSolutionError:
        start = self.space.settings(self.space.start[None])
        if not _Nominal(self.model).solve(start).converged[0]:
            return no_solution(self.problem, stopped)
        return NoSolutionError(
            f"No state of the {self.problem.evaluations:,} tried could be bounded over the intervals. "
            f"{self._ranges(start).reason} Narrow the intervals"
            + ', or pass evaluator="linear" for an estimate without a guarantee.'
            * self._evaluator.guaranteed
        )
