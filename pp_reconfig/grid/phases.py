"""What a `Grid` lacks for unbalanced flows and for fault levels.

Powers are in per unit of a third of `Grid.sn_mva`, so a balanced net has the same numbers in each phase as in `Grid`.
"""

from dataclasses import dataclass

import numpy as np

from pp_reconfig.kernels import Bools, Complexes, Floats, Ints

#: A set of phases is the sum of 1 for a, 2 for b and 4 for c.
ALL_PHASES = 7

_TURN = np.exp(2j * np.pi / 3)
#: From zero, positive and negative sequence to a, b and c.
TO_PHASES = np.array([[1, 1, 1], [1, _TURN**2, _TURN], [1, _TURN, _TURN**2]])


def phase_matrices(by_sequence: Complexes) -> Complexes:
    """(..., 3, 3) from the (..., 3) values of the sequences."""
    return (TO_PHASES * by_sequence[..., None, :]) @ (TO_PHASES.conj() / 3)


def present(phases: Ints) -> Bools:
    """(..., 3) from sets of phases."""
    return (phases[..., None] >> np.arange(3)) & 1 == 1


@dataclass(frozen=True, kw_only=True)
class Conventions:
    """Rules of Maciel (2012) that a net may carry in `net["dg_conventions"]`."""

    #: Count a line's loss as the sum of |dV|^2 Re(1 / Z) over its phases, which leaves out their coupling.
    uncoupled_losses: bool = False
    #: A balanced generator on a lateral makes the way to it three-phase, like the line that feeds the lateral.
    upgrade_laterals: bool = False
    #: A fault current grows with the voltage of phase a before the fault.
    prefault_voltage: bool = False
    #: The reactance of every new unit, whatever its size.
    unit_x_ohm: float | None = None


@dataclass(frozen=True, eq=False)
class Phases:
    conductors: Ints  # per branch, a set of phases
    line_z: Complexes  # (line, 3, 3); 0 for absent phases
    line_y: Complexes  # at each end
    z: Complexes  # (sequence, branch): as in `Branches`, for all but lines
    y: Complexes  # (sequence, branch, end)
    tap: Complexes  # (sequence, branch)
    source_z: Complexes  # (bus, sequence); 0 for the positive one
    balanced: Complexes  # (case, bus): demand that spreads over the phases present
    wye: Complexes  # (case, bus, phase)
    delta: Complexes  # (case, bus, pair): ab, bc, ca
    generates: Bools  # per bus: it has a balanced generator
    conventions: Conventions


@dataclass(frozen=True, eq=False)
class FaultData:
    """The positive-sequence network of a three-phase fault."""

    z: Complexes  # per branch
    tap: Floats
    y: Complexes  # per bus: the grid feeders, machines and motors
    is_watched: Bools  # per bus
