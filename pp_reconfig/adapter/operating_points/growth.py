"""The direction in which a net's load and generation grow with lambda."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.elements.capability import Corners, enforced_curves
from pp_reconfig.adapter.validation import require_net
from pp_reconfig.errors import InputError, UnsupportedError
from pp_reconfig.grid.bends import DEMAND_Q, LEAST_Q, MOST_Q, added_q, bends_of, stacked
from pp_reconfig.grid.model import Grid
from pp_reconfig.kernels import Complexes, Floats, Ints
from pp_reconfig.wording import choices

_PQ = ("p_mw", "q_mvar")
_BY_PHASE = tuple(f"{kind}_{phase}_{unit}" for kind, unit in (("p", "mw"), ("q", "mvar")) for phase in "abc")
_COLUMNS = {"load": _PQ, "asymmetric_load": _BY_PHASE, "storage": _PQ, "sgen": _PQ, "gen": ("p_mw",)}
_STANDARD = {"load": ("load", "asymmetric_load"), "load_and_gen": ("load", "asymmetric_load", "gen")}
_LAMBDA_RANGE = (-1.0, 1e6)  # in which bends are looked for
_FORMS = (
    'Give "load", "load_and_gen", the rows that lambda multiplies, as in {"load": [3, 4]}, '
    'or what one unit of lambda adds, as in {("load", "p_mw"): {3: 0.5}}.'
)


@dataclass(frozen=True, eq=False)
class Growth:
    """What one unit of lambda adds in each case."""

    demand: Complexes  # (case, bus), per unit
    gen_p: Floats  # (case, bus), per unit
    gen_p_mw: Floats  # (case, row of net.gen), before scaling
    bends: Floats  # what capability curves add to that; see `grid.bends`

    def added_demand(self, at_lambda: float) -> Complexes:
        """(case, bus), on the way from lambda = 1."""
        return (at_lambda - 1) * self.demand + 1j * added_q(self.bends, at_lambda, self.demand.shape[1])


def with_q_limits(net: pandapowerNet, enforce_q_lims: bool | None) -> pandapowerNet:
    """A shallow copy with that option stored. None keeps what the net has stored."""
    require_net(net)
    if enforce_q_lims is None:
        return net
    if not isinstance(enforce_q_lims, bool | np.bool_):
        raise InputError(f"enforce_q_lims is {enforce_q_lims!r}; it must be True or False.")
    net = copy.copy(net)
    net["user_pf_options"] = {**(net.get("user_pf_options") or {}), "enforce_q_lims": bool(enforce_q_lims)}
    return net


def read_growth(network: Any, direction: Any) -> Growth:
    """`network` is a `NetModel`, or what a plugin is given for one."""
    if network.unmodelled:
        raise UnsupportedError(
            f"The continuation power flow does not model {'; '.join(network.unmodelled)}. Take it out of "
            "service, or replace it with loads, gens and shunts."
        )
    net, grid = network.net, network.grid
    n_cases = len(grid.cases.weights)
    demand, gen_p = np.zeros((n_cases, grid.n_bus), complex), np.zeros((n_cases, grid.n_bus))
    rises = {
        (table, name): np.zeros((n_cases, len(net[table]))) for table in ("gen", "sgen") for name in _COLUMNS[table]
    }
    values = network.scenario_values
    for table, column, rise in _rises(net, direction, values):
        frame = net[table]
        if frame.empty:
            continue
        rise = np.where(frame.in_service.to_numpy(bool), np.broadcast_to(rise, (n_cases, len(frame))), 0.0)
        per_unit = rise * np.nan_to_num(frame.scaling.to_numpy(float)) / grid.sn_mva
        at = net.bus.index.get_indexer(frame.bus)
        if (table, column) in rises:
            rises[table, column] += rise
        if table == "gen":
            np.add.at(gen_p.T, at, per_unit.T)
        else:
            np.add.at(demand.T, at, per_unit.T * (1j if column.startswith("q") else 1) * (-1 if table == "sgen" else 1))
    _require_growth(grid, demand, gen_p, direction)
    return Growth(demand, gen_p, rises["gen", "p_mw"], _bends(net, grid, values, rises))


def _bends(net: pandapowerNet, grid: Grid, values: Any, rises: dict[tuple[str, str], Floats]) -> Floats:
    """A growing gen takes its limits along its capability curve, and a growing sgen keeps its Q within it."""
    by_case: list[list[Floats]] = [[] for _ in grid.cases.weights]
    for table in ("gen", "sgen"):
        if (capability := enforced_curves(net, table)) is None:
            continue
        frame, keys = net[table], [(table, column) for column in _COLUMNS[table]]
        start = [np.broadcast_to(values.get(key, frame[key[1]].to_numpy(float)), rises[key].shape) for key in keys]
        lines = np.array([start, [rises[key] for key in keys]])  # (start or rise, P or Q, case, row)
        buses, scaling = net.bus.index.get_indexer(frame.bus), frame.scaling.to_numpy(float)
        for row in filter(lambda row: lines[1, :, :, row].any(), capability.curves):
            corners = capability.corners(row)
            for case, found in enumerate(by_case):
                lambdas, low, high = _limits_along(corners, *lines[:, 0, case, row])
                if table == "gen":
                    found.append(bends_of(lambdas, low / grid.sn_mva, buses[row], LEAST_Q))
                    found.append(bends_of(lambdas, high / grid.sn_mva, buses[row], MOST_Q))
                else:
                    lambdas, cut = _cut_off(lambdas, low, high, *lines[:, 1, case, row])
                    found.append(bends_of(lambdas, cut * scaling[row] / grid.sn_mva, buses[row], DEMAND_Q))
    return stacked(by_case)


def _limits_along(corners: Corners, p_mw: float, rise: float) -> tuple[Floats, Floats, Floats]:
    """The lambdas at which P passes a corner, and the least and the most Q there."""
    lambdas = _distinct(1 + (corners.p_mw - p_mw) / rise if rise else np.empty(0))
    low, high = (np.interp(p_mw + (lambdas - 1) * rise, corners.p_mw, side) for side in corners[1:])
    return lambdas, low, high


def _cut_off(lambdas: Floats, low: Floats, high: Floats, q_mvar: float, rise: float) -> tuple[Floats, Floats]:
    """The corners of the part of a growing Q that lies beyond such limits."""
    found = [lambdas]
    for limit in (low, high):
        gap = q_mvar + (lambdas - 1) * rise - limit
        at = np.flatnonzero(gap[:-1] * gap[1:] < 0)
        found.append(lambdas[at] - gap[at] * np.diff(lambdas)[at] / np.diff(gap)[at])
    corners = _distinct(np.concatenate(found))
    q = q_mvar + (corners - 1) * rise
    return corners, q - np.clip(q, np.interp(corners, lambdas, low), np.interp(corners, lambdas, high))


def _distinct(lambdas: Floats) -> Floats:
    return np.unique(np.r_[_LAMBDA_RANGE, np.clip(lambdas, *_LAMBDA_RANGE).round(12)])


def _rises(net: pandapowerNet, direction: Any, scenario_values: Any) -> Iterable[tuple[str, str, Floats]]:
    if isinstance(direction, str):
        if direction not in _STANDARD:
            raise InputError(f"direction={direction!r} is unknown. {_FORMS}")
        direction = {table: net[table].index for table in _STANDARD[direction]}
    if not isinstance(direction, Mapping):
        raise InputError(f"direction is {direction!r}. {_FORMS}")
    for key, entries in direction.items():
        table, column = key if isinstance(key, tuple) and len(key) == 2 else (key, None)
        if table not in _COLUMNS:
            raise InputError(f"direction: {table!r} is no table that can grow. {choices(table, _COLUMNS)}")
        if column is not None and column not in _COLUMNS[table]:
            raise InputError(f"direction: {column!r} of {table} cannot grow. {choices(column, _COLUMNS[table])}")
        has_values = isinstance(entries, Mapping | pd.Series)
        if isinstance(entries, str) or not isinstance(entries, Iterable) or (column and not has_values):
            raise InputError(f"direction: {key!r} is given {entries!r}. {_FORMS}")
        pairs = dict(entries.items()) if has_values else dict.fromkeys(entries, 1.0)  # type: ignore[attr-defined]
        for index, value in pairs.items():
            if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
                raise InputError(f"direction: {table} {index} is given {value!r}; it must be a finite number.")
        numbers = np.zeros(len(net[table]))
        numbers[rows_of(net, table, list(pairs), "direction")] = list(pairs.values())
        if column is not None:
            yield table, column, numbers
        elif len(numbers):
            for name in _COLUMNS[table]:
                yield table, name, numbers * scenario_values.get((table, name), net[table][name].to_numpy(float))


def rows_of(net: pandapowerNet, table: str, labels: list[Any], argument: str) -> Ints:
    """The positions of index labels. `argument` is named in the error."""
    position = {label: row for row, label in enumerate(net[table].index.tolist())}
    for label in labels:
        if isinstance(label, bool | np.bool_) or not isinstance(label, Real) or label not in position:
            shown = repr(label) if isinstance(label, str) else label
            raise InputError(f"{argument}: {table} {shown} is not an index of net.{table}.")
    return np.array([position[label] for label in labels], np.int64)


def _require_growth(grid: Grid, demand: Complexes, gen_p: Floats, direction: Any) -> None:
    matters = grid.live & ~grid.buses.is_source
    if not (demand[:, matters].any() or gen_p[:, matters].any()):
        name = repr(direction) if isinstance(direction, str) else "that was given"
        raise InputError(
            f"Nothing grows in the direction {name}: its rows are zero, out of service, unsupplied or at a "
            f"slack bus. {_FORMS}"
        )
