"""What differs between the versions of pandapower that we run on."""

import functools
from typing import Any

import pandapower
import pandas as pd
from pandapower import pandapowerNet

VERSION = tuple(int(part) for part in pandapower.__version__.split(".")[:2])
_BEFORE_3_2 = VERSION < (3, 2)

#: A load's shares of constant current and impedance, for P and then for Q. Before 3.2 one pair serves both.
ZIP_COLUMNS = tuple(f"const_{kind}{'' if _BEFORE_3_2 else of}_percent" for of in ("_p", "_q") for kind in "iz")
#: The table of Q capability curves. With "id_" before it, it is the column that gives an element's curve.
CURVES = "q_capability_curve_characteristic" if _BEFORE_3_2 else "q_capability_characteristic"
#: The losses of a branch by phase, in the results of `runpp_3ph`.
PHASE_LOSSES = [f"p_{phase}_l_mw" if _BEFORE_3_2 else f"pl_{phase}_mw" for phase in "abc"]
#: Before 3.2 `runpp_3ph` earths a transformer at its buses, and gives it wrong currents of the negative sequence.
OLD_TRAFO_SEQUENCES = _BEFORE_3_2
#: Before 3.4 there is no `enforce_p_lims`, and `enforce_q_lims` leaves the sgens alone.
HOLDS_ALL_LIMITS = VERSION >= (3, 4)


def holds_p(net: pandapowerNet) -> bool:
    """Whether runpp keeps the gens and sgens within `min_p_mw` and `max_p_mw`."""
    return HOLDS_ALL_LIMITS and bool(net.user_pf_options.get("enforce_p_lims"))


def holds_q(net: pandapowerNet, table: str) -> bool:
    """Whether runpp keeps the gens, or the sgens, within their Q limits."""
    return (HOLDS_ALL_LIMITS or table == "gen") and bool(net.user_pf_options.get("enforce_q_lims"))


@functools.cache
def column_types() -> dict[str, Any]:
    """For each table of a new net, the type of each column."""
    if not _BEFORE_3_2:  # which is much quicker than making a net
        from pandapower.network_structure import get_structure_dict

        return get_structure_dict()
    empty = pandapower.create_empty_network(add_stdtypes=False)
    return {name: item.dtypes.to_dict() for name, item in empty.items() if isinstance(item, pd.DataFrame)}
