"""Reliability with a time for each switch, by searching the graph anew for each fault and each time.

Nothing here may import pp_reconfig.
"""

import itertools

import numpy as np

from .faults import Effects, failing_elements, reach, reach_downwards
from .oracle import SOURCES


class TimedFaults:
    def __init__(self, net, back_feed=True, reverse_feed=False):
        self.effects, self.buses = Effects(net, back_feed, reverse_feed), net.load.bus.tolist()
        self.faults = {each: data for each, data in failing_elements(net).items() if each in self.effects.live}
        self.dark = {element: self.effects.tripped(element) for element in self.faults}

    def supplied(self, element, quick):
        """What the switches `quick` can feed. The breakers that cleared the fault are open."""
        effects, graph, dark = self.effects, self.effects.graph, self.dark[element]
        kept = effects.live - dark
        edges = (graph[node][other]["switches"] for node in dark for other in kept & set(graph[node]))
        border = {s for edge in edges if effects.open.isdisjoint(edge) for s in edge}  # the fault current flowed here
        is_open = effects.open | (border & effects.clearing)
        parting = is_open | quick
        off, barriers = reach(graph, element, parting), (is_open - quick) | effects.stay_open
        kept = reach(graph, SOURCES, effects.open | (is_open - quick), off)  # with the quick breakers reclosed
        while True:
            fed = reach_downwards(graph, kept, barriers, effects.high_bus, off)
            # Without a quick switch in between, the dead side of a transformer would be energised with the rest.
            dead_sides = [bus for trafo, bus in effects.high_bus.items() if trafo in graph and bus not in fed]
            # Behind its tripped breaker, a three-winding transformer would pass supply on to its third winding.
            dead_sides += [each for each in effects.high_bus if each[0] == "trafo3w" and each in dark - fed]
            solid = (reach(graph, bus, parting) for bus in dead_sides if bus in graph)
            partly = [nodes for nodes in solid if any(not isinstance(node, tuple) for node in nodes & fed - kept)]
            if not partly:
                return fed
            off = off.union(*partly)

    def by_fault(self, times):
        """For each element, the sustained interruptions and the hours a year of each load."""
        found = {}
        for element, (rate, repair_h) in self.faults.items():
            hours = np.array([repair_h * (bus in self.dark[element]) for bus in self.buses])
            for time in sorted(set(times.values())):
                if (hours > time).any():
                    fed = self.supplied(element, {"upstream", *(s for s in times if times[s] <= time)})
                    hours = np.where([bus in fed for bus in self.buses], np.minimum(hours, time), hours)
            found[element] = rate * (hours > 5 / 60) * np.array([np.ones(len(hours)), hours])
        return found

    def value(self, times, chosen, remote_h, weight):
        """The weighted hours a year, with the switches `chosen` under remote control."""
        return weight @ sum(self.by_fault(times | dict.fromkeys(chosen, remote_h)).values())[1]

    def best_sets(self, times, candidates, count, remote_h, weight):
        """The least value with at most 0, 1, ... `count` of the candidates."""
        sets = (itertools.combinations(candidates, size) for size in range(count + 1))
        least = [min((self.value(times, each, remote_h, weight) for each in own), default=np.inf) for own in sets]
        return np.minimum.accumulate(least)
