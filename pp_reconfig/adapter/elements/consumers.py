"""Who draws power where, and how much it matters."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.validation import checked_numbers, refuse_rows
from pp_reconfig.kernels import Floats

CONSUMER_TABLES = ("load", "motor", "asymmetric_load")
_PHASES = ("p_a_mw", "p_b_mw", "p_c_mw")


def optional_column(net: pandapowerNet, table: str, column: str) -> Floats:
    """A column of numbers that are not negative; NaN where it, or a value in it, is missing."""
    if column not in net[table]:
        return np.full(len(net[table]), np.nan)
    scratch = {table: net[table][[column]].copy()}
    values = checked_numbers(scratch, table, column)
    refuse_rows(scratch, table, column, (values < 0) | np.isinf(values), "It must be a finite number, 0 or more.")
    return values.copy()


def drawn_mw(net: pandapowerNet, table: str, scenario_values: Mapping[tuple[str, str], Floats]) -> Floats:
    """(scenario, row) of one of `CONSUMER_TABLES`; a single scenario where none sets its power."""

    def column(name: str) -> Floats:
        return scenario_values.get((table, name), net[table][name].to_numpy(float)[None])

    if table == "motor":
        p_mw = column("pn_mech_mw") * column("loading_percent") / column("efficiency_percent")
    else:
        p_mw = np.sum([column(name) for name in (["p_mw"] if table == "load" else _PHASES)], axis=0)
    return p_mw * column("scaling")


def consumers(model: NetModel) -> pd.DataFrame:
    """The loads, motors and asymmetric loads in service: `element`, `index`, `bus`, `p_mw` and `priority`.

    With scenarios, `p_mw` is the mean over time.
    """
    net, weights = model.net, model.grid.cases.weights
    parts = []
    for table in CONSUMER_TABLES:
        if (frame := net[table]).empty and table != "load":
            continue
        p_mw = np.broadcast_to(drawn_mw(net, table, model.scenario_values), (len(weights), len(frame)))
        rows = {
            "element": table,
            "index": frame.index.to_numpy(np.int64),
            "bus": frame.bus.to_numpy(np.int64),
            "p_mw": np.average(p_mw, axis=0, weights=weights),
            "priority": np.nan_to_num(optional_column(net, table, "priority"), nan=1.0),
        }
        works = frame.in_service.to_numpy(bool) & net.bus.in_service.loc[rows["bus"]].to_numpy(bool)
        parts.append(pd.DataFrame(rows)[works])
    return pd.concat(parts, ignore_index=True)
