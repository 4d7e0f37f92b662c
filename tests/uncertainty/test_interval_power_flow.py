"""The interval power flow against runpp, the published tables and an analytic case."""

import copy
from fractions import Fraction

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import pp_reconfig as pr
from pp_reconfig.kernels import kernel
from pp_reconfig.networks import seta_study
from pp_reconfig.solvers.interval.arithmetic import add, multiply, root, scale, squared_over
from support.generated import random_net
from support.oracle import _solve_in_place, solve
from support.seeds import seeds

WIDE = pr.Uncertainty(load=0.2, sgen=0.3)
SHARES = {"load": 0.2, "sgen": 0.3, "asymmetric_load": 0.2, "asymmetric_sgen": 0.3}


def moved(net, draw):
    """The net with every power at `draw(table, rows)`, from -1 to 1, within WIDE."""
    net = copy.deepcopy(net)
    for table, share in SHARES.items():
        for column in net[table].filter(regex=r"^[pq]_([abc]_)?m(w|var)$"):
            net[table][column] *= 1 + share * draw(table, len(net[table]))
    return net


def points(rng, n_random):
    for load, sgen in ((1, 1), (-1, -1)):  # the product itself has runpp solve the other two
        yield lambda table, n, load=load, sgen=sgen: load if table.endswith("load") else sgen
    for _ in range(n_random):
        yield lambda table, n: rng.choice([-1, 1], n)
        yield lambda table, n: rng.uniform(-1, 1, n)


def assert_holds(results, net):
    loss_mw = _solve_in_place(net).loss_mw
    for result in results:
        assert result.loss_mw[0] <= loss_mw <= result.loss_mw[1]
        for table in ("bus", "line", "trafo", "trafo3w"):
            ranges = getattr(result, f"res_{table}")
            for name in (column[4:] for column in ranges if column.startswith("min_")):
                values = net[f"res_{table}"][name].dropna()
                low, high = (ranges.loc[values.index, f"{side}_{name}"] for side in ("min", "max"))
                noise = 1e-7 if table != "bus" else 1e-12  # runpp's current in an open branch is not quite 0
                assert (low - noise <= values).all() and (values <= high + noise).all(), (table, name)


def check_generated(seed, n_random):
    net, rng = random_net(seed), np.random.default_rng(seed)
    if seed % 3 == 0:
        net.switch.loc[(net.switch.et == "l") & (rng.random(len(net.switch)) < 0.5), "closed"] = True
    if seed % 24 < 12:
        net.gen[["min_q_mvar", "max_q_mvar"]] *= 100
    results = [pr.interval_power_flow(net, WIDE, method) for method in ("enclosure", "krawczyk")]
    verified = [result for result in results if result.verified]
    for draw in points(rng, n_random) if verified else ():
        assert_holds(verified, moved(net, draw))
    return results


@pytest.mark.parametrize("seed", seeds([2, 3, 5], [6, 8]))
def test_no_runpp_solution_leaves_an_enclosure(seed):
    assert all(result.verified for result in check_generated(seed, 1))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(36))
def test_no_runpp_solution_leaves_an_enclosure_in_many_nets(seed):
    for result in check_generated(seed, 2):
        assert result.verified or "reactive limit" in result.reason


def in_state(net, open_branches):
    if open_branches:
        net.line["in_service"] = ~(net.line.index + 1).isin(open_branches)
    return net


PROPOSED_94 = (7, 34, 39, 42, 55, 63, 72, 83, 86, 88, 89, 90, 92)


@pytest.mark.parametrize(
    ("name", "state", "linear", "true", "tolerance"),
    [
        ("33-1", None, (107.158, 261.011), (116.647, 271.192), 0.01),
        pytest.param("33-2", None, (2.71, 6.60), (2.9546, 6.8644), 0.005, marks=pytest.mark.slow),
        ("69-1", None, (160.49, 296.23), (166.28, 302.77), 0.25),
        ("94", PROPOSED_94, (1861.4, 2833.2), (1889.1, 2862.5), 1.0),
    ],
)
def test_published_losses(name, state, linear, true, tolerance):
    net, uncertainty, scenarios = seta_study(name)
    for method, expected in (("linear", linear), ("enclosure", true)):
        result = pr.interval_power_flow(in_state(net, state), uncertainty, method, scenarios=scenarios)
        assert (result.energy_loss_mwh or 1000 * np.array(result.loss_mw)) == pytest.approx(expected, abs=tolerance)
        assert result.verified == (method == "enclosure") == (result.reason == "")


@pytest.mark.parametrize(
    ("name", "state", "true"),
    [
        ("33-3", (7, 9, 14, 28, 31), (99.27, 113.60)),  # the least loss lies inside the interval
        ("33-4", None, (68.61, 229.26)),
        ("33-4", (7, 10, 14, 28, 31), (55.75, 152.77)),
        ("69-2", None, (134.70, 258.91)),
    ],
)
def test_wind_is_enclosed_tightly(name, state, true):
    net, uncertainty, _ = seta_study(name)
    low, high = 1000 * np.array(pr.interval_power_flow(in_state(net, state), uncertainty).loss_mw)
    assert low <= true[0] + 0.005 and true[1] - 0.005 <= high  # the table is rounded to 0.01
    assert high - low <= 1.05 * (true[1] - true[0])


def test_the_two_bus_example_of_krawczyk():
    result = pr.interval_power_flow(pr.networks.bus2(), pr.Uncertainty(load=0.05), "krawczyk")
    bus = result.res_bus.loc[2]
    assert result.verified
    assert (bus.min_vm_pu, bus.max_vm_pu) == pytest.approx((0.9605, 0.9898), abs=1e-3)
    assert bus.min_vm_pu <= 0.96134 and bus.max_vm_pu >= 0.98808
    low, high = np.radians([bus.min_va_degree, bus.max_va_degree])
    assert low <= -0.35261 and high >= -0.31232
    assert high - low <= 1.01 * (0.3543 - 0.3120)  # as tight as the published one, which proves nothing
    assert result.loss_mw == pytest.approx((0.0182, 0.0230), abs=2e-4)


def test_monte_carlo_with_one_draw_gives_the_published_range():
    net, uncertainty, _ = seta_study("33-4")
    result = pr.interval_power_flow(net, uncertainty, "monte_carlo", options={"draws": "shared", "samples": 20_000})
    assert 1000 * np.array(result.loss_mw) == pytest.approx((89.63, 188.11), abs=0.05)
    assert not result.verified and "NOT verified" in repr(result)


def resistor(p_mw):
    """1 kV and 0.1 ohm: V = (1 + sqrt(1 - 0.4 P)) / 2, and collapse at 2.5 MW."""
    net = pr.networks.bus2()
    net.line[["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"]] = 0.1, 1e-9, 0.0
    net.load[["p_mw", "q_mvar"]] = p_mw, 0.0
    return net


def test_one_resistor_is_bounded_exactly():
    result = pr.interval_power_flow(resistor(1.5), pr.Uncertainty(load=(-0.2, 0.4)))
    exact = (1 + np.sqrt(1 - 0.4 * np.array([2.1, 1.2]))) / 2
    low, high = result.res_bus.loc[2]
    assert exact[0] - 1e-6 < low < exact[0] and exact[1] < high < exact[1] + 1e-6


@pytest.mark.parametrize("method", ["enclosure", "krawczyk"])
@pytest.mark.parametrize(("p_mw", "reason"), [(2.3, "inclusion test fails"), (3.0, "no solution")])
def test_intervals_that_reach_collapse_are_not_verified(method, p_mw, reason):
    result = pr.interval_power_flow(resistor(p_mw), pr.Uncertainty(load=0.1), method)
    assert not result.verified and reason in result.reason and reason in repr(result)
    assert np.isnan(result.loss_mw).all() and result.res_bus.isna().all().all()
    with pytest.raises(pr.NoSolutionError, match=reason):
        result.plot()


def test_what_is_beyond_the_method_is_named():
    assert "may reach a reactive limit" in pr.interval_power_flow(random_net(4), WIDE).reason
    net = pr.networks.bw33()
    pp.create_dcline(net, 5, 20, 0.1, 1.0, 0.0, 1.0, 1.0)
    result = pr.interval_power_flow(net, WIDE)
    assert not result.verified and "dcline 0" in result.reason
    with pytest.raises(pr.UnsupportedError, match="'compiled' cannot take uncertainty"):
        pr.interval_power_flow(net, WIDE, "compiled")


def test_a_fully_meshed_feeder():
    net = pr.networks.bw33()
    net.line["in_service"] = True
    result = pr.interval_power_flow(net, WIDE)
    ends = [solve(moved(net, lambda table, n, end=end: end)).loss_mw for end in (-1, 1)]
    assert result.verified and result.loss_mw[0] <= ends[0] and ends[1] <= result.loss_mw[1]
    assert np.ptp(result.loss_mw) < 1.25 * np.ptp(ends)


@pytest.mark.parametrize("scenario", [pytest.param("load", marks=pytest.mark.slow), "generation"])
def test_oberrhein_is_hardly_wider_than_its_corners(scenario):
    net = pn.mv_oberrhein(scenario)
    tables = copy.deepcopy({name: net[name] for name in ("load", "sgen", "res_bus")})
    result = pr.interval_power_flow(net, WIDE)
    assert all(net[name].equals(table) for name, table in tables.items())
    corners = [moved(net, lambda table, n, end=end: end if table == "load" else -end) for end in (-1, 1)]
    assert result.verified and np.ptp(result.loss_mw) < 1.25 * np.ptp([solve(net).loss_mw for net in corners])
    assert len(result.plot().collections) == 2


def test_parallel_transformers_with_unlike_taps_and_shifts():
    net = pn.simple_mv_open_ring_net()
    pp.create_transformer(net, 0, 1, "40 MVA 110/20 kV", tap_pos=3)
    net.trafo.loc[1, "shift_degree"] += 2.0
    pp.create_sgens(net, [3, 5], [4.0, 1.0], [0.5, -0.3])
    result = pr.interval_power_flow(net, WIDE)
    assert result.verified
    for draw in points(np.random.default_rng(0), 2):
        assert_holds([result], moved(net, draw))


def test_a_false_guarantee_is_caught_by_runpp():
    from pp_reconfig_plugins.evaluators.interval import Linear

    class Boastful(Linear):
        guaranteed = True

    with pytest.raises(pr.VerificationError, match="loss_mw"):
        pr.interval_power_flow(pr.networks.bw33(), WIDE, Boastful)


@pytest.mark.parametrize("name", ["enclosure", "linear"])
def test_without_uncertainty_a_method_is_a_plain_evaluator(name):
    assert "agrees with runpp" in pr.check_plugin("evaluator", name)


@kernel
def operations(a, b):
    x, y = (a, a), (b, b)
    return add(x, y), scale(a, y), multiply(x, y), squared_over(x, y, (abs(b), abs(b))), root((abs(a), abs(a)))


def test_rounding_is_outward():
    rng = np.random.default_rng(0)
    for a, b in rng.normal(size=(300, 2)) * 10.0 ** rng.integers(-12, 12, (300, 2)):
        x, y = Fraction(a), Fraction(b)
        *found, (least, most) = operations(a, b)
        for (low, high), exact in zip(found, (x + y, x * y, x * y, (x * x + y * y) / abs(y)), strict=True):
            assert Fraction(low) < exact < Fraction(high)
        assert Fraction(least) ** 2 < abs(x) < Fraction(most) ** 2
