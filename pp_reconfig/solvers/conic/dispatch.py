"""The best schedule of the fleet in one switch state: relax, round, tighten, and check by AC power flow."""

from contextlib import suppress
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from pp_reconfig.grid.controllables import Fleet, Schedule, Tariff
from pp_reconfig.grid.flows import Settings
from pp_reconfig.grid.model import Grid
from pp_reconfig.grid.topology.graph import components
from pp_reconfig.kernels import Bools, Floats
from pp_reconfig.solvers.ac.power_flow import PowerFlow
from pp_reconfig.solvers.ac.source_power import source_power
from pp_reconfig.solvers.conic.devices import Devices, Settled
from pp_reconfig.solvers.conic.envelope import Band, require_covered
from pp_reconfig.solvers.conic.interior import Solution, solve_relaxed
from pp_reconfig.solvers.conic.layout import Layout
from pp_reconfig.solvers.conic.model import BranchFlow
from pp_reconfig.solvers.conic.program import load_solver

SOLVE_LIMIT_S = 120.0
#: A source may pass its limit by this much, which is the precision of a power flow.
SOURCE_SLACK_MVA = 1e-6

_KEPT = 64
_ROUNDS = 20
_GAIN = 1e-5
_MARGIN = 1e-6  # kept from each limit, so that the solver's tolerance does not break it
_TIGHT = 1e-6  # the looseness that is noise, as a share of the power at hand
_SOFT_PRICE = 100.0  # of 1 pu beyond a limit, in units of what losing all power would cost

Status = Literal["optimal", "repaired", "inexact", "infeasible", "time_limit", "numerical_failure"]


class Dispatched(NamedTuple):
    schedule: Schedule
    status: Status
    #: No schedule within the limits costs less in this switch state, switching aside.
    bound: float
    #: The most loss that the relaxation invented in any case, before any repair.
    looseness_mva: float


class _Attempt(NamedTuple):
    model: BranchFlow
    devices: Devices
    solution: Solution
    cost: float  # without the constant, and without the pressure on the cones


class _Breach(NamedTuple):
    """By how much the AC power flow of a schedule passes each limit."""

    under: Floats
    over: Floats
    loading: Floats  # as a share of the rating
    source_mva: Floats

    @property
    def total(self) -> float:
        return float(sum(part.sum() for part in self))


class Dispatcher:
    """Threads may share it. It remembers its latest answers, which depend on the switch state alone."""

    def __init__(self, grid: Grid, fleet: Fleet, band: Band, tariff: Tariff) -> None:
        load_solver("clarabel")
        require_covered(grid, fleet)
        self.grid, self.fleet, self.band, self.tariff = grid, fleet, band, tariff
        self.flow = PowerFlow(grid)
        self._known: dict[bytes, Dispatched] = {}

    def dispatch(self, settings: Settings) -> Dispatched:
        """Of the first candidate."""
        key = settings.open_ends[0].tobytes()
        if (found := self._known.pop(key, None)) is None:
            found = _Run(self, settings[:1]).result()
        self._known[key] = found
        for old in list(self._known)[:-_KEPT]:
            with suppress(KeyError):
                del self._known[old]
        return found

    def scheduled(self, settings: Settings) -> Settings:
        """The candidates, each with its own best schedule."""
        schedules = [self.dispatch(settings[[row]]).schedule for row in range(len(settings))]
        return self.fleet.applied(self.grid, settings, schedules)


class _Run:
    def __init__(self, dispatcher: Dispatcher, settings: Settings) -> None:
        self._owner, self._settings = dispatcher, settings
        grid, tariff = dispatcher.grid, dispatcher.tariff
        self._layout = Layout(grid, settings.open_ends[0], np.zeros(grid.n_branch, bool))
        self._band, self._fleet, self._settled = dispatcher.band, dispatcher.fleet, Settled()
        price = grid.sn_mva * (np.abs(tariff.per_loss) + np.abs(tariff.per_source))
        #: Per case, of 1 pu of loss. A case that costs nothing must still have tight cones.
        self._price = np.maximum(price, 0.1 * price.mean() or 1.0)
        self._soft_price = self._pressure = 0.0
        self._tangent: tuple[Floats, Floats, Floats] | None = None
        self._has_footing, self._last_looseness = False, np.inf
        self._is_narrowed = False

    def result(self) -> Dispatched:
        attempt = self._solve()
        bound = attempt.solution.bound
        if attempt.solution.status not in ("optimal", "time_limit"):
            attempt = self._soften(attempt)
        if attempt.solution.status != "optimal":
            failure: Status = "time_limit" if attempt.solution.status == "time_limit" else "numerical_failure"
            return Dispatched(self._fleet.idle(), "infeasible" if bound == np.inf else failure, bound, np.nan)
        looseness_mva = self._looseness(attempt) * self._owner.grid.sn_mva
        schedule, is_exact = self._refined(attempt)
        status: Status = "inexact" if not is_exact else "repaired" if self._pressure or self._is_narrowed else "optimal"
        return Dispatched(schedule, "infeasible" if bound == np.inf else status, bound, looseness_mva)

    def _refined(self, attempt: _Attempt) -> tuple[Schedule, bool]:
        """The best true schedule on the way from a relaxed one, and whether the model and the limits hold at it."""
        schedule, best = self._fleet.idle(), (np.inf, True, np.inf)
        for _ in range(_ROUNDS):
            model, devices, (_, x, _), cost = attempt
            found, looseness = devices.schedule(x), self._looseness(attempt)
            is_tight = looseness <= _TIGHT * model.envelope.size.max(initial=0.0)
            burns, strays, breach = devices.burns_energy(x), devices.strays(x), self._breach(found)
            is_whole = np.abs(devices.steps(x) - found.steps).max(initial=0.0) < 1e-4
            is_true = is_tight and is_whole and not burns and not strays.any()
            # Pressure holds a schedule back, so go on from it while that gains.
            gains = self._pressure > 0 and cost < best[2] - _GAIN * abs(cost)
            if (
                not burns
                and breach is not None
                and (rank := (breach.total, not is_true, cost if is_true else np.inf)) <= best
            ):
                schedule, best = found, rank
            if is_true and not gains and (breach is None or not breach.total or self._soft_price):
                break
            if burns:
                self._settled = self._settled._replace(discharging=devices.discharging(x))
            if strays.any():
                self._fleet, self._is_narrowed = self._fleet.on_straight_parts(devices.power(x), strays), True
            self._press(model.flows(x), looseness, is_tight)
            self._keep_clear(breach if is_true and not self._soft_price else None)
            attempt = self._solve_whole(devices.steps(x)) if is_tight else self._solve()
            if attempt.solution.status not in ("optimal", "time_limit") and not self._soft_price:
                attempt = self._soften(attempt)
            if attempt.solution.status != "optimal":
                break
        return schedule, best[:2] == (0.0, False)

    def _press(self, flows: tuple[Floats, Floats, Floats], looseness: float, is_tight: bool) -> None:
        """Choose where the cones' tangents touch, and what leaving them costs."""
        if is_tight:
            if self._pressure:
                self._tangent, self._pressure, self._has_footing = flows, self._pressure / 2, True
            return
        self._pressure = 4 * self._pressure or 0.25
        if not self._has_footing:
            # Where the flows lead nowhere, charge for all current, which draws them towards none.
            is_stuck = looseness > 0.7 * self._last_looseness
            self._tangent = (0 * flows[0], 0 * flows[1], flows[2]) if is_stuck else flows
            self._has_footing, self._last_looseness = is_stuck, looseness

    def _solve(self) -> _Attempt:
        owner = self._owner
        model = BranchFlow(owner.grid, self._layout, self._band, owner.tariff, self._fleet, self._soft_price)
        devices, prices = Devices(model, self._fleet, self._settled), model.program.prices()
        if self._tangent is not None:
            model.press_cones(self._tangent, self._pressure * self._price * (_SOFT_PRICE if self._soft_price else 1))
        solution = solve_relaxed(model.program.standard(), SOLVE_LIMIT_S)
        cost = float(prices[1:] @ solution.x[1:]) if solution.status == "optimal" else np.inf
        return _Attempt(model, devices, solution, cost)

    def _solve_whole(self, steps: Floats) -> _Attempt:
        """With the nearest whole steps, or where those break a limit with the next above or below."""
        roundings = np.rint(steps), np.ceil(steps - 1e-4), np.floor(steps + 1e-4)
        for whole in roundings if (roundings[1] != roundings[2]).any() else roundings[:1]:
            self._settled = self._settled._replace(steps=np.abs(whole))
            if (attempt := self._solve()).solution.status != "infeasible":
                return attempt
        self._settled = self._settled._replace(steps=roundings[0])
        return attempt

    def _soften(self, failed: _Attempt) -> _Attempt:
        """No schedule keeps the limits, so look for the one that breaks them least."""
        self._soft_price = _SOFT_PRICE * self._price.sum() * failed.model.envelope.size.max(initial=1e-9)
        return self._solve()

    def _looseness(self, attempt: _Attempt) -> float:
        return float(attempt.model.looseness(attempt.solution.x).sum(axis=1).max())

    def _breach(self, schedule: Schedule) -> _Breach | None:
        owner = self._owner
        settings = owner.fleet.applied(owner.grid, self._settings, [schedule])
        flows = owner.flow.solve(settings)
        if not flows.converged[0]:
            return None
        vm, band = flows.vm_pu[0], owner.band
        source = owner.fleet.source_excess(source_power(owner.flow, settings)[0]) * owner.grid.sn_mva
        overload = (flows.loading_percent[0].max(axis=0) - band.max_loading_percent) / 100
        parts = band.min_vm_pu - vm.min(axis=0), vm.max(axis=0) - band.max_vm_pu, overload, source - SOURCE_SLACK_MVA
        return _Breach(*(np.where(part > 0, part, 0.0) for part in parts))

    def _keep_clear(self, breach: _Breach | None) -> None:
        """Move the limits inwards by a margin, and by what the model was seen to miss."""
        grid, band, fleet = self._owner.grid, self._band, self._fleet
        under, over, loading, source = breach or (0.0, 0.0, 0.0, 0.0)
        # A voltage that is held, or a band that is a point, has no room to give.
        is_free = ~self._fused_with_held() & (band.max_vm_pu - band.min_vm_pu > 1e-3)
        self._band = Band(
            band.min_vm_pu + is_free * (1.1 * under + _MARGIN),
            band.max_vm_pu - is_free * (1.1 * over + _MARGIN),
            band.max_loading_percent - 100 * (1.1 * loading + 10 * _MARGIN),
        )
        room = (1.1 * source + SOURCE_SLACK_MVA) / grid.sn_mva * (fleet.source_low < fleet.source_high)
        self._fleet = replace(fleet, source_low=fleet.source_low + room, source_high=fleet.source_high - room)

    def _fused_with_held(self) -> Bools:
        grid = self._owner.grid
        fused = components(grid.n_bus, grid.branches.ends[self._layout.fixed & grid.graph.is_ideal])
        return np.isin(fused, fused[grid.buses.v_set != 0])[: len(grid.buses.label)]
