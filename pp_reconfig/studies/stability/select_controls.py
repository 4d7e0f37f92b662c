"""`select_controls`: for each budget, the shunts that leave the widest margin to voltage collapse."""

from collections.abc import Iterable, Mapping
from typing import Any, Unpack

from pandapower import pandapowerNet

from pp_reconfig.adapter.operating_points.growth import with_q_limits
from pp_reconfig.checks import warn
from pp_reconfig.errors import InputError
from pp_reconfig.pipeline.request import Keywords, Method, Request, effort_of, search_call
from pp_reconfig.search.options import require_range
from pp_reconfig.studies.stability.result import ControlResult
from pp_reconfig.studies.stability.steps import ControlSelection

_SUSPECT_MARGIN = 3  # a strong net has as much, but it is more often typed for 3 %


@search_call()
def select_controls(
    net: pandapowerNet,
    shunts: Iterable[int] | None = None,
    contingencies: Iterable[tuple[str, int]] | None = None,
    method: Method = "binary_de",
    *,
    direction: str | Mapping[Any, Any] = "load",
    enforce_q_lims: bool | None = None,
    required_margin: float = 0.07,
    required_outage_margin: float = 0.04,
    **keywords: Unpack[Keywords],
) -> ControlResult:
    """For each budget from 0 to all units, maximise the least lambda_max of the intact net and the outages.

    Args:
        net: A pandapower net. It is not changed.
        shunts: The candidates, as indices of `net.shunt`, whether on or off now. Each step up to `max_step` is a
            unit. By default all that can have an effect.
        contingencies: As for `screen_contingencies`; by default all. `[]` studies the intact net alone.
        method: A name from `plugins()`, an `Optimiser` class, or a function of `(problem, rng)`.
        direction: As for `loadability`.
        enforce_q_lims: Likewise.
        required_margin: What lambda_max - 1 must reach in the intact net. It decides `smallest` and `feasible`.
        required_outage_margin: The same after an outage.
        limits: They hold in the intact net at base load, as `constraints` do. None applies no limits.
        scenarios: The margin is the least of all of them.
        uncertainty: The limits hold over the intervals. The margin is the least of their middle, the least
            demand and the greatest.
        rank: Has no effect, since a margin is always that of the worst case.
        evaluator: Solves the intact net for the limits and constraints. The margins are always traced.

    Returns:
        The best set of each budget, and the smallest that meets the requirements.

    Example:
        >>> pandapower.create_shunt(net, 29, q_mvar=-0.3, step=0, max_step=3)
        >>> print(pr.select_controls(net, contingencies=[]))
    """
    effort = effort_of(method, keywords)
    for name, margin in (("required_margin", required_margin), ("required_outage_margin", required_outage_margin)):
        if margin is None:
            raise InputError(f"{name} is None; give a share, such as 0.07 for 7 %, or 0.")
        require_range(name, margin, 0)
        if margin >= _SUSPECT_MARGIN:
            warn(f"{name} is {margin:g}, which is {100 * margin:g} %. Did you mean {margin / 100:g}?")
    net, required = with_q_limits(net, enforce_q_lims), (float(required_margin), float(required_outage_margin))
    return ControlSelection(net, shunts, contingencies, direction, required, Request.of(keywords)).result(*effort)
