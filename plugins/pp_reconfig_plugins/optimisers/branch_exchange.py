"""Branch exchange with overload limits, after Gauche (1994). docs/methods/gauche.md lists the departures."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from pp_reconfig.plugin_api import (
    Decision,
    Floats,
    LossEstimate,
    Optimiser,
    Problem,
    RadialSpace,
    UnsupportedError,
    exchange_changes,
    require_range,
)

# Less than this, in percentage points, is the power flow's noise and not a worse overload.
_OVERLOAD_NOISE = 1e-6


@dataclass(frozen=True, kw_only=True)
class BranchExchangeOptions:
    #: The smallest estimated gain that is worth an exchange.
    min_gain_mw: float = 1e-9

    def __post_init__(self) -> None:
        require_range("min_gain_mw", self.min_gain_mw, 1e-12)


class Exchange(NamedTuple):
    closed: tuple[str, int]
    opened: tuple[str, int]
    estimated_gain_mw: float


class BranchExchange(Optimiser):
    """Applies the exchange of greatest estimated gain until none is left (Gauche 1994)."""

    uses_global_random = False
    Options = BranchExchangeOptions
    options: BranchExchangeOptions
    spaces = (RadialSpace,)

    def search(self, problem: Problem, rng: Generator) -> None:
        prices = problem.objectives[0].prices
        if prices is None or prices.per_mw_of_loss.sum() <= 0 or prices.per_operation:
            raise UnsupportedError("Method 'branch_exchange' estimates losses only. For this objective use \"auto\".")
        space = problem.space
        assert isinstance(space, RadialSpace)
        estimate = LossEstimate(problem.grid, prices.per_mw_of_loss / prices.per_mw_of_loss.sum())
        exchanges = problem.details["exchanges"] = []
        state, overload = space.start, _overloads(problem, space.start)
        while (step := self._step(problem, space, estimate, state, overload)) is not None:
            state, overload, made = step
            exchanges.append(made)

    def _step(
        self, problem: Problem, space: RadialSpace, estimate: LossEstimate, state: Decision, overload: Floats
    ) -> tuple[Decision, Floats, Exchange] | None:
        """The best exchange that neither creates nor worsens an overload."""
        moves, ties = space.exchanges(state), space.points.branch[state]
        opened = space.points.branch[moves.point]
        model = estimate.lossless(space.settings(state[None]))
        gains = -exchange_changes(model, ties, moves.slot, opened)
        problem.count_estimates(len(moves))
        for move in np.argsort(-gains, kind="stable"):
            if gains[move] < self.options.min_gain_mw:
                break
            either_end = moves[(moves.slot == moves.slot[move]) & (opened == opened[move])].applied_to(state)
            candidate = either_end[problem.evaluate(either_end).order()[0]]
            after = _overloads(problem, candidate)
            if (after <= overload + _OVERLOAD_NOISE).all():
                names = map(problem.grid.branch_name, (ties[moves.slot[move]], opened[move]))
                return candidate, after, Exchange(next(names), next(names), float(gains[move]))
        return None


def _overloads(problem: Problem, state: Decision) -> Floats:
    """Per branch. A state without a solution counts as overloaded everywhere, so any exchange may leave it."""
    flows = problem.flows(state)
    return problem.bounds.overloads(flows)[0] if flows.converged[0] else np.full(problem.grid.n_branch, np.inf)
