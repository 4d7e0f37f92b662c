"""The load that single line faults leave off in a net without switches, by brute force over runpp.

Nothing here may import pp_reconfig.
"""

import itertools

import networkx as nx
import numpy as np
import pandapower as pp

from support.generated.blank import blank_net


def three_feeders():
    """Feeders of 7, 7 and 8 stations with unlike ratings. Lines 22 and 23 are the ties."""
    net = blank_net()
    pp.create_buses(net, 23, 20.0, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0)
    p_mw = np.array([5, 6, 6, 5, 8, 5, 6, 5, 5, 8, 4, 6, 5, 7, 7, 4, 7, 7, 5, 3, 6, 3]) / 10
    pp.create_loads(net, range(1, 23), p_mw, 0.3 * p_mw)
    km = np.array([14, 14, 14, 5, 15, 15, 11, 14, 13, 13, 6, 5, 7, 7, 11, 14, 13, 9, 10, 11, 13, 6, 13, 7]) / 10
    starts, ends = np.r_[0:7, 0, 8:14, 0, 15:22, 7, 14], np.r_[1:23, 12, 22]
    max_i_ka = np.repeat([0.27, 0.17, 0.21, 0.17], [7, 7, 8, 2])
    pp.create_lines_from_parameters(net, starts, ends, km, 0.21, 0.12, 0.0, max_i_ka, in_service=np.arange(24) < 22)
    return net


class Security:
    """For one source at bus 0, a load at every other bus, and rows that are numbered from 0.

    Each of `factors` is a scenario with a factor for each load; they last equally long.
    """

    def __init__(self, net, min_vm_pu, factors=(1.0,)):
        self._net, self._min_vm_pu = net, min_vm_pu
        self._ends, self._lines = net.line[["from_bus", "to_bus"]].to_numpy(), frozenset(net.line.index)
        demand = np.zeros((len(factors), len(net.bus)), complex)
        for row, factor in zip(demand, factors, strict=True):
            np.add.at(row, net.load.bus, factor * (net.load.p_mw + 1j * net.load.q_mvar))
        self._mw = demand.real.mean(axis=0)
        trees = self._trees()
        holds = np.all([self._hold(trees, row) for row in demand], axis=0)
        #: The buses of each tree of lines that is within the limits.
        self._sound = {tree: {0, *self._ends[list(tree)].ravel()} for tree in itertools.compress(trees, holds)}
        #: The closed lines of each radial state within the limits.
        self.states = [tree for tree, buses in self._sound.items() if len(buses) == len(net.bus)]

    def unrestored_mw(self, closed, operations):
        return sum(self._left_off(closed - {fault}, fault, operations) for fault in closed)

    def _left_off(self, isolated, fault, operations):
        graph = nx.Graph(self._ends[list(isolated)].tolist())
        graph.add_node(0)
        spared, most = nx.node_connected_component(graph, 0), 0.0
        for tree, buses in self._sound.items():
            to_open = [line for line in isolated - tree if not buses.isdisjoint(self._ends[line])]
            if fault not in tree and spared <= buses and len(tree - isolated) + len(to_open) <= operations:
                most = max(most, self._mw[list(buses)].sum())
        return self._mw.sum() - most

    def _trees(self):
        """Every set of lines that is a tree with the source in it."""
        trees, newest = [], {frozenset()}
        while newest:
            trees += sorted(newest, key=sorted)
            reached = {tree: np.isin(self._ends, [0, *self._ends[list(tree)].ravel()]) for tree in newest}
            newest = {tree | {line} for tree in newest for line in self._lines if reached[tree][line].sum() == 1}
        return trees

    def _hold(self, trees, demand):
        """One runpp solves copies of all trees, which share only the source."""
        tree, line = np.array([(at, line) for at, lines in enumerate(trees) for line in lines]).T
        n_bus, ends, rows = len(demand), self._ends[line], self._net.line.iloc[line]
        copies, ends = np.unique(np.where(ends == 0, 0, n_bus * tree[:, None] + ends), return_inverse=True)
        net, load, ends = blank_net(), demand[copies % n_bus], ends.reshape(-1, 2)
        pp.create_buses(net, len(copies), self._net.bus.vn_kv[0])
        pp.create_ext_grid(net, 0)
        pp.create_loads(net, net.bus.index, load.real, load.imag)
        columns = ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka")
        pp.create_lines_from_parameters(net, *ends.T, *(rows[column].to_numpy() for column in columns))
        pp.runpp(net, numba=False)
        lowest = net.res_line[["vm_from_pu", "vm_to_pu"]].min(axis=1)
        breaks = (net.res_line.loading_percent > 100) | (lowest < self._min_vm_pu)
        return ~np.isin(np.arange(len(trees)), tree[breaks])
