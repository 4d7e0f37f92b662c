"""What `hosting_capacity` hands back."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.cells import Place, row_label
from pp_reconfig.adapter.edits.columns import is_missing
from pp_reconfig.adapter.edits.model import Edit
from pp_reconfig.adapter.edits.recording import rows_at
from pp_reconfig.adapter.elements.connections import write_connections
from pp_reconfig.adapter.elements.switch_states import apply_state
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.validation import copy_tables, require_net
from pp_reconfig.errors import InputError
from pp_reconfig.grid.flows import Settings
from pp_reconfig.kernels import Bools, Floats, Ints
from pp_reconfig.pipeline.applicable import Applicable, device_cells
from pp_reconfig.pipeline.evaluators import build_evaluator
from pp_reconfig.pipeline.request import Request
from pp_reconfig.pipeline.settled import settled_tables, to_apply, write_with
from pp_reconfig.report.sections import Section
from pp_reconfig.studies.hosting import views
from pp_reconfig.studies.switching.result import ReconfigurationResult

#: The table of the net for each kind of unit.
TABLES = {"generation": "sgen", "load": "load"}


@dataclass(frozen=True, eq=False)
class Connections:
    """What a result keeps for `apply` and for its reports."""

    request: Request
    model: NetModel
    q_per_p: float
    #: By the position of a bus.
    states: dict[int, Settings]
    operable: Bools
    confirmed_by: str
    is_guaranteed: bool
    #: 0 without scenarios.
    n_steps: int
    curtailed_share: float | None

    @property
    def settles(self) -> bool:
        """Whether what the controllers settle on is written too."""
        return self.model.controllers is not None and self.model.scenarios is None

    def write(self, net: pandapowerNet, table: str, buses: Ints, p_mw: Floats) -> None:
        require_net(net)
        model, state, settled = self.model, self.states[int(buses[0])], {}
        if self.settles:
            added = np.zeros((1, 1, model.grid.n_bus), complex)
            added[0, 0, buses] = p_mw * (1 + 1j * self.q_per_p) * (1 if table == "load" else -1) / model.grid.sn_mva
            tables = settled_tables(model, build_evaluator(self.request, model), replace(state, added_demand=added))
            settled = to_apply(tables, model)
        for each in (copy_tables(net), net):  # the copy raises before `net` is touched
            write_with(
                partial(apply_state, studied=model.net, closed=state.closed[0], operable=self.operable), settled, each
            )
            write_connections(each, model, table, buses, p_mw, p_mw * self.q_per_p)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class HostingResult(Applicable):
    """The hosting capacity of some buses, and what limits it. Print it for a summary.

    Attributes:
        res_bus: Indexed by bus. `p_mw` is the capacity. `limiting_element`, `limiting_index`, `limiting_quantity` and
            `limit` name the limit that a larger unit breaks, and `cause` says its kind in words. `confirmed` tells
            whether pandapower solved this row again. `p_mw` is NaN at a source's bus, without supply, and where the
            voltage collapses before any limit is met; it is infinite where no size meets one. With scenarios it also
            has `limiting_step`; with `together`, `alone_p_mw`; with `max_curtailed_share`, `firm_p_mw` and
            `curtailed_h`; and with `reconfigure`, `as_found_p_mw`, `open_switches`, `open_lines`, `operations`, and
            `loss_change_mw`, which is with the unit off.
        kind: "generation" or "load".
        total_mw: With `together`, the sum of `p_mw`. Else None, since the capacities do not add up.
        switching: With `reconfigure`, for each bus: its switch state as a result of `switch_to`, with the `plan`.
        violations: The limits that the net breaks as found: `element`, `index`, `quantity`, `value`, `limit`.
        notes: What was assumed, or is worth knowing.

    Example:
        >>> result = pr.hosting_capacity(net, [17], reconfigure=True, max_operations=2)
        >>> result.switching[17].plan
        >>> result.apply(net, bus=17)
    """

    title: ClassVar[str] = "Hosting capacity"
    _argument: ClassVar[str] = "bus"

    res_bus: pd.DataFrame
    kind: str
    total_mw: float | None
    switching: dict[int, ReconfigurationResult]
    violations: pd.DataFrame
    notes: tuple[str, ...]
    _connections: Connections

    def apply(self, net: pandapowerNet, bus: int | str | None = None) -> None:
        """Add an sgen or a load of the full size to `net`, with its switch state. It replaces the one applied before.

        Args:
            net: The net that was studied, or a copy.
            bus: An index or a unique name. Leave it out after `together`, which adds all its units, and where one
                bus was studied.

        Raises:
            InputError: That bus has no capacity here, or the wiring of `net` has changed. Then nothing is written.
        """
        rows, studied = self.res_bus, self._connections.model.net
        if self.total_mw is not None:
            if bus is not None:
                raise InputError("This result is for all its buses together. Call apply without a bus.")
            rows = rows[(rows.p_mw > 0) & (rows.p_mw < np.inf)] if self.total_mw else rows.iloc[:1]
        elif bus is not None:
            if (label := row_label(studied, "bus", bus, "apply")) not in rows.index:
                raise InputError(f"apply: bus {label} was not among the buses of this study.")
            rows = rows.loc[[label]]
        elif len(rows) > 1:
            raise InputError("Each capacity is for one bus alone. Say which, as in apply(net, bus=...).")
        if not np.isfinite(rows.p_mw.iloc[0]):
            raise InputError(f"apply: bus {rows.index[0]} has no capacity to write ({rows.cause.iloc[0]}).")
        self._connections.write(net, TABLES[self.kind], studied.bus.index.get_indexer(rows.index), rows.p_mw.to_numpy())

    def plot(self, kind: Literal["network", "causes"] = "network", *, ax: Any = None) -> Any:
        """Draw the capacities.

        Args:
            kind: "network" is a map coloured by capacity. "causes" has the buses in order, coloured by their limit.
            ax: The matplotlib axes to draw on.

        Returns:
            The axes.
        """
        from pp_reconfig.studies.hosting.plots import plot_hosting

        return plot_hosting(self, kind, ax)

    def sections(self) -> list[Section]:
        """The parts of the report, the headline first."""
        return views.hosting_sections(self)

    def _choices(self, found: pandapowerNet) -> list[Edit]:
        rows = self.res_bus[np.isfinite(self.res_bus.p_mw)]
        if self.total_mw is not None:
            return [self._edit(found, None)] if self.total_mw or np.isfinite(self.res_bus.p_mw.iloc[0]) else []
        if self.switching or self._connections.settles or len(rows) < 2:
            edits = [self._edit(found, bus) for bus in rows.index.tolist()]
        else:
            edits = self._units_alone(found, rows)
        names = found.bus.get("name", pd.Series()).drop_duplicates(keep=False).to_dict()
        edits = [replace(edit, name=name) if isinstance(name := names.get(edit.key), str) else edit for edit in edits]
        return [*edits, replace(edits[0], key=None, name=None)] if len(self.res_bus) == len(edits) == 1 else edits

    def _units_alone(self, found: pandapowerNet, rows: pd.DataFrame) -> list[Edit]:
        """The edits differ in the new row only. Writing all units at once spares an `apply` for each bus."""
        table, model, p_mw = TABLES[self.kind], self._connections.model, rows.p_mw.to_numpy()
        at, net = model.net.bus.index.get_indexer(rows.index), copy_tables(found)
        write_connections(net, model, table, at, p_mw, p_mw * self._connections.q_per_p)
        tried: dict[tuple[bool, ...], Edit] = {}
        edits = []
        for bus, unit in zip(rows.index.tolist(), rows_at(table, net[table], slice(-len(rows), None)), strict=True):
            if (filled := tuple(map(is_missing, unit.cells.values()))) not in tried:  # it decides the new columns
                tried[filled] = self._edit(found, bus)
            like = tried[filled].added[0]
            own = like._replace(cells={name: unit.cells[name] for name in like.cells})
            edits.append(replace(tried[filled], key=bus, added=[own]))
        return edits

    def _held(self) -> list[Place]:
        return list(device_cells(self._connections.model.net, self._connections.operable))

    def _plan_of(self, key: int | None) -> pd.DataFrame | None:
        own = next(iter(self.switching.values()), None) if key is None else self.switching.get(key)
        return None if own is None else own.plan
