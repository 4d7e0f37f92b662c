"""`Settings`, a batch of network states, and `Flows`, their power-flow results."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from enum import Flag, auto
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from pp_reconfig.errors import UnsupportedError
from pp_reconfig.grid.model import CLOSED, Grid, Kind, rated_branches
from pp_reconfig.kernels import Bools, Complexes, Floats, Ints, in_place_kernel

_BY_CANDIDATE = ("converged", "loss_mw", "vm_pu", "current_ka", "loading_percent", "usage")


class Change(Flag):
    """What candidates may differ in. A space says what it `changes`; evaluators and objectives, what they `follow`."""

    SWITCHES = auto()
    #: That of new units.
    DEMAND = auto()
    #: The powers of the net's own loads, and of its sgens and storage. They too come as `Settings.added_demand`.
    LOADS = auto()
    SGENS = auto()
    SHUNTS = auto()
    SET_POINTS = auto()
    TAPS = auto()
    #: Any other cell of the net. Only `Network.solved_net` and `Network.runpp` see it.
    TABLES = auto()

    USUAL = SWITCHES | DEMAND | LOADS | SGENS | SHUNTS
    ALL = USUAL | SET_POINTS | TAPS | TABLES


@dataclass(frozen=True, eq=False)
class Edits:
    """What candidates write into the tables of a net. pandapower is given this, and not its compiled effect."""

    write: Callable[[Any, Any], None]  # of a net and one row of `decisions`
    decisions: Ints
    #: The candidates without that effect.
    rest: "Settings"

    def __getitem__(self, rows: Any) -> "Edits":
        return Edits(self.write, self.decisions[rows], self.rest[rows])


@dataclass(frozen=True, eq=False)
class Overrides:
    """The values that each candidate gives to some buses or branches, in place of the grid's."""

    at: Ints
    values: Complexes  # (candidate, bus or branch, ...)

    def __getitem__(self, rows: Any) -> "Overrides":
        return Overrides(self.at, self.values[rows])

    def beside(self, other: "Overrides | None") -> "Overrides":
        return self if other is None else Overrides(np.r_[other.at, self.at], np.hstack([other.values, self.values]))


@dataclass(frozen=True, eq=False)
class Settings:
    """A batch of candidates, as the state of the network."""

    closed: Bools  # (candidate, device)
    open_ends: Ints  # (candidate, branch): follows from `closed`
    added_demand: Complexes | None = None  # (candidate, case, bus), per unit; negative for generation
    added_shunt: Complexes | None = None  # (candidate, case, bus) admittance
    #: The `v_set` of sources and gens.
    set_points: Overrides | None = None
    #: Five values for a branch: its `z` at both ends, its `y` at both ends, and its `tap`.
    taps: Overrides | None = None
    edits: Edits | None = None

    @classmethod
    def of(cls, grid: Grid, closed: Bools) -> Self:
        closed = np.atleast_2d(closed)
        return cls(closed, grid.open_ends(closed))

    def __len__(self) -> int:
        return len(self.closed)

    def __getitem__(self, rows: Any) -> Self:
        arrays = {field.name: getattr(self, field.name) for field in fields(Settings)}
        for name in ("added_demand", "added_shunt"):  # one row may stand for all
            if arrays[name] is not None and len(arrays[name]) != len(self):
                arrays[name] = np.broadcast_to(arrays[name], (len(self), *arrays[name].shape[1:]))
        return replace(self, **{name: array[rows] for name, array in arrays.items() if array is not None})

    @property
    def new_demand(self) -> Complexes | None:
        """The part of `added_demand` that is new units, and no change of the net's own elements."""
        return (self if self.edits is None else self.edits.rest).added_demand

    def built_into(self, grid: Grid) -> Grid:
        """For estimates: the grid with all but the switch state of the first candidate. Shunts count at 1 pu."""
        demand, buses, branches = grid.cases.demand, grid.buses, grid.branches
        if self.added_demand is not None:
            demand = demand + self.added_demand[0]
        if self.added_shunt is not None:
            demand = demand + self.added_shunt[0].conj()
        if self.set_points is not None:
            (v_set := buses.v_set.copy())[self.set_points.at] = self.set_points.values[0]
            buses = replace(buses, v_set=v_set)
        if self.taps is not None:
            (values := np.c_[branches.z, branches.y, branches.tap])[self.taps.at] = self.taps.values[0]
            branches = replace(branches, z=values[:, :2], y=values[:, 2:4], tap=values[:, 4])
        return replace(grid, buses=buses, branches=branches, cases=replace(grid.cases, demand=demand))

    def is_only(self, switched: "Settings") -> bool:
        """Whether it is that switch state, and changes nothing else."""
        others = (getattr(self, field.name) for field in fields(Settings)[2:])
        return all(each is None for each in others) and bool((self.closed == switched.closed).all())


def open_elements(grid: Grid, states: Settings) -> dict[str, list[tuple[int, ...]]]:
    """The columns `open_switches` and `open_lines` of a table with a row for each state."""
    devices, branches, is_line = grid.devices, grid.branches, grid.branches.kind == Kind.LINE
    found = {
        "open_switches": [devices.label[devices.is_switch & ~closed] for closed in states.closed],
        "open_lines": [branches.label[is_line & (ends != CLOSED)] for ends in states.open_ends],
    }
    return {name: [tuple(sorted(row.tolist())) for row in rows] for name, rows in found.items()}


class Powers(NamedTuple):
    """What most searches do not need of a power flow."""

    va_degree: Floats  # (candidate, case, bus of the net)
    s_mva: Complexes  # (candidate, case, branch, end), into the branch


@dataclass(frozen=True, eq=False)
class Flows:
    """The solved batch. A candidate that did not converge holds no meaningful values."""

    converged: Bools  # (candidate,): in every case
    loss_mw: Floats  # (candidate, case)
    vm_pu: Floats  # (candidate, case, bus of the net); NaN where unsupplied
    current_ka: Floats  # (candidate, case, branch): the larger end; 0 for bus-bus switches and xwards
    loading_percent: Floats  # (candidate, case, branch); 0 where unrated
    weights: Floats  # (case,)
    #: (candidate, case, `Grid.metered`): the share of each rating that is used. NaN, or no columns, where not known.
    usage: Floats = None  # type: ignore[assignment]
    #: What `p_mw`, `q_mvar` and `va_degree` are worked out from when they are first read: a solver, and the batch.
    on_request: tuple[Callable[[Settings], Powers], Settings] | None = None

    def __post_init__(self) -> None:
        if self.usage is None:
            object.__setattr__(self, "usage", np.empty((len(self.converged), len(self.weights), 0)))

    @classmethod
    def empty(cls, grid: Grid, n_candidates: int) -> Self:
        """Room for an evaluator to fill."""
        shape = (n_candidates, len(grid.cases.weights))
        return cls(
            converged=np.zeros(n_candidates, bool),
            loss_mw=np.full(shape, np.nan),
            vm_pu=np.empty((*shape, len(grid.buses.label))),
            current_ka=np.empty((*shape, grid.n_branch)),
            loading_percent=np.empty((*shape, grid.n_branch)),
            weights=grid.cases.weights,
            usage=np.full((*shape, len(grid.metered)), np.nan),
        )

    def __len__(self) -> int:
        return len(self.converged)

    def __getitem__(self, rows: Any) -> Self:
        on_request = self.on_request and (self.on_request[0], self.on_request[1][rows])
        return replace(self, **{name: getattr(self, name)[rows] for name in _BY_CANDIDATE}, on_request=on_request)

    @cached_property
    def _powers(self) -> Powers:
        if self.on_request is None:
            raise UnsupportedError('This evaluator gives no P, Q or angles. "compiled" and "runpp" do.')
        return self.on_request[0](self.on_request[1])

    @property
    def va_degree(self) -> Floats:
        """(candidate, case, bus of the net); NaN where unsupplied. Reading it solves the batch once more."""
        return self._powers.va_degree

    @property
    def p_mw(self) -> Floats:
        """(candidate, case, branch, end): what flows into the branch at its from end, and at its to end."""
        return self._powers.s_mva.real

    @property
    def q_mvar(self) -> Floats:
        """As `p_mw`."""
        return self._powers.s_mva.imag

    def __setitem__(self, rows: Any, other: "Flows") -> None:
        object.__setattr__(self, "on_request", None)
        for name in _BY_CANDIDATE:
            if name != "usage" or self.usage.shape[2] == other.usage.shape[2]:
                getattr(self, name)[rows] = getattr(other, name)

    def blank_failures(self) -> None:
        """Put NaN in the rows that did not converge."""
        for values in (self.loss_mw, self.vm_pu, self.current_ka, self.loading_percent, self.usage):
            values[~self.converged] = np.nan

    def mean(self, values: Floats) -> Floats:
        """The weighted mean over the cases of (candidate, case) values."""
        return (values * self.weights).sum(axis=1) / self.weights.sum()

    def extremes(self) -> dict[str, Floats]:
        """Per candidate: the mean loss, and the worst voltages and loading of all cases."""
        (lowest, highest), (_, fullest) = _span(self.vm_pu), _span(self.loading_percent)
        values = {
            "loss_mw": self.mean(self.loss_mw),
            "min_vm_pu": lowest,
            "max_vm_pu": highest,
            "max_loading_percent": np.maximum(fullest, 0.0),
        }
        return {name: np.where(self.converged, value, np.nan) for name, value in values.items()}


def figures_of(flows: Flows, grid: Grid) -> dict[str, Floats]:
    """The extremes as a result gives them: without a rated branch there is no loading."""
    figures = flows.extremes()
    return figures if rated_branches(grid).any() else figures | {"max_loading_percent": np.full(len(flows), np.nan)}


def _span(values: Floats) -> Floats:
    """The least and the greatest of each candidate, NaN left out."""
    span = np.empty((2, len(values)))
    is_by_element = values.shape[1] > 1 and values.strides[1] < values.strides[2]
    _fill_span(values.transpose(0, 2, 1) if is_by_element else values, span)
    return span


@in_place_kernel
def _fill_span(values: Floats, span: Floats) -> None:
    for row in range(len(values)):
        low, high = np.inf, -np.inf
        for outer in range(values.shape[1]):
            for inner in range(values.shape[2]):
                value = values[row, outer, inner]
                low, high = value if value < low else low, value if value > high else high
        span[0, row], span[1, row] = low, high
