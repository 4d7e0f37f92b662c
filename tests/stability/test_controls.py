"""Control sets against the thesis, and against every set written to the net and traced."""

import copy
import itertools
import multiprocessing
import random
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pp_reconfig as pr
from pp_reconfig.networks import brazil107_silva, ieee14_silva, silva_study
from support.generated.blank import blank_net

# Silva (2020), Table 9: the (bus, Mvar) that each budget adds. The margins are ours, checked with MATPOWER.
ADDED = [(12, 4), (12, 3), (3, 7), (12, 2), (3, 5), (3, 5), *[(6, 1.5)] * 4, (3, 3), *[(12, 1)] * 3, (3, 2)]
MARGINS = [1.3653, 1.3761, 1.3844, 1.3915, 1.3971, 1.4024, 1.4077, 1.4119]
MARGINS += [1.4162, 1.4205, 1.4248, 1.4280, 1.4309, 1.4339, 1.4368, 1.4390]
OUTAGES = [("line", 0), ("line", 3)]
QUICK = {"population": 8, "patience": 2}


def ring():
    """Each outage leaves another end weak. Shunt 7 has two steps, and shunt 5 is on."""
    net = blank_net()
    pp.create_buses(net, 4, 1.0)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 1, 2, 3], [1, 2, 3, 0], 1.0, 0.03, [0.1, 0.12, 0.1, 0.13], 0.0, 9.0)
    pp.create_loads(net, [1, 2, 3], [0.3, 0.2, 0.36], [0.15, 0.1, 0.1])
    pp.create_shunt(net, 1, -0.2, index=5)
    pp.create_shunt(net, 3, -0.1, step=0, max_step=2, index=7)
    pp.create_shunt(net, 2, -0.35, vn_kv=1.1, in_service=False, index=2)
    return net


def lambdas_of(net, outages):
    table = pr.screen_contingencies(net, outages)
    return table.attrs["lambda_intact"], table.lambda_max.min()


@pytest.fixture(scope="module")
def truth():
    net, rows = ring(), []
    net.shunt["in_service"] = True
    for steps in itertools.product(range(2), range(3), range(2)):
        net.shunt["step"] = steps
        pp.runpp(net, numba=False, lightsim2grid=False)
        rows.append((sum(steps), net.res_bus.vm_pu.max(), *lambdas_of(net, OUTAGES)))
    return pd.DataFrame(rows, columns=["n_on", "max_vm_pu", "intact", "worst"])


@pytest.fixture(scope="module")
def result():
    return pr.select_controls(ring(), contingencies=OUTAGES)


def best_by_budget(sets):
    return [sets.worst[sets.n_on <= budget].max() for budget in range(5)]


def test_the_published_sets_of_14_buses():
    net = ieee14_silva()
    result = pr.select_controls(net, **silva_study(net))
    for budget, shunts in result.sets.shunts.items():
        assert sorted(zip(net.shunt.bus[shunts], -net.shunt.q_mvar[shunts], strict=True)) == sorted(ADDED[:budget])
    np.testing.assert_allclose(result.sets.lambda_min, MARGINS, atol=1e-4)
    np.testing.assert_allclose(result.lambdas.loc[0], [1.6072, 1.4491, 1.5873, 1.3653, 1.6018, 1.5827], atol=1e-4)
    assert result.smallest == []


@pytest.mark.slow
@pytest.mark.parametrize(("polish", "least"), [(True, 0.95), (False, 0.917)])
def test_repeatability_over_20_seeds(polish, least):
    """Without the descent it is the thesis' method, and must reach the thesis' share."""
    net = ieee14_silva()
    runs = [pr.select_controls(net, **silva_study(net), seed=seed, options={"polish": polish}) for seed in range(20)]
    share = np.mean([abs(run.sets.lambda_min - MARGINS)[1:] < 1e-4 for run in runs])
    print(f"{share:.1%} of budgets optimal")
    assert share >= least


@pytest.mark.slow
def test_107_buses_against_enumeration():
    net = brazil107_silva()
    found, proven = (pr.select_controls(net, **silva_study(net), method=name) for name in ("binary_de", "exhaustive"))
    assert proven.evaluations >= 4096
    assert found.sets.shunts.tolist() == proven.sets.shunts.tolist()


@pytest.mark.parametrize("method", ["binary_de", "clonr", "exhaustive", "auto"])
def test_every_method_finds_the_best_sets(truth, method):
    result = pr.select_controls(ring(), [5, 7, 2], OUTAGES, method)
    np.testing.assert_allclose(result.sets.lambda_min, best_by_budget(truth), rtol=1e-8)
    assert result.evaluations <= 2 * len(truth)
    assert method != "exhaustive" or result.stopped == "exhausted"


def test_voltage_limits(truth):
    result = pr.select_controls(ring(), contingencies=OUTAGES, limits=pr.Limits(max_vm_pu=1.0))
    allowed = best_by_budget(truth[truth.max_vm_pu <= 1.0])
    assert allowed != best_by_budget(truth)
    np.testing.assert_allclose(result.sets.lambda_min, allowed, rtol=1e-8)
    by_function = pr.select_controls(ring(), contingencies=OUTAGES, constraints=lambda state: state.max_vm_pu <= 1.0)
    assert by_function.sets.shunts.tolist() == result.sets.shunts.tolist()


def test_the_smallest_set_need_not_be_in_the_table():
    net, outages = ring(), [("line", 3)]
    net.shunt.loc[7, ["q_mvar", "max_step"]] = -0.15, 1
    intact, worst = lambdas_of(net, outages)  # with shunt 5 alone
    required = {"required_margin": intact - 1.001, "required_outage_margin": worst - 1.001}
    result = pr.select_controls(net, [5, 7], outages, **required)
    assert result.sets.shunts[1] == [7]
    assert not result.sets.feasible[1]
    assert result.smallest == [5]
    result.apply(net)
    assert lambdas_of(net, outages) == pytest.approx((intact, worst))


def test_margins_out_of_reach():
    with pytest.warns(UserWarning, match="Did you mean 0.05"):
        result = pr.select_controls(ring(), contingencies=OUTAGES, required_outage_margin=5.0)
    assert not result.feasible
    assert result.smallest is None
    assert list(zip(result.violations.element, result.violations["index"], strict=True)) == OUTAGES
    assert repr(result).startswith("NO set")


def test_apply(result):
    net = ring()
    for budget in (4, 0, 2):
        result.apply(net, max_on=budget)
        fresh = ring()
        result.apply(fresh, max_on=budget)
        pd.testing.assert_frame_equal(net.shunt, fresh.shunt)
        assert (net.shunt.step * net.shunt.in_service).sum() == budget
        assert lambdas_of(net, OUTAGES)[1] == pytest.approx(result.sets.lambda_min[budget])
    assert net.shunt.dtypes.equals(ring().shunt.dtypes)
    net.shunt.loc[2, "q_mvar"] = -1.0
    before = net.shunt.copy()
    with pytest.raises(pr.InputError, match="shunt 2 has q_mvar = -1"):
        result.apply(net, max_on=4)
    with pytest.raises(pr.InputError, match="max_on is 5"):
        result.apply(net, max_on=5)
    pd.testing.assert_frame_equal(net.shunt, before)


def test_steps_from_a_characteristic_table():
    net = ring()
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2], "q_mvar": [-0.05, -0.4], "p_mw": 0.001}
    )
    net.shunt.loc[7, ["step", "step_dependency_table", "id_characteristic_table"]] = 1, True, 0
    result = pr.select_controls(net, [7], [])
    assert result.sets.q_mvar.tolist() == pytest.approx([0, -0.05, -0.4])
    result.apply(net, max_on=2)
    assert pr.loadability(net).lambda_max == pytest.approx(result.sets.lambda_min[2])


def test_scenarios_take_the_worst(result):
    scenarios = pr.Scenarios(load_factor=[0.5, 1.05])
    scaled = pr.select_controls(ring(), contingencies=OUTAGES, scenarios=scenarios)
    np.testing.assert_allclose(1.05 * scaled.sets.lambda_min, result.sets.lambda_min, rtol=1e-8)


def test_outages_that_island_or_do_not_solve_are_shown():
    net = ieee14_silva()
    result = pr.select_controls(net, [3, 14], [("line", 13), ("line", 0)])
    assert result.lambdas["line 13"].isna().all()
    assert "islanding" in repr(result)
    assert result.sets.lambda_min.is_monotonic_increasing
    assert (result.sets.lambda_min < 1).all()
    assert not result.feasible


@pytest.mark.parametrize(
    ("budget", "why"), [({"max_evaluations": 3}, "max_evaluations"), ({"time_limit_s": 0}, "time_limit")]
)
def test_a_search_cut_short_fills_every_row(budget, why):
    result = pr.select_controls(ring(), contingencies=OUTAGES, **budget)
    assert result.stopped == why
    assert result.evaluations <= 3
    assert len(result.sets) == 5
    assert result.sets.lambda_min.is_monotonic_increasing


@pytest.mark.parametrize("in_processes", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_workers_change_nothing(in_processes, monkeypatch):
    monkeypatch.setattr("pp_reconfig.studies.stability.budgets._BUSES_PER_BATCH", 60)
    monkeypatch.setattr("pp_reconfig.studies.stability.margins._BUSES_PER_TASK", 60)
    net = ieee14_silva()
    untouched, state = copy.deepcopy(net), random.getstate()
    study = {**silva_study(net), "shunts": [0, 3, 5, 13], "options": QUICK}
    alone = pr.select_controls(net, **study)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        shared = pr.select_controls(net, **study, **({"executor": pool} if in_processes else {"n_jobs": 2}))
    pd.testing.assert_frame_equal(alone.lambdas, shared.lambdas, check_exact=True)
    pd.testing.assert_frame_equal(alone.history, shared.history, check_exact=True)
    assert pp.toolbox.nets_equal(net, untouched)
    assert random.getstate() == state


def test_prints_and_plots(result):
    assert "7 (step 2)" in repr(result)
    assert len(result.plot(ax=Figure().subplots()).lines) >= 6
    assert len(result.plot("sets", ax=Figure().subplots()).collections[0].get_offsets()) >= 8


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"shunts": [5, 9]}, "shunt 9 is at bus 0, which is a slack bus"),
        ({"shunts": [1]}, "shunt 1 is not an index"),
        ({"shunts": [5, 5]}, "listed twice"),
        ({"shunts": []}, "no shunt to choose from"),
        ({"contingencies": [("line", 8)]}, "unknown outage"),
        ({"uncertainty": 0.1}, "uncertainty must be"),
        ({"method": "branch_exchange"}, "cannot search control sets"),
        ({"required_margin": -1}, "required_margin"),
        ({"options": {"population": 3}}, "population"),
    ],
)
def test_refusals(keywords, message):
    net = ring()
    pp.create_shunt(net, 0, -0.1, index=9)
    with pytest.raises(pr.ReconfigError, match=message):
        pr.select_controls(net, **keywords)


def test_no_base_solution():
    net = ring()
    net.load["scaling"] = 10.0
    with pytest.raises(pr.NoSolutionError, match="no base solution"):
        pr.select_controls(net, options=QUICK)
