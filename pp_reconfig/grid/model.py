"""A network as read-only arrays, in per unit on `Grid.sn_mva`.

Everything is addressed by position. The `label` arrays give the index in the net's own table.
"""

from array import array
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, Self, SupportsIndex

import numpy as np

from pp_reconfig.errors import InputError
from pp_reconfig.grid.controls import Controls
from pp_reconfig.grid.ratings import Rating, Reads
from pp_reconfig.grid.topology.graph import Graph, build_graph, supplied_buses
from pp_reconfig.kernels import Bools, Complexes, Floats, Ints, frozen

# The state of a branch is the sum of its open ends.
CLOSED, OPEN_FROM, OPEN_TO, OPEN_BOTH = 0, 1, 2, 3
# Converters give a line without a rating 9,999 or 99,999 kA.
_PLACEHOLDER_KA = 1000.0


class Kind(IntEnum):
    """The table that a branch comes from."""

    LINE = 0
    TRAFO = 1
    TRAFO3W = 2
    IMPEDANCE = 3
    XWARD = 4
    SWITCH = 5
    TCSC = 6

    @property
    def table(self) -> str:
        return self.name.lower()


@dataclass(frozen=True, eq=False)
class _Arrays:
    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, np.ndarray):
                object.__setattr__(self, field.name, frozen(value))


@dataclass(frozen=True, eq=False)
class Buses(_Arrays):
    """The net's buses in table order, then the inner buses of xwards and three-winding transformers."""

    label: Ints  # of the net's own buses only
    vn_kv: Floats
    is_source: Bools
    v_set: Complexes  # the voltage that a source holds, the magnitude that a gen holds, else 0
    source_degree: Floats  # as written in the net, even where angles are not calculated
    q_min: Floats  # of the gens, at the net's own P; infinite where not enforced
    q_max: Floats
    shunt: Complexes
    iron_g: Floats  # the part of `shunt` that is a transformer's iron loss
    zip_shares: Floats  # (bus, 4): constant-current and constant-impedance share of P, then of Q
    zip_rank: Ints  # on fused buses the shares of the highest rank apply; -1 without a load
    min_vm_pu: Floats  # the net's own limits, NaN where unset
    max_vm_pu: Floats
    min_vm_nminus1_pu: Floats  # those after a fault, NaN where unset
    max_vm_nminus1_pu: Floats


@dataclass(frozen=True, eq=False)
class Branches(_Arrays):
    """Pi sections behind an ideal transformer at the from end. The lines come first, in table order."""

    kind: Ints
    label: Ints
    ends: Ints  # (branch, 2): from bus, to bus
    z: Complexes  # (branch, 2): series impedance seen from each end; 0 for an ideal switch
    y: Complexes  # (branch, 2): shunt admittance at each end
    tap: Complexes
    length_km: Floats  # 0 for all but lines
    shift_degree: Floats  # of the vector group, without the tap changer's part
    stuck_open: Ints  # ends that no switching can close
    stays_charged: Bools  # when it is open at one end only
    percent_per_pu: Floats  # (branch, 2): loading per unit of current at each end; 0 where unrated
    rated_by_power: Bools  # loading follows power, not current
    max_loading_percent: Floats  # the net's own limit, NaN where unset
    max_loading_percent_nminus1: Floats


@dataclass(frozen=True, eq=False)
class Devices(_Arrays):
    """All that can be open or closed: the net's switches, then the `in_service` flag of each line."""

    is_switch: Bools
    label: Ints
    branch: Ints
    opens: Ints  # the ends of that branch which the device opens
    closed: Bools  # as found
    is_breaker: Bools
    is_fuse: Bools
    is_disconnector: Bools

    def find(self, table: str, labels: Iterable[Any], argument: str) -> Ints:
        """Positions of rows of the table "switch" or "line". `argument` is named in the error."""
        if isinstance(labels, str | bytes) or not isinstance(labels, Iterable):
            raise InputError(f"{argument}: expected a list of {table} indices, got {labels!r}.")
        labels = labels.tolist() if isinstance(labels, np.ndarray) else list(labels)
        if (found := self._find_integers(table, labels)) is not None:
            return found
        known = self._positions[table]
        # True equals 1, so a mask given by mistake would pass for indices.
        if all(issubclass(kind, int | float | np.number) and kind is not bool for kind in set(map(type, labels))):
            with suppress(KeyError):
                return np.fromiter(map(known.__getitem__, labels), np.int64, len(labels))
        wrong = next(
            x for x in labels if isinstance(x, bool) or not isinstance(x, int | float | np.number) or x not in known
        )
        shown = wrong if isinstance(wrong, np.generic) else repr(wrong)
        raise InputError(f"{argument}: {table} {shown} is not an index of net.{table}.")

    def _find_integers(self, table: str, labels: list[Any]) -> Ints | None:
        """The quick way, for long lists. None unless all are small integers that the table has."""
        try:
            values, places = np.frombuffer(array("q", labels), np.int64), self._by_label[table]
        except (TypeError, OverflowError):
            return None
        if values.min(initial=0) < 0 or values.max(initial=0) >= len(places) or (places[values] < 0).any():
            return None
        kinds = set(map(type, map(labels.__getitem__, np.flatnonzero(values < 2).tolist())))
        return places[values] if kinds.isdisjoint((bool, np.bool_)) else None

    def selection(self, chosen: Bools) -> dict[str, list[int]]:
        """As users name devices."""
        return {
            "switch": self.label[chosen & self.is_switch].tolist(),
            "line": self.label[chosen & ~self.is_switch].tolist(),
        }

    def table(self, device: int) -> str:
        return "switch" if self.is_switch[device] else "line"

    @cached_property
    def _by_label(self) -> dict[str, Ints]:
        found = {}
        for table, rows in (("switch", self.is_switch), ("line", ~self.is_switch)):
            found[table] = np.full(8 * len(rows) + 1, -1)
            at = np.flatnonzero(rows & (self.label >= 0) & (self.label < len(found[table])))
            found[table][self.label[at]] = at
        return found

    @cached_property
    def _positions(self) -> dict[str, dict[Any, int]]:
        return {
            table: dict(zip(self.label[rows].tolist(), np.flatnonzero(rows).tolist(), strict=True))
            for table, rows in (("switch", self.is_switch), ("line", ~self.is_switch))
        }


@dataclass(frozen=True, eq=False)
class Cases(_Arrays):
    """The operating points at which every candidate is solved."""

    demand: Complexes  # (case, bus): consumption less static generation, at 1 pu
    gen_p: Floats  # (case, bus): of the voltage-controlled gens
    weights: Floats  # hours times probability; 1 without scenarios
    hours: Floats | None = None  # None without scenarios
    price_per_mwh: Floats | None = None
    q_limits: Floats | None = None  # (case, bus, least or most), where capability curves make them vary

    def take(self, rows: slice | Ints | list[int]) -> Self:
        return replace(self, **{name: values[rows] for name, values in vars(self).items() if values is not None})


@dataclass(frozen=True, eq=False)
class Grid:
    sn_mva: float
    buses: Buses
    branches: Branches
    devices: Devices
    cases: Cases
    ratings: tuple[Rating, ...] = ()
    #: The controllers that run, where all are compiled. `PowerFlow` then lets them settle.
    controls: Controls | None = None

    @property
    def n_bus(self) -> int:
        return len(self.buses.vn_kv)

    @property
    def n_branch(self) -> int:
        return len(self.branches.kind)

    @cached_property
    def metered(self) -> tuple[Rating, ...]:
        """The last of the ratings: those that `Flows.usage` reports on."""
        return tuple(rating for rating in self.ratings if rating.reads != Reads.LINE_CURRENT)

    @cached_property
    def graph(self) -> Graph:
        is_ideal = self.branches.z[:, 0] == 0
        return build_graph(self.n_bus, self.branches.ends, np.flatnonzero(self.buses.is_source), is_ideal)

    @cached_property
    def found_open_ends(self) -> Ints:
        return frozen(self.open_ends(self.devices.closed[None])[0])

    @cached_property
    def live(self) -> Bools:
        """The buses that are supplied as found."""
        return frozen(supplied_buses(self.graph, self.found_open_ends))

    @cached_property
    def _is_rated(self) -> Bools:
        branches = self.branches
        percent_per_ka = branches.percent_per_pu * np.sqrt(3) * self.buses.vn_kv[branches.ends] / self.sn_mva
        return frozen(percent_per_ka.max(axis=1) > np.where(branches.kind == Kind.LINE, 100 / _PLACEHOLDER_KA, 0.0))

    def open_ends(self, closed: Bools) -> Ints:
        """The (candidate, branch) states that follow from (candidate, device) states."""
        states = np.tile(self.branches.stuck_open, (len(closed), 1))
        row, device = np.divmod(np.flatnonzero(~closed), max(closed.shape[1], 1))
        np.bitwise_or.at(
            states.reshape(-1), row * self.n_branch + self.devices.branch[device], self.devices.opens[device]
        )
        return states

    def branch_name(self, branch: SupportsIndex) -> tuple[str, int]:
        return Kind(self.branches.kind[branch]).table, int(self.branches.label[branch])


def gen_q_limits(grid: Grid) -> tuple[Floats, Floats]:
    """The least and the most Q of the gens, as (case, bus). A single row holds in all cases."""
    if (by_case := grid.cases.q_limits) is None:
        return grid.buses.q_min[None], grid.buses.q_max[None]
    return frozen(by_case[:, :, 0]), frozen(by_case[:, :, 1])


def rated_branches(grid: Grid) -> Bools:
    """The lines and transformers whose loading means something: their rating is neither missing nor a placeholder."""
    return grid._is_rated
