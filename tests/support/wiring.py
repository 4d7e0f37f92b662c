"""Who has supply, by which path and at what phase, for any set of open switches.

Nothing here may import pp_reconfig.
"""

from collections import defaultdict

import networkx as nx

from .oracle import SOURCES, UNLIKE_SHIFT_DEGREE, _branches, _on_loops, found_state

SWITCHED_TABLES = {"l": "line", "t": "trafo"}


class Wiring:
    """A net whose lines and transformers are all in service. A state is the frozenset `opened` of its switches."""

    def __init__(self, net):
        self.found = found_state(net).open_switches
        self.branches = [branch for branch in _branches(net) if branch.closed or branch.start != SOURCES]  # no PV gen
        self.named = {(branch.table, branch.index): branch for branch in self.branches}
        self.disconnectors = frozenset(net.switch.index[net.switch.type == "DS"].tolist())
        self.branch_of, self.switches = {}, {branch: set() for branch in self.branches}
        for switch, et, element in zip(net.switch.index.tolist(), net.switch.et, net.switch.element, strict=True):
            branch = self.named[("switch", switch) if et == "b" else (SWITCHED_TABLES[et], element)]
            self.branch_of[switch] = branch
            self.switches[branch].add(switch)
        self._exits = defaultdict(list)
        for branch, switches in self.switches.items():
            self._exits[branch.start].append((branch.end, switches, -branch.shift_degree, False))
            self._exits[branch.end].append((branch.start, switches, branch.shift_degree, branch.table == "trafo"))

    def phases(self, opened, upwards=True):
        """The nominal angle of each supplied node. Without `upwards`, no transformer is passed from its LV side."""
        phases, waiting = {SOURCES: 0.0}, [SOURCES]
        for node in waiting:
            for other, switches, turn, is_upwards in self._exits[node]:
                if other not in phases and opened.isdisjoint(switches) and (upwards or not is_upwards):
                    phases[other] = phases[node] + turn
                    waiting.append(other)
        return phases

    def supplied(self, opened):
        return frozenset(self.phases(opened)) - {SOURCES}

    def fed_backwards(self, opened):
        return self.phases(opened).keys() - self.phases(opened, upwards=False).keys()

    def live_branches(self, opened):
        live = self.phases(opened)
        return [branch for branch, own in self.switches.items() if branch.start in live and opened.isdisjoint(own)]

    def loops(self, opened):
        """How many independent loops are live. A path between two sources is one."""
        return len(self.live_branches(opened)) - len(self.supplied(opened))

    def on_loops(self, opened):
        return set(_on_loops(self._graph(opened))) if self.loops(opened) else set()

    def joins_unlike_phases(self, opened):
        phases = self.phases(opened)
        return any(unlike(phases[b.start] - b.shift_degree, phases[b.end]) for b in self.live_branches(opened))

    def turned(self, before, after):
        """The buses that have supply in both states, at unlike phases."""
        old, new = self.phases(before), self.phases(after)
        return {bus for bus in old.keys() & new.keys() if unlike(old[bus], new[bus])}

    def feeding(self, opened, bus):
        """The branches of all paths from a source to a supplied bus."""
        return {edge[2] for path in nx.all_simple_edge_paths(self._graph(opened), SOURCES, bus) for edge in path}

    def load_breaking(self, branch):
        """The switches that may open a live branch: its disconnectors only where it has nothing else."""
        return sorted(self.switches[branch] - self.disconnectors or self.switches[branch])

    def _graph(self, opened):
        graph = nx.MultiGraph()
        graph.add_edges_from((branch.start, branch.end, branch, {}) for branch in self.live_branches(opened))
        return graph


def unlike(degree, other):
    return abs((degree - other + 180) % 360 - 180) > UNLIKE_SHIFT_DEGREE
