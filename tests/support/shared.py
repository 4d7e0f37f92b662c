"""Reference data that the project may not ship, read from `../shared` where that exists."""

import tomllib
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

SHARED = Path(__file__).resolve().parents[2].parent / "shared"


def shared_path(*parts):
    """The path of a shared file or folder. Skips the calling test where it is absent."""
    path = SHARED.joinpath(*parts)
    if not path.exists():
        pytest.skip(f"needs {Path('..', 'shared', *parts)}, which is not part of the repository")
    return path


def shared_net(name):
    """A public distribution net, such as "fukui_tepco" or "spanish_lv_6"."""
    return pp.from_json(str(shared_path("nets", f"{name}.json")))


def record_facts(name):
    """The case.toml of a benchmark. Its `best_known_open` holds branch numbers, which count from 1."""
    return tomllib.loads(shared_path("records", name, "case.toml").read_text(encoding="utf-8"))


def record_net(name):
    """A benchmark network without limits. A line or switch has its branch number less one as its index.

    Branches under 1e-6 ohm are bus-bus switches. The others are lines, out of service where they are ties.
    Lines get no switches, so a net that has both (bus202) is searched in full only by switchable="all".
    """
    facts = record_facts(name)
    buses = pd.read_csv(shared_path("records", name, "buses.csv"))
    branches = pd.read_csv(shared_path("records", name, "branches.csv"))
    branches.index = branches.branch.to_numpy() - 1

    net = pp.create_empty_network(name=name)
    pp.create_buses(net, len(buses), facts["vn_kv"], index=buses.bus.values)
    for bus in facts["source_buses"]:
        pp.create_ext_grid(net, bus, vm_pu=facts["source_vm_pu"])
    loads = buses.query("p_kw != 0 or q_kvar != 0")
    pp.create_loads(net, loads.bus.values, loads.p_kw.values / 1e3, loads.q_kvar.values / 1e3)

    tiny = abs(branches.r_ohm + 1j * branches.x_ohm) < 1e-6
    lines, links = branches[~tiny], branches[tiny]
    pp.create_lines_from_parameters(
        net,
        lines.from_bus.values,
        lines.to_bus.values,
        1.0,
        lines.r_ohm.values,
        lines.x_ohm.values,
        c_nf_per_km=0.0,
        max_i_ka=99999.0,
        in_service=lines.normally_open.values == 0,
        **_labels(lines),
    )
    if len(links):
        closed = links.normally_open.values == 0
        pp.create_switches(net, links.from_bus.values, links.to_bus.values, "b", closed, **_labels(links))
    return net


def _labels(branches):
    return {"index": branches.index.values, "name": branches.branch.astype(str).values}
