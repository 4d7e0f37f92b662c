"""`restore`: isolate faults, and resupply what the limits allow."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.cells import by_index
from pp_reconfig.adapter.elements.faulted_trafos import apply_with_outages
from pp_reconfig.errors import InputError, UnsupportedError
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.model import CLOSED
from pp_reconfig.grid.topology.graph import components
from pp_reconfig.grid.topology.sections import tripped_by
from pp_reconfig.kernels import Bools
from pp_reconfig.pipeline.decision_study import loop_notes
from pp_reconfig.pipeline.reading import Reading
from pp_reconfig.pipeline.request import Goal, Method, SwitchingKeywords, effort_of, search_call
from pp_reconfig.pipeline.study import Findings
from pp_reconfig.search.rules.limits import checks_of
from pp_reconfig.search.rules.standing import NOISE
from pp_reconfig.studies.outages.isolation import IntactNet, Outage, faulted_nodes, node_name
from pp_reconfig.studies.outages.restoration_plan import restoration_plan
from pp_reconfig.studies.outages.restoration_views import BLACKOUT
from pp_reconfig.studies.outages.result import RestorationResult
from pp_reconfig.studies.outages.steps import Restoration
from pp_reconfig.studies.switching.steps import result_fields
from pp_reconfig.wording import listing


@search_call(switching=True)
def restore(
    net: pandapowerNet,
    faulted: Mapping[str, Iterable[int | str]],
    *,
    objective: Goal = "losses",
    shed: bool = True,
    dispatch: bool = False,
    bound: bool = False,
    method: Method = "auto",
    **keywords: Unpack[SwitchingKeywords],
) -> RestorationResult:
    """Isolate the faults with the nearest operable switches, and resupply what the limits allow.

    Within the limits, it seeks the most load, weighted by `net.load.priority` where that is set; then the
    fewest operations; then the least `objective`.

    Args:
        net: A pandapower net. It is not changed.
        faulted: By table ("line", "trafo", "trafo3w" or "bus"): indices, or names that are unique there.
        objective: As in `reconfigure`.
        shed: Whether load and generation that the faults left supplied may be dropped, to meet a limit or for
            weightier load.
        dispatch: True is refused: a restoration leaves all set points as they are.
        bound: True is refused: `lower_bound` is filled anyway.
        method: A name from `plugins()`, an `Optimiser` class, or a function of `(problem, rng)`.
        switchable: As in `reconfigure`. By default any switch may isolate, and any open one may be closed.
        voltage_levels_kv: Move load at these levels only. A fault is isolated wherever it is.
        allow_interruption: Let load that has supply be moved across a tie of unlike phases. Dead load always may.
        max_operations: The most rows that the plan may have, the isolation included.

    Returns:
        The plan, what it brings back, and what stays without supply and why.

    Example:
        >>> print(pr.restore(net, {"line": [9]}))
    """
    if dispatch or bound:
        reason = "dispatch=True: it leaves all set points" if dispatch else "bound=True: lower_bound is filled anyway"
        raise UnsupportedError(f"restore cannot take {reason}.")
    effort, intact = effort_of(method, keywords), IntactNet.of(net, objective, shed, keywords)
    study = Restoration(outage := outage_of(intact, faulted, "faulted", keywords))
    findings = study.run(*effort)
    (fields, flows), target = outage_fields(study, findings, keywords), findings.targets[0]
    return RestorationResult(
        **fields,
        plan=restoration_plan(outage, study.nominal[1], target, flows),
        interrupted_mw=outage.interrupted_mw,
        restored_mw=float(intact.p_mw[~outage.isolated.live & outage.supplied(target)].sum()),
        tripped=tuple(intact.model.grid.devices.label[outage.tripped].tolist()),
    )


def outage_of(intact: IntactNet, elements: Any, argument: str, keywords: Mapping[str, Any]) -> Outage:
    if not (nodes := faulted_nodes(intact.model, elements, argument)):
        raise InputError(f'{argument} names no element. Give at least one, as in {argument}={{"line": [3]}}.')
    outage, locked = Outage(intact, nodes), by_index(intact.model.net, keywords.get("locked") or {}, "locked")
    for table, label in outage.cut_free:
        if table == "line" and label in locked.get("line", ()):
            what = "to be freed" if intact.rules.is_planned else "faulted"
            raise InputError(f"line {label} is {what} and locked, and no operable switch isolates it. Unlock it.")
    return outage


def outage_fields(
    study: Restoration, findings: Findings, keywords: Mapping[str, Any]
) -> tuple[dict[str, Any], tuple[Flows, Flows]]:
    """Those that a fault and planned work share, and the flows at the two ends of the plan."""
    outage, intact, target, ends = study.outage, study.outage.intact, findings.targets[0], study.ends_as_given(findings)
    study.notes[:0] = _notes(outage, keywords.get("switchable", "auto"), target, findings.before, findings.after[0])
    supplied, operable = outage.supplied(target), outage.space.operable | outage.opened
    value, least = float(study.objectives[0].values(findings.solved)[0]), intact.weight[~outage.reachable()].sum()
    given = {"studied": study.model.net, "closed": target.closed[0], "operable": operable, "out": outage.taken_out}
    kept = {"net": intact.model.net, "studied": study.model.net, "operable": operable, "objective_unit": "MW"}
    fields = {
        **result_fields(study, findings, ends, partial(apply_with_outages, **given), **kept),
        "objective": "weighted load without supply",
        "objective_value": value,
        "objective_before": float(intact.weight[~outage.isolated.live].sum()),
        "lower_bound": value if findings.is_proven else min(float(least), value),
        "faulted": tuple(node_name(intact.model.grid, node) for node in outage.nodes),
        "unsupplied_mw": float(intact.p_mw[~supplied].sum()),
        "unsupplied": _left_off(outage, intact.consumers, supplied, "no weight"),
        "limiting": outage.limiting(findings.answer, findings.after[0].flows),
        "lost_generation_mw": float(intact.generation_mw[~supplied].sum()),
        "lost_generation": _left_off(outage, intact.producers, supplied, "not needed"),
        "_fault_nodes": outage.nodes,
    }
    return fields, (ends[0].flows, ends[1].flows)


def _left_off(outage: Outage, elements: pd.DataFrame, supplied: Bools, without_weight: str) -> pd.DataFrame:
    grid, weight, bus = outage.isolated, outage.intact.weight, outage.model.net.bus.index.get_indexer(elements.bus)
    if "priority" not in elements:  # generation comes back with the load around it
        island = components(grid.n_bus, grid.branches.ends[grid.found_open_ends == CLOSED])
        weight = np.bincount(island, weight * ~supplied).astype(float)[island]
    reason = outage.reasons(supplied, weight, without_weight)[bus]
    return elements.assign(reason=reason)[~supplied[bus]].reset_index(drop=True)


def _notes(outage: Outage, switchable: Any, target: Settings, before: Reading, after: Reading) -> list[str]:
    intact, model = outage.intact, outage.intact.model
    grid, allowed, checks = model.grid, intact.allowed, checks_of(intact.bounds)
    is_planned, cause = intact.rules.is_planned, "outage" if intact.rules.is_planned else "fault"
    notes = [*(model.notes if is_planned else model.data_notes), *intact.notes]
    if intact.p_mw.any() and not intact.p_mw[outage.supplied(target)].any():
        notes.insert(0, f"The {cause} {BLACKOUT}")
    if len(model.unsupplied_buses) and not is_planned:
        notes.append(f"Without supply as found, and counted as interrupted: bus {listing(model.unsupplied_buses)}.")
    if outage.cut_free:
        names = listing(f"{table} {label}" for table, label in outage.cut_free)
        notes.append(f"No operable switch lies between a source and {names}, so the plan takes it out of service.")
    if switchable == "auto" and intact.p_mw[outage.inside[: grid.n_bus]].any():
        lines = outage.inside[grid.n_bus : grid.n_bus + len(model.net.line)]
        if not np.isin(model.net.line.index[lines], model.net.switch.element[model.net.switch.et == "l"]).all():
            section = "section" if is_planned else "faulted section"
            notes.append(f'The {section} holds lines without a switch. With switchable="all" they can be opened.')
    if grid.devices.is_switch.any() and not is_planned and not tripped_by(grid, outage.nodes)[1]:
        notes.append(
            'No breaker (switch.type "CB") or fuse lies between the fault and its source. The plan takes it that the '
            "source's own protection clears the fault, and that supply returns once the fault is isolated."
        )
    if outage.space.switching.one_way is not None:
        freely = outage.space_with(replace(allowed, reverse_feed=True))
        if (mw := intact.p_mw[freely.supplied(freely.fullest()) & ~outage.reachable()].sum()) > 0:
            notes.append(f"{mw:.3f} MW can be reached from a lower voltage level only. reverse_feed=True allows that.")
    if is_planned and intact.gaps.any() and not allowed.allow_interruption:
        freely = outage.space_with(replace(allowed, allow_interruption=True))
        if (mw := intact.p_mw[freely.supplied(freely.fullest()) & ~outage.reachable()].sum()) > 0:
            notes.append(
                f"{mw:.3f} MW can be reached across a tie of unlike phases only. With allow_interruption=True it is "
                "moved there, after a short interruption."
            )
    if (checks.broken(before.stress) & checks.broken(after.stress)).any():
        notes.append(f"No load is shed for a limit that was broken before the {cause}.")
    if (is_worse := checks.broken(before.stress) & (after.stress > before.stress + checks.material + NOISE)).any():
        names = listing(
            dict.fromkeys("{} {}".format(*checks.describe(at, 0.0)[:2]) for at in np.flatnonzero(is_worse).tolist())
        )
        notes.append(
            f"The {cause} makes the violation of {names} materially worse, and switching alone does not undo that. "
            "To have load shed for it, set its limit to the value as found."
        )
    return notes + loop_notes(outage.isolated, target.open_ends[0])
