"""`restoration_table`: a restoration for each single fault."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.scenarios import Scenarios
from pp_reconfig.errors import InputError
from pp_reconfig.grid.model import OPEN_BOTH, Kind
from pp_reconfig.grid.sections import Permissions, permissions
from pp_reconfig.grid.switching import Selection
from pp_reconfig.kernels import Bools
from pp_reconfig.search.budget import Budget, StopSearch
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.driver import require_threads_allowed
from pp_reconfig.search.limits import Limits
from pp_reconfig.search.options import build_options, require_range
from pp_reconfig.search.resupply import Resupply, ResupplyOptions
from pp_reconfig.search.workers import Workers
from pp_reconfig.studies.confirm import confirm
from pp_reconfig.studies.outage import Outage, Rules, Setting, faulted_nodes, node_name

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
}


@dataclass(frozen=True, eq=False)
class _Sweep:
    setting: Setting
    options: ResupplyOptions
    verify: bool = False

    def searched(self, node: int) -> Outage:
        """`Search.run` is left out: it seeds the global generator, which threads share."""
        outage = Outage(self.setting, [node], Budget(progress=False))
        outage.problem.evaluate(outage.space.start)
        Resupply(self.options).search(outage.problem, outage.problem.rng)
        return outage

    def supplied(self, node: int) -> Bools:
        outage = self.searched(node)
        return outage.supplied(outage.target)

    def row(self, node: int) -> tuple[object, ...]:
        outage, setting = self.searched(node), self.setting
        target, scores = outage.target, outage.problem.best_scores
        flows = outage.evaluator.solve(target)
        if self.verify:
            what = "the state after a fault on {} {}".format(*node_name(setting.model.grid, node))
            flows, _ = confirm(outage.model, target, flows, what, outage.evaluator)
        supplied, dark, figures = outage.supplied(target), ~outage.isolated.live, flows.extremes()
        return (
            *(setting.p_mw[buses].sum() for buses in (dark, dark & supplied, ~supplied)),
            outage.isolating_operations + outage.space.operations(outage.problem.best[None])[0],
            scores.feasible[0] and not setting.bounds.violations(flows),
            *(figures[name][0] for name in ("loss_mw", "min_vm_pu", "max_loading_percent")),
            *(outage.limiting(flows) or (None, None, None))[:3],
        )

    def each(
        self, task: Callable[["_Sweep", int], Any], nodes: list[int], workers: Workers, budget: Budget
    ) -> list[Any]:
        """Faults in one section have one outcome, which is sought once."""
        setting = self.setting
        require_threads_allowed(setting.evaluator, workers)
        keys = [int(setting.section[node]) if setting.can_isolate(node) else -1 - node for node in nodes]
        stand_in, outcomes = dict(zip(keys, nodes, strict=True)), {}
        with workers, budget.running(), closing(workers.map(task, self, stand_in.values())) as results:
            for key, outcome in zip(stand_in, results, strict=True):
                outcomes[key] = outcome
                try:
                    budget.check(len(outcomes), np.nan, len(outcomes) / len(stand_in))
                except StopSearch:  # only Ctrl-C stops this, and half a table would pass for a whole one
                    raise KeyboardInterrupt from None
        return [outcomes[key] for key in keys]


def restoration_table(
    net: pandapowerNet,
    faults: Mapping[str, Iterable[int]] | None = None,
    *,
    switchable: str | Selection = "auto",
    locked: Selection | None = None,
    shed: bool = True,
    max_operations: int | None = None,
    limits: Limits | None = None,
    constraints: Callable[..., Any] | Mapping[Any, Any] | Iterable[Any] | None = None,
    scenarios: Scenarios | None = None,
    options: Any = None,
    evaluator: str | type[Evaluator] | None = None,
    verify: bool = True,
    seed: int = 0,
    n_jobs: int = 1,
    executor: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """The N-1 table: a row per fault, with what `restore` achieves and what limits it. `net` is not changed.

    Keywords not listed here are those of `restore`.

    Args:
        faults: The elements that fail, one at a time, as in `{"line": [...]}`. By default every line in service.
        verify: Have `runpp` solve each restored state again. That takes most of the time.
        n_jobs: Threads, or with `executor` other workers, among which the faults are shared out.
    """
    require_range("seed", "None" if seed is None else seed, 0, whole=True)
    if verify not in (True, False):
        raise InputError(f"verify is {verify!r}; it must be True or False.")
    workers, budget = Workers(n_jobs, executor), Budget(progress=progress)
    rules = Rules(
        limits=limits, constraints=constraints, evaluator=evaluator, shed=shed, max_operations=max_operations, seed=seed
    )
    model = NetModel(net, scenarios)
    grid = model.grid
    if faults is None:
        works = (
            model.net.line.in_service.to_numpy(bool)
            & (grid.branches.stuck_open != OPEN_BOTH)[grid.branches.kind == Kind.LINE]
        )
        faults = {"line": model.net.line.index[works]}
    nodes = faulted_nodes(grid, faults, "faults")
    setting = Setting(model, permissions(grid, switchable, locked), rules)
    sweep = _Sweep(setting, build_options(ResupplyOptions, options, "auto"), verify)
    outcomes = sweep.each(_Sweep.row, nodes, workers, budget)
    rows = [(*node_name(grid, node), *outcome) for node, outcome in zip(nodes, outcomes, strict=True)]
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)


def resupplied_buses(
    model: NetModel, allowed: Permissions, limits: Limits | None, workers: Workers, branches: list[int]
) -> list[Bools]:
    """For a fault on each branch, the buses that have supply after a restoration that sheds nothing."""
    rules = Rules(limits=limits, shed=False, evaluator="runpp" if model.unmodelled else None)
    sweep = _Sweep(Setting(model, allowed, rules), ResupplyOptions())
    return sweep.each(_Sweep.supplied, [model.grid.n_bus + branch for branch in branches], workers, Budget())
