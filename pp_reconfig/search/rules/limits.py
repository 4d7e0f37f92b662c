"""The limits of buses, branches, switches and sources, and by how much a state breaks them."""

import re
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_reconfig.checks import warn
from pp_reconfig.errors import InputError
from pp_reconfig.grid.flows import Flows
from pp_reconfig.grid.model import OPEN_FROM, OPEN_TO, Grid
from pp_reconfig.grid.ratings import Reads
from pp_reconfig.kernels import Bools, Floats, Ints, frozen, in_place_kernel

# A limit that is met exactly, as at a source's set point, must not read as broken by rounding.
SLACK = 1e-8


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The operating limits. A value left out comes from the net's column of that name, row by row,
    and where that is not set it is 0.9 pu, 1.1 pu and 100 %.

    Attributes:
        min_vm_pu: The lowest voltage of a supplied bus.
        max_vm_pu: The highest.
        max_loading_percent: Of lines and transformers, and of the ratings of switches and sources.
        material_loading_percent: An overload that was there as found, and cannot be mended, outranks the objective
            only where a state lowers it by this many points.
        material_vm_pu: The same for a voltage. With 0 for both, a search gives the least violation.

    Raises:
        InputError: A value is negative or no number, a voltage is not in per unit, or `min_vm_pu` is above
            `max_vm_pu`.

    Example:
        >>> pr.reconfigure(net, limits=pr.Limits(min_vm_pu=0.93, max_loading_percent=80)).feasible
    """

    min_vm_pu: float | None = None
    max_vm_pu: float | None = None
    max_loading_percent: float | None = None
    material_loading_percent: float = 5.0
    material_vm_pu: float = 0.01

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            if value is None and each.default is None:
                continue
            if isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= 0:
                raise InputError(f"Limits: {each.name} is {value!r}; it must be a number, 0 or more.")
            _require_unit(each.name, float(value))
        if self.min_vm_pu is not None and self.max_vm_pu is not None and self.min_vm_pu > self.max_vm_pu:
            raise InputError(f"Limits: min_vm_pu ({self.min_vm_pu}) is above max_vm_pu ({self.max_vm_pu}).")


def _require_unit(name: str, value: float) -> None:
    """Percent or kV in place of pu would lift a limit without a word. 10, 99 or 1e9 is meant to lift it."""
    is_round = value == np.inf or re.fullmatch(r"9+|10+", f"{value:.0f}") is not None
    is_wrong, remedy = {
        "min_vm_pu": (value > 2, "95 % is 0.95"),
        "max_vm_pu": (value < 0.5 or (10 < value < 1e6 and not is_round), "105 % is 1.05, and inf is no limit"),
        "material_vm_pu": (0.5 <= value < np.inf, "1 % is 0.01"),
    }.get(name, (False, ""))
    if is_wrong:
        raise InputError(f"Limits: {name} is {value:g}; it must be a voltage in per unit: {remedy}.")
    if name == "max_loading_percent" and 0.3 <= value <= 1.5:
        message = f"Limits: {name} is {value:g}, and it is in percent. Did you mean {100 * value:g}?"
        warn(message)


class Violation(NamedTuple):
    element: str
    label: int | None
    quantity: str
    value: float
    limit: float
    excess: float  # in pu, or as a share of the rating


def tabulate(violations: list[Violation]) -> pd.DataFrame:
    types = {"element": object, "index": "Int64", "quantity": object, "value": float, "limit": float}
    return pd.DataFrame([violation[:-1] for violation in violations], columns=list(types)).astype(types)


@dataclass(frozen=True, eq=False)
class Bounds:
    """`Limits` resolved for each bus, branch and rating of one grid."""

    grid: Grid
    min_vm_pu: Floats
    max_vm_pu: Floats
    max_loading_percent: Floats
    #: Per row of `Grid.ratings`, in the terms of `Flows.usage`.
    _max_usage: Floats = field(default_factory=lambda: frozen([], float))
    #: The relief that is material: in pu, and as a share of a rating.
    _material: tuple[float, float] = (0.01, 0.05)
    #: False where a bus without supply breaks no limit.
    _needs_supply: bool = True

    @classmethod
    def of(cls, grid: Grid, limits: Any) -> "Bounds":
        limits = Limits() if limits is None else limits
        if not isinstance(limits, Limits):
            raise InputError(f"limits must be a pp_reconfig.Limits, got {limits!r}.")

        def resolved(given: float | None, own: Floats, default: float) -> Floats:
            return frozen(np.where(np.isnan(own), default, own) if given is None else np.full(len(own), given), float)

        buses, n = grid.buses, len(grid.buses.label)
        low = resolved(limits.min_vm_pu, buses.min_vm_pu[:n], 0.9)
        high = resolved(limits.max_vm_pu, buses.max_vm_pu[:n], 1.1)
        if (empty := (low > high) & grid.live[:n]).any():
            bus = empty.argmax()
            raise InputError(
                f"bus {buses.label[bus]}: min_vm_pu ({low[bus]:g}) is above max_vm_pu ({high[bus]:g}). "
                "Correct net.bus, or give both in Limits."
            )
        share = 1.0 if limits.max_loading_percent is None else limits.max_loading_percent / 100
        # A least output is no rating: it is not scaled, but it goes when loading is not limited at all.
        usage = [share if share == np.inf else each.level * (share if each.level > 0 else 1) for each in grid.ratings]
        loading = resolved(limits.max_loading_percent, grid.branches.max_loading_percent, 100.0)
        material = limits.material_vm_pu, limits.material_loading_percent / 100
        return cls(grid, low, high, loading, frozen(usage, float), material)

    def excess(self, flows: Flows) -> Floats:
        """Per candidate, the sum over the elements of their worst excess; infinite if it is no solution."""
        total = np.empty(len(flows))
        limits = self.min_vm_pu, self.max_vm_pu, self.max_loading_percent
        _sum_excess(flows.vm_pu, flows.loading_percent, *limits, self._must_be_live, total)
        if len(self._max_usage):
            beyond = self._checks.usage(flows) - self._max_usage
            total += np.where(beyond > SLACK, beyond, 0.0).sum(axis=1)
        total[~flows.converged] = np.inf
        return total

    def overloads(self, flows: Flows) -> Floats:
        """(candidate, branch) percentage points above the limit."""
        excess = flows.loading_percent.max(axis=1) - self.max_loading_percent
        return np.where(excess > 100 * SLACK, excess, 0.0)

    def violations(self, flows: Flows, row: int = 0) -> list[Violation]:
        """The culprits of one candidate, the worst first."""
        return list(self._checks.violations(self._checks.stress(flows[row : row + 1])[0]).values())

    def max_current_pu(self) -> Floats:
        """Per branch: the current at which it, or a switch on it, reaches its limit."""
        grid = self.grid
        with np.errstate(divide="ignore", invalid="ignore"):
            most = np.fmin(self.max_loading_percent / grid.branches.percent_per_pu.max(axis=1), np.inf)
        for rating, usage in zip(grid.ratings, self._max_usage, strict=False):
            if rating.branch >= 0:
                kv = grid.buses.vn_kv[grid.branches.ends[rating.branch, rating.end]]
                most[rating.branch] = min(most[rating.branch], usage / rating.scale * np.sqrt(3) * kv / grid.sn_mva)
        return most

    @cached_property
    def _checks(self) -> "Checks":
        return Checks(self)

    @cached_property
    def _must_be_live(self) -> Bools:
        return frozen(self.grid.live & self._needs_supply)


def checks_of(bounds: Bounds) -> "Checks":
    return bounds._checks


def limits_first(excess: Floats, of_constraints: Floats | None) -> Floats:
    """One violation from both. No limit of the net is broken in order to come nearer to a user's constraint."""
    if of_constraints is None:
        return excess
    return excess + (excess > 0) + of_constraints / (1 + np.nan_to_num(of_constraints, posinf=0.0))


def allowing_outages(bounds: Bounds) -> Bounds:
    """A bus without supply breaks no limit."""
    return replace(bounds, _needs_supply=False)


def after_a_fault(grid: Grid, limits: Any) -> Bounds:
    """With the net's N-1 limits where it has them."""
    buses, branches = grid.buses, grid.branches

    def either(nminus1: Floats, normal: Floats) -> Floats:
        return np.where(np.isnan(nminus1), normal, nminus1)

    low, high = either(buses.min_vm_nminus1_pu, buses.min_vm_pu), either(buses.max_vm_nminus1_pu, buses.max_vm_pu)
    loading = either(branches.max_loading_percent_nminus1, branches.max_loading_percent)
    eased = replace(
        grid,
        buses=replace(buses, min_vm_pu=low, max_vm_pu=high),
        branches=replace(branches, max_loading_percent=loading),
    )
    return replace(Bounds.of(eased, limits), grid=grid, _needs_supply=False)


class Checks:
    """All the limits of `bounds` in one row: the buses' lower ones, their upper ones, the branches', the ratings.

    The stress of a check grows towards its limit, in pu or as a share of the rating. It breaks above its `level`.
    """

    def __init__(self, bounds: Bounds) -> None:
        self.bounds, self.grid = bounds, bounds.grid
        parts = -bounds.min_vm_pu, bounds.max_vm_pu, bounds.max_loading_percent / 100, bounds._max_usage
        self.level: Floats = np.concatenate(parts)
        self._breaks_above = self.level + SLACK
        #: Where the upper voltage limits, the branches and the ratings begin.
        self.starts: Ints = np.cumsum([len(part) for part in parts[:3]])
        self.is_voltage: Bools = np.arange(len(self.level)) < self.starts[1]
        self.material: Floats = np.where(self.is_voltage, *bounds._material)
        self.ratings = self.grid.ratings[: len(bounds._max_usage)]
        of_lines = [rating for rating in self.ratings if rating.reads == Reads.LINE_CURRENT]
        self._lines = np.array([rating.branch for rating in of_lines], int)
        self._per_ka = np.array([rating.scale for rating in of_lines], float)
        self._own_end = np.array([OPEN_TO if rating.end else OPEN_FROM for rating in of_lines], np.uint8)

    def at_levels(self, level: Floats) -> Bounds:
        low, high, loading, usage = np.split(level, self.starts)
        return replace(
            self.bounds,
            min_vm_pu=frozen(-low),
            max_vm_pu=frozen(high),
            max_loading_percent=frozen(100 * loading),
            _max_usage=frozen(usage),
        )

    def of_part(self, grid: Grid, buses: Ints, branches: Ints, ratings: Ints) -> Bounds:
        """For a grid that consists of these elements."""
        own = self.bounds
        voltages = frozen(own.min_vm_pu[buses]), frozen(own.max_vm_pu[buses])
        loadings = frozen(own.max_loading_percent[branches]), frozen(own._max_usage[ratings])
        return Bounds(grid, *voltages, *loadings, own._material, _needs_supply=False)

    def stress(self, flows: Flows) -> Floats:
        """(candidate, check): the worst of all cases. NaN without supply, and where the evaluator does not tell."""
        vm, loading = flows.vm_pu, flows.loading_percent
        stress = np.empty((len(vm), len(self.level)))  # filled in place: a plan asks at each step
        low, high, branches, ratings = np.split(stress, self.starts, axis=1)
        np.negative(vm.min(axis=1, out=low), out=low)
        vm.max(axis=1, out=high)
        np.divide(loading.max(axis=1, out=branches), 100, out=branches)
        ratings[:] = self.usage(flows)
        return stress

    def by_case(self, flows: Flows) -> Floats:
        """(check, case): the stress of the first candidate."""
        vm, usage = flows.vm_pu[0].T, self.usage_by_case(flows[:1])[0]
        return np.concatenate([-vm, vm, flows.loading_percent[0].T / 100, usage.T])

    def usage(self, flows: Flows) -> Floats:
        return self.usage_by_case(flows).max(axis=1)

    def usage_by_case(self, flows: Flows) -> Floats:
        current_ka, metered = flows.current_ka, flows.usage
        if (width := len(self.ratings) - len(self._lines)) != metered.shape[2]:
            metered = np.full((*current_ka.shape[:2], width), np.nan)
        if not len(self._lines):
            return metered
        of_lines = current_ka[:, :, self._lines] * self._per_ka
        # A line may be charged from its other end. Where an evaluator does not tell the state, that counts too.
        if flows.on_request is not None:
            of_lines *= (flows.on_request[1].open_ends[:, None, self._lines] & self._own_end) == 0
        return np.concatenate([of_lines, metered], axis=2)

    def broken(self, stress: Floats) -> Bools:
        return stress > self._breaks_above

    def places(self, checks: Ints) -> tuple[Ints, Ints]:
        """The bus of each of these checks, and its branch. One of the two is -1."""
        buses, none = np.arange(self.starts[0]), np.full(self.grid.n_branch, -1)
        of_ratings = [-1 if rating.buses is None else rating.buses[0] for rating in self.ratings]
        bus = np.r_[buses, buses, none, of_ratings].astype(int)
        branch = np.r_[np.full(self.starts[1], -1), np.arange(len(none)), [each.branch for each in self.ratings]]
        return bus[checks], branch.astype(int)[checks]

    def violations(self, stress: Floats) -> dict[int, Violation]:
        """By check, the worst first. A three-winding transformer is named once."""
        found: dict[tuple[Any, ...], tuple[int, Violation]] = {}
        broken = np.flatnonzero(self.broken(stress))
        for check in broken[np.argsort(self.level[broken] - stress[broken], kind="stable")].tolist():
            violation = self.describe(check, stress[check])
            found.setdefault(violation[:2] if violation.element == "trafo3w" else (check,), (check, violation))
        return dict(found.values())

    def describe(self, check: int, stress: float) -> Violation:
        """A check at some stress, in the net's own names and units."""
        over, branches, ratings = self.starts
        if check < branches:
            bus, factor = check % over, 1.0 if check >= over else -1.0
            name, quantity = ("bus", int(self.grid.buses.label[bus])), "vm_pu"
        elif check < ratings:
            name, quantity, factor = self.grid.branch_name(check - branches), "loading_percent", 100.0
        else:
            rating = self.ratings[check - ratings]
            name = rating.element, rating.label
            quantity, factor = (
                ("p_mw", 1 / rating.scale) if rating.reads == Reads.ACTIVE_POWER else ("loading_percent", 100.0)
            )
        level = float(self.level[check])
        # The way through pu leaves noise in the last digit, and 110.00000000000001 is no limit that anybody set.
        return Violation(
            *name, quantity, float(factor * stress), round(factor * level, 10) + 0.0, float(stress - level)
        )


@in_place_kernel
def _sum_excess(
    vm_pu: Floats, loading: Floats, low: Floats, high: Floats, rating: Floats, must_be_live: Bools, total: Floats
) -> None:
    for row in range(len(total)):
        excess = 0.0
        for bus in range(len(low)):
            under = over = 0.0
            for case in range(vm_pu.shape[1]):
                vm = vm_pu[row, case, bus]
                if not low[bus] - SLACK <= vm <= high[bus] + SLACK:
                    if vm == vm:
                        under, over = max(under, low[bus] - vm), max(over, vm - high[bus])
                    elif must_be_live[bus]:
                        under = np.inf
            excess += under + over
        for branch in range(len(rating)):
            over = 0.0
            for case in range(loading.shape[1]):
                over = max(over, loading[row, case, branch] - rating[branch])
            if over > 100 * SLACK:
                excess += over / 100
        total[row] = excess
