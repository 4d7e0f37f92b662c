"""Simulated annealing on the loss estimate. A step re-draws the open point of one loop."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pp_reconfig.plugin_api import (
    ROOT,
    ZERO,
    Bools,
    Bounds,
    Decision,
    Floats,
    Ints,
    LoopModel,
    LossEstimate,
    RadialSpace,
    Walk,
    empty_walk,
    exchange,
    in_place_kernel,
    inner,
    price_loop,
)
from pp_reconfig_plugins.optimisers.auto.limit_estimate import Guard, build_guard, commit, mark_trunk, try_below

# Temperatures, as shares of the loss per loop. The estimate is renewed between stages.
HOT = (0.4, 0.08, 0.01, 0.0001)
WARM = (0.04, 0.008, 0.0001)  # keeps the shape of a state, and shakes its details
_NEGLIGIBLE = 16.0  # a state that costs this many temperatures more is never drawn


class Rules(NamedTuple):
    is_free: Bools
    extra_operations: Ints  # per branch, if it is open
    spare_operations: int  # the most that the sum over the open branches may be
    per_operation: float
    per_excess: float  # 0 leaves the limits unwatched


class Run(NamedTuple):
    start: Decision
    stages: tuple[float, ...]
    steps: int
    #: What breaking a limit by 1 pu, or by a whole rating, costs at first, as a share of the loss per loop.
    excess_price: float
    seed: int


class Annealer:
    """It keeps nothing between runs, so workers may share it."""

    def __init__(self, space: RadialSpace, bounds: Bounds, estimate: LossEstimate, per_operation: float) -> None:
        self._space, self._bounds, self._estimate = space, bounds, estimate
        points = space.points
        branches, cheapest = np.unique(points.branch, return_index=True)
        self._point_of, extra = np.zeros((2, space.grid.n_branch), np.int32)
        self._point_of[branches], extra[branches] = cheapest, points.extra_operations[cheapest]
        most = 2**31 if space.max_operations is None else space.max_operations
        spare = most - points.closing_operations
        self._rules = Rules(space.switching.free, extra, spare, float(per_operation), 0.0)

    def run(self, run: Run) -> Decision:
        rng, state, scale = np.random.default_rng(run.seed), run.start, 0.0
        ties, steps = self._space.points.branch[state], run.steps // (len(run.stages) - 1)
        walk = empty_walk(self._space.grid.n_bus)
        for hot, cold in pairwise(run.stages):
            model = self._estimate.linearised(self._space.settings(state[None]))
            is_trunk = np.zeros(len(model.parent), bool)
            if run.excess_price:
                mark_trunk(model, ties, is_trunk)
            scale = scale or self._scale(model, len(ties))
            # Cheap while hot, so that the walk can cross infeasible ground; dear when it settles.
            rules = self._rules._replace(per_excess=float(run.excess_price * scale * np.sqrt(HOT[0] / hot)))
            temperatures = scale * hot * np.exp(np.log(cold / hot) / steps * np.arange(steps))
            _anneal(
                model,
                build_guard(self._bounds, model, is_trunk),
                rules,
                ties,
                walk,
                temperatures,
                rng.random((steps, 3)),
            )
            state = np.sort(self._point_of[ties])
        return state

    def _scale(self, model: LoopModel, n_loops: int) -> float:
        bus = np.flatnonzero(model.parent >= 0)
        bus = bus[self._rules.is_free[model.up[bus]]]
        loss = np.abs(model.z[model.up[bus]].real) @ (np.abs(model.current[bus]) ** 2) @ np.abs(model.weights)
        return max(loss / n_loops, abs(self._rules.per_operation), 1e-12)


@inner
def _cost_moves(model: LoopModel, rules: Rules, tie: int, walk: Walk, n: int, operations: int) -> float:
    """Add the operations to the walk's changes, and make barred ones infinite. Returns the least, or 0."""
    least = 0.0
    for at in range(n):
        branch = model.up[walk.bus[at]]
        more = rules.extra_operations[branch] - rules.extra_operations[tie]
        if rules.is_free[branch] and operations + more <= rules.spare_operations:
            walk.change[at] += rules.per_operation * more
            least = min(least, walk.change[at])
        else:
            walk.change[at] = np.inf
    return least


@inner
def _draw_by_cost(cost: Floats, n: int, least: float, temperature: float, chance: float) -> int:
    """A place on the loop with Boltzmann's odds; -1 is the present one."""
    total = np.exp(least / temperature)
    chosen, chance = -1, max(chance, 1e-300)
    for at in range(n):
        if cost[at] - least < _NEGLIGIBLE * temperature:
            odds = np.exp((least - cost[at]) / temperature)
            total += odds
            # One number serves the whole draw: what is left of it after each choice is uniform again.
            if chance * total < odds:
                chosen, chance = at, chance * total / odds
            else:
                chance = (chance * total - odds) / (total - odds)
    return chosen


@inner
def _draw_nearby(cost: Floats, n_left: int, n: int, chance: float) -> int:
    """A place on the loop whatever it costs, most often next to the present one."""
    first, end = (0, n_left) if chance < 0.5 else (n_left, n)
    at = first + int((2 * chance % 1.0) ** 3 * (end - first))
    while at < end and cost[at] == np.inf:
        at += 1
    return at if at < end else -1


@in_place_kernel
def _anneal(
    model: LoopModel, guard: Guard, rules: Rules, ties: Ints, walk: Walk, temperatures: Floats, chances: Floats
) -> None:
    operations, excess = ZERO, 0.0
    for tie in ties:
        operations += rules.extra_operations[tie]
    for bus in range(len(model.parent) if rules.per_excess > 0 else 0):
        if guard.is_trunk[bus] and model.parent[bus] != ROOT and model.parent[model.parent[bus]] == ROOT:
            commit(model, guard, try_below(model, guard, bus, ZERO)[1])
    for bus in range(len(model.parent)):
        excess += guard.excess[bus]

    for step in range(len(temperatures)):
        temperature, slot = temperatures[step], int(chances[step, 0] * len(ties))
        tie = ties[slot]
        n_left, n = price_loop(model, tie, walk)
        least = _cost_moves(model, rules, tie, walk, n, operations)
        allowance = -temperature * np.log(1.0 - chances[step, 2]) if rules.per_excess > 0 else 0.0
        # Relief from an overload may cost losses, and a draw by cost would never offer it.
        if excess > 1e-12 and step % 2:
            at = _draw_nearby(walk.change, n_left, n, chances[step, 1])
            allowance -= walk.change[max(at, 0)]
        else:
            at = _draw_by_cost(walk.change, n, least, temperature, chances[step, 1])
        if at < 0 or allowance < -rules.per_excess * excess:
            continue
        opened = model.up[walk.bus[at]]
        exchange(model, tie, walk, n_left, n, at)
        if rules.per_excess > 0:
            n_left, n = price_loop(model, opened, walk)
            change, count = 0.0, ZERO
            for first, end in ((ZERO, n_left), (n_left, n)):
                if end > first:
                    more, count = try_below(model, guard, ZERO + walk.bus[end - 1], count)
                    change += more
            if rules.per_excess * change > allowance:
                at = 0
                while model.up[walk.bus[at]] != tie:
                    at += 1
                exchange(model, opened, walk, n_left, n, at)
                continue
            commit(model, guard, count)
            excess += change
        ties[slot] = opened
        operations += rules.extra_operations[opened] - rules.extra_operations[tie]
