"""A new unit at a bus, judged by runpp alone. Nothing here may import pp_reconfig."""

import copy
import math

import pandapower as pp

from support.versions import ZIP_COLUMNS

from .oracle import _solve_in_place
from .readings import MATERIAL, _bounds, _values

ZIP = list(dict.fromkeys(ZIP_COLUMNS))


class Site:
    """The limits are the net's own. One that is broken as found may get worse by a tenth of the material amount."""

    def __init__(self, net, kind="generation", power_factor=1.0, max_change_pu=None, solve=_solve_in_place):
        self._net, self._solve, self._max_change = copy.deepcopy(net), solve, max_change_pu
        self._table = "sgen" if kind == "generation" else "load"
        self._q_per_p = math.copysign(math.tan(math.acos(abs(power_factor))), power_factor)
        self._bounds, self._rows = dict(_bounds(net)), []
        assert solve(self._net) is not None
        self._vm_pu, found = self._net.res_bus.vm_pu.copy(), self._excess(self._net)
        self._give = {limit: over + MATERIAL[limit.quantity] / 10 for limit, over in found.items() if over > 1e-8}

    def _excess(self, net):
        values = _values(net)
        return {
            limit: (values[limit[:3]] - bound.normal) / bound.unit * (1 if limit.side == "max" else -1)
            for limit, bound in self._bounds.items()
        }

    def broken(self, sizes_mw):
        """The (element, index, quantity) of what is broken with units of these sizes, by bus."""
        net = copy.deepcopy(self._net)
        for bus, p_mw in sizes_mw.items():
            # A load that behaves like those at its bus, since runpp gives them all one mean behaviour.
            others = net.load[(net.load.bus == bus) & net.load.in_service]
            own = others[ZIP].mean().to_dict() if self._table == "load" and len(others) else {}
            (pp.create_sgen if self._table == "sgen" else pp.create_load)(net, bus, p_mw, p_mw * self._q_per_p, **own)
        if self._solve(net) is None:
            return {"no solution"}
        broken = {limit[:3] for limit, over in self._excess(net).items() if over > self._give.get(limit, 0.0) + 2e-7}
        change = (net.res_bus.vm_pu - self._vm_pu).abs()
        return broken | {("bus", bus, "vm_change_pu") for bus in change.index[change > (self._max_change or 9) + 2e-8]}

    def check(self, res_bus, shares=(0.5, 0.999)):
        """Each capacity holds, and a little more breaks the limit that is named. Returns how many there were."""
        rows = res_bus[res_bus.limiting_element.notna()]
        for bus, row in rows.iterrows():
            for share in shares:
                assert self.broken({bus: share * row.p_mw}) == set(), (bus, share)
            named = row.limiting_element, row.limiting_index, row.limiting_quantity
            assert named in self.broken({bus: 1.002 * row.p_mw + 1e-5}), bus
        return len(rows)


def in_band(net, low=0.95, high=1.05):
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = low, high
    return net


def feeder(n_bus=5, ka=0.3, km=3.0, load_mw=0.4):
    """With a tie from its end back to the source, out of service."""
    net = pp.create_empty_network()
    pp.create_buses(net, n_bus, 20.0, name=[f"station {bus}" for bus in range(n_bus)])
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, range(1, n_bus), load_mw, load_mw / 4)
    pp.create_lines_from_parameters(net, range(n_bus), [*range(1, n_bus), 0], km, 0.3, 0.2, 0.0, ka)
    net.line.loc[n_bus - 1, "in_service"] = False
    return in_band(net)
