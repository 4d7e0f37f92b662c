"""The limits of sgens and gens as runpp applies them, with the Q capability curves that make Q's depend on P."""

from typing import Any, NamedTuple

import numpy as np
from pandapower import pandapowerNet
from pandapower.control.util.characteristic import Characteristic

from pp_reconfig.adapter.internals.versions import CURVES, holds_p, holds_q
from pp_reconfig.errors import InputError, UnsupportedError
from pp_reconfig.kernels import Floats

_SIDES = ("min", "max")


class Capability:
    """The Q limits of each row of a table. A curve takes the place of `min_q_mvar` and `max_q_mvar`.

    It is read at `p_mw` as that stands in the table, before `scaling` and `enforce_p_lims`.
    """

    def __init__(self, net: pandapowerNet, table: str) -> None:
        self._table, self._frame = table, net[table]
        frame, known = self._frame, net.get(CURVES)
        #: By row: the functions of P that give the least and the most Q.
        self.curves: dict[int, tuple[Any, Any]] = {}
        if known is None or "reactive_capability_curve" not in frame:
            return
        has_curve = frame.reactive_capability_curve.astype("boolean").fillna(False) & frame.in_service
        for row in np.flatnonzero(has_curve).tolist():
            if (key := frame[f"id_{CURVES}"].iloc[row]) not in known.index:
                raise InputError(
                    f"{table} {frame.index[row]}: id_{CURVES} is {key}, which is not an index of net.{CURVES}."
                )
            self.curves[row] = known.q_min_characteristic[key], known.q_max_characteristic[key]

    def limits(self, p_mw: Floats) -> Floats:
        """(side, ..., row) in Mvar, at (..., row) outputs; NaN where there is none."""
        limits = np.empty((2, *p_mw.shape))
        for side, name in enumerate(_SIDES):
            limits[side] = column_or_nan(self._frame, f"{name}_q_mvar")
            for row, pair in self.curves.items():
                by_curve = pair[side](p_mw[..., row])
                limits[side, ..., row] = np.where(np.isnan(by_curve), limits[side, ..., row], by_curve)
        return limits

    def corners(self, row: int) -> "Corners":
        """Of a row's curve, for studies in which P ranges over it."""
        name, pair = f"{self._table} {self._frame.index[row]}", self.curves[row]
        if any(type(side) is not Characteristic for side in pair):
            raise UnsupportedError(f"{name}: where P varies, a Q capability curve must consist of straight lines.")
        if not all((np.diff(side.x_vals) > 0).all() and np.isfinite(side.y_vals).all() for side in pair):
            raise InputError(f"{name}: its Q capability curve needs a rising p_mw, and both limits at each point.")
        p_mw = np.union1d(pair[0].x_vals, pair[1].x_vals).astype(float)
        corners = Corners(p_mw, pair[0](p_mw), pair[1](p_mw))
        if (corners.low > corners.high).any():
            raise InputError(f"{name}: its Q capability curve has a q_min_mvar above q_max_mvar.")
        return corners


class Corners(NamedTuple):
    """The limits are straight between these points, and level beyond them."""

    p_mw: Floats
    low: Floats
    high: Floats


def column_or_nan(frame: Any, name: str) -> Floats:
    return np.asarray(frame.get(name, np.nan), float)


def enforced_curves(net: pandapowerNet, table: str) -> Capability | None:
    """None unless runpp reads a curve of this table."""
    if not holds_q(net, table):
        return None
    capability = Capability(net, table)
    return capability if capability.curves else None


def held_p_mw(net: pandapowerNet, table: str, p_mw: Floats) -> Floats:
    """What runpp makes of (..., row) values of `p_mw` of the sgens or the gens, before `scaling`."""
    if not holds_p(net):
        return p_mw
    low, high = (column_or_nan(net[table], f"{side}_p_mw") for side in _SIDES)
    return np.fmin(np.fmax(p_mw, low), high)


def held_q_mvar(net: pandapowerNet, p_mw: Floats, q_mvar: Floats) -> Floats:
    """The same for `q_mvar` of the sgens."""
    if not holds_q(net, "sgen"):
        return q_mvar
    low, high = Capability(net, "sgen").limits(p_mw)
    return np.fmin(np.fmax(q_mvar, low), high)
