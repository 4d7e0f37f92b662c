"""Well-known nets, each built once, and checks that several test files make."""

import copy
from functools import cache

import pandapower as pp
import pandas as pd

import pp_reconfig as pr
from support import oracle
from support.generated.blank import blank_net

LIFTED = pr.Limits(min_vm_pu=0, max_vm_pu=10, max_loading_percent=1e9)

_built = cache(pr.networks.load)


def named(name):
    return copy.deepcopy(_built(name))


def applied(result, net):
    net = copy.deepcopy(net)
    result.apply(net)
    return net


def loss_kw_after(result, net):
    return 1000 * oracle.solve(applied(result, net)).loss_mw


def open_branch_numbers(result, net):
    """As the theses count them, from 1."""
    lines = applied(result, net).line
    return sorted(lines.index[~lines.in_service] + 1)


def replay(plan, net):
    """The net after each step of a plan."""
    net = copy.deepcopy(net)
    for element, index, action in zip(plan.element, plan["index"], plan.action, strict=True):
        column = "closed" if element == "switch" else "in_service"
        assert net[element].at[index, column] != (action == "close"), "the step changes nothing"
        net[element].at[index, column] = action == "close"
        yield net


def assert_same_tables(net, other):
    assert net.keys() == other.keys()
    for name, table in net.items():
        if isinstance(table, pd.DataFrame) and not _is_plainly_equal(table, other[name]):
            pd.testing.assert_frame_equal(table, other[name], obj=name)
    assert net.user_pf_options == other.user_pf_options


def _is_plainly_equal(table, other):
    """`equals` is far quicker than pandas' assertion. It compares values and types, but not those of the index."""
    is_indexed_alike = (table.index.name, table.index.dtype) == (other.index.name, other.index.dtype)
    return table.equals(other) and (table.empty or is_indexed_alike)


def ring(loads_mw=(1.0, 1.0, 1.0, 1.0), *, switches=False, c_nf_per_km=0.0):
    """Bus 0 feeds buses 1 to n in a row, and the open last line leads back to it.

    With `switches`, line k has switch 2k at its from end and switch 2k + 1 at its to end.
    """
    return copy.deepcopy(_ring(tuple(loads_mw), switches, c_nf_per_km))


@cache
def _ring(loads_mw, switches, c_nf_per_km):
    net, n = blank_net(), len(loads_mw) + 1
    pp.create_buses(net, n, vn_kv=20.0)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, range(1, n), p_mw=loads_mw, q_mvar=[0.3 * p for p in loads_mw])
    ends = [(k, (k + 1) % n) for k in range(n)]
    pp.create_lines_from_parameters(net, *zip(*ends, strict=True), 2.0, 0.3, 0.2, c_nf_per_km, 0.3)
    if switches:
        pp.create_switches(net, [bus for pair in ends for bus in pair], [k // 2 for k in range(2 * n)], "l")
        net.switch.at[2 * n - 1, "closed"] = False
    else:
        net.line.at[n - 1, "in_service"] = False
    return net
