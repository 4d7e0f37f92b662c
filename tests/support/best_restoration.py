"""The rules of a restoration, by brute force over runpp.

Where the rules leave room, the result gets the benefit of the doubt and a rival state does not.
Nothing here may import pp_reconfig.
"""

import itertools
import math
from collections import Counter

from .faults import element_graph, reach
from .oracle import SOURCES
from .readings import MARGIN, MATERIAL


def isolable_faults(net):
    """The lines and transformers that switches part from every source."""
    graph, switches = element_graph(net), set(net.switch.index)
    elements = [(table, index) for table in ("line", "trafo") for index in net[table].index.tolist()]
    return [element for element in elements if SOURCES not in reach(graph, element, switches)]


class Fault:
    def __init__(self, meter, element, shed=True, reverse_feed=False, allow_interruption=False):
        self.meter, self.wiring, self.element = meter, meter.wiring, element
        self.shed, self.reverse_feed, self.allow_interruption = shed, reverse_feed, allow_interruption
        net, found = meter.net, meter.wiring.found
        self._graph = element_graph(net)
        self.section = reach(self._graph, element, set(net.switch.index))
        self.border = frozenset(switch for switch, _ in self._border(self.section))
        self.isolated = found | self.border
        self.healthy = self.wiring.supplied(self.isolated)
        self.p_mw, self.weight = Counter(), Counter()
        priority = net.load.get("priority", [1.0] * len(net.load))
        for bus, p_mw, factor in zip(net.load.bus, net.load.p_mw * net.load.scaling, priority, strict=True):
            self.p_mw[bus] += p_mw
            self.weight[bus] += p_mw * factor
        self._on_loops = self.wiring.on_loops(found)

    def tripped(self):
        """The breakers that feed the fault, or None where it is cleared upstream of the net."""
        switch = self.meter.net.switch
        breakers, found = set(switch.index[switch.type == "CB"]), self.wiring.found
        zone = reach(self._graph, self.element, breakers | found)
        if SOURCES in zone:
            return None
        live = reach(self._graph, SOURCES, found, zone)
        return {breaker for breaker, outside in self._border(zone) if breaker not in found and outside in live}

    def unsupplied_mw(self, opened):
        return sum(self.p_mw[bus] for bus in self.p_mw.keys() - self.wiring.supplied(opened))

    def lost_generation_mw(self, opened):
        net, lost = self.meter.net, self.wiring.supplied(self.wiring.found) - self.wiring.supplied(opened)
        return sum((table.p_mw * table.scaling)[table.bus.isin(lost)].sum() for table in (net.sgen, net.gen))

    def merit(self, opened):
        """The weighted load without supply, and the switches that are operated."""
        dark = self.weight.keys() - self.wiring.supplied(opened)
        return round(math.fsum(self.weight[bus] for bus in dark), 9), len(opened ^ self.wiring.found)

    def check_state(self, opened):
        """Assert that the state `opened` keeps the rules."""
        meter, story = self.meter, self._story(opened)
        assert self.border <= opened, f"switches {sorted(self.border - opened)} must isolate the fault{story}"
        assert not (breach := self._breach(opened)), f"{breach}{story}"
        assert meter.solution(opened), f"the result has no power flow{story}"
        after_isolation = self._beyond(self.isolated, -MARGIN)
        standing = meter.broken(self.wiring.found, outage=True)
        for limit, excess in self._beyond(opened, MARGIN).items():
            assert limit in after_isolation, f"switching takes {limit} too far{story}"
            room = MATERIAL[limit.quantity] / (10 if limit in standing else 1)
            assert excess <= after_isolation[limit] + room + MARGIN, f"switching deepens {limit}{story}"
        self._check_shedding(opened, story)

    def check_best(self, opened):
        """Assert that no state is clearly better by the rules than `opened`."""
        meter, story = self.meter, self._story(opened)
        unmended, after_isolation = self._beyond(opened, MARGIN), self._beyond(self.isolated, -MARGIN)
        standing = meter.broken(self.wiring.found, outage=True)
        tolerated = {
            limit: after_isolation[limit] + (MATERIAL[limit.quantity] / 10 - MARGIN if limit in standing else 0.0)
            for limit in unmended
        }
        # A violation that the fault caused and the result relieves materially is worth its operations.
        tolerated = {limit: min(most, unmended[limit] + MATERIAL[limit.quantity]) for limit, most in tolerated.items()}
        own = self.merit(opened)
        for merit, rival in self._rivals():
            is_better = merit < own if self._operations_are_plain(rival) else merit[0] < own[0]
            if not (is_better or unmended) or meter.solution(rival) is None:
                continue
            beyond = self._beyond(rival, -MARGIN)
            if any(excess > tolerated.get(limit, -math.inf) for limit, excess in beyond.items()):
                continue
            mends = bool(unmended) and not beyond
            if self._dropped(rival) and not ((mends or merit[0] < own[0]) and self._clearly_may_shed(rival)):
                continue
            if self._dropped(rival) and not merit[0] < own[0] and unmended.keys() <= standing.keys():
                continue  # all that it mends was broken before the fault
            told = f"{story}\nrival: {meter.describe(rival, outage=True)}"
            assert not mends, f"{list(unmended)} can be mended{told}"
            assert not is_better, f"by (weighted MW off, operations) the result is {own}, a rival {merit}{told}"

    def _story(self, opened):
        states = {"as found": self.wiring.found, "isolated": self.isolated, "result": opened}
        lines = [f"{title}: {self.meter.describe(state, outage=True)}" for title, state in states.items()]
        allowed = [name for name in ("shed", "reverse_feed", "allow_interruption") if getattr(self, name)]
        return "\n".join(["", f"fault {self.element}, with {allowed}", *lines])

    def _border(self, nodes):
        """(switch, the node beyond it) round a part of the element graph."""
        edges = [(other, edge) for node in nodes for other, edge in self._graph[node].items() if other not in nodes]
        return [(switch, other) for other, edge in edges for switch in edge["switches"]]

    def _dropped(self, opened):
        return (self.healthy & self.p_mw.keys()) - self.wiring.supplied(opened)

    def _breach(self, opened):
        """The rule of switching that a state breaks, if any."""
        wiring = self.wiring
        if not self.shed and self._dropped(opened):
            return "healthy load is dropped with shed=False"
        if not self.reverse_feed and wiring.fed_backwards(opened):
            return "a bus is fed from a lower level"
        if wiring.joins_unlike_phases(opened):
            return "unlike phases are joined"
        if not self.allow_interruption and wiring.turned(self.isolated, opened):
            return "live load is moved across unlike phases"
        if not wiring.on_loops(opened) <= self._on_loops:
            return "a loop is made"
        return None

    def _beyond(self, opened, margin):
        """The excess over each limit that is neither held, nor standing and less than materially deeper."""
        # A loading between the normal limit and that of an outage may or may not count as standing.
        standing = self.meter.broken(self.wiring.found, outage=margin < 0)
        before = self.meter.excess(self.wiring.found, outage=True)
        return {
            limit: excess
            for limit, excess in self.meter.broken(opened, outage=True, margin=margin).items()
            if limit not in standing or excess > before[limit] + MATERIAL[limit.quantity] + margin
        }

    def _bears_on(self, opened, bus, limit):
        wiring, path = self.wiring, self.wiring.feeding(opened, bus)
        if limit.element == "bus":
            return any(branch.start != SOURCES for branch in path & wiring.feeding(opened, limit.index))
        return (wiring.branch_of[limit.index] if limit.element == "switch" else wiring.named[limit[:2]]) in path

    def _reconnections(self, opened):
        """For each branch that was opened to drop healthy load: the state with it closed, and the buses gained."""
        supplied, dropped = self.wiring.supplied(opened), self._dropped(opened)
        for branch in dict.fromkeys(self.wiring.branch_of[switch] for switch in sorted(opened - self.isolated)):
            closed = (opened - self.wiring.switches[branch]) | self.border
            gained = self.wiring.supplied(closed) - supplied
            if gained & dropped and not self._breach(closed):
                yield closed, gained

    def _mended_by_dropping(self, opened, closed, gained, margin):
        """The limits that `closed` breaks and `opened` holds, and that the buses between the two bear on."""
        mended = self._beyond(closed, margin).keys() - self._beyond(opened, -margin).keys()
        return {limit for limit in mended if any(self._bears_on(closed, bus, limit) for bus in gained)}

    def _check_shedding(self, opened, story):
        meter = self.meter
        standing = meter.broken(self.wiring.found, outage=True)
        picks_up = bool(self.wiring.supplied(opened) - self.healthy)
        for closed, gained in self._reconnections(opened):
            if meter.solution(closed):
                reasons = self._mended_by_dropping(opened, closed, gained, -MARGIN)
                told = f"{story}\nwith them: {meter.describe(closed, outage=True)}"
                assert reasons, f"dropping buses {sorted(gained)} mends no limit that they bear on{told}"
                assert picks_up or reasons - standing.keys(), f"{sorted(gained)} go for a standing violation{told}"

    def _clearly_may_shed(self, opened):
        """Whether each load that a state drops mends a limit which it bears on, and which was held as found."""
        standing, excused = self.meter.broken(self.wiring.found), set()
        for closed, gained in self._reconnections(opened):
            if self.meter.solution(closed):
                reasons = self._mended_by_dropping(opened, closed, gained, MARGIN) - standing.keys()
                excused |= {bus for bus in gained if any(self._bears_on(closed, bus, limit) for limit in reasons)}
        return self._dropped(opened) <= excused

    def _operations_are_plain(self, opened):
        """False where a disconnector is closed behind a closed switch, which has to open and close again for it."""
        wiring = self.wiring
        closing = (self.isolated - opened) & wiring.disconnectors
        return not any(wiring.switches[wiring.branch_of[s]] - wiring.disconnectors - self.isolated for s in closing)

    def _rivals(self):
        """(merit, state) for every way to feed the net that the rules of switching allow, the best first."""
        wiring, moves = self.wiring, []
        for branch, switches in wiring.switches.items():
            if not switches or switches & self.border or (branch.table, branch.index) in self.section:
                continue
            if switches & self.isolated:
                moves.append(switches & self.isolated)
            elif branch.table != "trafo" or branch.start not in self.healthy:
                moves.append({wiring.load_breaking(branch)[-1]})
        fewest = {}
        for count in range(len(moves) + 1):
            for chosen in itertools.combinations(moves, count):
                opened = self.isolated ^ frozenset().union(*chosen)
                live = frozenset(wiring.live_branches(opened))
                if live not in fewest or len(opened ^ self.isolated) < len(fewest[live] ^ self.isolated):
                    fewest[live] = opened
        states = [state for state in fewest.values() if not (self._breach(state) or self._parts_live_trafo(state))]
        return sorted(((self.merit(state), state) for state in states), key=lambda rival: rival[0])

    def _parts_live_trafo(self, opened):
        branches = [self.wiring.branch_of[switch] for switch in opened - self.isolated]
        return any(branch.table == "trafo" and branch.start in self.wiring.supplied(opened) for branch in branches)
