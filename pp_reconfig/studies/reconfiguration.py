"""The steps of a reconfiguration. Studies with uncertainty or dispatch override some of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.errors import NoSolutionError
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.model import CLOSED
from pp_reconfig.grid.switching import resolve_switching
from pp_reconfig.search.budget import Budget, Stopped
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.criteria import build_constraints, build_objective, describe_objective, ends_matter
from pp_reconfig.search.driver import Search
from pp_reconfig.search.limits import Bounds, Violation, tabulate
from pp_reconfig.search.options import require_range
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.radial import RadialSpace
from pp_reconfig.search.registry import resolve
from pp_reconfig.search.state import Solved
from pp_reconfig.studies.confirm import confirm
from pp_reconfig.studies.plan import switching_plan
from pp_reconfig.studies.results import Evidence, ReconfigurationResult, Summary
from pp_reconfig.studies.topology import no_choice_note
from pp_reconfig.wording import counted


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `reconfigure` that say what is wanted."""

    objective: Any
    switchable: Any
    locked: Any
    voltage_levels_kv: Any
    max_operations: int | None
    limits: Any
    constraints: Any
    scenarios: Any
    uncertainty: Any
    rank: str
    evaluator: Any


class Reconfiguration:
    def __init__(self, net: pandapowerNet, request: Request, search: Search, budget: Budget) -> None:
        require_range("max_operations", request.max_operations, 0, whole=True)
        self.request, self.search = request, search
        self.model = self.read(net)
        grid = self.model.grid
        switching = resolve_switching(grid, request.switchable, request.locked, request.voltage_levels_kv)
        self.space = RadialSpace(
            grid, switching, request.max_operations, ends_matter([request.objective, request.constraints])
        )
        self.notes = [*self.model.notes, *switching.notes, *self._notes_on_the_space()]
        self.problem = self.pose(budget)

    def read(self, net: pandapowerNet) -> NetModel:
        return NetModel(net, self.request.scenarios)

    def build_evaluator(self) -> Evaluator:
        wanted = self.request.evaluator
        return resolve("evaluator", "compiled" if wanted is None else wanted)(self.model)

    def pose(self, budget: Budget) -> Problem:
        request, evaluator = self.request, self.build_evaluator()
        return Problem(
            self.space,
            evaluator,
            [build_objective(request.objective, evaluator.network, self.space)],
            Bounds.of(self.model.grid, request.limits),
            build_constraints(request.constraints, evaluator.network, self.space),
            budget,
            self.search.seed,
        )

    def run(self) -> ReconfigurationResult:
        stopped = self.search.run(self.problem)
        if not self.problem.best_scores.solved[0]:
            raise no_solution(self.problem, stopped)
        return ReconfigurationResult(**self.findings(stopped))

    def confirmed(self, settings: Settings, what: str) -> Flows:
        """The flows of one state, checked by pandapower."""
        evaluator = self.problem.evaluator
        flows, notes = confirm(self.model, settings, evaluator.solve(settings), what, evaluator)
        self.notes += notes
        return flows

    def plan(self, target: Settings, ends: tuple[Flows, Flows]) -> pd.DataFrame:
        return switching_plan(self.model, self.problem.evaluator, self.problem.bounds, target, ends)

    def findings(self, stopped: Stopped) -> dict[str, Any]:
        """The fields of the result."""
        problem, grid, objective = self.problem, self.model.grid, self.problem.objectives[0]
        found, target = Settings.of(grid, grid.devices.closed), self.space.settings(problem.best[None])
        before = self.confirmed(found, "the net as found")
        after = self.confirmed(target, "the best state") if (target.closed != found.closed).any() else before
        solved = Solved(problem.evaluator.network, target, after, self.space.operations(problem.best[None]))
        violations = violations_table(problem, solved)
        value = float(objective.values(solved)[0])
        is_proven = stopped in (Stopped.EXHAUSTED, Stopped.NO_CHOICE) and violations.empty and not objective.maximise
        operable = self.space.switching.operable
        judges = self.request.evaluator, problem.evaluator.confirmed_by
        return {
            "before": Summary.of(before, grid),
            "after": Summary.of(after, grid),
            "plan": self.plan(target, (before, after)),
            "feasible": violations.empty,
            "violations": violations,
            "objective": describe_objective(self.request.objective),
            "objective_value": value,
            "lower_bound": value if is_proven else problem.lower_bound,
            "method": self.search.name,
            "seed": self.search.seed,
            "stopped": stopped,
            "evaluations": problem.evaluations,
            "history": pd.DataFrame(problem.history, columns=["evaluations", "violation", "objective"]),
            "notes": (*self.notes, *problem.notes),
            "details": problem.details,
            "_evidence": Evidence(self.model, problem.bounds, operable, target, before, after, objective.unit, *judges),
        }

    def _notes_on_the_space(self) -> list[str]:
        space, grid = self.space, self.model.grid
        notes = [] if space.has_choice else [no_choice_note(grid, self.request.switchable)]
        if n_loops := space.size - int((grid.found_open_ends[space.switching.free] != CLOSED).sum()):
            loops = counted(n_loops, "loop")
            notes.append(f"The net is meshed as found. Opening {loops} may in itself raise the losses.")
        return notes


def violations_table(problem: Problem, solved: Solved) -> pd.DataFrame:
    """What the first candidate of `solved` breaks."""
    found = problem.bounds.violations(solved.flows)
    for constraint in problem.constraints:
        if (excess := constraint.excess(solved)[0]) > 0:
            found.append(Violation("constraint", None, constraint.name, *constraint.standing(solved), excess))
    return tabulate(found)


def no_solution(problem: Problem, stopped: Stopped) -> NoSolutionError:
    grid, n = problem.grid, len(problem.grid.buses.label)
    tried = f"No power flow solves in any of the {problem.space.noun} tried ({problem.evaluations:,})."
    if stopped in (Stopped.TIME_LIMIT, Stopped.MAX_EVALUATIONS, Stopped.INTERRUPTED):
        tried += f" The search was cut short ({stopped})."
    by_case = grid.sn_mva * (grid.cases.demand.real - grid.cases.gen_p)[:, :n] * grid.live[:n]
    demand_mw = by_case[np.abs(by_case).sum(axis=1).argmax()]
    bus = np.abs(demand_mw).argmax()
    return NoSolutionError(
        f"{tried} The net load is {demand_mw.sum():,.6g} MW, with {demand_mw[bus]:,.6g} MW at bus "
        f"{grid.buses.label[bus]} ({grid.buses.vn_kv[bus]:g} kV). Check the units: p_mw and q_mvar are in MW "
        "and Mvar, not kW and kvar; length_km is in km; vn_kv is in kV."
    )
