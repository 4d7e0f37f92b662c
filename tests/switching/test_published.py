"""Published and best known results. Losses are by runpp after `apply`, with the limits lifted."""

import numpy as np
import pytest

import pp_reconfig as pr
from support import oracle
from support.nets import LIFTED, applied, loss_kw_after, named, open_branch_numbers
from support.seeds import seeds
from support.shared import record_net

slow = pytest.mark.slow
SEEDS = seeds([0], range(1, 10))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("name", "best_kw"), [("case33bw", 139.551), ("bw69", 99.620), ("tpc94", 469.878), ("bus136", 280.193)]
)
def test_auto_on_the_theses_systems(name, best_kw, seed):
    net = named(name)
    assert loss_kw_after(pr.reconfigure(net, limits=LIFTED, seed=seed), net) == pytest.approx(best_kw, abs=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("name", "most_kw"),
    [("bus16", 466.127), ("bus119", 869.731), ("bus202", 511.178), ("bus880", 457.033), ("bus415", 581.55)],
)
def test_auto_on_the_record_systems(name, most_kw, seed):
    net = record_net(name)
    assert loss_kw_after(pr.reconfigure(net, limits=LIFTED, switchable="all", seed=seed), net) <= most_kw


@pytest.mark.parametrize(
    ("name", "most_kw"),
    [
        ("mv_oberrhein", 946.47),
        ("mv_oberrhein_generation", 130.39),
        pytest.param("1-MV-comm--0-sw", 179.32, marks=slow),
        pytest.param("1-MV-rural--0-sw", 154.78, marks=slow),
        pytest.param("1-MV-semiurb--0-sw", 171.65, marks=slow),
        pytest.param("1-MV-urban--0-sw", 247.85, marks=slow),
    ],
)
def test_auto_beats_a_plain_descent_on_real_nets(name, most_kw):
    net = named(name)
    assert loss_kw_after(pr.reconfigure(net, limits=LIFTED), net) <= most_kw


@pytest.mark.parametrize(
    "name",
    [
        "example_multivoltage",
        *(pytest.param(n, marks=slow) for n in ("lv_schutterwald", "1-MVLV-urban-all-0-sw", "1-HVMV-mixed-all-0-sw")),
    ],
)
def test_large_and_mixed_nets_improve_and_keep_their_supply(name):
    net = named(name)
    after = applied(pr.reconfigure(net, limits=LIFTED), net)
    assert pr.check_topology(after).radial
    assert oracle.solve(after).supplied == oracle.solve(net).supplied
    assert oracle.solve(after).loss_mw < oracle.solve(net).loss_mw


def test_cigre_mv_leaves_nothing_to_choose_until_its_lines_may_be_switched():
    net = named("cigre_mv")
    result = pr.reconfigure(net)
    assert result.plan.empty
    assert result.stopped == pr.Stopped.NO_CHOICE
    assert "nothing to choose" in str(result)
    assert 'switchable="all"' in str(result)
    assert loss_kw_after(pr.reconfigure(net, switchable="all"), net) < 1000 * result.before.loss_mw - 1


def exchanges(result):
    return [(step.closed[1] + 1, step.opened[1] + 1) for step in result.details["exchanges"]]


# Gauche (1994), Tables 4.5, 4.9 and 4.13.
@pytest.mark.parametrize(
    ("name", "sequence", "gain_kw", "final_kw"),
    [
        ("florianopolis16", [(16, 10), (17, 14)], 18.55, 119.723),
        ("baran_wu33_gauche", [(35, 8), (33, 6), (8, 11), (6, 7), (36, 32), (34, 14), (11, 9)], 49.00, 130.798),
        ("dpwg36", [(37, 27), (38, 30), (39, 35)], 10.92, 172.725),
    ],
)
def test_branch_exchange_repeats_the_published_sequences(name, sequence, gain_kw, final_kw):
    net = named(name)
    result = pr.reconfigure(net, "branch_exchange")
    assert exchanges(result) == sequence
    assert 1000 * sum(step.estimated_gain_mw for step in result.details["exchanges"]) == pytest.approx(
        gain_kw, abs=0.01
    )
    assert loss_kw_after(result, net) == pytest.approx(final_kw, abs=0.01)


def test_branch_exchange_withdraws_the_pair_that_overloads_and_not_the_whole_tie():
    net = named("florianopolis16")
    net.line.at[16, "max_i_ka"] = 0.020
    result = pr.reconfigure(net, "branch_exchange")
    assert open_branch_numbers(result, net) == [10, 15]
    assert loss_kw_after(result, net) == pytest.approx(120.10, abs=0.01)


def test_branch_exchange_accepts_an_overload_that_it_does_not_worsen():
    net = named("dpwg36")
    net.line["max_i_ka"] /= np.sqrt(3)
    result = pr.reconfigure(net, "branch_exchange")
    assert result.before.max_loading_percent > 100
    assert exchanges(result) == [(37, 27), (38, 30), (39, 35)]


@pytest.mark.parametrize("seed", SEEDS)
def test_clonr_finds_the_33_bus_optimum(seed):
    net = named("case33bw")
    result = pr.reconfigure(net, "clonr", seed=seed)
    assert open_branch_numbers(result, net) == [7, 9, 14, 32, 37]
    assert 20 <= len(result.details["logbook"]) <= 50


@pytest.mark.parametrize(
    ("name", "count", "best"),
    [("case33bw", 50_751, [7, 9, 14, 32, 37]), ("florianopolis16", 38, [10, 14]), ("dpwg36", 3864, [26, 30, 35, 36])],
)
def test_exhaustive_counts_and_visits_every_state(name, count, best):
    net = named(name)
    result = pr.reconfigure(net, "exhaustive", limits=LIFTED)
    assert result.details["states"] == result.evaluations == pr.check_topology(net).n_states == count
    assert open_branch_numbers(result, net) == best
    assert result.lower_bound == result.objective_value


def test_exhaustive_refuses_what_is_too_large():
    assert pr.check_topology(named("bw69")).n_states == 407_924
    with pytest.raises(pr.UnsupportedError, match=r"about 3.5e\+11 radial states.*auto"):
        pr.reconfigure(named("tpc94"), "exhaustive")
    with pytest.raises(pr.UnsupportedError, match="50,751 radial states"):
        pr.reconfigure(named("case33bw"), "exhaustive", options={"max_states": 50_750})
