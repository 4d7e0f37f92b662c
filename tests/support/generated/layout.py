"""The graph of the MV level, drawn before any table exists so that redrawing it is cheap."""

import math
from dataclasses import dataclass

import networkx as nx
import numpy as np

FEWEST_STATES, MOST_STATES = 8, 60
DRAWS = 400


@dataclass
class Span:
    """A "line", an "impedance", or an "ideal" or "ohmic" bus-bus switch."""

    ends: tuple[int, int]
    closed: bool
    kind: str = "line"
    switched_ends: tuple[int, ...] = ()
    open_ends: tuple[int, ...] = ()
    across_shift: bool = False


@dataclass
class Layout:
    """Buses 0 to `buses` - 1, of which the first `busbars` are fed. A second source feeds the last busbar."""

    buses: int
    busbars: int
    spans: list[Span]

    @property
    def feeder_buses(self):
        return list(range(self.busbars, self.buses))


def draw_layout(rng, traits, buses, ties):
    """The first layout with a handy number of radial states, or else the nearest to that."""
    nearest, least_miss = None, math.inf
    for _ in range(DRAWS):
        layout = _draw(rng, traits, buses or rng.randint(8, 14), rng.randint(2, 3) if ties is None else ties)
        states = _count_states(layout, traits)
        miss = max(FEWEST_STATES - states, states - MOST_STATES, 0)
        if miss < least_miss:
            nearest, least_miss = layout, miss
        if miss == 0:
            break
    return nearest


def _draw(rng, traits, buses, ties):
    busbars = 1 + ("coupler" in traits) + bool(traits & {"second_ext_grid", "slack_gen"})
    tree, shifted = _draw_tree(rng, traits, buses, busbars)
    joined = {frozenset(span.ends) for span in tree}
    pairs = [(a, b) for b in range(busbars, buses) for a in range(b) if frozenset((a, b)) not in joined]
    alike = [(a, b) for a, b in pairs if (a in shifted) == (b in shifted)]
    tie_spans = [Span(ends, closed=False) for ends in rng.sample(alike, min(ties, len(alike)))]
    if "meshed" in traits and tie_spans:
        rng.choice(tie_spans).closed = True

    extra = []
    if "parallel_rows" in traits:
        twinned = tree.pop(rng.randrange(len(tree)))
        extra += [twinned, Span(twinned.ends, closed=rng.random() < 0.5)]
    if shifted:
        ends = rng.choice([ends for ends in pairs if ends not in alike])
        extra.append(Span(ends, closed=False, across_shift=True))

    feeder_kinds = {"ideal_switch": "ideal", "ohmic_switch": "ohmic", "impedance": "impedance"}
    # Away from the busbars, both ends of a switch can carry load.
    _assign_kinds(traits, feeder_kinds, sorted(tree, key=lambda span: (span.ends[0] < busbars, rng.random())))
    open_ties = [span for span in tie_spans if not span.closed]
    _assign_kinds(traits, {"ideal_tie": "ideal", "ohmic_tie": "ohmic"}, open_ties)

    spans = tree + tie_spans + extra
    for span in spans:
        span.ends = tuple(rng.sample(span.ends, 2))
        if span.kind == "line" and "no_switches" not in traits:
            _place_switches(rng, span)
    open_lines = [span for span in spans if span.open_ends]
    if "open_both_ends" in traits and open_lines:
        open_lines[0].switched_ends = open_lines[0].open_ends = open_lines[0].ends
    return Layout(buses, busbars, spans)


def _draw_tree(rng, traits, buses, busbars):
    """The closed spans, and the buses whose phase shift is unlike that of the first busbar."""
    shifted = {busbars - 1} if "unlike_shift" in traits else set()
    tree = []
    for bus in range(busbars, buses):
        parent = bus - busbars if bus < 2 * busbars else rng.choice([0, bus - 1, bus - 1, bus - 2, rng.randrange(bus)])
        tree.append(Span((parent, bus), closed=True))
        if parent in shifted:
            shifted.add(bus)
    return tree, shifted


def _assign_kinds(traits, kind_of_trait, spans):
    kinds = [kind for trait, kind in kind_of_trait.items() if trait in traits]
    for span, kind in zip(spans, kinds, strict=False):
        span.kind = kind


def _place_switches(rng, span):
    span.switched_ends = tuple(rng.sample(span.ends, rng.choice([0, 1, 1, 2] if span.closed else [1, 1, 2])))
    span.open_ends = () if span.closed else span.switched_ends[:1]


def _count_states(layout, traits):
    """By the matrix-tree theorem, where a span that opens in n ways has the weight 1 / n."""
    groups = nx.utils.UnionFind()
    groups.union(*range(layout.busbars))
    lineless = nx.MultiGraph()
    for span in layout.spans:
        if span.kind != "line":
            lineless.add_edge(*(groups[bus] for bus in span.ends))
    bridges = {frozenset(ends) for ends in nx.bridges(lineless)}

    def ways_to_open(span):
        if span.across_shift or span.kind == "impedance":
            return 0
        if span.kind != "line":
            return int(frozenset(groups[bus] for bus in span.ends) in bridges)
        return 1 if "no_switches" in traits else len(span.switched_ends) + (len(span.open_ends) == 2)

    weighed = [(span, ways_to_open(span)) for span in layout.spans]
    for span, ways in weighed:
        if span.closed and not ways:
            groups.union(*span.ends)
    laplacian = np.zeros((layout.buses, layout.buses))
    for span, ways in weighed:
        a, b = (groups[bus] for bus in span.ends)
        if ways and a != b:
            laplacian[[a, b, a, b], [a, b, b, a]] += np.array([1, 1, -1, -1]) / ways
    kept = sorted({groups[bus] for bus in range(layout.buses)})[1:]
    return round(np.linalg.det(laplacian[np.ix_(kept, kept)]) * math.prod(w for _, w in weighed if w))
