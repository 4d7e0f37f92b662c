"""What `hosting_capacity` hands back."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.cells import row_label
from pp_reconfig.adapter.elements.connections import write_connections
from pp_reconfig.adapter.elements.switch_states import apply_state
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.validation import copy_tables, require_net
from pp_reconfig.errors import InputError
from pp_reconfig.grid.flows import Settings
from pp_reconfig.kernels import Bools, Floats, Ints
from pp_reconfig.pipeline.evaluators import build_evaluator
from pp_reconfig.pipeline.request import Request
from pp_reconfig.pipeline.settled import settled_tables, to_apply, write_with
from pp_reconfig.report.sections import Report, Section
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

    def write(self, net: pandapowerNet, table: str, buses: Ints, p_mw: Floats) -> None:
        require_net(net)
        model, state, settled = self.model, self.states[int(buses[0])], {}
        if model.controllers is not None and model.scenarios is None:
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
class HostingResult(Report):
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
