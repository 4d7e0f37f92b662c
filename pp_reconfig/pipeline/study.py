"""What every search does: pose a problem, search it under the rules of docs/rules.md, and have it confirmed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.uncertainty import UncertainModel
from pp_reconfig.errors import NoSolutionError, ReconfigError, UnsupportedError
from pp_reconfig.grid.flows import Settings
from pp_reconfig.kernels import Ints
from pp_reconfig.pipeline.confirm import confirm, network_of
from pp_reconfig.pipeline.evaluators import (
    Throughout,
    able_to,
    build_evaluator,
    in_words,
    nominal_evaluator,
    uncertainty_notes,
)
from pp_reconfig.pipeline.reading import Reading, value_as_found
from pp_reconfig.pipeline.request import Goal, Request
from pp_reconfig.pipeline.settled import Tables, control_notes, hunting_note, settled_tables
from pp_reconfig.pipeline.year import MOST_ROUNDS, Year, state_in, worst_of, year_of
from pp_reconfig.search.budget import Budget, Stopped
from pp_reconfig.search.contracts import Evaluator, Objective, StudyRules
from pp_reconfig.search.driver import Search
from pp_reconfig.search.polish import polish
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.registry import resolve
from pp_reconfig.search.rules.limits import Bounds, checks_of
from pp_reconfig.search.rules.passes import Answer, Passes
from pp_reconfig.search.rules.standing import Standing
from pp_reconfig.search.scoring.criteria import Constraint, build_constraints, build_objective, describe_objective
from pp_reconfig.search.spaces.contract import Decision, Decisions, Space
from pp_reconfig.search.state import Network, Solved


class Term(NamedTuple):
    """An objective as the user gave it, with "min" or "max" where the user chose."""

    goal: Goal
    sense: str | None = None


@dataclass(frozen=True, eq=False)
class Findings:
    """A search that has ended and is confirmed: what each kind of result is made from."""

    answer: Answer
    passes: Passes
    #: The rows of `answer` that are handed out, and the state of each.
    rows: Ints
    targets: list[Settings]
    before: Reading
    after: list[Reading]
    as_found: Solved
    #: The point that breaks most limits. Within the rules all break the same ones.
    solved: Solved
    violations: pd.DataFrame
    feasible: bool
    search: Search
    #: Where the controllers come to rest in `solved`.
    settled: Tables

    @property
    def is_proven(self) -> bool:
        return self.feasible and self.passes.stopped in (Stopped.EXHAUSTED, Stopped.NO_CHOICE)

    def history(self) -> pd.DataFrame:
        """That of the last pass. It ends with the answer, which beside standing violations need not break least."""
        answer, problem = self.answer, self.answer.problem
        rows = [(self.passes.offset + count, *scores) for count, *scores in problem.history]
        if (answer.best != problem.best).any():
            violation = problem.bounds.excess(problem.flows(answer.best))[0]
            rows.append((self.passes.evaluations, violation, problem._sign * answer.scores.objective[0]))
        history = pd.DataFrame(rows, columns=["evaluations", "violation", "objective"])
        return history.assign(estimates=self.passes.estimates.before(history.evaluations))


class Study:
    """A space, objectives and a request on one net. A kind of study overrides the steps in which it differs."""

    #: What the state that is handed out is called in notes and errors.
    what = "the best state"
    #: What may be operated, as the objectives are told it.
    rules = StudyRules()
    #: The decisions that leave the work to runpp, in words.
    uncompiled: Sequence[str] = ()

    def __init__(
        self, model: NetModel, space: Space, terms: Sequence[Term], request: Request, bounds: Bounds | None = None
    ) -> None:
        self.space, self.terms = space, list(terms)
        self.request, self.notes = able_to(request, model, space.changes, self.uncompiled)
        self.bounds = bounds or Bounds.of(model.grid, request.limits)
        self.year: Year | None = None
        #: The steps of a series that joined the scenarios.
        self.joined: list[int] = []
        self.take(model)

    def build_evaluator(self, model: NetModel) -> Evaluator:
        return build_evaluator(self.request, model)

    def take(self, model: NetModel) -> None:
        """From now on, pose problems in the scenarios of `model`."""
        self.model, self.evaluator = model, self.build_evaluator(model)
        self.objectives, self.constraints = self.criteria(self.evaluator, self.space)

    def criteria(self, evaluator: Evaluator, space: Space) -> tuple[list[Objective], list[Constraint]]:
        rules = replace(self.rules, limits=self.request.limits, evaluator=evaluator)
        objectives = [build_objective(goal, evaluator.network, space, rules) for goal, _ in self.terms]
        constraints = build_constraints(self.request.constraints, evaluator.network, space, rules)
        for objective, (_, sense) in zip(objectives, self.terms, strict=True):
            if sense is not None and objective.maximise != (sense == "max"):
                objective.maximise, objective.prices, objective.guide = sense == "max", None, None
        named = [*zip((describe_objective(goal) for goal, _ in self.terms), objectives, strict=True)]
        for name, measure in (*named, *((each.name, each.measure) for each in constraints)):
            if beyond := space.changes & ~measure.follows:
                raise UnsupportedError(f"{name} cannot follow decisions on {in_words(beyond)}. Leave one of them out.")
        if self.request.uncertainty is None:
            return objectives, constraints
        if self.request.rank == "worst_case" and not all(objective.fast for objective in objectives):
            raise UnsupportedError(
                'rank="worst_case" cannot bound an objective that solves nets of its own. '
                'Use rank="midpoint", or a function of the state.'
            )
        return objectives, list(map(Throughout.of, constraints))

    def problem(self, bounds: Bounds, budget: Budget) -> Problem:
        return Problem(self.space, self.evaluator, self.objectives, bounds, self.constraints, budget, self.request.seed)

    @property
    def found(self) -> Settings:
        return Settings.of(self.model.grid, self.model.grid.devices.closed)

    def state_of(self, decision: Decision) -> Settings:
        return self.space.settings(decision[None])

    def find_year(self) -> None:
        self.year, remarks = year_of(self.model, self.bounds, self.request, self.evaluator, self.space.changes)
        self.notes += remarks

    def searched(self, search: Search, problem: Problem) -> Stopped:
        return search.run(problem, then=polish if self.space.range_steps.any() and not problem.wants_front else None)

    def answer(self, passes: Passes) -> Answer:
        """Steps in which the answer does worse than the search knew join the scenarios, and the search goes on."""
        self.find_year()
        year, seeds = self.year, None
        self.joined = [] if year is None else self.first_steps(year)
        for _ in range(MOST_ROUNDS):
            if year is not None and self.joined:
                self.take(year.joined_by(self.joined))
            answer = self.in_the_scenarios(passes, seeds)
            if year is None or not len(answer.decisions) or not (steps := self._unknown_steps(year, answer)):
                break
            self.joined, seeds = self.joined + steps, answer.decisions
        else:
            del self.joined[-len(steps) :]
        return answer

    def first_steps(self, year: Year) -> list[int]:
        return year.breaking(self.found, self.bounds, [])

    def _unknown_steps(self, year: Year, answer: Answer) -> list[int]:
        steps, year = list[int](), self.year_for(year, answer)
        for decision in answer.decisions[self.handed_out(answer)]:
            claimed = answer.claimed(answer.problem.flows(decision))
            steps += year.breaking(self.state_of(decision), claimed, self.joined + steps)
        return steps

    def year_for(self, year: Year, answer: Answer) -> Year:
        """The steps as this answer would run them."""
        return year

    def standing(self) -> Standing | None:
        return Standing.of(self.bounds, worst_of(self.evaluator.solve(self.found), self.bounds, self.year, self.found))

    def in_the_scenarios(self, passes: Passes, seeds: Decisions | None) -> Answer:
        return passes.mend_or_hold(self.problem, self.bounds, self.standing(), seeds)

    def handed_out(self, answer: Answer) -> Ints:
        return np.zeros(1, int)

    def read(self, state: Settings, what: str) -> Reading:
        """One state, solved again by pandapower."""
        return self.read_in(self.model, self.evaluator, self.year, state, what)

    def read_in(self, model: NetModel, evaluator: Evaluator, year: Year | None, state: Settings, what: str) -> Reading:
        flows, notes = confirm(network_of(evaluator, model), state, evaluator.solve(state), what, evaluator)
        self.notes += [*notes, *(year.confirm(state, what) if year and flows.converged[0] else ())]
        return Reading.of(self.bounds, flows, year, state)

    def read_before(self) -> tuple[Reading, Network]:
        return self.read(self.found, "the net as found"), self.evaluator.network

    def read_after(
        self, answer: Answer, targets: list[Settings], before: Reading, effort: tuple[Search, Budget]
    ) -> list[Reading]:
        return [before if state.is_only(self.found) else self.read(state, self.what) for state in targets]

    def run(self, search: Search, budget: Budget) -> Findings:
        passes = Passes(partial(self.searched, search), budget)
        answer = self.answer(passes)
        if not len(answer.decisions):
            raise self.nothing_found(answer.problem, passes.stopped)
        problem, rows = answer.problem, self.handed_out(answer)
        targets = [self.state_of(decision) for decision in answer.decisions[rows]]
        before, network = self.read_before()
        after = self.read_after(answer, targets, before, (search, budget))
        at = int(np.argmax([checks_of(self.bounds).broken(each.stress).sum() + (not each.solves) for each in after]))
        decision = answer.decisions[rows[[at]]]
        as_found = Solved(network, self.found, before.flows, np.zeros(1, int), self.space)
        operations = self.space.operations(decision)
        solved = Solved(problem.evaluator.network, targets[at], after[at].flows, operations, self.space, decision)
        violations = after[at].violations(before, problem.constraints, (as_found, solved))
        feasible = after[at].solves and violations.empty
        settled = settled_tables(self.model, self.evaluator, targets[at])
        self.notes += self.remarks(targets, before, after[at]) + control_notes(self.model, targets[at], settled)
        self.notes += [] if before.flows.converged[0] else hunting_note(self.model, self.found, "the net as found")
        return Findings(
            answer, passes, rows, targets, before, after, as_found, solved, violations, feasible, search, settled
        )

    def shared_fields(self, findings: Findings) -> dict[str, Any]:
        """Those that every result of a search has."""
        return {
            "feasible": findings.feasible,
            "violations": findings.violations,
            "method": findings.search.name,
            "seed": findings.search.seed,
            "stopped": findings.passes.stopped,
            "evaluations": findings.passes.evaluations,
            "estimates": findings.passes.estimates.total,
            "notes": tuple(dict.fromkeys([*self.notes, *findings.answer.notes])),
            "details": findings.answer.details,
        }

    @property
    def nominal(self) -> tuple[NetModel, Evaluator]:
        """The net as it is given, without its intervals."""
        if not isinstance(network := self.evaluator.network, UncertainModel):
            return self.model, self.evaluator
        return network.nominal, resolve("evaluator", "compiled")(network.nominal)

    def ends_as_given(self, findings: Findings) -> tuple[Reading, Reading]:
        """The states before and after, without the intervals."""
        if self.request.uncertainty is None:
            return findings.before, findings.after[0]
        return self.before_as_given(), self.read_as_given(self.model, self.year, findings.targets[0], self.what)

    def before_as_given(self) -> Reading:
        return self.read_as_given(self.model, self.year, self.found, "the net as found")

    def read_as_given(self, model: NetModel, year: Year | None, state: Settings, what: str) -> Reading:
        build = partial(nominal_evaluator, self.request)
        evaluator = build(model)
        own = state_in(state, evaluator, model)
        flows, notes = confirm(network_of(evaluator, model), own, evaluator.solve(own), what)
        self.notes += notes
        return Reading.of(self.bounds, flows, year and year.by(build), state)

    def objectives_before(self, findings: Findings) -> list[float]:
        return [value_as_found(objective, findings.as_found) for objective in self.objectives]

    def remarks(self, targets: list[Settings], before: Reading, after: Reading) -> list[str]:
        notes = after.unchecked_notes() + uncertainty_notes(self.request, self.evaluator)
        return notes + ([] if self.year is None else self.year_notes(self.year, targets))

    def year_notes(self, year: Year, targets: list[Settings]) -> list[str]:
        return [year.note(self.joined, self.found, targets[0]) if len(targets) == 1 else year.note(self.joined)]

    def nothing_found(self, problem: Problem, stopped: Stopped) -> ReconfigError:
        grid, n = problem.grid, len(problem.grid.buses.label)
        tried = f"No power flow solves in any of the {problem.space.noun} tried ({problem.evaluations:,})."
        if stopped in (Stopped.TIME_LIMIT, Stopped.MAX_EVALUATIONS, Stopped.INTERRUPTED):
            tried += f" The search was cut short ({stopped})."
        for note in hunting_note(self.model, self.state_of(problem.space.start), "the first of them"):
            return NoSolutionError(f"{tried} {note}")
        by_case = grid.sn_mva * (grid.cases.demand.real - grid.cases.gen_p)[:, :n] * grid.live[:n]
        demand_mw = by_case[np.abs(by_case).sum(axis=1).argmax()]
        bus = np.abs(demand_mw).argmax()
        return NoSolutionError(
            f"{tried} The net load is {demand_mw.sum():,.6g} MW, with {demand_mw[bus]:,.6g} MW at bus "
            f"{grid.buses.label[bus]} ({grid.buses.vn_kv[bus]:g} kV). Check the units: p_mw and q_mvar are in MW "
            "and Mvar, not kW and kvar; length_km is in km; vn_kv is in kV."
        )
