"""Studies in the user's own threads: the results of a serial run, and no trace in what the process shares."""

import gc
import logging
import random
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from deap import algorithms

import pp_reconfig as pr
from pp_reconfig import kernels
from pp_reconfig.adapter.quiet import quiet
from pp_reconfig.search import registry
from pp_reconfig.search.budget import Budget
from support.nets import named, ring

PATIENCE_S = 120  # only a failing test waits this long


def test_deap_methods_in_threads_repeat_the_serial_runs_and_leave_the_random_state(monkeypatch):
    arrived, paused = threading.Barrier(3, timeout=PATIENCE_S), Budget.paused

    def evolve(problem, rng):
        toolbox = problem.toolbox()
        algorithms.eaSimple(toolbox.population(10), toolbox, 0.7, 0.3, 8, verbose=False)
        problem.details["next"] = random.random()

    def search(seed):
        return pr.reconfigure(named("case33bw"), evolve, seed=seed)

    def together(budget):
        arrived.wait()
        return paused(budget)

    serial, state = [search(seed) for seed in range(3)], random.getstate()
    monkeypatch.setattr(Budget, "paused", together)
    with ThreadPoolExecutor(3) as pool:
        for ours, theirs in zip(pool.map(search, range(3)), serial, strict=True):
            pd.testing.assert_frame_equal(ours.history, theirs.history, check_exact=True)
            assert ours.details["next"] == theirs.details["next"]
    assert random.getstate() == state


@pytest.mark.parametrize("method", ["auto", "clonr", "binary_de", "nsga2", "mepso", "mots", "random"])
def test_a_shipped_method_neither_seeds_nor_draws_from_the_global_generator(method):
    state, seen = random.getstate(), set()

    def looks(_):
        seen.add(random.getstate() == state)
        return True

    pr.reconfigure(named("case33bw"), method, constraints=looks, max_evaluations=200)
    assert seen == {True}
    assert random.getstate() == state
    assert not registry.resolve("optimiser", method).uses_global_random


def test_a_method_may_run_searches_on_its_worker_threads():
    def draws(problem, rng):
        problem.details["drawn"] = random.random()

    def inner(net, seed):
        return pr.reconfigure(net, draws, seed=seed).details["drawn"]

    def outer(problem, rng):
        problem.details["drawn"] = [*problem.workers.map(inner, ring(), [1, 2]), random.random()]

    drawn = pr.reconfigure(ring(), outer, seed=3, n_jobs=2).details["drawn"]
    assert drawn == [random.Random(seed).random() for seed in (1, 2, 3)]


def test_a_quiet_thread_silences_only_itself(caplog):
    is_quiet, may_end = threading.Event(), threading.Event()

    def complain(who):
        warnings.warn(who, stacklevel=1)
        logging.getLogger("pandapower.run").error(who)

    def quietly():
        with quiet():
            complain("quiet")
            assert np.isnan(np.zeros(1) / 0)
            is_quiet.set()
            assert may_end.wait(PATIENCE_S)

    logging.getLogger("pandapower.run")
    with warnings.catch_warnings(record=True) as heard, ThreadPoolExecutor(1) as pool:
        warnings.simplefilter("always")
        before, future = list(warnings.filters), pool.submit(quietly)
        assert is_quiet.wait(PATIENCE_S)
        complain("user")
        with warnings.catch_warnings():  # overlaps the end of the other thread's block, as those of pandas do
            may_end.set()
            future.result()
        complain("later")
        assert warnings.filters == before
    assert [str(each.message) for each in heard] == caplog.messages == ["user", "later"]


def test_no_source_file_changes_warnings_or_log_levels_for_all_threads():
    root = Path(__file__).parents[2]
    files = [*(root / "pp_reconfig").rglob("*.py"), *(root / "plugins" / "pp_reconfig_plugins").rglob("*.py")]
    files.remove(root / "pp_reconfig" / "cli" / "commands.py")  # the command has its process to itself
    banned = ("catch_warnings(", "simplefilter(", "filterwarnings(", "setLevel(", "logging.disable(", "np.seterr(")
    assert files
    assert [(path.name, call) for path in files for call in banned if call in path.read_text("utf-8")] == []


def test_the_collector_is_paused_and_resumed_under_the_compilers_lock(monkeypatch):
    held = []
    for name in ("isenabled", "disable", "enable"):
        monkeypatch.setattr(gc, name, lambda: held.append(kernels.global_compiler_lock.is_locked()) or True)
    assert kernels._without_garbage_collection(str)(1) == "1"
    assert held == [True, True, True]
