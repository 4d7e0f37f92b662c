"""The generated nets and the oracle are what the property tests take them for."""

import functools

import networkx as nx
import pandapower as pp
import pytest
from pandapower.toolbox import nets_equal

from support import oracle
from support.generated import FEATURES, features, random_feeders, random_net
from support.generated.blank import blank_net

SEEDS = range(12)
shared_net = functools.cache(random_net)


def add_line(net, from_bus, to_bus, **columns):
    return pp.create_line_from_parameters(net, from_bus, to_bus, 2.0, 0.4, 0.3, 0.0, 0.4, **columns)


def add_station(net, bus, shift_degree=0.0):
    hv_bus = pp.create_bus(net, 110.0)
    pp.create_ext_grid(net, hv_bus)
    pp.create_transformer_from_parameters(net, hv_bus, bus, 25.0, 110.0, 20.0, 0.4, 12.0, 14.0, 0.1, shift_degree)


@pytest.fixture
def ring():
    """Line n joins bus n to the next; bus 0 is fed and the others have 1 MW each."""
    net = blank_net()
    pp.create_buses(net, 4, 20.0)
    add_station(net, 0)
    for bus in range(4):
        add_line(net, bus, (bus + 1) % 4)
    pp.create_loads(net, [1, 2, 3], p_mw=1.0)
    return net


@pytest.fixture
def switched_ring(ring):
    """Line 0 has no switch, line 1 has switch 0, line 2 has 1 and 2 (both open), line 3 has 3 and 4."""
    pp.create_switches(ring, [1, 2, 3, 3, 0], [1, 2, 2, 3, 3], "l", closed=[True, False, False, True, True])
    return ring


def operations_by_open_switches(net):
    return sorted((sorted(state.open_switches), state.operations) for state in oracle.radial_states(net))


def test_twelve_seeds_cover_every_feature():
    assert set().union(*(features(shared_net(seed)) for seed in SEEDS)) == FEATURES


@pytest.mark.parametrize("seed", SEEDS)
def test_a_generated_net_solves_and_has_few_states(seed):
    net = shared_net(seed)
    states = list(oracle.radial_states(net))
    assert oracle.solve(net).supplied == oracle.supplied_buses(net)
    assert 8 <= len(states) == len(set(states)) <= 60
    assert (oracle.found_state(net) in states) == oracle.is_radial(net)


def test_a_seed_always_gives_the_same_net():
    assert nets_equal(random_net(2), shared_net(2))


def test_limits_bind_in_some_states_only():
    net = shared_net(0)

    def keeps_limits(state):
        return oracle.within_limits(net, oracle.solve(oracle.with_state(net, state)))

    assert any(map(keeps_limits, oracle.radial_states(net)))
    assert not all(map(keeps_limits, oracle.radial_states(net)))


def test_q_limits_bind_in_some_states_only():
    net = shared_net(9)
    gens = net.gen[net.gen.in_service]

    def holds_voltage(state):
        return oracle.solve(oracle.with_state(net, state)).vm_pu[gens.bus].tolist() == pytest.approx(gens.vm_pu)

    assert holds_voltage(oracle.found_state(net))
    assert not all(map(holds_voltage, oracle.radial_states(net)))


def test_plain_feeders_are_radial_with_a_realistic_drop():
    net = random_feeders(0, buses=200, ties=9)
    assert (len(net.bus), (~net.line.in_service).sum()) == (200, 9)
    assert oracle.is_radial(net)
    assert 0.92 < oracle.solve(net).min_vm_pu < 0.97


def test_without_switches_the_states_are_the_spanning_trees():
    net = random_feeders(1, buses=12, ties=3)
    graph = nx.MultiGraph(list(zip(net.line.from_bus, net.line.to_bus, strict=True)))
    assert len(set(oracle.radial_states(net))) == round(nx.number_of_spanning_trees(graph))


def test_a_line_opens_at_one_end_or_stays_as_found(switched_ring):
    expected = [([0], 3), ([1], 1), ([1, 2], 0), ([2], 1), ([3], 3), ([4], 3)]
    assert operations_by_open_switches(switched_ring) == expected


def test_a_bus_switch_on_a_loop_of_lines_is_a_tie(ring):
    ring.line.loc[2, "in_service"] = False
    pp.create_switches(ring, [2, 1], [3, 1], ["b", "l"], closed=[False, True])
    assert operations_by_open_switches(ring) == [([0], 0), ([1], 2)]
    assert {state.open_lines for state in oracle.radial_states(ring)} == {frozenset([2])}


@pytest.mark.parametrize("closed", [True, False])
def test_a_coupler_between_stations_is_left_as_found(switched_ring, closed):
    before = operations_by_open_switches(switched_ring)
    busbar = pp.create_bus(switched_ring, 20.0)
    add_station(switched_ring, busbar)
    coupler = pp.create_switch(switched_ring, 0, busbar, "b", closed=closed)
    also_open = [] if closed else [coupler]
    assert operations_by_open_switches(switched_ring) == sorted((rows + also_open, n) for rows, n in before)


# With the tie, the line to bus 2 and the two ways round the ring are three paths of 1, 2 and 2 lines.
@pytest.mark.parametrize(("shift_degree", "states"), [(0.0, 1 * 2 + 1 * 2 + 2 * 2), (150.0, 4), (None, 4)])
def test_a_tie_closes_only_to_a_supplied_bus_of_like_shift(ring, shift_degree, states):
    far_bus = pp.create_bus(ring, 20.0)
    if shift_degree is not None:
        add_station(ring, far_bus, shift_degree)
    add_line(ring, 2, far_bus, in_service=False)
    assert len(list(oracle.radial_states(ring))) == states


def test_brute_force_opens_the_ring_opposite_its_source(ring):
    loss_mw = {min(state.open_lines): solution.loss_mw for state, solution in oracle.brute_force(ring)}
    assert loss_mw[1] == pytest.approx(loss_mw[2])
    # At 20 kV and 0.8 ohm a line, 1 MW loses 2 kW: 1 + 4 + 9 such units against 1 + 1 + 4.
    assert loss_mw[0] - loss_mw[1] == pytest.approx(8 * 0.002, rel=0.06)
    assert ring.line.in_service.all()
    assert ring.res_bus.empty


def test_the_loss_is_what_the_loads_do_not_get(ring):
    behind_switch, behind_impedance = pp.create_buses(ring, 2, 20.0)
    pp.create_switch(ring, 2, behind_switch, "b", z_ohm=1.0)
    pp.create_impedance(ring, behind_switch, behind_impedance, 0.02, 0.02, sn_mva=10.0)
    pp.create_load(ring, behind_impedance, p_mw=1.0)
    pp.runpp(ring, numba=False)
    assert oracle.solve(ring).loss_mw == pytest.approx(ring.res_ext_grid.p_mw.sum() - 4.0, abs=1e-7)


def test_a_net_that_does_not_converge_has_no_solution(ring):
    ring.load["p_mw"] = 1000.0
    assert oracle.solve(ring) is None
    assert not oracle.within_limits(ring, None)


def test_a_limit_is_the_argument_then_the_column_then_the_default(ring):
    solution = oracle.solve(ring)
    assert oracle.within_limits(ring, solution)
    assert not oracle.within_limits(ring, solution, max_vm_pu=0.999)
    ring.bus.loc[2, "min_vm_pu"] = 1.0
    assert not oracle.within_limits(ring, solution)
    assert oracle.within_limits(ring, solution, min_vm_pu=0.9)
    ring.trafo["max_loading_percent"] = 5.0
    assert not oracle.within_limits(ring, solution, min_vm_pu=0.9)
    assert oracle.within_limits(ring, solution, min_vm_pu=0.9, max_loading_percent=50.0)
