"""Two real medium-voltage nets that their owners have published under CC BY 4.0.

Each call returns a new net. Buses and loads are indexed by the bus numbers of the data set. Lines are 1 km long.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from pp_reconfig.networks.building import build, read_table

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_LICENCE = "Licence: CC BY 4.0, creativecommons.org/licenses/by/4.0. Converted to pandapower"


def case533mt_lo() -> pandapowerNet:
    """The 12 kV net of Kraftringen, Sweden, with 533 buses and 45 ties, in its hour of lowest net load in 2022.

    By Gabriel Malmer and Lovisa Thorin, Lund University (2023), from MATPOWER, under CC BY 4.0. It was converted:
    powers are of three phases, and the two transformers are lines at 12 kV. Generation is negative load.
    A line's index is its row number in the data set.

    Returns:
        A new net.

    Example:
        >>> net = pr.networks.case533mt_lo()
    """
    origin = (
        f"Gabriel Malmer and Lovisa Thorin, Lund University (2023): MATPOWER's case533mt_lo. {_LICENCE}, "
        "with three-phase powers and all branches as lines at 12 kV"
    )
    net = _nordic("case533mt_lo", origin, 12.0, [1])
    net.line.index += 1
    return net


def cineldi_mv() -> pandapowerNet:
    """The CINELDI reference system: a Norwegian 22 kV feeder with 124 buses, its switchgear and its failure rates.

    By Sperstad, Fosso, Jakobsen, Eggen, Evenstuen and Kjolle, SINTEF Energy Research (2023), under CC BY 4.0.
    It was converted, and a source without limit was added behind each of the three open reserve switches.
    So use it for reliability and restoration: a search for least losses moves the load to those sources.

    Returns:
        A new net.

    Example:
        >>> net = pr.networks.cineldi_mv()
    """
    import pandapower as pp

    name, reserves = "cineldi_mv", [36, 62, 88]
    origin = (
        "Sperstad, Fosso, Jakobsen, Eggen, Evenstuen and Kjølle, SINTEF Energy Research (2023): "
        f"doi.org/10.5281/zenodo.7703070. {_LICENCE}, with a source added at each reserve connection"
    )
    net = _nordic(name, origin, 22.0, [1, *reserves])
    net.sn_mva = 10.0
    net.ext_grid["name"] = ["main feeder", *(f"reserve {bus}" for bus in reserves)]
    net.line = net.line.join(read_table(name, "branches").loc[:, "failure_rate_per_year":])
    net.load = net.load.join(read_table(name, "buses").set_index("bus").loc[:, "customer_type":])
    switches = read_table(name, "switches")
    given = {column: switches[column].to_numpy() for column in ("type", "name")}
    closed = switches["normally_open"].to_numpy() == 0
    pp.create_switches(net, switches["bus"].to_numpy(), switches["branch"].to_numpy() - 1, "l", closed, **given)
    return net


def _nordic(name: str, origin: str, vn_kv: float, sources: list[int]) -> pandapowerNet:
    net = build(name, origin=origin, vn_kv=vn_kv, sources=sources, band_pu=(0.95, 1.05), f_hz=50.0)
    net.load.index = net.load.bus.to_numpy(int)
    return net
