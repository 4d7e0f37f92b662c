"""The load that `restoration_table` leaves off with so many operations beyond each isolation."""

import pandas as pd

import pp_reconfig as pr
from pp_reconfig.pipeline.request import SWITCHING_DEFAULTS
from pp_reconfig.studies.outages.isolation import IntactNet, Outage, faulted_nodes


def unsupplied_by_line(net, operations, **keywords):
    """A Series over the lines that can fail. The table counts the isolation too, so like faults go in together."""
    intact = IntactNet.of(net, "losses", False, SWITCHING_DEFAULTS | keywords)
    lines = net.line.index[net.line.in_service & (intact.model.grid.branches.stuck_open[: len(net.line)] != 3)]
    nodes = faulted_nodes(intact.model.grid, {"line": lines})
    isolating = pd.Series([Outage(intact, [node]).isolating_operations for node in nodes], lines)
    tables = (
        pr.restoration_table(
            net, {"line": alike.index}, max_operations=count + operations, shed=False, verify=False, **keywords
        )
        for count, alike in isolating.groupby(isolating)
    )
    return pd.concat(tables).set_index("index").unsupplied_mw[lines]
