"""`screen_contingencies`: single outages, ranked by the loadability that they leave."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.growth import with_q_limits
from pp_reconfig.pipeline.calls import study_call
from pp_reconfig.search.budget import Budget
from pp_reconfig.search.parallel.workers import Workers
from pp_reconfig.solvers.continuation.margin import ENDINGS, Curve
from pp_reconfig.studies.stability.margins import Contingency, Margins, Tracer, bus_label

# pandapower takes as long as dozens of curves, so it checks only those that head the ranking.
_CONFIRMED = 3
_STATUSES = ("no_base_solution", "ok", "islanded")
_TYPES = {
    "element": object,
    "index": np.int64,
    "lambda_max": float,
    "status": object,
    "ending": object,
    "weakest_bus": "Int64",
    "unsupplied_mw": float,
}


@study_call
def screen_contingencies(
    net: pandapowerNet,
    contingencies: Iterable[tuple[str, int]] | None = None,
    direction: str | Mapping[Any, Any] = "load",
    enforce_q_lims: bool | None = None,
    *,
    run_control: bool | None = None,
    n_jobs: int = 1,
    executor: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Rank single outages by the loadability that they leave.

    Args:
        net: A pandapower net. It is not changed.
        contingencies: As `("line", index)`; also "trafo", "trafo3w" and "impedance". By default all that carry power.
        direction: As for `loadability`.
        enforce_q_lims: Likewise.
        run_control: Likewise.
        n_jobs: Threads; -1 is all cores. The table does not depend on it.
        executor: A `concurrent.futures` executor or a Dask client, in place of threads.
        progress: None shows a bar when the work takes long.

    Returns:
        A row per outage, the worst first and those that island last. `status` is "ok", "no_base_solution"
        (`lambda_max` is below 1, or NaN where no loading solves) or "islanded" (load or generation loses its source;
        `lambda_max` is NaN). `attrs["lambda_intact"]` is that of the net as given.

    Raises:
        InputError: An argument, or a cell of the net, is wrong. The message names it.
        NoSolutionError: The net has no power flow at its base load.

    Example:
        >>> pr.screen_contingencies(pandapower.networks.case14()).head()
    """
    workers = Workers(n_jobs, executor)
    margins = Margins(NetModel(with_q_limits(net, enforce_q_lims), run_control=run_control), direction)
    outages = margins.outages(contingencies)
    margins.require_base_solution(margins.intact.lambda_max)
    cuts = {outage: margins.cut_off(outage) for outage in outages}
    rows: dict[Contingency, tuple[Any, ...]] = dict.fromkeys(outages, (np.nan, "islanded", "", None))
    retraced: dict[Contingency, Curve] = {}
    tasks = margins.tracer.tasks(margins.found, [outage for outage in outages if not cuts[outage][0]])
    with workers, Budget(progress=progress).showing("outages", len(tasks)) as advance:
        for (_, some), noses in zip(tasks, workers.map(Tracer.noses, margins.tracer, tasks), strict=True):
            for outage, lambda_max, ending, bus, _ in zip(some, *noses, strict=True):
                status = "ok" if lambda_max >= 1 else "no_base_solution"
                rows[outage] = lambda_max, status, ENDINGS[ending], bus_label(margins.grid, bus)
            advance()
    for outage in [outage for outage in outages if rows[outage][1] == "no_base_solution"]:
        if (curve := margins.from_runpp(outage)) is not None and curve.lambda_max >= 1:
            weakest = bus_label(margins.grid, int(np.nanargmax(np.abs(curve.slope))))
            rows[outage] = curve.lambda_max, "ok", ENDINGS[curve.ending], weakest
            retraced[outage] = curve

    ranked = sorted(outages, key=lambda outage: (_STATUSES.index(rows[outage][1]), np.nan_to_num(rows[outage][0])))
    margins.confirm(margins.intact)
    for outage in [outage for outage in ranked if rows[outage][1] == "ok"][:_CONFIRMED]:
        margins.confirm(retraced.get(outage) or margins.continuation.curve(outage.applied_to(margins.found)), outage)
    records = [(outage.element, outage.label, *rows[outage], cuts[outage][1]) for outage in ranked]
    table = pd.DataFrame(records, columns=list(_TYPES)).astype(_TYPES)
    table.attrs["lambda_intact"] = margins.intact.lambda_max
    return table
