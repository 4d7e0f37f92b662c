"""pandapower's own power flow, and its results in the form of `Flows`."""

from typing import Any

import numpy as np
import pandapower
from pandapower import pandapowerNet
from pandapower.auxiliary import ControllerNotConverged, LoadflowNotConverged, NetCalculationNotConverged

from pp_reconfig.adapter.coverage import runs_controllers
from pp_reconfig.adapter.elements.ratings import usage_by_runpp
from pp_reconfig.adapter.quiet import quiet
from pp_reconfig.errors import InputError, UnsupportedError
from pp_reconfig.grid.flows import Flows
from pp_reconfig.grid.model import Grid, Kind
from pp_reconfig.kernels import Complexes, Ints

# These choose how runpp reaches its solution, not what the solution is. Only its default Newton is a reference.
_SOLVER_OPTIONS = (
    "algorithm",
    "check_connectivity",
    "init",
    "init_results",
    "init_va_degree",
    "init_vm_pu",
    "lightsim2grid",
    "numba",
    "only_v_results",
    "recycle",
    "tolerance_mva",
)
# UserWarning is how runpp refuses two set points on buses that a switch state fuses.
NO_SOLUTION = (
    LoadflowNotConverged,
    ControllerNotConverged,
    NetCalculationNotConverged,
    FloatingPointError,
    UserWarning,
)


def use_reference_solver(net: pandapowerNet) -> None:
    if net.user_pf_options.get("ac") is False:
        raise UnsupportedError("user_pf_options has ac=False, but a DC power flow has no losses. Remove it.")
    for option in _SOLVER_OPTIONS:
        net.user_pf_options.pop(option, None)


def run(net: pandapowerNet, **options: Any) -> bool:
    """Solve `net` in place. False where it has no solution."""
    try:
        if not options and net.vsc.empty:
            options = {"init_vm_pu": _mean_set_point(net)}
        with quiet():  # a search meets many states that do not solve
            # With numba, runpp compiles for seconds in every new process.
            pandapower.runpp(net, numba=False, lightsim2grid=False, run_control=runs_controllers(net), **options)
    except NO_SOLUTION:
        return False
    except Exception as error:
        raise InputError(
            f"runpp fails on this net ({type(error).__name__}: {error}). Correct the net until runpp takes it."
        ) from error
    return True


def _mean_set_point(net: pandapowerNet) -> float:
    """runpp's own starting voltage. Left to work that out, it takes half as long again on a small net."""
    held = [frame["vm_pu"].to_numpy(float)[frame["in_service"].to_numpy(bool)] for frame in (net.ext_grid, net.gen)]
    return float(np.concatenate(held).mean())


def store_results(net: pandapowerNet, grid: Grid, open_ends: Ints, flows: Flows, row: int, case: int) -> None:
    """Copy a solved net's result tables into one row of `flows`."""
    kind = grid.branches.kind
    loss_mw = 0.0
    end_ka, loading = np.zeros((grid.n_branch, 2)), np.zeros(grid.n_branch)
    for table, sides in (
        (Kind.LINE, ("from", "to")),
        (Kind.TRAFO, ("hv", "lv")),
        (Kind.TRAFO3W, ("hv", "mv", "lv")),
        (Kind.IMPEDANCE, ("from", "to")),
    ):
        if not (rows := kind == table).any():
            continue
        results = net[f"res_{table.table}"]
        loss_mw += np.nansum(results.pl_mw.to_numpy())
        amperes = np.nan_to_num(np.array([results[f"i_{side}_ka"].to_numpy() for side in sides]))
        if table == Kind.TRAFO3W:
            end_ka[rows] = amperes.reshape(-1, 1)
            loading[rows] = _winding_loading(net, amperes).ravel()
        else:
            end_ka[rows] = amperes.T
            loading[rows] = results.loading_percent if "loading_percent" in results else 0.0
    if (kind == Kind.SWITCH).any():
        lossy = (net.switch.et.to_numpy(object) == "b") & (net.switch.z_ohm.to_numpy() > 0)
        loss_mw += np.nansum(net.res_switch[["p_from_mw", "p_to_mw"]].to_numpy(float)[lossy])
    flows.loss_mw[row, case] = loss_mw
    flows.vm_pu[row, case] = net.res_bus.vm_pu.to_numpy()
    flows.current_ka[row, case] = end_ka.max(axis=1)
    if flows.usage.shape[2]:
        flows.usage[row, case] = usage_by_runpp(net, grid, open_ends, end_ka)
    flows.loading_percent[row, case] = np.where(grid.branches.percent_per_pu.any(axis=1), np.nan_to_num(loading), 0.0)


def store_powers(net: pandapowerNet, grid: Grid, s_mva: Complexes) -> None:
    """Into (branch, end). runpp reports no inner end of a winding, and no ideal switch."""

    def power(kind: Kind, side: str) -> Complexes:
        results = net[f"res_{kind.table}"]
        return np.nan_to_num(results[f"p_{side}_mw"].to_numpy() + 1j * results[f"q_{side}_mvar"].to_numpy())

    for kind, sides in ((Kind.LINE, ("from", "to")), (Kind.TRAFO, ("hv", "lv")), (Kind.IMPEDANCE, ("from", "to"))):
        if (rows := grid.branches.kind == kind).any():
            s_mva[rows] = np.transpose([power(kind, side) for side in sides])
    for side, rows in zip(
        ("hv", "mv", "lv"), np.flatnonzero(grid.branches.kind == Kind.TRAFO3W).reshape(3, -1), strict=True
    ):
        if len(rows):
            s_mva[rows, int(side != "hv")] = power(Kind.TRAFO3W, side)


def _winding_loading(net: pandapowerNet, amperes: Any) -> Any:
    """runpp reports only the worst winding."""
    trafo, results = net.trafo3w, net.res_trafo3w
    by_power = net.user_pf_options.get("trafo_loading") == "power"
    shares = []
    for side, ka in zip(("hv", "mv", "lv"), amperes, strict=True):
        power = np.hypot(results[f"p_{side}_mw"], results[f"q_{side}_mvar"])
        shares.append((power if by_power else np.sqrt(3) * ka * trafo[f"vn_{side}_kv"]) / trafo[f"sn_{side}_mva"])
    return 100 * np.array(shares, float)
