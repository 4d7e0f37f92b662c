"""The default evaluator."""

from pp_reconfig.plugin_api import Change, Evaluator, Flows, Network, PowerFlow, Settings, UnsupportedError


class Compiled(Evaluator):
    """Compiled AC power flow: a sweep, and sparse Newton for large meshes. It runs the usual controllers."""

    thread_safe = True
    follows = Change.ALL & ~Change.TABLES

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        if network.uncompiled:
            raise UnsupportedError(
                f"The compiled power flow does not model {'; '.join(network.uncompiled)}. "
                'Pass evaluator="runpp", which takes any net but is far slower.'
            )
        self._flow = PowerFlow(network.grid)
        self.power_flow = self._flow if network.grid.controls is None else None

    def solve(self, settings: Settings) -> Flows:
        return self._flow.solve(settings)
