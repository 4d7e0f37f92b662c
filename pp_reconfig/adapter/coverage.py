"""What in a net the array model leaves out, and what a user should know about the rest."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import ConstControl

from pp_reconfig.grid.model import Grid, Kind
from pp_reconfig.kernels import Bools, Floats, Ints
from pp_reconfig.wording import listing

_FACTS_TABLES = ("svc", "ssc", "tcsc")
_DC_TABLES = ("dcline", "vsc", "vsc_stacked", "vsc_bipolar", "bus_dc", "line_dc", "load_dc", "source_dc")
UNMODELLED_TABLES = _FACTS_TABLES + _DC_TABLES
UNMODELLED_OPTIONS = ("tdpf", "distributed_slack")
NO_EFFECT = "has no effect on"
_TAP_SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}


def _in_service(net: pandapowerNet, table: str) -> pd.Index:
    frame = net.get(table)
    if frame is None or frame.empty:
        return pd.Index([])
    return frame.index[frame.in_service.to_numpy(bool)]


def runs_controllers(net: pandapowerNet) -> bool:
    return bool(net.user_pf_options.get("run_control")) and len(_in_service(net, "controller")) > 0


def unmodelled(net: pandapowerNet) -> tuple[str, ...]:
    """One phrase for each thing, other than a controller, that only `runpp` can solve."""
    found = [
        f"{table} {listing(rows)} ({'FACTS' if table in _FACTS_TABLES else 'DC'})"
        for table in UNMODELLED_TABLES
        if len(rows := _in_service(net, table))
    ]
    found += [f"the option {name} in user_pf_options" for name in UNMODELLED_OPTIONS if net.user_pf_options.get(name)]
    return tuple(found)


def unsupplied_buses(net: pandapowerNet, grid: Grid) -> Ints:
    return grid.buses.label[~grid.live[: len(net.bus)] & net.bus.in_service.to_numpy()]


def remarks(net: pandapowerNet, grid: Grid) -> tuple[str, ...]:
    notes = []
    # A ConstControl would not act with run_control either: Scenarios.from_net reads its series.
    idle = [at for at in _in_service(net, "controller") if type(net.controller.object[at]) is not ConstControl]
    if idle and not runs_controllers(net):
        notes.append(f"As in a plain runpp, controller {listing(idle)} did not act. Pass run_control=True to run it.")
    for table in _TAP_SIDES:
        for tap in ("tap", "tap2") if len(net[table]) else ():
            for is_ignored, effect, reason in ignored_taps(net, table, tap, net[table]):
                if len(rows := net[table].index[is_ignored & net[table].in_service.to_numpy(bool)]):
                    notes.append(f"As in runpp, {tap}_pos {effect} {table} {listing(rows)}: {reason}.")
    branches = grid.branches
    is_line = branches.kind == Kind.LINE
    if len(rows := branches.label[is_line & ~branches.percent_per_pu.any(axis=1) & (branches.stuck_open == 0)]):
        notes.append(f"The loading of line {listing(rows)} is not checked: max_i_ka or df is not positive.")
    return tuple(notes)


def numbers(frame: pd.DataFrame, column: str) -> Floats:
    if column not in frame:
        return np.full(len(frame), np.nan)
    return pd.to_numeric(frame[column], errors="coerce").to_numpy(float, na_value=np.nan)


def _is_among(frame: pd.DataFrame, column: str, *values: object) -> Bools:
    return frame[column].isin(values).to_numpy(bool) if column in frame else np.zeros(len(frame), bool)


def ignored_taps(net: pandapowerNet, table: str, tap: str, frame: pd.DataFrame) -> Iterator[tuple[Bools, str, str]]:
    """For each reason why runpp passes over a tap position: the rows, what is lost, and the reason."""
    position = numbers(frame, f"{tap}_pos")
    if not (is_set := ~np.isnan(position)).any():
        return
    neutral, has_type = numbers(frame, f"{tap}_neutral"), f"{tap}_changer_type" in frame
    # Without a neutral, a position in the middle of the range is taken to mean no change.
    middle = np.nan_to_num((numbers(frame, f"{tap}_min") + numbers(frame, f"{tap}_max")) / 2)
    is_moved = is_set & (position != np.where(np.isnan(neutral), middle, neutral))
    if table == "trafo3w" and tap == "tap2":
        yield is_moved, NO_EFFECT, "a three-winding transformer has one tap changer only"
        return

    lacks_side = ~_is_among(frame, f"{tap}_side", *_TAP_SIDES[table])
    no_side = f"{tap}_side is none of {listing(map(repr, _TAP_SIDES[table]))}"
    by_table = _is_among(frame, "tap_dependency_table", True) & (has_type and f"{tap}_dependency_table" in frame)
    if by_table.any():
        no_ratio = "does not set the ratio of"
        yield is_moved & by_table & lacks_side, no_ratio, no_side
        is_unlisted, is_overruled = _table_misses(net, frame, position, by_table & ~lacks_side, tap)
        yield is_set & is_unlisted, no_ratio, "net.trafo_characteristic_table has no row for that step"
        yield is_overruled, no_ratio, "the position of another with the same id_characteristic_table is used"
    if not (is_moved := is_moved & ~by_table).any():
        return

    if has_type or f"{tap}_phase_shifter" not in frame:
        is_ideal = _is_among(frame, f"{tap}_changer_type", "Ideal")
        is_tabular = _is_among(frame, f"{tap}_changer_type", "Tabular")
        is_known = is_ideal | is_tabular | _is_among(frame, f"{tap}_changer_type", "Ratio", "Symmetrical")
        yield is_moved & ~is_known, NO_EFFECT, f"{tap}_changer_type is not set to 'Ratio', 'Symmetrical' or 'Ideal'"
        yield is_moved & is_tabular, NO_EFFECT, f"it is 'Tabular', but {tap}_dependency_table is not True"
        is_moved &= ~is_tabular
    else:  # a net from before pandapower 3
        is_ideal = _is_among(frame, f"{tap}_phase_shifter", True)
    degree = numbers(frame, f"{tap}_step_degree")
    has_step = (np.abs(numbers(frame, f"{tap}_step_percent")) > 0) | (is_ideal & (np.abs(degree) > 0))
    yield is_moved & lacks_side, NO_EFFECT, no_side
    yield is_moved & np.isnan(neutral), NO_EFFECT, f"{tap}_neutral is not set"
    yield is_moved & ~has_step, NO_EFFECT, f"{tap}_step_percent is 0 or not set"
    if table == "trafo3w":
        lacks_angle = _is_among(frame, "tap_at_star_point", True) & np.isnan(degree)
        yield is_moved & lacks_angle, NO_EFFECT, "at the star point it needs tap_step_degree, which may be 0"


def _table_misses(
    net: pandapowerNet, frame: pd.DataFrame, position: Floats, by_table: Bools, tap: str
) -> tuple[Bools, Bools]:
    """The rows whose step the table lacks, and those that get another's: runpp keeps one ratio per curve and side."""
    curves, curve = net.trafo_characteristic_table, numbers(frame, "id_characteristic_table")
    steps = zip(numbers(curves, "id_characteristic").tolist(), numbers(curves, "step").tolist(), strict=True)
    row_of = {step: row for row, step in enumerate(steps)}
    row = np.array([row_of.get(step, -1) for step in zip(curve.tolist(), position.tolist(), strict=True)])
    is_listed = by_table & (row >= 0)
    at_hv = _is_among(frame, f"{tap}_side", "hv") ^ _is_among(frame, "tap_at_star_point", True)
    used = pd.Series(np.where(is_listed, row, -1)).groupby([np.nan_to_num(curve), at_hv]).transform("max")
    return by_table & ~is_listed, is_listed & (row != used.to_numpy())
