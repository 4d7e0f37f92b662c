"""The steps of a study whose answer is a front."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.errors import InputError, UnsupportedError
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.model import CLOSED, Kind
from pp_reconfig.kernels import Ints
from pp_reconfig.pipeline.confirm import confirm
from pp_reconfig.pipeline.reading import Reading, value_as_found
from pp_reconfig.pipeline.ruled_search import RuledSearch
from pp_reconfig.pipeline.year import Year, unchecked
from pp_reconfig.search.budget import Budget, Stopped
from pp_reconfig.search.contracts import Evaluator, Objective
from pp_reconfig.search.criteria import build_constraints, build_objective, describe_objective, ends_matter
from pp_reconfig.search.driver import Search
from pp_reconfig.search.options import require_range, require_rank
from pp_reconfig.search.pareto.archive import FrontProblem
from pp_reconfig.search.pareto.indicators import thinned
from pp_reconfig.search.registry import resolve
from pp_reconfig.search.rules.limits import Bounds, checks_of
from pp_reconfig.search.rules.passes import Answer, Passes
from pp_reconfig.search.spaces.contract import Decision, Decisions, Space
from pp_reconfig.search.spaces.placement import PlacementSpace
from pp_reconfig.search.spaces.product import JointSpace
from pp_reconfig.search.spaces.radial import RadialSpace
from pp_reconfig.search.state import Solved
from pp_reconfig.studies.fronts.result import FrontEvidence, ParetoResult
from pp_reconfig.studies.switching.result import summary_of
from pp_reconfig.studies.switching.steps import no_solution

_THESIS_NAMES = {"ilp": "loss_ratio", "isc3": "fault_level_ratio", "pen": "penetration", "ic": "spare_capacity"}
_OWN_COLUMNS = ("buses", "p_mw", "open_switches", "open_lines")
# Each point costs a runpp, and a range of sizes gives a front without end.
_MOST_POINTS, _MOST_POINTS_OF_RANGES = 500, 100
# With more points times scenarios than this, runpp takes each point in its extreme scenarios only.
_MOST_CONFIRMATIONS = 200


@dataclass(frozen=True, kw_only=True)
class Goals:
    """The arguments that all such studies share, and that say what is wanted."""

    objectives: list[tuple[Any, str | None]]  # each with "min" or "max" where the user chose
    limits: Any
    constraints: Any
    uncertainty: Any
    rank: str
    evaluator: Any
    max_points: int | None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Goals":
        given = {name: arguments[name] for name in cls.__dataclass_fields__}
        given["objectives"] = _senses(given["objectives"])
        if isinstance(given["constraints"], Mapping):
            given["constraints"] = {_registered(term): span for term, span in given["constraints"].items()}
        return cls(**given)

    @property
    def ends_matter(self) -> bool:
        return ends_matter([*(_registered(term) for term, _ in self.objectives), self.constraints])


class FrontStudy(RuledSearch):
    """Problems that it poses leave it as it is, so one serves many searches."""

    def __init__(self, model: NetModel, space: Space, goals: Goals, notes: Iterable[str] = ()) -> None:
        require_range("max_points", goals.max_points, 1, whole=True)
        self.goals, self.notes, self._seed = goals, [*model.notes, *notes], 0
        self.placements = space.placements if isinstance(space, JointSpace) else None
        states = space.states if isinstance(space, JointSpace) else None
        if isinstance(space, PlacementSpace):
            self.placements = space
        elif isinstance(space, RadialSpace):
            states = space
        self.bounds = Bounds.of(model.grid, goals.limits)
        self.take(model, states)
        #: What turns the objectives into values to minimise, and back.
        self.signs = np.array([-1.0 if objective.maximise else 1.0 for objective in self.objectives.values()])
        has_ranges = self.placements is not None and len(self.placements.ranged) > 0
        self._most_points = goals.max_points or (_MOST_POINTS_OF_RANGES if has_ranges else _MOST_POINTS)

    def take(self, model: NetModel, states: RadialSpace | None) -> None:
        goals = self.goals
        self.model, self.states, self.evaluator = model, states, _evaluator(goals, model)
        self.space: Space = states  # type: ignore[assignment]
        if (placements := self.placements) is not None:
            n = len(model.grid.cases.weights) * (1 if goals.uncertainty is None else 3)
            if len(output := placements.units.output) != n:
                self.placements = placements = copy.copy(placements)  # steps joined, and the output is the same in all
                placements.units = replace(placements.units, output=output[:1].repeat(n, axis=0))
            self.space = placements if states is None else JointSpace(placements, states)
        self.objectives: dict[str, Objective] = {}
        for term, sense in goals.objectives:
            objective = build_objective(_registered(term), self.evaluator.network, self.space)
            if sense is not None and objective.maximise != (sense == "max"):
                objective.maximise, objective.prices = sense == "max", None
            self.objectives[self._column_for(term)] = objective
        self.constraints = build_constraints(goals.constraints, self.evaluator.network, self.space)
        if goals.uncertainty is not None:
            self._hold_throughout(goals.rank)

    def pose(self, budget: Budget, seed: int, bounds: Bounds | None = None) -> FrontProblem:
        objectives, bounds = list(self.objectives.values()), bounds or self.bounds
        return FrontProblem(self.space, self.evaluator, objectives, bounds, self.constraints, budget, seed)

    def problem(self, bounds: Bounds, budget: Budget) -> FrontProblem:
        return self.pose(budget, self._seed, bounds)

    def with_state(self, state: Decision) -> Decision:
        return state if self.placements is None else np.r_[self.placements.start, state]

    def handed_out(self, answer: Answer) -> Decisions:
        return answer.decisions[self._kept(answer)]

    def _kept(self, answer: Answer) -> Ints:
        return thinned(np.clip(answer.scores.objectives, -1e300, 1e300), self._most_points)

    def run(self, search: Search, budget: Budget) -> ParetoResult:
        self._seed, self.year = search.seed, self._year()
        passes = Passes(search.run, budget)
        answer = self.answer(passes)
        problem, found, year = answer.problem, self.found, self.year
        assert isinstance(problem, FrontProblem)
        if not len(answer.decisions):
            raise self._no_solution(problem, passes.stopped)
        kept = self._kept(answer)
        decisions, values = answer.decisions[kept], answer.scores.objectives[kept]
        targets, operations = self.space.settings(decisions), self.space.operations(decisions)
        if self.states is not None:
            self.notes += self.loop_notes(targets.open_ends[0])
        if len(kept) < (n := len(answer.decisions)):
            self.notes.append(f"Of {n:,} points found, {len(kept)} evenly spread are kept; see max_points.")
        before, *points = self._read(targets, search)
        network = self.evaluator.network
        as_found = Solved(network, found, before.flows, np.zeros(1, int))
        # Within the rules the points break the same number of limits. Steps that did not join may set one apart.
        row = int(np.argmax([checks_of(self.bounds).broken(each.stress).sum() + (not each.solves) for each in points]))
        solved = Solved(network, targets[[row]], points[row].flows, operations[[row]])
        violations = points[row].violations(before, self.constraints, (as_found, solved))
        objectives = dict(zip(self.objectives, (values * self.signs).T, strict=True))
        figures = pd.DataFrame([vars(summary_of(each)) for each in points]).drop(columns="converged")
        figures = figures.drop(columns=["energy_loss_mwh"] * (self.model.scenarios is None))
        history = pd.DataFrame(problem.growth, columns=["evaluations", "violation", "points", *range(len(self.signs))])
        history.iloc[:, 3:] *= self.signs
        history["evaluations"] += passes.offset
        notes = [
            *self.notes,
            *points[row].unchecked_notes(),
            *([year.note(self.joined)] if year else []),
            *answer.notes,
        ]
        self.year, feasible = None, points[row].solves and violations.empty  # the steps take much memory
        return ParetoResult(
            front=pd.DataFrame({**self._units(decisions), **objectives, **self._open(targets)}).rename_axis("point"),
            states=figures.assign(operations=operations).rename_axis("point"),
            before=summary_of(before),
            objectives={name: "max" if each.maximise else "min" for name, each in self.objectives.items()},
            objective_before={name: value_as_found(each, as_found) for name, each in self.objectives.items()},
            feasible=feasible,
            violations=violations,
            method=search.name,
            seed=search.seed,
            stopped=passes.stopped,
            evaluations=passes.evaluations,
            feasible_evaluations=problem.n_feasible if feasible else 0,
            history=history.set_axis([*history.columns[:3], *self.objectives], axis=1),
            notes=tuple(dict.fromkeys(notes)),
            details=answer.details,
            _evidence=FrontEvidence(self, decisions, values, answer.holds),
        )

    def _year(self) -> Year | None:
        year, notes = Year.of(self.model, self.bounds, partial(_evaluator, self.goals), self.evaluator)
        if year is not None and self.placements is not None and np.ptp(self.placements.units.output, axis=0).any():
            notes = [unchecked(year.series, "unit_factor does not say what the units give in each")]
            year = None
        self.notes += notes
        return year

    def _read(self, targets: Settings, search: Search) -> list[Reading]:
        """The net as found and each point, checked by pandapower."""
        n_cases = len(self.model.grid.cases.weights)
        is_brief = len(targets) * n_cases > _MOST_CONFIRMATIONS and n_cases > 2
        tasks = [
            (self.found, "the net as found", False),
            *((targets[[row]], "a point of the front", is_brief) for row in range(len(targets))),
        ]
        with search.workers as workers:
            checked = list(workers.map(_confirmed, (self.model, self.evaluator), tasks))
        self.notes += [note for _, said in checked for note in said]
        for (state, what, _), (flows, _) in zip(tasks[:2], checked, strict=False):
            self.notes += self.year.confirm(state, what) if self.year and flows.converged[0] else ()
        return [
            Reading.of(self.bounds, flows, self.year, task[0]) for task, (flows, _) in zip(tasks, checked, strict=True)
        ]

    def _hold_throughout(self, rank: str) -> None:
        from pp_reconfig.studies.uncertainty.steps import Throughout

        if rank == "worst_case" and not all(objective.fast for objective in self.objectives.values()):
            raise UnsupportedError('rank="worst_case" cannot bound an objective that solves nets. Use rank="midpoint".')
        self.constraints = list(map(Throughout.of, self.constraints))
        self.notes.append("Voltages and loading are the worst over the intervals.")
        if not getattr(self.evaluator, "guaranteed", True):
            self.notes.append("This evaluator estimates the ranges: the limits are not guaranteed.")

    def _column_for(self, term: Any) -> str:
        name = describe_objective(term).strip("<>")
        if isinstance(term, str) and name in self.objectives:
            raise InputError(f"objectives: {name!r} is given twice.")
        taken = {*self.objectives, *_OWN_COLUMNS}
        return next(each for each in (name, *(f"{name}_{n}" for n in range(2, len(taken) + 3))) if each not in taken)

    def _units(self, decisions: Decisions) -> dict[str, list[tuple[Any, ...]]]:
        if (space := self.placements) is None:
            return {}
        own = decisions[:, : space.size]
        buses, sizes = space.grid.buses.label[space.sites(own)], space.sizes_mw(own)
        return {"buses": list(map(tuple, buses.tolist())), "p_mw": list(map(tuple, sizes.tolist()))}

    def _open(self, targets: Settings) -> dict[str, list[tuple[int, ...]]]:
        if self.states is None:
            return {}
        devices, branches = self.model.grid.devices, self.model.grid.branches
        is_line = branches.kind == Kind.LINE
        found = {
            "open_switches": [devices.label[devices.is_switch & ~closed] for closed in targets.closed],
            "open_lines": [branches.label[is_line & (ends != CLOSED)] for ends in targets.open_ends],
        }
        return {name: [tuple(sorted(row.tolist())) for row in rows] for name, rows in found.items()}

    def _no_solution(self, problem: FrontProblem, stopped: Stopped) -> Exception:
        error = no_solution(problem, stopped)
        if self.placements is None:
            return error
        return type(error)(f"{error} So is units_mw in MW: the units have {self.placements.units.max_p_mw.sum():g} MW.")


def _evaluator(goals: Goals, model: NetModel) -> Evaluator:
    require_rank(goals.rank)
    if goals.uncertainty is None:
        return resolve("evaluator", "compiled" if goals.evaluator is None else goals.evaluator)(model)
    from pp_reconfig.studies.uncertainty.steps import uncertain_evaluator

    return uncertain_evaluator(model, goals.uncertainty, goals.rank, goals.evaluator)


def _registered(term: Any) -> Any:
    return _THESIS_NAMES.get(term.lower(), term) if isinstance(term, str) else term


def _senses(objectives: Any) -> list[tuple[Any, str | None]]:
    if isinstance(objectives, Mapping):
        pairs = list(objectives.items())
    else:
        items = (
            list(objectives) if isinstance(objectives, Iterable) and not isinstance(objectives, str) else [objectives]
        )
        pairs = [item if isinstance(item, tuple) and len(item) == 2 else (item, None) for item in items]
    if not pairs:
        raise InputError('objectives is empty. Give at least one, as in ["losses", "voltage_deviation"].')
    for term, sense in pairs:
        if sense not in (None, "min", "max"):
            raise InputError(f'objectives: {describe_objective(term)} is given {sense!r}; give "min" or "max".')
    return pairs


def _confirmed(shared: tuple[NetModel, Evaluator], task: tuple[Settings, str, bool]) -> tuple[Flows, tuple[str, ...]]:
    (model, evaluator), (settings, what, is_brief) = shared, task
    ours = evaluator.solve(settings)
    if not is_brief:
        return confirm(model, settings, ours, what, evaluator)
    extremes = {int(ours.loss_mw[0].argmax()), int(np.nanmax(ours.vm_pu[0], axis=1).argmax())}
    flows, notes = confirm(model, settings, ours, what, evaluator, sorted(extremes))
    if not any(note.startswith("runpp confirmed") for note in notes):
        return flows, notes
    return flows, ("runpp confirmed each point in its scenarios of the highest loss and the highest voltage.",)
