"""One stage of a run: renew the estimate from a power flow, and make chains of moves on it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_reconfig.plugin_api import (
    Bounds,
    Decision,
    Flows,
    Grid,
    Guide,
    Ints,
    LoopModel,
    LossEstimate,
    PowerFlow,
    RadialSpace,
)
from pp_reconfig_plugins.optimisers.auto.chains import ESTIMATED, WORK, Kicks, Rules, empty_room, run_chains
from pp_reconfig_plugins.optimisers.auto.feeder_estimate import Feeders, Trunk, build_feeders, cost_as_found, mark_trunk
from pp_reconfig_plugins.optimisers.auto.representatives import fewer_cases
from pp_reconfig_plugins.optimisers.auto.unit_estimate import Placed

# As shares of the cost per loop.
_LEAST_GAIN, _LEAST_GAIN_OF_UNITS = 1e-9, 1e-5
_LEAST_GAIN_OF_FEEDERS = 1e-5
_PER_EXCESS_OPERATION = 1e5
_MOST_REPEATS = 8


class Stage(NamedTuple):
    start: Decision
    kicks: int
    most_work: int
    #: A chain that costs this share of the cost per loop is kept with odds of 1 / e.
    temperature: float
    seed: int
    #: What breaking a limit by 1 pu, or by a whole rating, costs, as a share of the cost per loop.
    #: None estimates the losses alone.
    excess_price: float | None = None
    #: The loadings within this share of the peak count towards it.
    band: float = 0.0


class Reached(NamedTuple):
    state: Decision
    estimated: int
    work: int

    def then(self, later: "Reached") -> "Reached":
        return Reached(later.state, self.estimated + later.estimated, self.work + later.work)


class Stages:
    """It keeps nothing between stages, so workers may share it."""

    def __init__(self, space: RadialSpace, grid: Grid, bounds: Bounds, guide: Guide) -> None:
        self._space, self._bounds, self._guide = space, bounds, guide
        #: True where the guide needs voltages or loadings, and not only the losses.
        self.prices_feeders = bool(guide.per_deviation or guide.per_peak_percent)
        self._prices_losses = bool(guide.per_mw_of_loss.any()) or not self.prices_feeders
        per_mw = guide.per_mw_of_loss if self._prices_losses else grid.cases.weights
        grid, per_mw = fewer_cases(replace(grid, controls=None), per_mw)
        self.estimate, self._flow = LossEstimate(grid, per_mw), PowerFlow(grid)
        self._moves = OpenPointMoves(grid, space, guide.per_operation)

    def run(self, stage: Stage) -> Reached:
        """A peak can fall only by about its band at a time. So the stage is repeated while the peak falls that fast."""
        reached, peak = Reached(stage.start, 0, 0), np.inf
        for repeat in range(_MOST_REPEATS if self._guide.per_peak_percent and stage.excess_price is not None else 1):
            flows = None if stage.excess_price is None else self._flow.solve(self._space.settings(reached.state[None]))
            if flows is not None:
                last, peak = peak, flows.loading_percent.max(initial=0.0)
                if repeat and not (peak < (1 - stage.band / 2) * last and reached.work < stage.most_work):
                    break
            reached = reached.then(self._once(stage._replace(start=reached.state, seed=stage.seed + repeat), flows))
        return reached

    def _once(self, stage: Stage, flows: Flows | None) -> Reached:
        model, moves = self.estimate.linearised(self._space.settings(stage.start[None])), self._moves
        trunk = moves.trunk(model, ties := moves.ties(stage.start))
        if stage.excess_price is None or flows is None or not flows.converged[0]:
            return moves.chains(model, trunk, ties, stage)
        model = model._replace(weights=self._prices_losses * model.weights)
        feeders = build_feeders(self._bounds, model, trunk, flows, self._guide, stage.band)
        buses = np.flatnonzero(trunk.has_bus & (model.parent >= 0))
        cost_as_found(model, feeders, buses)
        scale = max(np.abs(feeders.cost).sum() / len(ties), abs(self._guide.per_operation), 1e-12)
        feeders = feeders._replace(costs=feeders.costs._replace(per_excess=float(scale * stage.excess_price)))
        cost_as_found(model, feeders, buses)
        return moves.chains(model, trunk, ties, stage, feeders, scale)


class OpenPointMoves:
    """The rules of a space of radial states, in the terms of the chains."""

    def __init__(self, grid: Grid, space: RadialSpace | None, per_operation: float) -> None:
        """Without a `space`, nothing is switched."""
        self._graph, self._branch, is_free, spare = grid.graph, np.empty(0, np.int32), np.zeros(grid.n_branch, bool), 0
        self._point_of, extra = np.zeros((2, grid.n_branch), np.int32)
        if space is not None:
            points, self._branch, is_free = space.points, space.points.branch, space.switching.free.copy()
            branches, cheapest = np.unique(points.branch, return_index=True)
            self._point_of[branches], extra[branches] = cheapest, points.extra_operations[cheapest]
            spare = (2**31 if space.max_operations is None else space.max_operations) - points.closing_operations
        self._rules = Rules(is_free, extra, spare, float(per_operation), 0.0, 0.0)

    def ties(self, state: Decision) -> Ints:
        return self._branch[state]

    def trunk(self, model: LoopModel, ties: Ints) -> Trunk:
        trunk = Trunk(self._graph, np.zeros(len(model.parent), bool), np.zeros(len(model.z), bool))
        mark_trunk(model, ties, trunk)
        return trunk

    def _loss_per_item(self, model: LoopModel, n_items: int, has_units: bool) -> float:
        """Of the branches whose flow a move can change."""
        bus = np.flatnonzero(model.parent >= 0)
        bus = bus[self._rules.is_free[model.up[bus]] | has_units]
        loss = np.abs(model.z[model.up[bus]].real) @ (np.abs(model.current[bus]) ** 2) @ np.abs(model.weights)
        return max(loss / n_items, abs(self._rules.per_operation), 1e-12)

    def chains(
        self,
        model: LoopModel,
        trunk: Trunk,
        ties: Ints,
        stage: Stage,
        feeders: Feeders | None = None,
        scale: float | None = None,
        units: Placed | None = None,
    ) -> Reached:
        """`scale` is the cost per loop; by default that of the losses."""
        rng = np.random.default_rng(stage.seed)
        room = empty_room(model, rng.permutation(ties), 0 if units is None else len(units.bus))
        scale = scale or self._loss_per_item(model, len(room.queue), units is not None)
        items = np.r_[-1, np.resize(rng.permutation(len(room.queue)), stage.kicks)]
        allowance = scale * stage.temperature * rng.exponential(size=len(items))
        least = _LEAST_GAIN_OF_FEEDERS if feeders else _LEAST_GAIN_OF_UNITS if units else _LEAST_GAIN
        rules = self._rules._replace(per_excess_operation=_PER_EXCESS_OPERATION * scale, least_gain=least * scale)
        run_chains(
            model, trunk, feeders, units, rules, Kicks(items, rng.random(len(items)), allowance, stage.most_work), room
        )
        return Reached(np.sort(self._point_of[room.ties]), int(room.counts[ESTIMATED]), int(room.counts[WORK]))
