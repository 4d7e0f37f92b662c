"""An N-1 study as text and as a map."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.grid.model import CLOSED, Kind
from pp_reconfig.report.axes import BEFORE, LIMIT, axes
from pp_reconfig.report.limits import MOST_ROWS
from pp_reconfig.report.sections import Picture, Section, notes_section
from pp_reconfig.studies.outages.restoration_views import REASONS
from pp_reconfig.wording import counted

if TYPE_CHECKING:
    from pp_reconfig.studies.outages.n_minus_1 import SecurityResult

_RESTORED = "#7fb08a"
_MOST_MARKED = 3


def security_sections(result: "SecurityResult") -> list[Section]:
    table = result.table
    short, breaking = table[~table.restored], table[table.breaks_limits]
    verdict = "N-1 secure" if result.secure else "NOT N-1 secure"
    lines = [f"{verdict}: {len(table) - len(short):,} of {counted(len(table), 'fault')} fully restored."]
    if len(short):
        worst = short.iloc[0]
        lines.append(
            f"The others leave {short.unsupplied_mw.sum():.3f} MW off in all. The worst is {worst.element} "
            f"{worst['index']}, with {worst.unsupplied_mw:.3f} MW."
        )
    if len(breaking):
        lines.append(
            f"After {counted(len(breaking), 'fault')} a limit stays broken that held before, or is much worse."
        )
    causes = short.groupby("reason").unsupplied_mw.agg(["size", "sum"]).sort_values("sum", ascending=False)
    limits = [
        (f"{element} {label}", name, quantity, str(faults), f"{mw:.3f}")
        for element, label, name, quantity, faults, mw in result.limiting.to_numpy()
    ]
    return [
        Section(text=lines),
        Section(
            "",
            [(REASONS[why], str(n), f"{mw:.3f}") for why, n, mw in causes.itertuples()],
            "<>>",
            ("load stays off", "faults", "MW"),
        ),
        Section(
            picture=Picture(lambda ax: result.plot(ax=ax), "The net, coloured by the load that each fault leaves off")
        ),
        _faults("Not fully restored, the worst first", short),
        _faults("Leave a limit broken", breaking),
        Section(
            "The limits that keep load off",
            limits,
            "<<<>>",
            ("element", "name", "quantity", "faults", "MW off"),
            most=5,
            see="result.limiting",
            names=1,
        ),
        notes_section(result.notes),
    ]


def _faults(title: str, table: pd.DataFrame) -> Section:
    rows = []
    for row in table.to_dict("records"):
        is_limited = row["reason"] == "limits" and pd.notna(row["limiting_element"])
        why = (
            f"limit of {row['limiting_element']} {row['limiting_index']}"
            if is_limited
            else REASONS.get(row["reason"], "")
        )
        figures = f"{row['interrupted_mw']:.3f}", f"{row['unsupplied_mw']:.3f}", str(row["operations"])
        rows.append((f"{row['element']} {row['index']}", row["name"], *figures, why))
    header = ("fault", "name", "MW interrupted", "MW off", "operations", "why")
    return Section(title, rows, "<<>>>", header, most=MOST_ROWS, see="result.table", names=1)


def plot_security(model: NetModel, table: pd.DataFrame, limiting: pd.DataFrame, ax: Any) -> Any:
    from matplotlib import colormaps
    from matplotlib.collections import LineCollection
    from matplotlib.colors import ListedColormap, Normalize

    from pp_reconfig.report.network_map import draw_network

    grid, ax = model.grid, axes(ax)
    positions = draw_network(ax, model, grid.found_open_ends, colour=BEFORE)

    def middles(rows: pd.DataFrame) -> Any:
        return np.array(
            [_segment(model, positions, *name).mean(axis=0) for name in rows[["element", "index"]].to_numpy()]
        ).reshape(-1, 2)

    lines = table[table.element == "line"]
    is_closed = grid.found_open_ends[model.net.line.index.get_indexer(lines["index"])] == CLOSED
    if len(fine := lines[lines.restored & is_closed]):
        segments = [_segment(model, positions, "line", label) for label in fine["index"]]
        ax.add_collection(
            LineCollection(segments, colors=_RESTORED, linewidths=1.8, label="fully restored", zorder=2.5)
        )
    if len(short := table[~table.restored].iloc[::-1]):
        shades = ListedColormap(colormaps["YlOrRd"](np.linspace(0.3, 1, 64)))
        style: dict[str, Any] = {"cmap": shades, "norm": Normalize(0, short.unsupplied_mw.max()), "zorder": 3}
        of_lines, others = short[short.element == "line"], short[short.element != "line"]
        segments = [_segment(model, positions, "line", label) for label in of_lines["index"]]
        drawn = LineCollection(segments, array=of_lines.unsupplied_mw.to_numpy(), linewidths=3.2, **style)
        ax.figure.colorbar(ax.add_collection(drawn), ax=ax, label="load left off by a fault here, MW", shrink=0.7)
        if len(others):
            label = "transformer or bus, not restored"
            ax.scatter(*middles(others).T, s=260, c=others.unsupplied_mw, label=label, **style)
    if len(marked := limiting[limiting.element.isin(["bus", "line", "trafo", "trafo3w"])].head(_MOST_MARKED)):
        places = middles(marked)
        ax.scatter(
            *places.T, s=130, facecolors="none", edgecolors=LIMIT, linewidths=1.5, label="limits most often", zorder=5
        )
        for place, (element, label) in zip(places, marked[["element", "index"]].to_numpy(), strict=True):
            ax.annotate(f"{element} {label}", place, (8, 6), textcoords="offset points", size=8, zorder=6)
    ax.set_title(f"N-1: {table.restored.sum():,} of {counted(len(table), 'fault')} fully restored")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False, fontsize="small", markerscale=0.6)
    return ax


def _segment(model: NetModel, positions: Any, element: str, label: int) -> Any:
    if element == "bus":
        return positions[[model.net.bus.index.get_loc(label)] * 2]
    branches = model.grid.branches
    return positions[branches.ends[((branches.kind == Kind[element.upper()]) & (branches.label == label)).argmax()]]
