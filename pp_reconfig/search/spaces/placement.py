"""The space of placements: a bus, and perhaps a size, for each generating unit."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations, islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import ArrayLike

from pp_reconfig.errors import PluginError
from pp_reconfig.grid.flows import Change, Settings
from pp_reconfig.grid.model import CLOSED, Grid
from pp_reconfig.grid.topology.graph import tree_of
from pp_reconfig.kernels import Bools, Floats, Ints, frozen
from pp_reconfig.search.spaces.contract import Decision, Decisions
from pp_reconfig.search.spaces.gray_code import GrayCode
from pp_reconfig.search.spaces.moves import CoordinateSpace

#: A range of sizes is divided into this many steps.
SIZE_STEPS = 1000

_NEAR = 10
_BATCH = 4096
_SIZE_MOVES = (-256, -64, -16, -4, -1, 1, 4, 16, 64, 256)
# Shares of the random moves. The rest take a unit to a near bus.
_RESIZE, _JUMP, _SWAP = 0.55, 0.1, 0.15


@dataclass(frozen=True, eq=False)
class Units:
    min_p_mw: Floats
    max_p_mw: Floats
    q_per_p: Floats
    output: Floats  # (case, unit): the share of its size that each produces

    def __len__(self) -> int:
        return len(self.min_p_mw)


class PlacementSpace(CoordinateSpace):
    """A decision is the site of each unit, then the size step of each unit that has a range.

    Sites are numbered along the feeders, whatever the net calls them. Like units are sorted by site.
    """

    noun = "placements"
    changes = Change.DEMAND

    def __init__(self, grid: Grid, buses: Ints, units: Units, links: Bools | None = None) -> None:
        """`buses` are positions in the grid. A unit moves along `links`, by default the closed branches."""
        self.grid, self.units = grid, units
        #: The position in the grid of each site.
        self.buses = frozen(buses[np.argsort(_feeder_order(grid)[buses])])
        self.n_choices, n = len(buses), len(units)
        #: The units that have a range, in the order of their genes.
        self.ranged = np.flatnonzero(units.max_p_mw > units.min_p_mw)
        self._size_gene = {int(unit): n + gene for gene, unit in enumerate(self.ranged)}
        traits = np.c_[units.min_p_mw, units.max_p_mw, units.q_per_p, units.output.T]
        self._kind = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
        self._groups = [np.flatnonzero(self._kind == kind) for kind in range(self._kind.max() + 1)]
        self._like = [group for group in self._groups if len(group) > 1]
        #: The largest value of each gene.
        self.upper = np.r_[np.full(n, len(buses) - 1), np.full(len(self.ranged), SIZE_STEPS)]
        self.is_coordinate = np.arange(len(self.upper)) >= n  # a feeder branches, so no site lies halfway between two
        self._links = grid.found_open_ends == CLOSED if links is None else links
        self._site_of = {int(bus): site for site, bus in enumerate(self.buses)}
        self._near: dict[int, list[int]] = {}
        self._code = GrayCode(self.upper[n:])
        self._as_found = Settings.of(grid, grid.devices.closed)
        self.start = frozen(np.r_[np.arange(n), np.zeros(len(self.ranged))], np.int32)

    def sizes_mw(self, decisions: Decisions) -> Floats:
        share = np.zeros((len(decisions), len(self.units)))
        share[:, self.ranged] = decisions[:, len(self.units) :] / SIZE_STEPS
        return (1 - share) * self.units.min_p_mw + share * self.units.max_p_mw

    def sites(self, decisions: Decisions) -> Ints:
        """(candidate, unit) positions in the grid."""
        return self.buses[decisions[:, : len(self.units)]]

    def canonical(self, decisions: ArrayLike) -> Decisions:
        rows = np.atleast_2d(decisions)
        if rows.ndim != 2 or rows.shape[1] != self.size:
            raise PluginError(f"A decision here has {self.size} entries, but got an array of shape {rows.shape}.")
        if rows.size and (rows.dtype.kind not in "iu" or rows.min() < 0 or (rows > self.upper).any()):
            raise PluginError("A decision holds integers from 0 to space.upper. Pass others through space.repair.")
        return self._sorted(rows.astype(np.int32, order="C"))

    def settings(self, decisions: Decisions) -> Settings:
        return self.placed_in(self._as_found[np.zeros(len(decisions), int)], decisions)

    def placed_in(self, states: Settings, decisions: Decisions) -> Settings:
        units, rows = self.units, np.arange(len(decisions))
        added = np.zeros((len(decisions), len(units.output), self.grid.n_bus), complex)
        power = self.sizes_mw(decisions) * (1 + 1j * units.q_per_p) / self.grid.sn_mva
        for unit, buses in enumerate(self.sites(decisions).T):
            added[rows, :, buses] -= power[:, unit, None] * units.output[:, unit]
        return replace(states, added_demand=added if states.added_demand is None else added + states.added_demand)

    def added_to(self, states: Settings, decisions: Decisions) -> Settings:
        return self.placed_in(states, decisions)

    def values(self, decision: Decision | None) -> dict[Hashable, Any]:
        rows = (self.start if decision is None else decision)[None]
        p_mw = self.sizes_mw(rows)[0] * (decision is not None)
        columns = {"bus": self.grid.buses.label[self.sites(rows)[0]], "p_mw": p_mw, "q_mvar": p_mw * self.units.q_per_p}
        return {"units": pd.DataFrame(columns)}

    def columns(self, decision: Decision) -> dict[str, Any]:
        buses, sizes = self.grid.buses.label[self.sites(decision[None])[0]], self.sizes_mw(decision[None])[0]
        return {"buses": tuple(buses.tolist()), "p_mw": tuple(sizes.tolist())}

    @property
    def range_steps(self) -> Ints:
        return self.upper * self.is_coordinate

    def to_bits(self, decisions: Decisions) -> Bools:
        """A gene for each kind of unit at each site, on where one stands; then the sizes."""
        n, sites = len(self.units), np.zeros((len(decisions), len(self._groups) * self.n_choices), bool)
        np.put_along_axis(sites, self._kind * self.n_choices + decisions[:, :n], True, axis=1)
        return np.hstack([sites, self._code.to_bits(decisions[:, n:])])

    def from_bits(self, bits: Bools, rng: Generator) -> Decision:
        """Of too many sites some are drawn. A unit that is left without one goes anywhere."""
        sites, sizes = np.split(np.asarray(bits, bool), [len(self._groups) * self.n_choices])
        genes = np.r_[rng.integers(self.n_choices, size=len(self.units)), self._code.from_bits(sizes)]
        for group, own in zip(self._groups, sites.reshape(len(self._groups), -1), strict=True):
            drawn = np.sort(rng.permutation(np.flatnonzero(own))[: len(group)])
            genes[group[: len(drawn)]] = drawn
        return self.repair(genes, rng)

    def operations(self, decisions: Decisions) -> Ints:
        return np.zeros(len(decisions), int)

    def admits(self, decisions: Decisions) -> Bools:
        return np.diff(np.sort(decisions[:, : len(self.units)], axis=1), axis=1).min(axis=1, initial=1) > 0

    def sample(self, rng: Generator, count: int) -> Decisions:
        rows = rng.integers(self.upper + 1, size=(count, self.size), dtype=np.int32)
        for row in np.flatnonzero(~self.admits(rows)):
            rows[row, : len(self.units)] = rng.choice(self.n_choices, len(self.units), replace=False)
        return self._sorted(rows)

    def neighbours(self, decision: Decision) -> Decisions:
        genes, n = decision.tolist(), len(self.units)
        rows = [self._moved(genes, unit, site) for unit in range(n) for site in self.near(genes[unit])]
        rows += [self._moved(genes, unit, genes[other]) for unit, other in combinations(range(n), 2)]
        for gene in range(n, self.size):
            rows += [_resized(genes, gene, step) for step in _SIZE_MOVES]
            rows += [
                _resized(_resized(genes, gene, step), other, -step) for other in range(n, gene) for step in _SIZE_MOVES
            ]
        found = np.unique(self._sorted(np.array([genes, *rows], np.int32)), axis=0)
        return found[(found != decision).any(axis=1)]

    def mutate(self, decision: Decision, rng: Generator) -> Decision:
        """Mostly a step along the feeder or in size; now and then a swap, or a jump to anywhere."""
        genes, n = decision.tolist(), len(self.units)
        resize, kind, first, second, third = rng.random(5).tolist()
        if self.size > n and resize < _RESIZE:
            gene, other = (n + int(draw * (self.size - n)) for draw in (first, third))
            step = round((SIZE_STEPS / 2) ** math.sqrt(second)) * (1 if kind < 0.5 else -1)
            genes = _resized(genes, gene, step)
            return np.array(
                _resized(genes, other, -step) if other != gene and resize < _RESIZE / 2 else genes, np.int32
            )
        unit = int(first * n)
        if kind < _SWAP and len(self._groups) > 1:
            unlike = np.flatnonzero(self._kind != self._kind[unit])
            swapped = self._one(self._moved(genes, unit, genes[unlike[int(second * len(unlike))]]))
            # The best sites of a unit depend on its size, so a bare swap seldom gains.
            return self.mutate(swapped, rng) if third < 0.7 else swapped
        if kind < _SWAP + _JUMP or not (near := self.near(genes[unit])):
            site = int(second * self.n_choices)
        else:
            site = near[int(second**2 * len(near))]
        return self._one(self._moved(genes, unit, site))

    def crossover(self, first: Decision, second: Decision, rng: Generator) -> Decision:
        """Each unit comes from either parent; one that has a range gets a size between theirs."""
        n, child, theirs = len(self.units), first.astype(float), second.tolist()
        shared = {(kind, site) for kind, site in zip(self._kind.tolist(), theirs[:n], strict=True)}
        draws = rng.random(self.size)
        for unit in range(n):
            if draws[unit] < 0.5 and (self._kind[unit], first[unit]) not in shared and theirs[unit] not in child[:n]:
                child[unit] = theirs[unit]
        child[n:] += draws[n:] * (second[n:] - child[n:])
        return self._one(np.rint(child))

    def repair(self, vector: ArrayLike, rng: Generator) -> Decision:
        genes = np.fmin(np.fmax(np.rint(np.asarray(vector, float)), 0), self.upper).astype(int).tolist()
        n = len(self.units)
        for unit in range(1, n):
            if genes[unit] in genes[:unit]:
                free = [site for site in self.near(genes[unit]) if site not in genes[:n]]
                genes[unit] = free[0] if free else rng.choice(np.setdiff1d(np.arange(self.n_choices), genes[:n]))
        return self._one(genes)

    def count(self) -> int | float:
        count = math.perm(self.n_choices, len(self.units)) * (SIZE_STEPS + 1) ** len(self.ranged)
        count //= math.prod(math.factorial(len(group)) for group in self._like)
        return count if count < 10**15 else float(count) if count < 10**308 else math.inf

    def enumerate(self) -> Iterator[Decisions]:
        n, n_sizes = len(self.units), (SIZE_STEPS + 1) ** len(self.ranged)
        choices, units = self._site_choices(0, list(range(self.n_choices))), np.concatenate(self._groups)
        while chunk := list(islice(choices, max(_BATCH // n_sizes, 1))):
            for low in range(0, n_sizes, _BATCH):
                number = np.arange(low, min(low + _BATCH, n_sizes))
                rows = np.empty((len(chunk), len(number), self.size), np.int32)
                rows[:, :, units] = np.array(chunk)[:, None]
                for gene in range(n, self.size):
                    number, rows[:, :, gene] = np.divmod(number, SIZE_STEPS + 1)
                yield rows.reshape(-1, self.size)

    def near(self, site: int) -> list[int]:
        """The sites that are fewest branches away, nearest first."""
        if site not in self._near:
            graph, reached = self.grid.graph, [int(self.buses[site])]
            known, found = set(reached), list[int]()
            for bus in reached:
                links = slice(graph.first[bus], graph.first[bus + 1])
                others = dict.fromkeys(graph.link_bus[links][self._links[graph.link_branch[links]]].tolist())
                new = [other for other in others if other not in known]
                known.update(new)
                reached += new
                found += sorted(self._site_of[other] for other in new if other in self._site_of)
                if len(found) >= _NEAR:
                    break
            self._near[site] = found[: 4 * _NEAR]
        return self._near[site]

    def _site_choices(self, group: int, free: list[int]) -> Iterator[tuple[int, ...]]:
        for own in combinations(free, len(self._groups[group])):
            if group + 1 == len(self._groups):
                yield own
            else:
                yield from (own + rest for rest in self._site_choices(group + 1, [s for s in free if s not in own]))

    def _moved(self, genes: list[int], unit: int, site: int) -> list[int]:
        """A unit that is in the way takes the place that was left."""
        moved = genes.copy()
        if site in genes[: len(self.units)]:
            moved[genes.index(site)] = genes[unit]
        moved[unit] = site
        return moved

    def _one(self, genes: ArrayLike) -> Decision:
        return self._sorted(np.array([genes], np.int32))[0]

    def _sorted(self, rows: Decisions) -> Decisions:
        for group in self._like:
            order = np.arange(len(rows))[:, None], rows[:, group].argsort(axis=1)
            rows[:, group] = rows[:, group][order]
            if group[0] in self._size_gene:
                genes = [self._size_gene[unit] for unit in group.tolist()]
                rows[:, genes] = rows[:, genes][order]
        return rows


def _resized(genes: list[int], gene: int, step: int) -> list[int]:
    return [*genes[:gene], min(max(genes[gene] + step, 0), SIZE_STEPS), *genes[gene + 1 :]]


def _feeder_order(grid: Grid) -> Ints:
    """Per bus, its place in a walk that takes each lateral before it goes on along the trunk."""
    tree = tree_of(grid.graph, grid.found_open_ends)
    parent, below = tree.parent.tolist(), [1] * grid.n_bus
    children: dict[int, list[int]] = {}
    for bus in tree.order[::-1].tolist():
        children.setdefault(parent[bus], []).append(bus)
        if parent[bus] >= 0:
            below[parent[bus]] += below[bus]
    place, waiting = np.zeros(grid.n_bus, int), list(grid.graph.sources)
    for number in range(len(tree.order)):
        place[bus := waiting.pop()] = number
        waiting += sorted(children.get(bus, ()), key=lambda child: (-below[child], tree.up[child]))
    return place
