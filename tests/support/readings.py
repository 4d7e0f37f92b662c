"""Everything that a net rates, read from runpp and set against its limit.

Nothing here may import pp_reconfig.
"""

import copy
import math
from typing import NamedTuple

import networkx as nx
import numpy as np

from .oracle import _solve_in_place
from .wiring import Wiring

# Round each threshold, either verdict is right.
MARGIN = 1e-6
# In pu, or as a share of the rating.
MATERIAL = {"vm_pu": 0.01, "loading_percent": 0.05, "p_mw": 0.05}
BRANCH_ENDS = (("line", "from"), ("line", "to"), ("trafo", "hv"), ("trafo", "lv"))


class Limit(NamedTuple):
    element: str
    index: int
    quantity: str
    side: str

    def __repr__(self):
        return f"{self.element} {self.index} {self.side} {self.quantity}"


class Bound(NamedTuple):
    normal: float
    outage: float
    unit: float


class Meter:
    """Solves each state of one net once, on a scratch copy."""

    def __init__(self, net):
        self.net, self.wiring, self.bounds = net, Wiring(net), dict(_bounds(net))
        self._scratch, self._solved = copy.deepcopy(net), {}

    def solution(self, opened):
        """None where runpp does not converge."""
        return self._solve(opened)[0]

    def values(self, opened):
        """By (element, index, quantity). NaN is without supply."""
        return self._solve(opened)[1]

    def excess(self, opened, outage=False):
        """By limit, how far the state is beyond it; negative is within. What has no supply is left out."""
        values, excess = self.values(opened), {}
        for limit, bound in self.bounds.items():
            if not math.isnan(value := values[limit[:3]]):
                beyond = (value - (bound.outage if outage else bound.normal)) / bound.unit
                excess[limit] = beyond if limit.side == "max" else -beyond
        return excess

    def broken(self, opened, outage=False, margin=0.0):
        return {limit: excess for limit, excess in self.excess(opened, outage).items() if excess > margin}

    def describe(self, opened, outage=False):
        """A state in one line, for the message of a failure."""
        found = self.wiring.found
        moves = f"open {sorted(opened - found)}, close {sorted(found - opened)}"
        if (solution := self.solution(opened)) is None:
            return f"{moves}: runpp does not converge"
        dark = sorted(set(self.net.bus.index) - solution.supplied)
        broken = {limit: round(float(excess), 5) for limit, excess in self.broken(opened, outage).items()}
        loops = self.wiring.loops(opened)
        return f"{moves}: {1000 * solution.loss_mw:.4f} kW, {loops} loops, dead buses {dark}, excess {broken}"

    def _solve(self, opened):
        if opened not in self._solved:
            net = self._scratch
            net.switch["closed"] = ~net.switch.index.isin(opened)
            solution = _solve_in_place(net)
            self._solved[opened] = solution, None if solution is None else _values(net)
        return self._solved[opened]


def _column(table, name, unset=math.nan):
    """(index, value) of each row, with NaN for what is missing or holds the filler `unset`."""
    values = table[name].to_numpy(float) if name in table else np.full(len(table), np.nan)
    return dict(zip(table.index.tolist(), np.where(values == unset, np.nan, values).tolist(), strict=True))


def _or(value, default):
    return default if math.isnan(value) else value


def _bounds(net):
    for side, filler, default in (("min", 0.0, 0.9), ("max", 2.0, 1.1)):
        for bus, own in _column(net.bus, f"{side}_vm_pu", filler).items():
            yield Limit("bus", bus, "vm_pu", side), Bound(_or(own, default), _or(own, default), 1.0)
    for table in ("line", "trafo"):
        outage = _column(net[table], "max_loading_percent_nminus1", 0.0)
        for index, own in _column(net[table], "max_loading_percent", 0.0).items():
            normal = _or(own, 100.0)
            yield Limit(table, index, "loading_percent", "max"), Bound(normal, _or(outage[index], normal), 100.0)
    slack = net.gen[net.gen.slack]
    for element, table, name in (("switch", net.switch, "in_ka"), ("gen", slack, "sn_mva")):
        for index, rating in _column(table, name).items():
            if rating > 0:
                yield Limit(element, index, "loading_percent", "max"), Bound(100.0, 100.0, 100.0)
    for element, table, sides in (("ext_grid", net.ext_grid, ["max"]), ("gen", slack, ["min", "max"])):
        rating = _column(table, "max_p_mw")
        for side in sides:
            for index, p_mw in _column(table, f"{side}_p_mw").items():
                if not math.isnan(p_mw):
                    yield Limit(element, index, "p_mw", side), Bound(p_mw, p_mw, rating[index])


def _values(net):
    columns = {
        ("bus", "vm_pu"): net.res_bus.vm_pu,
        ("ext_grid", "p_mw"): net.res_ext_grid.p_mw,
        ("gen", "p_mw"): net.res_gen.p_mw,
        **{(table, "loading_percent"): net[f"res_{table}"].loading_percent for table in ("line", "trafo", "switch")},
    }
    values = {(table, i, name): value for (table, name), rows in columns.items() for i, value in rows.items()}
    for gen, sn_mva in _column(net.gen, "sn_mva").items():
        values["gen", gen, "loading_percent"] = (
            100 * math.hypot(net.res_gen.p_mw[gen], net.res_gen.q_mvar[gen]) / sn_mva
        )
    for switch, i_ka in _ideal_switch_currents(net):
        values["switch", switch, "loading_percent"] = 100 * i_ka / net.switch.in_ka[switch]
    return values


def _ideal_switch_currents(net):
    """runpp fuses the buses of such a switch. It carries all that leaves the buses on one of its sides."""
    switch = net.switch
    closed = (switch.et.to_numpy() == "b") & switch.closed.to_numpy()
    if not (closed & (switch.in_ka.to_numpy() > 0)).any():
        return
    ideal, ohmic = switch[closed & (switch.z_ohm == 0)], switch[closed & (switch.z_ohm > 0)]
    terminals = [(net.bus.index, net.res_bus.p_mw, net.res_bus.q_mvar)]
    for table, end in BRANCH_ENDS:
        flows = net[f"res_{table}"]
        terminals.append((net[table][f"{end}_bus"], flows[f"p_{end}_mw"], flows[f"q_{end}_mvar"]))
    for buses, end in ((ohmic.bus, "from"), (ohmic.element, "to")) if len(ohmic) else ():
        flows = net.res_switch.loc[ohmic.index]
        terminals.append((buses, flows[f"p_{end}_mw"], flows[f"q_{end}_mvar"]))
    leaving = [(bus, complex(p, q)) for columns in terminals for bus, p, q in zip(*columns, strict=True)]
    fused = nx.MultiGraph()
    fused.add_edges_from((a, b, index, {}) for a, b, index in zip(ideal.bus, ideal.element, ideal.index, strict=True))
    for bus, other, index in fused.edges(keys=True):
        side = nx.node_connected_component(nx.restricted_view(fused, [], [(bus, other, index)]), bus)
        s_mva = math.nan if other in side else abs(np.nansum([s for at, s in leaving if at in side]))
        yield index, s_mva / (math.sqrt(3) * net.res_bus.vm_pu[bus] * net.bus.vn_kv[bus])
