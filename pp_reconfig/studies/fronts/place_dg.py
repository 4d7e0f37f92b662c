"""`place_dg`: where to connect generating units, and how large to make them."""

from collections.abc import Iterable, Mapping
from typing import Any, Unpack

from numpy.typing import ArrayLike
from pandapower import pandapowerNet

from pp_reconfig.checks import require_flags
from pp_reconfig.errors import InputError
from pp_reconfig.pipeline.request import (
    SWITCHING_DEFAULTS,
    Method,
    SwitchingKeywords,
    is_default,
    search_call,
    shared_of,
    switching_of,
)
from pp_reconfig.search.decision_kind import DecisionKind
from pp_reconfig.studies.decisions.kinds import NewUnits, Switches
from pp_reconfig.studies.decisions.optimise_pareto import optimise_pareto
from pp_reconfig.studies.fronts.result import ParetoResult
from pp_reconfig.studies.fronts.steps import Objectives


@search_call(switching=True)
def place_dg(
    net: pandapowerNet,
    units_mw: Iterable[float | tuple[float, float]],
    objectives: Objectives = ("losses", "voltage_deviation"),
    method: Method = "auto",
    candidate_buses: Iterable[int | str] | None = None,
    reconfigure: bool = False,
    *,
    power_factor: float | Iterable[float] = 1.0,
    unit_factor: ArrayLike | None = None,
    max_points: int | None = None,
    **keywords: Unpack[SwitchingKeywords],
) -> ParetoResult:
    """Find the placements that no other beats in every objective.

    Args:
        net: A pandapower net. It is not changed.
        units_mw: A size, or a (min, max) to choose from, per unit; totals over the phases. Each gets a bus of its own.
        objectives: Each is what `reconfigure` takes as `objective`. A pair `(objective, "max")`, or a dict
            of "min" and "max", chooses the direction.
        method: A name from `plugins()`, an `Optimiser` class, or a function of `(problem, rng)`.
        candidate_buses: Indices or unique names; by default every supplied bus. A source's bus is never used.
        reconfigure: Choose the switch state too, within `switchable`, `locked` and the like.
        power_factor: One for all units, or one each. Positive supplies reactive power, and negative absorbs it.
        unit_factor: The units' output as a share of their size: a number per scenario, or per step of the series
            behind them, and perhaps a column per unit. By default the scenarios' `sgen_factor` where that is one
            number each, else 1.
        max_points: Thin the front evenly to this many points: 500 by default, 100 with ranges. runpp confirms each.

    Returns:
        The front. `apply` writes the units of one point to `net.sgen`.

    Example:
        >>> front = pr.place_dg(net, [0.5, 0.8], ["losses", "voltage_deviation"])
        >>> front.knee
    """
    units = NewUnits(units_mw, candidate_buses, power_factor=power_factor, unit_factor=unit_factor)
    decisions = [units, *switches_if(reconfigure, keywords)]
    return optimise_pareto(net, decisions, objectives, method, max_points=max_points, **shared_of(keywords))


def switches_if(reconfigure: Any, keywords: Mapping[str, Any]) -> list[DecisionKind]:
    require_flags(reconfigure=reconfigure)
    if reconfigure:
        return [Switches(**switching_of(keywords))]
    for name, value in switching_of(keywords).items():
        if not is_default(value, SWITCHING_DEFAULTS[name]):
            raise InputError(f"{name} has no effect unless reconfigure=True. Pass that, or leave {name} out.")
    return []
