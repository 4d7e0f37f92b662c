"""How often the branches of a grid fail, and for how long."""

from dataclasses import dataclass

from pp_reconfig.kernels import Floats

HOURS_PER_YEAR = 8760.0


@dataclass(frozen=True, eq=False)
class Failures:
    """Per branch; rates are per year, and 0 for what never fails."""

    rate: Floats
    repair_h: Floats
    temporary_rate: Floats
    maintenance_rate: Floats
    maintenance_h: Floats
    rate_cv: Floats  # standard deviation over mean
    repair_cv: Floats  # that of the repair rate, which is 8760 / repair_h
