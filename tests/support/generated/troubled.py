"""Tiny nets with the switchgear and the ties that make the rules of operation matter.

A row of two or three stations runs from one busbar to another, or back to the same. The rest hangs on that row.
"""

import random
from itertools import pairwise

import pandapower as pp

from .blank import blank_net
from .ratings import add_ratings

SUPPLIES = ("one_source", "one_station", "two_stations", "unlike_stations", "two_sources", "slack_gen", "one_source")
# Types at the two ends of a line; None is no switch.
SWITCHGEAR = (
    *[("LBS", "LBS")] * 3,
    *[("LBS", None), (None, "LBS"), ("DS", "LBS"), ("LBS", "DS")] * 2,
    ("DS", None),
    ("DS", "DS"),
)


class _Draft:
    """Rows gathered for pandapower's bulk functions, which cost about as much as one single row."""

    def __init__(self, rng):
        self.rng = rng
        self.kv, self.lines, self.trafos, self.switches, self.loads = [], [], [], [], []

    def bus(self, kv=20.0, p_mw=0.0):
        self.kv.append(kv)
        if p_mw:
            self.loads.append((len(self.kv) - 1, p_mw, p_mw * self.rng.uniform(0.1, 0.4)))
        return len(self.kv) - 1

    def station(self):
        return self.bus(p_mw=self.rng.uniform(0.4, 2.5))

    def line(self, start, end, types, km=None, open_ends=()):
        for side, (bus, kind) in enumerate(zip((start, end), types, strict=True)):
            if kind:
                self.switches.append((bus, len(self.lines), "l", side not in open_ends, kind, 0.0))
        self.lines.append((start, end, km or self.rng.uniform(1.5, 9.0)))

    def bus_switch(self, start, end, closed, kind="LBS"):
        self.switches.append((start, end, "b", closed, kind, self.rng.choice([0.0, 0.05])))

    def trafo(self, hv_bus, lv_bus, sn_mva, shift_degree, switched):
        if switched:
            self.switches += [(bus, len(self.trafos), "t", True, "LBS", 0.0) for bus in (hv_bus, lv_bus)]
        vkr, vk = (0.4, 12.0) if sn_mva > 1 else (1.2, 4.0)
        ends = hv_bus, lv_bus, sn_mva, self.kv[hv_bus], self.kv[lv_bus]
        self.trafos.append((*ends, vkr, vk, 0.6 * sn_mva, 0.1, shift_degree))

    def net(self):
        net = blank_net()
        pp.create_buses(net, len(self.kv), self.kv)
        pp.create_loads(net, *_columns(self.loads))
        pp.create_lines_from_parameters(net, *_columns(self.lines), 0.4, 0.3, self.rng.choice([0.0, 200.0]), 1.0)
        if self.trafos:
            *columns, shifts = _columns(self.trafos)
            pp.create_transformers_from_parameters(net, *columns, shift_degree=shifts)
        *columns, z_ohm = _columns(self.switches)
        pp.create_switches(net, *columns, z_ohm=z_ohm)
        return net


def troubled_net(seed):
    """A seeded net that default runpp solves as found, with every bus supplied."""
    rng, supply = random.Random(f"troubled {seed}"), SUPPLIES[seed % len(SUPPLIES)]
    draft = _Draft(rng)
    # Each of these multiplies the radial states, so a net has at most one.
    extra = rng.choice(["side_ring", "parallel_ties", "lv_tie", "lv_tie", None, None])
    source, first, last = _add_supply(draft, supply)
    stations = [draft.station() for _ in range(2 if extra == "side_ring" else rng.choice([2, 3, 3]))]
    is_ring = supply in ("one_source", "one_station", "two_stations") and rng.random() < 0.3
    spans = list(pairwise([first, *stations, last]))
    if extra == "parallel_ties":
        tie = rng.randrange(1, len(stations))
    else:
        tie = None if is_ring else rng.randrange(len(spans))
    _add_row(draft, spans, tie, extra == "parallel_ties")
    if extra == "side_ring":
        works = draft.station()
        for _ in range(2):
            draft.line(first, works, ("CB", "DS"))
    if extra == "lv_tie":
        _add_lv_tie(draft, stations[0], stations[-1])
    elif rng.random() < 0.3:
        draft.trafo(rng.choice(stations), draft.bus(0.4, rng.uniform(0.05, 0.075)), 0.063, 150.0, rng.random() < 0.5)
    if rng.random() < 0.5:
        root = rng.choice([first, *stations])
        draft.line(root, draft.station(), ("CB" if root == first else rng.choice(["LBS", "LBS", "DS"]), "DS"))
    plant = draft.bus() if rng.random() < 0.25 else None
    if plant is not None:
        draft.line(rng.choice(stations), plant, (None, None), km=rng.uniform(0.002, 0.01))

    net, vm_pu = draft.net(), rng.uniform(0.99, 1.04)
    pp.create_ext_grid(net, source, vm_pu)
    if supply == "two_sources":
        pp.create_ext_grid(net, last, vm_pu + rng.uniform(-0.01, 0.01), rng.uniform(-2, 2))
    if supply == "slack_gen":
        pp.create_gen(net, last, 0.0, vm_pu, slack=True)
    if plant is not None:
        pp.create_gen(net, plant, rng.uniform(0.3, 1.5), vm_pu - rng.uniform(0.005, 0.025))
    if rng.random() < 0.35:
        pp.create_sgen(net, rng.choice(stations), rng.uniform(0.5, 6.0), scaling=rng.choice([1.0, 0.8]))
    if rng.random() < 0.5:
        net.load["priority"] = [rng.choice([0.0, 1.0, 1.0, 3.0, 10.0]) for _ in net.load.index]
    add_ratings(net, rng, is_lopsided=tie in (0, len(stations)))
    return net


def _columns(rows):
    return [list(column) for column in zip(*rows, strict=True)]


def _add_supply(draft, supply):
    """The bus of the first ext_grid, and the two busbars of the row."""
    first = draft.bus()
    last = first if supply.startswith("one") else draft.bus()
    if "station" not in supply:
        return first, first, last
    grid, shift = draft.bus(110.0), draft.rng.choice([0.0, 150.0])
    draft.trafo(grid, first, 25.0, shift, switched=draft.rng.random() < 0.5)
    if last != first:
        draft.trafo(grid, last, 25.0, 150.0 - shift if supply == "unlike_stations" else shift, switched=False)
    return grid, first, last


def _add_row(draft, spans, tie, has_parallel_ties):
    rng, inner = draft.rng, range(1, len(spans) - 1)
    for position, (start, end) in enumerate(spans):
        is_tie = position == tie
        if is_tie and has_parallel_ties:
            of_lines = rng.random() < 0.3
            for _ in range(2):
                if of_lines:
                    draft.line(start, end, ("LBS", None), open_ends=[0])
                else:
                    draft.bus_switch(start, end, closed=False)
        elif position in inner and rng.random() < 0.25:
            draft.bus_switch(start, end, not is_tie, rng.choice(["LBS", "LBS", "DS"]))
        elif position in inner and not is_tie and rng.random() < 0.1:
            draft.line(start, end, (None, None))
        else:
            types = list(rng.choice(SWITCHGEAR))
            if position not in inner:
                types[0 if position == 0 else 1] = rng.choice(["CB", "CB", "CB", "LBS"])
            fitted = [side for side in (0, 1) if types[side]]
            open_ends = fitted if rng.random() < 0.15 else rng.choices(fitted, [1 + (types[s] == "DS") for s in fitted])
            draft.line(start, end, types, open_ends=open_ends if is_tie else ())


def _add_lv_tie(draft, *stations):
    rng = draft.rng
    switched, ends = rng.random() < 0.6, [draft.bus(0.4, rng.uniform(0.02, 0.1)) for _ in stations]
    for station, end in zip(stations, ends, strict=True):
        draft.trafo(station, end, 0.63, 150.0, switched)
    draft.line(*ends, ("LBS", "LBS" if rng.random() < 0.3 else None), km=rng.uniform(0.02, 0.08), open_ends=[0])
    if rng.random() < 0.6:  # small enough for the LV tie to carry it backwards
        bus = rng.choice(stations)
        draft.loads = [(at, 0.05, 0.01) if at == bus else (at, p, q) for at, p, q in draft.loads]
