"""`restoration_table`: a restoration for each single fault."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.scenarios import Scenarios
from pp_reconfig.errors import InputError
from pp_reconfig.grid.flows import Settings
from pp_reconfig.grid.model import OPEN_BOTH, Kind
from pp_reconfig.grid.sections import Permissions
from pp_reconfig.grid.switching import Selection
from pp_reconfig.kernels import Bools
from pp_reconfig.pipeline.confirm import confirm
from pp_reconfig.pipeline.reading import Reading
from pp_reconfig.search.budget import Budget, Stopped, StopSearch
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.driver import require_threads_allowed
from pp_reconfig.search.options import build_options, require_range
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.resupply import Resupply, ResupplyOptions
from pp_reconfig.search.rules.limits import Limits, checks_of
from pp_reconfig.search.rules.passes import Answer, Passes
from pp_reconfig.search.workers import Workers
from pp_reconfig.studies.outages.isolation import Outage, Rules, Setting, faulted_nodes, node_name, terms_of
from pp_reconfig.studies.outages.steps import OutageSearch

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


@dataclass(frozen=True, eq=False)
class _Sweep:
    setting: Setting
    options: ResupplyOptions
    verify: bool = False

    def _search(self, problem: Problem) -> Stopped:
        """`Search.run` is left out: it seeds the global generator, which threads share."""
        problem.evaluate(problem.space.start)
        return Resupply(self.options).search(problem, problem.rng) or Stopped.FINISHED

    def searched(self, node: int) -> tuple[OutageSearch, Answer, Settings]:
        study = OutageSearch(Outage(self.setting, [node]), Passes(self._search, Budget(progress=False)))
        answer, outage = study.answer(), study.outage
        return study, answer, outage.space.settings(answer.decisions[:1]) if len(answer.decisions) else outage.start

    def supplied(self, node: int) -> Bools:
        study, _, target = self.searched(node)
        return study.outage.supplied(target)

    def row(self, node: int) -> tuple[object, ...]:
        (study, answer, target), setting = self.searched(node), self.setting
        outage, flows = study.outage, study.evaluator.solve(target)
        if self.verify:
            what = "the state after a fault on {} {}".format(*node_name(setting.model.grid, node))
            flows, _ = confirm(study.model, target, flows, what, study.evaluator)
        after, solves = Reading.of(setting.bounds, flows, outage.year, target), bool(len(answer.decisions))
        supplied, dark, figures = outage.supplied(target), ~outage.isolated.live, after.figures()
        return (
            *(setting.p_mw[buses].sum() for buses in (dark, dark & supplied, ~supplied)),
            outage.isolating_operations + outage.space.operations(answer.decisions[:1]).sum(),
            answer.holds and after.solves and not checks_of(setting.bounds).broken(after.stress).any(),
            *(figures[name] for name in ("loss_mw", "min_vm_pu", "max_loading_percent")),
            *((solves and outage.limiting(answer, flows)) or (None, None, None))[:3],
            setting.generation_mw[~supplied].sum(),
        )

    def each(
        self, task: Callable[["_Sweep", int], Any], nodes: list[int], workers: Workers, budget: Budget
    ) -> list[Any]:
        """Faults in one section have one outcome, which is sought once."""
        setting = self.setting
        require_threads_allowed(setting.evaluator, workers)
        keys = [int(setting.section[node]) if setting.can_isolate(node) else -1 - node for node in nodes]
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


def restoration_table(
    net: pandapowerNet,
    faults: Mapping[str, Iterable[int]] | None = None,
    *,
    objective: Any = "losses",
    switchable: str | Selection = "auto",
    locked: Selection | None = None,
    voltage_levels_kv: Iterable[float] | float | None = None,
    allow_interruption: bool = False,
    reverse_feed: bool = False,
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
    arguments = dict(locals())
    require_range("seed", "None" if seed is None else seed, 0, whole=True)
    if verify not in (True, False):
        raise InputError(f"verify is {verify!r}; it must be True or False.")
    workers, budget = Workers(n_jobs, executor), Budget(progress=progress)
    model = NetModel(net, scenarios)
    grid = model.grid
    if faults is None:
        works = (
            model.net.line.in_service.to_numpy(bool)
            & (grid.branches.stuck_open != OPEN_BOTH)[grid.branches.kind == Kind.LINE]
        )
        faults = {"line": model.net.line.index[works]}
    nodes = faulted_nodes(grid, faults, "faults")
    setting = Setting(model, *terms_of(model, arguments))
    sweep = _Sweep(setting, build_options(ResupplyOptions, options, "auto"), verify)
    outcomes = sweep.each(_Sweep.row, nodes, workers, budget)
    rows = [(*node_name(grid, node), *outcome) for node, outcome in zip(nodes, outcomes, strict=True)]
    for note in setting.notes:  # a table has no place for them
        warnings.warn(note, stacklevel=2)
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)


def resupplied_buses(
    model: NetModel, allowed: Permissions, limits: Limits | None, workers: Workers, branches: list[int]
) -> list[Bools]:
    """For a fault on each branch, the buses that have supply after a restoration that sheds nothing."""
    rules = Rules(limits=limits, shed=False, evaluator="runpp" if model.unmodelled else None)
    sweep = _Sweep(Setting(model, allowed, rules), ResupplyOptions())
    return sweep.each(_Sweep.supplied, [model.grid.n_bus + branch for branch in branches], workers, Budget())
