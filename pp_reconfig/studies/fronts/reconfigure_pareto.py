"""`reconfigure_pareto`: the radial states that trade several objectives against each other."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.scenarios import Scenarios
from pp_reconfig.grid.model import Grid
from pp_reconfig.grid.switching import Selection
from pp_reconfig.search.budget import Budget
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.driver import Search
from pp_reconfig.search.options import require_range
from pp_reconfig.search.rules.limits import Limits
from pp_reconfig.search.spaces.radial import RadialSpace
from pp_reconfig.studies.fronts.result import ParetoResult
from pp_reconfig.studies.fronts.steps import FrontStudy, Goals
from pp_reconfig.studies.switching.check_topology import no_choice_note, switching_of


def reconfigure_pareto(
    net: pandapowerNet,
    objectives: Iterable[Any] | Mapping[Any, str] = ("losses", "operations"),
    method: str | type | Callable[..., Any] = "nsga2",
    *,
    switchable: str | Selection = "auto",
    locked: Selection | None = None,
    voltage_levels_kv: Iterable[float] | float | None = None,
    allow_interruption: bool = False,
    reverse_feed: bool = False,
    max_operations: int | None = None,
    max_points: int | None = None,
    limits: Limits | None = None,
    constraints: Any = None,
    scenarios: Scenarios | None = None,
    uncertainty: Any = None,
    rank: Literal["midpoint", "worst_case"] = "midpoint",
    options: Any = None,
    evaluator: str | type[Evaluator] | None = None,
    seed: int = 0,
    time_limit_s: float | None = None,
    max_evaluations: int | None = None,
    n_jobs: int = 1,
    executor: Any = None,
    progress: bool | None = None,
) -> ParetoResult:
    """Find the radial states that no other beats in every objective. `net` is not changed.

    Args:
        objectives: Each is what `reconfigure` takes as `objective`. A pair `(objective, "max")`, or a dict
            of "min" and "max", chooses the direction.
        max_points: Thin the front evenly to this many points, 500 by default; runpp confirms each.

    The other arguments are those of `reconfigure`.
    """
    arguments = dict(locals())
    budget, search = Budget(time_limit_s, max_evaluations, progress), Search(method, options, seed, n_jobs, executor)
    with budget.watching_compiler():
        return switching_study(arguments).run(search, budget)


def switching_study(arguments: Mapping[str, Any]) -> FrontStudy:
    """From the arguments of `reconfigure_pareto`."""
    model, goals = NetModel(arguments["net"], arguments["scenarios"]), Goals.among(arguments)
    space, notes = radial_space(model.grid, arguments, goals)
    return FrontStudy(model, space, goals, notes)


def radial_space(grid: Grid, arguments: Mapping[str, Any], goals: Goals) -> tuple[RadialSpace, list[str]]:
    require_range("max_operations", arguments["max_operations"], 0, whole=True)
    switching = switching_of(grid, arguments)
    space = RadialSpace(grid, switching, arguments["max_operations"], goals.ends_matter)
    return space, [*switching.notes, *([] if space.has_choice else [no_choice_note(grid, arguments["switchable"])])]
