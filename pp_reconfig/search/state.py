"""Solved candidates, as objectives and constraints see them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.model import CLOSED, Grid, Kind
from pp_reconfig.kernels import Floats, Ints

if TYPE_CHECKING:
    import pandas as pd

    from pp_reconfig.search.spaces.contract import Space


class Network(Protocol):
    """The user's net, as plugins may use it."""

    @property
    def grid(self) -> Grid: ...

    @property
    def net(self) -> Any:
        """A checked copy of the pandapower net as found. Read it; never change it."""

    @property
    def scenarios(self) -> Any:
        """The user's `Scenarios`, or None."""

    @property
    def scenario_values(self) -> Mapping[tuple[str, str], Floats]:
        """The (case, row) values of each (table, column) that the scenarios set."""

    @property
    def unmodelled(self) -> tuple[str, ...]:
        """What the net holds and the buses, branches and cases of `grid` leave out."""

    @property
    def uncompiled(self) -> tuple[str, ...]:
        """The same, less the controllers that `PowerFlow` runs."""

    def solved_net(self, settings: Settings, row: int = 0, case: int = 0) -> Any:
        """A new pandapower net in the state of one candidate, solved; None where it does not solve."""

    def runpp(self, settings: Settings) -> Flows:
        """Solve a batch with pandapower itself."""

    def runpp_into(self, flows: Flows, settings: Settings, row: int, case: int) -> bool:
        """Solve one case of one candidate with pandapower, into `flows`. False where it does not solve."""


@dataclass(frozen=True, eq=False)
class Solved:
    """A batch in which every candidate converged and supplies every bus."""

    network: Network
    settings: Settings
    flows: Flows
    operations: Ints
    #: The decisions behind the candidates, and their space. The net as found has no decision.
    space: "Space | None" = None
    decisions: Ints | None = None

    def __len__(self) -> int:
        return len(self.flows)

    @cached_property
    def extremes(self) -> dict[str, Floats]:
        return self.flows.extremes()


class State:
    """One solved candidate, which a search passes to your function. Series are indexed like the net's tables.

    With several scenarios, each Series is a DataFrame with a row per scenario, `loss_mw` is the mean over
    time, and the other figures are the worst of all scenarios.

    Attributes:
        loss_mw: The losses of all branches.
        min_vm_pu: The lowest voltage of a supplied bus.
        max_vm_pu: The highest.
        max_loading_percent: Of the most loaded line or transformer.
        operations: The number of operations that lead to it from the net as found.
        values: What was chosen, as in `state.values["shunt", "step"]`.
        vm_pu: The voltage of each bus; NaN where it has no supply.
        va_degree: Its angle. Angles, P and Q cost a second power flow when they are first read.
        line_loading_percent: The loading of each line.
        line_p_mw: The active power into each line, at its from end.
        line_q_mvar: The reactive power, likewise.
        trafo_loading_percent: The loading of each two-winding transformer.
        trafo_p_mw: The active power into each, at its high-voltage side.
        trafo_q_mvar: The reactive power, likewise.
        open_switches: The indices of the open switches.
        open_lines: The indices of the lines that are out of service, or open at a switch.

    Example:
        >>> def far_end(state):
        ...     return 0.93 - state.vm_pu[17]
        >>> pr.reconfigure(net, constraints=far_end, max_evaluations=200)
    """

    def __init__(self, solved: Solved, row: int) -> None:
        self._solved, self._row, self._grid = solved, row, solved.network.grid

    @property
    def loss_mw(self) -> float:
        return float(self._solved.extremes["loss_mw"][self._row])

    @property
    def min_vm_pu(self) -> float:
        return float(self._solved.extremes["min_vm_pu"][self._row])

    @property
    def max_vm_pu(self) -> float:
        return float(self._solved.extremes["max_vm_pu"][self._row])

    @property
    def max_loading_percent(self) -> float:
        return float(self._solved.extremes["max_loading_percent"][self._row])

    @property
    def operations(self) -> int:
        return int(self._solved.operations[self._row])

    @property
    def values(self) -> dict[Hashable, Any]:
        """What was chosen: a Series by (table, column) or by the name of a kind of decision, and "units"."""
        space, decisions = self._solved.space, self._solved.decisions
        return {} if space is None else space.values(None if decisions is None else decisions[self._row])

    @property
    def vm_pu(self) -> "pd.Series":
        return _labelled(self._solved.flows.vm_pu[self._row], self._grid.buses.label)

    @property
    def line_loading_percent(self) -> "pd.Series":
        return self._of(Kind.LINE, self._solved.flows.loading_percent)

    @property
    def trafo_loading_percent(self) -> "pd.Series":
        return self._of(Kind.TRAFO, self._solved.flows.loading_percent)

    @property
    def va_degree(self) -> "pd.Series":
        return _labelled(self._solved.flows.va_degree[self._row], self._grid.buses.label)

    @property
    def line_p_mw(self) -> "pd.Series":
        """At the from end."""
        return self._of(Kind.LINE, self._solved.flows.p_mw[..., 0])

    @property
    def line_q_mvar(self) -> "pd.Series":
        return self._of(Kind.LINE, self._solved.flows.q_mvar[..., 0])

    @property
    def trafo_p_mw(self) -> "pd.Series":
        """At the high-voltage side."""
        return self._of(Kind.TRAFO, self._solved.flows.p_mw[..., 0])

    @property
    def trafo_q_mvar(self) -> "pd.Series":
        return self._of(Kind.TRAFO, self._solved.flows.q_mvar[..., 0])

    @property
    def open_switches(self) -> frozenset[int]:
        devices = self._grid.devices
        return frozenset(devices.label[devices.is_switch & ~self._solved.settings.closed[self._row]].tolist())

    @property
    def open_lines(self) -> frozenset[int]:
        """The lines that are out of service, or open at a switch."""
        branches = self._grid.branches
        is_open = self._solved.settings.open_ends[self._row] != CLOSED
        return frozenset(branches.label[is_open & (branches.kind == Kind.LINE)].tolist())

    def _of(self, kind: Kind, by_branch: Floats) -> "pd.Series":
        rows = np.flatnonzero(self._grid.branches.kind == kind)
        return _labelled(by_branch[self._row][:, rows], self._grid.branches.label[rows])


def _labelled(by_case: Floats, labels: Ints) -> "pd.Series":
    import pandas as pd

    return (
        pd.Series(by_case[0], labels, copy=True)
        if len(by_case) == 1
        else pd.DataFrame(by_case, None, labels, copy=True)
    )
