"""`reconfigure`: the best radial switch state of a net."""

from typing import Unpack

from pandapower import pandapowerNet

from pp_reconfig.pipeline.request import Goal, Method, SwitchingKeywords, search_call, shared_of, switching_of
from pp_reconfig.studies.decisions.kinds import Switches
from pp_reconfig.studies.decisions.optimise import optimise
from pp_reconfig.studies.switching.result import ReconfigurationResult


@search_call(switching=True)
def reconfigure(
    net: pandapowerNet,
    method: Method = "auto",
    *,
    objective: Goal = "losses",
    dispatch: bool = False,
    bound: bool = False,
    **keywords: Unpack[SwitchingKeywords],
) -> ReconfigurationResult:
    """Find the radial state with the least objective within the limits.

    Args:
        net: A pandapower net. It is not changed.
        method: A name from `plugins()`, an `Optimiser` class, or a function of `(problem, rng)`.
        objective: A name, a function of `state` or of `net`, or a dict that gives several a weight.
        dispatch: Also schedule the controllable sgens, capacitor steps and batteries.
        bound: Fill `result.lower_bound` from the conic relaxation, whatever the method.

    Returns:
        The state, with the switching plan that leads to it. Under `uncertainty` it is an `UncertainResult`, and
        with `dispatch` a `DispatchResult`.

    Example:
        >>> result = pr.reconfigure(net, max_operations=4)
        >>> result.apply(net)
    """
    switches = Switches(**switching_of(keywords))
    return optimise(net, switches, method, objective=objective, dispatch=dispatch, bound=bound, **shared_of(keywords))
