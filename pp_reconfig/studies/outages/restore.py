"""`restore`: isolate faults, and resupply what the limits allow."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.elements.faulted_trafos import apply_with_outages
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.scenarios import Scenarios
from pp_reconfig.errors import InputError, NoSolutionError, UnsupportedError
from pp_reconfig.grid.flows import Settings
from pp_reconfig.grid.graph import components
from pp_reconfig.grid.model import CLOSED
from pp_reconfig.grid.sections import tripped_by
from pp_reconfig.grid.switching import Selection
from pp_reconfig.kernels import Bools
from pp_reconfig.pipeline.confirm import confirm
from pp_reconfig.pipeline.reading import Reading
from pp_reconfig.pipeline.ruled_search import loops_note
from pp_reconfig.pipeline.year import Year
from pp_reconfig.search.budget import Budget, Stopped
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.driver import Search
from pp_reconfig.search.resupply import Resupply
from pp_reconfig.search.rules.limits import Limits, checks_of
from pp_reconfig.search.rules.passes import Passes
from pp_reconfig.search.state import Solved
from pp_reconfig.studies.outages.isolation import Limit, Outage, Setting, faulted_nodes, node_name, terms_of
from pp_reconfig.studies.outages.restoration_plan import restoration_plan
from pp_reconfig.studies.outages.steps import OutageSearch
from pp_reconfig.studies.switching.result import Evidence, PlotKind, ReconfigurationResult, summary_of
from pp_reconfig.studies.switching.steps import history_table, no_solution
from pp_reconfig.wording import listing


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RestorationResult(ReconfigurationResult):
    """`before` is the net as found, without its faults.

    The objective is the priority-weighted load without supply; `objective_before` is that once they are isolated.
    """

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
    #: The switches that the faults trip: breakers and fuses, by `switch.type`. The plan's `then` recloses them.
    tripped: tuple[int, ...] = ()
    #: The generation without supply in the end, and its elements: `element`, `index`, `bus`, `p_mw`, `reason`.
    lost_generation_mw: float = 0.0
    lost_generation: pd.DataFrame = field(default_factory=pd.DataFrame)
    _fault_nodes: list[int] = field(kw_only=True)
    _taken_out: list[tuple[str, int]] = field(kw_only=True)

    def apply(self, net: pandapowerNet) -> None:
        """Carry out the plan on `net`; then call `runpp` as usual. If its wiring has changed, nothing is written."""
        evidence = self._evidence
        apply_with_outages(net, evidence.model.net, evidence.target.closed[0], evidence.operable, self._taken_out)

    def plot(self, kind: PlotKind = "network", *, ax: Any = None) -> Any:
        """As for a reconfiguration, with the faults and the loads without supply marked."""
        from pp_reconfig.studies.outages.restoration_views import plot_restoration

        return plot_restoration(self, kind, ax)

    def __repr__(self) -> str:
        from pp_reconfig.studies.outages.restoration_views import restoration_text

        return restoration_text(self)


def restore(
    net: pandapowerNet,
    faulted: Mapping[str, Iterable[int]],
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
    uncertainty: Any = None,
    rank: str = "midpoint",
    dispatch: bool = False,
    bound: bool = False,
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
    """Isolate the faults with the nearest operable switches, and resupply what the limits allow. `net` is not changed.

    Within the limits, it seeks the most load, weighted by `net.load.priority` where that is set; then the
    fewest operations; then the least `objective`. Keywords not listed here are those of `reconfigure`.

    Args:
        faulted: Indices by table: "line", "trafo", "trafo3w" or "bus".
        switchable: As in `reconfigure`. By default any switch may isolate, and any open one may be closed.
        voltage_levels_kv: Move load at these levels only. A fault is isolated wherever it is.
        allow_interruption: Let load that has supply be moved across a tie of unlike phases. Dead load always may.
        shed: Whether load and generation that the faults left supplied may be dropped, to meet a limit or for
            weightier load.
        max_operations: The most rows that the plan may have, the isolation included.
    """
    arguments = dict(locals())
    if uncertainty is not None or rank != "midpoint":
        raise UnsupportedError(
            "restore cannot take uncertainty, and so no rank. Give the extreme operating points as scenarios."
        )
    if dispatch or bound:
        reason = "dispatch=True: it leaves all set points" if dispatch else "bound=True: lower_bound is filled anyway"
        raise UnsupportedError(f"restore cannot take {reason}.")
    budget = Budget(time_limit_s, max_evaluations, progress)
    search = restoration_search(method, options, seed, n_jobs, executor)
    with budget.watching_compiler():
        model = NetModel(net, scenarios)
        if not (nodes := faulted_nodes(model.grid, faulted)):
            raise InputError('faulted names no element. Give at least one, as in faulted={"line": [3]}.')
        outage = Outage(Setting(model, *terms_of(model, arguments)), nodes)
        for table, label in outage.cut_free:
            if table == "line" and label in (locked or {}).get("line", ()):
                raise InputError(f"line {label} is faulted and locked, and no operable switch isolates it. Unlock it.")
        return _result(OutageSearch(outage, Passes(search.run, budget)), search, switchable)


def restoration_search(method: Any, options: Any, seed: int, n_jobs: int = 1, executor: Any = None) -> Search:
    """Here "auto" is the search that knows which states cannot win."""
    auto = type("auto", (Resupply,), {})
    return Search(auto if isinstance(method, str) and method == "auto" else method, options, seed, n_jobs, executor)


def _result(study: OutageSearch, search: Search, switchable: Any) -> RestorationResult:
    answer, outage, passes, setting = study.answer(), study.outage, study.passes, study.outage.setting
    problem, stopped, grid = answer.problem, passes.stopped, setting.model.grid
    if not len(answer.decisions):
        if not setting.found_flows.converged[0]:
            raise no_solution(problem, stopped)
        raise NoSolutionError(
            "The net solves as found, but not once the faults are isolated, nor in any other state tried "
            f"({passes.evaluations:,}). More load or generation must go than the operable switches can drop."
            + " Pass shed=True."
            * (not setting.rules.shed)
        )
    target, notes = outage.space.settings(answer.best[None]), []

    def read(model: NetModel, evaluator: Evaluator, year: Year | None, state: Settings, what: str) -> Reading:
        flows, remarks = confirm(model, state, evaluator.solve(state), what, evaluator)
        notes.extend([*remarks, *(year.confirm(state, what) if year and flows.converged[0] else ())])
        return Reading.of(setting.bounds, flows, year, state)

    intact = setting.model if setting.year is None else setting.year.joined_by(study.joined)
    evaluator = setting.build_evaluator(intact) if study.joined else setting.evaluator
    before = read(intact, evaluator, setting.year, setting.found, "the net as found")
    after = read(study.model, study.evaluator, outage.year, target, "the restored state")
    as_found = Solved(evaluator.network, setting.found, before.flows, np.zeros(1, int))
    solved = Solved(study.evaluator.network, target, after.flows, outage.space.operations(answer.best[None]))
    violations = after.violations(before, problem.constraints, (as_found, solved))
    supplied, dark, feasible = outage.supplied(target), ~outage.isolated.live, after.solves and violations.empty
    value = float(problem.objectives[0].values(solved)[0])
    is_proven = stopped in (Stopped.EXHAUSTED, Stopped.NO_CHOICE) and feasible
    operable, judges = outage.space.operable | outage.opened, (setting.rules.evaluator, outage.evaluator.confirmed_by)
    notes += [*after.unchecked_notes(), *([outage.year.note(study.joined)] if outage.year else []), *answer.notes]
    flows = before.flows, after.flows
    return RestorationResult(
        before=summary_of(before),
        after=summary_of(after),
        plan=restoration_plan(outage, study.evaluator, target, flows),
        feasible=feasible,
        violations=violations,
        objective="weighted load without supply",
        objective_value=value,
        objective_before=float(setting.weight[dark].sum()),
        lower_bound=value if is_proven else min(float(setting.weight[~outage.reachable()].sum()), value),
        method=search.name,
        seed=search.seed,
        stopped=stopped,
        evaluations=passes.evaluations,
        history=history_table(answer, passes),
        notes=tuple(dict.fromkeys([*_notes(outage, switchable, target, before, after), *notes])),
        details=answer.details,
        faulted=tuple(node_name(grid, node) for node in outage.nodes),
        interrupted_mw=outage.interrupted_mw,
        restored_mw=float(setting.p_mw[dark & supplied].sum()),
        unsupplied_mw=float(setting.p_mw[~supplied].sum()),
        unsupplied=_left_off(outage, setting.consumers, supplied, "no weight"),
        limiting=outage.limiting(answer, after.flows),
        tripped=tuple(grid.devices.label[outage.tripped].tolist()),
        lost_generation_mw=float(setting.generation_mw[~supplied].sum()),
        lost_generation=_left_off(outage, setting.producers, supplied, "not needed"),
        _evidence=Evidence(study.model, setting.bounds, operable, target, *flows, "MW", *judges, after.stress),
        _fault_nodes=outage.nodes,
        _taken_out=outage.taken_out,
    )


def _left_off(outage: Outage, elements: pd.DataFrame, supplied: Bools, without_weight: str) -> pd.DataFrame:
    setting, bus = outage.setting, outage.model.net.bus.index.get_indexer(elements.bus)
    grid, weight = outage.isolated, setting.weight
    if "priority" not in elements:  # generation comes back with the load around it
        island = components(grid.n_bus, grid.branches.ends[grid.found_open_ends == CLOSED])
        weight = np.bincount(island, weight * ~supplied).astype(float)[island]
    reason = np.select(
        [outage.inside[bus], ~outage.reachable()[bus], grid.live[bus], weight[bus] == 0],
        ["faulted section", "no path", "shed", without_weight],
        "limits",
    )
    return elements.assign(reason=reason.astype(object))[~supplied[bus]].reset_index(drop=True)


def _notes(outage: Outage, switchable: Any, target: Settings, before: Reading, after: Reading) -> list[str]:
    setting, model = outage.setting, outage.setting.model
    grid, allowed, checks = model.grid, setting.allowed, checks_of(setting.bounds)
    notes = [note for note in model.notes if not note.startswith("No supply as found")] + setting.notes
    if len(model.unsupplied_buses):
        notes.append(f"Without supply as found, and counted as interrupted: bus {listing(model.unsupplied_buses)}.")
    if outage.cut_free:
        names = listing(f"{table} {label}" for table, label in outage.cut_free)
        notes.append(f"No operable switch lies between a source and {names}, so the plan takes it out of service.")
    if switchable == "auto" and setting.p_mw[outage.inside[: grid.n_bus]].any():
        lines = outage.inside[grid.n_bus : grid.n_bus + len(model.net.line)]
        if not np.isin(model.net.line.index[lines], model.net.switch.element[model.net.switch.et == "l"]).all():
            notes.append('The faulted section holds lines without a switch. With switchable="all" they can be opened.')
    if grid.devices.is_switch.any() and not tripped_by(grid, outage.nodes)[1]:
        notes.append(
            'No breaker (switch.type "CB") or fuse lies between the fault and its source. The plan takes it that the '
            "source's own protection clears the fault, and that supply returns once the fault is isolated."
        )
    if outage.space.switching.one_way is not None:
        freely = outage.space_with(replace(allowed, reverse_feed=True))
        if (mw := setting.p_mw[freely.supplied(freely.fullest()) & ~outage.reachable()].sum()) > 0:
            notes.append(f"{mw:.3f} MW can be reached from a lower voltage level only. reverse_feed=True allows that.")
    if (checks.broken(before.stress) & checks.broken(after.stress)).any():
        notes.append("No load is shed for a limit that was broken before the fault.")
    return notes + [note for note in [loops_note(outage.isolated, target.open_ends[0])] if note]
