"""`reconfigure`: the best radial switch state of a net."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

from pandapower import pandapowerNet

from pp_reconfig.adapter.operating_points.scenarios import Scenarios
from pp_reconfig.errors import UnsupportedError
from pp_reconfig.grid.switching import Selection
from pp_reconfig.search.budget import Budget
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.driver import Search
from pp_reconfig.search.options import require_rank
from pp_reconfig.search.rules.limits import Limits
from pp_reconfig.studies.switching.result import ReconfigurationResult
from pp_reconfig.studies.switching.steps import Reconfiguration, Request

Function = Callable[..., Any]


def reconfigure(
    net: pandapowerNet,
    method: str | type | Function = "auto",
    *,
    objective: str | Function | Mapping[Any, float] | Any = "losses",
    switchable: str | Selection = "auto",
    locked: Selection | None = None,
    voltage_levels_kv: Iterable[float] | float | None = None,
    allow_interruption: bool = False,
    reverse_feed: bool = False,
    max_operations: int | None = None,
    limits: Limits | None = None,
    constraints: Function | Mapping[Any, Any] | Iterable[Any] | None = None,
    scenarios: Scenarios | None = None,
    uncertainty: Any = None,
    rank: Literal["midpoint", "worst_case"] = "midpoint",
    dispatch: bool = False,
    bound: bool = False,
    options: Any = None,
    evaluator: str | type[Evaluator] | None = None,
    seed: int = 0,
    time_limit_s: float | None = None,
    max_evaluations: int | None = None,
    n_jobs: int = 1,
    executor: Any = None,
    progress: bool | None = None,
) -> ReconfigurationResult:
    """Find the radial state with the least objective within the limits. `net` is not changed.

    Args:
        method: A name from `plugins()`, an `Optimiser` class, or a function of `(problem, rng)`.
        objective: A name, a function of `state` or of `net`, or a dict that gives several a weight.
        switchable: "auto" (the net's switches, or all lines if it has none), "all" (also lines without
            a switch, through `in_service`), or `{"switch": [...], "line": [...]}`.
        locked: What must stay as found, in that same form.
        voltage_levels_kv: Operate at these levels only, and make them radial even above 50 kV.
        allow_interruption: Let an open point move across a tie of unlike phases. The plan then opens first.
        reverse_feed: Let a part of the net be fed from a lower voltage level.
        max_operations: The most rows that the plan may have.
        constraints: Functions of `state` or of `net` that return True, or at most 0, where they hold;
            or bounds on objectives, as in `{"voltage_deviation": 0.05}`.
        scenarios: Operating points. The limits hold in each, and in every step of a series that they were
            reduced from. "losses" is the energy lost over all.
        uncertainty: Intervals of load and generation. The limits hold over all of them.
        rank: Under uncertainty, compare the midpoints of the objective's intervals, or their upper ends.
        dispatch: Also schedule the controllable sgens, capacitor steps and batteries.
        bound: Fill `result.lower_bound` from the conic relaxation, whatever the method.
        options: The method's options, as a dict or as its dataclass.
        evaluator: By default the compiled one that suits the study; "runpp" takes FACTS, DC and controllers.
        time_limit_s: Ends the search, as Ctrl-C does, with the best so far. The final check comes on top.
        max_evaluations: The most distinct candidates to score.
        n_jobs: Threads for large batches; -1 is all cores. The result does not depend on it.
        executor: A `concurrent.futures` executor or a Dask client, in place of threads.
        progress: None shows a bar when a search in a terminal or notebook takes long.
    """
    budget = Budget(time_limit_s, max_evaluations, progress)
    search = Search(method, options, seed, n_jobs, executor)
    require_rank(rank)
    if uncertainty is not None and (dispatch or bound):
        raise UnsupportedError(f"uncertainty cannot be combined with {'dispatch' if dispatch else 'bound'}=True.")
    request = Request(
        objective=objective,
        switchable=switchable,
        locked=locked,
        voltage_levels_kv=voltage_levels_kv,
        allow_interruption=allow_interruption,
        reverse_feed=reverse_feed,
        max_operations=max_operations,
        limits=limits,
        constraints=constraints,
        scenarios=scenarios,
        uncertainty=uncertainty,
        rank=rank,
        evaluator=evaluator,
    )
    with budget.watching_compiler():
        study = _kind_of_study(uncertainty is not None, dispatch)(net, request, search, budget)
        if not bound:
            return study.run()
        from pp_reconfig.studies.switching.bound import run_with_bound

        return run_with_bound(study)


def _kind_of_study(is_uncertain: bool, dispatch: bool) -> type[Reconfiguration]:
    if is_uncertain:
        from pp_reconfig.studies.uncertainty.steps import UncertainReconfiguration

        return UncertainReconfiguration
    if dispatch:
        from pp_reconfig.studies.dispatch.steps import DispatchReconfiguration

        return DispatchReconfiguration
    return Reconfiguration
