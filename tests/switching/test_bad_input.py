import copy

import numpy as np
import pandapower as pp
import pandapower.control
import pytest

import pp_reconfig as pr
from support import oracle
from support.generated.blank import blank_net
from support.nets import applied, assert_same_tables, named, ring
from support.versions import Z_P


def refused(net, message, error=pr.InputError, **arguments):
    before = copy.deepcopy(net)
    with pytest.raises(error, match=message):
        pr.reconfigure(net, **arguments)
    assert_same_tables(net, before)


@pytest.mark.parametrize(
    ("table", "index", "column", "value", "message"),
    [
        ("load", 2, "p_mw", np.nan, "load 2: p_mw is NaN"),
        ("load", 1, "scaling", np.inf, "load 1: scaling is inf"),
        ("load", 1, "q_mvar", "0,3", "load 1: q_mvar is '0,3'"),
        ("load", 3, Z_P, 120.0, f"load 3: {Z_P}"),
        ("load", 0, "bus", 77, "load 0: bus is 77"),
        ("line", 1, "r_ohm_per_km", np.nan, "line 1: r_ohm_per_km is NaN"),
        ("line", 2, "to_bus", 99, "line 2: to_bus is 99.*no such bus"),
        ("line", 2, "from_bus", np.nan, "line 2: from_bus is NaN"),
        ("line", 3, "length_km", 0.0, "line 3: length_km is 0.*bus-bus switch"),
        ("line", 3, "length_km", -1.0, "line 3: length_km is -1.0. It must be positive"),
        ("line", 0, "in_service", None, "line 0: in_service is NaN"),
        ("bus", 4, "vn_kv", 0.0, "bus 4: vn_kv is 0"),
        ("switch", 3, "element", 50, "switch 3: element is 50"),
        ("switch", 3, "et", "x", "switch 3: et is 'x'"),
        ("switch", 3, "closed", 2, "switch 3: closed is 2"),
        ("ext_grid", 0, "vm_pu", np.nan, "ext_grid 0: vm_pu is NaN"),
        ("ext_grid", 0, "in_service", False, "no source"),
        ("bus", 0, "in_service", False, "no source"),
    ],
)
def test_a_faulty_cell_is_named(table, index, column, value, message):
    net = ring(switches=True)
    net[table][column] = net[table][column].astype(object)
    net[table].at[index, column] = value
    refused(net, message)


def test_faulty_tables():
    net = ring()
    net.line.index = [0, 1, 1, 3, 4]
    refused(net, "net.line has the index 1 more than once")
    net = ring()
    del net.load["scaling"]
    refused(net, "net.load has no column 'scaling'")
    refused(blank_net(), "net.bus is empty")
    with pytest.raises(pr.InputError, match="Expected a pandapower net, got str"):
        pr.reconfigure("net.json")


def test_a_tie_is_checked_but_a_line_that_stays_out_is_not():
    net = ring()
    net.line.at[4, "x_ohm_per_km"] = np.nan
    refused(net, "line 4: x_ohm_per_km is NaN")
    net = ring(switches=True)
    pp.create_line_from_parameters(net, 1, 3, 1.0, np.nan, np.nan, 0.0, 0.3, in_service=False)
    assert len(pr.reconfigure(net, switchable="all").plan) == 2


@pytest.mark.parametrize("method", ["auto", "branch_exchange", "clonr"])
def test_kw_typed_as_mw(method):
    net = named("case33bw")
    net.load[["p_mw", "q_mvar"]] *= 1000
    refused(net, "3,715 MW.*not kW", pr.NoSolutionError, method=method)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "clonal"}, "Unknown method 'clonal'. Did you mean 'clonr'"),
        ({"method": 3}, "method=3 is no optimiser"),
        ({"objective": "loss"}, "Unknown objective 'loss'"),
        ({"objective": {"losses": "1"}}, "the weight of losses"),
        ({"objective": {}}, "at least one term"),
        ({"evaluator": "fast"}, "Unknown evaluator 'fast'"),
        ({"locked": {"line": [9]}}, "locked: line 9 is not an index"),
        ({"locked": [1]}, "locked must look like"),
        ({"switchable": {"switch": [0]}}, "switchable: switch 0 is not an index"),
        ({"switchable": {"lines": [0]}}, "switchable must look like"),
        ({"switchable": {"line": [True, False]}}, "line True is not an index"),
        ({"switchable": "lines"}, "switchable='lines' is unknown"),
        ({"voltage_levels_kv": [10]}, "no bus has vn_kv = 10. The net has 20 kV"),
        ({"max_operations": -1}, "max_operations is -1"),
        ({"max_evaluations": 0}, "max_evaluations is 0"),
        ({"time_limit_s": float("nan")}, "time_limit_s is nan"),
        ({"seed": 1.5}, "seed is 1.5"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"limits": (0.9, 1.1)}, "limits must be"),
        ({"limits": pr.Limits(min_vm_pu=1.2)}, "bus 0: min_vm_pu"),
        ({"constraints": "losses"}, "no function"),
        ({"constraints": {"losses": (2, 1)}}, "give a limit"),
        ({"options": {"efort": 2}}, "no option 'efort'. Did you mean 'effort'"),
        ({"options": {"effort": "high"}}, "must be float"),
        ({"method": "clonr", "options": {"selected_share": 2}}, "selected_share is 2"),
    ],
)
def test_a_faulty_argument_is_named(arguments, message):
    refused(ring(), message, **arguments)


def test_faulty_limits_and_states():
    with pytest.raises(pr.InputError, match="above max_vm_pu"):
        pr.Limits(min_vm_pu=1.1, max_vm_pu=0.9)
    with pytest.raises(pr.InputError, match="max_loading_percent is nan"):
        pr.Limits(max_loading_percent=float("nan"))
    for arguments, message in (
        ({"open_lines": [[7]]}, "open_lines: line 7 is not an index"),
        ({"open_lines": [1, 2]}, "a list for each state"),
        ({}, "Give open_lines or open_switches"),
    ):
        with pytest.raises(pr.InputError, match=message):
            pr.evaluate_topologies(ring(), **arguments)


def test_branch_exchange_refuses_other_objectives():
    refused(ring(), "estimates losses only", pr.UnsupportedError, method="branch_exchange", objective="peak_loading")


def with_svc(net):
    pp.create_svc(net, 2, 1.0, -10.0, 1.0, 145.0)


def with_ssc(net):
    pp.create_ssc(net, 2, 0.0, 5.0, 1.0)


def with_tcsc(net):
    net.ext_grid["bus"] = source = pp.create_bus(net, 20.0)
    pp.create_tcsc(net, source, 0, 1.0, -10.0, 1.0, 170.0, controllable=False)


def with_dcline(net):
    pp.create_dcline(net, 1, 3, 0.5, 1.0, 0.0, 0.995, 0.99)


def with_distributed_slack(net):
    pp.set_user_pf_options(net, distributed_slack=True)


def with_controller(net):
    net.ext_grid["bus"] = high = pp.create_bus(net, 110.0)
    pp.create_transformer(net, high, 0, "25 MVA 110/20 kV")
    pp.control.DiscreteTapControl(net, 0, 1.02, 1.04)
    pp.set_user_pf_options(net, run_control=True)


@pytest.mark.parametrize("add", [with_svc, with_ssc, with_tcsc, with_dcline, with_distributed_slack])
def test_what_is_not_modelled_is_refused_by_name_and_runpp_takes_it(add):
    net = ring((1.0, 0.5, 2.0, 0.7))
    add(net)
    with pytest.raises(pr.UnsupportedError, match=f'{add.__name__[5:]}.*evaluator="runpp"'):
        pr.reconfigure(net)
    losses = []
    for line in net.line.index:
        candidate = copy.deepcopy(net)
        candidate.line["in_service"] = net.line.index != line
        pp.runpp(candidate, numba=False, run_control=True)
        losses.append(candidate.res_line.pl_mw.sum() + candidate.res_trafo.pl_mw.sum())
    result = pr.reconfigure(net, evaluator="runpp", limits=pr.Limits(max_loading_percent=1e6))
    assert result.after.loss_mw == pytest.approx(min(losses), abs=1e-7)


def test_controllers_that_runpp_would_not_run_are_only_noted():
    net = ring()
    with_controller(net)
    pp.set_user_pf_options(net, overwrite=True)
    pp.control.ConstControl(net, "load", "p_mw", net.load.index[0])
    result = pr.reconfigure(net)
    assert "controller 0 did not act" in str(result)
    assert result.after.loss_mw == pytest.approx(oracle.solve(applied(result, net)).loss_mw)


def test_lines_without_reactance_or_rating_work():
    net = ring()
    net.line["x_ohm_per_km"], net.line["max_i_ka"] = 0.0, np.nan
    result = pr.reconfigure(net)
    assert result.plan["index"].tolist() == [4, 2]
    assert "not checked" in str(result)


def test_a_net_of_one_bus_has_nothing_to_choose():
    net = blank_net()
    pp.create_ext_grid(net, pp.create_bus(net, 20.0))
    result = pr.reconfigure(net)
    assert (result.stopped, result.after.loss_mw) == (pr.Stopped.NO_CHOICE, 0.0)
    assert "nothing to choose" in str(result)
    assert "nothing" in str(pr.check_topology(net))
