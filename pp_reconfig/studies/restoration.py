"""`restore`: isolate faults, and resupply what the limits allow."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.outages import apply_with_outages
from pp_reconfig.adapter.scenarios import Scenarios
from pp_reconfig.errors import InputError, UnsupportedError
from pp_reconfig.grid.sections import permissions
from pp_reconfig.grid.switching import Selection
from pp_reconfig.kernels import Bools
from pp_reconfig.search.budget import Budget, Stopped
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.driver import Search
from pp_reconfig.search.limits import Limits, Violation, tabulate
from pp_reconfig.search.resupply import Resupply
from pp_reconfig.search.state import Solved
from pp_reconfig.studies.confirm import confirm
from pp_reconfig.studies.outage import Limit, Outage, Rules, Setting, faulted_nodes, node_name
from pp_reconfig.studies.reconfiguration import no_solution
from pp_reconfig.studies.restoration_plan import restoration_plan
from pp_reconfig.studies.results import Evidence, PlotKind, ReconfigurationResult, Summary
from pp_reconfig.wording import listing


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RestorationResult(ReconfigurationResult):
    """`before` is the net as found, without its faults. The objective is the priority-weighted load left."""

    faulted: tuple[tuple[str, int], ...]
    #: The load without supply once the faults are isolated, and how much of that gets it back.
    interrupted_mw: float
    restored_mw: float
    #: The load without supply in the end, with any that was shed.
    unsupplied_mw: float
    #: Those loads: `element`, `index`, `bus`, `p_mw`, `priority`, `reason`.
    unsupplied: pd.DataFrame
    #: What stops more load from being restored, or else what the restoration takes nearest to its limit.
    limiting: Limit | None
    _fault_nodes: list[int] = field(kw_only=True)
    _taken_out: list[tuple[str, int]] = field(kw_only=True)

    def apply(self, net: pandapowerNet) -> None:
        """Carry out the plan on `net`; then call `runpp` as usual. If its wiring has changed, nothing is written."""
        evidence = self._evidence
        apply_with_outages(net, evidence.model.net, evidence.target.closed[0], evidence.operable, self._taken_out)

    def plot(self, kind: PlotKind = "network", *, ax: Any = None) -> Any:
        """As for a reconfiguration, with the faults and the loads without supply marked."""
        from pp_reconfig.report.restoration import plot_restoration

        return plot_restoration(self, kind, ax)

    def __repr__(self) -> str:
        from pp_reconfig.report.restoration import restoration_text

        return restoration_text(self)


def restore(
    net: pandapowerNet,
    faulted: Mapping[str, Iterable[int]],
    *,
    switchable: str | Selection = "auto",
    locked: Selection | None = None,
    shed: bool = True,
    max_operations: int | None = None,
    limits: Limits | None = None,
    constraints: Callable[..., Any] | Mapping[Any, Any] | Iterable[Any] | None = None,
    scenarios: Scenarios | None = None,
    uncertainty: Any = None,
    method: str | type | Callable[..., Any] = "auto",
    options: Any = None,
    evaluator: str | type[Evaluator] | None = None,
    seed: int = 0,
    time_limit_s: float | None = None,
    max_evaluations: int | None = None,
    n_jobs: int = 1,
    executor: Any = None,
    progress: bool | None = None,
) -> RestorationResult:
    """Isolate the faults with the nearest operable switches, and resupply radially. `net` is not changed.

    Within the limits, it seeks the most load, weighted by `net.load.priority` where that is set; then the
    fewest operations; then the least loss. Keywords not listed here are those of `reconfigure`.

    Args:
        faulted: Indices by table: "line", "trafo", "trafo3w" or "bus".
        switchable: As in `reconfigure`. By default any switch may isolate, and any open one may be closed.
        shed: Whether load that the faults left supplied may be dropped, to meet a limit or for weightier load.
        max_operations: The most rows that the plan may have, the isolation included.
    """
    if uncertainty is not None:
        raise UnsupportedError("restore cannot take uncertainty. Give the extreme operating points as scenarios.")
    budget = Budget(time_limit_s, max_evaluations, progress)
    search = restoration_search(method, options, seed, n_jobs, executor)
    rules = Rules(
        limits=limits, constraints=constraints, evaluator=evaluator, shed=shed, max_operations=max_operations, seed=seed
    )
    with budget.watching_compiler():
        model = NetModel(net, scenarios)
        if not (nodes := faulted_nodes(model.grid, faulted)):
            raise InputError('faulted names no element. Give at least one, as in faulted={"line": [3]}.')
        outage = Outage(Setting(model, permissions(model.grid, switchable, locked), rules), nodes, budget)
        for table, label in outage.cut_free:
            if table == "line" and label in (locked or {}).get("line", ()):
                raise InputError(f"line {label} is faulted and locked, and no operable switch isolates it. Unlock it.")
        stopped = search.run(outage.problem)
        if not outage.problem.best_scores.solved[0]:
            raise no_solution(outage.problem, stopped)
        return _result(outage, search, stopped, switchable)


def restoration_search(method: Any, options: Any, seed: int, n_jobs: int = 1, executor: Any = None) -> Search:
    """Here "auto" is the search that knows which states cannot win."""
    auto = type("auto", (Resupply,), {})
    return Search(auto if isinstance(method, str) and method == "auto" else method, options, seed, n_jobs, executor)


def _result(outage: Outage, search: Search, stopped: Stopped, switchable: Any) -> RestorationResult:
    setting, problem, model, target = outage.setting, outage.problem, outage.model, outage.target
    grid = setting.model.grid
    before, notes = confirm(setting.model, setting.found, setting.found_flows, "the net as found", setting.evaluator)
    after, more = confirm(model, target, outage.evaluator.solve(target), "the restored state", outage.evaluator)
    solved = Solved(outage.evaluator.network, target, after, outage.space.operations(problem.best[None]))
    broken = setting.bounds.violations(after)
    is_tolerated = len(broken) > len(problem.bounds.violations(after))
    for constraint in problem.constraints:
        if (excess := constraint.excess(solved)[0]) > 0:
            broken.append(Violation("constraint", None, constraint.name, *constraint.standing(solved), excess))
    supplied, dark = outage.supplied(target), ~outage.isolated.live
    value = float(problem.objectives[0].values(solved)[0])
    is_proven = stopped in (Stopped.EXHAUSTED, Stopped.NO_CHOICE) and not broken
    operable, judges = outage.space.operable | outage.opened, (setting.rules.evaluator, outage.evaluator.confirmed_by)
    return RestorationResult(
        before=Summary.of(before, grid),
        after=Summary.of(after, grid),
        plan=restoration_plan(outage),
        feasible=not broken,
        violations=tabulate(broken),
        objective="weighted load without supply",
        objective_value=value,
        lower_bound=value if is_proven else min(float(setting.weight[~outage.reachable()].sum()), value),
        method=search.name,
        seed=search.seed,
        stopped=stopped,
        evaluations=problem.evaluations,
        history=pd.DataFrame(problem.history, columns=["evaluations", "violation", "objective"]),
        notes=(*_notes(outage, switchable, is_tolerated), *notes, *more, *problem.notes),
        details=problem.details,
        faulted=tuple(node_name(grid, node) for node in outage.nodes),
        interrupted_mw=float(setting.p_mw[dark].sum()),
        restored_mw=float(setting.p_mw[dark & supplied].sum()),
        unsupplied_mw=float(setting.p_mw[~supplied].sum()),
        unsupplied=_unsupplied(outage, supplied),
        limiting=outage.limiting(after),
        _evidence=Evidence(model, setting.bounds, operable, target, before, after, "MW", *judges),
        _fault_nodes=outage.nodes,
        _taken_out=[name for name in outage.cut_free if name[0] != "line"],
    )


def _unsupplied(outage: Outage, supplied: Bools) -> pd.DataFrame:
    setting, bus = outage.setting, outage.setting.bus
    reason = np.select(
        [outage.inside[bus], ~outage.reachable()[bus], outage.isolated.live[bus], setting.weight[bus] == 0],
        ["faulted section", "no path", "shed", "no weight"],
        "limits",
    )
    return setting.consumers.assign(reason=reason.astype(object))[~supplied[bus]].reset_index(drop=True)


def _notes(outage: Outage, switchable: Any, is_tolerated: bool) -> list[str]:
    setting, model = outage.setting, outage.setting.model
    grid = model.grid
    notes = [note for note in model.notes if not note.startswith("No supply as found")]
    if len(model.unsupplied_buses):
        notes.append(f"Without supply as found, and counted as interrupted: bus {listing(model.unsupplied_buses)}.")
    if outage.cut_free:
        names = listing(f"{table} {label}" for table, label in outage.cut_free)
        notes.append(f"No operable switch lies between a source and {names}, so the plan takes it out of service.")
    if switchable == "auto" and setting.p_mw[outage.inside[: grid.n_bus]].any():
        lines = outage.inside[grid.n_bus : grid.n_bus + len(model.net.line)]
        if not np.isin(model.net.line.index[lines], model.net.switch.element[model.net.switch.et == "l"]).all():
            notes.append('The faulted section holds lines without a switch. With switchable="all" they can be opened.')
    if is_tolerated:
        notes.append("Some limits were broken before the fault. No load is shed for them, and they get no worse.")
    return notes
