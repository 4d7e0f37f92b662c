"""The continuation power flow against analytic noses, reference values and runpp.

nose_points.csv holds noses of pandapower's own cases. They were found by MATPOWER 8.1's runcpf, or, where a Q limit
ends the curve, by small Newton steps under the complementarity rule.
"""

import copy
import functools
import math
import tracemalloc
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pp_reconfig as pr
from pp_reconfig.networks import brazil107_silva, ieee14_silva
from pp_reconfig.solvers.continuation.margin import Continuation
from support.generated import random_net
from support.generated.blank import blank_net
from support.seeds import seeds
from support.versions import Z_P, Z_Q

REFERENCE = pd.read_csv(Path(__file__).with_name("nose_points.csv"))


@functools.cache
def case(name):
    return getattr(pn, name)()


def feeders(loads, r=0.0, x=0.5, **load_options):
    """One line per load from a source at 1 pu. With 1 kV and 1 MVA, ohms and MW are per unit."""
    net = blank_net()
    pp.create_ext_grid(net, pp.create_bus(net, 1.0))
    for load in loads:
        bus = pp.create_bus(net, 1.0)
        pp.create_line_from_parameters(net, 0, bus, 1.0, r, x, 0.0, 1.0)
        pp.create_load(net, bus, load.real, load.imag, **load_options)
    return net


def two_bus_nose(z, load):
    return 1 / (2 * (abs(z) * abs(load) + (z * load.conjugate()).real))


def solves(net, loading, with_gens=False):
    net = copy.deepcopy(net)
    for table in ("load", "asymmetric_load", *["gen"] * with_gens):
        net[table]["scaling"] *= loading
    try:
        pp.runpp(net, numba=False, lightsim2grid=False, max_iteration=40)
    except pp.LoadflowNotConverged:
        return None
    return net


@pytest.mark.parametrize("row", list(REFERENCE.itertuples()), ids=lambda row: f"{row[1]}-{row[2]}-{row[3]}")
def test_reference_noses(row):
    result = pr.loadability(case(row.case), row.direction, row.enforce_q_lims)
    assert result.lambda_max == pytest.approx(row.lambda_ref, abs=1e-5)
    if row.ref_source == "complementarity":
        assert result.q_limits["lambda"].iloc[-1] == pytest.approx(result.lambda_max, abs=1e-5)


@pytest.mark.parametrize(
    ("z", "load"), [(0.5j, 0.4 + 0j), (0.1 + 0.3j, 0.3 + 0.2j), (0.4 + 0j, 0.5 - 0.1j), (0.01 + 0.02j, 1e-4 + 0j)]
)
def test_two_bus_nose_and_both_branches(z, load):
    result = pr.loadability(feeders([load], z.real, z.imag), lower_branch=True)
    assert result.lambda_max == pytest.approx(two_bus_nose(z, load), rel=1e-8)
    assert result.ending == "saddle_node"
    vm, power = result.curve[1].to_numpy(), result.curve.index.to_numpy() * load
    residual = vm**4 + (2 * (z * power.conj()).real - 1) * vm**2 + abs(z * power) ** 2
    assert np.abs(residual).max() < 1e-9
    assert vm[-1] < 0.6 * result.weakest_buses.vm_pu[1]


@pytest.mark.parametrize("twin", [0.4, 0.4 + 1e-7, 0.4001, 0.41])
def test_the_first_of_two_close_noses_counts(twin):
    result = pr.loadability(feeders([0.4, twin, 0.1]))
    assert result.lambda_max == pytest.approx(two_bus_nose(0.5j, twin), rel=1e-7)


def test_limit_induced_nose_is_where_the_gen_runs_out():
    net = feeders([0.5])
    pp.create_gen(net, 1, 0.0, vm_pu=1.0, min_q_mvar=-1.5, max_q_mvar=1.5)
    result = pr.loadability(net, enforce_q_lims=True)
    # Q = (1 - cos d) / x and P = sin d / x; beyond 60 degrees the point lies on the lower branch of the PQ curve.
    assert result.lambda_max == pytest.approx(math.sqrt(1 - 0.25**2) / 0.5 / 0.5, rel=1e-8)
    assert result.ending == "limit_induced"
    assert result.q_limits[["bus", "event"]].to_numpy().tolist() == [[1, "max_q_mvar"]]
    assert pr.loadability(net).lambda_max == pytest.approx(4.0, rel=1e-8)


@pytest.mark.parametrize(("low", "events"), [(0.2, ["min_q_mvar", "released", "max_q_mvar"]), (0.3, None)])
def test_a_gen_is_released_from_its_lower_limit(low, events):
    net = feeders([0.2])
    pp.create_gen(net, 1, 0.0, vm_pu=1.0, min_q_mvar=low, max_q_mvar=0.3)
    result = pr.loadability(net, enforce_q_lims=True)
    assert result.lambda_max == pytest.approx(math.sqrt(1 + 4 * 0.5 * 0.3) / 0.2, rel=1e-8)
    assert events is None or result.q_limits.event.tolist() == events


def test_loads_of_constant_impedance_have_no_nose():
    result = pr.loadability(feeders([0.4], **{Z_P: 100, Z_Q: 100}))
    assert result.ending == "no_nose"
    assert result.lambda_max > 100
    assert "no nose" in repr(result)


@pytest.mark.parametrize("seed", seeds([2, 3, 4, 5, 8], range(48)))
def test_untidy_nets_against_runpp(seed):
    net, with_gens = random_net(seed), bool(seed % 2)
    pp.set_user_pf_options(net, enforce_q_lims=False)
    untouched = copy.deepcopy(net)
    result = pr.loadability(net, "load_and_gen" if with_gens else "load")
    assert pp.toolbox.nets_equal(net, untouched)
    middle = len(result.curve) // 4
    solved = solves(net, result.curve.index[middle], with_gens)
    np.testing.assert_allclose(result.curve.iloc[middle], solved.res_bus.vm_pu, atol=1e-6)
    assert solves(net, 1.001 * result.lambda_max, with_gens) is None
    if not net.load.filter(like="const_").to_numpy().any():  # with those, runpp gives up well before the nose
        assert solves(net, 0.999 * result.lambda_max, with_gens) is not None


def test_own_directions():
    net = feeders([0.4, 0.2])
    assert pr.loadability(net, {"load": [1]}).lambda_max == pytest.approx(5.0)
    assert pr.loadability(net, {"load": {1: 2.0}}).lambda_max == pytest.approx(3.0)
    assert pr.loadability(net, {("load", "p_mw"): pd.Series({0: 0.1})}).lambda_max == pytest.approx(7.0)
    pp.create_sgen(net, 2, 0.0, scaling=0.5)
    export = pr.loadability(net, {("sgen", "p_mw"): {0: 1.0}})
    assert export.lambda_max == pytest.approx(1 + 1.2 / 0.5)
    assert export.weakest_buses.index[0] == 2


def test_the_stored_option_applies_unless_overruled():
    net = ieee14_silva()
    assert pr.loadability(net).lambda_max == pytest.approx(1.6072, abs=1e-4)
    assert pr.loadability(net, enforce_q_lims=False).lambda_max == pytest.approx(3.61, abs=5e-3)
    assert net.user_pf_options == {"enforce_q_lims": True}


def test_107_buses():
    result = pr.loadability(brazil107_silva(), lower_branch=True)
    assert result.lambda_max == pytest.approx(1.0729, abs=1e-4)
    assert result.lambda_max * result.growth_mw == pytest.approx(13607, abs=1)
    assert "1.0729" in repr(result)
    assert len(result.plot([4501], ax=Figure().subplots()).lines) == 3


@pytest.mark.parametrize(
    ("direction", "message"),
    [
        ("loads", "unknown"),
        (3, "direction is 3"),
        ({"lod": [0]}, "Did you mean 'load'"),
        ({"load": [9]}, "load 9 is not an index"),
        ({"load": []}, "Nothing grows"),
        ({("gen", "q_mvar"): {}}, "cannot grow"),
        ({("load", "p_mw"): [0]}, "is given"),
        ({("load", "p_mw"): {0: math.nan}}, "finite"),
    ],
)
def test_bad_directions(direction, message):
    with pytest.raises(pr.InputError, match=message):
        pr.loadability(feeders([0.4]), direction)


def test_no_base_solution():
    with pytest.raises(pr.NoSolutionError, match=r"no base solution.*up to lambda = 0\.6250"):
        pr.loadability(feeders([1.6]))
    with pytest.raises(pr.NoSolutionError, match="no base solution within the Q limits"):
        pr.loadability(case("case300"), enforce_q_lims=True)


def test_what_is_not_modelled_is_refused():
    net = feeders([0.4])
    pp.create_svc(net, 1, 1.0, -10.0, 1.0, 145.0)
    with pytest.raises(pr.UnsupportedError, match="svc 0"):
        pr.loadability(net)


def test_a_wrong_curve_is_not_handed_out(monkeypatch):
    build = Continuation.__init__
    monkeypatch.setattr(
        Continuation, "__init__", lambda self, grid, rise, *rest: build(self, grid, 1.001 * rise, *rest)
    )
    with pytest.raises(pr.VerificationError, match="out of balance"):
        pr.loadability(feeders([0.4]))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case1354pegase", "case2869pegase"])
def test_large_nets_in_little_memory(name):
    net = case(name)
    pr.loadability(feeders([0.4]))
    tracemalloc.start()
    result = pr.loadability(net, "load_and_gen")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * (len(net.line) + len(net.trafo))
    assert solves(net, 0.999 * result.lambda_max, with_gens=True) is not None
    assert solves(net, 1.001 * result.lambda_max, with_gens=True) is None
