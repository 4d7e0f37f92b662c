"""Reactive powers follow their capability curves along a PV curve."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import brentq

import pp_reconfig as pr
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.growth import read_growth
from pp_reconfig.adapter.reference.pv_point import fault_at
from pp_reconfig.grid.flows import Settings
from pp_reconfig.solvers.continuation.margin import ENDINGS, Continuation
from support.capability import INVERTER, MACHINE, feeder, random_plants, with_curves
from support.seeds import seeds


def traced(net, direction, scenarios=None):
    model = NetModel(net, scenarios)
    growth, grid = read_growth(model, direction), model.grid
    return Continuation(grid, growth.demand, growth.gen_p, bends=growth.bends), Settings.of(grid, grid.devices.closed)


def two_bus_nose(p_mw, rise, curve):
    """With the plant at its upper limit, the nose is where the equation of the voltage has a double root."""

    def discriminant(factor):
        made = p_mw + (factor - 1) * rise
        p, q = factor - made, 0.5 * factor - np.interp(made, curve[:, 0], curve[:, 2])
        r, x = 1.2 / 400, 1.4 / 400
        return 1 - 2 * (r * p + x * q) - 2 * np.hypot(r, x) * np.hypot(p, q)

    return brentq(discriminant, 1, 1000)


@pytest.mark.parametrize("rise", [0.0, 0.005, 0.02, 0.3])
@pytest.mark.parametrize("curve", [MACHINE, INVERTER], ids=["machine", "inverter"])
@pytest.mark.parametrize("table", ["gen", "sgen"])
def test_the_nose_of_two_buses_in_each_scenario(table, curve, rise):
    net = feeder(2)
    pp.create_gen(net, 1, 1.7, 1.0) if table == "gen" else pp.create_sgen(net, 1, 1.7, 5.0)
    scenarios = pr.Scenarios(profiles={(table, "p_mw"): pd.DataFrame({0: [0.0, 1.0, 1.3]})})
    continuation, found = traced(
        with_curves(net, {(table, 0): curve}), {"load": [0], (table, "p_mw"): {0: rise}}, scenarios
    )
    ours = [continuation.curve(found, case).lambda_max for case in range(3)]
    assert ours == pytest.approx([two_bus_nose(p_mw, rise, curve) for p_mw in (0.0, 1.0, 1.3)], rel=1e-8)
    assert continuation.noses(found).lambda_max[0] == min(ours)


@pytest.mark.parametrize("seed", seeds(range(4), range(100)))
def test_the_points_of_a_curve_solve_the_equations_of_pandapower(seed):
    net, rng = random_plants(seed), np.random.default_rng(seed)
    net.user_pf_options["enforce_p_lims"] = False
    rates = {"gen": rng.uniform(-0.2, 1, 3), "sgen": rng.uniform(-0.2, 1, 3) * [1, 0, 1], "load": np.ones(5)}
    continuation, found = traced(net, {table: dict(enumerate(own)) for table, own in rates.items()})
    curve = continuation.curve(found, lower_branch=True, fine=True)
    assert ENDINGS[curve.ending] in ("saddle_node", "limit_induced")
    for point in {curve.nose, *np.linspace(0, len(curve.lambdas) - 1, 7).astype(int)}:
        grown = copy.deepcopy(net)
        for table, own in rates.items():
            for column in ("p_mw",) if table == "gen" else ("p_mw", "q_mvar"):
                grown[table][column] *= 1 + (curve.lambdas[point] - 1) * own
        assert fault_at(grown, curve.v[point]) is None


@pytest.mark.parametrize("at_lambda", [0.5, 1.0, 2.2, 9.0])
def test_the_demand_that_a_growing_sgen_adds(at_lambda):
    net = feeder(2)
    pp.create_sgen(net, 1, 0.8, 0.3, scaling=0.5)
    growth = read_growth(NetModel(with_curves(net, {("sgen", 0): INVERTER})), {"sgen": [0]})
    q_mvar = [min(0.3 * each, np.interp(0.8 * each, *INVERTER.T[::2])) for each in (1.0, at_lambda)]
    expected = -0.5 * complex(0.8 * (at_lambda - 1), q_mvar[1] - q_mvar[0]) / net.sn_mva
    assert growth.added_demand(at_lambda)[0] == pytest.approx([0, expected], abs=1e-10)
