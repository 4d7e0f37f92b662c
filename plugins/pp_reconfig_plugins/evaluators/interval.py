"""The methods of the interval power flow. docs/methods/seta.md describes them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np

from pp_reconfig.plugin_api import (
    Complexes,
    Encloser,
    Floats,
    IntervalEvaluator,
    Kind,
    Network,
    PowerFlow,
    Ranges,
    Settings,
    Spread,
    require_range,
    widen,
)

_VALUES_PER_BLOCK = 200_000
_STEP = 0.02  # of an input's radius, for central differences


@dataclass(frozen=True, kw_only=True)
class EnclosureOptions:
    #: Into how many pieces the wind speeds are cut. More are tighter and slower.
    wind_slices: int = 16
    #: Steps, shared among the slices, that raise the lower end of the loss. A search does not need them.
    loss_steps: int = 0

    def __post_init__(self) -> None:
        require_range("wind_slices", self.wind_slices, 1, 4096, whole=True)
        require_range("loss_steps", self.loss_steps, 0, 1e6, whole=True)


class Enclosure(IntervalEvaluator):
    """Guaranteed ranges under uncertainty: interval branch flow, with Krawczyk for meshes and gens."""

    guaranteed = True
    Options = EnclosureOptions
    # These slices refine those of a search, so the ranges reported are no wider than those searched on.
    for_one_state: ClassVar[dict[str, Any]] = {"wind_slices": 256, "loss_steps": 200}
    _whole = False

    def __init__(self, network: Network, options: Any = None) -> None:
        super().__init__(network, options)
        effort = self.options.wind_slices, self.options.loss_steps
        self._encloser = Encloser(network.grid, self.intervals, *effort, whole=self._whole)
        self.fast = self._encloser.is_quick()

    def spread(self, settings: Settings) -> Spread:
        return self._encloser.solve(settings)


class Krawczyk(Enclosure):
    """Guaranteed ranges under uncertainty, angles too: Krawczyk's operator on all buses."""

    _whole = True


class _ByPoints(IntervalEvaluator):
    """Estimates ranges from power flows at many demands."""

    fast = False

    def spread(self, settings: Settings) -> Spread:
        n = len(self.intervals.low)
        spread = Spread(Ranges.empty(self.network.grid, len(settings), n), {})
        for row in range(len(settings)):
            outs = ([array[row, scenario] for array in spread.ranges[1:]] for scenario in range(n))
            spread.ranges.solved[row] = all(self._estimate(settings[[row]], *pair) for pair in enumerate(outs))
            if not spread.ranges.solved[row]:
                spread.reasons[row] = "the power flow has no solution at a point within the intervals"
        return spread

    def _estimate(self, candidate: Settings, scenario: int, out: list[Floats]) -> bool:
        """Widen the ranges of loss, voltage, current and loading."""
        raise NotImplementedError

    def _at(self, candidate: Settings, scenario: int, demand: Complexes) -> tuple[PowerFlow, Settings]:
        """A solver with a case for each (point, bus) demand, and the candidate to give it."""
        grid = self.network.grid
        cases = replace(grid.cases.take([scenario] * len(demand)), demand=demand, weights=np.ones(len(demand)))
        added = {name: getattr(candidate, name) for name in ("added_demand", "added_shunt")}
        added = {name: array[:, [scenario]] for name, array in added.items() if array is not None}
        return PowerFlow(replace(grid, cases=cases)), replace(candidate, **added)

    def _blocks(self, n_points: int) -> Iterator[slice]:
        step = max(_VALUES_PER_BLOCK // self.network.grid.n_bus, 1)
        return (slice(first, min(first + step, n_points)) for first in range(0, n_points, step))


class Linear(_ByPoints):
    """First-order ranges under uncertainty (Seta 2015). No guarantee: it misses the highest loss."""

    def _estimate(self, candidate: Settings, scenario: int, out: list[Floats]) -> bool:
        wind_low, wind_high = self.intervals.wind_slices(1)
        low, high = self.intervals.low[scenario] + wind_low[0], self.intervals.high[scenario] + wind_high[0]
        middle, radius = (low + high) / 2, np.r_[(high - low).real, 1j * (high - low).imag] / 2
        if (centres := self._figures(candidate, scenario, middle[None])) is None:
            return False
        radii, inputs = [np.zeros(centre.shape[1]) for centre in centres], np.flatnonzero(radius)
        for block in self._blocks(len(inputs)):
            moved = inputs[block]
            steps = np.zeros((len(moved), len(middle)), complex)
            steps[np.arange(len(moved)), moved % len(middle)] = _STEP * radius[moved]
            if (figures := self._figures(candidate, scenario, np.r_[middle + steps, middle - steps])) is None:
                return False
            for total, values in zip(radii, figures, strict=True):
                total += np.abs(values[: len(moved)] - values[len(moved) :]).sum(axis=0) / (2 * _STEP)
        # As in the thesis, each branch's loss gets its own radius before they are added.
        centres[0], radii[0] = centres[0].sum(axis=1), radii[0].sum()
        for held, centre, spread in zip(out, centres, radii, strict=True):
            widen(held, np.maximum(centre[0] - spread, 0.0), centre[0] + spread)
        return True

    def _figures(self, candidate: Settings, scenario: int, demand: Complexes) -> list[Floats] | None:
        """By point: each branch's loss with the rest as a last column, the voltages, currents and loadings."""
        grid = self.network.grid
        flow, candidate = self._at(candidate, scenario, demand)
        if (phasors := flow.phasors(candidate)) is None:
            return None
        flows, (v, currents) = flow.solve(candidate), phasors
        taken = np.nan_to_num(v[:, grid.branches.ends] * currents.conj()).real.sum(axis=2)
        losses = grid.sn_mva * taken * (grid.branches.kind != Kind.XWARD)
        losses = np.c_[losses, flows.loss_mw[0] - losses.sum(axis=1)]
        return [losses, flows.vm_pu[0], flows.current_ka[0], flows.loading_percent[0]]


@dataclass(frozen=True, kw_only=True)
class MonteCarloOptions:
    samples: int = 2000
    #: "shared": one random number moves every input; "independent": one each; "both": half and half.
    draws: Literal["both", "shared", "independent"] = "both"
    seed: int = 0

    def __post_init__(self) -> None:
        require_range("samples", self.samples, 1, whole=True)
        require_range("seed", self.seed, 0, whole=True)


class MonteCarlo(_ByPoints):
    """The ranges of random samples under uncertainty. No guarantee: the true ranges are wider."""

    Options = MonteCarloOptions

    def _estimate(self, candidate: Settings, scenario: int, out: list[Floats]) -> bool:
        intervals, options = self.intervals, self.options
        low, width = intervals.low[scenario], intervals.high[scenario] - intervals.low[scenario]
        rng = np.random.default_rng(options.seed)  # every candidate meets the same samples
        for block in self._blocks(options.samples):
            number = np.arange(block.start, block.stop)
            draws = rng.random((len(number), 2 * len(low) + intervals.n_sites))
            is_shared = number % 2 == 0 if options.draws == "both" else np.full(len(number), options.draws == "shared")
            draws[is_shared] = draws[is_shared, :1]
            p, q, wind = np.split(draws, [len(low), 2 * len(low)], axis=1)
            demand = low + p * width.real + 1j * q * width.imag + intervals.wind_at(wind)
            flow, settings = self._at(candidate, scenario, demand)
            if not (flows := flow.solve(settings)).converged[0]:
                return False
            figures = flows.loss_mw, flows.vm_pu, flows.current_ka, flows.loading_percent
            for held, values in zip(out, figures, strict=True):
                widen(held, values[0].min(axis=0), values[0].max(axis=0))
        return True
