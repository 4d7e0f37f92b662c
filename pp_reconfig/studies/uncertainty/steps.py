"""Searches under uncertainty: the limits hold over the whole of the intervals."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.scenarios import Scenarios
from pp_reconfig.adapter.operating_points.uncertainty import UncertainModel, Uncertainty
from pp_reconfig.errors import NoSolutionError, UnsupportedError
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.kernels import Floats
from pp_reconfig.pipeline.confirm import confirm
from pp_reconfig.pipeline.plan.steps import switching_plan
from pp_reconfig.pipeline.reading import Reading
from pp_reconfig.search.budget import Stopped
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.criteria import Constraint
from pp_reconfig.search.interval_evaluator import IntervalEvaluator
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.registry import name_of
from pp_reconfig.search.rules.passes import Answer
from pp_reconfig.search.spaces.radial import RadialSpace
from pp_reconfig.search.state import Solved
from pp_reconfig.solvers.ac.power_flow import PowerFlow
from pp_reconfig.studies.switching.recheck import read_state
from pp_reconfig.studies.switching.result import Check, PlotKind, ReconfigurationResult, summary_of
from pp_reconfig.studies.switching.steps import Reconfiguration, no_solution
from pp_reconfig.studies.uncertainty.interval_power_flow import IntervalResult, bound_state, interval_method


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
        model, build = NetModel(net, scenarios), partial(_interval_evaluator, uncertainty, method)
        after, violations = read_state(self._evidence, model, build)
        summary = summary_of(read_state(self._evidence, model, partial(_nominal_evaluator, uncertainty))[0])
        return Check(**asdict(summary), feasible=after.solves and violations.empty, violations=violations)

    def plot(self, kind: PlotKind = "network", *, ax: Any = None) -> Any:
        """As for any reconfiguration, but "voltage" draws the bands."""
        from pp_reconfig.studies.uncertainty.views import plot_bands

        return plot_bands(self, ax) if kind == "voltage" else super().plot(kind, ax=ax)

    def __repr__(self) -> str:
        from pp_reconfig.studies.uncertainty.views import uncertain_text

        return uncertain_text(self)


class _Nominal(Evaluator):
    def __init__(self, network: NetModel) -> None:
        super().__init__(network)
        self._flow = PowerFlow(network.grid)

    def solve(self, settings: Settings) -> Flows:
        return self._flow.solve(settings)


def _interval_evaluator(uncertainty: Any, method: Any, model: NetModel) -> Evaluator:
    return interval_method(method)(UncertainModel(model, uncertainty))


def _nominal_evaluator(uncertainty: Any, model: NetModel) -> Evaluator:
    return _Nominal(UncertainModel(model, uncertainty).nominal)


class UncertainReconfiguration(Reconfiguration):
    def build_evaluator(self, model: NetModel) -> Evaluator:
        return uncertain_evaluator(model, self.request.uncertainty, self.request.rank, self.request.evaluator)

    def take(self, model: NetModel, states: RadialSpace | None) -> None:
        super().take(model, states)
        assert isinstance(self.evaluator, IntervalEvaluator)
        assert isinstance(self.evaluator.network, UncertainModel)
        self._evaluator, self._uncertain = self.evaluator, self.evaluator.network
        self._method = "enclosure" if self.request.evaluator is None else self.request.evaluator
        if self.request.rank == "worst_case" and not self.objective.fast:
            raise UnsupportedError(
                'rank="worst_case" cannot bound an objective that solves nets of its own. '
                'Use rank="midpoint", or a function of the state.'
            )
        self.constraints = list(map(Throughout.of, self.constraints))

    def run(self) -> UncertainResult:
        if not self._evaluator.guaranteed:
            self.notes.append(
                f"The evaluator {name_of(self._method)} estimates the ranges: the limits are not guaranteed."
            )
        elif len(self.model.grid.metered):
            self.notes.append(
                "The ratings of sources, and of switches that are not on a line, were checked in the middle and at "
                "two corners of the intervals. They have no guarantee."
            )
        findings = self.findings()
        findings["_evidence"] = evidence = replace(findings["_evidence"], model=self._uncertain.nominal)
        findings["before"], findings["after"] = map(summary_of, self._nominal)
        return UncertainResult(
            **findings,
            rank=self.request.rank,
            before_interval=self._ranges(self.found),
            after_interval=self._ranges(evidence.target),
            _study=(self.model.net, self.request.uncertainty, self._method),
        )

    def read_answer(self, answer: Answer, target: Settings, before: Reading) -> Reading:
        evaluator, self._nominal = _Nominal(self._uncertain.nominal), []
        year = self.year and self.year.by(partial(_nominal_evaluator, self.request.uncertainty))
        for state, what in ((self.found, "the net as found"), (target, "the best state")):
            flows, notes = confirm(self._uncertain.nominal, state, evaluator.solve(state), what)
            self._nominal.append(Reading.of(self.bounds, flows, year, state))
            self.notes += notes
        return super().read_answer(answer, target, before)

    def plan(self, target: Settings, ends: tuple[Flows, Flows]) -> pd.DataFrame:
        model, (before, after) = self._uncertain.nominal, self._nominal
        return switching_plan(model, _Nominal(model), self.bounds, self.states, target, (before.flows, after.flows))

    def _ranges(self, settings: Settings) -> IntervalResult:
        method = type(self._evaluator), name_of(self._method)
        return bound_state(self._uncertain, *method, settings, by_runpp=False, limits=self.request.limits)

    def nothing_found(self, problem: Problem, stopped: Stopped) -> NoSolutionError:
        start = self.states.settings(self.states.start[None])
        if not _Nominal(self._uncertain.nominal).solve(start).converged[0]:
            return no_solution(problem, stopped)
        return NoSolutionError(
            f"No state of the {problem.evaluations:,} tried could be bounded over the intervals. "
            f"{self._ranges(start).reason} Narrow the intervals"
            + ', or pass evaluator="linear" for an estimate without a guarantee.'
            * self._evaluator.guaranteed
        )
