"""The power that the net draws, for conservation voltage reduction."""

import numpy as np

from pp_reconfig.plugin_api import Change, Floats, Network, Objective, PowerFlow, Solved, Space, import_mw, output_mw


class SourcePower(Objective):
    """Active power that the sources deliver, to loads and losses: MW, or MWh over scenarios. Export is negative."""

    def prepare(self, network: Network, space: Space) -> None:
        self.unit = "MW" if network.grid.cases.hours is None else "MWh"
        self.fast = not network.uncompiled and Change.TABLES not in space.changes
        # The grid holds the p_mw of a slack gen as generation, but all that it delivers is import.
        self._flow, self._slack_mw = PowerFlow(network.grid), output_mw(network, "gen", slack=True).sum(axis=1)

    def values(self, solved: Solved) -> Floats:
        if self.fast:
            return (import_mw(self._flow, solved.settings, solved.flows) + self._slack_mw) @ solved.flows.weights
        p_mw = np.full(solved.flows.loss_mw.shape, np.inf)
        for row, case in np.ndindex(p_mw.shape):
            if (net := solved.network.solved_net(solved.settings, row, case)) is not None:
                p_mw[row, case] = net.res_ext_grid.p_mw.sum() + net.res_gen.p_mw[net.gen.slack.astype(bool)].sum()
        return p_mw @ solved.flows.weights
