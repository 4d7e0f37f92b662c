"""`UnrestoredLoad`: how well a switch state restores after a line fault, as an objective."""

import numpy as np

from pp_reconfig.adapter.elements.consumers import consumers
from pp_reconfig.adapter.elements.generation import mw_by_bus, producers
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.uncertainty import UncertainModel
from pp_reconfig.errors import UnsupportedError
from pp_reconfig.grid.flows import Change
from pp_reconfig.kernels import Floats
from pp_reconfig.search.contracts import Evaluator, Objective, StudyRules
from pp_reconfig.search.options import require_range
from pp_reconfig.search.registry import name_of
from pp_reconfig.search.rules.limits import after_a_fault
from pp_reconfig.search.spaces.contract import Space
from pp_reconfig.search.spaces.partial_supply import SupplySpace
from pp_reconfig.search.state import Network, Solved
from pp_reconfig.studies.outages.isolation import permissions_in
from pp_reconfig.studies.outages.single_faults import SingleFaults

# The work for one fault, in power flows, with up to two operations; and its growth with each further one.
_FLOWS_PER_FAULT, _GROWTH = 8.0, 12.0
_MOST_OPERATIONS = 5


class UnrestoredLoad(Objective):
    """MW left off, summed over all single line faults, when each is restored with a few operations.

    It is the `unsupplied_mw` of `n_minus_1` for all lines, with these `operations`, `shed=False`, and the limits
    and the switches of the study that it is in. With scenarios, a restoration must hold in all,
    and the MW are the mean.

    Args:
        operations: The most operations for each fault beyond its isolation, up to 5. With 1 a tie is closed.
            With 2 a part of the load can be picked up. With 3 a neighbour can first pass load on.

    Raises:
        InputError: `operations` is no whole number from 0 to 5.
        UnsupportedError: The study has uncertainty, dispatch or three-phase flows, or the net needs `runpp`.

    Example:
        >>> pr.reconfigure(net, objective=pr.UnrestoredLoad(operations=1), max_evaluations=200)
    """

    unit = "MW"
    ends_matter = True  # a line that is open at one end fails with the section at its other end
    follows = Change.ALL & ~(Change.LOADS | Change.TABLES)

    def __init__(self, operations: int = 2) -> None:
        given = "None" if operations is None else operations
        require_range("UnrestoredLoad: operations", given, 0, _MOST_OPERATIONS, whole=True)
        self.operations, self._rules = int(operations), StudyRules()

    def __repr__(self) -> str:
        return f"UnrestoredLoad(operations={self.operations})"

    def take_rules(self, rules: StudyRules) -> None:
        self._rules = rules

    def prepare(self, network: Network, space: Space) -> None:
        model, grid, rules = self._supported(network, space), network.grid, self._rules
        allowed = permissions_in(model, vars(rules))
        loads = consumers(model)
        p_mw, weight = mw_by_bus(model, loads), mw_by_bus(model, loads.assign(p_mw=loads.p_mw * loads.priority))
        load = np.c_[weight, p_mw, (p_mw > 0) | (mw_by_bus(model, producers(model)) > 0)]
        self._faults = SingleFaults(after_a_fault(grid, rules.limits), allowed, load, self.operations)
        self.cost = len(model.net.line) * _FLOWS_PER_FAULT * _GROWTH ** max(self.operations - 2, 0)

    def values(self, solved: Solved) -> Floats:
        # Equal loads that were summed in another order must tie.
        return self._faults.unrestored_mw(solved.settings, solved.flows).sum(axis=1).round(9)

    def _supported(self, network: Network, space: Space) -> NetModel:
        evaluator = self._rules.evaluator
        if isinstance(network, UncertainModel):
            what = "uncertainty. Give the heaviest load as one of the scenarios"
        elif evaluator and evaluator.dispatches:
            what = "dispatch=True. Leave one of them out"
        elif not isinstance(network, NetModel) or (evaluator and type(evaluator).confirm is not Evaluator.confirm):
            what = f"the evaluator {name_of(type(evaluator))}: it restores with balanced flows. Leave one of them out"
        elif network.uncompiled:
            what = f"a net that needs runpp, for {'; '.join(network.uncompiled)}. Use n_minus_1 on its states"
        elif isinstance(space, SupplySpace):
            what = "a restoration: it judges the state before a fault. Use it in reconfigure"
        else:
            return network
        raise UnsupportedError(f"unrestored_load cannot be combined with {what}.")
