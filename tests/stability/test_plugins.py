"""The control space, binary DE on switches, and the margin in `reconfigure`."""

import itertools

import numpy as np
import pytest

import pp_reconfig as pr
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.search.spaces.shunt_steps import ControlSpace
from pp_reconfig_plugins.objectives.loadability import Loadability
from pp_reconfig_plugins.optimisers.binary_de import BinaryDe, BinaryDeOptions
from support import oracle
from support.generated import random_net
from support.nets import named

NO_LIMITS = pr.Limits(min_vm_pu=0, max_vm_pu=2, max_loading_percent=1e6)


@pytest.fixture(scope="module")
def grid():
    return NetModel(pr.networks.bus2()).grid


@pytest.mark.parametrize("seed", range(10))
def test_the_space_keeps_its_contract(grid, seed):
    rng = np.random.default_rng(seed)
    units = rng.integers(1, 4, rng.integers(1, 6))
    whole = ControlSpace(grid, np.ones(len(units), int), [1j * np.arange(n + 1) for n in units])
    space = whole.within(int(rng.integers(units.sum() + 1)), whole.start)
    valid = {row for row in itertools.product(*(range(n + 1) for n in units)) if sum(row) <= space.max_on}
    assert sorted(map(tuple, np.concatenate(list(space.enumerate())))) == sorted(valid)
    assert space.count() == len(valid)
    for first, second in space.sample(rng, 20).reshape(10, 2, -1):
        near = {row for row in valid if 0 < abs(row - first).sum() <= 2 - abs(sum(row) - first.sum())}
        near |= {row for row in valid if abs(row - first).sum() == 1}
        assert sorted(map(tuple, space.neighbours(first))) == sorted(near)
        assert tuple(space.mutate(first, rng)) in (near or {tuple(first)})
        child = space.crossover(first, second, rng)
        assert tuple(child) in valid
        assert (child >= np.minimum(first, second)).all()
        assert tuple(space.repair(rng.normal(1, 5, len(units)), rng)) in valid
        assert (space.repair(first, rng) == first).all()
        assert space.settings(first[None]).added_shunt[0, 0, 1] == 1j * first.sum()


def test_the_donors_are_three_others():
    """With one gene each and certain flips, a mutant shows the genes of its donors."""
    method = BinaryDe(BinaryDeOptions(flip_probability=1.0, mutant_share=1.0))
    for size in (4, 5, 30):
        trials = method._trial_genes(np.eye(size, dtype=bool), np.random.default_rng(size))
        assert (trials.sum(axis=1) == 3).all()
        assert not trials.diagonal().any()


def test_binary_de_reconfigures():
    result = pr.reconfigure(named("case33bw"), "binary_de")
    assert result.after.loss_mw == pytest.approx(0.139551, abs=1e-6)


def test_the_margin_as_objective_and_constraint():
    net = random_net(0, buses=6, ties=1)
    nets = [oracle.with_state(net, state) for state in oracle.radial_states(net)]
    margins = [pr.loadability(each).lambda_max for each in nets]
    net = nets[np.argmin(margins)]
    widest = pr.reconfigure(net, objective="loadability", limits=NO_LIMITS)
    assert widest.objective_value == pytest.approx(max(margins))
    held = pr.reconfigure(
        net, objective="operations", constraints={"loadability": max(margins) - 1e-6}, limits=NO_LIMITS
    )
    assert held.feasible
    assert not pr.reconfigure(net, constraints={"loadability": max(margins) + 0.01}, limits=NO_LIMITS).feasible
    held.apply(net)
    assert pr.loadability(net).lambda_max == pytest.approx(max(margins))


def test_the_objective_takes_a_direction_and_scenarios():
    net, direction = random_net(0, buses=6, ties=1), {"load": [0, 1]}
    scenarios = pr.Scenarios(load_factor=[1.0, 1.3])
    result = pr.reconfigure(net, objective=Loadability(direction), scenarios=scenarios, limits=NO_LIMITS)
    result.apply(net)
    net.load["scaling"] *= 1.3
    assert result.objective_value == pytest.approx(pr.loadability(net, direction).lambda_max)
