"""The estimated change of taking over each part of another state."""

import numpy as np

from pp_reconfig.plugin_api import Floats, Ints, LoopModel, Walk, empty_walk, exchange, in_place_kernel, price_loop


def changes_of_parts(model: LoopModel, ties: Ints, part_of_tie: Ints, opened: Ints, part_of_opened: Ints) -> Floats:
    """By part. Each is priced on top of the earlier ones that gain, and `model` is left with those."""
    order = np.argsort(part_of_tie, kind="stable")[(part_of_tie < 0).sum() :]
    wanted = np.full(len(model.z), -1)
    wanted[opened] = part_of_opened
    changes = np.zeros(2 * len(ties))
    walk = empty_walk(len(model.parent))
    own = ties[order].astype(np.int32)
    _price_parts(model, own, part_of_tie[order].astype(int), wanted, walk, np.empty_like(own), changes)
    return changes


@in_place_kernel
def _price_parts(
    model: LoopModel, ties: Ints, part: Ints, wanted: Ints, walk: Walk, opened: Ints, changes: Floats
) -> None:
    """`wanted` gives each branch the part that would open it."""
    first = 0
    while first < len(ties):
        label, end = part[first], first
        while end < len(ties) and part[end] == label:
            opened[end] = -1
            n_left, n = price_loop(model, ties[end], walk)
            for at in range(n):
                if wanted[model.up[walk.bus[at]]] == label:
                    opened[end] = model.up[walk.bus[at]]
                    changes[label] += walk.change[at]
                    exchange(model, ties[end], walk, n_left, n, at)
                    break
            end += 1
        for slot in range(end - 1, first - 1 if changes[label] >= 0 else end, -1):  # undo it, last step first
            if opened[slot] >= 0:
                n_left, n = price_loop(model, opened[slot], walk)
                for at in range(n):
                    if model.up[walk.bus[at]] == ties[slot]:
                        exchange(model, opened[slot], walk, n_left, n, at)
                        break
        first = end
