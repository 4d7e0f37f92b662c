"""What the studies of voltage stability share: the solver for a net, its outages, and pandapower's check."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.growth import read_growth, rows_of
from pp_reconfig.adapter.reference import runpp as reference
from pp_reconfig.adapter.reference.pv_point import add_generation, fault_at, solved_voltages, take_out
from pp_reconfig.errors import InputError, NoSolutionError, VerificationError
from pp_reconfig.grid.flows import Settings
from pp_reconfig.grid.model import CLOSED, OPEN_BOTH, Grid, Kind
from pp_reconfig.grid.topology.graph import supplied_buses
from pp_reconfig.solvers.continuation.margin import Continuation, Curve, Noses
from pp_reconfig.wording import choices

_TABLES = {kind.table: kind for kind in (Kind.LINE, Kind.TRAFO, Kind.TRAFO3W, Kind.IMPEDANCE)}
_BUSES_PER_TASK = 3000


class Contingency(NamedTuple):
    element: str
    label: int
    branches: tuple[int, ...]

    def __str__(self) -> str:
        return f"{self.element} {self.label}" if self.element else "intact"

    def applied_to(self, settings: Settings) -> Settings:
        open_ends = settings.open_ends.copy()
        open_ends[:, list(self.branches)] = OPEN_BOTH
        return replace(settings, open_ends=open_ends)


INTACT = Contingency("", -1, ())


@dataclass(frozen=True, eq=False)
class Tracer:
    """The part that travels to workers."""

    continuation: Continuation

    def noses(self, task: tuple[Settings, Sequence[Contingency]]) -> Noses:
        """One candidate under each of several outages."""
        settings, outages = task
        open_ends = np.concatenate([outage.applied_to(settings).open_ends for outage in outages])
        closed = np.broadcast_to(settings.closed, (len(outages), settings.closed.shape[1]))
        return self.continuation.noses(replace(settings, closed=closed, open_ends=open_ends))

    def tasks(self, settings: Settings, outages: Sequence[Contingency]) -> list[tuple[Settings, Sequence[Contingency]]]:
        size = max(1, _BUSES_PER_TASK // self.continuation.grid.cases.demand.size)
        return [(settings, outages[low : low + size]) for low in range(0, len(outages), size)]


class Margins:
    def __init__(self, model: NetModel, direction: Any) -> None:
        self.model, self.grid = model, model.grid
        self.growth = growth = read_growth(model, direction)
        self.found = Settings.of(self.grid, self.grid.devices.closed)
        self.continuation = Continuation(self.grid, growth.demand, growth.gen_p)
        #: Of the net as found, in the first case.
        self.intact = self.continuation.curve(self.found)
        retraced = None if self.intact.lambda_max >= 1 else self.from_runpp(INTACT)
        self._runpp_converges = retraced is not None
        if retraced is not None and retraced.lambda_max >= 1:
            self.intact = retraced
        if len(self.intact.v):
            self.continuation = Continuation(self.grid, growth.demand, growth.gen_p, self.intact.v[0])
        self.tracer = Tracer(self.continuation)

    def from_runpp(self, outage: Contingency) -> Curve | None:
        """A second opinion where we find no base solution: the curve from runpp's, if that has one."""
        net = self.model.candidate(self.found)
        if outage.element:
            take_out(net, outage.element, outage.label)
        if not reference.run(net):
            return None
        guess = np.r_[solved_voltages(net), np.full(self.grid.n_bus - len(net.bus), np.nan)]
        return Continuation(self.grid, self.growth.demand, self.growth.gen_p, guess).curve(
            outage.applied_to(self.found)
        )

    def require_base_solution(self, lambda_max: float, state: str = "The net") -> None:
        if lambda_max >= 1:
            return
        has_limits = self.model.net.user_pf_options.get("enforce_q_lims") and len(self.model.net.gen)
        reach = "nor at any lower loading tried" if np.isnan(lambda_max) else f"only up to lambda = {lambda_max:.4f}"
        remark = " runpp converges, but only with a gen at a Q limit on the wrong side of its set point."
        raise NoSolutionError(
            f"{state} has no base solution{' within the Q limits of its gens' if has_limits else ''}: its power flow "
            f"does not solve at lambda = 1, {reach}. Lower the load or check its units (MW and Mvar)"
            f"{', or pass enforce_q_lims=False' if has_limits else ''}."
            + remark
            * bool(has_limits and self._runpp_converges)
        )

    def outages(self, wanted: Any) -> list[Contingency]:
        """None stands for every branch element that is in service, closed and supplied."""
        grid, branches = self.grid, self.grid.branches
        rows: dict[tuple[str, int], list[int]] = {}
        for table, kind in _TABLES.items():
            for branch in np.flatnonzero(branches.kind == kind).tolist():
                rows.setdefault((table, int(branches.label[branch])), []).append(branch)
        if wanted is None:
            carries = (grid.found_open_ends == CLOSED) & grid.live[branches.ends[:, 0]]
            return [Contingency(*name, tuple(own)) for name, own in rows.items() if carries[own].any()]
        form = 'Give a list of (element, index), as in [("line", 3), ("trafo", 0)].'
        if isinstance(wanted, str) or not isinstance(wanted, Iterable):
            raise InputError(f"contingencies is {wanted!r}. {form}")
        names = []
        for item in wanted:
            if not isinstance(item, tuple | list | np.ndarray) or len(item) != 2:
                raise InputError(f"contingencies: {item!r} is no outage. {form}")
            if not isinstance(item[0], str) or item[0] not in _TABLES:
                raise InputError(
                    f"contingencies: {item[0]!r} is an unknown kind of outage. {choices(item[0], _TABLES)}"
                )
            if not isinstance(item[1], int | np.integer) or isinstance(item[1], bool) or tuple(item) not in rows:
                rows_of(self.model.net, item[0], [item[1]], "contingencies: unknown outage")
            names.append((item[0], int(item[1])))
        return [Contingency(*name, tuple(rows[name])) for name in dict.fromkeys(names)]

    def cut_off(self, outage: Contingency) -> tuple[bool, float]:
        """Whether it leaves load or generation without a source, and the MW that the buses cut off draw."""
        grid = self.grid
        lost = grid.live & ~supplied_buses(grid.graph, outage.applied_to(self.found).open_ends[0])
        demand = grid.cases.demand[:, lost]
        is_islanded = demand.any() or self.growth.demand[:, lost].any() or grid.buses.v_set[lost].any()
        return bool(is_islanded), grid.sn_mva * float(np.maximum(demand.real, 0).sum(axis=1).max())

    def confirm(
        self,
        curve: Curve,
        outage: Contingency = INTACT,
        case: int = 0,
        write: Callable[[pandapowerNet], None] | None = None,
    ) -> None:
        """Raise unless the nose solves pandapower's equations. `write` makes what else the curve was traced with."""
        beyond = curve.lambdas[curve.nose] - 1
        net = self.model.candidate(replace(self.found, added_demand=beyond * self.growth.demand[None]), 0, case)
        add_generation(net, beyond * self.growth.gen_p_mw[case])
        if outage.element:
            take_out(net, outage.element, outage.label)
        if write is not None:
            write(net)
        if (fault := fault_at(net, curve.v[curve.nose])) is not None:
            state = f"without {outage}" if outage.element else "of the intact net"
            raise VerificationError(
                f"pandapower does not confirm the nose {state}, at lambda = {1 + beyond:.6f}: {fault}. "
                "No result is handed out."
            )


def bus_label(grid: Grid, position: int) -> int | None:
    """An inner bus of an element goes by a bus next to it."""
    if position >= len(grid.buses.label):
        position = int(grid.graph.link_bus[grid.graph.first[position + 1] - 1])
    return None if position < 0 else int(grid.buses.label[position])
