"""`restoration_table`: a restoration for each single fault."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.checks import require_flags, warn
from pp_reconfig.grid.flows import Settings
from pp_reconfig.grid.model import OPEN_BOTH, Kind
from pp_reconfig.grid.topology.sections import Permissions
from pp_reconfig.kernels import Bools, Floats
from pp_reconfig.pipeline.confirm import confirm, network_of
from pp_reconfig.pipeline.reading import Reading
from pp_reconfig.pipeline.request import Goal, Keywords, Method, Request, SwitchingKeywords, effort_of, search_call
from pp_reconfig.search.budget import Budget, Stopped, StopSearch
from pp_reconfig.search.driver import Search, require_threads_allowed
from pp_reconfig.search.parallel.workers import Workers
from pp_reconfig.search.rules.limits import Limits, checks_of
from pp_reconfig.search.rules.passes import Answer, Passes
from pp_reconfig.studies.outages.isolation import IntactNet, Limit, Outage, Rules, faulted_nodes, node_name
from pp_reconfig.studies.outages.steps import Restoration

_COLUMNS = {
    "element": object,
    "index": np.int64,
    "interrupted_mw": float,
    "restored_mw": float,
    "unsupplied_mw": float,
    "operations": np.int64,
    "feasible": bool,
    "loss_mw": float,
    "min_vm_pu": float,
    "max_loading_percent": float,
    "limiting_element": object,
    "limiting_index": "Int64",
    "limiting_quantity": object,
    "lost_generation_mw": float,
}
_FURTHER = {"restored": bool, "reason": object, "breaks_limits": bool}


@dataclass(frozen=True, eq=False)
class _Sweep:
    intact: IntactNet
    method: Method = "auto"
    options: Any = None
    verify: bool = False

    def searched(self, node: int) -> tuple[Restoration, Answer, Settings]:
        study, search = (
            Restoration(Outage(self.intact, [node])),
            Search(self.method, self.options, self.intact.request.seed),
        )
        answer, outage = study.answer(passes := Passes(search.run, Budget(progress=False))), study.outage
        if passes.stopped == Stopped.INTERRUPTED:
            raise KeyboardInterrupt
        return study, answer, outage.space.settings(answer.decisions[:1]) if len(answer.decisions) else outage.start

    def supplied(self, node: int) -> Bools:
        study, _, target = self.searched(node)
        return study.outage.supplied(target)

    def row(self, node: int) -> tuple[object, ...]:
        (study, answer, target), intact = self.searched(node), self.intact
        outage, flows = study.outage, study.evaluator.solve(target)
        if self.verify:
            what = "the state after a fault on {} {}".format(*node_name(intact.model.grid, node))
            flows, _ = confirm(network_of(study.evaluator, study.model), target, flows, what, study.evaluator)
        after, solves = Reading.of(intact.bounds, flows, outage.year, target), bool(len(answer.decisions))
        supplied, dark, figures = outage.supplied(target), ~outage.isolated.live, after.figures()
        limit = outage.limiting(answer, flows) if solves else None
        off_mw = intact.p_mw * (intact.model.grid.live & ~supplied)
        return (
            *(intact.p_mw[buses].sum() for buses in (dark, dark & supplied, ~supplied)),
            outage.isolating_operations + outage.space.operations(answer.decisions[:1]).sum(),
            answer.holds and after.solves and not checks_of(intact.bounds).broken(after.stress).any(),
            *(figures[name] for name in ("loss_mw", "min_vm_pu", "max_loading_percent")),
            *(limit or (None, None, None))[:3],
            intact.generation_mw[~supplied].sum(),
            not off_mw.any(),
            _main_reason(outage, supplied, off_mw, limit) if off_mw.any() else "",
            not after.solves or checks_of(study.tolerated).broken(after.stress).any(),
        )

    def each(
        self, task: Callable[["_Sweep", int], Any], nodes: list[int], workers: Workers, budget: Budget
    ) -> list[Any]:
        """Faults in one section have one outcome, which is sought once."""
        intact = self.intact
        require_threads_allowed(intact.evaluator, workers)
        keys = [int(intact.section[node]) if intact.can_isolate(node) else -1 - node for node in nodes]
        stand_in, outcomes = dict(zip(keys, nodes, strict=True)), {}
        workers.budget = budget
        with workers, budget.running(), closing(workers.map(task, self, stand_in.values())) as results:
            for key, outcome in zip(stand_in, results, strict=True):
                outcomes[key] = outcome
                try:
                    budget.check(len(outcomes), np.nan, len(outcomes) / len(stand_in))
                except StopSearch:  # only Ctrl-C stops this, and half a table would pass for a whole one
                    raise KeyboardInterrupt from None
        return [outcomes[key] for key in keys]


def _main_reason(outage: Outage, supplied: Bools, off_mw: Floats, limit: Limit | None) -> str:
    reasons = outage.reasons(supplied, outage.intact.weight, "no weight")
    reason = max(dict.fromkeys(reasons[off_mw > 0]), key=lambda each: off_mw[reasons == each].sum())
    if reason not in ("limits", "shed"):
        return reason
    is_stopped = (limit is not None and limit.is_broken) or outage.space.spare_operations is None
    return "limits" if is_stopped or reason == "shed" else "operations"


@search_call(switching=True, without=("time_limit_s", "max_evaluations"))
def restoration_table(
    net: pandapowerNet,
    faults: Mapping[str, Iterable[int | str]] | None = None,
    *,
    objective: Goal = "losses",
    shed: bool = True,
    method: Method = "auto",
    verify: bool = True,
    **keywords: Unpack[SwitchingKeywords],
) -> pd.DataFrame:
    """The N-1 table: what `restore` achieves after each single fault, and what limits it.

    Args:
        net: A pandapower net. It is not changed.
        faults: The elements that fail, one at a time, as in `{"line": [...]}`. By default every line in service.
        objective: As in `restore`.
        shed: Likewise.
        method: Likewise.
        verify: Have `runpp` solve each restored state again. That takes most of the time.
        n_jobs: Threads, or with `executor` other workers, among which the faults are shared out.

    Returns:
        A row per fault. Under `uncertainty`, the voltage and the loading are the worst over the intervals.

    Example:
        >>> pr.restoration_table(net, {"line": [3, 9]})
    """
    intact = IntactNet.of(net, objective, shed, keywords)
    table = every_fault(intact, faults, ("line",), method, verify, keywords)
    for note in intact.notes:  # a table has no place for them
        warn(note)
    return table[list(_COLUMNS)]


def every_fault(
    intact: IntactNet, faults: Any, tables: tuple[str, ...], method: Method, verify: bool, keywords: Keywords
) -> pd.DataFrame:
    """With the further columns of `n_minus_1`. Without `faults`, all of these `tables` that are in service fail."""
    require_flags(verify=verify)
    (search, budget), net, grid = effort_of(method, keywords), intact.model.net, intact.model.grid
    if faults is None:
        works, faults = grid.branches.stuck_open != OPEN_BOTH, {}
        for table in tables:
            is_working = net[table].index.isin(grid.branches.label[works & (grid.branches.kind == Kind[table.upper()])])
            faults[table] = net[table].index[net[table].in_service.to_numpy(bool) & is_working]
    nodes, types = faulted_nodes(intact.model, faults, "faults"), _COLUMNS | _FURTHER
    outcomes = _Sweep(intact, method, keywords.get("options"), verify).each(_Sweep.row, nodes, search.workers, budget)
    rows = [(*node_name(grid, node), *outcome) for node, outcome in zip(nodes, outcomes, strict=True)]
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def resupplied_buses(
    model: NetModel, allowed: Permissions, limits: Limits | None, workers: Workers, branches: list[int]
) -> list[Bools]:
    """For a fault on each branch, the buses that have supply after a restoration that sheds nothing."""
    request = Request(limits=limits, evaluator="runpp" if model.uncompiled else None)
    sweep = _Sweep(IntactNet(model, allowed, Rules(shed=False), request))
    return sweep.each(_Sweep.supplied, [model.grid.n_bus + branch for branch in branches], workers, Budget())
