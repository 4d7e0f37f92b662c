"""The steps of `select_controls`."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.elements.shunts import Shunts
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.validation import tidy_copy
from pp_reconfig.errors import InputError
from pp_reconfig.grid.graph import components
from pp_reconfig.grid.model import CLOSED, Grid
from pp_reconfig.kernels import Bools, Ints
from pp_reconfig.pipeline.confirm import confirm
from pp_reconfig.search.budget import Budget, Stopped
from pp_reconfig.search.criteria import build_constraints
from pp_reconfig.search.registry import resolve
from pp_reconfig.search.rules.limits import Bounds, Limits, Violation, tabulate
from pp_reconfig.search.spaces.contract import Decision
from pp_reconfig.search.spaces.shunt_steps import ControlSpace
from pp_reconfig.search.state import Solved
from pp_reconfig.studies.stability.budgets import BudgetSearch, ControlProblem
from pp_reconfig.studies.stability.margins import INTACT, Margins, Outage
from pp_reconfig.studies.stability.result import ControlResult
from pp_reconfig.wording import counted, listing

_NO_LIMITS = Limits(min_vm_pu=0.0, max_vm_pu=math.inf, max_loading_percent=math.inf)
_COMPLETE = (Stopped.FINISHED, Stopped.EXHAUSTED)


@dataclass(frozen=True, kw_only=True)
class ControlRequest:
    shunts: Any
    contingencies: Any
    direction: Any
    required: tuple[float, float]  # intact, and after an outage
    limits: Any
    constraints: Any
    scenarios: Any
    evaluator: Any


class ControlSelection:
    """Its model is the net with every candidate off."""

    def __init__(self, net: pandapowerNet, request: ControlRequest, search: BudgetSearch, budget: Budget) -> None:
        self.request, self.search, self.budget = request, search, budget
        bare = tidy_copy(net)
        self.shunts = Shunts(bare, _useful_shunts(bare) if request.shunts is None else request.shunts)
        self.shunts.write(bare, 0 * self.shunts.n_steps)
        self.model = NetModel(bare, request.scenarios)
        grid = self.model.grid
        self.notes = [*self.model.notes, *_check_places(grid, self.shunts)]
        self.margins = Margins(self.model, request.direction)
        self.listed = [INTACT, *self.margins.outages(request.contingencies)]
        self.outages = [outage for outage in self.listed if not self.margins.cut_off(outage)[0]]
        if islanding := sorted(set(self.listed) - set(self.outages)):
            self.notes.append(
                f"No shunt mends the islanding of load or generation by {counted(len(islanding), 'outage')} "
                f"({listing(islanding)}). Their lambdas are NaN, and take no part in lambda_min or feasible."
            )
        self.required = {outage: 1 + request.required[outage != INTACT] for outage in self.outages}

        self.banks = _banks(self.shunts)
        self.space = ControlSpace(
            grid,
            self.shunts.bus[[bank[0] for bank in self.banks]],
            [self.shunts.admittance[b[0]] if len(b) == 1 else self._of_equal_units(b) for b in self.banks],
        )
        self.evaluator = resolve("evaluator", "compiled" if request.evaluator is None else request.evaluator)(
            self.model
        )
        self.bounds = Bounds.of(grid, _NO_LIMITS if request.limits is None else request.limits)
        self.constraints = build_constraints(request.constraints, self.evaluator.network, self.space)
        self.problem = self._pose(dict.fromkeys(self.outages, 0.0))
        self._checked: dict[bytes, list[Violation]] = {}

    def run(self) -> ControlResult:
        problem, space = self.problem, self.space
        best, stopped = self.search.run_budgets(problem, range(space.n_choices + 1))
        self.margins.require_base_solution(problem.lambdas(problem.best)[0], "With the best set found, the net still")
        evaluations = problem.evaluations
        smallest = next((decision for decision in best.values() if not self._violations(decision)), None)
        if stopped in _COMPLETE and (budgets := self._budgets_in_doubt(best, smallest)):
            other, spent, ended = self._smallest_by_shortfall(budgets)
            smallest, evaluations = smallest if other is None else other, evaluations + spent
            stopped = stopped if ended in _COMPLETE else ended

        lambdas = np.array([problem.lambdas(decision) for decision in best.values()])
        index = pd.RangeIndex(len(best), name="max_on")
        sets = {
            "shunts": [self._labels(decision) for decision in best.values()],
            "lambda_min": lambdas.min(axis=1),
            "binding": [str(self.outages[at]) for at in lambdas.argmin(axis=1)],
            "q_mvar": [self._q_mvar(decision) for decision in best.values()],
            "feasible": [not self._violations(decision) for decision in best.values()],
        }
        if n_unsolved := int((~(lambdas[:, 0] >= 1)).sum()):
            self.notes.append(
                f"No set was found with which the intact net has a base solution below budget {n_unsolved}."
            )
        chosen = problem.best if smallest is None else smallest
        self._remark_on_own_limits(chosen)
        table = pd.DataFrame(lambdas, index, [str(outage) for outage in self.outages])
        return ControlResult(
            sets=pd.DataFrame(sets, index),
            lambdas=table.reindex(columns=[str(outage) for outage in self.listed]),
            smallest=None if smallest is None else self._labels(smallest),
            required_margin=self.request.required[0],
            required_outage_margin=self.request.required[1],
            feasible=smallest is not None,
            violations=tabulate(self._violations(chosen)),
            method=self.search.name,
            seed=self.search.seed,
            stopped=stopped,
            evaluations=evaluations,
            history=pd.DataFrame(problem.history, columns=["evaluations", "violation", "objective"]),
            notes=tuple(dict.fromkeys((*self.notes, *problem.notes))),
            details=problem.details,
            _shunts=self.shunts,
        )

    def _pose(self, offsets: dict[Outage, float]) -> ControlProblem:
        terms = (self.margins.tracer, offsets, self.bounds, self.constraints, self.budget, self.search.seed)
        return ControlProblem(self.space, self.evaluator, *terms)

    def _budgets_in_doubt(self, best: dict[int, Decision], smallest: Decision | None) -> list[int]:
        """Where the widest worst margin meets the lower requirement, another set of that size may meet both."""
        if len(set(self.required.values())) == 1:
            return []
        size, least = len(best) if smallest is None else int(smallest.sum()), min(self.required.values())
        return [budget for budget in range(1, size) if self.problem.lambdas(best[budget]).min() >= least]

    def _smallest_by_shortfall(self, budgets: list[int]) -> tuple[Decision | None, int, Stopped]:
        """Search again, now with each margin measured from what it must reach."""
        if self.budget.max_evaluations is not None:
            self.budget.max_evaluations -= self.problem.evaluations
            if self.budget.max_evaluations < 1:
                return None, 0, Stopped.MAX_EVALUATIONS
        problem = self._pose(self.required)
        best, stopped = self.search.run_budgets(problem, budgets)
        wide_enough = (each for each in best.values() if (problem.lambdas(each) >= [*self.required.values()]).all())
        return next((each for each in wide_enough if not self._violations(each)), None), problem.evaluations, stopped

    def _violations(self, decision: Decision) -> list[Violation]:
        """What a set breaks. pandapower checks it here, once."""
        if (key := decision.tobytes()) not in self._checked:
            lambdas = self.problem.lambdas(decision)
            self._confirm_margin(decision, self.outages[np.nan_to_num(lambdas, nan=np.inf).argmin()])
            self._checked[key] = self._broken_limits(decision) + [
                Violation(outage.element or "net", outage.label if outage.element else None, "lambda_max", got, need, 0)
                for (outage, need), got in zip(self.required.items(), lambdas, strict=True)
                if not got >= need
            ]
        return self._checked[key]

    def _confirm_margin(self, decision: Decision, outage: Outage) -> None:
        settings, continuation = outage.applied_to(self.space.settings(decision[None])), self.margins.continuation
        case = int(continuation.noses(settings).case[0])
        if len((curve := continuation.curve(settings, case)).v):
            self.margins.confirm(curve, outage, case, partial(self.shunts.write, steps=self._steps(decision)))

    def _broken_limits(self, decision: Decision) -> list[Violation]:
        settings = self.space.settings(decision[None])
        flows, notes = confirm(self.model, settings, self.evaluator.solve(settings), "a control set", self.evaluator)
        self.notes += notes
        if not flows.converged[0]:
            return [Violation("net", None, "converged", 0.0, 1.0, math.inf)]
        solved = Solved(self.evaluator.network, settings, flows, self.space.operations(decision[None]))
        broken = [each for each in self.constraints if each.excess(solved)[0] > 0]
        return self.bounds.violations(flows) + [
            Violation("constraint", None, each.name, *each.standing(solved), 0.0) for each in broken
        ]

    def _remark_on_own_limits(self, decision: Decision) -> None:
        if self.request.limits is None and (flows := self.problem.flows(decision)).converged[0]:
            buses, n = self.model.grid.buses, flows.vm_pu.shape[2]
            low, high = np.nan_to_num(buses.min_vm_pu[:n], nan=0.9), np.nan_to_num(buses.max_vm_pu[:n], nan=1.1)
            if len(
                outside := buses.label[((flows.vm_pu[0] < low - 1e-6) | (flows.vm_pu[0] > high + 1e-6)).any(axis=0)]
            ):
                self.notes.append(
                    f"No limits were given, and the set that apply writes leaves bus {listing(outside)} outside its "
                    "voltage band. Pass limits=Limits() to respect the net's own."
                )

    def _of_equal_units(self, bank: list[int]) -> Any:
        return self.shunts.admittance[bank[0]][1] * np.arange(len(bank) + 1)

    def _steps(self, decision: Decision) -> Ints:
        steps = np.zeros(len(self.shunts.labels), np.int64)
        for bank, n_on in zip(self.banks, decision.tolist(), strict=True):
            steps[bank[:n_on]] = n_on if len(bank) == 1 else 1
        return steps

    def _labels(self, decision: Decision) -> list[int]:
        return sorted(np.repeat(self.shunts.labels, self._steps(decision)).tolist())

    def _q_mvar(self, decision: Decision) -> float:
        added = (levels[step] for levels, step in zip(self.shunts.admittance, self._steps(decision), strict=True))
        return 0.0 - self.model.grid.sn_mva * float(sum(added).imag)


def _banks(shunts: Shunts) -> list[list[int]]:
    """Equal single units at one bus are one bank, since only their number matters. Those on now go on first."""
    banks: dict[Any, list[int]] = {}
    for at in np.argsort(shunts.found == 0, kind="stable").tolist():
        banks.setdefault((shunts.bus[at], shunts.admittance[at][1]) if shunts.n_steps[at] == 1 else at, []).append(at)
    return sorted(banks.values(), key=min)


def _fused_with(grid: Grid, buses: Bools) -> Bools:
    group = components(grid.n_bus, grid.branches.ends[grid.graph.is_ideal & (grid.found_open_ends == CLOSED)])
    return np.isin(group, group[buses])


def _useful_shunts(net: pandapowerNet) -> list[int]:
    grid = NetModel(net).grid
    is_useful = grid.live & ~_fused_with(grid, grid.buses.is_source)
    return net.shunt.index[is_useful[net.bus.index.get_indexer(net.shunt.bus)]].tolist()


def _check_places(grid: Grid, shunts: Shunts) -> list[str]:
    labels = np.array(shunts.labels)
    for is_useless, place in (
        (_fused_with(grid, grid.buses.is_source), "is a slack bus or switched to one"),
        (~grid.live, "has no supply"),
    ):
        if (faulty := is_useless[shunts.bus]).any():
            raise InputError(
                f"shunts: shunt {labels[faulty][0]} is at bus {grid.buses.label[shunts.bus[faulty][0]]}, which "
                f"{place}, so it cannot change the margin. Leave shunt {listing(labels[faulty])} out of shunts."
            )
    is_held = _fused_with(grid, (grid.buses.v_set != 0) & np.isinf(grid.buses.q_max))[shunts.bus]
    note = f"Shunt {listing(labels[is_held])} has no effect beside a gen without Q limits; see enforce_q_lims."
    return [note] if is_held.any() else []
