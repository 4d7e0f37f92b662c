"""A plan in which tap changers move too, one position a step, between the switching steps."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.flows import Settings
from pp_reconfig.kernels import Bools, Ints
from pp_reconfig.pipeline.plan.order import NOISE, Planner, Row, Steps
from pp_reconfig.search.spaces.contract import Decision
from pp_reconfig.search.spaces.values import ValueSpace

_GROUPS_TO_TRY, _SLOW_GROUPS_TO_TRY = 8, 2
# The search for an order that breaks no limit gives up after so many dead ends.
_DEAD_ENDS, _SLOW_DEAD_ENDS = 200, 4


class TapMove(NamedTuple):
    table: str
    label: int
    #: From the position as found to the last.
    path: tuple[float, ...]
    #: The same for transformers that move together.
    gang: int


def tap_moves(space: ValueSpace, decision: Decision) -> list[TapMove]:
    moves = []
    for each, gene, last in zip(space.variables, space.gene.tolist(), space.chosen(decision), strict=True):
        if each.is_stepped and last != each.found:
            assert isinstance(each.group, tuple)
            assert isinstance(each.label, int)
            between = range(math.floor(min(each.found, last)) + 1, math.ceil(max(each.found, last)))
            path = each.found, *(between if last > each.found else between[::-1]), last
            moves.append(TapMove(each.group[0], each.label, path, gene))
    return moves


class _Place(NamedTuple):
    closed: Bools
    done: Ints  # the steps that each tap has made


class _Move(NamedTuple):
    """Some steps that follow each other at once. Those of taps have the numbers of their `TapMove`s as devices."""

    start: _Place
    steps: Steps
    done: Ints  # (step, tap)
    is_tap: bool

    @property
    def end(self) -> _Place:
        return _Place(self.steps.settings.closed[-1], self.done[-1])


@dataclass
class PlannerWithTaps(Planner):
    moves: list[TapMove]
    #: Switch states with the taps at these places of their paths.
    with_taps: Callable[[Settings, Ints], Settings]

    def rows(self) -> list[Row]:
        self._lengths = np.array([len(move.path) - 1 for move in self.moves])
        self._gangs = np.array([move.gang for move in self.moves])
        start = _Place(self.closed, np.zeros(len(self.moves), np.int32))
        return [row for move in self._within_limits(start) or self._least_breach(start) for row in self._rows_of(move)]

    def _is_last(self, place: _Place) -> bool:
        return bool((place.closed == self.target.closed[0]).all() and (place.done == self._lengths).all())

    def _within_limits(self, start: _Place) -> list[_Move]:
        """Depth first. Empty where no such order is found."""
        path, waiting, seen = list[_Move](), [self._next_moves(start)], set()
        dead_ends = _DEAD_ENDS if self.evaluator.fast else _SLOW_DEAD_ENDS
        while waiting and dead_ends:
            if (move := next(waiting[-1], None)) is None:
                del waiting[-1], path[-1:]
                dead_ends -= 1
            elif (
                move.steps.excess.max() <= NOISE and (key := b"".join(each.tobytes() for each in move.end)) not in seen
            ):
                seen.add(key)
                path.append(move)
                if self._is_last(move.end):
                    return path
                waiting.append(self._next_moves(move.end))
        return []

    def _least_breach(self, place: _Place) -> list[_Move]:
        path = []
        while not self._is_last(place):
            path.append(move := min(self._next_moves(place), key=lambda each: round(each.steps.excess.max(), 6)))
            place = move.end
        return path

    def _next_moves(self, place: _Place) -> Iterator[_Move]:
        self.closed, most = place.closed, _GROUPS_TO_TRY if self.evaluator.fast else _SLOW_GROUPS_TO_TRY
        groups = [] if (place.closed == self.target.closed[0]).all() else list(islice(self._next_groups(), most))
        for devices, states in [(devices, self._after_each([devices])) for devices in groups]:
            yield self._move(place, devices, states, np.tile(place.done, (len(devices), 1)), is_tap=False)
        is_due = place.done < self._lengths
        for gang in np.unique(self._gangs[is_due])[:most]:
            taps = np.flatnonzero(is_due & (self._gangs == gang))
            share = (place.done[taps] + 0.5) / self._lengths[taps]
            taps = taps[share < share.min() + 0.5 / self._lengths[taps].max()]  # unlike step sizes keep abreast
            done = place.done + np.eye(len(self.moves), dtype=np.int32)[taps].cumsum(axis=0, dtype=np.int32)
            states = Settings.of(self.model.grid, np.tile(place.closed, (len(taps), 1)))
            yield self._move(place, taps.tolist(), states, done, is_tap=True)

    def _move(self, start: _Place, devices: list[int], states: Settings, done: Ints, is_tap: bool) -> _Move:
        flows = self.evaluator.solve(self.with_taps(states, done))
        return _Move(start, Steps(devices, states, flows, self._excess(states, flows)), done, is_tap)

    def _rows_of(self, move: _Move) -> Iterator[Row]:
        self.closed = move.start.closed
        for step, device in enumerate(move.steps.devices):
            if not move.is_tap:
                yield self._row(move.steps, step)
                self.closed = move.steps.settings.closed[step]
                continue
            (table, label, path, _), done = self.moves[device], move.done[step, device]
            figures, warnings = self._state_after(move.steps.flows[step : step + 1])
            yield {
                "element": table,
                "index": label,
                "action": "raise" if path[done] > path[done - 1] else "lower",
                "name": self.model.name_of(table, label),
                **figures,
                "joins_sources": False,
                "warning": "; ".join(warnings),
                "unsupplied_mw": 0.0,
                "tap_pos": path[done],
            }
