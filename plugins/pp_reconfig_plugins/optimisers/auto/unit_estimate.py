"""The site and the size of a new unit, in the loss estimate. There the loss is quadratic in the size."""

from typing import NamedTuple

import numpy as np

from pp_reconfig.plugin_api import Bools, Complexes, Floats, Graph, Ints, LoopModel, inner


class Placed(NamedTuple):
    """Units whose output is part of the model's currents."""

    bus: Ints
    p_mw: Floats
    sizes: Floats  # (unit, least or most)
    per_mw: Complexes  # (unit, case): conj(S) in pu
    is_vacant: Bools  # per bus: a candidate that has no unit
    # Room for a walk from the sources down.
    order: Ints
    slope: Complexes  # (bus, case): of the cost, by a current that is drawn there
    resistance: Floats  # between the bus and its source


@inner
def _per_mw(model: LoopModel, units: Placed, unit: int, bus: int, case: int) -> complex:
    v = model.v[bus, case]
    return units.per_mw[unit, case] * v * (1 / (v.real * v.real + v.imag * v.imag))


@inner
def _inject(model: LoopModel, units: Placed, unit: int, bus: int, p_mw: float) -> None:
    for case in range(len(model.weights)):
        current, at = p_mw * _per_mw(model, units, unit, bus, case), bus
        while model.parent[at] >= 0:
            model.current[at, case] -= current
            at = model.parent[at]


@inner
def move_unit(model: LoopModel, units: Placed, unit: int, bus: int, p_mw: float) -> None:
    _inject(model, units, unit, units.bus[unit], -units.p_mw[unit])
    _inject(model, units, unit, bus, p_mw)
    units.is_vacant[units.bus[unit]] = True
    units.bus[unit], units.p_mw[unit], units.is_vacant[bus] = bus, p_mw, False


@inner
def choose_site(model: LoopModel, graph: Graph, units: Placed, unit: int, wanted: int) -> tuple[float, int, float]:
    """The change in cost, the bus and the size of the best move. With a `wanted` bus, the unit keeps its size."""
    own, size, order, slope = units.bus[unit], units.p_mw[unit], units.order, units.slope
    _inject(model, units, unit, own, -size)
    count = len(graph.sources)
    for at in range(count):
        order[at], units.resistance[graph.sources[at]] = graph.sources[at], 0.0
        for case in range(len(model.weights)):
            slope[order[at], case] = 0.0
    at, now, least, site, best_size = 0, 0.0, np.inf, own, size
    while at < count:
        bus = order[at]
        at += 1
        for link in range(graph.first[bus], graph.first[bus + 1]):
            child, z = graph.link_bus[link], model.z[graph.link_branch[link]]
            if model.parent[child] == bus and model.up[child] == graph.link_branch[link]:
                order[count], units.resistance[child] = child, units.resistance[bus] + z.real
                count += 1
                for case in range(len(model.weights)):
                    rise = 2 * z.real * model.current[child, case].conjugate() + z * model.adjoint[child, case]
                    slope[child, case] = slope[bus, case] + rise
        if bus == own or (units.is_vacant[bus] and (wanted < 0 or bus == wanted)):
            linear = square = 0.0
            for case in range(len(model.weights)):
                current = _per_mw(model, units, unit, bus, case)
                linear += model.weights[case] * (current * slope[bus, case]).real
                square += model.weights[case] * units.resistance[bus] * (current.real**2 + current.imag**2)
            if bus == own:
                now = size * (size * square - linear)
            p_mw = size if wanted >= 0 else linear / (2 * square) if square > 0 else np.inf if linear > 0 else 0.0
            p_mw = min(max(p_mw, units.sizes[unit, 0]), units.sizes[unit, 1])
            if (wanted < 0 or bus == wanted) and p_mw * (p_mw * square - linear) < least:
                least, site, best_size = p_mw * (p_mw * square - linear), bus, p_mw
    _inject(model, units, unit, own, size)
    return least - now, site, best_size
