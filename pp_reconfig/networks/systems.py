"""The test systems of Gauche (1994), Seta (2015) and Yumbla Romero (2021).

Each call returns a new net. A bus's index is its number in the thesis. A line's name is its branch
number, and its index is one less. Lines are 1 km long, so their ohms per km are their ohms.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from pp_reconfig.checks import checked
from pp_reconfig.networks.building import build

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_SETA_BAND_PU = (0.90, 1.05)
_YUMBLA_BAND_PU = (0.95, 1.05)
_YUMBLA_RATING_KA = 0.3


def florianopolis16() -> pandapowerNet:
    """A 13.8 kV feeder in Florianopolis with 16 buses and 2 ties: system 1 of Gauche (1994).

    Returns:
        A new net.

    Example:
        >>> net = pr.networks.florianopolis16()
    """
    origin = "Gauche (1994), Tables 3.1, 4.1 and 4.6"
    return build("florianopolis16", origin=origin, vn_kv=13.8, sources=[0], source_vm_pu=1.03)


def florianopolis16_high_r() -> pandapowerNet:
    """System 1.b of Gauche (1994), a power flow test: no ties, and three resistances fivefold.

    Returns:
        A new net.

    Example:
        >>> net = pr.networks.florianopolis16_high_r()
    """
    origin = "Gauche (1994), Table 3.2"
    return build("florianopolis16_high_r", origin=origin, vn_kv=13.8, sources=[0], source_vm_pu=1.05)


def baran_wu33_gauche() -> pandapowerNet:
    """The 33 buses and 5 ties of Baran and Wu (1989), fed at 1.03 pu: system 2 of Gauche (1994).

    The thesis prints 2 + j2 ohm for ties 36 and 37, but its results need the usual 0.5 + j0.5 used here.

    Returns:
        A new net.

    Example:
        >>> net = pr.networks.baran_wu33_gauche()
    """
    origin = "Gauche (1994), Tables 3.3 and 4.8, after Baran and Wu (1989)"
    return build("baran_wu33_gauche", origin=origin, vn_kv=12.66, sources=[0], source_vm_pu=1.03)


def baran_wu33_high_r() -> pandapowerNet:
    """System 2.b of Gauche (1994), a power flow test: no ties, and five resistances fivefold.

    Returns:
        A new net.

    Example:
        >>> net = pr.networks.baran_wu33_high_r()
    """
    origin = "Gauche (1994), Table 3.4, adapted from Baran and Wu (1989)"
    return build("baran_wu33_high_r", origin=origin, vn_kv=12.66, sources=[0], source_vm_pu=1.05)


def dpwg36() -> pandapowerNet:
    """A 13.8 kV feeder with 36 buses and 4 ties: system 3 of Gauche (1994).

    The thesis attributes it to the IEEE Distribution Planning Working Group (1991); it is not one of the
    standard IEEE test feeders. Bus 1 draws 420 kvar, which the published totals need, not the printed 210.

    Returns:
        A new net.

    Example:
        >>> net = pr.networks.dpwg36()
    """
    origin = "Gauche (1994), Tables 4.11 and 4.12"
    return build("dpwg36", origin=origin, vn_kv=13.8, sources=[0], source_vm_pu=1.015)


def bus2() -> pandapowerNet:
    """One line with charging and one load: the worked example of Seta (2015), from Monticelli (1983).

    At 1 kV and 1 MVA, its ohms and megawatts are the per-unit values of the thesis.

    Returns:
        A new net.

    Example:
        >>> net = pr.networks.bus2()
    """
    origin = "Seta (2015), section 3.4.3, after Monticelli (1983)"
    return build("bus2", origin=origin, vn_kv=1.0, sources=[1])


def bw33() -> pandapowerNet:
    """The 33 buses and 5 ties of Baran and Wu (1989) as Seta (2015) numbers them: bus 33 is the source.

    Returns:
        A new net.

    Example:
        >>> net = pr.networks.bw33()
    """
    origin = "Seta (2015), Table A.1, after Baran and Wu (1989)"
    return build("bw33", origin=origin, vn_kv=12.66, sources=[33], band_pu=_SETA_BAND_PU)


def bw69() -> pandapowerNet:
    """The 69 buses and 5 ties of Baran and Wu (1989), with the data of Seta (2015).

    Returns:
        A new net.

    Example:
        >>> net = pr.networks.bw69()
    """
    origin = "Seta (2015), Table A.4, after Baran and Wu (1989)"
    return build("bw69", origin=origin, vn_kv=12.66, sources=[1], band_pu=_SETA_BAND_PU)


def tpc94() -> pandapowerNet:
    """The 94-bus system of Chiou et al. (2005) with 13 ties, from Seta (2015).

    It has 84 buses, because bus 84 stands for the heads of all 11 feeders.

    Returns:
        A new net.

    Example:
        >>> net = pr.networks.tpc94()
    """
    origin = "Seta (2015), Table A.5, after Chiou et al. (2005)"
    return build("tpc94", origin=origin, vn_kv=11.4, sources=[84], band_pu=_SETA_BAND_PU)


@checked
def bus69(*, capacitors: bool = False) -> pandapowerNet:
    """The 69 buses and 5 ties of Baran and Wu (1989) in the version of Yumbla Romero (2021).

    Bus numbers from 36 up, two loads and the ties differ from `bw69`. The thesis' source voltage of 1.05
    matches its results only as a squared voltage, so the source is at 1.0247 pu.

    Args:
        capacitors: Add the fixed banks, as static generators of constant reactive power.

    Returns:
        A new net.

    Example:
        >>> net = pr.networks.bus69(capacitors=True)
    """
    origin = "Yumbla Romero (2021), Annex B and Table 4, after Baran and Wu (1989)"
    return _yumbla("bus69", origin, 12.66, [1], capacitors, source_vm_pu=math.sqrt(1.05))


@checked
def bus136(*, capacitors: bool = False) -> pandapowerNet:
    """The 136 buses and 21 ties of Mantovani, Casari and Romero (2000), from Yumbla Romero (2021).

    Args:
        capacitors: Add the fixed banks, as static generators of constant reactive power.

    Returns:
        A new net.

    Example:
        >>> net = pr.networks.bus136(capacitors=True)
    """
    origin = "Yumbla Romero (2021), Annex B and Table 8, after Mantovani, Casari and Romero (2000)"
    return _yumbla("bus136", origin, 13.8, [0], capacitors)


@checked
def bus880_yumbla(*, capacitors: bool = False) -> pandapowerNet:
    """A 6.3 kV system with 880 buses, 2 sources and 13 ties, from Yumbla Romero (2021).

    Each branch has one switch, whose index is the branch number less one: a bus-bus switch for the 35
    branches without impedance, else a line switch. Ties are in service with their switch open.

    Args:
        capacitors: Add the fixed banks, as static generators of constant reactive power.

    Returns:
        A new net.

    Example:
        >>> net = pr.networks.bus880_yumbla(capacitors=True)
    """
    origin = "Yumbla Romero (2021), Annex B and Table 12, after Peñaloza Morán and Yumbla Romero (2018)"
    return _yumbla("bus880_yumbla", origin, 6.3, [1, 416], capacitors)


def _yumbla(
    name: str, origin: str, vn_kv: float, sources: list[int], capacitors: bool, source_vm_pu: float = 1.0
) -> pandapowerNet:
    return build(
        name,
        origin=origin,
        vn_kv=vn_kv,
        sources=sources,
        source_vm_pu=source_vm_pu,
        band_pu=_YUMBLA_BAND_PU,
        max_i_ka=_YUMBLA_RATING_KA,
        capacitors=capacitors,
    )
