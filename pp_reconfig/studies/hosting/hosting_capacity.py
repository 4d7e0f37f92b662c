"""`hosting_capacity`: how much generation or load each bus can take."""

from collections.abc import Iterable
from typing import Literal, Unpack

from numpy.typing import ArrayLike
from pandapower import pandapowerNet

from pp_reconfig.errors import InputError, UnsupportedError
from pp_reconfig.pipeline.request import Method, SwitchingKeywords, effort_of, is_default, search_call
from pp_reconfig.search.options import require_range
from pp_reconfig.studies.fronts.place_dg import switches_if
from pp_reconfig.studies.hosting.result import TABLES, HostingResult
from pp_reconfig.studies.hosting.steps import HostingStudy
from pp_reconfig.wording import choices


@search_call(switching=True, without=("rank",))
def hosting_capacity(
    net: pandapowerNet,
    buses: Iterable[int | str] | int | str | None = None,
    kind: Literal["generation", "load"] = "generation",
    power_factor: float = 1.0,
    reconfigure: bool = False,
    together: bool = False,
    *,
    max_voltage_change_pu: float | None = None,
    unit_factor: ArrayLike | None = None,
    max_curtailed_share: float | None = None,
    method: Method = "auto",
    verify: Literal["sample", "all"] = "sample",
    **keywords: Unpack[SwitchingKeywords],
) -> HostingResult:
    """For each bus, the largest new unit such that every size up to it holds the limits, and the limit that stops it.

    A limit that is broken as found may get worse by a tenth of the material amount in `Limits`, and no more.

    Args:
        net: A pandapower net. It is not changed.
        buses: Indices, or names that are unique in `net.bus`. By default every bus.
        kind: "generation" or "load".
        power_factor: Positive where generation supplies reactive power, or load draws it. Negative for the opposite.
        reconfigure: For each bus, find the switch state that hosts most and also holds the limits with the unit off.
        together: Connect a unit at each of the buses, for the largest total. None exceeds its bus's own capacity.
        max_voltage_change_pu: The most by which connecting the unit may raise or lower any voltage.
        unit_factor: The unit's power as a share of its size: a number per scenario, or per step of the series behind
            them. By default the scenarios' `sgen_factor` or `load_factor` where that is one number each, else 1.
        max_curtailed_share: For a flexible connection: the share of its energy that the unit may lose, such as 0.03.
        method: With `reconfigure`: a name from `plugins()`, an `Optimiser` class, or a function of `(problem, rng)`.
        verify: Which capacities pandapower solves again: the extremes and a "sample" of the others, or "all".
        constraints: With `reconfigure`: what the switch state must meet while the unit is off.
        uncertainty: Intervals of load and generation. The capacity is then guaranteed for all of them.
        time_limit_s: With `reconfigure`: ends the search of each bus with the best so far.
        max_evaluations: Likewise, as the most switch states to size for each bus.
        n_jobs: Threads, or with `executor` other workers, among which the buses and the steps are shared out.

    Returns:
        `res_bus`, with each bus's `p_mw` and its limit; a map; and `apply`, which connects a unit.

    Example:
        >>> result = pr.hosting_capacity(net, [5, 17], max_voltage_change_pu=0.02)
        >>> result.res_bus
    """
    if not isinstance(kind, str) or kind not in TABLES:
        raise InputError(f"hosting_capacity has no kind {kind!r}. {choices(kind, TABLES)}")
    if not isinstance(verify, str) or verify not in ("sample", "all"):
        raise InputError(f'verify is {verify!r}; it must be "sample" or "all".')
    require_range("max_voltage_change_pu", max_voltage_change_pu, 1e-6, 0.5)
    require_range("max_curtailed_share", max_curtailed_share, 0, 0.9)
    switches, (search, budget) = switches_if(reconfigure, keywords), effort_of(method, keywords)
    of_a_search = {name: keywords.get(name) for name in ("constraints", "options", "time_limit_s", "max_evaluations")}
    for name, value in (of_a_search | {"method": None if is_default(method, "auto") else method}).items():
        if value is not None and not reconfigure:
            raise UnsupportedError(f"hosting_capacity takes {name} only with reconfigure=True. Leave it out.")
    if max_curtailed_share is not None:
        if keywords.get("scenarios") is None:
            raise InputError("max_curtailed_share is a share of the energy over time, so it needs scenarios.")
        if reconfigure or together:
            other = "reconfigure" if reconfigure else "together"
            raise UnsupportedError(f"max_curtailed_share cannot be combined with {other}=True. Leave one of them out.")
    study = HostingStudy(net, buses, kind, power_factor, unit_factor, max_voltage_change_pu, keywords)
    with search.workers as workers:
        study.size(workers, budget)
        if max_curtailed_share is not None:
            study.curtail(max_curtailed_share, workers, budget)
        if together:
            study.share(workers, budget)
        for kind_of_switches in switches:
            study.switch(kind_of_switches, method, workers, budget)
        study.confirm(verify == "all", workers, budget)
    return study.result()
