"""Has pandapower solve a state again, and compares."""

from dataclasses import replace

import numpy as np

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.errors import VerificationError
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.model import Grid, Kind, rated_branches
from pp_reconfig.kernels import Bools, Floats
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.solvers.ac.power_flow import PowerFlow

VOLTAGE_TOLERANCE_PU = 1e-6
LOSS_TOLERANCE_MW = 1e-5
LOADING_TOLERANCE_PERCENT = 1e-3
CURRENT_TOLERANCE_PU = 1e-5
RELATIVE_TOLERANCE = 1e-6

# With more scenarios than this, runpp solves the extreme ones and an even sample of the rest.
MOST_CASES = 48

_SECOND_TRY = {"max_iteration": 100, "tolerance_mva": 1e-7}


def confirm(
    model: NetModel,
    settings: Settings,
    ours: Flows,
    what: str,
    evaluator: Evaluator | None = None,
    cases: list[int] | None = None,
) -> tuple[Flows, tuple[str, ...]]:
    """pandapower's own solution of one state, and notes for the user. Raises where it differs from ours.

    Whoever chooses the `cases` also tells the user.
    """
    if evaluator is not None and (own := evaluator.confirm(settings, ours)) is not None:
        return own
    if not ours.converged[0]:
        if len(ours.weights) <= MOST_CASES and model.runpp(settings).converged[0]:
            raise _disagreement(what, "runpp finds a solution, and the evaluator none")
        return ours, ()
    theirs, is_sample, cases = ours[[0]], cases is None, cases or _cases_to_confirm(ours)
    if theirs.usage.shape[2] != (width := len(model.grid.metered)):  # runpp tells what an evaluator need not
        theirs = replace(theirs, usage=np.full((1, len(ours.weights), width), np.nan))
    notes: dict[str, None] = {}
    for case in cases:
        solves = model.runpp_into(theirs, settings, 0, case)
        if (difference := _difference(model, ours, theirs, case) if solves else "runpp does not converge") is None:
            continue
        if (start := _start_that_agrees(model, settings, ours, theirs, case)) is None:
            raise _disagreement(what + f" in scenario {case}" * (len(ours.weights) > 1), difference)
        options = ", ".join(f"{name}={value:g}" for name, value in _SECOND_TRY.items())
        notes[f"A plain runpp does not solve {what}. It does from {start}, with {options}."] = None
    if is_sample and len(cases) < len(ours.weights):
        notes[f"runpp confirmed {what} in {len(cases)} of {len(ours.weights):,} scenarios, the extreme ones too."] = (
            None
        )
    return theirs, tuple(notes)


def network_of(evaluator: Evaluator, model: NetModel) -> NetModel:
    """An evaluator that was built on `model` may have added to it, as wind units do."""
    return evaluator.network if isinstance(evaluator.network, NetModel) else model


def _cases_to_confirm(flows: Flows) -> list[int]:
    n = len(flows.weights)
    if n <= MOST_CASES:
        return list(range(n))
    curves = (flows.loss_mw[0, :, None], flows.vm_pu[0], -flows.vm_pu[0], flows.loading_percent[0])
    extremes = [int(np.nanmax(curve, axis=1).argmax()) for curve in curves]
    return sorted({*extremes, *np.linspace(0, n - 1, MOST_CASES // 4).astype(int).tolist()})


def _start_that_agrees(model: NetModel, settings: Settings, ours: Flows, theirs: Flows, case: int) -> str | None:
    """runpp's ten iterations from its own start are too few for some states that have a solution."""
    starts: dict[str, dict[str, list[float]]] = {"its own start": {}}
    if (solution := PowerFlow(model.grid).phasors(settings)) is not None:
        v = np.nan_to_num(solution[0][case, : len(model.grid.buses.label)], nan=1.0)
        # As lists: with an xward or a three-winding transformer, runpp fails on arrays.
        starts["our voltages"] = {"init_vm_pu": np.abs(v).tolist(), "init_va_degree": np.angle(v, deg=True).tolist()}
    for name, start in starts.items():
        solves = model.runpp_into(theirs, settings, 0, case, **start, **_SECOND_TRY)
        if solves and _difference(model, ours, theirs, case) is None:
            return name
    return None


def _difference(model: NetModel, ours: Flows, theirs: Flows, case: int) -> str | None:
    grid = model.grid
    for quantity, tolerance in (
        ("vm_pu", VOLTAGE_TOLERANCE_PU),
        ("loss_mw", LOSS_TOLERANCE_MW),
        ("loading_percent", LOADING_TOLERANCE_PERCENT),
        ("current_ka", _current_tolerance_ka(grid)),
    ):
        a, b = (np.atleast_1d(getattr(flows, quantity)[0, case]) for flows in (ours, theirs))
        differs = ~np.isclose(a, b, rtol=RELATIVE_TOLERANCE, atol=tolerance, equal_nan=True)
        if quantity == "current_ka":
            differs &= _is_comparable(grid, a, b)
        if differs.any():
            at, where = differs.argmax(), ""
            if quantity != "loss_mw":
                table, label = ("bus", grid.buses.label[at]) if quantity == "vm_pu" else grid.branch_name(at)
                where = f" of {table} {label}"
            return f"{quantity}{where} is {b[at]:.8g} by runpp, and {a[at]:.8g} by the evaluator"
    return None


def _current_tolerance_ka(grid: Grid) -> Floats:
    """A share of the base current, in which runpp's own error is set; no finer than the check of a loading."""
    branches = grid.branches
    ka_per_mva = 1 / (np.sqrt(3) * grid.buses.vn_kv[branches.ends].min(axis=1))
    percent_per_pu = np.where(rated_branches(grid), branches.percent_per_pu.max(axis=1), np.inf)
    by_rating = grid.sn_mva * LOADING_TOLERANCE_PERCENT / percent_per_pu
    return ka_per_mva * np.maximum(CURRENT_TOLERANCE_PU * max(grid.sn_mva, 1.0), by_rating)


def _is_comparable(grid: Grid, ours_ka: Floats, theirs_ka: Floats) -> Bools:
    """Of a winding runpp reports the outer end alone, so the larger end may be more, but never less."""
    kind = grid.branches.kind
    is_winding_short = (kind == Kind.TRAFO3W) & ~(np.isfinite(ours_ka) & (ours_ka >= theirs_ka))
    return (kind == Kind.LINE) | (kind == Kind.TRAFO) | (kind == Kind.IMPEDANCE) | is_winding_short


def _disagreement(what: str, difference: str) -> VerificationError:
    return VerificationError(
        f"pandapower does not confirm {what}: {difference}. No result is handed out. "
        'evaluator="runpp" searches with pandapower itself.'
    )
