"""What remote control of a set of switches saves, for whole batches of sets."""

import numpy as np

from pp_reconfig.grid.failures import Failures
from pp_reconfig.kernels import Floats, Ints
from pp_reconfig.solvers.reliability.lost_supply import Sparse
from pp_reconfig.solvers.reliability.quick_switching import QuickSwitching
from pp_reconfig.solvers.reliability.system_index import cost_until


class RemoteGain:
    """In hours a year times `weight`, which is per bus. `denied` is (branch, bus): who waits for the repair anyway.

    `steps` are the distinct times of the devices as found.
    """

    def __init__(
        self,
        switching: QuickSwitching,
        data: Failures,
        weight: Floats,
        denied: Sparse | None,
        device_h: Floats,
        steps: Floats,
        remote_h: float,
    ) -> None:
        self._switching, self._weight, self._denied = switching, weight, denied
        steps = np.r_[remote_h, steps[steps > remote_h]]
        savings = np.diff(cost_until(data, steps, True), axis=0)
        self._steps = [(device_h <= h, saving) for h, saving in zip(steps[:-1], savings, strict=True) if saving.any()]
        self._as_found = self._saved(np.zeros((1, 0), np.int64))[0]

    def __call__(self, sets: Ints) -> Floats:
        """For each row of devices. It is quickest where each row differs little from the one before."""
        return self._saved(sets) - self._as_found

    def _saved(self, sets: Ints) -> Floats:
        total = np.zeros(len(sets))
        for found, saving in self._steps:
            quick = np.tile(found, (len(sets), 1))
            np.put_along_axis(quick, sets, True, axis=1)
            total += np.einsum("ij,j->i", self._switching.weight_back(quick, self._weight, self._denied), saving)
        return total
