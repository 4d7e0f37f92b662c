"""The order of steps to any state, also one with loops or dead parts, and the way back along the same states."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pp_reconfig.adapter.elements.faulted_trafos import take_out
from pp_reconfig.grid.flows import Edits, Settings
from pp_reconfig.grid.model import CLOSED, OPEN_BOTH, Kind
from pp_reconfig.grid.topology.feeding import phase_gaps
from pp_reconfig.grid.topology.graph import loops_within
from pp_reconfig.kernels import Bools, Ints
from pp_reconfig.pipeline.plan.order import Planner, Row, Steps


@dataclass
class MakeBeforeBreak(Planner):
    """Its devices are those of the grid and then the transformers `taken_out`, which have no switch of their own."""

    taken_out: Sequence[tuple[str, int]] = ()
    #: The devices of the grid that isolate a section. They are opened last, as far as that leaves no loop.
    isolating: Bools | None = None
    #: The switches that may be opened for a moment, while a disconnector on their branch moves. By default all.
    spare: Bools | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        grid, n = self.model.grid, len(self.taken_out)
        self._n_devices = len(self.closed)
        names = ((Kind[table.upper()], label) for table, label in self.taken_out)
        windings = [(grid.branches.kind == kind) & (grid.branches.label == label) for kind, label in names]
        self._windings = np.array(windings, bool).reshape(n, grid.n_branch)
        self._is_isolating = np.r_[self.closed & False if self.isolating is None else self.isolating, np.ones(n, bool)]
        self._breaks_load = np.r_[~grid.devices.is_disconnector, np.ones(n, bool)]
        self._spare = ~grid.devices.is_disconnector & (grid.devices.is_switch if self.spare is None else self.spare)
        self.closed = np.r_[self.closed, np.ones(n, bool)]
        self._goal = np.r_[self.target.closed[0], np.zeros(n, bool)]
        self.target = replace(self.target, closed=self._goal[None])
        self._wanted = self._live(self._goal)
        #: The devices that have been operated, in their order.
        self._operated: list[int] = []
        #: The buses that have been without supply at some step.
        self.ever_dead: Bools = np.zeros(grid.n_bus, bool)

    def rows_back(self) -> list[Row]:
        """After `rows`."""
        steps, rows = self._solved(self._operated[::-1]), []
        for step in range(len(steps.devices)):
            rows.append(self._row(steps, step))
            self.closed = steps.settings.closed[step]
        return rows

    def _states(self, closed: Bools) -> Settings:
        open_ends = self.model.grid.open_ends(closed[:, : self._n_devices])
        open_ends[~closed[:, self._n_devices :] @ self._windings] = OPEN_BOTH
        return Settings(closed, open_ends)

    def _open_ends(self, closed: Bools) -> Ints:
        return self._states(closed[None]).open_ends[0]

    def _solved(self, devices: list[int]) -> Steps:
        toggles = np.eye(len(self.closed), dtype=bool)[devices] if devices else np.empty((0, len(self.closed)), bool)
        states = self._states(self.closed ^ np.logical_xor.accumulate(toggles, axis=0))
        given = Settings(states.closed[:, : self._n_devices], states.open_ends)
        flows = self.evaluator.solve(
            replace(given, edits=Edits(self._write, states.closed[:, self._n_devices :], given))
        )
        return Steps(devices, states, flows, self._excess(states, flows))

    def _write(self, net: Any, in_service: Bools) -> None:
        take_out(net, [name for name, is_in in zip(self.taken_out, in_service, strict=True) if not is_in])

    def _harmless(self, closed: Bools) -> list[int]:
        """The openings that take supply from no bus which is to keep it. Disconnectors come last, then isolation."""
        keep, due = self._live(closed) & self._wanted, np.flatnonzero(closed & ~self._goal)
        found = [device for device in due.tolist() if self._live(_toggled(closed, device))[keep].all()]
        return sorted(found, key=lambda device: (self._is_isolating[device], not self._breaks_load[device]))

    def _n_on_loops(self, closed: Bools) -> int:
        return int(loops_within(self.model.grid.graph, self._open_ends(closed) == CLOSED).sum())

    def _next_groups(self) -> Iterator[list[int]]:
        return map(self._sparing_disconnectors, self._groups())

    def _sparing_disconnectors(self, group: list[int]) -> list[int]:
        """The same operations, with a switch of its branch open while a disconnector would carry current."""
        branch, closed, steps, done = self.model.grid.devices.branch, self.closed, list[int](), set[int]()
        for device in group:
            own = [] if device in done else [device]
            if own and not self._breaks_load[device] and self._is_on_a_live_path(device, closed):
                spare = np.flatnonzero(self._spare & closed[: self._n_devices] & (branch == branch[device])).tolist()
                if spare:
                    switch = min(spare, key=self._goal.__getitem__)
                    own = [switch, device, *[switch] * bool(self._goal[switch])]
            for each in own:
                closed = _toggled(closed, each)
            steps += own
            done.update(each for each in own if not self._goal[each])
        return steps

    def _groups(self) -> Iterator[list[int]]:
        harmless, live = self._harmless(self.closed), self._live(self.closed)
        # What cannot keep its supply goes first, so that it does not overload the feeder that takes the rest.
        for device in harmless:
            if not self._is_isolating[device] and (self._live(_toggled(self.closed, device)) != live).any():
                yield [device]
                return
        devices = self.model.grid.devices
        closings = np.flatnonzero((self._goal & ~self.closed)[: self._n_devices])
        groups = [
            group
            for tie in np.unique(devices.branch[closings]).tolist()
            for group in self._across(tie, closings[devices.branch[closings] == tie].tolist())
        ]
        yield from sorted(groups, key=lambda group: bool(self._is_isolating[group].any()))
        if not groups:
            yield [min(harmless, key=lambda device: (not self._breaks_load[device], self._is_isolating[device]))]

    def _across(self, tie: int, closings: list[int]) -> Iterator[list[int]]:
        """Close one branch, and open the loop that it makes, if that is to be opened."""
        grid, closed = self.model.grid, self.closed.copy()
        closed[closings], ends = True, grid.branches.ends[tie]
        due = np.flatnonzero(self.closed & ~self._goal).tolist()
        if self._open_ends(self._goal)[tie] != CLOSED:  # it only changes its open end
            yield [*(each for each in due if each < self._n_devices and grid.devices.branch[each] == tie), *closings]
            return
        if self._live(self.closed)[ends].all() and phase_gaps(grid, self._open_ends(self.closed))[tie]:
            parting = [each for each in due if not self._live(_toggled(self.closed, each))[ends].all()]
            parting.sort(key=lambda each: not self._breaks_load[each])
            yield from ([each, *self._closing(closings)] for each in parting)
            yield from ([each] for each in due[:1] if not parting)  # a ring takes more than one opening
            return
        before, now = self._n_on_loops(self.closed), self._n_on_loops(closed)
        partners = [
            each for each in self._harmless(closed) if now > before and self._n_on_loops(_toggled(closed, each)) < now
        ]
        breaking = [each for each in partners if self._breaks_load[each]]
        yield from ([*self._closing(closings), each] for each in breaking or partners)
        if not partners:
            yield self._closing(closings)

    def _without_supply(self, after: Bools) -> tuple[float, list[str]]:
        is_dead = ~self._live(after)
        self.ever_dead |= is_dead
        load, generation = (values[is_dead & self._live(self.closed)].sum() for values in self._mw_by_bus)
        parts = [f"{mw:.3f} MW of {what}" for mw, what in ((load, "load"), (generation, "generation")) if mw > 0]
        off_mw = float(self._mw_by_bus[0][is_dead & self.model.grid.live].sum())
        return off_mw, [f"interrupts {' and '.join(parts)}"] * bool(parts)

    def _row(self, steps: Steps, step: int, island: Ints | None = None) -> Row:
        device = steps.devices[step]
        self._operated.append(device)
        if device < self._n_devices:
            branch = self.model.grid.devices.branch
            isolates = self._is_isolating[: self._n_devices][branch == branch[device]].any()
            return super()._row(steps, step) | {"isolates": bool(isolates)}
        table, label = self.taken_out[device - self._n_devices]
        figures, warnings = self._state_after(steps.flows[step : step + 1])
        off_mw, interrupts = self._without_supply(steps.settings.closed[step])
        winding = int(self._windings[device - self._n_devices].argmax())
        joins = not self.closed[device] and self._joins_sources(winding, steps.settings[[step]])
        return {
            "element": table,
            "index": label,
            "action": "open" if self.closed[device] else "close",
            "name": self.model.name_of(table, label),
            **figures,
            "joins_sources": joins,
            "warning": "; ".join(["joins two sources"] * joins + interrupts + warnings),
            "unsupplied_mw": off_mw,
            "isolates": True,
        }


def _toggled(closed: Bools, device: int) -> Bools:
    return closed ^ (np.arange(len(closed)) == device)
