"""The studies of Seta (2015): its systems with their demand intervals, wind units and load levels."""

from __future__ import annotations

from importlib import resources
from typing import TYPE_CHECKING, NamedTuple

from pp_reconfig.checks import checked
from pp_reconfig.errors import InputError
from pp_reconfig.networks import systems
from pp_reconfig.wording import choices

if TYPE_CHECKING:
    from pandapower import pandapowerNet
    from pandas import DataFrame

    from pp_reconfig.adapter.operating_points.scenarios import Scenarios
    from pp_reconfig.adapter.operating_points.uncertainty import Uncertainty
    from pp_reconfig.adapter.operating_points.wind import WindUnit

# The system, and whether the study has demand intervals, wind, and load levels.
_STUDIES = {
    "33-1": ("bw33", True, False, False),
    "33-2": ("bw33", True, False, True),
    "33-3": ("bw33", False, True, False),
    "33-4": ("bw33", True, True, False),
    "69-1": ("bw69", True, False, False),
    "69-2": ("bw69", True, True, False),
    "94": ("tpc94", True, False, True),
}
# Table 5.12: the hours of each level, and the factors of feeders A to F and of feeders G to K.
_LEVELS_94 = ((2920, 0.5, 0.8), (3650, 0.8, 0.95), (730, 0.95, 0.6), (1460, 0.7, 0.7))


class Study(NamedTuple):
    net: pandapowerNet
    uncertainty: Uncertainty
    scenarios: Scenarios | None


@checked
def seta_study(name: str) -> Study:
    """The net, uncertainty and scenarios of a study of Seta (2015), from its Tables A.1 to A.5, 5.1, 5.2 and 5.12.

    "33-1" and "69-1" have demand intervals, "33-3" has wind, and "33-4" and "69-2" have both. "33-2" has demand
    intervals over 24 hours, and "94" over four levels of a year. The factor of bus 2 in hour 15 is 0.929, where
    the thesis prints 1.929: only then do its hours add up to 24, as those of every other bus do.

    Args:
        name: One of the seven above.

    Returns:
        A named tuple of `net`, `uncertainty` and `scenarios`. The last is None in a study of one load level.

    Raises:
        InputError: There is no such study.

    Example:
        >>> net, uncertainty, scenarios = pr.networks.seta_study("33-1")
        >>> pr.interval_power_flow(net, uncertainty).loss_mw
    """
    from pp_reconfig.adapter.operating_points.uncertainty import Uncertainty

    if name not in _STUDIES:
        raise InputError(f"Seta (2015) has no study {name!r}. {choices(name, _STUDIES)}")
    system, has_intervals, has_wind, has_levels = _STUDIES[name]
    net = getattr(systems, system)()
    bounds = _by_load(net, f"{system}_bounds")
    columns = {"p_min_kw": "min_p_mw", "p_max_kw": "max_p_mw", "q_min_kvar": "min_q_mvar", "q_max_kvar": "max_q_mvar"}
    load = bounds[list(columns)].rename(columns=columns) / 1e3
    uncertainty = Uncertainty(load=load if has_intervals else None, wind=_wind(system) if has_wind else None)
    return Study(net, uncertainty, _levels(net, bounds) if has_levels else None)


def _by_load(net: pandapowerNet, table: str) -> DataFrame:
    import pandas as pd

    with (resources.files("pp_reconfig.networks") / "data" / "seta" / f"{table}.csv").open("rb") as file:
        by_bus = pd.read_csv(file, index_col="bus", float_precision="round_trip")
    return by_bus.loc[net.load.bus].set_axis(net.load.index)


def _wind(system: str) -> list[WindUnit]:
    from pp_reconfig.adapter.operating_points.wind import WindUnit

    if system == "bw33":
        return [WindUnit(bus, (5.9824, 8.7218), "induction", nominal_m_s=8.12) for bus in (17, 24, 32)]
    return [WindUnit(bus, (7.0, 10.0), "doubly_fed", nominal_m_s=9.5) for bus in (60, 62)]


def _levels(net: pandapowerNet, bounds: DataFrame) -> Scenarios:
    import pandas as pd

    from pp_reconfig.adapter.operating_points.scenarios import Scenarios

    if "load_group" not in bounds:
        return Scenarios(load_factor=_by_load(net, "bw33_hourly_p").T, load_q_factor=_by_load(net, "bw33_hourly_q").T)
    levels = pd.DataFrame(_LEVELS_94)
    return Scenarios(hours=levels[0], load_factor=levels[bounds.load_group].set_axis(bounds.index, axis=1))
