"""What the sgens and gens of a net produce, and the figures that they have per MWh."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.internals.versions import holds_p
from pp_reconfig.errors import InputError, UnsupportedError
from pp_reconfig.grid.model import Grid
from pp_reconfig.kernels import Floats
from pp_reconfig.wording import listing


def output_mw(network: Any, table: str, slack: bool = False) -> Floats:
    """(case, row): what runpp takes from each sgen or gen. Of the gens, only those whose `slack` is as asked."""
    net, grid = network.net, network.grid
    frame = net[table]
    p_mw = network.scenario_values.get((table, "p_mw"), frame.p_mw.to_numpy(float)[None])
    if holds_p(net):
        p_mw = np.fmin(np.fmax(p_mw, _column(net, table, "min_p_mw", np.nan)), _column(net, table, "max_p_mw", np.nan))
    runs = _running(net, grid, table, slack)
    return np.where(runs, p_mw * frame.scaling.to_numpy(float), 0.0) * np.ones((len(grid.cases.weights), 1))


def producers(network: Any) -> pd.DataFrame:
    """All that feeds in and has supply, but for the sources: `element`, `index`, `bus` and the mean `p_mw`."""
    net, grid, parts = network.net, network.grid, []
    for table, sign in (("sgen", 1), ("gen", 1), ("asymmetric_sgen", 1), ("storage", -1), ("load", -1)):
        if (frame := net[table]).empty and table != "sgen":
            continue
        if table in ("sgen", "gen"):
            p_mw = output_mw(network, table)
        else:
            columns = ["p_mw"] if sign < 0 else [f"p_{phase}_mw" for phase in "abc"]
            values = sum(network.scenario_values.get((table, name), frame[name].to_numpy(float)) for name in columns)
            p_mw = sign * values * frame.scaling.to_numpy(float) * _running(net, grid, table, slack=False)
        mean = np.average(np.broadcast_to(p_mw, (len(grid.cases.weights), len(frame))), 0, grid.cases.weights)
        rows = {"element": table, "index": frame.index.to_numpy(np.int64), "bus": frame.bus.to_numpy(np.int64)}
        parts.append(pd.DataFrame({**rows, "p_mw": mean})[mean > 0])
    return pd.concat(parts, ignore_index=True)


def mw_by_bus(network: Any, elements: pd.DataFrame) -> Floats:
    """The sum of the positive `p_mw` at each bus of the grid."""
    at, p_mw = network.net.bus.index.get_indexer(elements.bus), np.maximum(elements.p_mw.to_numpy(), 0.0)
    return np.bincount(at, p_mw, network.grid.n_bus).astype(float)


def _running(net: pandapowerNet, grid: Grid, table: str, slack: bool) -> Any:
    frame = net[table]
    runs = frame.in_service.to_numpy(bool) & grid.live[net.bus.index.get_indexer(frame.bus)]
    return runs & (frame.slack.to_numpy(bool) == slack) if table == "gen" else runs


def emissions(net: pandapowerNet, table: str, given: Any) -> Floats:
    """Tonnes per MWh of each row: as given for the sgens, else from the column `co2_t_per_mwh`, else 0."""
    return _per_row(net, table, given, _column(net, table, "co2_t_per_mwh", 0.0), "sgen_co2_t_per_mwh")


def fuel_prices(net: pandapowerNet, table: str, given: Any) -> Floats:
    prices = np.zeros(len(net[table]))
    if not isinstance(given, str):
        return _per_row(net, table, given, prices, "fuel_per_mwh")
    if len(pieces := net.pwl_cost.element[net.pwl_cost.et == table]):
        raise UnsupportedError(
            f"OperatingCost: {table} {listing(pieces)} has a pwl_cost; only linear costs are covered."
        )
    for label, row in net.poly_cost[net.poly_cost.et == table].iterrows():
        if row.cp2_eur_per_mw2:
            raise UnsupportedError(
                f"OperatingCost: poly_cost {label} has cp2_eur_per_mw2; only linear costs are covered."
            )
        if row.element not in net[table].index or not np.isfinite(row.cp1_eur_per_mw):
            raise InputError(f"poly_cost {label}: it needs an index of net.{table} and a finite cp1_eur_per_mw.")
        prices[net[table].index.get_loc(row.element)] += row.cp1_eur_per_mw
    return prices


def _per_row(net: pandapowerNet, table: str, given: Any, values: Floats, argument: str) -> Floats:
    if table != "sgen" or given is None:
        return values
    if isinstance(given, Real):
        return np.full(len(values), float(given))
    by_label = dict(given) if isinstance(given, Mapping) else given.to_dict()
    if unknown := [label for label in by_label if label not in net.sgen.index]:
        raise InputError(f"OperatingCost: {argument} names sgen {listing(unknown)}, which is not an index of net.sgen.")
    values[net.sgen.index.get_indexer(list(by_label))] = list(by_label.values())
    return values


def _column(net: pandapowerNet, table: str, name: str, default: float) -> Floats:
    given = net[table].get(name, pd.Series(np.nan, net[table].index))
    numbers = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
    if name == "co2_t_per_mwh" and (faulty := ~np.isfinite(numbers) & given.notna().to_numpy()).any():
        raise InputError(f"{table} {given.index[faulty][0]}: {name} is {given[faulty].iloc[0]!r}; it must be a number.")
    return np.where(np.isnan(numbers), default, numbers)
