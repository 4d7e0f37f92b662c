"""The order of a restoration: isolate, prepare the dead areas, make room, then pick up load."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pp_reconfig.grid.flows import Settings
from pp_reconfig.grid.graph import supplied_buses
from pp_reconfig.grid.model import CLOSED
from pp_reconfig.kernels import Bools, Ints
from pp_reconfig.studies.outage import Outage
from pp_reconfig.studies.planner import COLUMNS, Planner, Row, Steps


class _RestorationPlanner(Planner):
    def __init__(self, outage: Outage) -> None:
        problem = outage.problem
        tolerated = float(problem.bounds.excess(problem.flows(problem.best))[0])
        found = outage.model.grid.devices.closed
        super().__init__(outage.model, outage.evaluator, problem.bounds, outage.target, tolerated, found)
        self._outage, self._wanted = outage, outage.supplied(outage.target)

    def _live(self, closed: Bools) -> Bools:
        grid = self.model.grid
        return supplied_buses(grid.graph, grid.open_ends(closed[None])[0])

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
        grid, live = self.model.grid, self._live(self.closed)
        closings = np.flatnonzero(self.target.closed[0] & ~self.closed)
        ties = np.unique(grid.devices.branch[closings])
        n_live_ends = live[grid.branches.ends[ties]].sum(axis=1)
        # Between two dead areas first; then the transfers between live feeders; the pick-ups last.
        for tie in ties[np.argsort(np.array([0, 2, 1])[n_live_ends], kind="stable")]:
            group, closed = closings[grid.devices.branch[closings] == tie].tolist(), self.closed.copy()
            closed[group] = True
            device = self._harmless_opening(closed)
            yield group if device is None else [*group, device]

    def _joins_sources(self, branch: int, after: Settings) -> bool:
        return bool(self._live(self.closed)[self.model.grid.branches.ends[branch]].all()) and super()._joins_sources(
            branch, after
        )

    def _row(self, steps: Steps, step: int, island: Ints | None = None) -> Row:
        device, outage = steps.devices[step], self._outage
        row = super()._row(steps, step, island)
        if outage.opened[device]:  # the flows of a net with a fault in it mean nothing
            is_last = step == len(steps.devices) - 1
            row = row if is_last else (*row[:4], np.nan, np.nan, np.nan, False, False, "")
        live = supplied_buses(self.model.grid.graph, steps.settings.open_ends[step] != CLOSED)
        if outage.opened[device]:
            return (*row, "isolate", outage.setting.p_mw[~outage.isolated.live].sum())
        return (*row, "restore", outage.setting.p_mw[~live].sum())


def restoration_plan(outage: Outage) -> pd.DataFrame:
    """The columns of a reconfiguration's plan, then `stage` and `unsupplied_mw`."""
    types = {**COLUMNS, "stage": object, "unsupplied_mw": float}
    dark_mw = outage.setting.p_mw[~outage.isolated.live].sum()
    rows: list[Row] = [
        (table, label, "open", outage.model.name_of(table, label), *[np.nan] * 3, False, False, "", "isolate", dark_mw)
        for table, label in outage.cut_free
        if table != "line"
    ]
    return pd.DataFrame(rows + _RestorationPlanner(outage).rows(), columns=list(types)).astype(types)
