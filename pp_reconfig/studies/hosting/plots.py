"""Hosting capacities on the map, and by what limits them."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from pp_reconfig.errors import InputError
from pp_reconfig.report.axes import BEFORE, axes
from pp_reconfig.report.network_map import draw_network
from pp_reconfig.studies.hosting.views import unit_of
from pp_reconfig.wording import choices

if TYPE_CHECKING:
    from pp_reconfig.studies.hosting.result import HostingResult

# A cause keeps its colour from one plot to the next.
_CAUSES = ("high voltage", "line loading", "trafo loading", "low voltage", "voltage change", "switch rating")
_MOST_LABELLED = 30
_FEWEST_TO_CLIP = 40


def plot_hosting(result: "HostingResult", kind: str, ax: Any) -> Axes:
    plots = {"network": _map, "causes": _by_cause}
    if not isinstance(kind, str) or kind not in plots:
        raise InputError(f"There is no plot {kind!r}. {choices(kind, plots)}")
    plots[kind](result, ax := axes(ax))
    how = "the buses together" if result.total_mw is not None else "each bus alone"
    ax.set_title(f"Hosting capacity for {result.kind}, {how}" + ", with switching" * bool(result.switching))
    return ax


def _map(result: "HostingResult", ax: Axes) -> None:
    table, model, (unit, scale) = result.res_bus, result._connections.model, unit_of(result.res_bus.p_mw)
    states = {state.closed.tobytes(): state.open_ends[0] for state in result._connections.states.values()}
    open_ends = next(iter(states.values())) if len(states) == 1 else model.grid.found_open_ends
    places = draw_network(ax, model, open_ends, colour=BEFORE)[model.net.bus.index.get_indexer(table.index)]
    values, size = table.p_mw.to_numpy() * scale, float(np.clip(6000 / model.grid.n_bus, 5, 70))
    if (is_sized := np.isfinite(values)).any():
        # A few busbars host many times what the feeders do, and would leave the feeders one colour.
        own = values[is_sized]
        top = np.quantile(own, 0.95) if len(own) >= _FEWEST_TO_CLIP else own.max()
        style: dict[str, Any] = {
            "cmap": "viridis",
            "norm": Normalize(min(own.min(), 0.999 * top), top),
            "linewidths": 0,
        }
        dots = ax.scatter(places[is_sized, 0], places[is_sized, 1], c=own, s=size, zorder=3, **style)
        ax.figure.colorbar(
            dots, ax=ax, label=f"capacity, {unit}", shrink=0.7, extend="max" if top < own.max() else "neither"
        )
    if not is_sized.all():
        x, y = places[~is_sized].T
        ax.scatter(x, y, s=size, marker="x", c="0.35", linewidths=0.8, label="no figure", zorder=3)
    for bus, place in zip(table.index, places, strict=True) if len(table) <= _MOST_LABELLED else ():
        ax.annotate(str(bus), place, (5, 4), textcoords="offset points", size=8, zorder=6)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False, fontsize="small")


def _by_cause(result: "HostingResult", ax: Axes) -> None:
    table, (unit, scale) = result.res_bus, unit_of(result.res_bus.p_mw)
    table = table[np.isfinite(table.p_mw)].sort_values("p_mw", kind="stable")
    values, causes = table.p_mw.to_numpy() * scale, list(dict.fromkeys([*_CAUSES, *sorted(set(table.cause))]))
    is_few, places = len(table) <= _MOST_LABELLED, np.arange(len(table))
    for cause, n in table.cause.value_counts().items():
        own = (table.cause == cause).to_numpy()
        style: dict[str, Any] = {"color": colormaps["tab10"](causes.index(cause) % 10), "label": f"{cause} ({n:,})"}
        if is_few:
            ax.bar(places[own], values[own], **style)
        else:  # one shape, however many buses there are
            ax.stairs(np.where(own, values, 0.0), np.arange(len(table) + 1), fill=True, **style)
    for column, label in (("as_found_p_mw", "as found"), ("firm_p_mw", "without curtailment")):
        if column in table:
            ax.plot(
                places + 0.5 * (not is_few), table[column] * scale, "k_", markersize=12 if is_few else 2, label=label
            )
    if is_few:
        ax.set_xticks(places, [str(bus) for bus in table.index])
    elif values[-1] > 3 * (top := np.quantile(values, 0.95)):
        ax.set_ylim(0, 1.5 * top)
        ax.annotate(f"up to {values[-1]:,.4g} {unit} ", (len(values), 1.5 * top), ha="right", va="top", size=8)
    ax.set(xlabel="bus" if is_few else "buses, the weakest first", ylabel=f"capacity, {unit}")
    ax.set_axisbelow(True)
    if len(table):
        ax.legend(title="limited by", loc="upper left")
