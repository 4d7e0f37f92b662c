import copy

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from scipy.optimize import minimize

import pp_reconfig as pr
from support.generated.feeders import random_feeders
from support.hosting import Site, feeder, in_band
from support.nets import replay
from support.oracle import is_radial, radial_states, solve, with_state
from support.seeds import seeds

approx = pytest.approx
BEST_KNOWN = {"generation": [12.370, 11.479, 12.433, 10.804], "load": [8.524, 6.698, 6.239, 6.188]}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("kind", BEST_KNOWN)
def test_the_best_known_states_of_oberrhein(kind, seed):
    net = in_band(pandapower.networks.mv_oberrhein(scenario=kind))
    rows = pr.hosting_capacity(net, [103, 50, 205, 42], kind, reconfigure=True, seed=seed).res_bus
    assert (rows.p_mw >= 0.995 * np.array(BEST_KNOWN[kind])).all()


@pytest.mark.parametrize("seed", seeds([0, 1], range(12)))
def test_the_state_that_hosts_most_is_that_of_brute_force(seed):
    net, kind = in_band(random_feeders(seed, 7, 1), 0.9, 1.04), ("generation", "load")[seed % 2]
    bus, best = net.load.bus.iloc[-1], 0.0
    for state in radial_states(net):
        other = with_state(net, state)
        if solve(other) is not None and (own := pr.hosting_capacity(other, [bus], kind)).violations.empty:
            best = max(best, own.res_bus.p_mw[bus])
    result = pr.hosting_capacity(net, [bus], kind, reconfigure=True)
    assert result.res_bus.p_mw[bus] == approx(best, rel=1e-3)
    result.switching[bus].apply(net)
    assert is_radial(net) and Site(net, kind).check(result.res_bus, shares=[0, 0.5, 0.999])


def test_a_state_that_needs_the_unit_to_run_is_not_chosen():
    """Fed from the far end, bus 1 would export past all the loads. But with the unit off, they overload that line."""
    net = feeder(ka=0.1, km=0.5, load_mw=0.8)
    net.line.loc[4, "max_i_ka"], net.line.loc[0, "max_i_ka"] = 0.2, 0.098
    free = pr.hosting_capacity(net, [4], reconfigure=True).res_bus.loc[4]
    net.line.loc[3, "max_i_ka"] = 0.06
    held = pr.hosting_capacity(net, [4], reconfigure=True)
    assert (free.open_lines, held.res_bus.open_lines[4]) == ((0,), (1,))
    assert held.switching[4].feasible


def test_each_bus_has_its_own_plan_and_losses():
    net = feeder(ka=1.0)
    result = pr.hosting_capacity(net, [0, 1, 4], reconfigure=True, max_operations=2, n_jobs=2)
    rows = result.res_bus
    assert rows.p_mw[4] > 2 * rows.as_found_p_mw[4] and rows.operations.tolist() == [0, 0, 2]
    pp.runpp(net, numba=False)
    found_mw, (*_, after) = net.res_line.pl_mw.sum(), replay(result.switching[4].plan, net)
    pp.runpp(after, numba=False)
    assert rows.loss_change_mw[4] == approx(after.res_line.pl_mw.sum() - found_mw, abs=1e-8)
    assert tuple(after.line.index[~after.line.in_service]) == rows.open_lines[4]
    result.apply(net, bus=4)
    assert net.line.in_service.equals(after.line.in_service)
    result.apply(net, bus=1)
    assert (net.sgen.bus.tolist(), net.line.index[~net.line.in_service].tolist()) == ([1], [4])
    assert "Switching for bus 4" in str(result)
    assert pr.hosting_capacity(feeder(), [4], reconfigure=True, max_operations=1).res_bus.operations[4] == 0


def fork():
    """Two laterals behind one trunk."""
    net = feeder(4, ka=1.0)
    net.line.loc[2, "from_bus"] = 1
    net.line.loc[2, "length_km"] = 6.0
    return net


@pytest.mark.parametrize("kind", ["generation", "load"])
def test_the_total_is_that_of_scipy_over_runpp(kind):
    net, buses = fork(), [2, 3]
    result = pr.hosting_capacity(net, buses, kind, together=True)
    scratch, table = copy.deepcopy(net), "sgen" if kind == "generation" else "load"
    rows = (pp.create_sgens if kind == "generation" else pp.create_loads)(scratch, buses, 0.0)

    def room(p_mw):
        scratch[table].loc[rows, "p_mw"] = p_mw
        pp.runpp(scratch, numba=False, tolerance_mva=1e-11)
        return 100 * (0.05 - (scratch.res_bus.vm_pu[buses].to_numpy() - 1) * (1 if kind == "generation" else -1))

    best = minimize(lambda x: -x.sum(), [1, 1], method="SLSQP", constraints={"type": "ineq", "fun": room}, tol=1e-5)
    assert result.total_mw == approx(-best.fun, rel=1e-4) == result.res_bus.p_mw.sum()
    assert result.res_bus.p_mw.tolist() == approx(best.x, rel=1e-3)
    assert result.res_bus.limiting_index.tolist() == buses
    result.apply(net)
    pp.runpp(net, numba=False)
    assert (net.res_bus.vm_pu - 1).abs().max() == approx(0.05, abs=1e-5)


@pytest.mark.parametrize("seed", seeds([0], range(20)))
def test_shared_sizes_hold_and_none_can_grow(seed):
    net, kind = in_band(random_feeders(seed, 30, 2), 0.9, 1.03), ("generation", "load")[seed % 2]
    rows = pr.hosting_capacity(net, net.bus.index[2::6], kind, together=True).res_bus.dropna(subset="p_mw")
    site, sizes = Site(net, kind), rows.p_mw.to_dict()
    assert not site.broken(sizes) and (rows.p_mw <= rows.alone_p_mw).all()
    assert rows.p_mw.sum() >= 0.9999 * rows.alone_p_mw.max()
    for bus, row in rows[rows.p_mw < 0.99 * rows.alone_p_mw].iterrows():
        named = row.limiting_element, row.limiting_index, row.limiting_quantity
        assert named in site.broken(sizes | {bus: row.p_mw + 0.01 * row.alone_p_mw})


def test_switching_raises_the_total():
    net, cases = feeder(ka=1.0), pr.Scenarios(load_factor=[1.0, 0.3])
    result = pr.hosting_capacity(net, [1, 4], together=True, reconfigure=True, scenarios=cases)
    assert result.total_mw > 1.8 * result.res_bus.as_found_p_mw.sum()
    result.apply(net)
    net.load["scaling"] = 0.3
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.max() == approx(1.05, abs=1e-5)
