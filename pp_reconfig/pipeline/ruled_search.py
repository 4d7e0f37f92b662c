"""A search over switch states under the rules of docs/rules.md: standing violations, loops, and every step."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.graph import loop_through, tree_of
from pp_reconfig.grid.model import Grid
from pp_reconfig.kernels import Ints
from pp_reconfig.pipeline.year import MOST_ROUNDS, Year, worst_of
from pp_reconfig.search.budget import Budget, Stopped
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.rules.limits import Bounds
from pp_reconfig.search.rules.loops import loops_to_open, with_loops_kept
from pp_reconfig.search.rules.passes import Answer, Passes
from pp_reconfig.search.rules.standing import Standing
from pp_reconfig.search.spaces.contract import Decision, Decisions
from pp_reconfig.search.spaces.radial import RadialSpace
from pp_reconfig.wording import counted, listing

_MOST_LOOPS_IN_FULL = 6


class RuledSearch(ABC):
    model: NetModel
    evaluator: Evaluator
    bounds: Bounds
    #: The switch states of the space, if it has any.
    states: RadialSpace | None
    notes: list[str]
    year: Year | None = None
    #: The steps that joined the scenarios.
    joined: list[int]
    #: How many loops that could be opened stay closed for the limits.
    loops_kept = 0

    @abstractmethod
    def take(self, model: NetModel, states: RadialSpace | None) -> None:
        """From now on, pose problems in the scenarios of `model`, and over these switch states."""

    @abstractmethod
    def problem(self, bounds: Bounds, budget: Budget) -> Problem: ...

    def with_state(self, state: Decision) -> Decision:
        """The decision that has this switch state."""
        return state

    def handed_out(self, answer: Answer) -> Decisions:
        return answer.decisions

    def plain(self) -> Evaluator:
        """The evaluator of states in which nothing but switches is changed."""
        return self.evaluator

    def within_rules(self, passes: Passes, standing: Standing | None, seeds: Decisions | None) -> Answer:
        return passes.mend_or_hold(self.problem, self.bounds, standing, seeds)

    def year_for(self, year: Year, answer: Answer) -> Year:
        """The steps as this answer would run them."""
        return year

    @property
    def found(self) -> Settings:
        return Settings.of(self.model.grid, self.model.grid.devices.closed)

    def answer(self, passes: Passes) -> Answer:
        """Steps in which the answer does worse than the search knew join the scenarios, and the search goes on."""
        year, radial, seeds = self.year, self.states, None
        self.joined = [] if year is None else year.breaking(self.found, self.bounds, [])
        for _ in range(MOST_ROUNDS):
            if year is not None and self.joined:
                self.take(year.joined_by(self.joined), self.states)
            answer = self._with_loops_if_needed(passes, radial, seeds)
            if year is None or not (steps := self._unknown_steps(self.year_for(year, answer), answer)):
                break
            self.joined, seeds = self.joined + steps, answer.decisions
        else:
            del self.joined[-len(steps) :]
        if self.loops_kept and passes.stopped in (Stopped.EXHAUSTED, Stopped.NO_CHOICE):
            passes.stopped = Stopped.FINISHED  # other loops might have stayed closed
        return answer

    def _unknown_steps(self, year: Year, answer: Answer) -> list[int]:
        steps: list[int] = []
        for decision in self.handed_out(answer):
            claimed = answer.claimed(answer.problem.flows(decision))
            steps += year.breaking(answer.problem.space.settings(decision[None]), claimed, self.joined + steps)
        return steps

    def _with_loops_if_needed(self, passes: Passes, radial: RadialSpace | None, seeds: Decisions | None) -> Answer:
        found: Flows = self.plain().solve(self.found)
        standing = Standing.of(self.bounds, worst_of(found, self.bounds, self.year, self.found))
        answer, held = self.within_rules(passes, standing, seeds), self.bounds if standing is None else standing.held
        if answer.holds or radial is None or not loops_to_open(radial):
            return answer
        if len(answer.decisions) and held.excess(answer.problem.flows(answer.best))[0] == 0:
            return answer  # it is a constraint that fails
        if (kept := with_loops_kept(radial, self.plain(), held)) is None:
            return answer
        self.take(self.model, kept[0])
        self.loops_kept = radial.size - kept[0].size
        return self.within_rules(passes, standing, self.with_state(kept[1])[None])

    def loop_notes(self, open_ends: Ints) -> list[str]:
        notes = [] if (note := loops_note(self.model.grid, open_ends)) is None else [note]
        if self.loops_kept:
            loops = counted(self.loops_kept, "loop that could be opened stays", "loops that could be opened stay")
            notes.insert(0, f"Every radial state found breaks a limit that the meshed net keeps. So {loops} closed.")
        return notes


def loops_note(grid: Grid, open_ends: Ints) -> str | None:
    """Each loop by its elements or, where there are many, by one that closes it."""
    tree = tree_of(grid.graph, open_ends)
    if not (chords := tree.chords.tolist()):
        return None

    def names(branches: Iterable[int]) -> list[str]:
        return list(dict.fromkeys(" ".join(map(str, grid.branch_name(branch))) for branch in branches))

    start = f"Not radial: {counted(len(chords), 'loop stays', 'loops stay')} closed"
    if len(chords) > _MOST_LOOPS_IN_FULL:
        return f"{start}, one through each of {', '.join(names(chords))}."
    loops = (listing(names(np.sort([chord, *loop_through(grid.graph, tree, chord)])), 12) for chord in chords)
    return f"{start}, through {'; and through '.join(loops)}."
