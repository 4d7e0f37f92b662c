"""What the feeders of a net carry."""

import numpy as np
import pandapower as pp
import pytest

import pp_reconfig as pr
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.grid.topology.feeders import carried_mw
from support.generated.blank import blank_net


def stations_without_losses():
    """Two 20 kV feeders of two stations each. All load and generation is at the end of 0.4 kV cables."""
    net = blank_net()
    pp.create_ext_grid(net, bar := pp.create_bus(net, 20.0))
    for p_mw in (0.15, 0.1):
        last = bar
        for _ in range(2):
            mv, lv, house = pp.create_buses(net, 3, [20.0, 0.4, 0.4])
            pp.create_lines_from_parameters(net, [last, lv], [mv, house], [1.0, 0.05], 0.0, 0.1, 0.0, 0.4)
            pp.create_transformer_from_parameters(net, mv, lv, 0.4, 20, 0.4, 0.0, 4, 0.0, 0.0)
            pp.create_load(net, house, p_mw, 0.02, scaling=0.8)
            last = mv
    pp.create_sgen(net, house, 0.03)
    pp.create_gen(net, lv, 0.02)
    pp.runpp(net, numba=False, init="flat")
    return net


def test_a_line_carries_the_load_behind_its_transformers():
    net = stations_without_losses()
    grid = NetModel(net).grid
    carried = carried_mw(grid, grid.found_open_ends)
    assert carried == pytest.approx(np.r_[net.res_line.p_from_mw, net.res_trafo.p_hv_mw], abs=1e-7)


def test_feeders_are_listed_with_what_they_carry():
    net = stations_without_losses()
    feeders = pr.check_topology(net).feeders
    assert feeders.index[feeders.vn_kv == 20].tolist() == [0, 4]
    assert feeders.p_mw.tolist() == pytest.approx(net.res_line.p_from_mw[feeders.index].tolist(), abs=1e-7)
