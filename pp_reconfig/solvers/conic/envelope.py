"""What holds in every radial state within the limits, known before any is solved. It tightens the relaxation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pp_reconfig.errors import UnsupportedError
from pp_reconfig.grid.controllables import Fleet
from pp_reconfig.grid.model import OPEN_FROM, OPEN_TO, Grid, gen_q_limits
from pp_reconfig.grid.topology.graph import components
from pp_reconfig.kernels import Bools, Floats
from pp_reconfig.solvers.ac.circuit import build_circuit
from pp_reconfig.solvers.conic.ceilings import voltage_ceilings
from pp_reconfig.solvers.conic.layout import Layout
from pp_reconfig.wording import listing

# Stands in where a bus has no upper limit, such as the star point of a transformer.
HIGHEST_VM_PU = 2.0


class Band(NamedTuple):
    """The limits: of the net's own buses, and of the branches."""

    min_vm_pu: Floats
    max_vm_pu: Floats
    max_loading_percent: Floats


def require_covered(grid: Grid, fleet: Fleet | None) -> None:
    """Refuse what the branch flow equations do not describe."""
    branches, buses = grid.branches, grid.buses
    usable = grid.live[branches.ends].all(axis=1) & (branches.stuck_open == 0)
    if len(skewed := np.flatnonzero(usable & ~np.isclose(branches.z[:, 0], branches.z[:, 1], 1e-12, 0))):
        names = listing(" ".join(map(str, grid.branch_name(branch))) for branch in skewed)
        raise _uncovered(f"{names}, whose impedance differs by direction", "Make both directions equal")
    if not buses.zip_shares.any():
        return
    fused = components(grid.n_bus, branches.ends[usable & grid.graph.is_ideal])
    near_zip = np.isin(fused, fused[buses.zip_shares.any(axis=1) & grid.live])
    remedy = "Set voltage_depend_loads=False in user_pf_options"
    if fleet is not None and len(at := fleet.units.bus[near_zip[fleet.units.bus]]):
        raise _uncovered(
            f"a controllable unit beside a voltage-dependent load (bus {listing(buses.label[at])})", remedy
        )
    matters = near_zip & ((buses.zip_rank >= 0) | grid.cases.demand.any(axis=0))
    for group in np.flatnonzero(np.bincount(fused[matters]) > 1):
        at = np.flatnonzero(matters & (fused == group))
        if np.ptp(buses.zip_shares[at], axis=0).any():
            what = f"unlike voltage-dependent loads on buses that switches fuse (bus {listing(buses.label[at])})"
            raise _uncovered(what, remedy)


def _uncovered(what: str, remedy: str) -> UnsupportedError:
    return UnsupportedError(
        f"The conic model does not cover {what}. {remedy}, or search without bound, dispatch and the conic methods."
    )


class Envelope:
    """The buses without the fleet, the range of their squared voltages, and bounds on what the arcs carry."""

    def __init__(self, grid: Grid, layout: Layout, band: Band, fleet: Fleet | None) -> None:
        self._grid, self._layout, self._fleet = grid, layout, fleet
        buses, branches = grid.buses, grid.branches
        self.demand, self.shunt = grid.cases.demand * grid.live, buses.shunt * grid.live
        if fleet is not None:
            demand, shunt = fleet.additions(grid, 0 * fleet.units.found, np.zeros((len(self.demand), 1)))
            self.demand, self.shunt = self.demand + demand, self.shunt + shunt[0]
        #: (branch, end): the squared voltage at the series impedance, per that of the bus.
        self.ratio = np.c_[np.abs(branches.tap) ** -2, np.ones(grid.n_branch)]
        self.end_y = branches.y * self.ratio
        self.open_y = build_circuit(grid).open_y
        #: (branch, end): the live end of a branch that stays open at its other.
        self.dangles = (layout.open_ends[:, None] == [OPEN_TO, OPEN_FROM]) & ~layout.free[:, None]
        self.dangles &= grid.live[branches.ends]
        self.q_min, self.q_max = gen_q_limits(grid)
        self.is_gen = (buses.v_set != 0) & ~buses.is_source & grid.live
        #: A gen with limits on its reactive power may lose hold of its voltage.
        self.is_held = buses.is_source | (self.is_gen & np.isinf(buses.q_min) & np.isinf(buses.q_max))

        n_inner = grid.n_bus - len(band.min_vm_pu)
        self.v_low = np.r_[np.maximum(band.min_vm_pu, 0.0), np.zeros(n_inner)] ** 2
        self.v_high = np.minimum(np.r_[band.max_vm_pu, np.full(n_inner, np.inf)], HIGHEST_VM_PU) ** 2
        v_set = np.abs(buses.v_set) ** 2
        self.breaks_limit = bool((self.is_held & ((v_set < self.v_low) | (v_set > self.v_high))).any())
        self.v_low, self.v_high = (np.where(self.is_held, v_set, v) for v in (self.v_low, self.v_high))
        #: (case, bus): by how much the P of the gens may differ from their set point.
        self.gen_p_doubt, q_doubt = self._gen_doubts()
        self.q_min, self.q_max = self.q_min - q_doubt, self.q_max + q_doubt
        #: The least P and the least Q that each (case, bus) draws, with the shunts of its branches.
        self.least = self._least(np.real), self._least(np.imag)
        if layout.n_choice:
            ceilings = voltage_ceilings(layout, branches.z[:, 0], self.ratio, self.least, self.v_high, buses.is_source)
            self.v_high = np.maximum(ceilings, self.v_low)

        power, admittance = self._sizes()
        size = layout.most_behind((power + admittance).max(axis=0, keepdims=True))[0]
        #: Per arc, the power that it may be expected to carry.
        self.size = np.maximum(size, 1e-3 * size.max(initial=0.0) or 1.0)
        self.size[: layout.n_choice] /= 4
        #: (case, arc): the most current through the series impedance.
        self.current = self._current(power, admittance)

    def zip_parts(self, part: Callable[[Any], Floats]) -> tuple[Floats, Floats, Floats]:
        """The P or Q demand that is constant, that goes with the voltage, and that goes with its square."""
        first = 0 if part is np.real else 2
        by_current, by_impedance = self._grid.buses.zip_shares[:, first : first + 2].T
        demand = part(self.demand)
        return demand * (1 - by_current - by_impedance), demand * by_current, demand * by_impedance

    def _gen_doubts(self) -> tuple[Floats, Floats]:
        """Beside a voltage-dependent load, runpp judges a gen's Q limit with that load at 1 pu. And a gen that it
        fixes at the limit joins the load, so that its P and Q vary with the voltage too."""
        grid, shares = self._grid, np.abs(self._grid.buses.zip_shares)
        limits = [np.where(np.isfinite(q), np.abs(q), 0.0) for q in (self.q_min, self.q_max)]
        p, q = np.zeros((2, *self.demand.shape))
        if shares.any():
            fused = components(grid.n_bus, grid.branches.ends[grid.graph.is_ideal])
            for bus in np.flatnonzero(self.is_gen & ~self.is_held):
                near, v = fused == fused[bus], np.array([self.v_low[bus], self.v_high[bus]])
                off = np.abs(np.sqrt(v) - 1).max(), np.abs(v - 1).max()
                by_p, by_q = (shares[near].reshape(-1, 2, 2) @ off).max(axis=0)
                p[:, bus] = by_p * np.abs(grid.cases.gen_p[:, bus])
                q[:, bus] = by_q * np.maximum(
                    np.maximum(*limits)[:, bus], np.abs(self.demand.imag[:, near]).sum(axis=1)
                )
        return p, q

    def _least(self, part: Callable[[Any], Floats]) -> Floats:
        grid, layout, fleet, ends = self._grid, self._layout, self._fleet, self._grid.branches.ends
        constant, linear, square = self.zip_parts(part)
        closed, opened = part(self.end_y.conj()), part(self.open_y.conj())
        by_end = closed * layout.fixed[:, None] + opened * self.dangles
        by_end += np.minimum(np.minimum(closed, opened), 0.0) * layout.free[:, None]
        square = square + part(self.shunt.conj()) + np.bincount(ends.ravel(), by_end.ravel(), grid.n_bus)
        made = grid.cases.gen_p + self.gen_p_doubt if part is np.real else np.where(self.is_gen, self.q_max, 0.0)
        least = constant - made
        if fleet is not None:
            banks, units = fleet.banks, fleet.units
            np.add.at(square.T, banks.bus, np.minimum(part(banks.y_step.conj()) * banks.max_step, 0.0)[:, None])
            np.subtract.at(least.T, units.bus, (units.p_high if part is np.real else units.q_high).T)
        least += np.minimum(linear * np.sqrt(self.v_low), linear * np.sqrt(self.v_high))
        least += np.minimum(square * self.v_low, square * self.v_high)
        # A negative resistance or reactance produces power, of which no amount is known.
        least[:, ends[(layout.fixed | layout.free) & (part(grid.branches.z[:, 0]) < 0)]] = -np.inf
        return least

    def _sizes(self) -> tuple[Floats, Floats]:
        """Per (case, bus), the most apparent power at 1 pu and the most admittance, without the gens' Q."""
        grid, fleet = self._grid, self._fleet
        weight = np.abs(grid.buses.zip_shares).sum(axis=1)
        power = np.abs(self.demand) * (1 + weight * np.maximum(self.v_high - 1, 1)) + np.abs(grid.cases.gen_p)
        power += self.gen_p_doubt
        by_end = np.maximum(np.abs(self.end_y), np.abs(self.open_y))
        admittance = np.abs(self.shunt) + np.bincount(grid.branches.ends.ravel(), by_end.ravel(), grid.n_bus)
        if fleet is not None:
            units, banks = fleet.units, fleet.banks
            most = np.hypot(np.maximum(units.p_high, -units.p_low), np.maximum(units.q_high, -units.q_low))
            np.add.at(power.T, units.bus, np.minimum(most, units.s_max).T)
            np.add.at(admittance, banks.bus, np.abs(banks.y_step) * banks.max_step)
        return power, admittance.astype(float)

    def _current(self, power: Floats, admittance: Floats) -> Floats:
        """In a tree, no branch carries more than the sum of the currents behind it, times the ratios on the way."""
        grid, layout = self._grid, self._layout
        power = power + np.where(self.is_gen, np.maximum(self.q_max, -self.q_min), 0.0)
        with np.errstate(divide="ignore", over="ignore"):
            drawn = np.divide(power, np.sqrt(self.v_low), out=np.zeros(power.shape), where=power > 0)
            gain = np.exp(np.abs(np.log(np.abs(grid.branches.tap[layout.fixed | layout.free]))).sum())
        drawn += admittance * np.sqrt(self.v_high)
        circulates: Bools = layout.meshed & ~grid.graph.is_ideal
        drawn[:, grid.branches.ends[circulates]] = np.inf
        return np.where(layout.meshed[layout.branch], np.inf, gain * (layout.most_behind(drawn) + 1e-12))
