"""The ratings of switches and sources. Those of lines and transformers are part of `Branches`."""

from enum import IntEnum
from typing import NamedTuple

from pp_reconfig.kernels import Ints


class Reads(IntEnum):
    """What a rating is compared with."""

    LINE_CURRENT = 0  # the larger end of a line, which is what runpp gives a line's switches
    END_CURRENT = 1
    ACTIVE_POWER = 2
    APPARENT_POWER = 3


class Rating(NamedTuple):
    """It holds while `scale` times the reading, in kA, MW or MVA, is at most `level`."""

    element: str
    label: int
    column: str  # of the net
    reads: Reads
    #: Negative for a minimum.
    scale: float
    level: float = 1.0
    #: For a current: where it flows.
    branch: int = -1
    end: int = 0
    #: For a power: the buses that are fused with the source. All sources on them share the power equally.
    buses: Ints | None = None
    n_sources: int = 1
    #: The set points of the slack gens on those buses, in per unit. They are in `Cases.gen_p`, and mean nothing.
    slack_p: float = 0.0
