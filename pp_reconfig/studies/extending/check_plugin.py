"""`check_plugin`: does a plugin keep its contract?"""

import random
from collections.abc import Callable
from typing import Any

import numpy as np
import pandapower
from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.errors import PluginError, ReconfigError
from pp_reconfig.grid.flows import Settings
from pp_reconfig.grid.switching import resolve_switching
from pp_reconfig.pipeline.confirm import confirm
from pp_reconfig.search.budget import Stopped
from pp_reconfig.search.criteria import build_objective
from pp_reconfig.search.registry import PluginKind, name_of, require_kind, resolve
from pp_reconfig.search.spaces.radial import RadialSpace
from pp_reconfig.search.state import Solved
from pp_reconfig.solvers.ac.power_flow import PowerFlow
from pp_reconfig.studies.switching.reconfigure import reconfigure

Checks = dict[str, Callable[[], bool]]


def check_plugin(kind: PluginKind, plugin: Any, *, options: Any = None, net: pandapowerNet | None = None) -> list[str]:
    """Try a plugin, or the name of one, on a small net. Returns the promises that it kept.

    Raises `PluginError` with every one that it broke. `options` go to an optimiser. Give `net` where the
    plugin needs data of its own; it should have loops, and a start that is radial but not the best.
    """
    require_kind(kind)
    loaded, net = resolve(kind, plugin), _two_feeders() if net is None else net
    checks: Checks = {"has a docstring, whose first line is its summary": lambda: bool(loaded.__doc__)}
    if kind == "optimiser":
        checks |= _optimiser_checks(plugin, options, net)
    else:
        model = NetModel(net)
        space = RadialSpace(model.grid, resolve_switching(model.grid))
        checks |= (_evaluator_checks if kind == "evaluator" else _objective_checks)(loaded, model, space)
    broken = []
    for promise, check in checks.items():
        try:
            if not check():
                broken.append(promise)
        except Exception as error:
            cause = str(error) if isinstance(error, ReconfigError) else f"{type(error).__name__}: {error}"
            broken.append(f"{promise} ({cause})")
    if broken:
        raise PluginError(f"The {kind} {name_of(plugin)} fails these checks:\n- " + "\n- ".join(broken))
    return list(checks)


def _optimiser_checks(plugin: Any, options: Any, net: pandapowerNet) -> Checks:
    def run(**arguments: Any) -> Any:
        return reconfigure(net, plugin, options=options, progress=False, **{"max_evaluations": 500, **arguments})

    def improves() -> bool:
        result = run()
        return bool(result.after.loss_mw < result.before.loss_mw)

    def repeats() -> bool:
        first, second = run(seed=7), run(seed=7)
        return bool(first.history.equals(second.history)) and first.evaluations == second.evaluations

    def leaves_globals() -> bool:
        from deap import creator

        def snapshot() -> tuple[Any, ...]:
            return set(vars(creator)), random.getstate(), repr(np.random.get_state())  # noqa: NPY002

        before = snapshot()
        run()
        return snapshot() == before

    return {
        "improves on a poor start": improves,
        "gives the same search for the same seed": repeats,
        "lets max_evaluations end it": lambda: run(max_evaluations=1).stopped == Stopped.MAX_EVALUATIONS,
        "lets the time limit end it": lambda: run(time_limit_s=0).stopped == Stopped.TIME_LIMIT,
        "works within max_operations": lambda: len(run(max_operations=2).plan) <= 2,
        "leaves deap.creator and the global random states alone": leaves_globals,
    }


def _evaluator_checks(plugin: Any, model: NetModel, space: RadialSpace) -> Checks:
    settings = space.settings(space.sample(np.random.default_rng(0), 4))
    one_by_one = [settings[[row]] for row in range(len(settings))]

    def agrees() -> bool:
        evaluator = plugin(model)
        return all(confirm(model, one, evaluator.solve(one), "a radial state", evaluator) for one in one_by_one)

    def batches() -> bool:
        evaluator = plugin(model)
        alone = [evaluator.solve(one).loss_mw[0] for one in one_by_one]
        return np.allclose(evaluator.solve(settings).loss_mw, alone, rtol=1e-9, atol=0, equal_nan=True)

    def marks_unsupplied() -> bool:
        cut_off = Settings.of(model.grid, model.grid.devices.closed & ~space.switching.operable)
        flows = plugin(model).solve(cut_off)
        return not flows.converged[0] or bool(np.isnan(flows.vm_pu).any())

    return {
        "agrees with runpp": agrees,
        "gives a candidate the same result alone and in a batch": batches,
        "takes an empty batch": lambda: len(plugin(model).solve(settings[:0])) == 0,
        "gives unsupplied buses NaN": marks_unsupplied,
    }


def _objective_checks(plugin: Any, model: NetModel, space: RadialSpace) -> Checks:
    decisions = space.sample(np.random.default_rng(0), 8)
    flow = PowerFlow(model.grid)
    decisions = decisions[flow.solve(space.settings(decisions)).converged]

    def solved(rows: Any) -> Solved:
        settings = space.settings(decisions[rows])
        return Solved(model, settings, flow.solve(settings), space.operations(decisions[rows]))

    def values(batch: Solved) -> Any:
        return np.asarray(build_objective(plugin, model, space).values(batch), float)

    def leaves_flows() -> bool:
        batch, fresh = solved(slice(None)), solved(slice(None))
        values(batch)
        pairs = zip(vars(batch.flows).values(), vars(fresh.flows).values(), strict=True)
        return all(np.array_equal(now, then, equal_nan=True) for now, then in pairs)

    def is_as_priced() -> bool:
        prices, batch = build_objective(plugin, model, space).prices, solved(slice(None))
        if prices is None:
            return True
        priced = batch.flows.loss_mw @ prices.per_mw_of_loss + prices.per_operation * batch.operations
        return np.allclose(np.diff(values(batch)), np.diff(priced))

    return {
        "gives one finite number per candidate": lambda: (
            (found := values(solved(slice(None)))).shape == (len(decisions),) and bool(np.isfinite(found).all())
        ),
        "gives a candidate the same value alone and in a batch": lambda: np.allclose(
            values(solved(slice(None))), [values(solved([row]))[0] for row in range(len(decisions))], atol=0
        ),
        "leaves the flows unchanged": leaves_flows,
        "equals the sum that its prices state": is_as_priced,
    }


def _two_feeders() -> pandapowerNet:
    """A long feeder and a short one, with two ties between them."""
    net = pandapower.create_empty_network()
    buses = pandapower.create_buses(net, 10, vn_kv=20.0, index=range(10, 20))
    pandapower.create_ext_grid(net, buses[0], vm_pu=1.02)
    pandapower.create_loads(net, buses[1:], p_mw=np.linspace(0.3, 0.7, 9), q_mvar=0.15)
    pairs = np.array([(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (3, 7), (0, 8), (8, 9), (6, 9), (7, 8)])
    pandapower.create_lines_from_parameters(
        net,
        *(pairs.T + 10),
        length_km=np.linspace(2.0, 1.0, len(pairs)),
        r_ohm_per_km=0.3,
        x_ohm_per_km=0.12,
        c_nf_per_km=200.0,
        max_i_ka=0.3,
        in_service=np.arange(len(pairs)) < 9,
    )
    return net
