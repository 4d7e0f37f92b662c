"""The objectives of a reconfiguration."""

import numpy as np

from pp_reconfig.plugin_api import Floats, Guide, Network, Objective, Prices, RadialSpace, Solved, Space, feeder_heads


class Losses(Objective):
    """Active loss of lines, transformers, impedances and z_ohm switches: MW, or MWh over scenarios."""

    def prepare(self, network: Network, space: Space) -> None:
        self.unit = "MW" if network.grid.cases.hours is None else "MWh"
        self.prices = Prices(per_mw_of_loss=network.grid.cases.weights, per_operation=0.0)

    def values(self, solved: Solved) -> Floats:
        return (solved.flows.loss_mw * solved.flows.weights).sum(axis=1)


class VoltageDeviation(Objective):
    """Sum of (1 - V)^2 over the supplied buses, V in pu."""

    def prepare(self, network: Network, space: Space) -> None:
        self.guide = Guide(0.0 * network.grid.cases.weights, per_deviation=1.0)

    def values(self, solved: Solved) -> Floats:
        return solved.flows.mean(np.nansum((1.0 - solved.flows.vm_pu) ** 2, axis=2))


class PeakLoading(Objective):
    """Loading of the most loaded line or transformer, in percent."""

    unit = "%"

    def prepare(self, network: Network, space: Space) -> None:
        self.guide = Guide(0.0 * network.grid.cases.weights, per_peak_percent=1.0)

    def values(self, solved: Solved) -> Floats:
        return solved.flows.loading_percent.max(axis=(1, 2), initial=0.0)


class Operations(Objective):
    """Number of switching operations, which is the number of rows of the plan."""

    def prepare(self, network: Network, space: Space) -> None:
        self.prices = Prices(per_mw_of_loss=0.0 * network.grid.cases.weights, per_operation=1.0)

    def values(self, solved: Solved) -> Floats:
        return solved.operations.astype(float)


class FeederBalance(Objective):
    """RMS gap between each feeder's head current and the mean of its voltage level, in kA."""

    unit = "kA"

    def prepare(self, network: Network, space: Space) -> None:
        grid = network.grid
        level = grid.buses.vn_kv[grid.branches.ends[:, 0]]
        states = (part.switching.free for part, _ in space.split(space.start) if isinstance(part, RadialSpace))
        switched = next(states, np.ones(grid.n_branch, bool))
        heads = feeder_heads(grid)
        levels = (np.flatnonzero(heads & (level == kv)) for kv in np.unique(level[switched]))
        self._levels = [feeders for feeders in levels if len(feeders)]

    def values(self, solved: Solved) -> Floats:
        squares = np.zeros(solved.flows.loss_mw.shape)
        for heads in self._levels:
            squares += len(heads) * solved.flows.current_ka[:, :, heads].var(axis=2)
        return solved.flows.mean(np.sqrt(squares / max(sum(map(len, self._levels)), 1)))
