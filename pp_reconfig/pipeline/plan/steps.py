"""The switching plan of a reconfiguration."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.topology.switching import resolve_switching
from pp_reconfig.kernels import Ints
from pp_reconfig.pipeline.decided import Decided
from pp_reconfig.pipeline.plan.order import COLUMNS, Planner, Row
from pp_reconfig.pipeline.plan.rounds import PlannerInRounds
from pp_reconfig.pipeline.plan.taps import PlannerWithTaps, TapMove
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.decision_kind import Cell, DecisionKind, Posing
from pp_reconfig.search.registry import resolve
from pp_reconfig.search.rules.limits import Bounds
from pp_reconfig.search.spaces.radial import RadialSpace

# Steps times branches, from which solving steps together saves more than it costs.
IN_ROUNDS_FROM = 500_000


def plan_table(rows: list[Row], **further: type) -> pd.DataFrame:
    types = {**COLUMNS, "unsupplied_mw": float, **further}
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def switching_plan(
    model: NetModel,
    evaluator: Evaluator,
    bounds: Bounds,
    space: RadialSpace | None,
    target: Settings,
    ends: tuple[Flows, Flows],
) -> pd.DataFrame:
    """From the net as found to `target`, a state of `space`. `ends` are the flows of those two states."""
    rows = []
    if space is not None and (n_steps := (model.grid.devices.closed != target.closed[0]).sum()):
        given = model, evaluator, bounds, space.switching, space.points.detours, target, ends
        flow = None if space.switching.allow_interruption else evaluator.power_flow
        is_large = n_steps * model.grid.n_branch >= IN_ROUNDS_FROM
        rows = (PlannerInRounds(*given, flow) if is_large and flow else Planner(*given)).rows()
    return plan_table(rows)


def plan_with_taps(
    model: NetModel,
    evaluator: Evaluator,
    bounds: Bounds,
    space: RadialSpace | None,
    target: Settings,
    moves: list[TapMove],
) -> pd.DataFrame:
    """It has the further column `tap_pos`."""
    if not moves:
        found = Settings.of(model.grid, model.grid.devices.closed)
        ends = evaluator.solve(found), evaluator.solve(target)
        return switching_plan(model, evaluator, bounds, space, target, ends).assign(tap_pos=np.nan)
    taps = Decided([_Paths(moves)], Posing(model)).space
    if taps.changes not in evaluator.follows:  # runpp has its own way with a shared step table at unlike positions
        evaluator = resolve("evaluator", "runpp")(model)
    is_falling = np.array([move.path[-1] < move.path[0] for move in moves])
    lengths = np.array([len(move.path) - 1 for move in moves])

    def with_taps(states: Settings, done: Ints) -> Settings:
        return taps.added_to(states, np.where(is_falling, lengths - done, done))

    found = Settings.of(model.grid, model.grid.devices.closed)
    ends = evaluator.solve(found), evaluator.solve(with_taps(target, lengths[None]))
    switching, detours = (
        (resolve_switching(model.grid), {}) if space is None else (space.switching, space.points.detours)
    )
    rows = PlannerWithTaps(model, evaluator, bounds, switching, detours, target, ends, moves, with_taps).rows()
    return plan_table(rows, tap_pos=float)


class _Paths(DecisionKind):
    """Each tap by itself, at any position on its way."""

    def __init__(self, moves: list[TapMove]) -> None:
        self._moves = moves

    def variables(self, net: Any) -> dict[Hashable, Any]:
        return {Cell(move.table, "tap_pos", move.label): move.path for move in self._moves}
