"""What `Uncertainty` and `WindUnit` mean, and what they refuse."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_reconfig as pr
from support.oracle import solve

CURVE = pd.DataFrame({"wind_m_s": [3.0, 12.0, 25.0], "p_mw": [0.0, 0.9, 0.9], "q_mvar": [0.0, -0.3, -0.3]})


def bounds(low, high, index=(0,)):
    return pd.DataFrame({"min_p_mw": low, "max_p_mw": high}, index=list(index))


def loss_with(net, *injections):
    net = copy.deepcopy(net)
    for bus, power in injections:
        pp.create_sgen(net, bus, power.real, power.imag)
    return solve(net).loss_mw


@pytest.mark.parametrize(
    ("kind", "speed", "kw", "kvar"),
    [("induction", 8.12, 343.50, -85.23), ("doubly_fed", 9.5, 466.90, -258.34), ("induction", 20, 700, -200)],
)
def test_the_fitted_curves_are_the_published_ones(kind, speed, kw, kvar):
    assert 1000 * pr.WindUnit(1, (5, 6), kind).power(speed) == pytest.approx(kw + 1j * kvar, abs=0.01)
    assert 500 * pr.WindUnit(1, (5, 6), kind, rated_mw=1.4).power(speed) == pytest.approx(kw + 1j * kvar, abs=0.01)


def test_an_own_curve_is_linear_between_its_rows_and_zero_outside():
    assert pr.WindUnit(1, (5, 6), curve=CURVE).power([2, 6, 25, 25.01]) == pytest.approx([0, 0.3 - 0.1j, 0.9 - 0.3j, 0])
    power = pr.WindUnit(1, (5, 6), "doubly_fed", curve=CURVE[["wind_m_s", "p_mw"]]).power(6)
    assert power.real / abs(power) == pytest.approx(0.875, abs=1e-4) and power.imag < 0
    points = pd.DataFrame({"wind_m_s": [4, 6, 8], "p_mw": [0.0, 0.5, 0.4]})
    assert pr.WindUnit(1, (5, 6), curve=points, fit=True).power([6, 7, 30]).real == pytest.approx([0.3, 0.4, 0.5])


def test_a_cut_out_within_the_speeds_is_enclosed():
    net = pr.networks.bw33()
    result = pr.interval_power_flow(net, pr.Uncertainty(wind=pr.WindUnit(29, (20, 30), curve=CURVE)))
    assert result.loss_mw == pytest.approx((loss_with(net, (29, 0.9 - 0.3j)), loss_with(net)), abs=5e-4)
    assert result.loss_mw[0] <= loss_with(net, (29, 0.9 - 0.3j)) and loss_with(net) <= result.loss_mw[1]


def test_sites_are_independent():
    net = pr.networks.bw33()
    units = [
        [
            pr.WindUnit(bus, (3, 12), curve=CURVE, rated_mw=2.5, site=site)
            for bus, site in zip((17, 29), sites, strict=True)
        ]
        for sites in ("aa", "ab")
    ]
    together, apart = (pr.interval_power_flow(net, pr.Uncertainty(wind=wind)) for wind in units)
    one_sided = loss_with(net, (17, units[1][0].power(12)))
    current = [result.res_line.max_i_ka.loc[4] for result in (together, apart)]
    assert apart.loss_mw[0] <= one_sided <= apart.loss_mw[1]
    assert apart.loss_mw[0] < together.loss_mw[0] and current[0] <= current[1]


def test_bounds_follow_labels_scaling_and_scenarios():
    net = pr.networks.bw33()
    net.load.index += 100
    net.load["scaling"] = 0.5
    net.load.loc[116, "p_mw"] = 0.0
    uncertainty = pr.Uncertainty(load=bounds([0.1, 0.2], [0.5, 0.9], [130, 116]))
    result = pr.interval_power_flow(net, uncertainty, scenarios=pr.Scenarios(hours=3, load_factor=[1.5]))
    for end, values in enumerate(([0.1, 0.2], [0.5, 0.9])):
        corner = copy.deepcopy(net)
        corner.load.loc[[130, 116], "p_mw"] = values
        corner.load["scaling"] = 0.75
        assert result.energy_loss_mwh[end] == pytest.approx(3 * solve(corner).loss_mw, rel=1e-5)


def test_generation_stays_within_enforced_limits():
    net = pr.networks.bw33()
    pp.create_sgen(net, 29, 0.3, 0.4, scaling=0.8, min_q_mvar=-1.0, max_q_mvar=0.42)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    result = pr.interval_power_flow(net, pr.Uncertainty(sgen=0.5, wind=pr.WindUnit(17, (8, 8))))
    net.sgen[["p_mw", "q_mvar"]] *= 1.5
    assert result.loss_mw[0] == pytest.approx(loss_with(net, (17, pr.WindUnit(17, (8, 8)).power(8))), rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"load": bounds([0.1, 0.3], [0.2, 0.2], [4, 7])}, r"load 7 has reversed bounds: min_p_mw \(0.3\)"),
        ({"sgen": bounds(np.nan, 0.2, [5])}, "sgen is NaN in row 5, column min_p_mw"),
        ({"load": bounds(0.1, 0.2, [999])}, "load 999, which is not an index"),
        ({"load": bounds(0.1, 0.2, [3, 3])}, "row 3 more than once"),
        ({"load": bounds(0.1, 0.2)[["min_p_mw"]]}, "lacks the column max_p_mw"),
        ({"load": np.nan}, "load is NaN"),
        ({"load": -0.1}, "from 0 to 1"),
        ({"load": 20}, "0.1 is 10 %"),
        ({"sgen": (0.2, -0.1)}, "sgen is reversed"),
        ({"load": "10%"}, "must be a share"),
        ({"wind": 0.3}, "takes WindUnit"),
        ({"wind": pr.WindUnit(999, (5, 6))}, "bus 999"),
    ],
)
def test_bad_uncertainty_is_named(arguments, message):
    with pytest.raises(pr.InputError, match=message):
        pr.interval_power_flow(pr.networks.bus2(), pr.Uncertainty(**arguments))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"speed_m_s": (9, 6)}, "bus 17: speed_m_s is reversed"),
        ({"speed_m_s": (np.nan, 6)}, "nan"),
        ({"speed_m_s": 6}, r"\(least, greatest\)"),
        ({"kind": "doubly fed"}, "Did you mean 'doubly_fed'"),
        ({"rated_mw": -1}, "rated_mw is -1"),
        ({"curve": CURVE[::-1]}, "must rise"),
        ({"curve": CURVE.assign(p_mw=[0, np.nan, 1])}, "NaN in row 1"),
        ({"curve": CURVE[["p_mw"]]}, "columns wind_m_s and p_mw"),
    ],
)
def test_a_bad_wind_unit_is_named(arguments, message):
    with pytest.raises(pr.InputError, match=message):
        pr.WindUnit(**{"bus": 17, "speed_m_s": (6, 9), **arguments})
