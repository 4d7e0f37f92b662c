"""Threads, process pools and Dask: one seed gives one result, whatever does the work."""

import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import pp_reconfig as pr
from pp_reconfig.search.workers import Workers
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
