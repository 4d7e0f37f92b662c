"""Voltage and loading limits, and by how much a state breaks them."""

from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_reconfig.errors import InputError
from pp_reconfig.grid.flows import Flows
from pp_reconfig.grid.model import Grid
from pp_reconfig.kernels import Bools, Floats, frozen, in_place_kernel

# A limit that is met exactly, as at a source's set point, must not read as broken by rounding.
SLACK = 1e-8


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The operating limits. A value left out comes from the net's column of that name, row by row,
    and where that is not set it is 0.9 pu, 1.1 pu and 100 %."""

    min_vm_pu: float | None = None
    max_vm_pu: float | None = None
    max_loading_percent: float | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not None and not (isinstance(value, Real) and float(value) >= 0):
                raise InputError(f"Limits: {field.name} is {value!r}; it must be a number, 0 or more.")
        if self.min_vm_pu is not None and self.max_vm_pu is not None and self.min_vm_pu > self.max_vm_pu:
            raise InputError(f"Limits: min_vm_pu ({self.min_vm_pu}) is above max_vm_pu ({self.max_vm_pu}).")


class Violation(NamedTuple):
    element: str
    label: int | None
    quantity: str
    value: float
    limit: float
    excess: float  # in pu, or as a share of the rating


def tabulate(violations: list[Violation]) -> pd.DataFrame:
    types = {"element": object, "index": "Int64", "quantity": object, "value": float, "limit": float}
    return pd.DataFrame([violation[:-1] for violation in violations], columns=list(types)).astype(types)


@dataclass(frozen=True, eq=False)
class Bounds:
    """`Limits` resolved for each bus and branch of one grid."""

    grid: Grid
    min_vm_pu: Floats
    max_vm_pu: Floats
    max_loading_percent: Floats

    @classmethod
    def of(cls, grid: Grid, limits: Any) -> "Bounds":
        limits = Limits() if limits is None else limits
        if not isinstance(limits, Limits):
            raise InputError(f"limits must be a pp_reconfig.Limits, got {limits!r}.")

        def resolved(given: float | None, own: Floats, default: float) -> Floats:
            return frozen(np.where(np.isnan(own), default, own) if given is None else np.full(len(own), given), float)

        buses, n = grid.buses, len(grid.buses.label)
        low = resolved(limits.min_vm_pu, buses.min_vm_pu[:n], 0.9)
        high = resolved(limits.max_vm_pu, buses.max_vm_pu[:n], 1.1)
        if (empty := (low > high) & grid.live[:n]).any():
            bus = empty.argmax()
            raise InputError(
                f"bus {buses.label[bus]}: min_vm_pu ({low[bus]:g}) is above max_vm_pu ({high[bus]:g}). "
                "Correct net.bus, or give both in Limits."
            )
        return cls(grid, low, high, resolved(limits.max_loading_percent, grid.branches.max_loading_percent, 100.0))

    def excess(self, flows: Flows) -> Floats:
        """Per candidate, the sum over the elements of their worst excess; infinite if it is no solution."""
        total = np.empty(len(flows))
        limits = self.min_vm_pu, self.max_vm_pu, self.max_loading_percent
        _sum_excess(flows.vm_pu, flows.loading_percent, *limits, self.grid.live, total)
        total[~flows.converged] = np.inf
        return total

    def overloads(self, flows: Flows) -> Floats:
        """(candidate, branch) percentage points above the limit."""
        excess = flows.loading_percent.max(axis=1) - self.max_loading_percent
        return np.where(excess > 100 * SLACK, excess, 0.0)

    def violations(self, flows: Flows, row: int = 0) -> list[Violation]:
        """The culprits of one candidate, the worst first."""
        found = []
        lowest, highest = flows.vm_pu[row].min(axis=0), flows.vm_pu[row].max(axis=0)
        for value, limit, sign in ((lowest, self.min_vm_pu, -1), (highest, self.max_vm_pu, 1)):
            excess = sign * (value - limit)
            for bus in np.flatnonzero(excess > SLACK):
                label = int(self.grid.buses.label[bus])
                found.append(Violation("bus", label, "vm_pu", value[bus], limit[bus], excess[bus]))
        excess = self.overloads(flows[[row]])[0]
        worst: dict[tuple[str, int], Violation] = {}  # of the three windings of a transformer
        for branch in sorted(np.flatnonzero(excess), key=lambda branch: excess[branch]):
            name, limit = self.grid.branch_name(branch), self.max_loading_percent[branch]
            worst[name] = Violation(*name, "loading_percent", limit + excess[branch], limit, excess[branch] / 100)
        return sorted([*found, *worst.values()], key=lambda violation: -violation.excess)


@in_place_kernel
def _sum_excess(
    vm_pu: Floats, loading: Floats, low: Floats, high: Floats, rating: Floats, live: Bools, total: Floats
) -> None:
    for row in range(len(total)):
        excess = 0.0
        for bus in range(len(low)):
            under = over = 0.0
            for case in range(vm_pu.shape[1]):
                vm = vm_pu[row, case, bus]
                if not low[bus] - SLACK <= vm <= high[bus] + SLACK and live[bus]:
                    under = max(under, low[bus] - vm) if vm == vm else np.inf
                    over = max(over, vm - high[bus])
            excess += under + over
        for branch in range(len(rating)):
            over = 0.0
            for case in range(loading.shape[1]):
                over = max(over, loading[row, case, branch] - rating[branch])
            if over > 100 * SLACK:
                excess += over / 100
        total[row] = excess
