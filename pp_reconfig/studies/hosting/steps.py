"""The steps of `hosting_capacity`: size, then curtail, share or switch, and have pandapower confirm."""

from collections.abc import Iterable, Mapping
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.cells import row_label
from pp_reconfig.adapter.elements.new_sgens import at_sources, reactive_shares
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.unit_output import (
    assumed_output,
    in_each_step,
    output_shares,
    with_unit_series,
)
from pp_reconfig.errors import InputError
from pp_reconfig.grid.flows import Change, Settings
from pp_reconfig.kernels import Floats, Ints
from pp_reconfig.pipeline.confirm import confirm, network_of
from pp_reconfig.pipeline.evaluators import able_to, build_evaluator, uncertainty_notes
from pp_reconfig.pipeline.reading import unchecked_ratings
from pp_reconfig.pipeline.request import Request
from pp_reconfig.pipeline.year import unchecked, year_of
from pp_reconfig.search.budget import Budget, Stopped
from pp_reconfig.search.decision_kind import DecisionKind, Posing
from pp_reconfig.search.interval_evaluator import IntervalEvaluator
from pp_reconfig.search.parallel.workers import Workers
from pp_reconfig.search.rules.limits import Bounds, checks_of, tabulate
from pp_reconfig.search.spaces.radial import RadialSpace
from pp_reconfig.solvers.largest_size import CEILING, NO_SOLUTION
from pp_reconfig.studies.hosting.flexible import flexible
from pp_reconfig.studies.hosting.headroom import Units
from pp_reconfig.studies.hosting.result import TABLES, Connections, HostingResult
from pp_reconfig.studies.hosting.switched import StateSearch, Switched
from pp_reconfig.studies.hosting.tables import for_every_bus, kinds_of_limit, limit_columns, switching_columns
from pp_reconfig.studies.hosting.timeline import Capacities, Timeline
from pp_reconfig.studies.hosting.together import largest_total
from pp_reconfig.wording import counted, listing

_SAMPLE = 6
_TURNS_OF_SHARING = 3
_CUT_SHORT = {Stopped.TIME_LIMIT: "The time limit", Stopped.MAX_EVALUATIONS: "max_evaluations"}


class HostingStudy:
    """`found` and `states` have an entry for each of the `buses`, which are those asked for that have supply."""

    def __init__(
        self,
        net: pandapowerNet,
        buses: Any,
        kind: str,
        power_factor: float,
        unit_factor: Any,
        max_change_pu: float | None,
        keywords: Mapping[str, Any],
    ) -> None:
        self._kind, self._keywords, self._q_per_p = kind, keywords, float(reactive_shares(power_factor, 1)[0])
        model = Request.of(keywords).model_of(net)
        self._request, self.notes = able_to(Request.of(keywords), model, Change.SWITCHES | Change.DEMAND)
        self.notes[:0] = model.data_notes
        self._asked = self._positions(model.net, buses)
        self.buses = self._asked[model.grid.live[self._asked]]
        self.timeline = self._timeline(model, unit_factor, max_change_pu)
        self.states: list[Settings] = [self.timeline.found] * len(self.buses)
        self._columns: dict[str, Any] = {}
        self._is_together = False
        self._share: float | None = None
        self._space: RadialSpace | None = None
        self._running_mw: Floats | None = None

    @staticmethod
    def _positions(net: pandapowerNet, buses: Any) -> Ints:
        if buses is None:
            return np.arange(len(net.bus))
        if isinstance(buses, Mapping):
            raise InputError(f"buses is {buses!r}; give a list of indices or names of net.bus.")
        given = list(buses) if isinstance(buses, Iterable) and not isinstance(buses, str) else [buses]
        if not given:
            raise InputError("buses is empty. Name some, or leave it out for every bus.")
        return net.bus.index.get_indexer(list(dict.fromkeys(row_label(net, "bus", each, "buses") for each in given)))

    def _timeline(self, model: NetModel, unit_factor: Any, max_change_pu: float | None) -> Timeline:
        request, scenarios, like = self._request, model.scenarios, TABLES[self._kind]
        bounds, evaluator = Bounds.of(model.grid, request.limits), build_evaluator(request, model)
        year, remarks = year_of(model, bounds, request, evaluator, Change.SWITCHES | Change.DEMAND)
        self._confirmed_by = evaluator.confirmed_by
        self._is_guaranteed = isinstance(evaluator, IntervalEvaluator) and evaluator.guaranteed
        self.notes += [*remarks, *assumed_output(unit_factor, scenarios, like), *uncertainty_notes(request, evaluator)]
        if request.uncertainty is not None and max_change_pu is not None:
            self.notes.append("The change of voltage was checked in the middle and at two corners of the intervals.")
        if year is None or (shares := in_each_step(unit_factor, scenarios, 1)) is None:
            if (own := with_unit_series(scenarios, unit_factor, np.ones(1))) is not scenarios:
                model = model.in_scenarios(own)
            shares = output_shares(unit_factor, model.scenarios, 1, like)
            if year is not None and np.ptp(shares):
                self.notes.append(unchecked(year.series, "unit_factor does not say what the unit gives in each"))
                year = None
            shares = shares if year is None else np.full((len(year.labels), 1), shares[0, 0])
        if not shares.any():
            raise InputError("The unit's power is 0 in every scenario, so it has no capacity. Give a unit_factor.")
        per_mw = (
            shares[:, 0].astype(complex) * (1 + 1j * self._q_per_p) * (1 if like == "load" else -1) / model.grid.sn_mva
        )
        build = partial(build_evaluator, request) if year is None else year.build
        return Timeline(model, build, year is not None, per_mw, bounds, max_change_pu)

    def size(self, workers: Workers, budget: Budget) -> None:
        bounds = self.timeline.bounds
        self.timeline, stress = self.timeline.held_as_found(workers)
        self._standing = checks_of(bounds).violations(stress)
        self.notes += unchecked_ratings(bounds, stress)
        self.found = self.timeline.capacities(self.timeline.found, Units.alone(self.buses), workers, budget)

    @property
    def _has_number(self) -> Any:
        """Intervals and controllers can end before a limit is met, and what holds up to there is still a capacity."""
        stops_early = self._request.uncertainty is not None or self.timeline.model.controllers is not None
        return (self.found.check >= 0) | ((self.found.check == NO_SOLUTION) & stops_early)

    def curtail(self, share: float, workers: Workers, budget: Budget) -> None:
        firm, self._share = self.found, share
        self.found, self._running_mw, hours = flexible(
            self.timeline, Units.alone(self.buses), firm, share, workers, budget
        )
        self._columns |= {"firm_p_mw": firm.mw, "curtailed_h": hours}

    def share(self, workers: Workers, budget: Budget) -> None:
        self._is_together, self._columns["alone_p_mw"] = True, self.found.mw
        self._takes_part = np.flatnonzero(self._has_number)
        self.found = self._shared(self.timeline.found, self.found, workers, budget)

    def _shared(self, state: Settings, alone: Capacities, workers: Workers, budget: Budget) -> Capacities:
        rows, found = self._takes_part, Capacities(*(each.copy() for each in alone))
        shared = largest_total(self.timeline, state, self.buses[rows], _of(alone, rows), workers, budget)
        found.mw[rows], found.check[rows], found.step[rows] = shared
        return found

    def switch(self, switches: DecisionKind, method: Any, workers: Workers, budget: Budget) -> None:
        space = switches.space(posing := Posing(self.timeline.model))
        assert isinstance(space, RadialSpace)
        self._space, self._columns["as_found_p_mw"] = space, self.found.mw.copy()
        own = {name: value for name, value in self._keywords.items() if name not in ("executor", "scenarios")}
        search = StateSearch(self.timeline, space, method, own)
        ends = (self._switch_for_all if self._is_together else self._switch_for_each)(search, workers, budget)
        self.notes += posing.notes
        self.notes += [
            f"{words} ended a search; its state is the best so far." for end, words in _CUT_SHORT.items() if end in ends
        ]
        if Stopped.INTERRUPTED in ends:
            self.notes.append("The search was interrupted. A bus that it had not reached keeps the state as found.")

    def _switch_for_each(self, search: StateSearch, workers: Workers, budget: Budget) -> set[Stopped]:
        rows, ends = np.flatnonzero(self._has_number).tolist(), set()
        questions = ((Units.alone(self.buses[[row]]), _of(self.found, [row])) for row in rows)
        with (
            budget.showing("buses", len(rows)) as advance,
            closing(workers.map(StateSearch.best, search, questions)) as each,
        ):
            for row, best in zip(rows, each, strict=True):
                self.states[row] = best.state
                self.found.mw[row], self.found.check[row], self.found.step[row] = (own[0] for own in best.capacity)
                ends.add(best.stopped)
                advance()
                if best.stopped == Stopped.INTERRUPTED:
                    break
        return ends

    def _switch_for_all(self, search: StateSearch, workers: Workers, budget: Budget) -> set[Stopped]:
        """The state and the shares take turns. The first shares are those of the capacities alone."""
        rows, ends, timeline = self._takes_part, set[Stopped](), self.timeline
        direction = self._columns["alone_p_mw"][rows] + 1e-9
        for turn in range(_TURNS_OF_SHARING * bool(len(rows))):
            units = Units(self.buses[None, rows], direction[None] / direction.sum())
            best: Switched = search.best((units, timeline.capacities(timeline.found, units, workers, budget)))
            alone = timeline.capacities(best.state, Units.alone(self.buses), workers, budget)
            shared = self._shared(best.state, alone, workers, budget)
            ends.add(best.stopped)
            if gains := shared.mw[rows].sum() > 1.0001 * self.found.mw[rows].sum():
                self.found, self._columns["alone_p_mw"], self.states = shared, alone.mw, [best.state] * len(self.buses)
            if (turn and not gains) or best.stopped == Stopped.INTERRUPTED:
                break
            direction = self.found.mw[rows] + 1e-9
        return ends

    def confirm(self, every: bool, workers: Workers, budget: Budget) -> None:
        """Each in the step in which its limit is met."""
        found, rows = self.found, np.flatnonzero(self._has_number)
        if self._is_together:
            units = Units(self.buses[None, rows], found.mw[None, rows])
            steps = np.unique(found.step[rows]).tolist()[: None if every else _SAMPLE]
            tasks = [(self.states[0], units, 1.0, step) for step in steps]
        else:
            if not every and self._space is None:
                rows = rows[_sample(found.mw[rows], kinds_of_limit(self.timeline, found.check[rows]))]
            mw = found.mw if self._running_mw is None else self._running_mw
            tasks = [(self.states[at], Units.alone(self.buses[[at]]), mw[at], found.step[at]) for at in rows]
        self._confirmed = np.isin(np.arange(len(self.buses)), rows)
        with budget.showing("confirming", len(tasks)) as advance:
            for notes in workers.map(_confirmed, self.timeline, tasks):
                self.notes += notes
                advance()

    def result(self) -> HostingResult:
        timeline, grid, labels = self.timeline, self.timeline.model.grid, self.timeline.model.grid.buses.label
        has_number, is_source = self._has_number, at_sources(grid)[self.buses]
        is_unlimited = (self.found.check == CEILING) & ~is_source
        columns = {"p_mw": np.where(has_number, self.found.mw, np.where(is_unlimited, np.inf, np.nan))}
        table = pd.DataFrame(columns).join(limit_columns(timeline, self.found.check, is_source))
        if timeline.model.scenarios is not None:
            table["limiting_step"] = pd.Series(timeline.labels[self.found.step].to_list(), dtype=object).where(
                has_number
            )
        table = table.assign(**{name: np.where(has_number, own, np.nan) for name, own in self._columns.items()})
        switching = {}
        if self._space is not None:
            is_free = self._space.switching.allow_interruption
            of_states, results = switching_columns(timeline.model, self.states, is_free, self._keywords)
            table, switching = table.assign(**of_states), dict(zip(labels[self.buses].tolist(), results, strict=True))
        table = for_every_bus(table.assign(confirmed=self._confirmed).set_axis(labels[self.buses]), labels[self._asked])
        states = dict(zip(self.buses.tolist(), self.states, strict=True))
        operable = np.zeros(len(grid.devices.label), bool) if self._space is None else self._space.switching.operable
        return HostingResult(
            res_bus=table,
            kind=self._kind,
            total_mw=float(self.found.mw[has_number].sum()) if self._is_together else None,
            switching=switching,
            violations=tabulate(list(self._standing.values())),
            notes=tuple(dict.fromkeys([*self.notes, *self._notes_on_collapse(has_number)])),
            _connections=Connections(
                self._request.for_keeping(),
                timeline.model,
                self._q_per_p,
                states,
                operable,
                self._confirmed_by,
                self._is_guaranteed,
                len(timeline.labels) if timeline.model.scenarios is not None else 0,
                self._share,
            ),
        )

    def _notes_on_collapse(self, has_number: Any) -> list[str]:
        is_unsolved, labels = self.found.check == NO_SOLUTION, self.timeline.model.grid.buses.label[self.buses]
        if not is_unsolved.any():
            return []
        where = f"At {counted(int(is_unsolved.sum()), 'bus', 'buses')} ({listing(labels[is_unsolved])})"
        if not has_number[is_unsolved].any():
            return [
                f"{where} no limit is met before the voltage collapses, which is from "
                f"{self.found.mw[is_unsolved].min():.3g} MW on. That is no capacity. Give ratings and voltage limits."
            ]
        why = "the intervals can no longer be bounded" if self._request.uncertainty else "the controllers do not settle"
        return [f"{where} the capacity ends before a limit is met: beyond it {why}, or the voltage collapses."]


def _of(found: Capacities, rows: Ints | list[int]) -> Capacities:
    return Capacities(*(each[rows] for each in found))


def _sample(mw: Floats, kinds: Ints) -> Ints:
    """The least, the greatest, one for each kind of limit, and others evenly between."""
    order = np.argsort(mw, kind="stable")
    spread = order[np.linspace(0, len(mw) - 1, min(_SAMPLE, len(mw))).astype(int)].tolist()
    first = dict.fromkeys([*spread[:1], *spread[-1:]])
    first |= dict.fromkeys(
        at for at in np.unique(kinds, return_index=True)[1].tolist() if kinds[at] not in kinds[list(first)]
    )
    return np.array(list(first | dict.fromkeys(spread))[: max(_SAMPLE, len(first))], int)


def _confirmed(timeline: Timeline, task: tuple[Settings, Units, float, int]) -> tuple[str, ...]:
    state, units, mw, step = task
    evaluator = timeline.evaluator([step])
    settings = timeline.room([step], evaluator).connected(state, units, np.array([mw]))
    what = f"the net with a unit at bus {listing(timeline.model.grid.buses.label[units.buses[0]])}"
    return confirm(network_of(evaluator, timeline.model), settings, evaluator.solve(settings), what, evaluator)[1]
