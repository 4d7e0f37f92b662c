"""Nets by name: ours, a choice of pandapower's, and SimBench's."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from pp_reconfig.errors import InputError
from pp_reconfig.networks import systems, transmission, unbalanced, utilities

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_SIMBENCH_EXAMPLE = "1-MV-rural--0-sw"
# Version, voltage levels, grid, subgrid, scenario, switches.
_SIMBENCH_CODE = re.compile(r"1-(complete_data|(EHV|HV|MV|LV){1,4})-[a-z]+\d?-(all|[\d.]*)-[012]-(no_)?sw")


def _from_pandapower(function: str, **options: str) -> pandapowerNet:
    import pandapower.networks

    return getattr(pandapower.networks, function)(**options)


_OWN: tuple[Callable[[], pandapowerNet], ...] = (
    systems.florianopolis16,
    systems.florianopolis16_high_r,
    systems.baran_wu33_gauche,
    systems.baran_wu33_high_r,
    systems.dpwg36,
    systems.bus2,
    systems.bw33,
    systems.bw69,
    systems.tpc94,
    systems.bus69,
    systems.bus136,
    systems.bus880_yumbla,
    transmission.ieee14_silva,
    transmission.brazil107_silva,
    unbalanced.rdmt34,
    unbalanced.rdmt123,
    utilities.case533mt_lo,
    utilities.cineldi_mv,
)
_BUILDERS: dict[str, Callable[[], pandapowerNet]] = {
    **{builder.__name__: builder for builder in _OWN},
    "mv_oberrhein": partial(_from_pandapower, "mv_oberrhein"),
    "mv_oberrhein_generation": partial(_from_pandapower, "mv_oberrhein", scenario="generation"),
    "case33bw": partial(_from_pandapower, "case33bw"),
    "cigre_mv": partial(_from_pandapower, "create_cigre_network_mv"),
    "cigre_lv": partial(_from_pandapower, "create_cigre_network_lv"),
    "lv_schutterwald": partial(_from_pandapower, "lv_schutterwald"),
    "example_multivoltage": partial(_from_pandapower, "example_multivoltage"),
    "simple_mv_open_ring_net": partial(_from_pandapower, "simple_mv_open_ring_net"),
}


def names() -> list[str]:
    """The names that `load` takes besides SimBench codes.

    Returns:
        Those of our own systems, then those of pandapower's.

    Example:
        >>> pr.networks.names()
    """
    return list(_BUILDERS)


def is_known(name: str) -> bool:
    """Whether `name` is one of `names()` or has the form of a SimBench code. Builds and imports nothing.

    Args:
        name: Any text.

    Returns:
        False where `load` is sure to refuse it.

    Example:
        >>> pr.networks.is_known("1-MV-rural--0-sw")
    """
    return isinstance(name, str) and (name in _BUILDERS or _SIMBENCH_CODE.fullmatch(name) is not None)


def load(name: str) -> pandapowerNet:
    """Build a new net by its name.

    Args:
        name: One of `names()`, or a SimBench code such as "1-MV-rural--0-sw".

    Returns:
        A new net.

    Raises:
        InputError: The name is unknown, or it is a SimBench code and simbench is not installed.

    Example:
        >>> net = pr.networks.load("bw69")
    """
    if not is_known(name):
        raise InputError(
            f"There is no network called {name!r}.{_suggestion(str(name), names())} Choose one of "
            f"{', '.join(names())}, or a SimBench code such as {_SIMBENCH_EXAMPLE}."
        )
    net = _BUILDERS[name]() if name in _BUILDERS else _from_simbench(name)
    net.name = net.name or name
    return net


def _from_simbench(code: str) -> pandapowerNet:
    try:
        import simbench
    except ImportError as error:
        raise InputError(
            f"{code!r} is a SimBench code, but the simbench package cannot be imported ({error}). "
            'Install the "all" extra, as in: pip install ".[all]"'
        ) from error
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        raise InputError(
            f"SimBench has no grid {code!r}.{_suggestion(code, codes)} "
            "simbench.collect_all_simbench_codes() lists the choices."
        )
    return simbench.get_simbench_net(code)


def _suggestion(name: str, choices: list[str]) -> str:
    close = difflib.get_close_matches(name, choices, n=1)
    return f" Did you mean {close[0]}?" if close else ""
