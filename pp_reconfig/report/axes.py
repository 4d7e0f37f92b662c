"""What all plots share. matplotlib loads with the first of them."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pp_reconfig.grid.model import Grid
from pp_reconfig.grid.topology.graph import tree_of
from pp_reconfig.kernels import Floats, Ints
from pp_reconfig.search.rules.limits import Bounds

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BEFORE, AFTER, LIMIT, CLOSING = "#9aa0a6", "#1f6fb2", "#c0392b", "#0b6b2e"


def axes(ax: "Axes | None") -> "Axes":
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(8, 4.5), layout="constrained")[1]
    ax.grid(alpha=0.25)
    return ax


def draw_progress(ax: "Axes", work: ArrayLike, values: ArrayLike, evaluations: int, estimates: int) -> None:
    """The best value so far, on to the end of the search. `work` counts states evaluated and estimated alike."""
    values = np.asarray(values)
    ax.step(np.r_[work, evaluations + estimates], np.r_[values, values[-1]], where="post", color=AFTER)
    label = f"states evaluated ({evaluations:,}) or estimated ({estimates:,})" if estimates else "states evaluated"
    ax.set(xscale="log", xlabel=label)


def profile(grid: Grid, open_ends: Ints, vm_pu: Floats) -> Floats:
    """A (distance, voltage) segment for each branch of the tree."""
    tree = tree_of(grid.graph, open_ends)
    buses = tree.order[len(grid.graph.sources) :]
    parents = tree.parent[buses]
    distance, vm = np.zeros(grid.n_bus), np.r_[vm_pu, np.zeros(grid.n_bus - len(vm_pu))]
    for bus, parent, km in zip(buses, parents, grid.branches.length_km[tree.up[buses]], strict=True):
        distance[bus] = distance[parent] + km
        if bus >= len(vm_pu):  # the inner bus of an element has no result
            vm[bus] = vm[parent]
    return np.stack([np.c_[distance[parents], vm[parents]], np.c_[distance[buses], vm[buses]]], axis=1)


def finish_profile(ax: "Axes", title: str, bounds: Bounds | None = None) -> None:
    """With the tightest limits, where they lie near what is drawn."""
    ax.autoscale_view()
    low, high = ax.get_ylim()
    limits = set() if bounds is None else {bounds.min_vm_pu.max(), bounds.max_vm_pu.min()}
    for number, limit in enumerate(limit for limit in sorted(limits) if low - 0.02 < limit < high + 0.02):
        ax.axhline(limit, color=LIMIT, linestyle="--", linewidth=1, label=None if number else "tightest limit")
    ax.set(xlabel="line length from the source, km", ylabel="voltage, pu", title=title)
    ax.legend()
