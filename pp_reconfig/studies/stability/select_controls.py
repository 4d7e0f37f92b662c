"""`select_controls`: for each budget, the shunts that leave the widest margin to voltage collapse."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pandapower import pandapowerNet

from pp_reconfig.adapter.operating_points.growth import with_q_limits
from pp_reconfig.adapter.operating_points.scenarios import Scenarios
from pp_reconfig.errors import InputError, UnsupportedError
from pp_reconfig.search.budget import Budget
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.options import require_range
from pp_reconfig.search.rules.limits import Limits
from pp_reconfig.studies.stability.budgets import BudgetSearch
from pp_reconfig.studies.stability.result import ControlResult
from pp_reconfig.studies.stability.steps import ControlRequest, ControlSelection


def select_controls(
    net: pandapowerNet,
    shunts: Iterable[int] | None = None,
    contingencies: Iterable[tuple[str, int]] | None = None,
    method: str | type | Callable[..., Any] = "binary_de",
    *,
    direction: str | Mapping[Any, Any] = "load",
    enforce_q_lims: bool | None = None,
    required_margin: float = 0.07,
    required_outage_margin: float = 0.04,
    limits: Limits | None = None,
    constraints: Callable[..., Any] | Mapping[Any, Any] | Iterable[Any] | None = None,
    scenarios: Scenarios | None = None,
    uncertainty: None = None,
    options: Any = None,
    evaluator: str | type[Evaluator] | None = None,
    seed: int = 0,
    time_limit_s: float | None = None,
    max_evaluations: int | None = None,
    n_jobs: int = 1,
    executor: Any = None,
    progress: bool | None = None,
) -> ControlResult:
    """For each budget from 0 to all units, maximise the least lambda_max of the intact net and the outages.

    `net` is not changed. The keywords that are not listed here are those of `reconfigure`.

    Args:
        shunts: The candidates, as indices of `net.shunt`, whether on or off now. Each step up to `max_step` is a
            unit. By default all that can have an effect.
        contingencies: As for `screen_contingencies`; by default all. `[]` studies the intact net alone.
        direction: As for `loadability`, and so is `enforce_q_lims`.
        required_margin: What lambda_max - 1 must reach in the intact net. It decides `smallest` and `feasible`.
        required_outage_margin: The same after an outage.
        limits: They hold in the intact net at base load, as `constraints` do. None applies no limits.
        scenarios: The margin is the least of all of them.
        evaluator: Solves the intact net for the limits and constraints. The margins are always traced.
    """
    budget = Budget(time_limit_s, max_evaluations, progress)
    search = BudgetSearch(method, options, seed, n_jobs, executor)
    if uncertainty is not None:
        raise UnsupportedError("select_controls cannot take uncertainty. Give its extremes as scenarios.")
    for name, margin in (("required_margin", required_margin), ("required_outage_margin", required_outage_margin)):
        if margin is None:
            raise InputError(f"{name} is None; give a share, such as 0.07 for 7 %, or 0.")
        require_range(name, margin, 0)
    request = ControlRequest(
        shunts=shunts,
        contingencies=contingencies,
        direction=direction,
        required=(float(required_margin), float(required_outage_margin)),
        limits=limits,
        constraints=constraints,
        scenarios=scenarios,
        evaluator=evaluator,
    )
    with budget.watching_compiler():
        return ControlSelection(with_q_limits(net, enforce_q_lims), request, search, budget).run()
