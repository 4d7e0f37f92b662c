"""Which load a restoration may drop: only what bears on a violation, and only where that mends it."""

import numpy as np

from pp_reconfig.grid.model import CLOSED, Grid
from pp_reconfig.grid.topology.graph import components, loop_through, supplied_buses, tree_of
from pp_reconfig.kernels import Bools, Ints
from pp_reconfig.search.budget import Budget
from pp_reconfig.search.problem import Problem
from pp_reconfig.search.rules.limits import Checks, checks_of
from pp_reconfig.search.spaces.contract import Decision
from pp_reconfig.search.spaces.partial_supply import SupplySpace


def bearing_on(checks: Checks, broken: Ints, open_ends: Ints) -> Bools:
    """(check, bus): supply reaches the bus through that element or, for a voltage, along a part of the same way."""
    grid, conducts = checks.grid, open_ends == CLOSED
    ends, is_source = grid.branches.ends, grid.buses.is_source
    live = supplied_buses(grid.graph, open_ends)
    island = components(grid.n_bus, ends[conducts])
    feeder = components(grid.n_bus, ends[conducts & ~is_source[ends].any(axis=1)])
    mesh = _meshes(grid, open_ends)
    bears = np.zeros((len(broken), grid.n_bus), bool)
    for row, (bus, branch) in enumerate(zip(*checks.places(broken), strict=True)):
        if branch >= 0:
            bears[row] = ~supplied_buses(grid.graph, ~conducts | (mesh == mesh[branch]))
        elif checks.is_voltage[broken[row]]:
            bears[row] = feeder == feeder[bus]
        else:
            bears[row] = island == island[bus]
    return bears & live


def _meshes(grid: Grid, open_ends: Ints) -> Ints:
    """A number per branch, shared by those that lie on a loop together and so share their load."""
    tree = tree_of(grid.graph, open_ends)
    on_loops = [(chord, other) for chord in tree.chords.tolist() for other in loop_through(grid.graph, tree, chord)]
    return components(grid.n_branch, np.array(on_loops, int).reshape(-1, 2))


def dropped_in_vain(problem: Problem, decision: Decision, counts: Bools) -> Bools:
    """Buses that are not to be dropped, where `decision` drops some that bear on none of the checks that count."""
    space, checks = problem.space, checks_of(problem.bounds)
    assert isinstance(space, SupplySpace)
    moves, supplied = space.moves(decision), space.supplied(decision)
    spared = np.zeros(len(supplied), bool)
    for state in space.moved(decision, moves[space.undoes_a_drop(decision, moves)]):
        back = space.supplied(state) & ~supplied & space.grid.live
        if back.any() and (flows := problem.flows(state)).converged[0]:
            broken = np.flatnonzero(checks.broken(checks.stress(flows)[0]) & counts)
            bears = bearing_on(checks, broken, space.settings(state[None]).open_ends[0]).any(axis=0)
            if not (bears & back).any() and (len(broken) or not problem.constraints):
                spared |= space.grid.live & ~bears if len(broken) else back
    return spared


def undo_needless_moves(problem: Problem) -> None:
    """Whatever the method left: give supply back, and take operations back, while the limits allow.

    Like the final check, this is outside the budget.
    """
    space, budget, evaluations = problem.space, problem.budget, problem.evaluations
    assert isinstance(space, SupplySpace)
    problem.budget, problem._gives_way, state = Budget(progress=False), False, None
    while problem.best is not state and problem.best_scores.feasible[0]:
        moves = space.moves(state := problem.best)
        is_undoing = space.undoes_a_drop(state, moves) | (
            (moves.gain >= 0) & (space.added_operations(state, moves) < 0)
        )
        if len(rows := space.moved(state, moves[is_undoing])):
            problem.evaluate(rows)
    problem.budget, problem.evaluations = budget, evaluations
    problem.history[:] = [(min(count, evaluations), *rest) for count, *rest in problem.history]  # type: ignore[misc]
