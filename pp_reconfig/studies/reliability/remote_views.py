"""The choice of switches for remote control, as text and as a plot."""

from typing import TYPE_CHECKING, Any

from pp_reconfig.report.axes import AFTER, LIMIT, axes
from pp_reconfig.report.limits import decimals
from pp_reconfig.report.sections import Picture, Section, notes_section
from pp_reconfig.search.budget import Stopped
from pp_reconfig.studies.reliability.views import name_text
from pp_reconfig.wording import counted, listing

if TYPE_CHECKING:
    from pp_reconfig.studies.reliability.remote_result import RemoteSwitchResult

# The name, the unit and the decimals of each objective.
_WORDS = {"saidi": ("SAIDI", "hours a year", 4), "ens": ("ENS", "MWh a year", 4), "cost": ("cost", "a year", 0)}
_ON = {"l": "line", "t": "trafo", "t3": "trafo3w", "b": "to bus"}
_CUT_SHORT = {
    Stopped.TIME_LIMIT: "The time limit",
    Stopped.MAX_EVALUATIONS: "max_evaluations",
    Stopped.INTERRUPTED: "Ctrl-C",
}


def remote_sections(result: "RemoteSwitchResult") -> list[Section]:
    (name, unit, digits), sets = _WORDS[result.objective], result.sets
    values = sets.iloc[:, 1].tolist()
    budgets = [
        (str(count), decimals(value, digits), _saved(values[0], value), "yes" if exact else "", listing(switches, 12))
        for count, (switches, value, exact) in enumerate(sets.itertuples(index=False))
    ]
    places = [
        (
            str(index),
            name_text(row["name"]),
            name_text(row["type"]),
            f"bus {row.bus}, {_ON[row.et]} {row.element}",
            "closed" if row.closed else "open",
        )
        for index, row in result.switches.iterrows()
    ]
    return [
        Section(text=[_headline(result), *_lone_switch(result), *_certainty(result)]),
        Section("", budgets, ">>><<", ("budget", name, "saved", "exact", "switches"), see="result.sets"),
        Section("Switches", places, "><<<<", ("switch", "name", "type", "at", "state"), see="result.switches", names=1),
        Section(picture=Picture(lambda ax: plot_curve(result, ax), f"The {name}, {unit}, against the budget")),
        notes_section(result.notes),
    ]


def _saved(before: float, after: float) -> str:
    return f"{100 * (before - after) / (before or 1):.1f} %"


def _headline(result: "RemoteSwitchResult") -> str:
    (name, unit, digits), (switches, after, _) = _WORDS[result.objective], result.sets.iloc[-1]
    before = result.sets.iloc[0, 1]
    found, floor = decimals(before, digits), f"No budget gets below {decimals(result.bound, digits)}."
    if not switches:
        budget = counted(len(result.sets) - 1, "switch", "switches")
        return f"With a budget of {budget}, {name} stays at {found} {unit}. {floor}"
    return (
        f"Remote control of {counted(len(switches), 'switch', 'switches')} cuts {name} from {found} to "
        f"{decimals(after, digits)} {unit}. {floor}"
    )


def _lone_switch(result: "RemoteSwitchResult") -> list[str]:
    sets, found = result.sets, result.sets.iloc[0, 1]
    if len(sets) < 2 or sets.switches[1] or not sets.exact[1] or result.bound > found * (1 - 1e-9):
        return []
    return ["One switch alone gains nothing: one must part the load from the fault, and another bring supply."]


def _certainty(result: "RemoteSwitchResult") -> list[str]:
    if result.sets.exact.all():
        return ["Each set is the best there is for its budget."]
    lines = [f"The sets not marked exact are the best found among {counted(result.evaluations, 'set')} scored."]
    return lines + ([f"{_CUT_SHORT[result.stopped]} ended the search."] if result.stopped in _CUT_SHORT else [])


def plot_curve(result: "RemoteSwitchResult", ax: Any) -> Any:
    from matplotlib.ticker import MaxNLocator

    ax, (name, unit, _), values = axes(ax), _WORDS[result.objective], result.sets.iloc[:, 1]
    ax.plot(values.index, values, color=AFTER)
    for rows, face, label in ((result.sets.exact, AFTER, "exact"), (~result.sets.exact, "white", "best found")):
        if rows.any():
            ax.plot(values.index[rows], values[rows], "o", color=AFTER, markerfacecolor=face, label=label)
    ax.axhline(result.bound, color=LIMIT, linestyle="--", linewidth=1, label="bound for any budget")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="switches under remote control", ylabel=f"{name}, {unit}", title="What remote control saves")
    ax.legend()
    return ax
