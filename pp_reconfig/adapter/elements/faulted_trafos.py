"""Taking faulted transformers out of service, where no switch can isolate them."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pandapower import pandapowerNet

from pp_reconfig.adapter.elements.switch_states import apply_state
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.regulation.controllers import Controllers
from pp_reconfig.adapter.validation import copy_tables, flags, require_net
from pp_reconfig.grid.model import OPEN_BOTH, Kind
from pp_reconfig.kernels import Bools

Elements = Sequence[tuple[str, int]]


def take_out(net: pandapowerNet, elements: Elements) -> None:
    for table, label in elements:
        net[table]["in_service"] = flags(net, table, "in_service") & (net[table].index != label)


def taken_out(model: NetModel, elements: Elements) -> NetModel:
    """The model with these transformers out of service."""
    changed, branches = copy.copy(model), model.grid.branches
    changed.net = copy_tables(model.net)
    take_out(changed.net, elements)
    is_out = np.any([(branches.kind == Kind[t.upper()]) & (branches.label == label) for t, label in elements], axis=0)
    stuck_open = np.where(is_out, OPEN_BOTH, branches.stuck_open).astype(np.uint8)
    changed.grid = replace(model.grid, branches=replace(branches, stuck_open=stuck_open))
    if model.controllers is not None:
        changed.controllers = Controllers(changed.net, changed.grid)
        changed._take(model.scenarios)
    return changed


def apply_with_outages(
    net: pandapowerNet, studied: pandapowerNet, closed: Bools, operable: Bools, out: Elements
) -> None:
    """`apply_state`, for a `studied` net in which the transformers `out` were taken out of service."""
    if out:
        require_net(net)
        trial = copy_tables(net)
        take_out(trial, out)
        apply_state(trial, studied, closed, operable)  # raises before `net` is touched
        take_out(net, out)
    apply_state(net, studied, closed, operable)
