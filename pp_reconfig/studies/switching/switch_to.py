"""`switch_to`: a switch state of the user's own, as a full result."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.cells import by_index
from pp_reconfig.adapter.elements.consumers import consumers
from pp_reconfig.adapter.elements.switch_states import apply_state
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.errors import InputError, NoSolutionError, ReconfigError
from pp_reconfig.grid.flows import Settings
from pp_reconfig.grid.model import CLOSED, OPEN_BOTH
from pp_reconfig.grid.topology.feeding import OneWay, phase_gaps
from pp_reconfig.grid.topology.graph import supplied_buses, tree_of
from pp_reconfig.grid.topology.sections import branches_with
from pp_reconfig.grid.topology.switching import Switching, selected_devices
from pp_reconfig.kernels import Bools
from pp_reconfig.pipeline.decision_study import loop_notes
from pp_reconfig.pipeline.plan.make_before_break import MakeBeforeBreak
from pp_reconfig.pipeline.plan.steps import plan_table
from pp_reconfig.pipeline.request import Goal, Keywords, Request, search_call
from pp_reconfig.pipeline.study import Study, Term
from pp_reconfig.report.sections import Section
from pp_reconfig.search.budget import Budget, Stopped
from pp_reconfig.search.driver import Search
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.rules.limits import Bounds, allowing_outages
from pp_reconfig.search.scoring.criteria import describe_objective
from pp_reconfig.search.spaces.one_state import OneState
from pp_reconfig.studies.switching.result import ReconfigurationResult
from pp_reconfig.studies.switching.steps import result_fields, saving_per_year
from pp_reconfig.wording import listing

Devices = Mapping[str, Iterable[int | str]] | None


@search_call(without=("options", "seed", "time_limit_s", "max_evaluations", "n_jobs", "executor", "progress"))
def switch_to(
    net: pandapowerNet,
    close: Devices = None,
    open: Devices = None,
    *,
    objective: Goal = "losses",
    allow_interruption: bool = False,
    **keywords: Unpack[Keywords],
) -> ReconfigurationResult:
    """Judge a switch state of your own, and put the steps that lead to it in a safe order.

    Args:
        net: A pandapower net. It is not changed.
        close: `{"switch": [...], "line": [...]}`, by index or by a unique name. A line is put into service.
        open: The same for what is opened, or taken out of service. All else stays as found.
        objective: What is reported before and after, as in `reconfigure`.
        allow_interruption: Let an open point move across a tie of unlike phases. The plan then opens first.

    Returns:
        What `reconfigure` returns. A note names each closed loop. Load that loses its supply is in `violations`.

    Example:
        >>> print(pr.switch_to(net, close={"line": [32]}, open={"line": [6]}))
    """
    request = Request.of(keywords)
    model = request.model_of(net)
    grid, (closed, notes) = model.grid, _state(model, close, open)
    target, moved = Settings.of(grid, closed), closed != grid.devices.closed
    switching = Switching(moved, branches_with(grid, moved), (), None, allow_interruption)
    _require_like_phases(model, target, allow_interruption)
    bounds = allowing_outages(Bounds.of(grid, request.limits))
    study = _GivenState(model, OneState(target, int(moved.sum())), [Term(objective)], request, bounds)
    study.notes += [*model.data_notes, *notes, *loop_notes(grid, target.open_ends[0])]
    findings = study.run(Search(lambda problem, rng: None, None, 0), Budget(progress=False))
    ends, (given, evaluator) = study.ends_as_given(findings), study.nominal
    flows = ends[0].flows, ends[1].flows
    plan = plan_table(MakeBeforeBreak(given, evaluator, bounds, switching, {}, target, flows).rows())
    write = partial(apply_state, studied=model.net, closed=closed, operable=moved)
    kept = {"net": model.net, "studied": model.net, "operable": moved, "objective_unit": study.objectives[0].unit}
    fields = result_fields(study, findings, ends, write, **kept)
    fields["method"] = "switch_to"
    if len(dropped := _dropped(model, target)):
        fields |= {"feasible": False, "violations": pd.concat([dropped, findings.violations], ignore_index=True)}
    return _GivenResult(
        **fields,
        plan=plan,
        objective=describe_objective(objective),
        objective_value=float(study.objectives[0].values(findings.solved)[0]),
        objective_before=study.objectives_before(findings)[0],
        saving_per_year=None if len(dropped) else saving_per_year(study, ends),  # dropping load saves nothing
        lower_bound=None,
    )


class _GivenState(Study):
    what = "the given state"

    def nothing_found(self, problem: Problem, stopped: Stopped) -> ReconfigError:
        return NoSolutionError("The power flow has no solution in the given state. It may load a feeder too heavily.")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _GivenResult(ReconfigurationResult):
    def sections(self) -> list[Section]:
        headline, *rest, _ = super().sections()  # nothing was searched, so the last says nothing
        off_mw = self.violations.value[self.violations.quantity == "unsupplied_mw"].sum()
        dropped = [f"{off_mw:.3f} MW of load is left WITHOUT SUPPLY. The figures are those of the rest."] * bool(off_mw)
        return [replace(headline, text=[*dropped, *headline.text]), *rest]


def _state(model: NetModel, close: Devices, open: Devices) -> tuple[Bools, list[str]]:
    grid, devices = model.grid, model.grid.devices
    closing, opening = (
        np.logical_or(*selected_devices(grid, by_index(model.net, {} if given is None else given, name), name))
        for name, given in (("close", close), ("open", open))
    )

    def named(rows: Bools) -> str:
        return listing(f"{devices.table(device)} {devices.label[device]}" for device in np.flatnonzero(rows).tolist())

    if (closing & opening).any():
        raise InputError(f"{named(closing & opening)} is in both close and open. Give it once.")
    closed = (devices.closed | closing) & ~opening
    is_idle, stays_open = (closing | opening) & (closed == devices.closed), grid.open_ends(closed[None])[0] != CLOSED
    in_vain = closing & stays_open[devices.branch] & ~branches_with(grid, opening)[devices.branch]
    notes = [f"Already as asked, and so no step: {named(is_idle)}."] * bool(is_idle.any())
    notes += [f"Closed, but the branch stays open at another place: {named(in_vain)}."] * bool(in_vain.any())
    one_way = OneWay.of(grid, branches_with(grid, closing | opening))
    if one_way is not None and not one_way.holds(grid.open_ends(closed[None]))[0]:
        notes.append("In this state a part of the net is fed from a lower voltage level.")
    return closed, notes


def _require_like_phases(model: NetModel, target: Settings, allow_interruption: bool) -> None:
    grid, open_ends = model.grid, target.open_ends[0]
    ties, chords = (grid.found_open_ends != CLOSED) & (open_ends == CLOSED), tree_of(grid.graph, open_ends).chords
    stays_live = grid.live & supplied_buses(grid.graph, open_ends)
    is_unlike = ties & stays_live[grid.branches.ends].all(axis=1) & (phase_gaps(grid) != 0)
    names = listing(" ".join(map(str, grid.branch_name(tie))) for tie in np.flatnonzero(is_unlike))
    as_a_tree = np.where(np.isin(np.arange(grid.n_branch), chords), OPEN_BOTH, open_ends).astype(np.uint8)
    if is_unlike.any() and phase_gaps(grid, as_a_tree)[chords].any():
        raise InputError(f"Closing {names} joins two sides of unlike phase, which is a short circuit. Open the loop.")
    if is_unlike.any() and not allow_interruption:
        raise InputError(
            f"The two ends of {names} have unlike phase shifts, so load cannot be moved across it with supply. "
            "With allow_interruption=True the plan opens first."
        )


def _dropped(model: NetModel, target: Settings) -> pd.DataFrame:
    loads = consumers(model)
    is_lost = model.grid.live & ~supplied_buses(model.grid.graph, target.open_ends[0])
    loads = loads[is_lost[model.net.bus.index.get_indexer(loads.bus)] & (loads.p_mw > 0)]
    columns = {"quantity": "unsupplied_mw", "value": loads.p_mw, "limit": 0.0, "before": 0.0}
    return (
        loads[["element", "index"]].assign(**columns).astype({"index": "Int64"}).sort_values("value", ascending=False)
    )
