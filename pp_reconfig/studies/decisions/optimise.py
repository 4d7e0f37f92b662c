"""`optimise`: the best of any decisions, for one objective."""

from typing import Any, Unpack

from pandapower import pandapowerNet

from pp_reconfig.errors import UnsupportedError
from pp_reconfig.pipeline.decided import kinds_of
from pp_reconfig.pipeline.request import Goal, Keywords, Method, Request, effort_of, search_call
from pp_reconfig.pipeline.study import Term
from pp_reconfig.studies.switching.result import ReconfigurationResult
from pp_reconfig.studies.switching.steps import Reconfiguration


@search_call()
def optimise(
    net: pandapowerNet,
    decisions: Any,
    method: Method = "auto",
    *,
    objective: Goal = "losses",
    dispatch: bool = False,
    bound: bool = False,
    **keywords: Unpack[Keywords],
) -> ReconfigurationResult:
    """Choose switches, new units and any values of the net together, for the least objective within the limits.

    Args:
        net: A pandapower net. It is not changed.
        decisions: A list of `Switches`, `NewUnits`, `Discrete`, `Continuous` and kinds of your own, in any mix.
        method: A name from `plugins()`, an `Optimiser` class, or a function of `(problem, rng)`.
        objective: A name, a function of `state` or of `net`, or a dict that gives several a weight.
            `state.values` holds what was chosen, so that it can be given a cost.
        dispatch: As in `reconfigure`, where `Switches` is the only decision.
        bound: Likewise.

    Returns:
        What `reconfigure` returns. Its `changes` lists every cell that `apply` writes.

    Example:
        >>> shunt = pandapower.create_shunt(net, 29, q_mvar=-0.3, step=0, max_step=4)
        >>> result = pr.optimise(net, [pr.Switches(), pr.Discrete("shunt", "step", {shunt: range(5)})])
        >>> result.changes
    """
    (search, budget), request, kinds = effort_of(method, keywords), Request.of(keywords), kinds_of(decisions)
    for name in [name for name, is_wanted in (("dispatch", dispatch), ("bound", bound)) if is_wanted]:
        if request.uncertainty is not None:
            raise UnsupportedError(f"uncertainty cannot be combined with {name}=True.")
        if others := [kind.name for kind in kinds if not kind.switches]:
            raise UnsupportedError(f"{name}=True cannot be combined with {others[0]}: it takes Switches alone.")
    study = _kind_of_study(request, dispatch)(net, kinds, [Term(objective)], request)
    if not bound:
        return study.result(study.run(search, budget))
    from pp_reconfig.studies.switching.bound import run_with_bound

    return run_with_bound(study, search, budget)


def _kind_of_study(request: Request, dispatch: bool) -> type[Reconfiguration]:
    """The further studies load on first use, so that a plain one does not wait for them."""
    if request.uncertainty is not None:
        from pp_reconfig.studies.uncertainty.steps import UncertainReconfiguration

        return UncertainReconfiguration
    if dispatch:
        from pp_reconfig.studies.dispatch.steps import DispatchReconfiguration

        return DispatchReconfiguration
    return Reconfiguration
