"""Writing the times of switches back to a net."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.elements.consumers import optional_column
from pp_reconfig.adapter.elements.switch_states import WIRING, misfit
from pp_reconfig.adapter.validation import require_net
from pp_reconfig.wording import listing


class RemoteControl:
    """`found_h` has the time, in the net that was studied, of each switch that may be chosen."""

    def __init__(self, net: pandapowerNet, found_h: pd.Series, remote_h: float, default_h: float) -> None:
        self._rows = net.switch.loc[found_h.index, list(WIRING["switch"])]
        self._found_h, self._remote_h, self._default_h = found_h, remote_h, default_h

    def write(self, net: pandapowerNet, chosen: list[int]) -> None:
        """Or raise and leave `net` as it is. The switches of a set that was written before get their time back."""
        self._require_fit(net)
        hours = optional_column(net, "switch", "switching_h")
        rows = net.switch.index.get_indexer(self._found_h.index)
        hours[rows] = np.where(hours[rows] == self._remote_h, self._found_h, hours[rows])
        hours[np.isnan(hours)] = self._default_h
        hours[net.switch.index.get_indexer(chosen)] = self._remote_h
        net.switch["switching_h"] = np.where(np.isinf(hours), np.nan, hours)

    def _require_fit(self, net: pandapowerNet) -> None:
        require_net(net)
        if not net.switch.index.is_unique:
            raise misfit("net.switch repeats an index")
        if len(missing := self._rows.index.difference(net.switch.index)):
            raise misfit(f"switch {listing(missing)} is missing")
        now = net.switch.loc[self._rows.index, self._rows.columns]
        if (moved := (now.to_numpy(object) != self._rows.to_numpy(object)).any(axis=1)).any():
            raise misfit(f"switch {listing(self._rows.index[moved])} sits elsewhere")
