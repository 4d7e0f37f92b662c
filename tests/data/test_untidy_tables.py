"""Tables that runpp takes although they lack something."""

import copy
import random
import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_reconfig as pr
from support import oracle
from support.generated.blank import blank_net
from support.nets import applied, assert_same_tables, ring
from support.seeds import seeds

_RATES = {"line_failure_rate_per_km_year": 0.1, "line_repair_h": 4.0}
_STUDIES = {
    "reconfigure": lambda net: pr.reconfigure(net).after.loss_mw,
    "scenarios": lambda net: pr.reconfigure(net, scenarios=pr.Scenarios(load_factor=[1, 0.5])).after.loss_mw,
    "restore": lambda net: pr.restore(net, {"line": [0]}).after.loss_mw,
    "reliability": lambda net: pr.reliability(net, **_RATES).saidi_h,
    "intervals": lambda net: pr.interval_power_flow(net, pr.Uncertainty(load=0.1, sgen=0.1)).loss_mw,
    "loadability": lambda net: pr.loadability(net).lambda_max,
    "place_dg": lambda net: pr.place_dg(net, [1.0], "losses").front.losses[0],
}


def stripped(net):
    """As `dropna(axis=1, how="all")` leaves the tables without rows."""
    net = copy.deepcopy(net)
    for name, table in net.items():
        if isinstance(table, pd.DataFrame) and table.empty and not name.startswith(("_", "res_")):
            net[name] = table.dropna(axis=1, how="all")
    return net


@pytest.mark.filterwarnings("ignore:No switch of type")
@pytest.mark.parametrize("study", _STUDIES)
def test_tables_without_rows_need_no_columns(study):
    net = ring(switches=study != "scenarios")
    bare = stripped(net)
    assert bare.trafo3w.columns.empty
    assert _STUDIES[study](bare) == pytest.approx(_STUDIES[study](net))
    assert_same_tables(bare, stripped(net))


@pytest.mark.parametrize("table", ["trafo3w", "impedance", "xward", "sgen", "switch"])
def test_a_result_is_applied_to_a_net_whose_empty_table_lacks_a_column(table):
    net = ring()
    whole = net[table]
    net[table] = whole.drop(columns="closed" if table == "switch" else "in_service")
    for result in (pr.reconfigure(net), pr.place_dg(net, [1.0], "losses")):
        after = applied(result, net)
        after[table] = after[table] if len(after[table]) else whole
        expected = result.front.losses[0] if hasattr(result, "front") else result.after.loss_mw
        assert oracle.solve(after).loss_mw == pytest.approx(expected)


def tapped_net(rng, count=10):
    """Transformers whose tap is two steps up, each with up to two gaps in its data."""
    net = blank_net()
    pp.create_ext_grid(net, pp.create_bus(net, 110.0))
    for _ in range(count):
        low, middle, third = pp.create_buses(net, 3, [20.0, 20.0, 10.0])
        pp.create_transformer(net, 0, low, "25 MVA 110/20 kV")
        pp.create_transformer3w(net, 0, middle, third, "63/25/38 MVA 110/20/10 kV")
    pp.create_loads(net, net.bus.index[1:], 1.0)
    gaps = [("side", None), ("side", "HV"), ("neutral", np.nan), ("step_percent", np.nan), ("step_percent", 0.0)]
    gaps += [("changer_type", None), ("changer_type", "Tabular"), ("changer_type", "ratio")]
    net.trafo3w["tap_at_star_point"] = [rng.random() < 0.3 for _ in range(count)]
    for table, tap in (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap")):
        rows = []
        for _ in range(count):
            row = {"side": rng.choice(["hv", "lv"]), "neutral": 0.0, "min": -9.0, "max": 9.0, "pos": 2.0}
            row |= {"step_percent": 1.5, "step_degree": rng.choice([0.0, np.nan]), "changer_type": "Ratio"}
            rows.append(row | dict(rng.sample(gaps, rng.choice([0, 1, 1, 2]))))
        for column, values in pd.DataFrame(rows).items():
            net[table][f"{tap}_{column}"] = values
    return net


def named_in_notes(net, table, tap):
    named = set()
    for row in net[table].index:  # one at a time, since a note shortens a long list
        one = copy.deepcopy(net)
        one[table].loc[one[table].index != row, f"{tap}_pos"] = 0.0
        pattern = rf"As in runpp, {tap}_pos .* {table} {row}:"
        named |= {row for note in pr.check_topology(one).notes if re.match(pattern, note)}
    return named


@pytest.mark.parametrize("seed", seeds([0], range(20)))
@pytest.mark.parametrize(("table", "tap"), [("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap")])
def test_a_note_names_just_the_taps_that_runpp_ignores(seed, table, tap):
    net = tapped_net(random.Random(seed))
    at_neutral = copy.deepcopy(net)
    at_neutral[table][f"{tap}_pos"] = 0.0
    for each in (net, at_neutral):
        pp.runpp(each, numba=False)
    change = (net[f"res_{table}"] - at_neutral[f"res_{table}"]).filter(like="vm_").abs().max(axis=1)
    assert named_in_notes(net, table, tap) == set(change.index[change < 1e-7])
    assert not [note for note in pr.check_topology(at_neutral).notes if re.search(f"{tap}_pos .* {table} ", note)]


def test_a_note_names_the_taps_that_a_characteristic_table_misses():
    net = blank_net()
    pp.create_ext_grid(net, pp.create_bus(net, 110.0))
    for position in (1, 2, 5):
        pp.create_transformer(net, 0, pp.create_bus(net, 20.0), "25 MVA 110/20 kV", tap_pos=position)
    net.trafo["tap_dependency_table"], net.trafo["id_characteristic_table"] = True, 0
    steps = {"step": [1, 2], "voltage_ratio": [1.02, 1.04], "angle_deg": 0.0, "vk_percent": 12.0, "vkr_percent": 0.3}
    net["trafo_characteristic_table"] = pd.DataFrame({"id_characteristic": 0, **steps})
    notes = " ".join(pr.check_topology(net).notes)
    pp.runpp(net, numba=False)
    assert net.res_trafo.vm_lv_pu.tolist() == pytest.approx([1 / 1.04] * 3, abs=1e-3)
    assert "trafo 0: the position of another" in notes
    assert "trafo 2: net.trafo_characteristic_table has no row" in notes
    assert "trafo 1" not in notes
