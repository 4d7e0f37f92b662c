"""Checks a user's net, and makes the tidy copy that all else works on."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.internals.versions import ZIP_COLUMNS, column_types
from pp_reconfig.errors import InputError
from pp_reconfig.kernels import Bools, Floats
from pp_reconfig.wording import listing

_WINDINGS = ("hv", "mv", "lv")
_PHASES = tuple(f"p_{phase}_mw q_{phase}_mvar" for phase in "abc")
_POWER = "p_mw q_mvar scaling"
_WARD = "ps_mw qs_mvar pz_mw qz_mvar"

BUS_COLUMNS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    **dict.fromkeys(("impedance", "tcsc", "dcline"), ("from_bus", "to_bus")),
    **dict.fromkeys(("switch", "ext_grid", "gen", "load", "sgen", "storage", "motor", "shunt"), ("bus",)),
    **dict.fromkeys(("ward", "xward", "asymmetric_load", "asymmetric_sgen", "svc", "ssc", "vsc"), ("bus",)),
}
SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}

# Per table: the columns that must be finite, and those that must also be positive.
_NUMBERS = {
    "bus": ("", "vn_kv"),
    "line": ("r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km", "length_km parallel"),
    "trafo": ("vk_percent vkr_percent pfe_kw i0_percent shift_degree", "sn_mva vn_hv_kv vn_lv_kv parallel df"),
    "trafo3w": (
        "pfe_kw i0_percent shift_mv_degree shift_lv_degree "
        + " ".join(f"vk_{side}_percent vkr_{side}_percent" for side in _WINDINGS),
        " ".join(f"sn_{side}_mva vn_{side}_kv" for side in _WINDINGS),
    ),
    "impedance": ("rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu", "sn_mva"),
    "ext_grid": ("va_degree", "vm_pu"),
    "gen": ("p_mw scaling", "vm_pu"),
    "load": (_POWER + " " + " ".join(ZIP_COLUMNS), ""),
    "sgen": (_POWER, ""),
    "storage": (_POWER, ""),
    "motor": ("pn_mech_mw loading_percent scaling", "cos_phi efficiency_percent"),
    "shunt": ("p_mw q_mvar step", ""),
    "ward": (_WARD, ""),
    "xward": (_WARD + " r_ohm x_ohm", "vm_pu"),
    "asymmetric_load": (" ".join(_PHASES) + " scaling", ""),
    "asymmetric_sgen": (" ".join(_PHASES) + " scaling", ""),
}
# Numbers that may be NaN.
_OPTIONAL = {
    "bus": "min_vm_pu max_vm_pu",
    "line": "max_i_ka df max_loading_percent",
    "trafo": "max_loading_percent",
    "trafo3w": "max_loading_percent",
    "switch": "z_ohm",
    "shunt": "vn_kv",
}
# runpp never reads the values of these when they are out of service.
_UNREAD_WHEN_OUT = ("line", "trafo", "trafo3w", "impedance", "ext_grid", "gen")
_IMPEDANCES = {
    "line": (("r_ohm_per_km", "x_ohm_per_km"),),
    "trafo": (("vk_percent",),),
    "impedance": (("rft_pu", "xft_pu"), ("rtf_pu", "xtf_pu")),
    "xward": (("r_ohm", "x_ohm"),),
}
_AS_SWITCH = "runpp cannot solve a branch without impedance; replace it with a closed bus-bus switch."


def copy_tables(net: pandapowerNet, *, share_unused: bool = False) -> pandapowerNet:
    """A copy with tables and options of its own. Far quicker than `deepcopy` on large nets.

    With `share_unused`, it shares the empty tables and the results, so nothing may add rows to it or solve it.
    """
    duplicate = copy.copy(net)
    for name, value in net.items():
        is_table = isinstance(value, pd.DataFrame) and not name.startswith("_")
        if is_table and not (share_unused and (name.startswith("res_") or not len(value))):
            duplicate[name] = value.copy()
    duplicate["user_pf_options"] = dict(net.get("user_pf_options") or {})
    duplicate["_pd2ppc_lookups"] = {}
    return duplicate


def require_net(net: Any) -> None:
    if not isinstance(net, pandapowerNet):
        raise InputError(
            f"Expected a pandapower net, got {type(net).__name__}. Load a file with pandapower.from_json first."
        )


def tidy_copy(net: pandapowerNet) -> pandapowerNet:
    """A copy whose flags are booleans and whose numbers are numbers. Raises at the first faulty row."""
    require_net(net)
    net = copy_tables(net)
    for name in ("sn_mva", "f_hz"):
        if not isinstance(net.get(name), int | float | np.number) or not 0 < net[name] < np.inf:
            raise InputError(f"net.{name} is {net.get(name)!r}; it must be a positive number.")
    _complete_empty_tables(net)
    for table in ("bus", *BUS_COLUMNS):
        if not isinstance(net.get(table), pd.DataFrame):
            raise InputError(f"The net has no table net.{table}. Update it with pandapower.convert_format(net).")
        if len(net[table]):
            _tidy_table(net, table)
    if net.bus.empty:
        raise InputError("net.bus is empty: there is no network to work on.")
    _check_switches(net)
    _check_physics(net)
    _check_sources(net)
    return net


def _complete_empty_tables(net: pandapowerNet) -> None:
    """An import or a `dropna(axis=1)` takes columns from a table without rows, and runpp misses few of them."""
    for table, types in column_types().items():
        frame = net.get(table)
        if not isinstance(frame, pd.DataFrame) or len(frame) or table.startswith(("_", "res_")):
            continue
        if missing := types.keys() - set(frame.columns.tolist()):
            columns = {name: pd.Series(dtype=kind) for name, kind in types.items() if name in missing}
            net[table] = frame.set_axis(pd.Index([], np.int64)).assign(**columns)


def flags(net: pandapowerNet, table: str, column: str) -> Bools:
    """A column of truth values, however it is stored."""
    values = _column(net, table, column)
    if values.dtype == bool:
        return values.to_numpy()
    spelled = values.astype(str).str.strip().str.lower()
    truth = spelled.isin(("true", "1", "1.0")).to_numpy(bool)
    is_false = spelled.isin(("false", "0", "0.0")).to_numpy(bool)
    refuse_rows(net, table, column, ~truth & ~is_false, "Set it to True or False.")
    return truth


def _column(net: pandapowerNet, table: str, column: str) -> pd.Series:
    if column not in net[table]:
        raise InputError(
            f"net.{table} has no column {column!r}. Add it, or update an old net with pandapower.convert_format(net)."
        )
    return net[table][column]


def refuse_rows(net: pandapowerNet, table: str, column: str, faulty: Bools, remedy: str) -> None:
    if faulty.any():
        rows = net[table].index[faulty]
        value = net[table][column].to_numpy()[faulty][0]
        shown = repr(value) if isinstance(value, str) else "NaN" if pd.isna(value) is True else value
        others = f" (also faulty: {listing(rows[1:])})" if len(rows) > 1 else ""
        raise InputError(f"{table} {rows[0]}: {column} is {shown}{others}. {remedy}")


def checked_numbers(net: pandapowerNet, table: str, column: str) -> Floats:
    values = _column(net, table, column)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiu":
        return values.to_numpy(float)
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
    refuse_rows(net, table, column, np.isnan(numbers) & values.notna().to_numpy(), "It must be a number.")
    net[table][column] = numbers
    return numbers


def _labels(net: pandapowerNet, table: str, column: str, known: Callable[[Floats], Bools], of: str) -> None:
    labels = checked_numbers(net, table, column)
    refuse_rows(net, table, column, ~known(labels), f"There is no such {of}; correct or drop the row.")
    if net[table][column].dtype.kind == "f":
        net[table][column] = labels.astype(np.int64)


def _tidy_table(net: pandapowerNet, table: str) -> None:
    frame = net[table]
    if not pd.api.types.is_integer_dtype(frame.index):
        if frame.index.inferred_type != "integer":
            raise InputError(f"net.{table} must be indexed by integers, but its index holds {frame.index[0]!r}.")
        frame.index = frame.index.astype(np.int64)
    if not frame.index.is_unique:
        repeated = listing(frame.index[frame.index.duplicated()].unique())
        raise InputError(f"net.{table} has the index {repeated} more than once. Give each row its own index.")
    if table == "bus" and frame.index.min() < 0:
        raise InputError(f"bus {frame.index.min()}: runpp cannot take a negative bus index. Renumber the buses.")
    for column in {"switch": ("closed",), "gen": ("in_service", "slack")}.get(table, ("in_service",)):
        if _column(net, table, column).dtype != bool:
            frame[column] = flags(net, table, column)
    for column in BUS_COLUMNS.get(table, ()):
        _labels(net, table, column, lambda labels: np.isin(labels, net.bus.index), "bus in net.bus")
    for column in _OPTIONAL.get(table, "").split():
        if column in frame:
            checked_numbers(net, table, column)
    finite, positive = (names.split() for names in _NUMBERS.get(table, ("", "")))
    for column in finite + positive:
        values, matters = checked_numbers(net, table, column), _matters(net, table)
        refuse_rows(net, table, column, matters & ~np.isfinite(values), "It must be a finite number.")
        if column in positive:
            remedy = _AS_SWITCH if column == "length_km" and not (values < 0).any() else "It must be positive."
            refuse_rows(net, table, column, matters & (values <= 0), remedy)


def _matters(net: pandapowerNet, table: str) -> Bools:
    """The rows whose values may be read. In a net without switches, any line may be put in service."""
    if table in _UNREAD_WHEN_OUT and not (table == "line" and net.switch.empty):
        return net[table]["in_service"].to_numpy()
    return np.ones(len(net[table]), bool)


def _check_switches(net: pandapowerNet) -> None:
    if net.switch.empty:
        return
    kind = _column(net, "switch", "et").to_numpy(object)
    refuse_rows(net, "switch", "et", ~net.switch.et.isin(SWITCHED_TABLES).to_numpy(), 'Use "l", "b", "t" or "t3".')

    def known(labels: Floats) -> Bools:
        exists = [(kind == et) & np.isin(labels, net[table].index) for et, table in SWITCHED_TABLES.items()]
        return np.any(exists, axis=0)

    _labels(net, "switch", "element", known, "row in the table that its et names")
    if (on_trafo3w := kind == "t3").any():
        sides = net.trafo3w.loc[net.switch.element[on_trafo3w], list(BUS_COLUMNS["trafo3w"])].to_numpy()
        on_trafo3w[on_trafo3w] = (sides != net.switch.bus.to_numpy()[on_trafo3w, None]).all(axis=1)
        refuse_rows(net, "switch", "bus", on_trafo3w, "That is no bus of its three-winding transformer.")
    refuse_rows(net, "switch", "z_ohm", np.isinf(checked_numbers(net, "switch", "z_ohm")), "It must be finite.")


def _check_physics(net: pandapowerNet) -> None:
    for table, groups in _IMPEDANCES.items():
        for columns in groups if len(net[table]) else ():
            is_zero = np.all([checked_numbers(net, table, column) == 0 for column in columns], axis=0)
            refuse_rows(net, table, columns[0], is_zero & _matters(net, table), _AS_SWITCH)
    for table, sides in (("trafo", ("",)), ("trafo3w", tuple(f"_{side}" for side in _WINDINGS))):
        for side in sides if len(net[table]) else ():
            vk, vkr = (np.abs(checked_numbers(net, table, f"{name}{side}_percent")) for name in ("vk", "vkr"))
            remedy = f"It cannot exceed vk{side}_percent."
            refuse_rows(net, table, f"vkr{side}_percent", (vkr > vk) & _matters(net, table), remedy)
    if len(net.motor):
        refuse_rows(net, "motor", "cos_phi", checked_numbers(net, "motor", "cos_phi") > 1, "It cannot exceed 1.")
    for current, impedance in (ZIP_COLUMNS[:2], ZIP_COLUMNS[2:]) if len(net.load) else ():
        total = checked_numbers(net, "load", current) + checked_numbers(net, "load", impedance)
        refuse_rows(net, "load", impedance, total > 100, f"Together with {current} it cannot exceed 100.")


def unusable_lines(net: pandapowerNet) -> Bools:
    """Lines that are out of service and whose data would not solve. They stay out."""
    finite, positive = (net.line[names.split()].to_numpy(float) for names in _NUMBERS["line"])
    is_sound = np.isfinite(finite).all(axis=1) & ((positive > 0) & (positive < np.inf)).all(axis=1)
    return ~(is_sound & finite[:, :2].any(axis=1))


def _check_sources(net: pandapowerNet) -> None:
    working = net.bus.index[net.bus.in_service.to_numpy()]
    set_points: dict[int, tuple[str, float]] = {}
    has_source = False
    for table in ("ext_grid", "gen"):
        if net[table].empty:
            continue
        frame = net[table]
        active = frame.in_service.to_numpy() & np.isin(frame.bus, working)
        has_source |= bool(active.any() if table == "ext_grid" else frame.slack.to_numpy()[active].any())
        rows = zip(frame.index[active], frame.bus.to_numpy()[active], frame.vm_pu.to_numpy()[active], strict=True)
        for index, bus, vm_pu in rows:
            other, other_vm_pu = set_points.setdefault(bus, (f"{table} {index}", vm_pu))
            if not np.isclose(vm_pu, other_vm_pu):
                raise InputError(
                    f"{table} {index}: vm_pu is {vm_pu:g}, but {other} holds the same bus {bus} at "
                    f"{other_vm_pu:g}. Give them one set point."
                )
    if not has_source:
        raise InputError(
            "The net has no source: no ext_grid, and no gen with slack=True, is in service at a bus in "
            "service. Add one, or put it back in service."
        )
