"""A net as an unbalanced study sees it, with `runpp_3ph` as its reference."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from pandapower import create_loads, pandapowerNet, runpp_3ph

from pp_reconfig.adapter.cells import adding_rows
from pp_reconfig.adapter.elements.phases import (
    SOURCE_COLUMNS,
    has_impedance,
    has_phase_lines,
    numbers,
    read_phases,
    unread_demand,
)
from pp_reconfig.adapter.internals.versions import OLD_TRAFO_SEQUENCES, PHASE_LOSSES
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.quiet import quiet
from pp_reconfig.adapter.reference.runpp import NO_SOLUTION
from pp_reconfig.errors import InputError, UnsupportedError
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.model import Cases, Kind

_IDEAL_SOURCE = (1e10, 0.1, 1.0, 0.1)
_MOST_ITERATIONS = 100


class PhaseNetwork:
    """Its grid has three cases for each of the study's: one per phase, with a third of the weight.

    So limits hold in every phase, and objectives need to know nothing of phases.
    """

    #: The unbalanced flow of a batch; the evaluator sets it.
    solve: Callable[[Settings], Flows]

    def __init__(self, model: Any) -> None:
        if not isinstance(model, NetModel) or model.unmodelled:
            found = "; ".join(model.unmodelled) or "this kind of study"
            raise UnsupportedError(f"The three-phase power flow does not model {found}.")
        self.model, self.net, self.unmodelled = model, model.net, model.unmodelled
        self.uncompiled = model.uncompiled
        self.scenarios, self.scenario_values = model.scenarios, model.scenario_values
        self.phases = read_phases(model.net, model.grid, model.scenario_values)
        thrice = {
            name: None if value is None else value.repeat(3, axis=0) for name, value in vars(model.grid.cases).items()
        }
        self.grid = replace(model.grid, cases=Cases(**{**thrice, "weights": thrice["weights"] / 3}))  # type: ignore[arg-type,operator]
        #: False where the net holds what `runpp_3ph` cannot describe.
        self.has_reference = not (has_phase_lines(model.net) or self.phases.conventions.uncoupled_losses)
        self._unread_mva = unread_demand(model.net, model.grid, model.scenario_values) * model.grid.sn_mva

    def runpp(self, settings: Settings) -> Flows:
        return self.solve(settings)

    def solved_net(self, settings: Settings, row: int = 0, case: int = 0) -> pandapowerNet | None:
        """One candidate with its `res_*_3ph` tables filled, or None where it does not solve."""
        if not self.has_reference:
            raise UnsupportedError(
                "runpp_3ph cannot solve a net with phase matrices or laterals. Use a function of state."
            )
        net = self._for_runpp_3ph(self.model.candidate(settings, row, case // 3), case // 3)
        try:
            with quiet():
                runpp_3ph(net, numba=False, max_iteration=_MOST_ITERATIONS)
        except NO_SOLUTION:
            return None
        except Exception as error:
            raise InputError(f"runpp_3ph fails on this net ({type(error).__name__}: {error}).") from error
        return net if net.converged else None

    def runpp_into(self, flows: Flows, settings: Settings, row: int, case: int) -> bool:
        """Overwrite the voltages, loading and loss of all three phases of a case with those of `runpp_3ph`."""
        if (net := self.solved_net(settings, row, case)) is None:
            return False
        cases, loss_mw, branches = slice(case - case % 3, case - case % 3 + 3), 0.0, self.grid.branches
        flows.vm_pu[row, cases] = net.res_bus_3ph.loc[net.bus.index, [f"vm_{phase}_pu" for phase in "abc"]].to_numpy().T
        # It reports no loss for a switch. Where its figures for a transformer are wrong, the voltages confirm ours.
        lacks_trafos = OLD_TRAFO_SEQUENCES and (branches.kind == Kind.TRAFO).any()
        for kind in (Kind.LINE,) if lacks_trafos else (Kind.LINE, Kind.TRAFO):
            if (rows := branches.kind == kind).any():
                results = net[f"res_{kind.table}_3ph"]
                loss_mw += np.nansum(results[PHASE_LOSSES].to_numpy())
                loading = np.nan_to_num(results[[f"loading_{phase}_percent" for phase in "abc"]].to_numpy().T)
                flows.loading_percent[row, cases][:, rows] = loading * branches.percent_per_pu[rows].any(axis=1)
        if not lacks_trafos and not branches.z[branches.kind == Kind.SWITCH].any():
            flows.loss_mw[row, cases] = loss_mw
        return True

    def _for_runpp_3ph(self, net: pandapowerNet, scenario: int) -> pandapowerNet:
        """It drops without a word what is neither "wye" nor "delta", and takes a third of a switch's z_ohm."""
        for table in ("load", "sgen", "asymmetric_load", "asymmetric_sgen"):
            kinds = net[table].get("type", [None] * len(net[table]))
            net[table]["type"] = ["delta" if str(kind) == "delta" else "wye" for kind in kinds]
        unread = self._unread_mva[scenario, : len(net.bus)]
        if len(at := np.flatnonzero(np.abs(unread) > 1e-12)):
            with adding_rows(net, "load"):
                create_loads(net, net.bus.index[at], p_mw=unread[at].real, q_mvar=unread[at].imag)
        for table in ("trafo3w", "impedance", "xward", "gen"):  # all out of service
            net[table] = net[table].iloc[:0]
        is_given = has_impedance(net.ext_grid)
        for column, ideal in zip(SOURCE_COLUMNS, _IDEAL_SOURCE, strict=True):
            net.ext_grid[column] = np.where(is_given, numbers(net.ext_grid, column), ideal)
        net.line["c0_nf_per_km"] = np.nan_to_num(numbers(net.line, "c0_nf_per_km"))
        net.switch["z_ohm"] *= 3
        net.user_pf_options.pop("calculate_voltage_angles", None)
        return net
