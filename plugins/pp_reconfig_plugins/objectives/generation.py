"""The objectives of Maciel (2012) for distributed generation. Each ratio is against the net as found."""

import numpy as np

from pp_reconfig.plugin_api import (
    Change,
    Floats,
    Flows,
    InputError,
    Network,
    Objective,
    PhaseNetwork,
    PowerFlow,
    Prices,
    Settings,
    Solved,
    Space,
    conventions,
    fault_impedances,
    load_mw,
    read_faults,
    require_range,
)


def _as_found(network: Network, objective: str) -> Flows:
    grid = network.grid
    solve = network.runpp if network.uncompiled or isinstance(network, PhaseNetwork) else PowerFlow(grid).solve
    flows = solve(Settings.of(grid, grid.devices.closed))
    if not flows.converged[0]:
        raise InputError(
            f"{objective} is measured against the net as found, which has no solution. Use another objective."
        )
    return flows


class LossRatio(Objective):
    """Losses over those of the net as found (ILp)."""

    def prepare(self, network: Network, space: Space) -> None:
        found = _as_found(network, "loss_ratio")
        self._found = float(found.loss_mw[0] @ found.weights)
        if self._found <= 0:
            raise InputError('loss_ratio is measured against the net as found, which has no losses. Use "losses".')
        self.prices = Prices(found.weights / self._found, 0.0)

    def values(self, solved: Solved) -> Floats:
        return solved.flows.loss_mw @ solved.flows.weights / self._found


class FaultLevelRatio(Objective):
    """The largest rise, over the buses, of the three-phase fault current (ISC3).

    A new unit is a source behind `unit_x_pu` on its largest apparent power, or behind `unit_x_ohm`.
    With `prefault_voltage` the currents follow the power flow's voltage; else they are those of IEC 60909.
    What is left out comes from `net["dg_conventions"]`, else it is 0.2 pu and False.
    """

    follows = Change.SWITCHES | Change.DEMAND | Change.LOADS | Change.SHUNTS | Change.SET_POINTS

    def __init__(
        self, *, unit_x_pu: float | None = None, unit_x_ohm: float | None = None, prefault_voltage: bool | None = None
    ) -> None:
        if unit_x_pu is not None and unit_x_ohm is not None:
            raise InputError("FaultLevelRatio: give unit_x_pu or unit_x_ohm, not both.")
        self._x_pu, self._x_ohm, self._prefault = unit_x_pu, unit_x_ohm, prefault_voltage

    def prepare(self, network: Network, space: Space) -> None:
        grid, rules = network.grid, conventions(network.net)
        if self._x_pu is None and self._x_ohm is None:
            self._x_ohm = rules.unit_x_ohm
        require_range("unit_x_pu", self._x_pu, 1e-6)
        require_range("unit_x_ohm", self._x_ohm, 1e-9)
        self._data = read_faults(network.net, grid)
        self._watched = np.flatnonzero(self._data.is_watched)
        nothing = np.zeros((1, grid.n_bus), complex)
        self._found = fault_impedances(grid, self._data, grid.found_open_ends[None], nothing)[:, self._watched]
        self._phase_a = slice(None, None, 3 if isinstance(network, PhaseNetwork) else 1)
        self._found_vm = None
        if rules.prefault_voltage if self._prefault is None else self._prefault:
            self._found_vm = _as_found(network, "fault_level_ratio").vm_pu[:, self._phase_a, self._watched]

    def unit_fault_mva(self, rating_mva: Floats, vn_kv: Floats) -> Floats:
        """What new units feed into a fault at their own buses, at 1 pu. `apply` writes data to match."""
        if self._x_ohm is None:
            return rating_mva / (self._x_pu or 0.2)
        return (rating_mva > 0) * vn_kv**2 / self._x_ohm

    def values(self, solved: Solved) -> Floats:
        grid, added = solved.network.grid, solved.settings.new_demand
        rating = np.zeros((len(solved), grid.n_bus)) if added is None else np.abs(added).max(axis=1)
        susceptance = self.unit_fault_mva(grid.sn_mva * rating, grid.buses.vn_kv) / grid.sn_mva
        impedance = fault_impedances(
            grid, self._data, solved.settings.open_ends, np.asarray(-1j * susceptance, complex)
        )
        ratio = self._found / impedance[:, self._watched]
        if self._found_vm is not None:
            ratio *= (solved.flows.vm_pu[:, self._phase_a, self._watched] / self._found_vm).max(axis=1)
        return ratio.max(axis=1)


class Penetration(Objective):
    """Active power of the new units over the load and losses as found, both at their peak, in percent (PEN)."""

    unit = "%"
    maximise = True

    def prepare(self, network: Network, space: Space) -> None:
        load = load_mw(network.net, network.grid, network.scenario_values)
        found = _as_found(network, "penetration")
        supply = load.repeat(len(found.weights) // len(load)) + found.loss_mw[0]
        self._supply_mw = supply[found.weights > 0].max()
        if self._supply_mw <= 0:
            raise InputError("penetration is measured against the load, and this net has none. Use another objective.")

    def values(self, solved: Solved) -> Floats:
        if (added := solved.settings.new_demand) is None:
            return np.zeros(len(solved))
        return 100 * solved.network.grid.sn_mva * (0.0 - added.real.sum(axis=2)).max(axis=1) / self._supply_mw


class SpareCapacity(Objective):
    """100 less the loading of the most loaded line, in either direction, in percent (IC). Negative is overload."""

    unit = "%"
    maximise = True

    def values(self, solved: Solved) -> Floats:
        n_line = len(solved.network.net.line)
        return 100 - solved.flows.loading_percent[:, :, :n_line].max(axis=(1, 2), initial=0.0)
