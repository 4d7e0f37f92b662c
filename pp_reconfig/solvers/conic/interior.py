"""Solves a program without its integrality, by Clarabel."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.sparse import csc_matrix, eye_array, kron, vstack

from pp_reconfig.kernels import Floats
from pp_reconfig.solvers.conic.program import ONE, POSITIVE_ROW, ZERO_ROW, Standard, load_solver

Status = Literal["optimal", "infeasible", "time_limit", "node_limit", "interrupted", "numerical_failure"]

_NEAR = 1e-6
_STATUS: dict[str, Status] = {
    "Solved": "optimal",
    "AlmostSolved": "optimal",
    "PrimalInfeasible": "infeasible",
    "MaxTime": "time_limit",
    "CallbackTerminated": "interrupted",
}


class Solution(NamedTuple):
    status: Status
    x: Floats
    #: No point of the program costs less. Infinite where there is none, and -inf where nothing is known.
    bound: float


def solve_relaxed(form: Standard, time_limit_s: float, must_end: Callable[[], bool] | None = None) -> Solution:
    """`must_end` is asked after each step, by Clarabel 0.11 and later."""
    clarabel = load_solver("clarabel")
    rows, cones = _in_cones(form, clarabel)
    a, b, cost = csc_matrix(-rows[:, 1:]), rows[:, [ONE]].toarray().ravel(), form.cost[1:]
    for is_careful in (False, True):  # refining each step doubles the time, and is seldom needed
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "qdldl"
        settings.time_limit, settings.iterative_refinement_enable = max(time_limit_s, 0.0), is_careful
        solver = clarabel.DefaultSolver(csc_matrix((len(cost), len(cost))), cost, a, b, cones, settings)
        if must_end is not None and hasattr(solver, "set_termination_callback"):
            solver.set_termination_callback(lambda _: must_end())
        found = solver.solve()
        gap = abs(found.obj_val - found.obj_val_dual) / max(abs(found.obj_val), 1.0)
        is_near = str(found.status) == "AlmostSolved" and max(gap, found.r_prim, found.r_dual) < _NEAR
        if is_near or str(found.status) in ("Solved", "PrimalInfeasible", "MaxTime", "CallbackTerminated"):
            break
        time_limit_s -= found.solve_time
    status = _STATUS.get(str(found.status), "numerical_failure")
    x, z = np.array(found.x), np.array(found.z)
    bound = np.inf if status == "infeasible" else -np.inf
    if status == "optimal":
        # The dual's value, less what its residual could be worth at any point of about the size of this one.
        doubt = np.abs(a.T @ z + cost) @ (1 + np.abs(x))
        bound = form.constant + form.cost_scale * float(-b @ z - doubt)
    return Solution(status, np.r_[1.0, x] * form.scale, bound)


def _in_cones(form: Standard, clarabel: Any) -> tuple[Any, list[Any]]:
    n = len(form.low)
    unit = eye_array(n, format="csr")

    def less(bound: Floats, where: Any) -> Any:
        at = np.flatnonzero(where & np.isfinite(bound))
        at = at[at != ONE]
        return unit[at] - csc_matrix((bound[at], (np.arange(len(at)), np.full(len(at), ONE))), (len(at), n))

    is_fixed = form.low == form.high
    zero = vstack([form.matrix[form.kind == ZERO_ROW], less(form.low, is_fixed)])
    positive = vstack([form.matrix[form.kind == POSITIVE_ROW], less(form.low, ~is_fixed), -less(form.high, ~is_fixed)])
    blocks, cones = [zero, positive], [clarabel.ZeroConeT(zero.shape[0]), clarabel.NonnegativeConeT(positive.shape[0])]
    for rows in form.cones:
        count, size = rows.shape
        turn = np.eye(size)  # a b >= c^2 is ((a + b) / 2)^2 >= ((a - b) / 2)^2 + c^2
        turn[:2, :2] = [[0.5, 0.5], [0.5, -0.5]]
        blocks.append(kron(eye_array(count), turn, format="csr") @ form.matrix[rows.ravel()])
        cones += [clarabel.SecondOrderConeT(size)] * count
    return vstack(blocks, format="csc"), cones
