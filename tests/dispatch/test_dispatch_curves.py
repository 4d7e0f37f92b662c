"""Dispatch within Q capability curves, against a grid of set points solved by runpp."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_reconfig as pr
from support import oracle
from support.capability import INVERTER, MACHINE, feeder, with_curves
from support.nets import LIFTED


def least_loss_mw(net, curve, outputs):
    """The loads take more Q than any curve gives, so the best Q is the most."""
    net, losses = copy.deepcopy(net), []
    for p_mw in outputs:
        net.sgen.loc[0, ["p_mw", "q_mvar", "scaling"]] = p_mw, np.interp(p_mw, *curve.T[::2]), 1.0
        losses.append(oracle.solve(net).loss_mw)
    return min(losses)


def within(result, curve):
    p, q = (result.schedule["sgen", column][0].to_numpy() for column in ("p_mw", "q_mvar"))
    return ((np.interp(p, *curve.T[:2]) - 1e-9 <= q) & (q <= np.interp(p, *curve.T[::2]) + 1e-9)).all()


@pytest.mark.parametrize("enforced", [True, False])
@pytest.mark.parametrize("curve", [MACHINE, INVERTER], ids=["machine", "inverter"])
def test_q_follows_the_output_of_each_scenario(curve, enforced):
    net = feeder()
    pp.create_sgen(net, 5, 1.0, 2.0, controllable=True, min_q_mvar=-1.0, max_q_mvar=1.0)
    with_curves(net, {("sgen", 0): curve}, enforced)
    available = [0.3, 0.8, 2.5]
    scenarios = pr.Scenarios(profiles={("sgen", "p_mw"): pd.DataFrame({0: available})})
    result = pr.reconfigure(net, scenarios=scenarios, dispatch=True, limits=LIFTED)
    best = sum(least_loss_mw(net, curve, np.linspace(0.6, 1, 11) * most) for most in available)
    # The machine's curve is level beyond 2 MW, which makes a hollow.
    assert result.dispatch_status == ("repaired" if curve is MACHINE else "optimal")
    assert within(result, curve)
    assert best * 0.99 < result.after.energy_loss_mwh < best + 1e-6


def test_a_unit_does_not_settle_in_a_hollow_of_its_curve():
    net = feeder()
    net.load["p_mw"] = 0.05
    pp.create_sgen(net, 5, 0.0, controllable=True, max_p_mw=2.0)
    curve = np.array([[0.0, 0.0, 0.0], [1.5, 0.0, 0.0], [2.0, -0.9, 0.9]])
    result = pr.reconfigure(with_curves(net, {("sgen", 0): curve}), dispatch=True, limits=LIFTED)
    assert result.dispatch_status == "repaired"
    assert within(result, curve)
    assert result.after.loss_mw < least_loss_mw(net, curve, np.r_[0:0.3:7j, 1.5:2:6j]) + 1e-6


def test_a_gen_has_the_limits_of_each_scenario():
    net = feeder()
    pp.create_sgen(net, 3, 0.5, controllable=True, min_q_mvar=-0.2, max_q_mvar=0.2)
    pp.create_gen(net, 5, 2.0, 1.05)
    with_curves(net, {("gen", 0): MACHINE})
    scenarios = pr.Scenarios(profiles={("gen", "p_mw"): pd.DataFrame({0: [0.5, 1.5]})})
    result = pr.reconfigure(net, scenarios=scenarios, dispatch=True, bound=True, limits=LIFTED)
    net.sgen["q_mvar"], energy = 0.2, 0.0
    for net.gen["p_mw"] in (0.5, 1.5):
        energy += oracle.solve(net).loss_mw
    assert result.after.energy_loss_mwh == pytest.approx(energy, rel=1e-5)
    assert result.lower_bound == pytest.approx(energy, rel=1e-3)


def test_an_unknown_curve_is_named():
    net = feeder()
    pp.create_sgen(net, 5, 1.0, controllable=True)
    with_curves(net, {("sgen", 0): MACHINE}, enforced=False).sgen["id_q_capability_characteristic"] = 7
    with pytest.raises(pr.InputError, match="sgen 0: id_q_capability_characteristic is 7"):
        pr.reconfigure(net, dispatch=True)
