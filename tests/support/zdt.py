"""ZDT1 (Zitzler, Deb and Thiele 2000), as a check of the optimisers apart from any grid."""

import math
from types import SimpleNamespace

import moocore
import numpy as np
from deap.benchmarks import zdt1

from pp_reconfig.search.budget import Budget
from pp_reconfig.search.driver import Search
from pp_reconfig.search.pareto.archive import FrontProblem
from pp_reconfig.search.scoring.scores import Scores
from pp_reconfig.search.spaces.moves import CoordinateSpace


class Cube(CoordinateSpace):
    noun, n_choices, start, is_coordinate = "points", 30, np.full(30, 0.5), np.ones(30, bool)
    settings = admits = neighbours = enumerate = None

    def canonical(self, decisions):
        return np.array(decisions, float, ndmin=2)

    def operations(self, decisions):
        return np.zeros(len(decisions))

    def sample(self, rng, count):
        return rng.random((count, 30))

    def mutate(self, decision, rng):
        return self.repair(decision + rng.normal(0, 0.2) * (np.arange(30) == rng.integers(30)), rng)

    def crossover(self, first, second, rng):
        return np.where(rng.random(30) < 0.5, first, second)

    def repair(self, vector, rng):
        return np.clip(vector, 0, 1)

    def count(self):
        return math.inf


class Zdt1(FrontProblem):
    def __init__(self, evaluations, seed):
        grid = SimpleNamespace(n_bus=0, n_branch=0, cases=SimpleNamespace(weights=[1]))
        nothing = SimpleNamespace(
            fast=True, cost=0, thread_safe=True, maximise=False, network=SimpleNamespace(grid=grid)
        )
        super().__init__(Cube(), nothing, [nothing] * 2, None, (), Budget(None, evaluations, False), seed)

    def evaluate(self, decisions):
        rows = self.space.canonical(decisions)
        scores = Scores(np.array([(0, *zdt1(row.tolist()), 0) for row in rows]))
        self.record(rows, scores)
        return scores


def distance_to_zdt1(method, evaluations, seed=0):
    """The mean distance from the true front to the nearest point found, and the share of its hypervolume."""
    problem, x = Zdt1(evaluations, seed), np.linspace(0, 1, 1000)
    Search(method, None, seed).run(problem)
    found, true = problem.archive.scores.objectives, np.c_[x, 1 - np.sqrt(x)]
    return moocore.igd(found, true), moocore.hypervolume(found, ref=1.1) / moocore.hypervolume(true, ref=1.1)
