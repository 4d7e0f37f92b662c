"""Which taps can be chosen, which positions they have, and which of them move together."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.cells import Place
from pp_reconfig.adapter.coverage import NO_EFFECT, ignored_taps, numbers
from pp_reconfig.adapter.regulation.tap_changers import CURVES, is_tabled
from pp_reconfig.grid.topology.graph import components
from pp_reconfig.kernels import Floats
from pp_reconfig.wording import listing

Name = tuple[str, int]

_FED_SIDES = {"trafo": ("lv_bus",), "trafo3w": ("mv_bus", "lv_bus")}
_MOST_POSITIONS = 1000


def positions_of(net: pandapowerNet, asked: list[Name] | None) -> tuple[dict[Name, Floats], list[str]]:
    """Those of each tap that has an effect, and a sentence with the remedy for each kind of fault."""
    positions, faults = {}, []
    for table in _FED_SIDES:
        frame = net[table]
        low, high = np.ceil(numbers(frame, "tap_min")), np.floor(numbers(frame, "tap_max"))
        has_range, works = (low < high) & (high - low < _MOST_POSITIONS), frame.in_service.to_numpy(bool)
        if asked is None:
            is_wanted = works & (has_range | (np.abs(numbers(frame, "tap_step_percent")) > 0)) & (low != high)
        else:
            is_wanted = frame.index.isin([label for own, label in asked if own == table])
        if not is_wanted.any():
            continue
        moved = frame.assign(tap_pos=np.where(high == numbers(frame, "tap_neutral"), low, high))
        reasons = [(~works, "it is out of service"), (~has_range, "tap_min and tap_max leave no range")]
        reasons += [(rows, why) for rows, effect, why in ignored_taps(net, table, "tap", moved) if effect == NO_EFFECT]
        for rows, why in reasons:
            if (rows & is_wanted).any():
                lacks_type = bool((_has_no_type(frame) & rows & is_wanted).any())
                example = f', as in net.{table}["tap_changer_type"] = "Ratio"' * lacks_type
                names = listing(frame.index[rows & is_wanted])
                faults.append(f"The tap of {table} {names} can have no effect: {why}. Correct net.{table}{example}.")
                is_wanted = is_wanted & ~rows
        for row in np.flatnonzero(is_wanted):
            own = np.arange(low[row], high[row] + 1)
            if is_tabled(frame).iloc[row]:
                curve = net[CURVES][net[CURVES].id_characteristic == frame.id_characteristic_table.iloc[row]]
                own = own[np.isin(own, curve.step.to_numpy(float))]
            if len(own):
                positions[table, int(frame.index[row])] = own
            else:
                faults.append(f"net.{CURVES} has no step of {table} {frame.index[row]}. Add its rows.")
    return positions, faults


def without_effect(net: pandapowerNet, controlled: Iterable[Place]) -> list[str]:
    """A sentence for the controlled taps that leave the voltage as it is."""
    taps = [(table, row) for table, column, row in controlled if column == "tap_pos" and net[table].in_service[row]]
    return [f"A controller acts in vain. {fault}" for fault in positions_of(net, taps)[1]]


def _has_no_type(frame: pd.DataFrame) -> pd.Series:
    return frame.get("tap_changer_type", pd.Series(None, frame.index)).isna()


def in_parallel(net: pandapowerNet) -> list[list[Name]]:
    """Each transformer in service, with those that feed the same busbar as the net is switched."""
    switch, at, n = net.switch, net.bus.index.get_indexer, len(net.bus)
    couplers = switch[(switch.et == "b") & switch.closed]
    names, links = list[Name](), np.c_[at(couplers.bus), at(couplers.element)].tolist()
    for (table, sides), et in zip(_FED_SIDES.items(), ("t", "t3"), strict=True):
        opened, frame = switch[(switch.et == et) & ~switch.closed], net[table][net[table].in_service.to_numpy(bool)]
        is_open = set(zip(opened.element, opened.bus, strict=True))
        for label, high, *fed in frame[["hv_bus", *sides]].itertuples():
            closed = [bus for bus in fed if not {(label, high), (label, bus)} & is_open]
            links += [[n + len(names), bus] for bus in at(closed)]
            names.append((table, label))
    groups: dict[int, list[Name]] = {}
    for name, group in zip(names, components(n + len(names), np.array(links, int).reshape(-1, 2))[n:], strict=True):
        groups.setdefault(group, []).append(name)
    return list(groups.values())


def moving_together(
    net: pandapowerNet, positions: dict[Name, Floats]
) -> Iterator[tuple[list[Name], tuple[float, ...], list[tuple[int, ...]]]]:
    """Each group, its positions as found, and those that it may take: of ratios as nearly alike as can be."""
    for whole in in_parallel(net):
        if not (group := [name for name in whole if name in positions]):
            continue
        rows = [net[table].loc[label] for table, label in group]
        changes = [_change_of_ratio(row, positions[name]) for row, name in zip(rows, group, strict=True)]
        gaps = [np.abs(changes[0][:, None] - own) for own in changes]
        misses = np.array(
            [
                gap.min(axis=1) - 0.5001 * np.abs(np.diff(own)).max(initial=0)
                for gap, own in zip(gaps, changes, strict=True)
            ]
        )
        fits = (misses <= 0).all(axis=0)
        levels = np.transpose([positions[name][gap.argmin(axis=1)] for name, gap in zip(group, gaps, strict=True)])
        found = tuple(float(np.nan_to_num(row.tap_neutral if pd.isna(row.tap_pos) else row.tap_pos)) for row in rows)
        yield group, found, list(map(tuple, levels[fits if fits.any() else slice(None)].astype(int).tolist()))


def _change_of_ratio(row: pd.Series, positions: Floats) -> Floats:
    """In percent, or in steps where their size is not given."""
    neutral, percent = (0.0 if pd.isna(value) else float(value) for value in (row.tap_neutral, row.tap_step_percent))
    return (positions - neutral) * (percent or 1.0) * (1 if str(row.tap_side) == "hv" else -1)
