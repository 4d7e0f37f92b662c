"""The promises of an evaluator."""

import copy
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import cache, partial
from typing import Any

import numpy as np
import pandapower
from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.scenarios import Scenarios
from pp_reconfig.adapter.operating_points.uncertainty import Uncertainty
from pp_reconfig.errors import PluginError, UnsupportedError
from pp_reconfig.grid.flows import Change, Flows, Settings
from pp_reconfig.grid.model import Kind, rated_branches
from pp_reconfig.pipeline.confirm import confirm, network_of
from pp_reconfig.pipeline.decided import Decided
from pp_reconfig.pipeline.evaluators import build_evaluator, in_words
from pp_reconfig.pipeline.request import Request
from pp_reconfig.pipeline.study import Term
from pp_reconfig.search.budget import Budget
from pp_reconfig.search.conic.dispatching import dispatcher_of
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.decision_kind import DecisionKind, Posing
from pp_reconfig.search.interval_evaluator import IntervalEvaluator
from pp_reconfig.search.options import build_options
from pp_reconfig.studies.decisions.kinds import Discrete, Switches
from pp_reconfig.studies.extending import samples
from pp_reconfig.studies.extending.promises import Checks, NotApplicable, may_refuse, same_flows

_DECIDED = (Change.DEMAND, Change.LOADS, Change.SGENS, Change.SHUNTS, Change.SET_POINTS, Change.TAPS, Change.TABLES)


class _Trial:
    """An evaluator, made as a study makes it, with a few candidates."""

    def __init__(self, net: pandapowerNet, request: Request, kinds: list[DecisionKind], count: int) -> None:
        self.model = NetModel(net, request.scenarios)
        self.evaluator = _built(self.model, request)
        self.decided = Decided(kinds, Posing(self.model, 1 if request.uncertainty is None else 3))
        space = self.decided.space
        self.settings = space.settings(space.sample(np.random.default_rng(0), count))
        self.each = [self.settings[[row]] for row in range(count)]

    def reference(self, one: Settings, flows: Flows) -> Flows:
        """Raises where runpp, or the evaluator's own check, differs from `flows`."""
        evaluator, dispatcher = self.evaluator, dispatcher_of(self.evaluator.network)
        state = one if dispatcher is None else dispatcher.scheduled(one)
        return confirm(network_of(evaluator, self.model), state, flows, "a candidate", evaluator)[0]

    def agrees(self) -> bool:
        """The candidates are solved together, as in a search."""
        flows = self.evaluator.solve(self.settings)
        for row, one in enumerate(self.each):
            ours = flows[[row]]
            theirs = self.reference(one, ours)
            if ours.converged[0] and ours.usage.size:
                known = ~np.isnan(ours.usage)
                if not np.allclose(ours.usage[known], theirs.usage[known], rtol=1e-5, atol=1e-5):
                    raise PluginError("usage differs from that of runpp; NaN says that it is not known")
        return bool(flows.converged.any())

    def has_own_check(self) -> bool:
        return self.evaluator.confirm(self.each[0], self.evaluator.solve(self.each[0])) is not None


def _built(model: NetModel, request: Request) -> Evaluator:
    assert isinstance(request.evaluator, type)
    if not request.evaluator.dispatches:
        return build_evaluator(request, model)
    from pp_reconfig.studies.dispatch.steps import DispatchReconfiguration  # it needs the conic solvers

    study = DispatchReconfiguration(model.net, Switches(), [Term("losses")], request)
    return study.problem(study.bounds, Budget(progress=False)).evaluator


def evaluator_checks(plugin: type[Evaluator], options: Any, given: pandapowerNet | None) -> Checks:
    build_options(plugin.Options, options, plugin.__name__, "evaluator")
    simple, full = (samples.two_feeders(), samples.substation()) if given is None else (given, given)
    day = Scenarios(hours=[16, 8], load_factor=[0.6, 1.0], sgen_factor=[1.0, 0.3])

    def trial(net: pandapowerNet, *kinds: DecisionKind, count: int = 2, **keywords: Any) -> _Trial:
        request = Request(evaluator=plugin, evaluator_options=options, **keywords)
        return _Trial(net, request, [Switches(), *kinds], count)

    plain = cache(partial(trial, simple, count=4))

    def takes(net: pandapowerNet, scenarios: Scenarios | None) -> bool:
        try:
            tried = trial(net, scenarios=scenarios)
            tried.evaluator.solve(tried.settings)
        except UnsupportedError:
            return False
        return True

    hardest = cache(lambda: full if takes(full, None) else simple)
    scenarios = cache(lambda: day if takes(simple, day) else None)

    def agrees_on(net: pandapowerNet, scenarios: Scenarios | None) -> bool:
        with may_refuse():
            return trial(net, scenarios=scenarios).agrees()

    def follows(change: Change) -> bool:
        """On the hardest case that it takes. Only where `follows` is left at its default may it refuse the change."""
        net = copy.deepcopy(hardest())
        tried = trial(net, _decision_on(net, change), count=3, scenarios=scenarios())
        settings, solve = tried.settings, tried.evaluator.solve
        with may_refuse() if plugin.follows == Evaluator.follows else nullcontext():
            changed = solve(settings)
        # A check of its own may be as blind to the change as `solve` is.
        return not same_flows(changed, solve(Settings(settings.closed, settings.open_ends))) and tried.agrees()

    def marks_no_solution() -> bool:
        with may_refuse():
            tried = trial(simple, count=1, scenarios=Scenarios(load_factor=1e4))
        return not tried.evaluator.solve(tried.settings).converged.any() or tried.has_own_check()

    checks: Checks = {
        "agrees with runpp": lambda: plain().agrees(),
        "reports the current and the loading of each line": lambda: _reports_currents(plain()),
        "gives a candidate the same result alone and in a batch": lambda: _batches(plain()),
        "takes an empty batch": lambda: len(plain().evaluator.solve(plain().settings[:0])) == 0,
        "gives unsupplied buses NaN": lambda: _marks_unsupplied(plain()),
        "marks a candidate without a solution, and raises nothing": marks_no_solution,
        "gives the P, Q and angles of runpp": lambda: _gives_powers(plain()),
        "agrees with runpp in scenarios": lambda: agrees_on(hardest(), day),
    }
    if given is None:
        checks["agrees with runpp on a transformer and rated switches"] = partial(agrees_on, full, None)
    for change in (change for change in _DECIDED if change in plugin.follows):
        checks[f"follows decisions on {in_words(change)}"] = partial(follows, change)
    if plugin.thread_safe:
        checks["gives the same results in several threads"] = lambda: _is_thread_safe(plain())
    if issubclass(plugin, IntervalEvaluator):
        uncertain = partial(trial, simple, uncertainty=Uncertainty(load=0.1))
        checks["gives ranges around the middle of the intervals"] = lambda: _gives_ranges(uncertain())
    return checks


def _decision_on(net: pandapowerNet, change: Change) -> DecisionKind:
    """One whose values all differ from the net as found. It adds to `net` what it decides."""
    load = samples.largest_loads(net, 1)[0]
    bus, size = net.load.bus[load], abs(net.load.p_mw[load])
    if change == Change.DEMAND:
        return samples.new_units(net)
    if change == Change.LOADS:
        return Discrete("load", "p_mw", {load: [0.3 * size, 0.7 * size]})
    if change == Change.SGENS:
        return Discrete("sgen", "p_mw", {pandapower.create_sgen(net, bus, 0.1 * size): [0.5 * size, size]})
    if change == Change.SHUNTS:
        return Discrete("shunt", "step", {pandapower.create_shunt(net, bus, -0.3 * size, step=0, max_step=2): [1, 2]})
    table, column, steps = {
        Change.SET_POINTS: ("ext_grid", "vm_pu", [-0.01, 0.01]),
        Change.TAPS: ("trafo", "tap_pos", [-1.0, 1.0]),
        Change.TABLES: ("line", "r_ohm_per_km", [0.1, 0.2]),
    }[change]
    frame = net[table][net[table].in_service.astype(bool) & net[table][column].notna()]
    if change == Change.TAPS:
        frame = frame[(frame.tap_min < frame.tap_pos) & (frame.tap_pos < frame.tap_max)]
    if frame.empty:
        raise NotApplicable
    return Discrete(table, column, {row: [found + step for step in steps] for row, found in frame[column][:4].items()})


def _reports_currents(trial: _Trial) -> bool:
    """This holds even where the evaluator has a check of its own, and runpp is no exact reference."""
    grid, flows, theirs = trial.model.grid, trial.evaluator.solve(trial.settings), trial.model.runpp(trial.settings)
    rows, lines = flows.converged & theirs.converged, grid.branches.kind == Kind.LINE
    ka, percent, expected = (
        each[rows][..., lines] for each in (flows.current_ka, flows.loading_percent, theirs.current_ka)
    )
    carries = expected.max(axis=1) > 0.2 * expected.max(initial=0.0)
    percent_per_ka = 100 / trial.model.net.line.eval("max_i_ka * df * parallel").to_numpy(float)
    is_consistent = np.isclose(percent, ka * percent_per_ka, rtol=1e-3, atol=1e-3)[..., rated_branches(grid)[lines]]
    return bool(np.isfinite(ka).all() and (ka.max(axis=1)[carries] > 0).all() and is_consistent.all())


def _batches(trial: _Trial) -> bool:
    together = trial.evaluator.solve(trial.settings)[np.arange(len(trial.each))]
    return all(same_flows(together[[row]], trial.evaluator.solve(one)) for row, one in enumerate(trial.each))


def _marks_unsupplied(trial: _Trial) -> bool:
    grid = trial.model.grid
    flows = trial.evaluator.solve(Settings.of(grid, grid.devices.closed & ~trial.decided.operable))
    return not flows.converged[0] or bool(np.isnan(flows.vm_pu).any())


def _gives_powers(trial: _Trial) -> bool:
    one = trial.each[0]
    if (ours := trial.evaluator.solve(one)).on_request is None or not ours.converged[0] or trial.has_own_check():
        raise NotApplicable
    theirs, lines = trial.evaluator.network.runpp(one), trial.model.grid.branches.kind == Kind.LINE
    turned = np.exp(1j * np.radians(ours.va_degree)), np.exp(1j * np.radians(theirs.va_degree))
    powers = ((each.p_mw + 1j * each.q_mvar)[:, :, lines] for each in (ours, theirs))
    return all(np.allclose(a, b, atol=1e-5, equal_nan=True) for a, b in (turned, powers))


def _is_thread_safe(trial: _Trial) -> bool:
    alone = [trial.evaluator.solve(one)[[0]] for one in trial.each]
    with ThreadPoolExecutor(4) as pool:
        return all(map(same_flows, alone * 4, list(pool.map(trial.evaluator.solve, trial.each * 4))))


def _gives_ranges(trial: _Trial) -> bool:
    flows = trial.evaluator.solve(trial.settings)
    middle, mild, severe = flows.loss_mw[flows.converged].T
    ka = flows.current_ka[flows.converged].sum(axis=2).T
    return bool(((mild < middle) & (middle < severe) & (ka[1] < ka[0]) & (ka[0] < ka[2])).all()) and trial.agrees()
