"""`place_dg`: where to connect generating units, and how large to make them."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pandapower import pandapowerNet

from pp_reconfig.adapter.elements.new_sgens import (
    candidate_positions,
    output_shares,
    reactive_shares,
    size_ranges,
    without_placed_units,
)
from pp_reconfig.adapter.elements.phases import has_phase_lines
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.scenarios import Scenarios
from pp_reconfig.errors import InputError
from pp_reconfig.grid.model import CLOSED
from pp_reconfig.grid.switching import Selection
from pp_reconfig.search.budget import Budget
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.driver import Search
from pp_reconfig.search.rules.limits import Limits
from pp_reconfig.search.spaces.placement import PlacementSpace, Units
from pp_reconfig.search.spaces.product import JointSpace
from pp_reconfig.studies.fronts.reconfigure_pareto import radial_space
from pp_reconfig.studies.fronts.result import ParetoResult
from pp_reconfig.studies.fronts.steps import FrontStudy, Goals
from pp_reconfig.studies.switching.check_topology import SWITCHING_DEFAULTS


def place_dg(
    net: pandapowerNet,
    units_mw: Iterable[float | tuple[float, float]],
    objectives: Iterable[Any] | Mapping[Any, str] = ("losses", "voltage_deviation"),
    method: str | type | Callable[..., Any] = "auto",
    candidate_buses: Iterable[int] | None = None,
    reconfigure: bool = False,
    *,
    power_factor: float | Iterable[float] = 1.0,
    unit_factor: ArrayLike | None = None,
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
    """Find the placements that no other beats in every objective. `net` is not changed.

    Args:
        units_mw: A size, or a (min, max) to choose from, per unit; totals over the phases. Each gets a bus of its own.
        objectives: Each is what `reconfigure` takes as `objective`. A pair `(objective, "max")`, or a dict
            of "min" and "max", chooses the direction.
        candidate_buses: By default every supplied bus. A source's bus is never used.
        reconfigure: Choose the switch state too, within `switchable`, `locked` and the like.
        power_factor: One for all units, or one each. Positive supplies reactive power, and negative absorbs it.
        unit_factor: The units' output as a share of their size: a number per scenario, or (scenario, unit).
            By default the scenarios' `sgen_factor` where that is one number each, else 1.
        max_points: Thin the front evenly to this many points: 500 by default, 100 with ranges. runpp confirms each.

    The other arguments are those of `reconfigure`.
    """
    arguments = dict(locals())
    budget, search = Budget(time_limit_s, max_evaluations, progress), Search(method, options, seed, n_jobs, executor)
    with budget.watching_compiler():
        return siting_study(arguments).run(search, budget)


def siting_study(arguments: Mapping[str, Any]) -> FrontStudy:
    """From the arguments of `place_dg`."""
    ranges, goals = size_ranges(arguments["units_mw"]), Goals.among(arguments)
    q_per_p = reactive_shares(arguments["power_factor"], len(ranges))
    net, notes = without_placed_units(arguments["net"])
    model = NetModel(net, arguments["scenarios"])
    grid, output = model.grid, output_shares(arguments["unit_factor"], model.scenarios, len(ranges))
    if goals.uncertainty is not None:
        output = np.tile(output, (3, 1))  # for the middle and both ends of the intervals
        notes.append("The uncertainty is that of the net's own loads and sgens. The new units' output is certain.")
    units = Units(ranges[:, 0], ranges[:, 1], q_per_p, output)
    buses, remarks = candidate_positions(grid, arguments["candidate_buses"], len(ranges))
    notes += remarks
    if goals.evaluator is None and has_phase_lines(model.net):
        notes.append('The net has data per phase, and this study is balanced. evaluator="three_phase" uses them.')
    if arguments["reconfigure"] not in (True, False):
        raise InputError(f"reconfigure is {arguments['reconfigure']!r}; it must be True or False.")
    if arguments["reconfigure"]:
        states, remarks = radial_space(grid, arguments, goals)
        placements = PlacementSpace(grid, buses, units, (grid.found_open_ends == CLOSED) | states.switching.free)
        return FrontStudy(model, JointSpace(placements, states), goals, notes + remarks)
    for name, default in (SWITCHING_DEFAULTS | {"max_operations": None}).items():
        if not (isinstance(arguments[name], type(default)) and arguments[name] == default):
            raise InputError(f"{name} has no effect unless reconfigure=True. Pass that, or leave {name} out.")
    return FrontStudy(model, PlacementSpace(grid, buses, units), goals, notes)
