"""The search after a fault: which limits it keeps, and for which of them it may drop load. See docs/rules.md."""

from functools import partial

import numpy as np

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.errors import NoSolutionError, ReconfigError
from pp_reconfig.grid.flows import Settings
from pp_reconfig.kernels import Bools, Floats
from pp_reconfig.pipeline.reading import Reading
from pp_reconfig.pipeline.study import Study, Term
from pp_reconfig.pipeline.year import Year, worst_of
from pp_reconfig.search.budget import Budget, Stopped
from pp_reconfig.search.contracts import Evaluator, Objective
from pp_reconfig.search.driver import Search
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.rules.limits import Bounds, checks_of
from pp_reconfig.search.rules.passes import Answer, Passes
from pp_reconfig.search.rules.shedding import bearing_on, dropped_in_vain, undo_needless_moves
from pp_reconfig.search.rules.standing import GIVE, NEARLY_ALL, NOISE, Standing
from pp_reconfig.search.spaces.contract import Decisions
from pp_reconfig.search.spaces.partial_supply import SupplySpace
from pp_reconfig.search.state import Network, Solved
from pp_reconfig.studies.outages.isolation import Outage

_MOST_TRIES = 3


class _UnsuppliedLoad(Objective):
    unit = "MW"

    def __init__(self, weight: Floats) -> None:
        self._weight = weight

    def values(self, solved: Solved) -> Floats:
        is_dead = np.isnan(solved.flows.vm_pu[:, 0])
        return (is_dead * self._weight[: is_dead.shape[1]]).sum(axis=1)


class Restoration(Study):
    """Its model is the net with the faults isolated. That before the faults is `outage.intact.model`."""

    what = "the restored state"

    def __init__(self, outage: Outage) -> None:
        self.outage, intact = outage, outage.intact
        terms = [Term(_UnsuppliedLoad(intact.weight)), Term("operations"), Term(intact.rules.objective)]
        super().__init__(outage.model, outage.space, terms, intact.request, intact.bounds)
        checks, found = checks_of(intact.bounds), intact.found_stress
        self._stood: Bools = checks.broken(found)
        #: A violation that stood before the fault may be deepened by less than the material amount.
        self.tolerated = checks.at_levels(
            np.where(self._stood, found + NEARLY_ALL * checks.material + NOISE, checks.level)
        )
        self._sparing = outage.space.sparing(intact.has_customers)

    def build_evaluator(self, model: NetModel) -> Evaluator:
        return self.outage.evaluator if model is self.outage.model else super().build_evaluator(model)

    def find_year(self) -> None:
        self.year = self.outage.year

    def first_steps(self, year: Year) -> list[int]:
        return year.breaking(self.outage.start, self.tolerated, [])

    def read_before(self) -> tuple[Reading, Network]:
        intact, model, evaluator = self.outage.intact, self.intact_model(), self.intact_evaluator()
        return self.read_in(model, evaluator, intact.year, intact.found, "the net as found"), evaluator.network

    def read_after(
        self, answer: Answer, targets: list[Settings], before: Reading, effort: tuple[Search, Budget]
    ) -> list[Reading]:
        return [self.read(targets[0], self.what)]

    def before_as_given(self) -> Reading:
        intact = self.outage.intact
        return self.read_as_given(self.intact_model(), intact.year, intact.found, "the net as found")

    def intact_model(self) -> NetModel:
        intact = self.outage.intact
        return intact.model if intact.year is None else intact.year.joined_by(self.joined)

    def intact_evaluator(self) -> Evaluator:
        return super().build_evaluator(self.intact_model()) if self.joined else self.outage.intact.evaluator

    def year_notes(self, year: Year, targets: list[Settings]) -> list[str]:
        return [year.note(self.joined)]

    def nothing_found(self, problem: Problem, stopped: Stopped) -> ReconfigError:
        if not (intact := self.outage.intact).found_flows.converged[0]:
            return super().nothing_found(problem, stopped)
        return NoSolutionError(
            "The net solves as found, but not once the faults are isolated, nor in any other state tried "
            f"({problem.evaluations:,}). More load or generation must go than the operable switches can drop."
            + " Pass shed=True."
            * (not intact.rules.shed)
        )

    def in_the_scenarios(self, passes: Passes, seeds: Decisions | None) -> Answer:
        """What the fault breaks is mended by dropping load where that can be done, and else by switching alone."""
        outage, bounds, checks = self.outage, self.tolerated, checks_of(self.tolerated)
        may_shed = outage.intact.rules.shed
        isolated = self._isolated_stress()
        trouble = checks.broken(isolated)
        to_shed = self._mended_by_shedding(trouble & ~self._stood) if may_shed else np.zeros(len(trouble), bool)
        if (rest := trouble & ~to_shed).any():
            for_now = checks.at_levels(np.where(to_shed, isolated + checks.material + NOISE, checks.level))
            answer = self._without_shedding(passes, for_now, isolated, seeds)
            if not may_shed or not answer.holds:
                return answer
            reached = checks_of(answer.claimed(answer.problem.flows(answer.best))).level
            bounds, seeds = checks.at_levels(np.where(rest, reached, checks.level)), answer.decisions[:1]
        if not may_shed:
            return self._without_shedding(passes, bounds, isolated, seeds)
        answer = self._with_shedding(passes, bounds, counts := ~self._stood & ~rest, seeds)
        if passes.stopped == Stopped.FINISHED and self._adds_to_the_outage(answer):
            # Dropping load is the short way to the limits, and so hides a longer one by switching alone.
            spared = self._searched(passes, self._sparing, bounds, None, seeds)
            answer = self._with_shedding(passes, bounds, counts, np.r_[answer.decisions[:1], spared.decisions[:1]])
        if answer.holds or not len(answer.decisions) or self._sparing.admits(answer.best[None])[0]:
            return answer
        spared = self._without_shedding(passes, self.tolerated, isolated, seeds)  # dropping load has not mended it
        return spared if len(spared.decisions) else answer

    def _adds_to_the_outage(self, answer: Answer) -> bool:
        space = self.outage.space
        return answer.holds and bool(np.greater(*space.unsupplied(np.array([answer.best, space.start]))))

    def _isolated_stress(self) -> Floats:
        """NaN throughout where the net has no solution once the fault is isolated."""
        outage = self.outage
        stress = worst_of(self.evaluator.solve(outage.start), self.tolerated, outage.year, outage.start)
        return np.full(len(self._stood), np.nan) if stress is None else stress

    def _mended_by_shedding(self, trouble: Bools) -> Bools:
        if not trouble.any():
            return trouble
        space, checks = self.outage.space, checks_of(self.tolerated)
        barest = space.barest()
        flows, mended = self.evaluator.solve(space.settings(barest[None])), trouble.copy()
        bears = bearing_on(checks, np.flatnonzero(trouble), self.outage.start.open_ends[0])
        mended[trouble] = (bears & ~space.supplied(barest)).any(axis=1)
        return mended & ~checks.broken(checks.stress(flows)[0]) & flows.converged[0]

    def _without_shedding(self, passes: Passes, bounds: Bounds, isolated: Floats, seeds: Decisions | None) -> Answer:
        standing = Standing.of(bounds, isolated, np.where(self._stood, GIVE, NEARLY_ALL))
        return self._searched(passes, self._sparing, bounds, standing, seeds)

    def _with_shedding(self, passes: Passes, bounds: Bounds, counts: Bools, seeds: Decisions | None) -> Answer:
        """`counts` marks the limits for which load may be dropped."""
        space = self.outage.space
        for tries in range(_MOST_TRIES + 1):
            answer = self._searched(passes, space, bounds, None, seeds)
            if not answer.holds or self._sparing.admits(answer.best[None])[0]:
                break
            if not (spared := dropped_in_vain(answer.problem, answer.best, counts)).any():
                break
            space = space.sparing(spared) if tries < _MOST_TRIES - 1 else self._sparing
        return answer

    def _searched(
        self, passes: Passes, space: SupplySpace, bounds: Bounds, standing: Standing | None, seeds: Decisions | None
    ) -> Answer:
        answer = passes.mend_or_hold(partial(self._problem, space), bounds, standing, seeds)
        undo_needless_moves(answer.problem)
        return answer.refreshed()

    def _problem(self, space: SupplySpace, bounds: Bounds, budget: Budget) -> Problem:
        objectives, constraints = self.criteria(self.evaluator, space)
        return Problem(space, self.evaluator, objectives, bounds, constraints, budget, self.request.seed)
