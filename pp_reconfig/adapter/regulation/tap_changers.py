"""What a tap position makes of a transformer's branches. pandapower works it out, on a copy for each position."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev
from pandapower import pandapowerNet

from pp_reconfig.adapter.reading import electrical_values
from pp_reconfig.adapter.validation import copy_tables
from pp_reconfig.errors import InputError
from pp_reconfig.grid.model import Grid, Kind
from pp_reconfig.grid.taps import DEGREE, TapCurve, TapCurves
from pp_reconfig.kernels import Complexes, Floats, Ints

CURVES = "trafo_characteristic_table"


def is_tabled(frame: pd.DataFrame) -> pd.Series:
    return frame.get("tap_dependency_table", pd.Series(False, frame.index)).isin([True])


def can_be_compiled(
    net: pandapowerNet, table: str, label: int, levels: Sequence[float] | None, abreast: Collection[int] = ()
) -> bool:
    """A step table has no values between its steps. And runpp gives all that share one the ratio of the last.

    So those must always be in the same position, as the rows `abreast` are.
    """
    frame = net[table]
    if not (tabled := is_tabled(frame))[label]:
        return True
    curves = frame.id_characteristic_table[tabled]
    return levels is not None and set(curves.index[curves == curves[label]]) <= {label, *abreast}


def tap_curves(
    net: pandapowerNet, grid: Grid, positions: Mapping[tuple[str, int], Sequence[float] | slice]
) -> TapCurves:
    """By table and index: a list of positions, or a slice for any position within it."""
    nodes, curves = {name: _nodes(own) for name, own in positions.items()}, {}
    for table in {table for table, _ in positions}:
        own = {label: at for (its_table, label), at in nodes.items() if its_table == table}
        counts = list(map(len, own.values()))
        values = _values_at(net, table, np.repeat(list(own), counts), np.concatenate(list(own.values())))
        for (label, at), part in zip(own.items(), np.split(values, np.cumsum(counts)[:-1]), strict=True):
            if not np.isfinite(flat := part.reshape(len(at), -1)).all():
                if net[table].in_service[label]:
                    position = at[np.isfinite(flat).all(axis=1).argmin()]
                    raise InputError(f"{table} {label}: tap_pos {position:g} gives no finite impedance or ratio.")
                flat = np.ones_like(flat)
            curves[table, label] = TapCurve.through(at, flat, isinstance(positions[table, label], slice))
    rows = ((grid.branches.kind == Kind[table.upper()]) & (grid.branches.label == label) for table, label in positions)
    return TapCurves(tuple(curves[name] for name in positions), np.concatenate(list(map(np.flatnonzero, rows))))


def _nodes(positions: Sequence[float] | slice) -> Floats:
    if not isinstance(positions, slice):
        return np.unique(np.array(positions, float))
    return np.unique(positions.start + (positions.stop - positions.start) * (chebyshev.chebpts2(DEGREE + 1) + 1) / 2)


def _values_at(net: pandapowerNet, table: str, labels: Ints, positions: Floats) -> Complexes:
    """(position, winding, 5), in the form of `Settings.taps`."""
    scratch = copy_tables(net, share_unused=True)
    for other in ("line", "trafo", "trafo3w", "impedance", "xward"):
        scratch[other] = net[other].iloc[:0]
    scratch[table] = copies = net[table].loc[labels].reset_index(drop=True).assign(tap_pos=positions, in_service=True)
    if (tabled := is_tabled(copies)).any():  # each copy needs a curve of its own
        own = copies.id_characteristic_table[tabled].rename("id_characteristic").astype(float).reset_index()
        curves = own.merge(net[CURVES].astype({"id_characteristic": float}), on="id_characteristic")
        scratch[CURVES] = curves.assign(id_characteristic=curves.pop("index"))
        copies["id_characteristic_table"] = pd.array(copies.index.where(tabled), "Int64")
    values = electrical_values(scratch)
    return np.c_[values.z, values.y, values.tap].reshape(-1, len(positions), 5).transpose(1, 0, 2)
