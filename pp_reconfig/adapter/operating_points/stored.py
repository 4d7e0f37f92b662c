"""The time series that a net carries: SimBench's profiles, and pandapower's ConstControls."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.operating_points.profiles import PROFILE_COLUMNS, checked_table
from pp_reconfig.adapter.validation import require_net
from pp_reconfig.errors import InputError
from pp_reconfig.wording import listing

Tables = dict[tuple[str, str], pd.DataFrame]

# For each column that follows a SimBench profile: the tables of profiles, and the ending of their names.
_RELATIVE = {
    ("load", "p_mw"): (("load",), "_pload"),
    ("load", "q_mvar"): (("load",), "_qload"),
    ("sgen", "p_mw"): (("powerplants", "renewables"), ""),
    ("gen", "p_mw"): (("powerplants", "renewables"), ""),
    ("storage", "p_mw"): (("storage",), ""),
}


def stored_profiles(net: pandapowerNet) -> tuple[Tables, list[str]]:
    """Absolute values, and notes. Controllers come first, since they are what `run_timeseries` follows."""
    require_net(net)
    notes: list[str] = []
    if (profiles := _of_controllers(net, notes)) or (profiles := _of_simbench(net, notes)):
        return profiles, notes
    remedy = "Read a file with read_profiles"
    raise InputError(
        "The net holds no time series of powers: it has no SimBench profiles, and no ConstControl in service with a "
        f"data source for its loads or generators. {' '.join([*notes, remedy])}."
    )


def _of_simbench(net: pandapowerNet, notes: list[str]) -> Tables:
    if not isinstance(stored := net.get("profiles"), Mapping):
        return {}
    frames = {key: frame for key, frame in stored.items() if isinstance(frame, pd.DataFrame) and len(frame)}
    # SimBench also keeps absolute values there, under ("load", "p_mw") or "load.p_mw".
    absolute = {key: frame for key in PROFILE_COLUMNS for name, frame in frames.items() if name in (key, ".".join(key))}
    if absolute:
        return absolute
    found = {}
    for (table, column), (sources, ending) in _RELATIVE.items():
        own = [frames[source] for source in sources if source in frames]
        names = net[table].profile.dropna().astype(str) + ending if "profile" in net[table] else pd.Series()
        if names.empty:
            continue
        shares = pd.concat(own or [pd.DataFrame()], axis=1)
        shares = shares.loc[:, ~shares.columns.duplicated()]
        if len(missing := names[~names.isin(shares.columns)]):
            raise InputError(
                f"{table} {missing.index[0]} follows the profile {missing.iloc[0]!r}, which net.profiles lacks. "
                f"Add it, or clear that cell of net.{table}.profile."
            )
        used = checked_table(shares[names.unique()], f"net.profiles[{sources[-1]!r}]")
        values = used.to_numpy()[:, used.columns.get_indexer(names)]
        values *= pd.to_numeric(net[table][column][names.index], errors="coerce").to_numpy(float)
        found[table, column] = pd.DataFrame(values, shares.get("time", shares.index), names.index)
    return found


def _of_controllers(net: pandapowerNet, notes: list[str]) -> Tables:
    from pandapower.control import ConstControl

    columns: dict[tuple[str, str], dict[Any, Any]] = {}
    steps, unused = None, []
    # pandapower runs them by level and order, and the last to set a cell wins.
    rows = [row for row in net.controller.itertuples() if isinstance(row.object, ConstControl) and row.in_service]
    for row in sorted(rows, key=lambda row: (np.max(row.level), np.max(row.order))):
        own, what = row.object, f"Controller {row.Index}"
        if own.data_source is None:
            continue
        is_scaling = own.variable == "scaling" and (own.element, "p_mw") in PROFILE_COLUMNS
        if (own.element, own.variable) not in PROFILE_COLUMNS and not is_scaling:
            unused.append(f"{own.element}.{own.variable} (controller {row.Index})")
            continue
        elements = np.atleast_1d(own.element_index).tolist()
        if unknown := [index for index in elements if index not in net[own.element].index]:
            raise InputError(f"{what} sets {own.element} {listing(unknown)}, which the net lacks. Correct or drop it.")
        values = _values(own, len(elements), what)
        if steps is not None and not values.index.equals(steps):
            if len(values) != len(steps) or not values.index.is_unique or not steps.isin(values.index).all():
                raise InputError(
                    f"{what} has other time steps ({len(values):,}) than those before it ({len(steps):,}). "
                    "Give all data sources the same index."
                )
            values = values.loc[steps]
        steps = values.index
        columns.setdefault((own.element, own.variable), {}).update(zip(elements, values.to_numpy().T, strict=True))
    if unused:
        notes.append(f"Not followed, since only powers may vary over time: {listing(unused)}.")
    for table in [table for table, column in columns if column == "scaling"]:
        _scale(net, table, columns.pop((table, "scaling")), columns)
    return {key: pd.DataFrame(values, steps) for key, values in columns.items()}


def _values(controller: Any, n_elements: int, what: str) -> pd.DataFrame:
    """(step, element)."""
    frame, names = getattr(controller.data_source, "df", None), controller.profile_name
    if not isinstance(frame, pd.DataFrame):
        kind = type(controller.data_source).__name__
        raise InputError(f"{what} has a data source of the class {kind}. Give it a pandapower.timeseries.DFData.")
    names = list(names) if pd.api.types.is_list_like(names) else [names]
    # A JSON file may have turned the labels 0 and "0" into one another.
    labels = frame.columns.astype(str)
    if missing := [name for name in names if (labels == str(name)).sum() != 1]:
        raise InputError(f"{what} has the profile_name {missing[0]!r}, which is not one column of its data source.")
    if len(names) not in (1, n_elements):
        raise InputError(f"{what} has {len(names)} profile names for {n_elements} elements. Give one for each.")
    codes, distinct = pd.factorize(pd.Index(names).astype(str))
    used = checked_table(frame.iloc[:, [labels.get_loc(name) for name in distinct]], f"{what}: its data source")
    values = used.to_numpy()[:, codes] * np.asarray(controller.scale_factor, float) * np.ones(n_elements)
    return pd.DataFrame(values, frame.index)


def _scale(net: pandapowerNet, table: str, scalings: dict[Any, Any], columns: dict[tuple[str, str], Any]) -> None:
    """A series of `scaling` as one of powers. The net's own scaling stays, so it is divided out."""
    for index, series in scalings.items():
        if not (own := float(net[table].scaling[index])):
            raise InputError(
                f"A ConstControl sets the scaling of {table} {index}, which is 0 in the net. Set it to 1 there."
            )
        for key in (key for key in PROFILE_COLUMNS if key[0] == table):
            values = columns.setdefault(key, {})
            values[index] = values.get(index, net[table][key[1]][index]) * series / own
