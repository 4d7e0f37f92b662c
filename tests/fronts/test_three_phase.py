"""The unbalanced flow against runpp_3ph, a hand calculation and the thesis."""

import copy
import math

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import pp_reconfig as pr
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.grid.flows import Settings
from pp_reconfig.networks.unbalanced import rdmt34, rdmt123
from pp_reconfig_plugins.evaluators.three_phase import ThreePhase
from support.generated.blank import blank_net
from support.versions import HAS_TRAFO_LOSSES_BY_PHASE, PHASE_LOSSES

VM = ["vm_a_pu", "vm_b_pu", "vm_c_pu"]


def solved(net, nodal=False):
    model = NetModel(net)
    return ThreePhase(model)._flow.solve(Settings.of(model.grid, model.grid.devices.closed), nodal)


def feeder(seed, group="Dyn"):
    """A cable ring behind a transformer, with loads of every connection."""
    rng = np.random.default_rng(seed)
    net = pp.create_empty_network(sn_mva=[1, 10, 0.4][seed % 3])
    labels = rng.permutation(40)[:10]
    pp.create_buses(net, 10, [20.0] + [0.4] * 9, index=labels)
    pp.create_ext_grid(net, labels[0], 1.02, s_sc_max_mva=80, rx_max=0.2, x0x_max=1.5, r0x0_max=0.3)
    zero = {"vk0_percent": 5, "vkr0_percent": 1, "mag0_percent": 100, "mag0_rx": 0, "si0_hv_partial": 0.9}
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": seed % 3 - 1, "tap_step_percent": 2.5}
    shift = 0 if group == "YNyn" else 150
    pp.create_transformer_from_parameters(
        net,
        *labels[:2],
        0.63,
        20,
        0.4,
        1.2,
        6,
        1.1,
        0.3,
        shift,
        vector_group=group,
        tap_changer_type="Ratio",
        **zero,
        **tap,
    )
    for number, pair in enumerate([(1, 2), (3, 2), (3, 4), (1, 5), (5, 6), (7, 6), (6, 8), (4, 7)]):
        zero = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 150, "parallel": 1 + (number == 3)}
        pp.create_line_from_parameters(net, *labels[list(pair)], rng.uniform(0.03, 0.15), 0.2, 0.08, 260, 0.27, **zero)
        pp.create_switch(net, labels[pair[0]], number, "l", closed=number != 7)
    pp.create_switch(net, labels[8], labels[9], "b")
    for bus in labels[2:]:
        kind = "delta" if rng.random() < 0.3 else "wye"
        pp.create_asymmetric_load(
            net, bus, *rng.uniform(0, 0.012, 3), *rng.uniform(0, 0.003, 3), scaling=0.9, type=kind
        )
    pp.create_load(net, labels[4], 0.02, 0.005, type="delta")
    pp.create_sgen(net, labels[7], 0.015, type="wye")
    pp.create_asymmetric_sgen(net, labels[3], p_b_mw=0.008)
    pp.create_shunt(net, labels[6], -0.01)
    return net


def reference(net):
    net = copy.deepcopy(net)
    pp.runpp_3ph(net, numba=False, max_iteration=100)
    return net


def assert_agrees(net):
    theirs = reference(net)
    loss = theirs.res_line_3ph[PHASE_LOSSES].sum().sum() + (
        theirs.res_trafo_3ph[PHASE_LOSSES].sum().sum() if len(net.trafo) else 0
    )
    for nodal in (False, True):
        flows = solved(net, nodal)
        np.testing.assert_allclose(flows.vm_pu[0].T, theirs.res_bus_3ph.loc[net.bus.index, VM], atol=1e-5)
        if HAS_TRAFO_LOSSES_BY_PHASE or net.trafo.empty:
            assert flows.loss_mw[0, 0] == pytest.approx(loss, rel=1e-3)
        loading = flows.loading_percent[0, :, : len(net.line)].max(axis=0)
        np.testing.assert_allclose(loading, theirs.res_line_3ph.loading_percent, atol=1e-2)


@pytest.mark.parametrize("scenario", ["on_peak_566", pytest.param("off_peak_1440", marks=pytest.mark.slow)])
def test_european_lv_feeder(scenario):
    assert_agrees(pn.ieee_european_lv_asymmetric(scenario))


@pytest.mark.parametrize(("seed", "group"), list(enumerate(["Dyn", "YNyn", "Yzn", "Dyn", "YNyn"])))
def test_random_feeders(seed, group):
    assert_agrees(feeder(seed, group))


def test_closed_ring():
    net = feeder(5)
    net.switch["closed"] = True
    assert_agrees(net)


def test_what_runpp_3ph_skips_is_still_load():
    net, plain = feeder(1), feeder(1)
    bus = net.bus.index[4]
    net.sgen["type"] = "PV"
    pp.create_storage(net, bus, 0.02, 1)
    pp.create_load(plain, bus, 0.02)
    np.testing.assert_allclose(solved(net).vm_pu, solved(plain).vm_pu, atol=1e-10)
    net.switch.loc[net.switch.et == "b", "z_ohm"] = 0.05
    assert pr.place_dg(net, [0.02], "losses", evaluator="three_phase").feasible


def test_single_phase_line_by_hand():
    net = blank_net()
    pp.create_buses(net, 2, math.sqrt(3))  # 1 kV to earth
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 2, 9, 9, 0, 0.2, phases="b", r_bb_ohm_per_km=0.5, x_bb_ohm_per_km=0)
    pp.create_asymmetric_load(net, 1, p_b_mw=0.09)
    flows = solved(net)  # V (1 - V) = 0.09 through 1 ohm
    assert flows.vm_pu[0, :, 1] == pytest.approx(0.9)
    assert flows.loss_mw[0, 0] == pytest.approx(0.01)
    assert flows.loading_percent[0, :, 0] == pytest.approx([0, 50, 0], abs=1e-5)


def test_overloads_of_table_5():
    net = rdmt123()
    loading = dict(zip(net.line.name, solved(net).loading_percent[0].T - 100, strict=True))
    assert [round(loading[name][0], 1) for name in ("0-1", "1-7", "7-8", "8-13")] == [26.7, 23.1, 21.3, 12.3]
    assert round(loading["0-1"][2], 1) == 0.5


def test_a_unit_on_a_lateral():
    def loss(net):
        result = pr.place_dg(net, [0.3], "losses", candidate_buses=[11], evaluator="three_phase")
        result.apply(net)
        assert solved(net).loss_mw[0, 0] == pytest.approx(result.front.losses[0])
        return result.front.losses[0]

    one_phase = rdmt34(upgrade_laterals=False)
    pp.create_asymmetric_sgen(one_phase, 11, p_a_mw=0.3)
    assert loss(rdmt34(upgrade_laterals=False)) == pytest.approx(solved(one_phase).loss_mw[0, 0])
    assert loss(rdmt34()) != pytest.approx(solved(one_phase).loss_mw[0, 0], rel=1e-3)


@pytest.mark.skipif(not HAS_TRAFO_LOSSES_BY_PHASE, reason="this runpp_3ph gives wrong losses of a transformer")
def test_reconfigure_finds_the_best_state_by_runpp_3ph():
    net, losses = feeder(0), []
    result = pr.reconfigure(net, evaluator="three_phase", limits=pr.Limits(min_vm_pu=0.7, max_loading_percent=500))
    for switch in (0, 1, 2, 3, 4, 5, 7):
        net.switch["closed"] = net.switch.index != switch
        theirs = reference(net)
        losses.append(theirs.res_line_3ph[PHASE_LOSSES].sum().sum() + theirs.res_trafo_3ph[PHASE_LOSSES].sum().sum())
    assert result.after.loss_mw == pytest.approx(min(losses), rel=1e-4)
    assert not result.plan.warning.str.contains("no solution").any()
    assert "confirmed by runpp_3ph." in repr(result)
    assert result.check(pr.Scenarios(load_factor=[1.0])).loss_mw == pytest.approx(min(losses), rel=1e-4)


def test_limits_hold_in_each_phase_and_scenario():
    net, scenarios = feeder(2), pr.Scenarios(load_factor=[0.3, 1.0, 0.6], sgen_factor=[1.0, 0.0, 0.5])
    result = pr.place_dg(net, [0.03], "losses", scenarios=scenarios, evaluator="three_phase")
    net.sgen["scaling"] = 0.0
    net.asymmetric_sgen["scaling"] = 0.0
    assert result.states.min_vm_pu[0] == pytest.approx(reference(net).res_bus_3ph[VM].min().min(), abs=1e-5)


def test_a_wrong_flow_is_not_handed_out():
    class Wrong(ThreePhase):
        def solve(self, settings):
            flows = super().solve(settings)
            flows.vm_pu[:] += 1e-3
            return flows

    for net in (feeder(0), rdmt34()):
        with pytest.raises(pr.VerificationError, match="vm_pu"):
            pr.place_dg(net, [0.01], "losses", evaluator=Wrong)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: net.line.drop(columns="r0_ohm_per_km", inplace=True), "line 0.*r0_ohm_per_km"),
        (lambda net: net.line.insert(0, "phases", "ad"), "line 0: phases is 'ad'"),
        (lambda net: net.line.insert(0, "phases", "ab"), "needs phase c"),
        (lambda net: net.trafo.replace({"vector_group": {"Dyn": "Yd"}}, inplace=True), "trafo 0: vector_group"),
        (lambda net: net.trafo.drop(columns="mag0_rx", inplace=True), "trafo 0.*mag0_rx"),
        (lambda net: pp.create_gen(net, net.bus.index[3], 0.01), "gen 0"),
        (lambda net: net.update(dg_conventions={"upgrade_lateral": True}), "Did you mean 'upgrade_laterals'"),
    ],
)
def test_bad_data_is_named(change, message):
    net = feeder(0)
    change(net)
    with pytest.raises(pr.ReconfigError, match=message):
        pr.place_dg(net, [0.01], evaluator="three_phase")
