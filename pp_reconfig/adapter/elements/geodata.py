"""Where a net says that its buses are."""

import json
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_reconfig.kernels import Floats


def bus_coordinates(net: pandapowerNet) -> Floats:
    """(bus, 2), NaN where `bus.geo` holds no GeoJSON point."""
    return np.array([_point(geo) for geo in net.bus.get("geo", [None] * len(net.bus))])


def _point(geo: Any) -> tuple[float, float]:
    try:
        x, y = map(float, (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2])
    except (TypeError, ValueError, KeyError, RecursionError):
        return np.nan, np.nan
    return (x, y) if np.isfinite(x + y) else (np.nan, np.nan)
