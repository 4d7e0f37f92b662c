"""What a tap position makes of a transformer's branches. pandapower works it out, on a copy for each position."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev
from pandapower import pandapowerNet

from pp_reconfig.adapter.reading import electrical_values
from pp_reconfig.adapter.validation import copy_tables
from pp_reconfig.errors import InputError
from pp_reconfig.grid.flows import Overrides
from pp_reconfig.grid.model import OPEN_BOTH, Grid, Kind
from pp_reconfig.kernels import Complexes, Floats, Ints

# Over a range of positions the values are smooth, and a polynomial of this degree meets them to the last digits.
_DEGREE = 16
_CURVES = "trafo_characteristic_table"


def is_tabled(frame: pd.DataFrame) -> pd.Series:
    return frame.get("tap_dependency_table", pd.Series(False, frame.index)).isin([True])


def can_be_compiled(net: pandapowerNet, table: str, label: int, levels: Sequence[float] | None) -> bool:
    """A step table has no values between its steps. And runpp gives all that share one the ratio of the last."""
    frame = net[table]
    if not (tabled := is_tabled(frame))[label]:
        return True
    curves = frame.id_characteristic_table[tabled]
    return levels is not None and (curves == curves[label]).sum() == 1


class TapChangers:
    """Of some rows of one table. Each has a list of positions, or a slice for any position within it."""

    def __init__(
        self, net: pandapowerNet, grid: Grid, table: str, positions: Mapping[int, Sequence[float] | slice]
    ) -> None:
        nodes = [_nodes(own) for own in positions.values()]
        values = _values_at(net, table, np.repeat(list(positions), list(map(len, nodes))), np.concatenate(nodes))
        of_kind = grid.branches.kind == Kind[table.upper()]
        branches = np.array([np.flatnonzero(of_kind & (grid.branches.label == label)) for label in positions])
        self._works = grid.branches.stuck_open[branches.ravel()] != OPEN_BOTH
        self._branches = branches.ravel()[self._works]
        self._curves = []
        for (label, own), at, part in zip(
            positions.items(), nodes, np.split(values, np.cumsum(list(map(len, nodes)))), strict=False
        ):
            if not np.isfinite(part).all() and net[table].in_service[label]:
                position = at[np.isfinite(part).all(axis=(1, 2)).argmin()]
                raise InputError(f"{table} {label}: tap_pos {position:g} gives no finite impedance or ratio.")
            flat = np.nan_to_num(part.reshape(len(at), -1))
            is_range = isinstance(own, slice) and len(at) > 1
            self._curves.append((at, chebyshev.chebfit(_scaled(at, at), flat, _DEGREE) if is_range else flat, is_range))

    def at(self, positions: Floats) -> Overrides:
        """From (candidate, transformer) positions."""
        parts = [
            chebyshev.chebvander(_scaled(own, at), _DEGREE) @ values if is_range else values[np.searchsorted(at, own)]
            for own, (at, values, is_range) in zip(positions.T, self._curves, strict=True)
        ]
        return Overrides(self._branches, np.hstack(parts).reshape(len(positions), len(self._works), 5)[:, self._works])


def _nodes(positions: Sequence[float] | slice) -> Floats:
    if not isinstance(positions, slice):
        return np.unique(np.array(positions, float))
    return np.unique(positions.start + (positions.stop - positions.start) * (chebyshev.chebpts2(_DEGREE + 1) + 1) / 2)


def _scaled(positions: Floats, nodes: Floats) -> Floats:
    return 2 * (positions - nodes[0]) / (nodes[-1] - nodes[0]) - 1


def _values_at(net: pandapowerNet, table: str, labels: Ints, positions: Floats) -> Complexes:
    """(position, winding, 5), in the form of `Settings.taps`."""
    scratch = copy_tables(net, share_unused=True)
    for other in ("line", "trafo", "trafo3w", "impedance", "xward"):
        scratch[other] = net[other].iloc[:0]
    scratch[table] = copies = net[table].loc[labels].reset_index(drop=True).assign(tap_pos=positions, in_service=True)
    if (tabled := is_tabled(copies)).any():  # each copy needs a curve of its own
        own = copies.id_characteristic_table[tabled].rename("id_characteristic").astype(float).reset_index()
        curves = own.merge(net[_CURVES].astype({"id_characteristic": float}), on="id_characteristic")
        scratch[_CURVES] = curves.assign(id_characteristic=curves.pop("index"))
        copies["id_characteristic_table"] = pd.array(copies.index.where(tabled), "Int64")
    values = electrical_values(scratch)
    return np.c_[values.z, values.y, values.tap].reshape(-1, len(positions), 5).transpose(1, 0, 2)
