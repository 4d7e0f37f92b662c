"""The estimate by which a restoration passes over moves, against the power flow of each move."""

import numpy as np
import pytest

import pp_reconfig as pr
from pp_reconfig.plugin_api import checks_of
from support.generated import random_net, troubled_net
from support.nets import named
from support.seeds import seeds


def estimates_and_violations(net, line, limits=None):
    """For every move of some states after the fault."""
    found = [np.empty((0, 2))]

    def compare(problem, rng):
        space, level = problem.space, checks_of(problem.bounds).level
        for state in (space.start, space.fullest(), *space.sample(rng, 3)):
            if len(moves := space.moves(state)):
                violation = problem.bounds.excess(problem.flows(space.after(state, moves)[0]))
                found.append(np.c_[space.estimated_excess(state, moves, level), violation])

    pr.restoration_table(net, {"line": [line]}, method=compare, limits=limits, verify=False)
    return np.concatenate(found).T


def test_it_is_close_in_a_real_net():
    estimate, violation = estimates_and_violations(named("mv_oberrhein"), 72)
    assert (violation == 0).sum() > 100 and estimate[violation == 0].max() < 0.01
    is_clear = (violation > 0.1) & (violation < 3) & (estimate > 0)
    assert is_clear.sum() > 100
    assert np.percentile(estimate[is_clear] / violation[is_clear], [10, 100]) == pytest.approx([1, 1], abs=0.1)


@pytest.mark.parametrize("seed", seeds([1], range(30)))
@pytest.mark.parametrize("make", [random_net, troubled_net])
def test_it_sees_no_trouble_where_there_is_none(make, seed):
    net, limits = make(seed), pr.Limits(min_vm_pu=0.98, max_vm_pu=1.1, max_loading_percent=30)
    estimate, violation = estimates_and_violations(net, net.line.index[seed % len(net.line)], limits)
    assert (estimate >= 0).all() and (estimate <= 1.1 * violation + 0.01).all()
