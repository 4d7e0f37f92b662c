"""Reads failure rates, customers and protective devices from a net, and says what it had to assume."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_reconfig.adapter.cells import require_column
from pp_reconfig.adapter.elements.consumers import CONSUMER_TABLES, drawn_mw, optional_column
from pp_reconfig.checks import warn
from pp_reconfig.errors import InputError
from pp_reconfig.grid.failures import Failures
from pp_reconfig.grid.model import OPEN_BOTH, Grid, Kind
from pp_reconfig.kernels import Bools, Floats, Ints
from pp_reconfig.wording import counted, listing

# Customary planning figures for medium-voltage overhead lines, and for replacing a distribution transformer.
TYPICAL = {"line_failure_rate_per_km_year": 0.065, "line_repair_h": 5.0, "trafo_repair_h": 10.0}
_MODES = {"temporary_faults": "temporary_rate_per_year", "maintenance": "maintenance_rate_per_year"}


@dataclass(frozen=True, eq=False)
class LoadPoints:
    """The loads, motors and asymmetric loads that are in service and supplied as found."""

    table: Ints  # position in `CONSUMER_TABLES`
    label: Ints
    bus: Ints  # position in the grid
    customers: Floats
    p_mw: Floats


class FailureData:
    """`given` holds the keywords of `reliability` that fill gaps or choose failure modes."""

    def __init__(self, net: pandapowerNet, grid: Grid, given: dict[str, Any]) -> None:
        self._net, self._grid, self._given = net, grid, given
        self.notes: list[str] = []
        #: The notes on figures that the user never chose.
        self.guesses: list[str] = []
        self.failures = self._failures()
        self.loads = self._loads()
        self.is_breaker, self.is_fuse = grid.devices.is_breaker, grid.devices.is_fuse

    def assume_breakers(self, lines: Ints) -> None:
        if len(lines):
            self._guess(
                f"No switch of type 'CB' or 'fuse' protects the feeder that starts with line "
                f"{listing(self._grid.branches.label[lines])}. A breaker was assumed at its head; add the real one "
                "with pandapower.create_switch(net, bus, line, 'l', type='CB')."
            )

    def device_hours(self, switching_h: float) -> Floats:
        """Per device, the time from a fault until it has been operated. `switching_h` fills the column's gaps."""
        own = optional_column(self._net, "switch", "switching_h")
        if (gaps := np.isnan(own)).any() and not gaps.all():
            self.notes.append(
                f"switching_h is missing for switch {listing(self._net.switch.index[gaps])}; "
                f"switching_h={switching_h:g} was used."
            )
        hours = np.full(len(self._grid.devices.label), float(switching_h))
        hours[np.flatnonzero(self._grid.devices.is_switch)[~gaps]] = own[~gaps]
        return hours

    def prices(self, column: str) -> Floats:
        """Per load point, from that column of its table."""
        prices = np.zeros(len(self.loads.bus))
        for at, table in enumerate(CONSUMER_TABLES):
            if (own := self.loads.table == at).any():
                require_column(self._net, table, column, "cost_column")
                rows = self._net[table].index.get_indexer(self.loads.label[own])
                prices[own] = optional_column(self._net, table, column)[rows]
                if (gaps := np.isnan(prices)).any():
                    raise InputError(
                        f"{column} is missing for {table} {listing(self.loads.label[gaps])}. "
                        "Give the cost of a kWh not supplied, or 0."
                    )
        return prices

    def warn(self) -> None:
        """A script that reads one index never sees the notes."""
        for guess in self.guesses:
            warn(guess)

    def _guess(self, note: str) -> None:
        self.notes.append(note)
        self.guesses.append(note)

    def _failures(self) -> Failures:
        grid, given = self._grid, self._given
        values = np.zeros((7, grid.n_branch))
        for kind in (Kind.LINE, Kind.TRAFO, Kind.TRAFO3W):
            table, family = kind.table, "line" if kind == Kind.LINE else "trafo"
            if not (n_rows := len(self._net[table])):
                continue
            # A three-winding transformer fails as a whole, so its first winding stands for it.
            branches = np.flatnonzero(grid.branches.kind == kind)[:n_rows]
            matters = grid.branches.stuck_open[branches] != OPEN_BOTH
            keyword = "line_failure_rate_per_km_year" if kind == Kind.LINE else "trafo_failure_rate_per_year"
            units = np.nan_to_num(self._net[table].get("parallel", np.ones(n_rows)) * np.ones(n_rows))
            size = units * (np.nan_to_num(grid.branches.length_km[branches]) if kind == Kind.LINE else 1.0)
            rate = self._filled(table, "failure_rate_per_year", keyword, matters, size)
            temporary, planned = (
                np.nan_to_num(optional_column(self._net, table, column)) if given.get(mode) else np.zeros(n_rows)
                for mode, column in _MODES.items()
            )
            repair_h = self._filled(table, "repair_h", f"{family}_repair_h", (rate > 0) | (temporary > 0))
            planned_h = optional_column(self._net, table, "maintenance_h") if planned.any() else np.zeros(n_rows)
            if (gaps := (planned > 0) & np.isnan(planned_h)).any():
                raise InputError(
                    f"{table} {listing(self._net[table].index[gaps])}: maintenance_h is missing, but "
                    "maintenance_rate_per_year is set. Give the hours that one maintenance takes."
                )
            spreads = (
                np.nan_to_num(optional_column(self._net, table, name), nan=given.get(name) or 0.0)
                for name in ("failure_rate_cv", "repair_rate_cv")
            )
            values[:, branches] = rate, repair_h, temporary, planned, np.nan_to_num(planned_h), *spreads
        for mode, column in _MODES.items():
            if given.get(mode) and not any(column in self._net[table] for table in ("line", "trafo", "trafo3w")):
                raise InputError(f"{mode}=True needs the column {column} on net.line or net.trafo. Add it.")
        return Failures(*values)

    def _filled(self, table: str, column: str, keyword: str, matters: Bools, size: Floats | float = 1.0) -> Floats:
        values = optional_column(self._net, table, column)
        gaps, default = np.isnan(values), self._given.get(keyword)
        if (gaps & matters).any():
            missing = f"{column} is missing for {table} {listing(self._net[table].index[gaps & matters])}"
            if default is not None:
                self.notes.append(f"{missing}; {keyword}={default:g} was used.")
            else:
                default = TYPICAL.get(keyword, 0.0)
                assumed = f"{keyword}={default:g} was assumed" if default else "it was assumed never to fail"
                self._guess(f"{missing}; {assumed}. Fill net.{table}.{column}, or give {keyword}.")
        return np.where(gaps, (default or 0.0) * size, values)

    def _loads(self) -> LoadPoints:
        parts = [self._load_points(table) for table in CONSUMER_TABLES]
        points = LoadPoints(*map(np.concatenate, zip(*parts, strict=True)))
        if not len(points.bus):
            raise InputError(
                "No load, motor or asymmetric load is in service and supplied, so there is nobody to interrupt."
            )
        if not points.customers.any():
            raise InputError("customers is 0 for every supplied load. Give the numbers, or drop the column.")
        return points

    def _load_points(self, table: str) -> tuple[Ints, Ints, Ints, Floats, Floats]:
        frame = self._net[table]
        bus = self._net.bus.index.get_indexer(frame.bus)
        works = frame.in_service.to_numpy(bool)
        counts = works & self._grid.live[bus]
        if (dead := works & ~counts).any():
            self.notes.append(f"Left out, having no supply as found: {table} {listing(frame.index[dead])}.")
        customers = optional_column(self._net, table, "customers")
        if (gaps := np.isnan(customers) & counts).any():
            self.notes.append(
                f"customers is missing for {counted(int(gaps.sum()), table)} ({listing(frame.index[gaps])}); "
                "each counts as one customer."
            )
        return (
            np.full(counts.sum(), CONSUMER_TABLES.index(table)),
            frame.index.to_numpy(np.int64)[counts],
            bus[counts],
            np.nan_to_num(customers, nan=1.0)[counts],
            np.maximum(drawn_mw(self._net, table, {})[0], 0.0)[counts],
        )
