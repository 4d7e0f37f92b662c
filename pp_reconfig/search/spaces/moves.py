"""What the population methods need of a space beyond its contract."""

import numpy as np
from numpy.random import Generator

from pp_reconfig.kernels import Bools
from pp_reconfig.search.spaces.contract import Decision, Space
from pp_reconfig.search.spaces.radial import RadialSpace


class CoordinateSpace(Space):
    """A space with genes on which arithmetic makes sense: near values are alike."""

    #: Per gene, whether it is such a coordinate.
    is_coordinate: Bools


def short_move(space: Space, decision: Decision, rng: Generator) -> Decision:
    """A random move, and mostly a small one: an open point that jumps far along its loop is seldom any good."""
    if not isinstance(space, RadialSpace):
        return space.mutate(decision, rng)
    moves = space.exchanges(decision)
    if not len(moves):
        return np.array(decision)
    delay = np.maximum(moves.steps, 1) ** 1.5 * rng.exponential(size=len(moves))
    moved = np.array(decision)
    moved[moves.slot[delay.argmin()]] = moves.point[delay.argmin()]
    moved.sort()
    return moved
