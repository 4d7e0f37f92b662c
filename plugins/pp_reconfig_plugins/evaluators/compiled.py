"""The default evaluator."""

from pp_reconfig.plugin_api import Change, Evaluator, Flows, Network, PowerFlow, Settings, UnsupportedError


class Compiled(Evaluator):
    """Compiled AC power flow: a sweep for trees, sparse Newton for meshes and gens."""

    thread_safe = True
    follows = Change.ALL & ~Change.TABLES
    power_flow: PowerFlow

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        if network.unmodelled:
            raise UnsupportedError(
                f"The compiled power flow does not model {'; '.join(network.unmodelled)}. "
                'Pass evaluator="runpp", which takes any net but is far slower.'
            )
        self.power_flow = PowerFlow(network.grid)

    def solve(self, settings: Settings) -> Flows:
        return self.power_flow.solve(settings)
