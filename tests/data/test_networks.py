"""The published test systems against the figures of their theses, and nets by name."""

import copy
import functools
import subprocess
import sys
from unittest import mock

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_reconfig import networks
from pp_reconfig.errors import InputError
from support.shared import record_facts, record_net, shared_net, shared_path

# Buses, branches, ties, load in kW. The loads are the totals that the theses' tables add up to.
SIZES = {
    "florianopolis16": (16, 17, 2, 3636.4),
    "florianopolis16_high_r": (16, 15, 0, 3636.4),
    "baran_wu33_gauche": (33, 37, 5, 3715),
    "baran_wu33_high_r": (33, 32, 0, 3715),
    "dpwg36": (36, 39, 4, 5864),
    "bus2": (2, 1, 0, 300),
    "bw33": (33, 37, 5, 3715),
    "bw69": (69, 73, 5, 3802.19),
    "tpc94": (84, 96, 13, 28350),
    "bus69": (69, 73, 5, 3802.39),
    "bus136": (136, 156, 21, 18313.809),
    "bus880_yumbla": (880, 891, 13, 2625.46),
}
_built = functools.cache(networks.load)


def fresh(name):
    return copy.deepcopy(_built(name))


def loss_kw(net):
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.notna().all()
    return net.res_line.pl_mw.sum() * 1e3


@pytest.mark.parametrize("name", SIZES)
def test_system_is_radial_and_follows_the_conventions(name):
    net = _built(name)
    buses, branches, ties, load_kw = SIZES[name]
    numbered = net.switch if len(net.switch) else net.line
    assert len(net.bus) == buses
    assert list(numbered.index) == list(range(branches))
    assert list(net.line.name) == [str(index + 1) for index in net.line.index]
    assert (net.line.length_km == 1).all()
    assert (~net.line.in_service).sum() + (~net.switch.closed).sum() == ties
    assert net.switch.empty == (name != "bus880_yumbla")
    assert net.load.p_mw.sum() * 1e3 == pytest.approx(load_kw, abs=1e-6)
    assert net.sgen.empty
    graph = pp.topology.create_nxgraph(net)
    graph.add_edges_from(("supply", bus) for bus in net.ext_grid.bus)
    assert nx.is_tree(graph)
    assert net.name == name
    thesis = net.origin.split(",")[0]
    assert thesis in {"Gauche (1994)", "Seta (2015)", "Yumbla Romero (2021)"}
    assert thesis in getattr(networks, name).__doc__


# Figures from a separate recomputation of each thesis' tables; the comments give what is printed.
@pytest.mark.parametrize(
    ("name", "open_branches", "expected_kw"),
    [
        ("florianopolis16", None, 142.835),  # Gauche (1994): 145.43, by an approximation
        ("florianopolis16", [10, 14], 119.723),
        ("florianopolis16_high_r", None, 152.939),
        ("baran_wu33_gauche", None, 189.339),
        ("baran_wu33_gauche", [7, 9, 14, 32, 37], 130.798),
        ("baran_wu33_high_r", None, 226.291),
        ("dpwg36", None, 186.005),  # Gauche (1994): 186.0
        ("dpwg36", [27, 30, 35, 36], 172.725),
        ("bus2", None, 20.595),  # Seta (2015): 0.0206 pu
        ("bw33", None, 202.677),  # Gauche (1994): 202.7
        ("bw33", [7, 9, 14, 32, 37], 139.551),
        ("bw69", None, 225.003),
        ("bw69", [14, 58, 61, 69, 70], 99.620),
        ("bus136", None, 320.364),  # The usual figure in the literature: 320.36
        ("bus880_yumbla", None, 23.924),
    ],
)
def test_losses(name, open_branches, expected_kw):
    net = fresh(name)
    if open_branches:
        net.line["in_service"] = ~(net.line.index + 1).isin(open_branches)
    assert loss_kw(net) == pytest.approx(expected_kw, abs=5e-4)


@pytest.mark.parametrize(
    ("name", "bus", "expected_pu", "tolerance"),
    [
        ("florianopolis16", 15, 0.958, 5e-4),  # Gauche (1994), Table 4.7
        ("baran_wu33_gauche", 32, 0.949, 5e-4),  # Table 4.10
        ("dpwg36", 35, 0.948, 5e-4),  # Table 4.14
        ("florianopolis16_high_r", 10, 0.95067, 5e-6),  # Recomputed; the thesis only says "above 0.95"
        ("baran_wu33_high_r", 32, 0.95328, 5e-6),
        ("bus2", 2, 0.9752, 5e-5),  # Seta (2015), section 3.4.3; wrong without the line's charging
    ],
)
def test_voltages(name, bus, expected_pu, tolerance):
    net = fresh(name)
    loss_kw(net)
    assert net.res_bus.vm_pu[bus] == pytest.approx(expected_pu, abs=tolerance)


@pytest.mark.parametrize(
    ("open_branches", "expected_mwh"),
    [(range(84, 97), 2684.89), ([7, 34, 39, 42, 55, 63, 72, 83, 86, 88, 89, 90, 92], 2412.59)],
)
def test_tpc94_loss_over_a_year(open_branches, expected_mwh):
    """The load levels of Seta (2015), Table 5.12, on the topologies of Table 5.13, recomputed."""
    net = fresh("tpc94")
    net.line["in_service"] = ~(net.line.index + 1).isin(open_branches)
    total_mwh = 0
    for hours, first, second in [(2920, 0.5, 0.8), (3650, 0.8, 0.95), (730, 0.95, 0.6), (1460, 0.7, 0.7)]:
        net.load["scaling"] = np.where(net.load.bus <= 46, first, second)
        total_mwh += hours * loss_kw(net) / 1e3
    assert total_mwh == pytest.approx(expected_mwh, abs=5e-3)


# Yumbla Romero (2021), Tables 5, 9 and 13, prints 358.75, 617.22 and 46.60 kWh for two hours.
# The first two are twice these losses; the third is 0.5 % lower than an AC power flow gives.
@pytest.mark.parametrize(
    ("name", "expected_kw", "lowest_pu"),
    [("bus69", 179.376, 0.94299), ("bus136", 308.611, 0.93452), ("bus880_yumbla", 23.423, 0.97670)],
)
def test_fixed_capacitors(name, expected_kw, lowest_pu):
    net = getattr(networks, name)(capacitors=True)
    assert loss_kw(net) == pytest.approx(expected_kw, abs=5e-4)
    assert net.res_bus.vm_pu.min() == pytest.approx(lowest_pu, abs=5e-6)


def test_bus880_is_operated_through_one_switch_per_branch():
    net = fresh("bus880_yumbla")
    on_lines = net.switch[net.switch.et == "l"]
    assert (net.switch.et == "b").sum() == 35
    assert list(on_lines.element) == list(on_lines.index) == list(net.line.index)
    assert net.line.in_service.all()
    assert net.switch.closed.dtype == bool


def test_limits_are_those_of_the_theses():
    def band(name):
        return _built(name).bus[["min_vm_pu", "max_vm_pu"]].drop_duplicates().to_numpy().tolist()

    assert band("bw33") == band("bw69") == band("tpc94") == [[0.9, 1.05]]
    assert band("bus69") == band("bus136") == band("bus880_yumbla") == [[0.95, 1.05]]
    assert "min_vm_pu" not in _built("dpwg36").bus
    assert set(_built("bus136").line.max_i_ka) == {0.3}
    assert _built("florianopolis16").line.max_i_ka[[0, 16]].tolist() == [0.51, 0.209]
    assert _built("bw33").line.max_i_ka.min() > 1000


def test_33_bus_systems_equal_the_one_in_pandapower():
    columns = ["r_ohm_per_km", "x_ohm_per_km", "in_service"]
    expected = _built("case33bw").line[columns].to_numpy(float)
    for name in ("bw33", "baran_wu33_gauche"):
        np.testing.assert_allclose(_built(name).line[columns].to_numpy(float), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "author", "kw"), [("case533mt_lo", "Malmer", 280.615), ("cineldi_mv", "Sperstad", 198.516)]
)
def test_a_utility_net_carries_its_credit(name, author, kw):
    net = pp.from_json_string(pp.to_json(_built(name)))
    assert loss_kw(net) == pytest.approx(kw, abs=5e-4)
    for text in (net.origin, getattr(networks, name).__doc__):
        assert all(word in text for word in (author, "CC BY 4.0", "onverted"))


@pytest.mark.parametrize("name", ["case533mt_lo", "cineldi_mv"])
def test_a_utility_net_equals_its_reference(name):
    theirs, ours = shared_net(name), fresh(name)
    assert loss_kw(ours) == pytest.approx(loss_kw(theirs), rel=1e-8)
    for table in ("bus", "line", "load", "switch", "ext_grid", "res_bus", "res_line"):
        given = theirs[table].dropna(axis=1, how="all")
        loose = {"check_dtype": False, "check_column_type": False, "rtol": 1e-7, "atol": 1e-7}
        pd.testing.assert_frame_equal(ours[table][given.columns], given, **loose)


def test_each_call_gives_a_new_net_whose_origin_survives_json():
    networks.bus2().load["p_mw"] = 9.0
    net = pp.from_json_string(pp.to_json(networks.bus2()))
    assert net.load.p_mw.tolist() == [0.3]
    assert net.origin.startswith("Seta (2015)")


PANDAPOWER_CALLS = {
    "mv_oberrhein": ("mv_oberrhein", {}),
    "mv_oberrhein_generation": ("mv_oberrhein", {"scenario": "generation"}),
    "case33bw": ("case33bw", {}),
    "cigre_mv": ("create_cigre_network_mv", {}),
    "cigre_lv": ("create_cigre_network_lv", {}),
    "lv_schutterwald": ("lv_schutterwald", {}),
    "example_multivoltage": ("example_multivoltage", {}),
    "simple_mv_open_ring_net": ("simple_mv_open_ring_net", {}),
}


def test_names():
    others = ["ieee14_silva", "brazil107_silva", "rdmt34", "rdmt123", "case533mt_lo", "cineldi_mv"]
    assert networks.names() == [*SIZES, *others, *PANDAPOWER_CALLS]
    assert all(map(networks.is_known, networks.names()))


@pytest.mark.parametrize("name", PANDAPOWER_CALLS)
def test_pandapower_names_reach_their_builders(name):
    # Some of these take seconds to build. The autospec still checks the name and the signature.
    function, options = PANDAPOWER_CALLS[name]
    with mock.patch.object(pp.networks, function, autospec=True) as builder:
        builder.return_value.name = ""
        net = networks.load(name)
    builder.assert_called_once_with(**options)
    assert net is builder.return_value
    assert net.name == name


@pytest.mark.parametrize("name", ["bw34", "", "load", "case118", "bw33.json", "1-MV-rural--0-sw.json", None])
def test_unknown_name_lists_the_choices(name):
    assert not networks.is_known(name)
    with pytest.raises(InputError, match=r"no network called .*florianopolis16, .*SimBench code"):
        networks.load(name)


def test_simbench_codes(monkeypatch):
    simbench = pytest.importorskip("simbench")
    assert all(map(networks.is_known, simbench.collect_all_simbench_codes()))
    with pytest.raises(InputError, match=r"no grid '1-MV-rurral--0-sw'\. Did you mean 1-MV-rural--0-sw"):
        networks.load("1-MV-rurral--0-sw")
    # SimBench reads its whole data set for any grid, which takes seconds.
    monkeypatch.setattr(simbench, "get_simbench_net", lambda code: pp.create_empty_network(f"grid {code}"))
    assert networks.load("1-MV-rural--0-sw").name == "grid 1-MV-rural--0-sw"


def test_simbench_code_without_simbench(monkeypatch):
    monkeypatch.setitem(sys.modules, "simbench", None)
    assert networks.is_known("1-MV-rural--0-sw")
    with pytest.raises(InputError, match=r'pip install "\.\[all\]"'):
        networks.load("1-MV-rural--0-sw")


def test_looking_up_names_does_not_import_pandapower():
    program = (
        "import sys; from pp_reconfig import networks; "
        "print(networks.is_known(networks.names()[0]), networks.is_known('1-MV-rural--0-sw'), "
        "'pandapower' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["True", "True", "False"]


@pytest.mark.parametrize("name", ["bus16", "bus119", "bus202", "bus415", "bus880", "bus10476"])
def test_record_nets_give_their_recorded_losses(name):
    net, facts = record_net(name), record_facts(name)
    assert loss_kw(net) == pytest.approx(facts["base_loss_kw"], abs=1e-4)
    assert net.res_bus.vm_pu.min() == pytest.approx(facts["base_min_vm_pu"], abs=5e-6)
    net.line["in_service"] = ~(net.line.index + 1).isin(facts["best_known_open"])
    net.switch["closed"] = ~(net.switch.index + 1).isin(facts["best_known_open"])
    assert loss_kw(net) == pytest.approx(facts["best_known_loss_kw"], abs=1e-4)


def test_absent_shared_data_skips_with_a_reason():
    with pytest.raises(pytest.skip.Exception, match="no_such_case, which is not part of the repository"):
        shared_path("records", "no_such_case")
