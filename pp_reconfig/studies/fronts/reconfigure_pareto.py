"""`reconfigure_pareto`: the radial states that trade several objectives against each other."""

from typing import Unpack

from pandapower import pandapowerNet

from pp_reconfig.pipeline.request import Method, SwitchingKeywords, search_call, shared_of, switching_of
from pp_reconfig.studies.decisions.kinds import Switches
from pp_reconfig.studies.decisions.optimise_pareto import optimise_pareto
from pp_reconfig.studies.fronts.result import ParetoResult
from pp_reconfig.studies.fronts.steps import Objectives


@search_call(switching=True)
def reconfigure_pareto(
    net: pandapowerNet,
    objectives: Objectives = ("losses", "operations"),
    method: Method = "nsga2",
    *,
    max_points: int | None = None,
    **keywords: Unpack[SwitchingKeywords],
) -> ParetoResult:
    """Find the radial states that no other beats in every objective.

    Args:
        net: A pandapower net. It is not changed.
        objectives: Each is what `reconfigure` takes as `objective`. A pair `(objective, "max")`, or a dict
            of "min" and "max", chooses the direction.
        method: A name from `plugins()`, an `Optimiser` class, or a function of `(problem, rng)`.
        max_points: Thin the front evenly to this many points, 500 by default; runpp confirms each.

    Returns:
        The front, with a plan for each of its points.

    Example:
        >>> front = pr.reconfigure_pareto(net, ["losses", "operations"], max_evaluations=500)
        >>> front.apply(net, front.knee)
    """
    switches = Switches(**switching_of(keywords))
    return optimise_pareto(net, switches, objectives, method, max_points=max_points, **shared_of(keywords))
