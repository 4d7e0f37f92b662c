"""The branch flow equations with their cones, for one switch state or for a choice among many.

Every state whose power flow solves within the limits is a point of this program at its true cost, so the
program's optimum is a lower bound. docs/methods/yumbla_romero.md gives the equations.
"""

from typing import Any

import numpy as np

from pp_reconfig.grid.controllables import Fleet, Tariff
from pp_reconfig.grid.model import Grid, Kind
from pp_reconfig.kernels import Floats, Ints
from pp_reconfig.solvers.conic.envelope import Band, Envelope
from pp_reconfig.solvers.conic.layout import Layout
from pp_reconfig.solvers.conic.program import ONE, ZERO_ROW, Program, Term

# A rating this many times the power at hand stands for "none", and would only spoil the scaling.
_UNRATED = 1e3


class BranchFlow:
    """Per (case, arc): `p` and `q` enter the series impedance, and `i2` is its squared current. `v` is the
    squared voltage of a bus, and `v_parent` and `v_child` are those at an arc's ends times `on`."""

    def __init__(
        self, grid: Grid, layout: Layout, band: Band, tariff: Tariff, fleet: Fleet | None = None, soft_price: float = 0
    ) -> None:
        """With a `soft_price` the limits may be passed, at that cost per pu; this suits a fixed state only."""
        self.grid, self.layout, self.tariff, self.soft_price = grid, layout, tariff, soft_price
        self.envelope = envelope = Envelope(grid, layout, band, fleet)
        self.program = program = Program()
        self.n_case = len(grid.cases.weights)
        self.z = grid.branches.z[layout.branch, 0]
        self.v = self._voltages()
        shape, size = (self.n_case, len(layout.branch)), envelope.size
        self.p, self.q = program.variables((2, *shape), scale=size)
        self.i2 = np.full(shape, ONE)  # an ideal switch needs none
        lossy = self.z != 0
        # A cone implies the sign, but SCIP recognises it only with the bound.
        low = 0.0 if layout.n_choice else -np.inf
        self.i2[:, lossy] = program.variables((self.n_case, lossy.sum()), low, scale=size[lossy] ** 2)
        self.on = np.full(len(layout.branch), ONE)
        self.v_parent, self.v_child = self.v[:, layout.parent], self.v[:, layout.child]
        n = layout.n_choice
        self.on[:n] = program.variables(n, 0.0, 1.0, binary=True)
        self.v_parent[:, :n], self.v_child[:, :n] = program.variables((2, self.n_case, n), 0.0)
        self._balance = program.rows((2, self.n_case, grid.n_bus), ZERO_ROW)
        program.pay((tariff.constant, ONE))
        self._arcs()
        self._buses()
        self._ratings(band)
        self._sources(fleet)

    def draw(self, bus: Any, power: Any, variable: Any, is_loss: Any = False) -> None:
        """Take `power` times a (case, element) variable from each element's bus, and pay for it at the sources."""
        for rows, part in zip(self._balance, (np.real, np.imag), strict=True):
            self.program.put(rows[:, bus], (part(power), variable))
        price = self.tariff.per_source[:, None] + self.tariff.per_loss[:, None] * is_loss
        self.program.pay((self.grid.sn_mva * price * np.real(power) * np.ones(len(bus)), variable))

    def excess(self, count: int, price: Any = 1.0) -> Term:
        """Per element, by how much its limit gives way in all cases; nothing unless the limits are soft."""
        if not self.soft_price:
            return 0.0, ONE
        excess = self.program.variables(count, 0.0, scale=0.01 / price)
        self.program.pay((self.soft_price * price, excess))
        return 1.0, excess

    def looseness(self, x: Floats) -> Floats:
        """(case, arc): the apparent power that an arc loses beyond what its flow explains."""
        return np.abs(self.z) * (x[self.i2] - (x[self.p] ** 2 + x[self.q] ** 2) / self._sending(x))

    def press_cones(self, flows: tuple[Floats, Floats, Floats], price: Floats) -> None:
        """Charge for the distance from each cone's tangent at `flows`, which is at least its looseness."""
        p, q, w = flows
        weight = price[:, None] * np.abs(self.z)
        ratio = self.envelope.ratio[self.layout.branch, self.layout.end]
        tangent = (-2 * p / w, self.p), (-2 * q / w, self.q), (ratio * (p**2 + q**2) / w**2, self.v_parent)
        self.program.pay((weight, self.i2), *((weight * slope, variable) for slope, variable in tangent))

    def flows(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        return x[self.p], x[self.q], self._sending(x)

    def _sending(self, x: Floats) -> Floats:
        return np.maximum(self.envelope.ratio[self.layout.branch, self.layout.end] * x[self.v_parent], 1e-6)

    def _voltages(self) -> Ints:
        program, envelope, live = self.program, self.envelope, self.grid.live
        low, high = np.where(live, envelope.v_low, 1.0), np.where(live, envelope.v_high, 1.0)
        if not self.soft_price:
            program.positive((-1.0, ONE), where=envelope.breaks_limit)
            return program.variables((self.n_case, len(live)), low, high)
        is_free = live & ~envelope.is_held
        v = program.variables((self.n_case, len(live)), np.where(is_free, 0.0, low), np.where(is_free, np.inf, high))
        program.positive((1.0, v), (-low, ONE), self.excess(len(live), 0.5), where=is_free)
        program.positive((-1.0, v), (high, ONE), self.excess(len(live), 0.5), where=is_free)
        return v

    def _arcs(self) -> None:
        layout, envelope, z, size = self.layout, self.envelope, self.z, self.envelope.size
        near, far = (layout.branch, layout.end), (layout.branch, 1 - layout.end)
        self.program.zero(
            (envelope.ratio[near], self.v_parent),
            (-envelope.ratio[far], self.v_child),
            (-2 * z.real, self.p),
            (-2 * z.imag, self.q),
            (np.abs(z) ** 2, self.i2),
        )
        sums = (size**-2, self.i2), (envelope.ratio[near], self.v_parent), (1 / size, self.p), (1 / size, self.q)
        self.program.cone(*([term] for term in sums), where=z != 0)
        is_counted = self.grid.branches.kind[layout.branch] != Kind.XWARD
        for power, variable in ((1 + 0j, self.p), (1j, self.q)):
            self.draw(layout.parent, power, variable)
            self.draw(layout.child, -power, variable)
        self.draw(layout.child, z, self.i2, is_counted)
        self.draw(layout.parent, envelope.end_y[near].conj(), self.v_parent, is_counted)
        self.draw(layout.child, envelope.end_y[far].conj(), self.v_child, is_counted)
        at = self.grid.branches.ends[envelope.dangles]
        self.draw(at, envelope.open_y[envelope.dangles].conj(), self.v[:, at], True)

    def _buses(self) -> None:
        grid, envelope, program = self.grid, self.envelope, self.program
        every = np.arange(grid.n_bus)
        parts = zip(envelope.zip_parts(np.real), envelope.zip_parts(np.imag), strict=True)
        constant, linear, square = (p + 1j * q for p, q in parts)
        iron = grid.buses.iron_g * grid.live
        self.draw(every, constant - grid.cases.gen_p * grid.live, ONE)
        self.draw(every, square + envelope.shunt.conj() - iron, self.v)
        self.draw(every, iron + 0j, self.v, True)

        at = np.flatnonzero(linear.any(axis=0))
        vm, v = program.variables((self.n_case, len(at))), self.v[:, at]
        self.draw(at, linear[:, at], vm)
        low, high = np.sqrt(envelope.v_low[at]), np.sqrt(envelope.v_high[at])
        program.zero((1.0, vm), (-low, ONE), where=low == high)
        if self.soft_price:  # no range is known, so take the tangent at 1 pu
            program.zero((2.0, vm), (-1.0, v), (-1.0, ONE), where=low < high)
        else:  # between the root and its chord
            program.cone([(1.0, v)], [(1.0, ONE)], [(1.0, vm)], where=low < high)
            program.positive((low + high, vm), (-1.0, v), (-low * high, ONE), where=low < high)

        at = np.flatnonzero(envelope.is_gen)
        limits = envelope.q_min[:, at], envelope.q_max[:, at]
        self.draw(at, -1j, program.variables((self.n_case, len(at)), *limits, scale=envelope.size.max(initial=1e-9)))
        at = np.flatnonzero(envelope.gen_p_doubt.any(axis=0))
        self.draw(at, envelope.gen_p_doubt[:, at] + 0j, program.variables((self.n_case, len(at)), -1.0, 1.0))

    def _ratings(self, band: Band) -> None:
        layout, envelope, branches, z = self.layout, self.envelope, self.grid.branches, self.z
        by_power = branches.rated_by_power[layout.branch]
        limit = band.max_loading_percent[layout.branch]
        gives, excess = self.excess(len(layout.branch))
        differ = branches.y.any(axis=1) | (np.ptp(branches.percent_per_pu, axis=1) > 0) | (envelope.ratio[:, 0] != 1)
        differ = differ[layout.branch]  # elsewhere the limit at one end is that at the other
        entering = [(1.0, self.p)], [(1.0, self.q)]
        leaving = [(-1.0, self.p), (z.real, self.i2)], [(-1.0, self.q), (z.imag, self.i2)]
        for end, v, bus, (p, q) in (
            (layout.end, self.v_parent, layout.parent, entering),
            (1 - layout.end, self.v_child, layout.child, leaving),
        ):
            at = layout.branch, end
            y, ratio, per_pu = branches.y[at], envelope.ratio[at], branches.percent_per_pu[at]
            rating = np.divide(limit, per_pu, out=np.full(len(limit), np.inf), where=per_pu > 0)
            is_rated = rating < _UNRATED * envelope.size.max(initial=0.0)
            rating = np.where(is_rated, rating, 0.0)
            most = np.sqrt(ratio) * (envelope.current + np.abs(y) * np.sqrt(ratio * envelope.v_high[bus]))
            can_bind = is_rated & ~by_power & ((most > rating) | bool(self.soft_price))
            # The squared current at an end is linear: |I + y V|^2 = i2 + |y|^2 v + 2 Re(y S).
            square = [(1.0, self.i2), (np.abs(y) ** 2 * ratio, v), *_times(2 * y.real, p), *_times(-2 * y.imag, q)]
            room = (rating**2, self.on), (2 * gives * rating**2, excess)
            self.program.positive(*room, *_times(-ratio, square), where=can_bind & (differ | (end == layout.end)))
            unit = 1 / np.where(rating > 0, rating, 1.0)
            power = _times(unit, [*p, (y.real * ratio, v)]), _times(unit, [*q, (-y.imag * ratio, v)])
            whole = [((rating * unit) ** 2, ONE), (2 * gives, excess)]
            self.program.cone(whole, [(1.0, ONE)], *power, where=is_rated & by_power)

    def _sources(self, fleet: Fleet | None) -> None:
        at, size = self.grid.graph.sources, self.envelope.size.max(initial=1e-9)
        supply = self.program.variables((2, self.n_case, len(at)), scale=size)
        self.program.put(self._balance[:, :, at], (-1.0, supply))
        if fleet is not None and fleet.limits_sources:
            for part, low, high in zip(supply, fleet.source_low.T, fleet.source_high.T, strict=True):
                excess = self.excess(len(at), self.grid.sn_mva)
                self.program.positive((1.0, part), (-low, ONE), excess, where=low > -_UNRATED * size)
                self.program.positive((-1.0, part), (high, ONE), excess, where=high < _UNRATED * size)


def _times(factor: Any, terms: Any) -> list[Term]:
    return [(factor * coefficient, variable) for coefficient, variable in terms]
