"""Writing the units of a hosting capacity to a net."""

import numpy as np
import pandas as pd
from pandapower import create_loads, pandapowerNet

from pp_reconfig.adapter.cells import adding_rows
from pp_reconfig.adapter.elements.new_sgens import write_units
from pp_reconfig.adapter.internals.versions import ZIP_COLUMNS
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.grid.model import CLOSED
from pp_reconfig.grid.topology.graph import components
from pp_reconfig.kernels import Floats, Ints

# The name is the only mark, so that the table gets no column of ours.
_NAME = "Hosted at bus {} (pp_reconfig)"


def write_connections(
    net: pandapowerNet, model: NetModel, table: str, buses: Ints, p_mw: Floats, q_mvar: Floats
) -> None:
    """They replace those that were written since the study, because its capacities do not add up."""
    frame, labels = net[table], model.grid.buses.label[buses].tolist()
    ours = {_NAME.format(label) for label in model.grid.buses.label.tolist()}
    is_ours = np.array([name in ours for name in frame.get("name", pd.Series("", frame.index)).astype(str)], bool)
    old, names = frame.index[is_ours].difference(model.net[table].index), [_NAME.format(label) for label in labels]
    if table == "sgen":
        write_units(net, labels, p_mw, q_mvar, own=(old, names))
        return
    for name in ("load", "res_load"):
        if name in net:
            net[name] = net[name].drop(index=old, errors="ignore")
    shares = dict(zip(ZIP_COLUMNS, 100 * _zip_shares(model, buses).T, strict=True))
    with adding_rows(net, "load"):
        create_loads(net, labels, p_mw=p_mw, q_mvar=q_mvar, name=names, type="wye", **shares)


def _zip_shares(model: NetModel, buses: Ints) -> Floats:
    """runpp gives all loads of a bus their mean shares. A new load with those shares leaves the others as they are."""
    grid = model.grid
    fused = components(grid.n_bus, grid.branches.ends[grid.graph.is_ideal & (grid.found_open_ends == CLOSED)])
    return grid.buses.zip_shares[[np.where(fused == fused[bus], grid.buses.zip_rank, -2).argmax() for bus in buses]]
