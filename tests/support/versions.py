"""The names of the installed pandapower, found from its own tables and not from the code under test."""

import pandapower as pp
import pytest
from pandapower.control.util import auxiliary

_NEW = pp.create_empty_network(add_stdtypes=False)
_IS_SPLIT = "const_z_p_percent" in _NEW.load
Z_P, I_P, Z_Q, I_Q = (f"const_{kind}{of * _IS_SPLIT}_percent" for of in ("_p", "_q") for kind in "zi")
ZIP_COLUMNS = [Z_P, I_P, Z_Q, I_Q]
CURVE_ID = next(column for column in _NEW.gen if column.startswith("id_q_capability"))
PHASE_LOSSES = [f"pl_{phase}_mw" if _IS_SPLIT else f"p_{phase}_l_mw" for phase in "abc"]
create_curves = getattr(auxiliary, f"create_{CURVE_ID[3:]}s_object")

#: Before 3.2, runpp_3ph gives a transformer wrong currents of the negative sequence, and so wrong losses.
HAS_TRAFO_LOSSES_BY_PHASE = _IS_SPLIT
needs_sgen_limits = pytest.mark.skipif(
    pp.__version__ < "3.4", reason="runpp holds sgens within their limits from pandapower 3.4 on"
)
