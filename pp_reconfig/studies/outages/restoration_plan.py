"""The order of a restoration: isolate, reclose, prepare the dead areas, make room, then pick up load."""

from collections.abc import Iterator
from itertools import takewhile

import numpy as np
import pandas as pd

from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.kernels import Bools, Ints
from pp_reconfig.pipeline.plan.order import COLUMNS, FIGURES, Planner, Row, Steps
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.studies.outages.isolation import Outage

# The flows of a net with a fault in it mean nothing.
_NO_FLOWS = {**dict.fromkeys(FIGURES, np.nan), "overload": False, "joins_sources": False, "warning": ""}


class _RestorationPlanner(Planner):
    def __init__(self, outage: Outage, evaluator: Evaluator, target: Settings, ends: tuple[Flows, Flows]) -> None:
        intact, space = outage.intact, outage.space
        super().__init__(outage.model, evaluator, intact.bounds, space.switching, space.detours, target, ends)
        self._outage, self._wanted = outage, outage.supplied(target)

    def _harmless_opening(self, closed: Bools) -> int | None:
        """One that takes supply from no bus that has it and is to keep it."""
        keep = self._live(closed) & self._wanted
        for device in np.flatnonzero(closed & ~self.target.closed[0]).tolist():
            if self._live(closed & (np.arange(len(closed)) != device))[keep].all():
                return int(device)
        return None

    def _next_groups(self) -> Iterator[list[int]]:
        if (isolating := self._outage.opened & self.closed).any():
            yield np.flatnonzero(isolating).tolist()
            return
        if (device := self._harmless_opening(self.closed)) is not None:
            yield [device]
            return
        grid, live, is_unlike = self.model.grid, self._live(self.closed), self._unlike_phases()
        closings = np.flatnonzero(self.target.closed[0] & ~self.closed)
        ties = np.unique(grid.devices.branch[closings])
        # Between two dead areas first; then the transfers between live feeders; the pick-ups last.
        turn = np.array([0, 2, 1])[live[grid.branches.ends[ties]].sum(axis=1)]
        for tie in ties[np.argsort(turn, kind="stable")][: None if turn.min() else 1]:
            own, closed = closings[grid.devices.branch[closings] == tie], self.closed.copy()
            closed[own] = True
            if is_unlike[tie] and not self._open_ends(closed)[tie]:
                yield self._parting(tie) + self._closing(own.tolist())
            else:
                device = self._harmless_opening(closed)
                yield self._closing(own.tolist()) + ([] if device is None else [device])

    def _without_supply(self, after: Bools) -> tuple[float, list[str]]:
        is_dead = ~self._live(after)
        comes_back = (is_dead & self._live(self.closed) & self._wanted).any()
        return float(self._outage.intact.p_mw[is_dead].sum()), super()._without_supply(after)[1] * bool(comes_back)

    def _disconnector_is_live(self, device: int, after: Bools) -> bool:
        """A fault is isolated while the breaker that cleared it is open."""
        return not self._outage.opened[device] and super()._disconnector_is_live(device, after)

    def _row(self, steps: Steps, step: int, island: Ints | None = None) -> Row:
        row, outage = super()._row(steps, step, island), self._outage
        if not outage.opened[steps.devices[step]]:
            return row | {"stage": "restore"}
        row |= {"stage": "isolate", "unsupplied_mw": outage.interrupted_mw}
        return row if step == len(steps.devices) - 1 else row | _NO_FLOWS


def restoration_plan(outage: Outage, evaluator: Evaluator, target: Settings, ends: tuple[Flows, Flows]) -> pd.DataFrame:
    """The columns of a reconfiguration's plan, with `stage` and `then`."""
    types = {**COLUMNS, "stage": object, "unsupplied_mw": float, "then": object}
    isolating = {"action": "open", "stage": "isolate", "unsupplied_mw": outage.interrupted_mw, **_NO_FLOWS}
    rows: list[Row] = [
        {"element": table, "index": label, "name": outage.model.name_of(table, label), **isolating}
        for table, label in outage.taken_out
    ]
    rows = [row | {"then": ""} for row in rows + _RestorationPlanner(outage, evaluator, target, ends).rows()]
    if n_isolating := sum(row["stage"] == "isolate" for row in rows):
        rows[n_isolating - 1]["then"] = _reclosing(outage, rows)
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def _reclosing(outage: Outage, rows: list[Row]) -> str:
    """A breaker that the plan opens before it closes anything stays open."""
    devices = outage.model.grid.devices
    opened = {(row["element"], row["index"]) for row in takewhile(lambda row: row["action"] == "open", rows)}
    stays_open = ~outage.intact.model.grid.devices.closed | outage.opened
    return "; ".join(
        f"{'replace the fuse of' if devices.is_fuse[device] else 'reclose'} switch {devices.label[device]}"
        for device in np.flatnonzero(outage.tripped & ~stays_open)
        if ("switch", devices.label[device]) not in opened or devices.branch[device] in outage.space.detours
    )
