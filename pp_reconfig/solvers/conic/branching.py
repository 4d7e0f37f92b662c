"""Branch and bound over the open points, by SCIP.

SCIP accepts no solution of its own. Each switch state that it reaches goes to a judge, who solves the true
power flow and may lower the cutoff, and is then cut off. So a loose cone costs time, and never the answer.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pp_reconfig.kernels import Ints
from pp_reconfig.solvers.conic.interior import Status
from pp_reconfig.solvers.conic.program import ONE, POSITIVE_ROW, ZERO_ROW, Standard, load_solver

_SETTINGS = {
    "lp/threads": 1,
    "nlp/disable": True,
    "presolving/maxrestarts": 0,
    "propagating/probing/maxprerounds": 0,
    "propagating/obbt/freq": -1,
    "presolving/maxrounds": 2,
    "propagating/maxrounds": 1,
    "constraints/nonlinear/propfreq": -1,
    "conflict/enable": False,
    "separating/maxroundsroot": 15,
    "separating/maxrounds": 3,
    **{
        f"separating/{name}/freq": -1 for name in ("aggregation", "gomory", "zerohalf", "rlt", "minor", "mixing", "mcf")
    },
    "branching/pscost/priority": 100_000,
    "misc/catchctrlc": False,
    # These drop states that are equal in the model, which the judge may tell apart.
    "misc/usesymmetry": 0,
    "misc/allowstrongdualreds": False,
    "constraints/components/maxprerounds": 0,
    "constraints/components/propfreq": -1,
}
_STATUS: dict[str, Status] = {"infeasible": "optimal", "timelimit": "time_limit", "nodelimit": "node_limit"}
# SCIP's tolerances are absolute, so the costs are made large against them.
_COST_FACTOR = 100.0

#: Is given the positions of the open points, and returns the cost below which states are still of interest.
Judge = Callable[[Ints], float]


class Proof(NamedTuple):
    status: Status
    #: Every state that the judge has not seen costs at least this.
    bound: float
    nodes: int


def branch_and_bound(
    form: Standard,
    opened: Ints,
    judge: Judge,
    cutoff: float,
    *,
    time_limit_s: float,
    max_nodes: int = -1,
    poll: Callable[[float], None] = lambda bound: None,
) -> Proof:
    """`poll` is told the bound after each linear program. What it or the judge raises ends the search."""
    scip = load_solver("pyscipopt")
    model, variables = _translated(form, scip)
    model.setHeuristics(scip.SCIP_PARAMSETTING.OFF)
    model.setParams({**_SETTINGS, "limits/time": min(max(time_limit_s, 0.0), 1e9), "limits/nodes": max_nodes})
    referee = _Referee(model, form, [variables[at] for at in opened], judge, poll)
    referee.lower_cutoff(cutoff)
    handler, watcher = (kind() for kind in _plugins())
    handler.referee = watcher.referee = referee
    model.includeConshdlr(handler, "judge", "", enfopriority=-1, chckpriority=-9_999_999, needscons=False)
    model.includeEventhdlr(watcher, "poll", "")
    try:
        model.optimize()
        status = _STATUS.get(model.getStatus(), "numerical_failure")
    except Exception:  # PySCIPOpt raises nothing narrower for an error in the LP solver
        status = "numerical_failure"
    bound = -np.inf if status == "numerical_failure" else referee.cutoff if status == "optimal" else referee.bound()
    proof = Proof(status, bound, model.getNNodes())
    model.freeProb()
    if referee.raised is not None:
        raise referee.raised
    return proof


class _Referee:
    def __init__(self, model: Any, form: Standard, opened: list[Any], judge: Judge, poll: Any) -> None:
        self.model, self.opened, self.cutoff = model, opened, np.inf
        self.raised: BaseException | None = None
        self._judge, self._poll = judge, poll
        self._constant, self._unit = form.constant, form.cost_scale / _COST_FACTOR

    def bound(self) -> float:
        dual = self.model.getDualbound()
        return min(self._constant + self._unit * dual if abs(dual) < 1e19 else dual * np.inf, self.cutoff)

    def lower_cutoff(self, cutoff: float) -> None:
        if cutoff < self.cutoff:
            self.cutoff = cutoff
            self.model.setObjlimit((cutoff - self._constant) / self._unit)

    def show(self, solution: Any) -> list[Any]:
        """Have a state judged, and return its open points."""
        at = np.flatnonzero([self.model.getSolVal(solution, variable) > 0.5 for variable in self.opened])
        self._guarded(lambda: self.lower_cutoff(self._judge(at)))
        return [self.opened[point] for point in at]

    def poll(self) -> None:
        self._guarded(lambda: self._poll(self.bound()))

    def _guarded(self, call: Callable[[], None]) -> None:
        """An exception cannot pass through SCIP, so it waits until SCIP has returned."""
        if self.raised is None:
            try:
                call()
            except BaseException as error:
                self.raised = error
                self.model.interruptSolve()


@cache
def _plugins() -> tuple[Any, Any]:
    scip = load_solver("pyscipopt")

    class Handler(scip.Conshdlr):  # type: ignore[name-defined,misc]
        def conscheck(self, constraints: Any, solution: Any, *_: Any) -> dict[str, Any]:
            self.referee.show(solution)
            return {"result": scip.SCIP_RESULT.INFEASIBLE}

        def consenfolp(self, *_: Any) -> dict[str, Any]:
            points = self.referee.show(None)
            self.model.addCons(scip.quicksum(points) <= len(points) - 1)
            return {"result": scip.SCIP_RESULT.CONSADDED}

        def consenfops(self, *_: Any) -> dict[str, Any]:
            if self.model.getPseudoBranchCands()[1]:
                return {"result": scip.SCIP_RESULT.INFEASIBLE}
            self.referee.show(None)
            return {"result": scip.SCIP_RESULT.CUTOFF}

        def conslock(self, constraint: Any, kind: Any, up: int, down: int) -> None:
            for variable in self.referee.opened:
                self.model.addVarLocksType(self.model.getTransformedVar(variable), kind, up + down, up + down)

    class Watcher(scip.Eventhdlr):  # type: ignore[name-defined,misc]
        def eventinit(self) -> None:
            self.model.catchEvent(scip.SCIP_EVENTTYPE.LPEVENT, self)

        def eventexec(self, event: Any) -> None:
            self.referee.poll()

    return Handler, Watcher


def _translated(form: Standard, scip: Any) -> tuple[Any, list[Any]]:
    model = scip.Model()
    model.hideOutput()
    variables: list[Any] = [1.0]
    columns = form.low, form.high, form.is_binary, _COST_FACTOR * form.cost
    for low, high, is_binary, cost in zip(*(column[ONE + 1 :].tolist() for column in columns), strict=True):
        limits = {"lb": low if low > -np.inf else None, "ub": high if high < np.inf else None}
        variables.append(model.addVar(vtype="B" if is_binary else "C", obj=cost, **limits))
    first, column, value = (array.tolist() for array in (form.matrix.indptr, form.matrix.indices, form.matrix.data))

    def total(row: int) -> Any:
        return scip.quicksum(value[at] * variables[column[at]] for at in range(first[row], first[row + 1]))

    for row in np.flatnonzero(form.kind == ZERO_ROW).tolist():
        model.addCons(total(row) == 0)
    for row in np.flatnonzero(form.kind == POSITIVE_ROW).tolist():
        model.addCons(total(row) >= 0)
    for rows in form.cones:
        for a, b, *others in rows.tolist():
            model.addCons(scip.quicksum(total(row) * total(row) for row in others) <= total(a) * total(b))
    return model, variables
