"""References for faults: who loses supply, by networkx, and the best restoration, by runpp.

Nothing here may import pp_reconfig.
"""

import copy
import itertools

import networkx as nx
import numpy as np
import pandapower as pp

from support.generated.blank import blank_net

from .oracle import SOURCES, _branches, _solve_in_place, within_limits


def worked_feeder():
    """Two feeders and a tie, small enough to work out by hand.

        0 -CB- line 0 - 1 -DS- line 1 - 2 -DS- line 2 (tie) -open- 3 - line 3 -CB- 0
                        1 -fuse- line 4 - 4

    Loads 0 to 3 are at buses 1, 2, 4 and 3.
    """
    net = blank_net()
    pp.create_buses(net, 5, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 1, 2, 0, 1], [1, 2, 3, 3, 4], 1.0, 0.2, 0.1, 0.0, 0.4)
    net.line["failure_rate_per_year"] = [0.2, 0.1, 0.05, 0.3, 0.4]
    net.line["repair_h"] = [4.0, 5.0, 6.0, 3.0, 2.0]
    types = ["CB", "DS", "DS", "LBS", "CB", "fuse"]
    pp.create_switches(net, [0, 1, 2, 3, 0, 1], [0, 1, 2, 2, 3, 4], "l", [kind != "LBS" for kind in types], types)
    pp.create_loads(net, [1, 2, 4, 3], [1.0, 2.0, 0.5, 3.0])
    net.load["customers"] = [100, 50, 30, 20]
    return net


def element_graph(net):
    """Buses and branches as nodes. An edge has the `switches` that sit on it, and is `usable` unless out of service."""
    graph, dead = nx.Graph(), set(net.bus.index[~net.bus.in_service])
    at = {}
    for row in net.switch.itertuples():
        at.setdefault((row.et, row.element, row.bus), []).append(row.Index)
        if row.et == "b" and not {row.bus, row.element} & dead:
            graph.add_edge(row.bus, ("switch", row.Index), switches=[row.Index])
            graph.add_edge(row.element, ("switch", row.Index), switches=[])
    for table, et, columns in (
        ("line", "l", ["from_bus", "to_bus"]),
        ("trafo", "t", ["hv_bus", "lv_bus"]),
        ("trafo3w", "t3", ["hv_bus", "mv_bus", "lv_bus"]),
        ("impedance", None, ["from_bus", "to_bus"]),
    ):
        for index, *buses in net[table].loc[net[table].in_service, columns].itertuples():
            for bus in set(buses) - dead:
                graph.add_edge(bus, (table, index), switches=at.get((et, index, bus), []))
    for bus in {*net.ext_grid.bus[net.ext_grid.in_service], *net.gen.bus[net.gen.in_service & net.gen.slack]} - dead:
        graph.add_edge(SOURCES, bus, switches=["upstream"])
    return graph


def reach(graph, start, barriers, without=()):
    """All that `start` reaches without crossing one of the switches `barriers`, or a node of `without`."""
    found, waiting = {start}, [start]
    while waiting:
        for other, edge in graph[waiting.pop()].items():
            if other not in found and other not in without and barriers.isdisjoint(edge["switches"]):
                found.add(other)
                waiting.append(other)
    return found


def step_downs(net):
    """By node of the element graph: the high-voltage bus of each transformer that joins two levels."""
    found, kv = {}, net.bus.vn_kv
    for table, columns in (("trafo", ["hv_bus", "lv_bus"]), ("trafo3w", ["hv_bus", "mv_bus", "lv_bus"])):
        for index, *buses in net[table][columns].itertuples():
            if kv[buses].max() > 1.15 * kv[buses].min():
                found[table, index] = kv[buses].idxmax()
    return found


def reach_downwards(graph, starts, barriers, high_bus, without=()):
    """As `reach`, but a transformer of `high_bus` is entered from that bus only."""
    found, waiting = set(starts), list(starts)
    while waiting:
        node = waiting.pop()
        for other, edge in graph[node].items():
            goes_up = high_bus.get(other, node) != node
            if other not in found and other not in without and not goes_up and barriers.isdisjoint(edge["switches"]):
                found.add(other)
                waiting.append(other)
    return found


class Effects:
    """The effect of each fault, by searching the graph anew."""

    def __init__(self, net, back_feed=True, reverse_feed=False):
        self.graph = element_graph(net)
        self.open = set(net.switch.index[~net.switch.closed])
        self.clearing = {*net.switch.index[net.switch.type.isin(["CB", "fuse"])], "upstream"}
        self.all = {*net.switch.index, "upstream"}
        self.stay_open = set() if back_feed else self.open
        self.live = reach(self.graph, SOURCES, self.open)
        self.high_bus = {} if reverse_feed else step_downs(net)
        from_above = reach_downwards(self.graph, [SOURCES], self.open, self.high_bus)
        for trafo in (self.live - from_above) & set(self.high_bus):
            edge = self.graph[trafo].get(self.high_bus[trafo])
            if edge is not None and self.open.isdisjoint(edge["switches"]):
                del self.high_bus[trafo]  # it steps up as found

    def section(self, element):
        return reach(self.graph, element, self.all)

    def tripped(self, element, out=frozenset(), stuck=frozenset()):
        """The nodes that lose supply when protection clears a fault, while the nodes `out` are isolated."""
        zone = reach(self.graph, element, self.open | (self.clearing - stuck), out)
        return self.live - reach(self.graph, SOURCES, self.open, zone | out)

    def waiting(self, out):
        """The nodes that no switching can supply while the nodes `out` are isolated."""
        kept, off = reach(self.graph, SOURCES, self.open, out), set(out)
        while True:
            fed = reach_downwards(self.graph, kept, self.stay_open, self.high_bus, off)
            # Without a switch in between, the dead side of a transformer would be energised with the rest.
            solid = (
                self.section(bus) for trafo, bus in self.high_bus.items() if trafo in self.graph and bus not in fed
            )
            if not (partly := set().union(*(nodes for nodes in solid if any(map(_is_bus, nodes & fed - kept))))):
                return self.live - fed
            off |= partly


def _is_bus(node):
    return not isinstance(node, tuple | str)


def failing_elements(net):
    tables = [table for table in ("line", "trafo", "trafo3w") if "failure_rate_per_year" in net[table]]
    return {(t, row.Index): (row.failure_rate_per_year, row.repair_h) for t in tables for row in net[t].itertuples()}


def enumerated_indices(net, switching_h=1.0, back_feed=True, stuck_probability=0.0, reverse_feed=False):
    """Per load, the failures and the hours a year."""
    effects, (failures, hours) = Effects(net, back_feed, reverse_feed), np.zeros((2, len(net.load)))
    for element, (rate, repair_h) in failing_elements(net).items():
        if element not in effects.live:
            continue
        tripped = net.load.bus.isin(effects.tripped(element)).to_numpy()
        waiting = net.load.bus.isin(effects.waiting(effects.section(element))).to_numpy()
        share = tripped.astype(float)
        for breaker in net.switch.index[net.switch.type == "CB"] if stuck_probability else ():
            wider = net.load.bus.isin(effects.tripped(element, stuck={breaker})).to_numpy()
            share += stuck_probability * (wider & ~tripped)
        failures += rate * share
        hours += rate * np.where(waiting, repair_h, share * min(switching_h, repair_h))
    return failures, hours


def simulated_indices(net, years, seed, switching_h=1.0):
    """Per load, the failures and hours a year in one long history of random faults, which may overlap."""
    rng, effects, end = np.random.default_rng(seed), Effects(net), 8760.0 * years
    events = []
    for element, (rate, repair_h) in failing_elements(net).items():
        if not rate:
            continue
        n = int(2 * rate * years) + 20
        repairs = rng.exponential(repair_h, n)
        starts = (rng.exponential(8760 / rate, n) + np.r_[0, repairs[:-1]]).cumsum()
        for start, repair in zip(starts[starts < end], repairs, strict=False):
            events += [(start, element, "fails"), (start + min(switching_h, repair), element, "is isolated")]
            events.append((start + repair + 1e-9, element, "works"))
    failures, hours = np.zeros((2, len(net.load)))
    states, known, dark, since = {}, {}, np.zeros(len(net.load), bool), 0.0
    for time, element, state in sorted(events):
        states[element] = state
        key = frozenset(item for item in states.items() if item[1] != "works")
        if key not in known:
            out = frozenset().union(*(effects.section(each) for each, its in key if its == "is isolated"))
            lost = effects.waiting(out).union(*(effects.tripped(each, out) for each, its in key if its == "fails"))
            known[key] = net.load.bus.isin(lost).to_numpy()
        hours += dark * (time - since)
        failures += known[key] & ~dark
        dark, since = known[key], time
    return failures / years, hours / years


def lost_mw(net, supplied, weighted=False):
    total = 0.0
    for table, p_mw in (
        ("load", net.load.p_mw),
        ("motor", net.motor.pn_mech_mw * net.motor.loading_percent / net.motor.efficiency_percent),
        ("asymmetric_load", net.asymmetric_load[["p_a_mw", "p_b_mw", "p_c_mw"]].sum(axis=1)),
    ):
        frame = net[table]
        lost = frame.in_service & frame.bus.isin(net.bus.index[net.bus.in_service]) & ~frame.bus.isin(supplied)
        total += (p_mw * frame.scaling * (frame.get("priority", 1.0) if weighted else 1.0))[lost].clip(lower=0).sum()
    return total


def closed_on_loops(net):
    """The (table, index) of the supplied branches that lie on a loop."""
    graph = nx.Graph()
    for branch in _branches(net):
        if branch.closed:
            graph.add_edges_from([(branch.start, branch), (branch, branch.end)])
    graph = graph.subgraph(nx.node_connected_component(graph, SOURCES)).copy()
    graph.remove_edges_from(list(nx.bridges(graph)))
    return {(node.table, node.index) for node in graph if hasattr(node, "table") and graph.degree[node]}


def best_restoration(net, lines, switches, **limits):
    """(weighted MW without supply, operations, loss) of the best of all states of `switches`, or None.

    A loop that is closed as found may stay so. No switch may close another.
    """
    graph, found = element_graph(net), set(net.switch.index[~net.switch.closed])
    inside = set().union(*(reach(graph, ("line", line), {*switches, *found}) for line in lines))
    border = {s for a in inside for b, edge in graph[a].items() if b not in inside for s in edge["switches"]}
    # A bus-bus switch is a node here; either of its sides may be the one inside.
    held = border | {s for a in inside for edge in graph[a].values() for s in edge["switches"]}
    free = [switch for switch in switches if switch not in held]
    table = {"l": "line", "b": "switch"}
    ties = {
        row.Index: (table[row.et], row.element if row.et == "l" else row.Index)
        for row in net.switch.loc[free].itertuples()
        if not row.closed
    }
    isolated, states, lost = found | (border & set(switches)), [], {}
    for flips in itertools.product((False, True), repeat=len(free)):
        opened = isolated ^ set(itertools.compress(free, flips))
        supplied = frozenset(node for node in reach(graph, SOURCES, opened) if _is_bus(node))
        if supplied not in lost:
            lost[supplied] = round(lost_mw(net, supplied, weighted=True), 9)
        states.append((lost[supplied], len(opened ^ found), opened))
    scratch = copy.deepcopy(net)
    for rank, group in itertools.groupby(sorted(states, key=lambda state: state[:2]), key=lambda state: state[:2]):
        losses = []
        for *_, opened in group:
            scratch.switch["closed"] = ~net.switch.index.isin(opened)
            if closed_on_loops(scratch).isdisjoint(ties.values()):
                solution = _solve_in_place(scratch)
                losses += [solution.loss_mw] if within_limits(net, solution, **limits) else []
        if losses:
            return (*rank, min(losses))
    return None
