"""The promises of an optimiser."""

import random
from functools import partial
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_reconfig.errors import PluginError
from pp_reconfig.search.budget import Stopped
from pp_reconfig.search.driver import Search
from pp_reconfig.search.spaces.placement import PlacementSpace
from pp_reconfig.search.spaces.product import ProductSpace
from pp_reconfig.search.spaces.radial import RadialSpace
from pp_reconfig.search.spaces.values import ValueSpace
from pp_reconfig.studies.decisions.kinds import Switches
from pp_reconfig.studies.decisions.optimise import optimise
from pp_reconfig.studies.decisions.optimise_pareto import optimise_pareto
from pp_reconfig.studies.extending import samples
from pp_reconfig.studies.extending.promises import Checks, NotApplicable, may_refuse


def optimiser_checks(plugin: Any, options: Any, given: pandapowerNet | None) -> Checks:
    net = samples.two_feeders() if given is None else given
    spaces = Search(plugin, options, 0).optimiser.spaces
    studies = {
        "radial states": (RadialSpace, [Switches()]),
        "lists of values": (ValueSpace, [samples.load_levels(net)]),
        "placements": (PlacementSpace, [samples.new_units(net)]),
        "a mix of decisions": (ProductSpace, [Switches(), samples.load_levels(net)]),
        "ranges of values": (ValueSpace, [samples.load_ranges(net)]),
    }
    claimed = {noun: decisions for noun, (space, decisions) in studies.items() if issubclass(space, spaces)}
    if not claimed:
        return {"claims switch states, values, placements or a mix of them in `spaces`": lambda: False}
    home = next(iter(claimed.values()))
    shared = {"method": plugin, "options": options, "progress": False, "max_evaluations": 500}

    def run(decisions: Any = home, **arguments: Any) -> Any:
        return optimise(net, decisions, **shared | arguments)

    def improves(result: Any) -> bool:
        """The first row of the history is the start."""
        return len(result.history) > 1

    def same(first: Any, second: Any) -> bool:
        return bool(first.history.equals(second.history)) and first.evaluations == second.evaluations

    def leaves_globals() -> bool:
        from deap import creator

        def snapshot() -> tuple[Any, ...]:
            return set(vars(creator)), random.getstate(), repr(np.random.get_state())  # noqa: NPY002

        before = snapshot()
        run()
        return snapshot() == before

    def searches(decisions: Any) -> bool:
        try:
            with may_refuse():
                first, second = (run(decisions, max_evaluations=200) for _ in range(2))
        except PluginError as error:
            if not isinstance(plugin, type) and isinstance(error.__cause__, AttributeError):
                raise NotApplicable from error  # a function has no `spaces` to say that it needs a certain one
            raise
        return improves(first) and same(first, second)

    def searches_a_front() -> bool:
        def front(**arguments: Any) -> Any:
            return optimise_pareto(net, home, ["losses", "voltage_deviation"], **shared | arguments).front

        with may_refuse():
            first, second = front(max_points=4), front(max_points=4)
        return bool(first.equals(second)) and not first.equals(front(max_evaluations=1))

    checks: Checks = {
        "improves on a poor start": lambda: improves(run()),
        "gives the same search for the same seed": lambda: same(run(seed=7), run(seed=7)),
        "lets max_evaluations end it": lambda: run(max_evaluations=1).stopped == Stopped.MAX_EVALUATIONS,
        "lets the time limit end it": lambda: run(time_limit_s=0).stopped == Stopped.TIME_LIMIT,
        "leaves deap.creator and the global random states alone": leaves_globals,
    }
    if "radial states" in claimed:
        checks["works within max_operations"] = lambda: len(run(Switches(max_operations=2)).plan) <= 2
    for noun, decisions in claimed.items():
        checks[f"searches {noun}, and repeats it for the same seed"] = partial(searches, decisions)
    return checks | {"searches a front, and repeats it for the same seed": searches_a_front}
