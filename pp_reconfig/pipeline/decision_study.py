"""A study of the user's kinds of decision."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.profiles import NEW_UNITS
from pp_reconfig.adapter.validation import tidy_copy
from pp_reconfig.errors import ReconfigError
from pp_reconfig.grid.flows import Change, Flows, Settings
from pp_reconfig.grid.model import Grid
from pp_reconfig.grid.topology.graph import loop_through, tree_of
from pp_reconfig.kernels import Ints
from pp_reconfig.pipeline.decided import Decided, kinds_of, with_own_series
from pp_reconfig.pipeline.plan.steps import plan_with_taps, switching_plan
from pp_reconfig.pipeline.plan.taps import tap_moves
from pp_reconfig.pipeline.reading import Reading
from pp_reconfig.pipeline.request import Request, switching_of
from pp_reconfig.pipeline.study import Study, Term
from pp_reconfig.pipeline.year import Portable, unchecked
from pp_reconfig.search.budget import Stopped
from pp_reconfig.search.contracts import Evaluator, StudyRules
from pp_reconfig.search.decision_kind import Posing
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.rules.loops import loops_to_open, with_loops_kept
from pp_reconfig.search.rules.passes import Answer, Passes
from pp_reconfig.search.scoring.criteria import ends_matter
from pp_reconfig.search.spaces.contract import Decision, Decisions
from pp_reconfig.search.spaces.placement import PlacementSpace
from pp_reconfig.wording import counted, listing

_MOST_LOOPS_IN_FULL = 6


class DecisionStudy(Study):
    def __init__(self, net: pandapowerNet, decisions: Any, terms: Sequence[Term], request: Request) -> None:
        kinds, notes, given = kinds_of(decisions), [], net
        for kind in kinds:
            net, remarks = kind.without_earlier(net)
            notes += remarks
        request = replace(request, scenarios=with_own_series(kinds, request.scenarios))
        self.model = model = request.model_of(net)
        #: The net with what an earlier `apply` placed, which the study leaves out.
        self.given = model.net if net is given else tidy_copy(given)
        by_ends = ends_matter([*(goal for goal, _ in terms), request.constraints])
        posing = Posing(model, 1 if request.uncertainty is None else 3, by_ends)
        self.decided = Decided(kinds, posing)
        self._radial, self.uncompiled = self.decided.states, self.decided.uncompiled
        switching = switching_of(next((vars(kind) for kind in kinds if kind.switches), {}))
        self.rules = StudyRules(**{name: value for name, value in switching.items() if name != "max_operations"})
        if request.uncertainty is not None:
            self.decided.require_certain(request.uncertainty)
        #: How many loops that could be opened stay closed for the limits.
        self.loops_kept = 0
        super().__init__(model, self.decided.space, terms, request)
        self.notes[:0] = [*model.notes, *notes, *posing.notes]
        self.decided.prepare([*self.objectives, *(each.measure for each in self.constraints)])

    def take(self, model: NetModel) -> None:
        if model is not self.model:
            self.decided = self.decided.posed_in(model)
        self.space = self.decided.space
        super().take(model)

    def state_of(self, decision: Decision) -> Settings:
        state = super().state_of(decision)
        if self.space.changes == Change.SWITCHES:
            return state
        in_model, following = partial(_state_in, self.decided, decision), partial(with_own_series, self.decided.kinds)
        return Portable(**vars(state), key=decision.tobytes(), in_model=in_model, with_own_series=following)

    def find_year(self) -> None:
        super().find_year()
        placements = (part for part in self.decided.parts if isinstance(part, PlacementSpace))
        varies = any(np.ptp(part.units.output, axis=0).any() for part in placements)
        if self.year is not None and varies and NEW_UNITS not in self.year.series.profiles:
            self.notes.append(unchecked(self.year.series, "unit_factor does not say what the units give in each"))
            self.year = None

    def answer(self, passes: Passes) -> Answer:
        answer = super().answer(passes)
        if self.loops_kept and passes.stopped in (Stopped.EXHAUSTED, Stopped.NO_CHOICE):
            passes.stopped = Stopped.FINISHED  # other loops might have stayed closed
        return answer

    def in_the_scenarios(self, passes: Passes, seeds: Decisions | None) -> Answer:
        """Where no radial state keeps the limits that the meshed net keeps, the fewest loops stay closed."""
        answer, radial = self.within_limits(passes, seeds), self._radial
        if answer.holds or radial is None or not loops_to_open(radial):
            return answer
        held = self.bounds if (standing := self.standing()) is None else standing.held
        if len(answer.decisions) and held.excess(answer.problem.flows(answer.best))[0] == 0:
            return answer  # it is a constraint that fails
        if (kept := with_loops_kept(radial, self.evaluator, held)) is None:
            return answer
        self.decided, self.loops_kept = self.decided.posed_in(self.model, kept[0]), radial.size - kept[0].size
        self.take(self.model)
        seed = np.r_[self.space.start[: self.space.size - kept[0].size], kept[1]]
        return self.within_limits(passes, seed[None])

    def within_limits(self, passes: Passes, seeds: Decisions | None) -> Answer:
        return super().in_the_scenarios(passes, seeds)

    def plan(self, target: Settings, ends: tuple[Flows, Flows] | None = None) -> pd.DataFrame:
        """Decisions other than switches and `Taps` follow it. `ends` are the flows at its two ends, if known."""
        return self.plan_by(*self.nominal, target, ends)

    def plan_by(
        self, model: NetModel, evaluator: Evaluator, target: Settings, ends: tuple[Flows, Flows] | None
    ) -> pd.DataFrame:
        switched, values = Settings(target.closed, target.open_ends), self.decided.values
        if values is not None and target.edits is not None and any(each.is_stepped for each in values.variables):
            moves = tap_moves(values, target.edits.decisions[0])
            return plan_with_taps(model, evaluator, self.bounds, self.decided.states, switched, moves)
        if ends is None or self.space.changes != Change.SWITCHES:
            is_idle = switched.is_only(self.found)
            ends = (
                (Flows.empty(model.grid, 1),) * 2
                if is_idle
                else (evaluator.solve(self.found), evaluator.solve(switched))
            )
        return switching_plan(model, evaluator, self.bounds, self.decided.states, switched, ends)

    def remarks(self, targets: list[Settings], before: Reading, after: Reading) -> list[str]:
        notes, states = [], self.decided.states
        if states is not None and (n_loops := loops_to_open(states)):
            notes.append(
                f"The net is meshed as found. Opening {counted(n_loops, 'loop')} may in itself raise the losses."
            )
        if self.loops_kept:
            loops = counted(self.loops_kept, "loop that could be opened stays", "loops that could be opened stay")
            notes.append(f"Every radial state found breaks a limit that the meshed net keeps. So {loops} closed.")
        if states is not None:
            notes += loop_notes(self.model.grid, targets[0].open_ends[0])
        return notes + self._tap_notes(targets) + super().remarks(targets, before, after)

    def _tap_notes(self, targets: list[Settings]) -> list[str]:
        taps, notes, net = [cell for cell in sorted(self.decided.touched) if cell[1] == "tap_pos"], [], self.model.net
        if taps and len(self.model.grid.cases.weights) == 1:
            notes.append(
                "The taps were chosen for one operating point, and stay where they are at any other. The best taps "
                "often lie at a voltage limit (the least loss of constant-power loads at the upper one), which "
                "another load then breaks. Pass scenarios that include the lightest and the heaviest load."
            )
        if taps and len(targets) == 1 and (edits := targets[0].edits) is not None and self.decided.values is not None:
            chosen = self.decided.values.values(edits.decisions[0])
            ends = {
                cell: net[cell[0]].loc[cell[2], ["tap_min", "tap_max"]].tolist() for cell in taps if cell[:2] in chosen
            }
            stops = [
                f"{table} {label}"
                for (table, column, label), own in ends.items()
                if chosen[table, column][label] in own
            ]
            notes += [f"The tap of {listing(stops)} is at its stop."] * bool(stops)
        return notes

    def nothing_found(self, problem: Problem, stopped: Stopped) -> ReconfigError:
        error = super().nothing_found(problem, stopped)
        for part in self.decided.parts:
            if isinstance(part, PlacementSpace):
                return type(error)(f"{error} So is units_mw in MW: the units have {part.units.max_p_mw.sum():g} MW.")
        return error


def _state_in(decided: Decided, decision: Decision, model: NetModel, blocks: int) -> Settings:
    return decided.posed_in(model, blocks=blocks).space.settings(decision[None])


def loop_notes(grid: Grid, open_ends: Ints) -> list[str]:
    """Each loop by its elements or, where there are many, by one that closes it."""
    tree = tree_of(grid.graph, open_ends)
    if not (chords := tree.chords.tolist()):
        return []

    def names(branches: Iterable[int]) -> list[str]:
        return list(dict.fromkeys(" ".join(map(str, grid.branch_name(branch))) for branch in branches))

    start = f"Not radial: {counted(len(chords), 'loop stays', 'loops stay')} closed"
    if len(chords) > _MOST_LOOPS_IN_FULL:
        return [f"{start}, one through each of {', '.join(names(chords))}."]
    loops = (listing(names(np.sort([chord, *loop_through(grid.graph, tree, chord)])), 12) for chord in chords)
    return [f"{start}, through {'; and through '.join(loops)}."]
