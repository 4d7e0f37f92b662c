"""Threads, process pools and Dask: one seed gives one result, whatever does the work."""

import multiprocessing
import os
import pickle
import signal
import threading
from collections import defaultdict
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import pp_reconfig as pr
from pp_reconfig.plugin_api import Evaluator
from pp_reconfig.search import registry
from pp_reconfig.search.budget import Budget
from pp_reconfig.search.parallel import parcel
from pp_reconfig.search.parallel.workers import Workers
from support.nets import named, ring

SEARCHES = [("auto", "bus136"), ("exhaustive", "case33bw")]


@pytest.fixture(scope="module")
def alone():
    return {method: pr.reconfigure(named(name), method, seed=3) for method, name in SEARCHES}


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        Client(cluster) as client,
    ):
        yield client


def assert_same(result, other):
    pd.testing.assert_frame_equal(result.history, other.history, check_exact=True)
    pd.testing.assert_frame_equal(result.plan, other.plan, check_exact=True)
    assert result.evaluations == other.evaluations


@pytest.mark.parametrize(("method", "name"), SEARCHES)
def test_threads(alone, method, name):
    assert_same(pr.reconfigure(named(name), method, seed=3, n_jobs=3), alone[method])
    with ThreadPoolExecutor(2) as executor:
        assert_same(pr.reconfigure(named(name), method, seed=3, executor=executor), alone[method])


@pytest.mark.slow
def test_a_process_pool(alone):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        for method, name in SEARCHES:
            assert_same(pr.reconfigure(named(name), method, seed=3, executor=executor), alone[method])


def test_a_dask_cluster_that_loses_a_worker_in_mid_run(alone, client, tmp_path):
    mark, own_process = str(tmp_path / "killed"), os.getpid()

    def kills_one_worker(state):
        if os.getpid() != own_process and state.operations == 10 and not Path(mark).exists():
            Path(mark).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return True

    result = pr.reconfigure(named("case33bw"), "exhaustive", seed=3, constraints=kills_one_worker, executor=client)
    assert Path(mark).exists()
    assert_same(result, alone["exhaustive"])
    assert_same(pr.reconfigure(named("bus136"), seed=3, executor=client), alone["auto"])


@pytest.mark.slow
def test_the_other_studies_on_a_dask_cluster(client):
    net = ring(switches=True)
    net.switch.at[0, "type"] = "CB"
    for study in (pr.restoration_table, pr.screen_contingencies):
        pd.testing.assert_frame_equal(study(net, executor=client), study(net))
    wanted = {"units_mw": [0.5, 1.0], "seeds": 2, "max_evaluations": 60}
    there, here = (pr.compare(named("case33bw"), ["mots"], **wanted, executor=each).runs for each in (client, None))
    pd.testing.assert_frame_equal(there, here)


@pytest.mark.slow
def test_every_search_on_a_dask_cluster(client):
    feeder, meshed = named("case33bw"), pr.networks.ieee14_silva()
    for table, study, arguments in (
        ("front", pr.place_dg, (feeder, [0.5, 1.0])),
        ("front", pr.reconfigure_pareto, (feeder,)),
        ("sets", pr.select_controls, (meshed, [0, 3, 13], [("line", 3)])),
        ("plan", pr.restore, (feeder, {"line": [4]})),
        *(("plan", pr.reconfigure, (feeder, method)) for method in ("clonr", "binary_de", "matheuristic", "misocp")),
    ):
        there, here = (getattr(study(*arguments, executor=each), table) for each in (client, None))
        pd.testing.assert_frame_equal(there, here)


class CountsItsTravels:
    packed = 0

    def __getstate__(self):
        CountsItsTravels.packed += 1
        return {"offset": 100}


@pytest.mark.slow
def test_shared_data_is_packed_once_and_unpacked_once_per_worker(client):
    def where(shared, item):
        return os.getpid(), id(shared), shared.offset + item

    with Workers(executor=client) as workers:
        processes, copies, values = zip(*workers.map(where, CountsItsTravels(), range(20)), strict=True)
    assert list(values) == list(range(100, 120))
    assert CountsItsTravels.packed == 1
    assert len(set(zip(processes, copies, strict=True))) == len(set(processes))


def test_what_cannot_work_is_refused():
    with pytest.raises(pr.UnsupportedError, match="Runpp cannot run in threads"):
        pr.reconfigure(ring(), evaluator="runpp", n_jobs=2)
    with pytest.raises(pr.InputError, match="executor must be"):
        pr.reconfigure(ring(), executor="dask")
    with ThreadPoolExecutor(1) as executor, pytest.raises(pr.InputError, match="not both"):
        pr.reconfigure(ring(), executor=executor, n_jobs=2)


class Busy(Executor):
    """No task ever starts. `meanwhile` happens when the caller first waits for one."""

    def __init__(self, meanwhile):
        self.futures, self.meanwhile = [], [meanwhile]

    def submit(self, *_):
        def wait(timeout=None):
            assert timeout is not None
            self.meanwhile.pop()()

        self.futures.append(future := Future())
        future.exception = future.result = wait
        return future


@pytest.fixture
def time_runs_out(monkeypatch):
    monkeypatch.setattr(Budget, "elapsed_s", 0.0)
    return lambda: monkeypatch.setattr(Budget, "elapsed_s", 5.0)


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("reason", ["time_limit", "interrupted"])
@pytest.mark.parametrize("study", [pr.reconfigure, pr.reconfigure_pareto])
def test_the_time_limit_and_ctrl_c_end_the_wait_for_workers(study, reason, time_runs_out):
    busy = Busy(time_runs_out if reason == "time_limit" else ctrl_c)
    result = study(named("case33bw"), method="exhaustive", time_limit_s=2, executor=busy)
    assert result.stopped == reason
    assert busy.futures
    assert all(future.cancelled() for future in busy.futures)


def test_a_finished_search_checks_its_front_itself_when_no_worker_comes_in_time(time_runs_out):
    busy = Busy(time_runs_out)
    here, there = (pr.reconfigure_pareto(ring(), time_limit_s=2, executor=each).front for each in (None, busy))
    pd.testing.assert_frame_equal(there, here)
    assert not busy.meanwhile


def test_ctrl_c_ends_a_table_that_waits_for_workers():
    with pytest.raises(KeyboardInterrupt):
        pr.restoration_table(ring(), executor=Busy(ctrl_c))


def test_the_time_limit_ends_the_wait_for_a_cluster_without_workers():
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        Client(cluster, set_as_default=False) as empty,
    ):
        result = pr.reconfigure(named("case33bw"), "exhaustive", time_limit_s=0.5, executor=empty)
    assert result.stopped == "time_limit"


class Unsafe(Evaluator):
    def solve(self, settings):
        return self.network.runpp(settings)


class Safe(Unsafe):
    thread_safe = True


@pytest.mark.parametrize(("evaluator", "may_overlap"), [(Unsafe, False), (Safe, True)])
def test_the_threads_of_a_worker_take_turns_at_an_evaluator_that_is_not_thread_safe(evaluator, may_overlap):
    def another_may_start(shared, item):
        def tries():
            return parcel._ONE_AT_A_TIME.acquire(blocking=False) and not parcel._ONE_AT_A_TIME.release()

        with ThreadPoolExecutor(1) as other:
            return other.submit(tries).result()

    for shared, item in (({"deep": [evaluator(None)]}, 0), (0, evaluator(None))):
        assert parcel.run(parcel.Parcel(shared), parcel.packed((another_may_start, item))) == may_overlap


def test_a_pool_of_one_thread_does_not_share_such_an_evaluator_with_the_caller():
    threads = set()

    class Watched(Unsafe):
        def solve(self, settings):
            threads.add(threading.current_thread())
            return super().solve(settings)

    with ThreadPoolExecutor(1) as executor:
        pr.reconfigure_pareto(ring(), evaluator=Watched, executor=executor)
    assert threads == {threading.current_thread()}


class Elsewhere(Executor):
    """Like a process that was spawned: it gets plain pickles, and nothing is registered in it."""

    def submit(self, *task):
        function, *arguments = pickle.loads(pickle.dumps(task))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(registry, "_registered", defaultdict(dict))
            (future := Future()).set_result(function(*arguments))
        return future


@pytest.fixture
def own_plugins(monkeypatch):
    lock = threading.Lock()
    monkeypatch.setattr(registry, "_registered", defaultdict(dict))
    pr.register("optimiser", "sampler", lambda problem, rng: problem.evaluate(problem.space.sample(rng, 5)))
    pr.register("objective", "moves", lambda state: state.operations)
    pr.register("evaluator", "safe", Safe)
    pr.register("optimiser", "stays_here", lambda problem, rng: lock.locked())


def compares_alike(executor):
    study = {"objectives": ["losses", "moves"], "seeds": 2, "max_evaluations": 20}
    methods = {"by name": "sampler", "itself": lambda problem, rng: problem.evaluate(problem.space.sample(rng, 3))}
    there, here = (pr.compare(ring(), methods, executor=each, **study).runs for each in (executor, None))
    pd.testing.assert_frame_equal(there, here)


@pytest.mark.usefixtures("own_plugins")
def test_registered_plugins_of_every_kind_travel_with_the_work():
    compares_alike(Elsewhere())
    wanted = [("optimiser", "sampler"), ("objective", "moves"), ("evaluator", "safe")]
    with Workers(executor=Elsewhere()) as workers:
        names = list(workers.map(lambda _, key: registry.resolve(*key).__name__, None, wanted))
    assert names == ["<lambda>", "<lambda>", "Safe"]
    with pytest.raises(pr.InputError, match="'stays_here' cannot be sent"):
        pr.compare(ring(), ["stays_here"], seeds=1, executor=Elsewhere())


@pytest.mark.slow
@pytest.mark.usefixtures("own_plugins")
def test_a_registered_method_reaches_a_spawned_pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        compares_alike(executor)
