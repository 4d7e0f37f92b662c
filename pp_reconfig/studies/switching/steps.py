"""The steps of a reconfiguration. Studies with uncertainty or dispatch override some of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.errors import NoSolutionError
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.pipeline.confirm import confirm
from pp_reconfig.pipeline.plan.steps import switching_plan
from pp_reconfig.pipeline.reading import Reading, value_as_found
from pp_reconfig.pipeline.ruled_search import RuledSearch
from pp_reconfig.pipeline.year import Year
from pp_reconfig.search.budget import Budget, Stopped
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.criteria import build_constraints, build_objective, describe_objective, ends_matter
from pp_reconfig.search.driver import Search
from pp_reconfig.search.options import require_range
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.registry import resolve
from pp_reconfig.search.rules.limits import Bounds
from pp_reconfig.search.rules.loops import loops_to_open
from pp_reconfig.search.rules.passes import Answer, Passes
from pp_reconfig.search.spaces.radial import RadialSpace
from pp_reconfig.search.state import Solved
from pp_reconfig.studies.switching.check_topology import no_choice_note, switching_of
from pp_reconfig.studies.switching.result import Evidence, ReconfigurationResult, summary_of
from pp_reconfig.wording import counted


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `reconfigure` that say what is wanted."""

    objective: Any
    switchable: Any
    locked: Any
    voltage_levels_kv: Any
    allow_interruption: bool
    reverse_feed: bool
    max_operations: int | None
    limits: Any
    constraints: Any
    scenarios: Any
    uncertainty: Any
    rank: str
    evaluator: Any


class Reconfiguration(RuledSearch):
    states: RadialSpace

    def __init__(self, net: pandapowerNet, request: Request, search: Search, budget: Budget) -> None:
        require_range("max_operations", request.max_operations, 0, whole=True)
        self.request, self.search, self.budget = request, search, budget
        model = NetModel(net, request.scenarios)
        switching = switching_of(model.grid, vars(request))
        states = RadialSpace(
            model.grid, switching, request.max_operations, ends_matter([request.objective, request.constraints])
        )
        self.notes = [*model.notes, *switching.notes]
        self.bounds = Bounds.of(model.grid, request.limits)
        self.take(model, states)
        self.year, remarks = Year.of(model, self.bounds, self.build_evaluator, self.evaluator)
        self.notes += remarks

    def build_evaluator(self, model: NetModel) -> Evaluator:
        wanted = self.request.evaluator
        return resolve("evaluator", "compiled" if wanted is None else wanted)(model)

    def take(self, model: NetModel, states: RadialSpace | None) -> None:
        assert states is not None
        self.model, self.states, self.evaluator = model, states, self.build_evaluator(model)
        self.objective = build_objective(self.request.objective, self.evaluator.network, states)
        self.constraints = build_constraints(self.request.constraints, self.evaluator.network, states)

    def problem(self, bounds: Bounds, budget: Budget) -> Problem:
        return Problem(
            self.states, self.evaluator, [self.objective], bounds, self.constraints, budget, self.search.seed
        )

    def searched(self, problem: Problem) -> Stopped:
        return self.search.run(problem)

    def run(self) -> ReconfigurationResult:
        return ReconfigurationResult(**self.findings())

    def nothing_found(self, problem: Problem, stopped: Stopped) -> NoSolutionError:
        return no_solution(problem, stopped)

    def read(self, state: Settings, what: str) -> Reading:
        """One state, checked by pandapower."""
        evaluator = self.plain()
        flows, notes = confirm(self.model, state, evaluator.solve(state), what, evaluator)
        self.notes += [*notes, *(self.year.confirm(state, what) if self.year and flows.converged[0] else ())]
        return Reading.of(self.bounds, flows, self.year, state)

    def read_answer(self, answer: Answer, target: Settings, before: Reading) -> Reading:
        return self.read(target, "the best state") if (target.closed != self.found.closed).any() else before

    def plan(self, target: Settings, ends: tuple[Flows, Flows]) -> pd.DataFrame:
        return switching_plan(self.model, self.evaluator, self.bounds, self.states, target, ends)

    def findings(self) -> dict[str, Any]:
        """Search, and give the fields of the result."""
        passes = Passes(self.searched, self.budget)
        self.last = answer = self.answer(passes)
        problem, stopped, objective = answer.problem, passes.stopped, answer.problem.objectives[0]
        if not len(answer.decisions):
            raise self.nothing_found(problem, stopped)
        found, target = self.found, self.states.settings(answer.best[None])
        self.notes += self._notes_on_the_space(target)
        before = self.read(found, "the net as found")
        after = self.read_answer(answer, target, before)
        as_found = Solved(self.plain().network, found, before.flows, np.zeros(1, int))
        solved = Solved(problem.evaluator.network, target, after.flows, self.states.operations(answer.best[None]))
        violations = after.violations(before, problem.constraints, (as_found, solved))
        value, feasible = float(objective.values(solved)[0]), after.solves and violations.empty
        is_proven = stopped in (Stopped.EXHAUSTED, Stopped.NO_CHOICE) and feasible and not objective.maximise
        operable, judges = self.states.switching.operable, (self.request.evaluator, problem.evaluator.confirmed_by)
        flows = before.flows, after.flows
        notes = [*self.notes, *after.unchecked_notes(), *self.year_notes(target), *answer.notes]
        return {
            "before": summary_of(before),
            "after": summary_of(after),
            "plan": self.plan(target, flows),
            "feasible": feasible,
            "violations": violations,
            "objective": describe_objective(self.request.objective),
            "objective_value": value,
            "objective_before": value_as_found(self.objective, as_found),
            "lower_bound": value if is_proven else self.lower_bound(),
            "method": self.search.name,
            "seed": self.search.seed,
            "stopped": stopped,
            "evaluations": passes.evaluations,
            "history": history_table(answer, passes),
            "notes": tuple(dict.fromkeys(notes)),
            "details": answer.details,
            "_evidence": Evidence(
                self.model, self.bounds, operable, target, *flows, objective.unit, *judges, after.stress
            ),
        }

    def lower_bound(self) -> float | None:
        """The method's own, where it speaks of all radial states within the limits that were asked for."""
        return None if self.loops_kept or self.last.standing else self.last.problem.lower_bound

    def year_notes(self, target: Settings) -> list[str]:
        return [] if self.year is None else [self.year.note(self.joined, self.found, target)]

    def _notes_on_the_space(self, target: Settings) -> list[str]:
        has_choice = self.states.has_choice or self.loops_kept
        notes = [] if has_choice else [no_choice_note(self.model.grid, self.request.switchable)]
        if n_loops := loops_to_open(self.states):
            loops = counted(n_loops, "loop")
            notes.append(f"The net is meshed as found. Opening {loops} may in itself raise the losses.")
        return notes + self.loop_notes(target.open_ends[0])


def history_table(answer: Answer, passes: Passes) -> pd.DataFrame:
    """That of the last pass. It ends with the answer, which beside standing violations need not break least."""
    problem = answer.problem
    rows = [(passes.offset + count, *scores) for count, *scores in problem.history]
    if (answer.best != problem.best).any():
        violation = problem.bounds.excess(problem.flows(answer.best))[0]
        rows.append((passes.evaluations, violation, problem._sign * answer.scores.objective[0]))
    return pd.DataFrame(rows, columns=["evaluations", "violation", "objective"])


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
