"""The contract of an evaluator that works on intervals of demand."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from pp_reconfig.errors import UnsupportedError, VerificationError
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.intervals import MIDDLE, MILD, SEVERE, Intervals, Ranges, Spread
from pp_reconfig.grid.model import Grid, Kind
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.state import Network
from pp_reconfig.solvers.ac.power_flow import PowerFlow

_QUANTITIES = ("loss_mw", "vm_pu", "current_ka", "loading_percent")
# With more scenarios than this, runpp solves the extreme ones only.
_MOST_SCENARIOS = 4
# runpp's own error in a current or a loss: it subtracts nearly equal voltages.
_ROUNDING = 1e-9


class IntervalEvaluator(Evaluator):
    """A method of `interval_power_flow`, and of searches under uncertainty. A subclass defines `spread`.

    Its `Flows` have three blocks of cases, each with a case per scenario: the power flow in the middle of the
    intervals, the mild ends of the ranges, and their severe ends. Without uncertainty they are the plain power flow.
    """

    #: True where the ranges are proven to hold every solution.
    guaranteed: ClassVar[bool] = False
    #: Defaults of options where a single state is bounded, and can afford more than the many of a search.
    for_one_state: ClassVar[dict[str, Any]] = {}
    thread_safe = True

    def __init__(self, network: Network, options: Any = None) -> None:
        super().__init__(network, options)
        if network.unmodelled:
            raise UnsupportedError(f"The interval power flow does not model {'; '.join(network.unmodelled)}.")
        grid, cases = network.grid, network.grid.cases
        self.intervals: Intervals = getattr(network, "intervals", None) or Intervals(cases.demand, cases.demand)
        n = len(self.intervals.low)
        self._is_certain = n == len(cases.weights)
        middle = replace(cases, demand=cases.demand[:n], gen_p=cases.gen_p[:n], weights=cases.weights[:n])
        self._middle = PowerFlow(replace(grid, cases=middle))
        self._corners = PowerFlow(grid) if len(grid.metered) and not self._is_certain else None

    @abstractmethod
    def spread(self, settings: Settings) -> Spread:
        """The ranges of a batch over `self.intervals`. Each candidate solves in their middle.

        Args:
            settings: The candidates. What it adds has a case per scenario.

        Returns:
            The low and the high ends of their losses, voltages, currents and loadings.
        """

    def bound(self, candidate: Settings) -> Spread:
        """`spread` for one candidate that may have no solution at all."""
        candidate = self._per_scenario(candidate)
        if self._middle.solve(candidate).converged[0]:
            return self.spread(candidate)
        nothing = Ranges.empty(self.network.grid, 1, len(self.intervals.low))
        return Spread(nothing, {0: "the power flow has no solution in the middle of the intervals"})

    def _per_scenario(self, settings: Settings) -> Settings:
        """What candidates add is certain, so the first block of cases tells it all."""
        shape = (len(settings), *self.intervals.low.shape)

        def cut(array: Any) -> Any:
            return None if array is None else np.array(np.broadcast_to(array[:, : shape[1]], shape), complex, order="C")

        return replace(settings, added_demand=cut(settings.added_demand), added_shunt=cut(settings.added_shunt))

    def solve(self, settings: Settings) -> Flows:
        given, settings = settings, self._per_scenario(settings)
        middle = self._middle.solve(settings)
        if self._is_certain:
            return middle
        flows, rows = Flows.empty(self.network.grid, len(settings)), np.flatnonzero(middle.converged)
        ranges = self.spread(settings[rows]).ranges
        flows.converged[rows] = ranges.solved
        for name in _QUANTITIES:
            blocks, (low, high) = _blocks(getattr(flows, name)), np.moveaxis(getattr(ranges, name), -1, 0)
            if name == "vm_pu":  # the severe end of a voltage is the one further from 1 pu
                sags = 1 - low > high - 1
                low, high = np.where(sags, high, low), np.where(sags, low, high)
            blocks[:, MIDDLE], blocks[rows, MILD], blocks[rows, SEVERE] = getattr(middle, name), low, high
        if self._corners is not None:  # no range is known of these ratings, so they are checked at the corners
            flows.usage[:] = self._corners.solve(given).usage
        flows.blank_failures()
        return flows

    def confirm(self, settings: Settings, flows: Flows) -> tuple[Flows, tuple[str, ...]] | None:
        if self._is_certain:
            return None
        if not flows.converged[0]:
            return flows, ()
        ends = (np.sort(np.moveaxis(_blocks(getattr(flows, name))[:, MILD:], 1, -1)) for name in _QUANTITIES)
        return flows, self.confirm_ranges(settings, Ranges(flows.converged, *ends))

    def confirm_ranges(self, settings: Settings, ranges: Ranges) -> tuple[str, ...]:
        """Have runpp solve one candidate in the middle and at two corners. A guarantee must hold them all."""
        grid, n = self.network.grid, len(self.intervals.low)
        notes: dict[str, None] = {}
        curves = ranges.loss_mw[0], ranges.vm_pu[0], -ranges.vm_pu[0], ranges.loading_percent[0]
        extreme = {int(np.nanmax(curve.reshape(n, -1), axis=1, initial=-np.inf).argmax()) for curve in curves}
        theirs = Flows.empty(grid, 1)
        for scenario in range(n) if n <= _MOST_SCENARIOS else sorted(extreme):
            for case in range(scenario, 3 * n, n):
                if not self.network.runpp_into(theirs, settings, 0, case):
                    notes["runpp does not converge at a corner of the intervals."] = None
                elif (miss := _first_miss(grid, theirs, case, ranges, scenario)) is None:
                    continue
                elif self.guaranteed:
                    raise VerificationError(
                        f"pandapower does not confirm the enclosure: {miss}. No result is handed out."
                    )
                else:
                    notes["At a corner of the intervals, runpp finds values outside these estimated ranges."] = None
        return tuple(notes)


def _blocks(array: Any) -> Any:
    """A (candidate, block, scenario, ...) view."""
    return array.reshape(len(array), 3, array.shape[1] // 3, *array.shape[2:])


def _first_miss(grid: Grid, theirs: Flows, case: int, ranges: Ranges, scenario: int) -> str | None:
    for name in _QUANTITIES:
        values = np.atleast_1d(getattr(theirs, name)[0, case])
        low, high = np.atleast_2d(getattr(ranges, name)[0, scenario]).T
        slack = _ROUNDING * (np.abs(values) + (1e3 if name == "loading_percent" else 1))
        outside = (values < low - slack) | (values > high + slack) | (np.isnan(values) != np.isnan(low))
        if name == "current_ka":  # of a winding, runpp reports the outer end alone
            outside &= grid.branches.kind != Kind.TRAFO3W
        if outside.any():
            at = outside.argmax()
            return f"runpp finds a {name} of {values[at]:.10g}, outside [{low[at]:.10g}, {high[at]:.10g}]"
    return None
