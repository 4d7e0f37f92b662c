"""Rows of `net.shunt` as controls: what each step adds, and how a choice is written back."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.operating_points.growth import rows_of
from pp_reconfig.adapter.validation import flags, require_net
from pp_reconfig.errors import InputError
from pp_reconfig.kernels import Complexes, Ints
from pp_reconfig.wording import listing

_MOST_STEPS = 1000


def admittance_by_step(net: pandapowerNet, label: int, steps: Any) -> Complexes:
    """In per unit, while it is in service."""
    row = net.shunt.loc[label]
    mva = complex(row.p_mw, -row.q_mvar) * steps
    if pd.notna(is_tabled := row.get("step_dependency_table")) and is_tabled:
        table = net.shunt_characteristic_table
        own = table[table.id_characteristic == row.id_characteristic_table].drop_duplicates("step")
        own = own.set_index("step").reindex(steps)
        mva = own.p_mw.to_numpy(float) - 1j * own.q_mvar.to_numpy(float)
    bus_kv = net.bus.vn_kv.at[row.bus]
    with np.errstate(all="ignore"):
        y = mva * (1.0 if pd.isna(row.vn_kv) else (np.float64(bus_kv) / row.vn_kv) ** 2) / net.sn_mva
    if not np.isfinite(y).all():
        raise InputError(
            f"shunt {label}: a step has no finite power. Correct its vn_kv, or its rows in "
            "net.shunt_characteristic_table."
        )
    return y


class Shunts:
    """The candidates of a tidy net. A shunt has `max_step` units, each of which counts against the budget."""

    def __init__(self, net: pandapowerNet, wanted: Any) -> None:
        if isinstance(wanted, str) or not isinstance(wanted, Iterable):
            raise InputError(f"shunts is {wanted!r}; give a list of indices of net.shunt.")
        rows = net.shunt.iloc[rows_of(net, "shunt", list(wanted), "shunts")].copy()
        if rows.empty:
            raise InputError(
                "There is no shunt to choose from. Add the candidates with pandapower.create_shunt (a capacitor "
                "has a negative q_mvar), away from the slack bus, and list them in shunts."
            )
        if not rows.index.is_unique:
            raise InputError(f"shunts: shunt {listing(rows.index[rows.index.duplicated()])} is listed twice.")
        self._rows = rows
        self.labels: list[int] = rows.index.tolist()
        #: Positions in `net.bus`.
        self.bus: Ints = net.bus.index.get_indexer(rows.bus)
        highest = np.nan_to_num(pd.to_numeric(rows.get("max_step", 1), errors="coerce"), nan=1.0)
        n_steps = np.maximum(highest, rows.step.to_numpy(float))
        if (faulty := (n_steps % 1 != 0) | (n_steps < 1) | (n_steps > _MOST_STEPS) | (rows.step % 1 != 0)).any():
            raise InputError(
                f"shunt {listing(rows.index[faulty])}: step and max_step must be whole numbers, and max_step from "
                f"1 to {_MOST_STEPS}. Correct them, or leave it out of shunts."
            )
        self.n_steps: Ints = n_steps.astype(np.int64)
        self.found: Ints = np.maximum(rows.step.to_numpy(float) * rows.in_service.to_numpy(), 0).astype(np.int64)
        self._is_tabled = rows.get("step_dependency_table", pd.Series(False, rows.index)).isin([True]).to_numpy()
        #: Per shunt: its admittance in per unit at the steps 0, 1, ...
        self.admittance = [
            np.r_[0, admittance_by_step(net, label, np.arange(1, n + 1))]
            for label, n in zip(self.labels, self.n_steps, strict=True)
        ]

    def write(self, net: pandapowerNet, steps: Ints) -> None:
        """Set the steps, or raise and leave `net` as it is.

        One that is off both now and as found keeps its found form. Else a single unit goes out of service, and
        a stepped bank to step 0.
        """
        self._require_fit(net)
        found, is_on = self._rows, steps > 0
        turns_off = ~is_on & (self.found > 0)
        by_step = (self.n_steps > 1) & ~self._is_tabled
        rows = net.shunt.index.get_indexer(found.index)
        in_service, step = flags(net, "shunt", "in_service").copy(), net.shunt.step.to_numpy().copy()
        in_service[rows] = is_on | (found.in_service.to_numpy() & ~(turns_off & ~by_step))
        step[rows] = np.where(is_on | (turns_off & by_step), steps, found.step.to_numpy())
        net.shunt["in_service"], net.shunt["step"] = in_service, step

    def _require_fit(self, net: pandapowerNet) -> None:
        require_net(net)
        reason = None
        if not net.shunt.index.is_unique:
            reason = "net.shunt repeats an index"
        elif len(missing := self._rows.index.difference(net.shunt.index)):
            reason = f"shunt {listing(missing)} is missing"
        else:
            for column in ("bus", "q_mvar", "p_mw", "vn_kv", "max_step"):
                if column in self._rows:
                    then = pd.to_numeric(self._rows[column], errors="coerce").astype(float)
                    now = pd.to_numeric(net.shunt.reindex(then.index, columns=[column])[column], errors="coerce")
                    # runpp fills an empty vn_kv in place.
                    if len(changed := then.index[then.notna() & ~np.isclose(now.astype(float), then)]):
                        at = changed[0]
                        reason = f"shunt {at} has {column} = {now[at]:g}, but had {then[at]:g}"
        if reason:
            raise InputError(
                f"This result does not fit this net: {reason}. Nothing was changed. Apply it to the net that "
                "it was found for, or select again on this one."
            )
