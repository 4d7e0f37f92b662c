"""The evaluator of a study with dispatch."""

from pp_reconfig.plugin_api import Change, Evaluator, Flows, Network, Settings, UnsupportedError, dispatcher_of


class Dispatch(Evaluator):
    """AC power flow with the best schedule of each switch state, found by a conic program."""

    fast = False
    thread_safe = True
    dispatches = True
    follows = Change.SWITCHES

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        if (dispatcher := dispatcher_of(network)) is None:
            raise UnsupportedError("The evaluator 'dispatch' belongs to reconfigure(net, dispatch=True); call that.")
        self._dispatcher = dispatcher

    def solve(self, settings: Settings) -> Flows:
        return self._dispatcher.flow.solve(self._dispatcher.scheduled(settings))
