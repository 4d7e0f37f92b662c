"""The N-1 table against nets from which the element was really taken out."""

import copy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_reconfig as pr
from pp_reconfig.networks import brazil107_silva, ieee14_silva, silva_study
from pp_reconfig.studies.stability.margins import Tracer
from support import oracle
from support.generated import random_net
from support.nets import named
from support.seeds import seeds


@pytest.fixture(scope="module")
def net():
    return ieee14_silva()


def test_14_buses(net):
    table = pr.screen_contingencies(net)
    assert table.status.tolist() == ["no_base_solution", *["ok"] * 18, "islanded"]
    assert table["index"].tolist()[:5] == [0, 2, 9, 1, 14]
    np.testing.assert_allclose(table.lambda_max[1:5], [1.1886, 1.2003, 1.2729, 1.3653], atol=1e-4)
    assert table.lambda_max[0] < 1
    assert table.lambda_max[:-1].is_monotonic_increasing
    assert table.attrs["lambda_intact"] == pytest.approx(1.6072, abs=1e-4)


@pytest.mark.slow
def test_107_buses_and_workers():
    net = brazil107_silva()
    table = pr.screen_contingencies(net)
    assert len(table) == 171
    listed = table.set_index(["element", "index"]).lambda_max[silva_study(net)["contingencies"]]
    # Mansour (2013), as Silva (2020) quotes it; its outages 9 to 11 are not reproduced.
    published = [1.0625, 1.0622, 1.0474, 1.0540, 1.0659, 1.0626, 1.0645, 1.0610, 1.0368, 1.0099]
    np.testing.assert_allclose(np.delete(listed.to_numpy(), [8, 9, 10]), published, atol=4e-3)
    pd.testing.assert_frame_equal(pr.screen_contingencies(net, n_jobs=2), table, check_exact=True)
    with ThreadPoolExecutor(3) as executor:
        sent = pr.screen_contingencies(net, silva_study(net)["contingencies"], executor=executor)
    assert sent.lambda_max.tolist() == sorted(listed)


@pytest.mark.parametrize("seed", seeds([3, 6], range(7, 25)))
def test_untidy_nets(seed):
    net = random_net(seed)
    if seed % 2:
        barred = [tie.index for tie in oracle.ties_across_shifts(net) if tie.table == "line"]
        net.switch.loc[(net.switch.et == "l") & ~net.switch.element.isin(barred), "closed"] = True
    table = pr.screen_contingencies(net)
    dead = pp.topology.unsupplied_buses(net)
    for row in pd.concat([table.head(2), table.tail(2)]).to_dict("records"):
        without = copy.deepcopy(net)
        without[row["element"]].loc[row["index"], "in_service"] = False
        if row["status"] == "islanded":
            assert pp.topology.unsupplied_buses(without) > dead
            assert np.isnan(row["lambda_max"])
        else:
            assert row["lambda_max"] == pytest.approx(pr.loadability(without).lambda_max, rel=1e-7)


def test_a_radial_net_only_islands():
    table = pr.screen_contingencies(named("case33bw"), [("line", 0), ("line", 16), ("line", 35)])
    assert table.status.tolist() == ["ok", "islanded", "islanded"]
    assert table.lambda_max[0] == pytest.approx(table.attrs["lambda_intact"])  # a tie that is open already
    np.testing.assert_allclose(table.unsupplied_mw, [0, 3.715, 0.09])


def test_runpp_gets_a_say_where_no_base_solution_is_found(net, monkeypatch):
    traced = Tracer.noses
    monkeypatch.setattr(Tracer, "noses", lambda *given: traced(*given)._replace(lambda_max=np.full(2, np.nan)))
    table = pr.screen_contingencies(net, [("line", 0), ("line", 14)])
    assert table.status.tolist() == ["no_base_solution", "ok"]
    assert table.lambda_max[1] == pytest.approx(1.3653, abs=1e-4)


def test_no_outages(net):
    assert list(pr.screen_contingencies(net, []).columns[:4]) == ["element", "index", "lambda_max", "status"]


@pytest.mark.parametrize(
    ("outages", "message"),
    [
        ([("line", 99)], "unknown outage: line 99"),
        ([("line", 9)], "unknown outage: line 9"),
        ([("line", "3")], "unknown outage: line '3'"),
        ([("lines", 1)], "Did you mean 'line'"),
        (("line", 1), "is no outage"),
        ("all", "Give a list"),
    ],
)
def test_bad_outages(net, outages, message):
    with pytest.raises(pr.InputError, match=message):
        pr.screen_contingencies(net, outages)
