"""Krawczyk's operator, with its inclusion test, on the core of a network: meshes and gens.

The equations balance currents, in rectangular coordinates relative to a point solution, V = V0 (1 + u):

    W (1 + u) + conj(S) / (1 + conj u) = 0,        W = diag(conj V0) Y diag(V0).

The large admittances then appear in the linear part only, which the preconditioner C removes. What is not
linear is local to a node and of second order, and that is why this contracts where the polar form does not.
With x the real and imaginary parts of u, and the gens' change of Q, the equations read J x + w = 0, where w
holds the change of demand and the remainder. The operator is K = -C w + (I - C J) x.

Intervals are kept as centre and radius. The rounding of each sum of N products is bounded by gamma times
the sum of their sizes, and goes into the radius.
"""

from typing import NamedTuple

import numpy as np

from pp_reconfig.grid.model import Grid
from pp_reconfig.kernels import Complexes, Floats
from pp_reconfig.solvers.ac.circuit import GAIN, RATIO, Circuit, Y, Z
from pp_reconfig.solvers.interval.core_and_trees import IN_CORE, Nodes

#: The preconditioner is dense.
MOST_NODES = 1000
NO_INCLUSION = "the inclusion test fails: the intervals are too wide, or reach too close to voltage collapse"


class Unproven(Exception):
    """The message says why there is no guarantee."""


class Image(NamedTuple):
    """K = -C (w +- radius) +- slack, and the box around it."""

    w: Floats
    radius: Floats
    slack: Floats
    low: Floats
    high: Floats


class Core:
    """The linearisation at one point solution. The sources come first, as in `Nodes`."""

    def __init__(
        self, grid: Grid, circuit: Circuit, nodes: Nodes, n_nodes: int, shunt: Complexes, v: Complexes, case: int
    ) -> None:
        self._grid, self._circuit = grid, circuit
        self.members = np.flatnonzero(nodes.in_core[:n_nodes])
        m, first = len(self.members), len(grid.graph.sources)
        if m > MOST_NODES:
            raise Unproven(f"Krawczyk's method takes up to {MOST_NODES:,} buses, and this state asks it for {m:,}")
        place = np.full(n_nodes + 1, -1)
        place[self.members] = np.arange(m)
        self.place_of_bus = place = place[nodes.of_bus]
        self.branches = np.flatnonzero(nodes.fed_by == IN_CORE)
        self._ends = place[grid.branches.ends[self.branches]]
        self._v = np.empty(m, complex)
        self._v[place[place >= 0]] = v[place >= 0]
        self._v[:first] = grid.buses.v_set[grid.graph.sources]
        self._first, self._n = first, m - first

        ratio, z, y, gain = circuit.port[self.branches, 0].T[[RATIO, Z, Y, GAIN]]
        # (branch, end, end): the currents into a branch, by 1 + u at its ends.
        self._by_u = np.array([[y + gain * ratio / z, -gain / z], [-ratio / z, 1 / z]]).transpose(2, 0, 1)
        self._by_u *= self._v[self._ends][:, None, :]
        self._terms = self._v[self._ends].conj()[:, :, None] * self._by_u
        k = gain.conj() / ratio
        self._loss_terms = y.real, np.abs(k - 1), (k * z).real

        self._find_gens(case)
        self._precondition(shunt[self.members] * np.abs(self._v) ** 2)

    def _find_gens(self, case: int) -> None:
        buses, circuit = self._circuit.gen_buses, self._circuit
        buses = buses[self.place_of_bus[buses] >= self._first]
        at = self.place_of_bus[buses] - self._first
        self._gens, one, group = np.unique(at, return_index=True, return_inverse=True)
        self._gen_buses = buses[one]
        self._gen_p = np.bincount(at, circuit.gen_p[case, buses], self._n)
        limits = (limit[case % len(limit), buses] for limit in (circuit.q_min, circuit.q_max))
        self._q_limits = [np.bincount(group, limit, len(one)) for limit in limits]
        # The set points of fused gens may differ a little, and runpp takes one of them.
        wanted = (np.abs(circuit.v_set[buses] / self._v[self._first + at]) ** 2 - 1) / 2
        self._wanted, self._wanted_radius = wanted[one], np.bincount(group, np.abs(wanted - wanted[one][group]))

    def _precondition(self, own: Complexes) -> None:
        first, n, gens = self._first, self._n, self._gens
        w, size = np.diag(own), np.diag(np.abs(own))
        where = self._ends[:, :, None], self._ends[:, None, :]
        np.add.at(w, where, self._terms)
        np.add.at(size, where, np.abs(self._terms))
        self._s = -w[first:].sum(axis=1).conj()  # the demand that V0 solves, up to rounding
        w, size, total = w[first:, first:], size[first:].sum(axis=1), 2 * n + len(gens)
        self._gamma = (total + 64) * np.finfo(float).eps
        # Sums over the network have as many terms as a node has branches.
        self._sparse_gamma = (4 * np.bincount(self._ends.ravel()).max(initial=0) + 32) * np.finfo(float).eps
        self._residual = self._sparse_gamma * size

        jacobian, p, q = np.zeros((total, total)), np.diag(self._s.real), np.diag(self._s.imag)
        jacobian[: 2 * n, : 2 * n] = np.block([[w.real - p, q - w.imag], [w.imag + q, w.real + p]])
        extra = np.arange(2 * n, total)
        jacobian[n + gens, extra], jacobian[extra, gens] = -1.0, 1.0
        try:
            self._c = np.linalg.inv(jacobian)
        except np.linalg.LinAlgError:
            raise Unproven("the Jacobian is singular in the middle of the intervals") from None
        self._abs_c = np.abs(self._c)
        row_size = np.r_[4 * size + 1, 4 * size + 1, np.ones(len(gens))]
        self._defect = np.abs(np.eye(total) - self._c @ jacobian).sum(axis=1)
        self._defect += 2 * self._sparse_gamma * (self._abs_c @ row_size + 1)
        if not self._defect.max(initial=0) < 0.5:  # this also proves C regular, so that a fixed point is a solution
            raise Unproven("the Jacobian is too ill-conditioned in the middle of the intervals")

    def start(self) -> tuple[Floats, Floats]:
        return np.zeros(len(self._c)), np.zeros(len(self._c))

    def operator(self, low: Floats, high: Floats, p: Floats, q: Floats) -> Image:
        """K of the box from `low` to `high`, for (node, 2) demands."""
        n, gens, reach = self._n, self._gens, np.maximum(-low, high)
        p, q = p[self.members[self._first :]], q[self.members[self._first :]]
        dp, dq = p.mean(axis=1) - self._gen_p - self._s.real, q.mean(axis=1) - self._s.imag
        p_radius, q_radius = (p[:, 1] - p[:, 0]) / 2, (q[:, 1] - q[:, 0]) / 2
        dq[gens] = q_radius[gens] = 0.0  # the gen takes up whatever the demand does
        most_dq = np.abs(dq) + q_radius
        most_dq[gens] = reach[2 * n :]
        rho = np.hypot(reach[:n], reach[n : 2 * n])
        if not rho.max(initial=0) < 0.9:
            raise Unproven(NO_INCLUSION)
        rest = rho * (np.hypot(np.abs(dp) + p_radius, most_dq) + np.abs(self._s) * rho) / (1 - rho) + self._residual
        rest += self._gamma * (np.abs(self._s) + np.abs(self._gen_p) + np.abs(dp) + p_radius + most_dq)
        bend = rho[gens] ** 2 / 4  # |1 + u|^2 / 2 - 1/2 - Re u lies from 0 to twice this
        w = np.r_[dp, -dq, bend - self._wanted]
        radius = np.r_[p_radius + rest, q_radius + rest, bend + self._wanted_radius + self._gamma] * (1 + self._gamma)
        slack = self._defect * reach.max(initial=0) + 2 * self._gamma * (self._abs_c @ (np.abs(w) + radius))
        centre, spread = -self._c @ w, self._abs_c @ radius + slack
        return Image(w, radius, slack, centre - spread, centre + spread)

    def squared_voltages(self, low: Floats, high: Floats) -> Floats:
        """(member, 2), for all x of a box."""
        (a_low, b_low), (a_high, b_high) = self._parts(low), self._parts(high)
        return (np.abs(self._v)[:, None] * self._magnitude(1 + a_low, 1 + a_high, b_low, b_high)) ** 2

    def angles_degree(self, image: Image) -> Floats:
        (a_low, b_low), (a_high, b_high) = self._parts(image.low), self._parts(image.high)
        turns = np.array([np.arctan2(b, 1 + a) for a in (a_low, a_high) for b in (b_low, b_high)])
        ends = np.c_[turns.min(axis=0) - self._gamma, turns.max(axis=0) + self._gamma]
        return np.degrees(np.angle(self._v)[:, None] + ends)

    def require_free_gens(self, image: Image, q: Floats, own_q: Floats) -> None:
        """A gen at a limit obeys other equations. runpp judges the limit with the demand at 1 pu."""
        at, total = self.members[self._first + self._gens], self._s.imag[self._gens]
        least, most = self._q_limits
        shares = self._circuit.zip_shares[:, 2:]
        gap = np.abs(np.abs(self._circuit.v_set[self._gen_buses]) ** 2 - 1)
        swing = np.abs(own_q[at]).max(axis=1) * np.abs(shares).sum(axis=1).max() * gap
        low = q[at, 0] - total - image.high[2 * self._n :] - swing
        high = q[at, 1] - total - image.low[2 * self._n :] + swing
        if (reaches := ~((least < low) & (high < most))).any():
            label = self._grid.buses.label[self._gen_buses[reaches.argmax()]]
            raise Unproven(f"the gen at bus {label} may reach a reactive limit, and enforce_q_lims is set")

    def flows(self, image: Image) -> tuple[Floats, Floats, Floats]:
        """The loss of the core's branches in MW, and their (branch, 2) currents and loadings."""
        circuit, rows, ends = self._circuit, self.branches, self._ends
        sizes, changes = zip(*(self._linear(self._by_u[:, end], image) for end in range(2)), strict=True)
        size = np.stack(sizes, axis=1)  # (branch, end, 2)
        vm = np.sqrt(self.squared_voltages(image.low, image.high))[ends]
        rated = np.where(circuit.rated_by_power[rows, None, None], size * vm, size)
        outward = 1 + self._gamma * np.array([-1, 1])
        current_ka = (size * circuit.ka_per_pu[rows, :, None]).max(axis=1) * outward
        loading = (rated * circuit.percent_per_pu[rows, :, None]).max(axis=1) * outward
        return self._loss(image, size[:, 1], changes[1], vm), current_ka, loading

    def _loss(self, image: Image, current: Floats, change: Floats, vm: Floats) -> Floats:
        """The tighter of two bounds: branch by branch, and the tangent of the total with its exact remainder."""
        mw = self._circuit.loss_mw_per_pu[self.branches]
        by_v, by_power, by_current = (mw * term for term in self._loss_terms)

        def total(v_from: Floats, v_to: Floats, i_to: Floats) -> Floats:
            parts = np.sort(by_v[:, None] * v_from**2) + np.sort(by_current[:, None] * i_to**2)
            return parts.sum(axis=0) + np.array([-1, 1]) * (by_power @ (v_to[:, 1] * i_to[:, 1]))

        terms, gradient = mw[:, None, None] * self._terms, np.zeros(len(self._v), complex)
        np.add.at(gradient, self._ends, terms.sum(axis=2) + terms.sum(axis=1).conj())
        gradient = np.r_[gradient.real[self._first :], gradient.imag[self._first :], np.zeros(len(self._gens))]
        slope = gradient @ self._c
        spread = np.abs(slope) @ image.radius + np.abs(gradient) @ image.slack
        moved = (np.abs(self._v) * np.hypot(*self._parts(np.maximum(-image.low, image.high))))[self._ends]
        remainder = total(*(np.outer(most, [0, 1]) for most in (moved[:, 0], moved[:, 1], change)))
        tangent = terms.sum(axis=(1, 2)).real.sum() - slope @ image.w + np.array([-spread, spread]) + remainder
        natural = total(vm[:, 0], vm[:, 1], current)
        rounding = 4 * self._sparse_gamma * np.abs(terms).sum() + self._gamma * np.abs(natural).max()
        return np.array([max(tangent[0], natural[0]) - rounding, min(tangent[1], natural[1]) + rounding])

    def _linear(self, by_u: Complexes, image: Image) -> tuple[Floats, Floats]:
        """For a current per branch: the (branch, 2) bounds on its size, and the most that it changes.

        Its row is multiplied into C before the intervals are, or two close voltages would lose their difference.
        """
        point = by_u.sum(axis=1)
        by_u = by_u * np.exp(-1j * np.angle(point))[:, None]
        real, imaginary = self._parts(np.asarray(self._c, float))
        rows = sum(by_u[:, end, None] * (real[at] + 1j * imaginary[at]) for end, at in enumerate(self._ends.T))
        rows = np.asarray(rows)
        slack = (np.abs(by_u) * (2 * sum(self._parts(image.slack)) + self._sparse_gamma)[self._ends]).sum(axis=1)
        centre = -rows @ image.w
        along, across = (np.abs(part) @ image.radius + slack for part in (rows.real, rows.imag))
        middle = np.abs(point) + centre.real
        size = self._magnitude(middle - along, middle + along, centre.imag - across, centre.imag + across)
        return size, np.hypot(np.abs(centre.real) + along, np.abs(centre.imag) + across)

    def _parts(self, x: Floats) -> tuple[Floats, Floats]:
        """The real and imaginary parts of u by member; 0 at the sources."""
        held, n = np.zeros((self._first, *x.shape[1:])), self._n
        return np.concatenate([held, x[:n]]), np.concatenate([held, x[n : 2 * n]])

    def _magnitude(self, a_low: Floats, a_high: Floats, b_low: Floats, b_high: Floats) -> Floats:
        least = np.hypot(np.maximum(a_low, -a_high).clip(0), np.maximum(b_low, -b_high).clip(0))
        most = np.hypot(np.maximum(-a_low, a_high), np.maximum(-b_low, b_high))
        return np.stack([least * (1 - self._gamma), most * (1 + self._gamma)], axis=1)
