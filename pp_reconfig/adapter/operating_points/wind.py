"""Wind units, whose active and reactive power follow one wind speed."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from pp_reconfig.adapter.operating_points.profiles import checked_table
from pp_reconfig.checks import require_flags
from pp_reconfig.errors import InputError
from pp_reconfig.kernels import Complexes, Floats
from pp_reconfig.wording import choices

# Seta (2015), Tables 5.1 and 5.2: two units of 0.7 MW. Both absorb reactive power.
_SPEEDS_M_S = np.array([4.73, 5.83, 6.57, 8.12, 8.85, 9.73, 11.14, 11.69])
_P_MW = np.array([0.1, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7])
_Q_MVAR = {
    "induction": -np.array([30, 30, 40, 60, 92, 125, 145, 200]) / 1e3,
    "doubly_fed": -np.array([55.33, 55.33, 110.66, 165.99, 221.32, 276.65, 331.98, 387.31]) / 1e3,
}
_STEP_M_S = 1e-7  # over which an own curve falls to 0 beyond its ends


@dataclass(frozen=True, eq=False)
class WindUnit:
    """A wind turbine that is not in the net's tables.

    Attributes:
        bus: Its index in `net.bus`.
        speed_m_s: The least and the greatest wind speed.
        kind: "induction" or "doubly_fed": the curves of Seta (2015), as least-squares lines.
        rated_mw: Scales the curve to this greatest power. The built-in ones have 0.7 MW.
        curve: An own curve, with the columns `wind_m_s`, `p_mw` and, unless it is to follow `kind`, `q_mvar`
            (negative where absorbed). It is linear between its rows, and 0 outside them.
        fit: Take the least-squares lines through `curve`, held within its least and greatest values.
        nominal_m_s: The speed of a result's `before` and `after`; by default the middle one.
        site: Units of one site move through their speeds together. Different sites are independent.

    Raises:
        InputError: The speeds are reversed, the kind is unknown, or the curve is wrong.

    Example:
        >>> unit = pr.WindUnit(17, speed_m_s=(6, 9), rated_mw=1.0)
        >>> pr.interval_power_flow(net, pr.Uncertainty(wind=unit)).loss_mw
    """

    bus: int
    speed_m_s: tuple[float, float]
    kind: Literal["induction", "doubly_fed"] = "induction"
    _: KW_ONLY
    rated_mw: float | None = None
    curve: pd.DataFrame | None = None
    fit: bool = False
    nominal_m_s: float | None = None
    site: Hashable = None

    def __post_init__(self) -> None:
        what = f"The wind unit at bus {self.bus!r}"
        if not isinstance(self.bus, int | np.integer) or isinstance(self.bus, bool):
            raise InputError(f"{what}: bus must be one index of net.bus.")
        speeds = tuple(self.speed_m_s) if isinstance(self.speed_m_s, tuple | list | np.ndarray) else ()
        if len(speeds) != 2 or not all(map(_is_size, speeds)):
            raise InputError(f"{what}: speed_m_s is {self.speed_m_s!r}; it must be (least, greatest), each 0 or more.")
        if speeds[0] > speeds[1]:
            raise InputError(f"{what}: speed_m_s is reversed: {speeds[0]:g} is above {speeds[1]:g}.")
        object.__setattr__(self, "speed_m_s", (float(speeds[0]), float(speeds[1])))
        if not isinstance(self.kind, str) or self.kind not in _Q_MVAR:
            raise InputError(f"{what}: there is no kind {self.kind!r}. {choices(self.kind, _Q_MVAR)}")
        for name in ("rated_mw", "nominal_m_s"):
            if getattr(self, name) is not None and not _is_size(getattr(self, name)):
                raise InputError(f"{what}: {name} is {getattr(self, name)!r}; it must be a number, 0 or more.")
        require_flags(fit=self.fit)
        if not isinstance(self.site, Hashable):
            raise InputError(f"{what}: site is {self.site!r}; it must be a name or a number.")
        if self.curve is not None:
            object.__setattr__(self, "curve", _checked_curve(self.curve, f"{what}: curve"))

    def power(self, speed_m_s: Any) -> Complexes:
        """What the unit injects at given wind speeds.

        Args:
            speed_m_s: One wind speed, or an array of them.

        Returns:
            `p_mw + 1j * q_mvar` for each speed.
        """
        return np.interp(speed_m_s, *corners_of(self))


def corners_of(unit: WindUnit) -> tuple[Floats, Complexes]:
    """The speeds and powers between which the unit's curve is linear. It is flat beyond them."""
    speeds, p, q = _SPEEDS_M_S, _P_MW, _Q_MVAR[unit.kind]
    if unit.curve is not None:
        speeds, own = unit.curve.wind_m_s.to_numpy(), unit.curve.p_mw.to_numpy()
        size = own.max() / p.max()
        like_its_kind = size * np.interp(own / size, np.r_[0, p[1:]], np.r_[0, q[1:]])
        p, q = own, unit.curve.q_mvar.to_numpy() if "q_mvar" in unit.curve else like_its_kind
    factor = 1.0 if unit.rated_mw is None else unit.rated_mw / p.max()
    if unit.curve is not None and not unit.fit:
        outside = speeds[0] - _STEP_M_S, speeds[-1] + _STEP_M_S
        return np.r_[outside[0], speeds, outside[1]], factor * np.r_[0, p + 1j * q, 0]
    lines = [(np.polyfit(speeds, values, 1), values.min(), values.max()) for values in (p, q)]
    bends = [(limit - line[1]) / line[0] for line, *limits in lines for limit in limits if limits[0] < limits[1]]
    speeds = np.unique([*speeds[[0, -1]], *filter(np.isfinite, bends)])
    p, q = (np.clip(np.polyval(line, speeds), least, most) for line, least, most in lines)
    return speeds, factor * (p + 1j * q)


def _is_size(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < np.inf


def _checked_curve(curve: Any, what: str) -> pd.DataFrame:
    if not isinstance(curve, pd.DataFrame) or not {"wind_m_s", "p_mw"} <= set(curve) or len(curve) < 2:
        raise InputError(f"{what} must be a DataFrame with the columns wind_m_s and p_mw, and two rows or more.")
    curve = checked_table(curve[[name for name in ("wind_m_s", "p_mw", "q_mvar") if name in curve]], what)
    if (falls := np.diff(curve.wind_m_s) <= 0).any():
        raise InputError(
            f"{what}: wind_m_s must rise from row to row, but not in row {curve.index[1 + falls.argmax()]}."
        )
    if not curve.p_mw.max() > 0:
        raise InputError(f"{what}: p_mw is nowhere above 0. Generation is positive.")
    return curve
