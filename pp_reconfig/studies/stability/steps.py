"""The steps of `select_controls`."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.elements.shunts import Shunts
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.validation import tidy_copy
from pp_reconfig.errors import InputError
from pp_reconfig.grid.model import CLOSED, Grid
from pp_reconfig.grid.topology.graph import components
from pp_reconfig.kernels import Bools, Ints
from pp_reconfig.pipeline.evaluators import network_for
from pp_reconfig.pipeline.request import Request
from pp_reconfig.pipeline.study import Study
from pp_reconfig.search.budget import Budget, Stopped
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.driver import Search
from pp_reconfig.search.registry import resolve
from pp_reconfig.search.rules.limits import Bounds, Limits, Violation, tabulate
from pp_reconfig.search.spaces.contract import Decision
from pp_reconfig.search.spaces.shunt_steps import ControlSpace
from pp_reconfig.search.state import Solved
from pp_reconfig.studies.stability.budgets import ControlProblem, run_budgets
from pp_reconfig.studies.stability.margins import INTACT, Contingency, Margins
from pp_reconfig.studies.stability.result import ControlResult
from pp_reconfig.wording import counted, listing

_NO_LIMITS = Limits(min_vm_pu=0.0, max_vm_pu=math.inf, max_loading_percent=math.inf)
_COMPLETE = (Stopped.FINISHED, Stopped.EXHAUSTED)


class ControlSelection(Study):
    """Its model is the net with every candidate off. It searches once for each budget, and so has no `run`."""

    what = "a control set"

    def __init__(
        self,
        net: pandapowerNet,
        shunts: Any,
        contingencies: Any,
        direction: Any,
        required: tuple[float, float],  # intact, and after an outage
        request: Request,
    ) -> None:
        bare, self._required = tidy_copy(net), required
        self.shunts = Shunts(bare, _useful_shunts(bare) if shunts is None else shunts)
        self.shunts.write(bare, 0 * self.shunts.n_steps)
        model = request.model_of(bare)
        notes, network = [*model.notes, *_check_places(model.grid, self.shunts)], network_for(request, model)
        self.margins, self.banks = Margins(network, direction), _banks(self.shunts)
        self.sets = ControlSpace(
            network.grid,
            self.shunts.bus[[bank[0] for bank in self.banks]],
            [self.shunts.admittance[b[0]] if len(b) == 1 else self._of_equal_units(b) for b in self.banks],
        )
        bounds = Bounds.of(model.grid, _NO_LIMITS if request.limits is None else request.limits)
        super().__init__(model, self.sets, [], request, bounds)
        self.notes += notes
        if request.uncertainty is not None:
            self.notes.append(
                "Each margin is the least of the middle of the intervals, the least demand and the greatest. "
                "Between those it has no guarantee."
            )
        self.listed = [INTACT, *self.margins.outages(contingencies)]
        self.outages = [outage for outage in self.listed if not self.margins.cut_off(outage)[0]]
        if islanding := sorted(set(self.listed) - set(self.outages)):
            self.notes.append(
                f"No shunt mends the islanding of load or generation by {counted(len(islanding), 'outage')} "
                f"({listing(islanding)}). Their lambdas are NaN, and take no part in lambda_min or feasible."
            )
        self.required = {outage: 1 + required[outage != INTACT] for outage in self.outages}
        self._checked: dict[bytes, list[Violation]] = {}

    def build_evaluator(self, model: NetModel) -> Evaluator:
        """Where nothing is to hold over the intervals, there is no need to bound them."""
        request = self.request
        if all(
            each is None for each in (request.limits, request.constraints, request.evaluator, request.evaluator_options)
        ):
            return resolve("evaluator", "compiled")(self.margins.model)
        return super().build_evaluator(model)

    def result(self, search: Search, budget: Budget) -> ControlResult:
        self._search, self._budget = search, budget
        self._problem = problem = self._pose(dict.fromkeys(self.outages, 0.0))
        best, stopped = run_budgets(search, problem, range(self.sets.n_choices + 1))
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
        history = pd.DataFrame(problem.history, columns=["evaluations", "violation", "objective"])
        return ControlResult(
            sets=pd.DataFrame(sets, index),
            lambdas=table.reindex(columns=[str(outage) for outage in self.listed]),
            smallest=None if smallest is None else self._labels(smallest),
            required_margin=self._required[0],
            required_outage_margin=self._required[1],
            feasible=smallest is not None,
            violations=tabulate(self._violations(chosen)),
            method=self._search.name,
            seed=self._search.seed,
            stopped=stopped,
            evaluations=evaluations,
            history=history.assign(estimates=problem._estimates.before(history.evaluations)),
            notes=tuple(dict.fromkeys((*self.notes, *problem.notes))),
            details=problem.details,
            _shunts=self.shunts,
        )

    def _pose(self, offsets: dict[Contingency, float]) -> ControlProblem:
        terms = (self.margins.tracer, offsets, self.bounds, self.constraints, self._budget, self._search.seed)
        return ControlProblem(self.sets, self.evaluator, *terms)

    def _budgets_in_doubt(self, best: dict[int, Decision], smallest: Decision | None) -> list[int]:
        """Where the widest worst margin meets the lower requirement, another set of that size may meet both."""
        if len(set(self.required.values())) == 1:
            return []
        size, least = len(best) if smallest is None else int(smallest.sum()), min(self.required.values())
        return [budget for budget in range(1, size) if self._problem.lambdas(best[budget]).min() >= least]

    def _smallest_by_shortfall(self, budgets: list[int]) -> tuple[Decision | None, int, Stopped]:
        """Search again, now with each margin measured from what it must reach."""
        if self._budget.max_evaluations is not None:
            self._budget.max_evaluations -= self._problem.evaluations
            if self._budget.max_evaluations < 1:
                return None, 0, Stopped.MAX_EVALUATIONS
        problem = self._pose(self.required)
        best, stopped = run_budgets(self._search, problem, budgets)
        wide_enough = (each for each in best.values() if (problem.lambdas(each) >= [*self.required.values()]).all())
        return next((each for each in wide_enough if not self._violations(each)), None), problem.evaluations, stopped

    def _violations(self, decision: Decision) -> list[Violation]:
        """What a set breaks. pandapower checks it here, once."""
        if (key := decision.tobytes()) not in self._checked:
            lambdas = self._problem.lambdas(decision)
            self._confirm_margin(decision, self.outages[np.nan_to_num(lambdas, nan=np.inf).argmin()])
            self._checked[key] = self._broken_limits(decision) + [
                Violation(outage.element or "net", outage.label if outage.element else None, "lambda_max", got, need, 0)
                for (outage, need), got in zip(self.required.items(), lambdas, strict=True)
                if not got >= need
            ]
        return self._checked[key]

    def _confirm_margin(self, decision: Decision, outage: Contingency) -> None:
        settings, continuation = outage.applied_to(self.space.settings(decision[None])), self.margins.continuation
        case = int(continuation.noses(settings).case[0])
        if len((curve := continuation.curve(settings, case)).v):
            self.margins.confirm(curve, outage, case, partial(self.shunts.write, steps=self._steps(decision)))

    def _broken_limits(self, decision: Decision) -> list[Violation]:
        settings = self.space.settings(decision[None])
        flows = self.read(settings, self.what).flows
        if not flows.converged[0]:
            return [Violation("net", None, "converged", 0.0, 1.0, math.inf)]
        solved = Solved(self.evaluator.network, settings, flows, self.space.operations(decision[None]))
        broken = [each for each in self.constraints if each.excess(solved)[0] > 0]
        return self.bounds.violations(flows) + [
            Violation("constraint", None, each.name, *each.standing(solved), 0.0) for each in broken
        ]

    def _remark_on_own_limits(self, decision: Decision) -> None:
        if self.request.limits is None and (flows := self._problem.flows(decision)).converged[0]:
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
