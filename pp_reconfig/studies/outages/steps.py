"""The search after a fault: which limits it keeps, and for which of them it may drop load. See docs/rules.md."""

from functools import partial

import numpy as np

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.kernels import Bools, Floats
from pp_reconfig.pipeline.year import MOST_ROUNDS, worst_of
from pp_reconfig.search.budget import Budget
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.criteria import build_constraints, build_objective
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.resupply import UnsuppliedLoad
from pp_reconfig.search.rules.limits import Bounds, checks_of
from pp_reconfig.search.rules.passes import Answer, Passes
from pp_reconfig.search.rules.shedding import bearing_on, dropped_in_vain, undo_needless_moves
from pp_reconfig.search.rules.standing import GIVE, NOISE, Standing
from pp_reconfig.search.spaces.contract import Decisions
from pp_reconfig.search.spaces.partial_supply import SupplySpace
from pp_reconfig.studies.outages.isolation import Outage

#: Of the material amount: just less than all of it.
_NEARLY_ALL = 1 - 1e-4
_MOST_TRIES = 3


class OutageSearch:
    def __init__(self, outage: Outage, passes: Passes) -> None:
        self.outage, self.passes, setting = outage, passes, outage.setting
        self.model: NetModel = outage.model
        self.evaluator: Evaluator = outage.evaluator
        #: The steps of a series that joined the scenarios.
        self.joined: list[int] = []
        checks, found = checks_of(setting.bounds), setting.found_stress
        self._stood: Bools = checks.broken(found)
        #: A violation that stood before the fault may be deepened by less than the material amount.
        self._bounds = checks.at_levels(
            np.where(self._stood, found + _NEARLY_ALL * checks.material + NOISE, checks.level)
        )
        self._sparing = outage.space.sparing(setting.has_customers)

    def answer(self) -> Answer:
        outage, year, seeds = self.outage, self.outage.year, None
        self.joined = [] if year is None else year.breaking(outage.start, self._bounds, [])
        for _ in range(MOST_ROUNDS):
            if year is not None and self.joined:
                self.model = year.joined_by(self.joined)
                self.evaluator = outage.setting.build_evaluator(self.model)
            answer = self._in_the_scenarios(seeds)
            if year is None or not len(answer.decisions):
                break
            claimed = answer.claimed(answer.problem.flows(answer.best))
            if not (steps := year.breaking(outage.space.settings(answer.best[None]), claimed, self.joined)):
                break
            self.joined, seeds = self.joined + steps, answer.decisions[:1]
        else:
            del self.joined[-len(steps) :]
        return answer

    def _in_the_scenarios(self, seeds: Decisions | None) -> Answer:
        """What the fault breaks is mended by dropping load where that can be done, and else by switching alone."""
        outage, bounds, checks = self.outage, self._bounds, checks_of(self._bounds)
        may_shed = outage.setting.rules.shed
        isolated = self._isolated_stress()
        trouble = checks.broken(isolated)
        to_shed = self._mended_by_shedding(trouble & ~self._stood) if may_shed else np.zeros(len(trouble), bool)
        if (rest := trouble & ~to_shed).any():
            for_now = checks.at_levels(np.where(to_shed, isolated + checks.material + NOISE, checks.level))
            answer = self._without_shedding(for_now, isolated, seeds)
            if not may_shed or not answer.holds:
                return answer
            reached = checks_of(answer.claimed(answer.problem.flows(answer.best))).level
            bounds, seeds = checks.at_levels(np.where(rest, reached, checks.level)), answer.decisions[:1]
        if not may_shed:
            return self._without_shedding(bounds, isolated, seeds)
        answer = self._with_shedding(bounds, ~self._stood & ~rest, seeds)
        if answer.holds or not len(answer.decisions) or self._sparing.admits(answer.best[None])[0]:
            return answer
        spared = self._without_shedding(self._bounds, isolated, seeds)  # dropping load has not mended it
        return spared if len(spared.decisions) else answer

    def _isolated_stress(self) -> Floats:
        """NaN throughout where the net has no solution once the fault is isolated."""
        outage = self.outage
        stress = worst_of(self.evaluator.solve(outage.start), self._bounds, outage.year, outage.start)
        return np.full(len(self._stood), np.nan) if stress is None else stress

    def _mended_by_shedding(self, trouble: Bools) -> Bools:
        if not trouble.any():
            return trouble
        space, checks = self.outage.space, checks_of(self._bounds)
        barest = space.barest()
        flows, mended = self.evaluator.solve(space.settings(barest[None])), trouble.copy()
        bears = bearing_on(checks, np.flatnonzero(trouble), self.outage.start.open_ends[0])
        mended[trouble] = (bears & ~space.supplied(barest)).any(axis=1)
        return mended & ~checks.broken(checks.stress(flows)[0]) & flows.converged[0]

    def _without_shedding(self, bounds: Bounds, isolated: Floats, seeds: Decisions | None) -> Answer:
        standing = Standing.of(bounds, isolated, np.where(self._stood, GIVE, _NEARLY_ALL))
        return self._searched(self._sparing, bounds, standing, seeds)

    def _with_shedding(self, bounds: Bounds, counts: Bools, seeds: Decisions | None) -> Answer:
        """`counts` marks the limits for which load may be dropped."""
        space = self.outage.space
        for tries in range(_MOST_TRIES + 1):
            answer = self._searched(space, bounds, None, seeds)
            if not answer.holds or self._sparing.admits(answer.best[None])[0]:
                break
            if not (spared := dropped_in_vain(answer.problem, answer.best, counts)).any():
                break
            space = space.sparing(spared) if tries < _MOST_TRIES - 1 else self._sparing
        return answer

    def _searched(
        self, space: SupplySpace, bounds: Bounds, standing: Standing | None, seeds: Decisions | None
    ) -> Answer:
        answer = self.passes.mend_or_hold(partial(self._problem, space), bounds, standing, seeds)
        undo_needless_moves(answer.problem)
        return answer.refreshed()

    def _problem(self, space: SupplySpace, bounds: Bounds, budget: Budget) -> Problem:
        setting, network = self.outage.setting, self.evaluator.network
        then = [build_objective(wanted, network, space) for wanted in ("operations", setting.rules.objective)]
        constraints = build_constraints(setting.rules.constraints, network, space)
        objectives = [UnsuppliedLoad(setting.weight), *then]
        return Problem(space, self.evaluator, objectives, bounds, constraints, budget, setting.rules.seed)
