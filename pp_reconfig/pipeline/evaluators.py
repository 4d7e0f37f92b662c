"""Which evaluator a request gets, and what uncertainty does to it and to the constraints."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.uncertainty import UncertainModel
from pp_reconfig.errors import UnsupportedError
from pp_reconfig.grid.flows import Change, Settings
from pp_reconfig.kernels import Floats
from pp_reconfig.pipeline.request import Request
from pp_reconfig.search.contracts import Evaluator, NoOptions
from pp_reconfig.search.interval_evaluator import IntervalEvaluator
from pp_reconfig.search.options import build_options
from pp_reconfig.search.registry import name_of, resolve
from pp_reconfig.search.scoring.criteria import Constraint
from pp_reconfig.search.state import Network, Solved
from pp_reconfig.solvers.ac.power_flow import PowerFlow
from pp_reconfig.wording import listing

Build = Callable[[NetModel], Evaluator]

_WORDS = {
    Change.DEMAND: "new units",
    Change.LOADS: "loads",
    Change.SGENS: "sgens or storage",
    Change.SHUNTS: "shunts",
    Change.SET_POINTS: "voltage set points",
    Change.TAPS: "taps",
    Change.TABLES: "values that are not compiled",
}


def plugin_for(request: Request) -> type[Evaluator]:
    if request.uncertainty is None:
        return resolve("evaluator", "compiled" if request.evaluator is None else request.evaluator)
    return interval_method("enclosure" if request.evaluator is None else request.evaluator)


def interval_method(wanted: Any) -> type[IntervalEvaluator]:
    plugin = resolve("evaluator", wanted)
    if not issubclass(plugin, IntervalEvaluator):
        raise UnsupportedError(
            f"The evaluator {name_of(wanted)!r} cannot take uncertainty. "
            'Use "enclosure", "krawczyk", "linear" or "monte_carlo".'
        )
    return plugin


def with_options(plugin: type[Evaluator], network: Network, options: Any) -> Evaluator:
    """An evaluator without options is made from the network alone."""
    built = build_options(plugin.Options, options, name_of(plugin), "evaluator")
    return plugin(network) if plugin.Options is NoOptions else plugin(network, built)


def network_for(request: Request, model: NetModel) -> NetModel:
    """Under uncertainty it has three cases per scenario, with weights that express `rank`."""
    if request.uncertainty is None:
        return model
    network = UncertainModel(model, request.uncertainty)
    # Estimates of the loss read the severe corner. With much generation, that is the one of least demand.
    corners = PowerFlow(network.grid).solve(Settings.of(model.grid, model.grid.devices.closed))
    _, light, heavy = corners.loss_mw.reshape(3, -1)
    network.arrange(light > heavy, worst_case=request.rank == "worst_case")
    return network


def build_evaluator(request: Request, model: NetModel) -> Evaluator:
    if (plugin := plugin_for(request)).dispatches:
        name = name_of(request.evaluator)
        raise UnsupportedError(f"The evaluator {name!r} belongs to reconfigure(net, dispatch=True); call that.")
    return with_options(plugin, network_for(request, model), request.evaluator_options)


def nominal_evaluator(request: Request, model: NetModel) -> Evaluator:
    """Of the net as it is given, without its intervals."""
    assert request.uncertainty is not None
    return resolve("evaluator", "compiled")(UncertainModel(model, request.uncertainty).nominal)


def quickest(request: Request, model: NetModel, changes: Change) -> Build:
    """An evaluator that has no check of its own gives the figures of runpp, so the compiled one may stand in."""
    compiled = resolve("evaluator", "compiled")
    if plugin_for(request).confirm is Evaluator.confirm and not model.uncompiled and changes in compiled.follows:
        return compiled
    return partial(build_evaluator, request)


def able_to(
    request: Request, model: NetModel, changes: Change = Change.SWITCHES, uncompiled: Sequence[str] = ()
) -> tuple[Request, list[str]]:
    """With runpp in place of a default evaluator that cannot follow the decisions, or run the controllers."""
    beyond, controllers = (
        changes & ~plugin_for(request).follows,
        model.controllers.uncompiled if model.controllers else [],
    )
    if (beyond or controllers) and request.evaluator is None and request.uncertainty is None:
        what = listing([*dict.fromkeys(uncompiled or ["a decision"] * bool(beyond)), *controllers])
        note = f"Not compiled: {what}. So runpp solved every candidate, which is over a thousand times slower."
        return replace(request, evaluator="runpp"), [note]
    if not beyond:
        return request, []
    who = "uncertainty" if request.uncertainty is not None else f"evaluator={name_of(request.evaluator)!r}"
    raise UnsupportedError(f"{who} cannot be combined with decisions on {in_words(beyond)}. Leave one of them out.")


def uncertainty_notes(request: Request, evaluator: Evaluator) -> list[str]:
    """On what is not guaranteed."""
    if not isinstance(evaluator, IntervalEvaluator) or request.uncertainty is None:
        return []
    if not evaluator.guaranteed:
        return [f"The evaluator {name_of(request.evaluator)} estimates the ranges: the limits are not guaranteed."]
    return [
        "The ratings of sources, and of switches that are not on a line, were checked in the middle and "
        "at two corners of the intervals. They have no guarantee."
    ] * bool(evaluator.network.grid.metered)


def in_words(changes: Change) -> str:
    return " or ".join(word for change, word in _WORDS.items() if change in changes)


class Throughout(Constraint):
    """A constraint that must hold in the middle and at both ends of the ranges, whatever the rank."""

    @classmethod
    def of(cls, constraint: Constraint) -> "Throughout":
        return cls(constraint.name, constraint.measure, constraint.low, constraint.high)

    def excess(self, solved: Solved) -> Floats:
        return np.max([Constraint.excess(self, block) for block in self._blocks(solved)], axis=0)

    def standing(self, solved: Solved) -> tuple[float, float]:
        return Constraint.standing(self, max(self._blocks(solved), key=lambda block: Constraint.excess(self, block)[0]))

    def _blocks(self, solved: Solved) -> list[Solved]:
        if not self.measure.fast:  # a function of the net is given every case anyway
            return [solved]
        weights = solved.flows.weights.reshape(3, -1).sum(axis=0)
        return [
            replace(solved, flows=replace(solved.flows, weights=np.outer(one, weights).ravel())) for one in np.eye(3)
        ]
