"""The steps of a study whose answer is a front."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.errors import InputError
from pp_reconfig.grid.flows import Flows, Settings, open_elements
from pp_reconfig.kernels import Ints
from pp_reconfig.pipeline.confirm import confirm, network_of
from pp_reconfig.pipeline.decision_study import DecisionStudy
from pp_reconfig.pipeline.reading import Reading
from pp_reconfig.pipeline.request import Request
from pp_reconfig.pipeline.study import Findings, Term
from pp_reconfig.search.budget import Budget
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.driver import Search
from pp_reconfig.search.options import require_range
from pp_reconfig.search.pareto.archive import FrontProblem
from pp_reconfig.search.pareto.indicators import thinned
from pp_reconfig.search.rules.limits import Bounds
from pp_reconfig.search.rules.passes import Answer
from pp_reconfig.search.scoring.criteria import describe_objective
from pp_reconfig.search.spaces.contract import Decisions
from pp_reconfig.studies.fronts.result import FrontEvidence, ParetoResult

Objectives = Iterable[Any] | Mapping[Any, str]

_THESIS_NAMES = {"ilp": "loss_ratio", "isc3": "fault_level_ratio", "pen": "penetration", "ic": "spare_capacity"}
_OWN_COLUMNS = ("buses", "p_mw", "open_switches", "open_lines")
# Each point costs a runpp, and a range gives a front without end.
_MOST_POINTS, _MOST_POINTS_OF_RANGES = 500, 100
# With more points times scenarios than this, runpp takes each point in its extreme scenarios only.
_MOST_CONFIRMATIONS = 200


class FrontStudy(DecisionStudy):
    """Problems that it poses leave it as it is, so one serves many searches."""

    what = "a point of the front"

    def __init__(
        self, net: pandapowerNet, decisions: Any, objectives: Objectives, request: Request, max_points: int | None
    ) -> None:
        require_range("max_points", max_points, 1, whole=True)
        terms = _terms(objectives)
        #: The column of each objective.
        self.names = _columns(terms)
        if isinstance(bounded := request.constraints, Mapping):
            request = replace(request, constraints={_registered(goal): span for goal, span in bounded.items()})
        super().__init__(net, decisions, [Term(_registered(goal), sense) for goal, sense in terms], request)
        #: What turns the objectives into values to minimise, and back.
        self.signs = np.array([-1.0 if objective.maximise else 1.0 for objective in self.objectives])
        self._most_points = max_points or (_MOST_POINTS_OF_RANGES if self.space.range_steps.any() else _MOST_POINTS)

    def problem(self, bounds: Bounds, budget: Budget, seed: int | None = None) -> FrontProblem:
        seed = self.request.seed if seed is None else seed
        return FrontProblem(self.space, self.evaluator, self.objectives, bounds, self.constraints, budget, seed)

    def handed_out(self, answer: Answer) -> Ints:
        return thinned(np.clip(answer.scores.objectives, -1e300, 1e300), self._most_points)

    def read_after(
        self, answer: Answer, targets: list[Settings], before: Reading, effort: tuple[Search, Budget]
    ) -> list[Reading]:
        (search, budget), n_cases, readings = effort, len(self.model.grid.cases.weights), []
        is_brief = len(targets) * n_cases > _MOST_CONFIRMATIONS and n_cases > 2
        with search.workers as workers, budget.showing("confirming", len(targets)) as advance:
            checked = workers.map(_confirmed, (self.model, self.evaluator, is_brief), targets)
            for state, (flows, notes) in zip(targets, checked, strict=True):
                self.notes += notes
                readings.append(Reading.of(self.bounds, flows, self.year, state))
                advance()
        if self.year is not None and readings[0].flows.converged[0]:
            self.notes += self.year.confirm(targets[0], self.what)
        return readings

    def result(self, findings: Findings) -> ParetoResult:
        answer, problem = findings.answer, findings.answer.problem
        assert isinstance(problem, FrontProblem)
        decisions, values = answer.decisions[findings.rows], answer.scores.objectives[findings.rows]
        if len(decisions) < (n := len(answer.decisions)):
            self.notes.append(f"Of {n:,} points found, {len(decisions)} evenly spread are kept; see max_points.")
        if self.request.uncertainty is not None:
            self.notes.append("Voltages and loading are the worst over the intervals.")
        objectives = dict(zip(self.names, (values * self.signs).T, strict=True))
        figures = pd.DataFrame([vars(each.summary()) for each in findings.after]).drop(columns="converged")
        figures = figures.drop(columns=["energy_loss_mwh"] * (self.model.scenarios is None))
        history = pd.DataFrame(problem.growth, columns=["evaluations", "violation", "points", *range(len(self.signs))])
        history.iloc[:, 3:] *= self.signs
        history["evaluations"] += findings.passes.offset
        history["estimates"] = findings.passes.estimates.before(history.evaluations)
        history["hypervolume"] = problem.hypervolumes(values)
        self.year = None  # the steps take much memory
        return ParetoResult(
            **self.shared_fields(findings),
            front=pd.DataFrame({**self._chosen(decisions), **objectives, **self._open(decisions)}).rename_axis("point"),
            states=figures.assign(operations=self.space.operations(decisions)).rename_axis("point"),
            before=findings.before.summary(),
            objectives={name: "min" if sign > 0 else "max" for name, sign in zip(self.names, self.signs, strict=True)},
            objective_before=dict(zip(self.names, self.objectives_before(findings), strict=True)),
            feasible_evaluations=problem.n_feasible if findings.feasible else 0,
            history=history.set_axis([*history.columns[:3], *self.names, *history.columns[-2:]], axis=1),
            _evidence=FrontEvidence(self, decisions, values, answer.holds),
        )

    def _chosen(self, decisions: Decisions) -> dict[str, list[Any]]:
        rows = [self.space.columns(decision) for decision in decisions]
        return {name: [row[name] for row in rows] for name in rows[0]}

    def _open(self, decisions: Decisions) -> dict[str, list[tuple[int, ...]]]:
        return {} if self.decided.states is None else open_elements(self.model.grid, self.space.settings(decisions))


def _registered(goal: Any) -> Any:
    return _THESIS_NAMES.get(goal.lower(), goal) if isinstance(goal, str) else goal


def _terms(objectives: Any) -> list[Term]:
    if isinstance(objectives, Mapping):
        terms = [Term(*pair) for pair in objectives.items()]
    else:
        is_list = isinstance(objectives, Iterable) and not isinstance(objectives, str)
        items = list(objectives) if is_list else [objectives]
        terms = [Term(*item) if isinstance(item, tuple) and len(item) == 2 else Term(item) for item in items]
    if not terms:
        raise InputError('objectives is empty. Give at least one, as in ["losses", "voltage_deviation"].')
    for goal, sense in terms:
        if sense not in (None, "min", "max"):
            raise InputError(f'objectives: {describe_objective(goal)} is given {sense!r}; give "min" or "max".')
    return terms


def _columns(terms: list[Term]) -> list[str]:
    names: list[str] = []
    for goal, _ in terms:
        name, taken = describe_objective(goal).strip("<>"), {*names, *_OWN_COLUMNS}
        if isinstance(goal, str) and name in names:
            raise InputError(f"objectives: {name!r} is given twice.")
        offers = (name, *(f"{name}_{n}" for n in range(2, len(taken) + 3)))
        names.append(next(each for each in offers if each not in taken))
    return names


def _confirmed(shared: tuple[NetModel, Evaluator, bool], state: Settings) -> tuple[Flows, tuple[str, ...]]:
    model, evaluator, is_brief = shared
    ours, cases = evaluator.solve(state), None
    if is_brief and type(evaluator).confirm is Evaluator.confirm:
        cases = sorted({int(ours.loss_mw[0].argmax()), int(np.nanmax(ours.vm_pu[0], axis=1).argmax())})
    flows, notes = confirm(network_of(evaluator, model), state, ours, FrontStudy.what, evaluator, cases)
    brief = "runpp confirmed each point in its scenarios of the highest loss and the highest voltage."
    return flows, notes + (brief,) * bool(cases)
