"""Telling whether a net is the one that was studied, without keeping that net."""

import hashlib
import math
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.edits.model import Fingerprint, Wiring
from pp_reconfig.adapter.elements.switch_states import WIRING
from pp_reconfig.adapter.validation import flags
from pp_reconfig.wording import counted

_TOTALS = {
    "load_mw": ("load", "p_mw", "scaling"),
    "sgen_mw": ("sgen", "p_mw", "scaling"),
    "line_km": ("line", "length_km"),
    "line_r_ohm": ("line", "length_km", "r_ohm_per_km"),
    "trafo_mva": ("trafo", "sn_mva"),
}
FINGERPRINTED = (*WIRING, "load", "sgen")


def fingerprint_of(net: pandapowerNet, *, with_states: bool = True) -> Fingerprint:
    wiring = {
        table: Wiring(
            len(net[table]), list(own), _digest(net[table], list(own)), _off(net, table) if with_states else None
        )
        for table, own in WIRING.items()
    }
    return Fingerprint(str(net.get("name") or ""), wiring, _totals_of(net))


def _totals_of(net: pandapowerNet) -> dict[str, float]:
    totals = {}
    for name, (table, *columns) in _TOTALS.items():
        values = net[table].reindex(columns=columns).apply(pd.to_numeric, errors="coerce").astype(float).prod(axis=1)
        totals[name] = float(values[values.abs() < math.inf].sum())
    return totals


def other_totals(studied: Fingerprint, before: pandapowerNet, after: pandapowerNet) -> str:
    """Those that differ both before and after an edit, which may itself change them."""
    now, then = _totals_of(before), _totals_of(after)
    return "; ".join(
        f"{name} is {now[name]:.6g} and was {total:.6g}"
        for name, total in studied.totals.items()
        if name in now and not any(math.isclose(own[name], total, rel_tol=1e-6) for own in (now, then))
    )


def other_wiring(net: pandapowerNet, studied: Fingerprint) -> str | None:
    """Why this is another net, if it is."""
    called = f"the net {studied.name!r}" if studied.name else "a net"
    for table, (rows, columns, sha256, _) in studied.wiring.items():
        frame = net.get(table)
        if (n := len(frame) if isinstance(frame, pd.DataFrame) else 0) != rows:
            return f"it was found for {called} with {counted(rows, 'row')} in net.{table}, and this one has {n:,}"
        if n and _digest(frame, columns) != sha256:
            what = "other indices, or other connections" if columns else "other indices"
            return f"it was found for {called} whose net.{table} has {what}"
    return None


def other_state(net: pandapowerNet, studied: Fingerprint) -> str | None:
    for table, wiring in studied.wiring.items():
        if wiring.rows and wiring.off is not None and (differ := set(_off(net, table)) ^ set(wiring.off)):
            was = min(differ) not in wiring.off
            return f"{table} {min(differ)} has {_flag(table)} = {not was}, but had {was}"
    return None


def _flag(table: str) -> str:
    return "closed" if table == "switch" else "in_service"


def _off(net: pandapowerNet, table: str) -> list[int]:
    return sorted(net[table].index[~flags(net, table, _flag(table))].tolist()) if len(net[table]) else []


def _digest(frame: pd.DataFrame, columns: list[str]) -> str:
    """Saved results hold it, so the recipe in docs/saved_results.md never changes."""
    cells = (frame[name].tolist() if name in frame else [None] * len(frame) for name in columns)
    lines = sorted(",".join(map(_spelled, row)) for row in zip(frame.index.tolist(), *cells, strict=True))
    return hashlib.sha256("\n".join(lines).encode(errors="replace")).hexdigest()


def _spelled(value: Any) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
