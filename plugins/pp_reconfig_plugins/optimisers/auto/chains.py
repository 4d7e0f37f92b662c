"""Chains of moves on an estimate: force one move, let all that it affects answer, and keep the chain if it gains.

A chain reaches states whose moves are each worse alone. Its cost does not grow with the size of the net.
An item is the open point of a loop, or a new unit. numba compiles only the parts for the estimates that are not None.
"""

from typing import NamedTuple

import numpy as np

from pp_reconfig.plugin_api import (
    ZERO,
    Bools,
    Floats,
    Ints,
    LoopModel,
    Walk,
    empty_walk,
    exchange,
    in_place_kernel,
    inner,
    price_loop,
    walk_loop,
)
from pp_reconfig_plugins.optimisers.auto.feeder_estimate import Feeders, Trunk, keep_trial, try_exchange
from pp_reconfig_plugins.optimisers.auto.unit_estimate import Placed, choose_site, move_unit

_BEST, _ANY = -1, -2  # in place of a branch or a bus to move to
_LONGEST, _LONGEST_PER_ITEM = 200, 8
# While a long chain costs much, a move that gains less than this share of that is not worth its work.
_WORTHWHILE, _LONG = 0.005, 24
# The entries of `Room.counts`.
_N_LEFT, _N, _ROWS, _HEAD, _TAIL, _OPERATIONS, ESTIMATED, WORK = range(8)


class Rules(NamedTuple):
    is_free: Bools
    extra_operations: Ints  # per branch, if it is open
    spare_operations: int  # the most that the sum over the open branches may be
    per_operation: float
    per_excess_operation: float
    least_gain: float


class Kicks(NamedTuple):
    item: Ints  # -1 forces no move, and lets every item answer
    chance: Floats  # from 0 to 1: where the item goes
    allowance: Floats  # what the chain may cost, and still be kept
    most_work: int


class Room(NamedTuple):
    ties: Ints  # the open branch of each loop
    item_of: Ints  # per branch; -1 unless it is a tie
    walk: Walk
    stack: Ints
    queue: Ints  # a ring of the items that may have a gainful move
    is_queued: Bools
    log: Ints  # (move, 2): the item, and where it was
    logged_mw: Floats
    counts: Ints


def empty_room(model: LoopModel, ties: Ints, n_units: int) -> Room:
    n_bus, n_items, item_of = len(model.parent), len(ties) + n_units, np.full(len(model.z), -1)
    item_of[ties], longest = np.arange(len(ties)), _LONGEST + _LONGEST_PER_ITEM * n_items
    stack, queue, log, counts = (np.zeros(shape, np.int64) for shape in (n_bus + 2, n_items, (longest, 2), WORK + 1))
    walk, is_queued = empty_walk(n_bus), np.zeros(n_items, bool)
    return Room(ties.astype(np.int64), item_of, walk, stack, queue, is_queued, log, np.empty(longest), counts)


@inner
def _wake(room: Room, item: int) -> None:
    if not room.is_queued[item]:
        room.is_queued[item], room.queue[room.counts[_TAIL] % len(room.queue)] = True, item
        room.counts[_TAIL] += 1


@inner
def _wake_around(model: LoopModel, trunk: Trunk, room: Room) -> None:
    """The ties that end on or below the loop that was walked last, and the units."""
    graph, stack, n_left, n, count = trunk.graph, room.stack, room.counts[_N_LEFT], room.counts[_N], 0
    if n_left:
        stack[count], count = room.walk.bus[n_left - 1], count + 1
    if n > n_left:
        stack[count], count = room.walk.bus[n - 1], count + 1
    while count:
        count -= 1
        bus = stack[count]
        for link in range(graph.first[bus], graph.first[bus + 1]):
            branch = graph.link_branch[link]
            if room.item_of[branch] >= 0:
                _wake(room, room.item_of[branch])
            elif trunk.has_branch[branch] and branch != model.up[bus]:
                stack[count], count = graph.link_bus[link], count + 1
        room.counts[WORK] += 1
    for unit in range(len(room.ties), len(room.queue)):
        _wake(room, ZERO + unit)


@inner
def _choose_branch(
    model: LoopModel,
    trunk: Trunk,
    feeders: Feeders | None,
    rules: Rules,
    room: Room,
    tie: int,
    wanted: int,
    chance: float,
    gain: float,
) -> tuple[float, int]:
    """The change in cost, and the place on the walk; -1 where there is no such move."""
    walk, counts, up = room.walk, room.counts, model.up
    if feeders is None:
        n_left, n = price_loop(model, tie, walk)
        counts[ESTIMATED] += n
    else:
        n_left, n = walk_loop(model, tie, walk)
    counts[_N_LEFT], counts[_N] = n_left, n
    counts[WORK] += (n + 4) * len(model.weights)
    is_way_back = wanted >= 0
    if wanted == _ANY:
        n_free = 0
        for at in range(n):
            room.stack[n_free] = up[walk.bus[at]]
            n_free += rules.is_free[room.stack[n_free]]
        if not n_free:
            return 0.0, -1
        wanted = room.stack[int(chance * n_free)]
    least, chosen = -gain if wanted == _BEST else np.inf, -1
    over, last, slides = counts[_OPERATIONS] - rules.spare_operations, 0.0, True
    is_by_loss = feeders is None and rules.per_operation == 0 and over <= 0
    for at in range(n):
        if is_by_loss and walk.change[at] >= least:
            continue
        branch = up[walk.bus[at]]
        if at == n_left:
            last, slides = 0.0, True
        if not rules.is_free[branch] or (wanted != _BEST and wanted != branch):
            continue
        more = rules.extra_operations[branch] - rules.extra_operations[tie]
        fee = rules.per_operation * more + rules.per_excess_operation * (max(over + more, 0) - max(over, 0))
        if feeders is None:
            change = walk.change[at]
        elif slides or fee < 0:  # a trial is dear, so the open point moves on only while that gains
            bar = max(last, least - fee) if wanted == _BEST else np.inf
            change, rows = try_exchange(model, trunk, feeders, tie, branch, walk, n_left, n, bar)
            counts[WORK] += 2 * rows * len(model.weights)
            counts[ESTIMATED] += 1
            counts[_ROWS] = rows if change + fee < least else 0
            passes_nothing = at + 1 < n and feeders.hanging.power[walk.bus[at + 1], 0] == 0
            slides, last = slides and (change < last - rules.least_gain or passes_nothing), min(change, last)
        else:
            continue
        if change + fee < least or is_way_back:
            least, chosen = change + fee, at
    return least, chosen


@inner
def _open_at(
    model: LoopModel, trunk: Trunk, feeders: Feeders | None, rules: Rules, room: Room, item: int, at: int
) -> None:
    walk, counts, tie, opened = room.walk, room.counts, room.ties[item], ZERO + model.up[room.walk.bus[at]]
    n_left, n = counts[_N_LEFT], counts[_N]
    if feeders is None:
        exchange(model, tie, walk, n_left, n, at)
    else:
        if not counts[_ROWS]:  # a later trial has taken its place
            counts[_ROWS] = try_exchange(model, trunk, feeders, tie, opened, walk, n_left, n, np.inf)[1]
        keep_trial(model, feeders, counts[_ROWS])
    trunk.has_branch[tie], trunk.has_branch[opened] = True, False
    room.item_of[tie], room.item_of[opened], room.ties[item] = -1, item, opened
    counts[_OPERATIONS] += rules.extra_operations[opened] - rules.extra_operations[tie]


@in_place_kernel
def run_chains(
    model: LoopModel,
    trunk: Trunk,
    feeders: Feeders | None,
    units: Placed | None,
    rules: Rules,
    kicks: Kicks,
    room: Room,
) -> None:
    counts, log, n_ties, n_items = room.counts, room.log, len(room.ties), len(room.queue)
    for tie in room.ties:
        counts[_OPERATIONS] += rules.extra_operations[tie]
    for kick in range(len(kicks.item)):
        if counts[WORK] > kicks.most_work:
            return
        item = held = kicks.item[kick]
        wanted, chance, total, length = ZERO + _ANY, kicks.chance[kick], 0.0, 0
        if held >= 0:
            room.is_queued[held] = True  # it stays where it is put, until the others have answered
        for other in range(n_items if held < 0 else 0):
            _wake(room, ZERO + other)
        while True:
            gain = max(rules.least_gain, _WORTHWHILE * total * (length > _LONG))
            if 0 <= item < n_ties and length < len(log):
                change, at = _choose_branch(model, trunk, feeders, rules, room, room.ties[item], wanted, chance, gain)
                if at >= 0:
                    log[length, 0], log[length, 1] = item, room.ties[item]
                    total, length = total + change, length + 1
                    _wake_around(model, trunk, room)
                    _open_at(model, trunk, feeders, rules, room, item, at)
            elif units is not None and item >= 0 and length < len(log):
                unit, n_bus = item - n_ties, len(units.is_vacant)
                wanted = ZERO + int(chance * n_bus) if wanted == _ANY else wanted
                change, bus, p_mw = choose_site(model, trunk.graph, units, unit, wanted)
                counts[ESTIMATED] += n_bus if wanted == _BEST else 1
                counts[WORK] += 2 * n_bus * len(model.weights)
                if change < (np.inf if item == held else -gain):
                    log[length, 0], log[length, 1], room.logged_mw[length] = item, units.bus[unit], units.p_mw[unit]
                    total, length = total + change, length + 1
                    move_unit(model, units, unit, bus, p_mw)
                    for other in range(n_items):
                        _wake(room, ZERO + other)

            if item == held and counts[_OPERATIONS] > rules.spare_operations:  # an earlier move has to give way
                for other in range(kick, kick + n_ties):
                    if rules.extra_operations[room.ties[other % n_ties]] > 0:
                        _wake(room, ZERO + other % n_ties)
            if item != held:
                room.is_queued[item] = False
            if held >= 0 and counts[_HEAD] == counts[_TAIL]:
                room.is_queued[held] = False
                if length > 1:
                    _wake(room, held)
                held = -1
            if counts[_HEAD] == counts[_TAIL]:
                break
            item, wanted = room.queue[counts[_HEAD] % n_items], ZERO + _BEST
            counts[_HEAD] += 1

        if total > kicks.allowance[kick] or counts[_OPERATIONS] > rules.spare_operations:
            for back in range(length - 1, -1, -1):
                item, wanted = log[back, 0], log[back, 1]
                if item < n_ties:
                    at = _choose_branch(model, trunk, feeders, rules, room, room.ties[item], wanted, 0.0, 0.0)[1]
                    _open_at(model, trunk, feeders, rules, room, item, at)
                elif units is not None:
                    move_unit(model, units, item - n_ties, wanted, room.logged_mw[back])
