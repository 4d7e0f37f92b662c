"""The evaluator for nets that only pandapower can solve."""

from pp_reconfig.plugin_api import Change, Evaluator, Flows, Settings


class Runpp(Evaluator):
    """pandapower's runpp for every candidate: slow, but it takes FACTS, DC and controllers."""

    fast = False
    follows = Change.ALL

    def solve(self, settings: Settings) -> Flows:
        return self.network.runpp(settings)
