"""`restore` and `select_controls` under uncertainty, against runpp and `loadability` at the corners."""

import pandapower as pp
import pytest

import pp_reconfig as pr
from support import oracle
from support.nets import applied, named, ring


def scaled(net, factor):
    net.load["scaling"] *= factor
    return net


def test_a_restoration_holds_its_limits_over_the_intervals():
    net, uncertainty = ring(), pr.Uncertainty(load=0.2)
    plain = pr.restore(net, {"line": [0]})
    limits = pr.Limits(max_loading_percent=1.1 * plain.after.max_loading_percent)
    result = pr.restore(net, {"line": [0]}, uncertainty=uncertainty, limits=limits)
    assert result.feasible
    assert (plain.unsupplied_mw, result.unsupplied_mw) == (0, 1)
    assert oracle.solve(scaled(applied(result, net), 1.2)).max_loading_percent <= limits.max_loading_percent
    assert result.after.loss_mw == pytest.approx(oracle.solve(applied(result, net)).loss_mw)
    assert result.check(pr.Scenarios(load_factor=1.0)).feasible
    table = pr.restoration_table(net, {"line": [0]}, uncertainty=uncertainty, limits=limits)
    assert table.unsupplied_mw.tolist() == [1]


@pytest.mark.parametrize("limits", [None, pr.Limits(min_vm_pu=0.91)])
def test_the_margin_of_a_set_is_that_of_the_greatest_demand(limits):
    net = named("case33bw")
    pp.create_shunt(net, 15, q_mvar=-0.2, step=0, max_step=3)
    result = pr.select_controls(net, contingencies=[], uncertainty=pr.Uncertainty(load=0.1), limits=limits)
    heaviest = scaled(applied(result, net), 1.1)
    assert result.sets.lambda_min[len(result.smallest)] == pytest.approx(pr.loadability(heaviest).lambda_max, rel=1e-4)
    assert bool(result.smallest) == (limits is not None)
    assert oracle.solve(heaviest).min_vm_pu >= (0.91 if limits else 0)
