"""From decisions to scores. It keeps nothing between calls, so it can be sent to workers."""

from dataclasses import dataclass

import numpy as np

from pp_reconfig.errors import PluginError
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.kernels import Floats
from pp_reconfig.search.contracts import Evaluator, Objective
from pp_reconfig.search.rules.limits import Bounds, limits_first
from pp_reconfig.search.rules.standing import Standing
from pp_reconfig.search.scoring.criteria import Constraint
from pp_reconfig.search.spaces.contract import Decisions, Space
from pp_reconfig.search.state import Solved

# Results per batch: some megabytes, which hides Python's share and lets threads run side by side.
_VALUES_PER_BATCH = 160_000


def batch_size(evaluator: Evaluator) -> int:
    grid = evaluator.network.grid
    return max(1, _VALUES_PER_BATCH // ((grid.n_branch + 1) * len(grid.cases.weights))) if evaluator.fast else 1


@dataclass(frozen=True, eq=False)
class Scorer:
    space: Space
    evaluator: Evaluator
    objectives: tuple[Objective, ...]
    bounds: Bounds
    constraints: tuple[Constraint, ...]
    standing: Standing | None = None

    def solve(self, settings: Settings) -> Flows:
        flows = self.evaluator.solve(settings)
        if not isinstance(flows, Flows) or len(flows) != len(settings):
            raise PluginError(f"The evaluator {type(self.evaluator).__name__} must return Flows, a row per candidate.")
        return flows

    def table(self, decisions: Decisions) -> Floats:
        """The table of `Scores`. With `standing`, the grades follow in one more column."""
        n = len(self.objectives)
        table = np.full((len(decisions), n + 2 + (self.standing is not None)), np.inf)
        table[:, n + 1] = operations = self.space.operations(decisions)
        admitted = self.space.admits(decisions)
        settings = self.space.settings(decisions[admitted])
        flows = self.solve(settings)
        table[admitted, 0] = excess = self.bounds.excess(flows)
        if not (sound := excess < np.inf).all():
            settings, flows = settings[sound], flows[sound]
        if not len(flows):
            return table
        rows = table[:, 0] < np.inf
        solved = Solved(self.evaluator.network, settings, flows, operations[rows], self.space, decisions[rows])
        of_constraints = np.sum([each.excess(solved) for each in self.constraints], 0) if self.constraints else None
        table[rows, 0] = limits_first(table[rows, 0], of_constraints)
        if self.standing is not None:
            table[rows, -1] = self.standing.grades(flows, of_constraints)
        for column, objective in enumerate(self.objectives, start=1):
            values = np.asarray(objective.values(solved), float)
            if values.shape != (len(solved),) or np.isnan(values).any():
                name = type(objective).__name__
                raise PluginError(f"The objective {name} must give one number per candidate, and no NaN.")
            table[rows, column] = -values if objective.maximise else values
        return table
