import copy

import numpy as np
import pandapower as pp
import pytest

import pp_reconfig as pr
from pp_reconfig.networks import yumbla_case
from support.active import ring
from support.generated import random_net
from support.oracle import solve
from support.seeds import seeds


@pytest.mark.parametrize(
    ("buses", "case", "initial", "best"),
    [
        (69, "A", 210.19, 187.06),
        (136, "A", 872.52, 862.75),
        pytest.param(880, "A", 119.84, 119.01, marks=pytest.mark.slow),
        pytest.param(69, "B", 1845.17, 1740.44, marks=pytest.mark.slow),
        pytest.param(136, "B", 8229.20, 8181.82, marks=pytest.mark.slow),
    ],
)
def test_the_published_costs(buses, case, initial, best):
    net, study = yumbla_case(buses, case)
    result = pr.reconfigure(net, **study)
    assert round(result.history.objective[0], 2) == initial
    assert result.feasible
    assert round(result.objective_value, 2) <= best


@pytest.mark.parametrize("seed", seeds([0, 1, 3], [4, 5, 6, 8, 10]))
def test_every_term_agrees_with_runpp(seed):
    net = random_net(seed)
    net.gen["co2_t_per_mwh"] = 0.7
    cost = pr.OperatingCost(
        price_per_mwh=80,
        carbon_price_per_t=30,
        source_co2_t_per_mwh=0.4,
        sgen_co2_t_per_mwh=0.2,
        fuel_per_mwh=11,
        buy_energy=seed % 2 == 0,
        cost_per_operation=0.001,
    )
    result = pr.reconfigure(net, objective=cost)
    result.apply(net)
    loss_mw = solve(net).loss_mw
    pp.runpp(net, numba=False, lightsim2grid=False)
    imported = net.res_ext_grid.p_mw.sum() + net.res_gen.p_mw[net.gen.slack].sum()
    made, by_gens = net.res_sgen.p_mw.sum(), net.res_gen.p_mw[~net.gen.slack].sum()
    carbon = 30 * (0.4 * imported + 0.2 * made + 0.7 * by_gens)
    expected = 80 * (imported if cost.buy_energy else loss_mw) + carbon + 11 * made + 0.001 * len(result.plan)
    assert result.objective_value == pytest.approx(expected, rel=1e-6)


def test_a_dear_operation_is_not_made():
    assert len(pr.reconfigure(ring(), objective=pr.OperatingCost(price_per_mwh=50)).plan) == 2
    assert pr.reconfigure(ring(), objective=pr.OperatingCost(price_per_mwh=50, cost_per_operation=5)).plan.empty


def test_fuel_comes_from_poly_cost():
    net = ring()
    pp.create_poly_cost(net, pp.create_sgen(net, 2, 0.3), "sgen", cp1_eur_per_mw=40)
    cost = pr.OperatingCost(price_per_mwh=0, fuel_per_mwh="poly_cost")
    assert pr.reconfigure(net, objective=cost).objective_value == pytest.approx(12)
    curved = copy.deepcopy(net)
    curved.poly_cost["cp2_eur_per_mw2"] = 1.0
    with pytest.raises(pr.UnsupportedError, match="cp2_eur_per_mw2"):
        pr.reconfigure(curved, objective=cost)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "needs a price"),
        ({"carbon_price_per_t": -1}, "carbon_price_per_t"),
        ({"source_co2_t_per_mwh": np.nan}, "source_co2_t_per_mwh"),
        ({"price_per_mwh": [1, 2]}, "go in Scenarios"),
        ({"price_per_mwh": 1, "fuel_per_mwh": {7: 1}}, "sgen 7"),
        ({"fuel_per_mwh": "diesel"}, "poly_cost"),
        ({"buy_energy": "yes"}, "True or False"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises(pr.InputError, match=message):
        pr.reconfigure(ring(), objective=pr.OperatingCost(**keywords))
