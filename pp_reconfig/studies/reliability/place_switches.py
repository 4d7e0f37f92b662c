"""`place_switches`: for each budget, the switches that gain the most from remote control."""

from collections.abc import Iterable
from typing import Literal, Unpack

from pandapower import pandapowerNet

from pp_reconfig.errors import InputError
from pp_reconfig.grid.failures import HOURS_PER_YEAR
from pp_reconfig.grid.topology.switching import Selection
from pp_reconfig.pipeline.request import Keywords, search_call
from pp_reconfig.search.budget import Budget
from pp_reconfig.search.options import require_range
from pp_reconfig.search.parallel.workers import Workers
from pp_reconfig.studies.reliability.model import ReliabilityModel, require_at_most
from pp_reconfig.studies.reliability.remote_result import COLUMNS, RemoteSwitchResult
from pp_reconfig.studies.reliability.remote_steps import RemotePlacement
from pp_reconfig.wording import choices

_MOST_COUNT = 10_000


@search_call(without=("constraints", "scenarios", "uncertainty", "rank", "options", "evaluator", "evaluator_options"))
def place_switches(
    net: pandapowerNet,
    count: int = 3,
    objective: Literal["saidi", "ens", "cost"] = "saidi",
    remote_h: float = 0.1,
    switching_h: float = 1.0,
    candidates: Iterable[int | str] | None = None,
    *,
    cost_column: str | None = None,
    back_feed: bool | Literal["within_limits"] = True,
    switchable: str | Selection = "auto",
    locked: Selection | None = None,
    reverse_feed: bool = False,
    line_failure_rate_per_km_year: float | None = None,
    line_repair_h: float | None = None,
    trafo_failure_rate_per_year: float | None = None,
    trafo_repair_h: float | None = None,
    **keywords: Unpack[Keywords],
) -> RemoteSwitchResult:
    """For each budget from 0 to `count`, choose the switches to put under remote control.

    It counts permanent faults, with the data and the rules of `reliability`. Where there are few enough sets, it
    tries them all; the result says for which budgets it is exact.

    Args:
        net: A pandapower net. It is not changed.
        count: The largest budget, in switches.
        objective: "saidi", "ens", or "cost": each load's energy not supplied times its price in `cost_column`.
        remote_h: The time from a fault until a switch under remote control has been operated.
        switching_h: That of the other switches, where the column `switch.switching_h` gives none.
        candidates: Indices or unique names of `net.switch`. By default all that can be operated and are slower than
            `remote_h`, fuses aside.
        cost_column: The column of `net.load` with the cost of a kWh not supplied; by default "cost_per_kwh".
        back_feed: Whether ties are closed. "within_limits" credits only the back-feed that `limits` allow.
        switchable: What isolates and back-feeds, as in `reliability`.
        locked: What must stay as found, in that same form.
        reverse_feed: Let a dead section be fed from a lower voltage level.
        line_failure_rate_per_km_year: For the lines whose column of failure rates is not set.
        line_repair_h: Likewise for their repair time.
        trafo_failure_rate_per_year: Likewise for transformers.
        trafo_repair_h: Likewise.
        limits: Those that "within_limits" keeps; by default the net's own.
        run_control: Let the net's controllers act in the power flows of "within_limits".
        max_evaluations: The most sets to score.
        n_jobs: Threads for the restorations of "within_limits".

    Returns:
        The best set of each budget, each confirmed by the full calculation of `reliability`.

    Example:
        >>> net = pr.networks.load("mv_oberrhein")
        >>> data = dict(line_failure_rate_per_km_year=0.05, line_repair_h=6, trafo_failure_rate_per_year=0)
        >>> print(pr.place_switches(net, count=2, candidates=range(60), **data))
    """
    budget = Budget(keywords.get("time_limit_s"), keywords.get("max_evaluations"), keywords.get("progress"))
    seed = keywords.get("seed", 0)
    require_range("count", "None" if count is None else count, 0, _MOST_COUNT, whole=True)
    require_range("seed", "None" if seed is None else seed, 0, whole=True)
    require_at_most(HOURS_PER_YEAR, remote_h=remote_h)
    if not isinstance(objective, str) or objective not in COLUMNS:
        raise InputError(f"place_switches has no objective {objective!r}. {choices(objective, COLUMNS)}")
    if cost_column is not None and objective != "cost":
        raise InputError('cost_column has an effect only with objective="cost". Give that too.')
    rates = {
        "line_failure_rate_per_km_year": line_failure_rate_per_km_year,
        "line_repair_h": line_repair_h,
        "trafo_failure_rate_per_year": trafo_failure_rate_per_year,
        "trafo_repair_h": trafo_repair_h,
    }
    study = ReliabilityModel(
        net,
        switching_h,
        back_feed,
        rates,
        {},
        switchable=switchable,
        locked=locked,
        reverse_feed=reverse_feed,
        limits=keywords.get("limits"),
        run_control=keywords.get("run_control"),
        workers=Workers(keywords.get("n_jobs", 1), keywords.get("executor")),
    )
    placement = RemotePlacement(study, objective, cost_column or "cost_per_kwh", float(remote_h), candidates)
    study.data.warn()
    return placement.result(int(count), int(seed), budget)
