import os
import random
from collections import defaultdict
from importlib.metadata import EntryPoint

import pytest

import pp_reconfig as pr
from pp_reconfig.plugin_api import Evaluator, Objective, Optimiser, PowerFlow
from pp_reconfig.search import registry
from support.nets import ring


@pytest.fixture(autouse=True)
def clean_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", defaultdict(dict))


def test_every_installed_plugin_loads_and_has_a_summary():
    table = pr.plugins()
    assert list(table.error.unique()) == [""]
    assert table.summary.str.len().min() > 10


def test_registered_functions_are_listed_and_used():
    @lambda function: pr.register("optimiser", "one_move", function)
    def one_move(problem, rng):
        """Takes the best single move."""
        problem.evaluate(problem.space.neighbours(problem.space.start))

    pr.register("objective", "in_kw", lambda state: 1000 * state.loss_mw)
    result = pr.reconfigure(ring(), "one_move", objective="in_kw")
    assert result.objective_value == pytest.approx(1000 * pr.reconfigure(ring()).after.loss_mw)
    assert pr.plugins().set_index("name").summary["one_move"] == "Takes the best single move."


def test_registering_is_checked():
    with pytest.raises(pr.InputError, match="replace=True"):
        pr.register("optimiser", "auto", lambda problem, rng: None)
    with pytest.raises(pr.InputError, match="Did you mean 'optimiser'"):
        pr.register("optimizer", "mine", lambda problem, rng: None)
    with pytest.raises(pr.PluginError, match="does not define search"):
        pr.register("optimiser", "mine", type("Mine", (Optimiser,), {}))
    pr.register("optimiser", "auto", lambda problem, rng: None, replace=True)
    assert pr.reconfigure(ring()).plan.empty


def test_a_plugin_that_fails_to_import_is_reported_and_harms_no_other(monkeypatch):
    broken = EntryPoint("broken", "no_such_package:Method", "pp_reconfig.optimisers")
    monkeypatch.setitem(registry._installed("optimiser"), "broken", [broken])
    assert "no_such_package" in pr.plugins().set_index("name").error["broken"]
    with pytest.raises(pr.PluginError, match=r"'broken'.*failed to load"):
        pr.reconfigure(ring(), "broken")
    assert len(pr.reconfigure(ring()).plan) == 2


class Flattering(Evaluator):
    """Reports 1 % too little loss."""

    def solve(self, settings):
        flows = PowerFlow(self.network.grid).solve(settings)
        flows.loss_mw[:] *= 0.99
        return flows


class Unseeded(Optimiser):
    """Ignores its generator."""

    def search(self, problem, rng):
        import numpy as np

        own = np.random.default_rng(random.SystemRandom().getrandbits(64))
        for _ in range(40):
            problem.evaluate(problem.space.sample(own, 1))
        problem.evaluations += int.from_bytes(os.urandom(4))  # so that two runs differ for certain


class Relative(Objective):
    """Depends on the rest of the batch."""

    def values(self, solved):
        return solved.flows.loss_mw[:, 0] / solved.flows.loss_mw.max()


def test_a_result_that_runpp_does_not_confirm_is_not_handed_out():
    with pytest.raises(pr.VerificationError, match=r"loss_mw is .* by runpp"):
        pr.reconfigure(ring(), evaluator=Flattering)


@pytest.mark.parametrize(
    ("kind", "plugin", "promise"),
    [
        ("evaluator", Flattering, "agrees with runpp"),
        ("optimiser", Unseeded, "same search for the same seed"),
        ("optimiser", lambda problem, rng: None, "improves on a poor start"),
        ("objective", Relative, "alone and in a batch"),
    ],
)
def test_the_conformance_check_finds_broken_promises(kind, plugin, promise):
    with pytest.raises(pr.PluginError, match=promise):
        pr.check_plugin(kind, plugin)
