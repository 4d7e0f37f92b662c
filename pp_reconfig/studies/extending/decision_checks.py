"""The promises of a kind of decision."""

import copy
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_reconfig.adapter.cells import differences, element_tables
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.validation import tidy_copy
from pp_reconfig.errors import PluginError
from pp_reconfig.grid.flows import Change, Flows, Settings
from pp_reconfig.pipeline.confirm import LOSS_TOLERANCE_MW, RELATIVE_TOLERANCE, VOLTAGE_TOLERANCE_PU
from pp_reconfig.pipeline.decided import Decided, kinds_of
from pp_reconfig.search.decision_kind import Cell, DecisionKind, Gang, Posing, Range
from pp_reconfig.search.spaces.contract import Decision, Decisions
from pp_reconfig.solvers.ac.power_flow import PowerFlow
from pp_reconfig.studies.decisions.kinds import Continuous, Discrete, NewUnits
from pp_reconfig.studies.decisions.optimise import optimise
from pp_reconfig.studies.extending import samples
from pp_reconfig.studies.extending.promises import Checks, NotApplicable, made_with

_SAMPLES: dict[type, Callable[[pandapowerNet], DecisionKind]] = {
    Discrete: samples.load_levels,
    Continuous: samples.load_ranges,
    NewUnits: samples.new_units,
}


def decision_checks(plugin: Any, options: Any, given: pandapowerNet | None) -> Checks:
    net = samples.substation() if given is None else tidy_copy(given)
    if options is None and isinstance(plugin, type) and plugin in _SAMPLES:
        plugin = _SAMPLES[plugin](net)
    (kind,) = kinds_of([made_with(plugin, options)])

    def pose() -> tuple[NetModel, Decided]:
        own = copy.copy(kind)
        model = NetModel(own.without_earlier(copy.deepcopy(net))[0])
        return model, Decided([own], Posing(model))

    posed = cache(pose)

    def drawn(decided: Decided) -> Decisions:
        return decided.space.sample(np.random.default_rng(0), 4)

    def applied(decision: Decision, times: int = 1, decided: Decided | None = None) -> pandapowerNet:
        written = copy.deepcopy(net)
        for _ in range(times):
            (decided or posed()[1]).apply(written, decision)
        return written

    def for_each(holds: Callable[[Decision], bool]) -> Callable[[], bool]:
        return lambda: all(map(holds, drawn(posed()[1])))

    def is_valid() -> bool:
        space, rng = posed()[1].space, np.random.default_rng(1)
        first, second, *_ = made = drawn(posed()[1])
        moved = space.mutate(first, rng), space.crossover(first, second, rng), space.repair(first + 1, rng)
        made = np.vstack([space.start, made, space.neighbours(first), *moved])
        is_canonical = np.array_equal(space.canonical(made), made) and len(space.settings(made)) == len(made)
        return space.count() > 1 and bool(space.admits(made).all()) and is_canonical

    def leaves_the_net() -> bool:
        seen, own = copy.deepcopy(net), copy.copy(kind)
        model = NetModel(own.without_earlier(seen)[0])
        before = copy.deepcopy(model.net)
        Decided([own], Posing(model))
        return _same(net, seen) and _same(before, model.net)

    def starts_as_found() -> bool:
        asked = copy.copy(kind).variables(copy.deepcopy(net))
        if not asked or any(isinstance(key, Cell | Gang) or isinstance(values, Range) for key, values in asked.items()):
            raise NotApplicable
        return _alike(_solved(applied(posed()[1].space.start)), _solved(net))

    def repeats(decision: Decision) -> bool:
        return _same(applied(decision), applied(decision)) and _same(applied(decision), applied(decision, 1, pose()[1]))

    def is_as_searched(decision: Decision) -> bool:
        model, decided = posed()
        is_compiled = not model.unmodelled and Change.TABLES not in decided.space.changes
        solve = PowerFlow(model.grid).solve if is_compiled else model.runpp
        return _alike(solve(decided.space.settings(decision[None])), _solved(applied(decision)))

    def gives_a_result() -> bool:
        seen, evaluator = copy.deepcopy(net), "runpp" if posed()[0].unmodelled else None
        result = optimise(seen, [kind], evaluator=evaluator, max_evaluations=12, progress=False)
        if not _same(net, seen):
            raise PluginError("the search changed the net")
        result.apply(seen)
        return bool(
            np.isclose(_solved(seen).loss_mw[0, 0], result.after.loss_mw, RELATIVE_TOLERANCE, LOSS_TOLERANCE_MW)
        )

    return {
        "offers a choice, in valid variables or a valid space": is_valid,
        "leaves the net unchanged until it writes": leaves_the_net,
        "takes its first values for the net as found": starts_as_found,
        "writes something": lambda: any(not _same(net, applied(decision)) for decision in drawn(posed()[1])),
        "writes the same each time": for_each(repeats),
        "applied twice equals applied once": for_each(lambda decision: _same(applied(decision), applied(decision, 2))),
        "writes the state that the search has solved": for_each(is_as_searched),
        "gives a result that runpp confirms once it is applied": gives_a_result,
    }


def _same(first: pandapowerNet, second: pandapowerNet) -> bool:
    rows_match = all(first[table].index.equals(second[table].index) for table in element_tables(first))
    return rows_match and differences(first, second).empty


def _solved(net: pandapowerNet) -> Flows:
    model = NetModel(net)
    return model.runpp(Settings.of(model.grid, model.grid.devices.closed))


def _alike(ours: Flows, theirs: Flows) -> bool:
    """A state that runpp does not solve tells nothing."""
    return not theirs.converged[0] or (
        np.allclose(ours.loss_mw, theirs.loss_mw, RELATIVE_TOLERANCE, LOSS_TOLERANCE_MW)
        and np.allclose(ours.vm_pu, theirs.vm_pu, RELATIVE_TOLERANCE, VOLTAGE_TOLERANCE_PU, equal_nan=True)
    )
