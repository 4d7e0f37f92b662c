"""`optimise_pareto`: the front of any decisions, for several objectives."""

from typing import Any, Unpack

from pandapower import pandapowerNet

from pp_reconfig.pipeline.request import Keywords, Method, Request, effort_of, search_call
from pp_reconfig.studies.fronts.result import ParetoResult
from pp_reconfig.studies.fronts.steps import FrontStudy, Objectives


@search_call()
def optimise_pareto(
    net: pandapowerNet,
    decisions: Any,
    objectives: Objectives = ("losses", "voltage_deviation"),
    method: Method = "auto",
    *,
    max_points: int | None = None,
    **keywords: Unpack[Keywords],
) -> ParetoResult:
    """Find the choices that no other beats in every objective.

    Args:
        net: A pandapower net. It is not changed.
        decisions: As for `optimise`.
        objectives: Each is what `optimise` takes as `objective`. A pair `(objective, "max")`, or a dict of "min"
            and "max", chooses the direction.
        method: A name from `plugins()`, an `Optimiser` class, or a function of `(problem, rng)`.
        max_points: Thin the front evenly to this many points: 500 by default, 100 with ranges. runpp confirms each.

    Returns:
        The front. `changes(point)` lists the cells that `apply(net, point)` writes.

    Example:
        >>> shunt = pandapower.create_shunt(net, 29, q_mvar=-0.3, step=0, max_step=8)
        >>> front = pr.optimise_pareto(net, [pr.Discrete("shunt", "step", {shunt: range(9)})])
        >>> front.knee
    """
    search, budget = effort_of(method, keywords)
    study = FrontStudy(net, decisions, objectives, Request.of(keywords), max_points)
    return study.result(study.run(search, budget))
