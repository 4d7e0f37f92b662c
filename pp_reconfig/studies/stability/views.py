"""The sections of the voltage stability studies."""

from collections import Counter
from typing import TYPE_CHECKING

from pp_reconfig.report.limits import MOST_ROWS, closing, decimals, significant
from pp_reconfig.report.sections import Picture, Section, notes_section
from pp_reconfig.wording import counted, listing

if TYPE_CHECKING:
    from pp_reconfig.studies.stability.loadability import LoadabilityResult
    from pp_reconfig.studies.stability.result import ControlResult

WEAKEST = 5
_MOST_BUDGETS = 40
_CAUSES = {
    "saddle_node": "The curve ends in a smooth nose.",
    "limit_induced": "The curve ends where a gen reaches a Q limit.",
}


def loadability_sections(result: "LoadabilityResult") -> list[Section]:
    margin, is_exact = result.lambda_max - 1, result.ending in _CAUSES
    load = f", or {margin * result.growth_mw:+,.6g} MW of net load" if result.growth_mw else ""
    headline = [
        f"lambda_max {'=' if is_exact else '>='} {result.lambda_max:.4f}: a margin of {100 * margin:,.1f} %{load}.",
        f"{_CAUSES.get(result.ending, '')} pandapower's equations hold at its end.".strip(),
    ]
    weakest = [
        (str(bus), f"{sensitivity:.3f}", f"{result.curve[bus].iloc[0]:.4f}", f"{vm_pu:.4f}")
        for bus, sensitivity, vm_pu in result.weakest_buses.head(WEAKEST).itertuples()
    ]
    events = [(f"{at:.4f}", str(bus), event) for at, bus, event in result.q_limits.itertuples(index=False)]
    return [
        Section(text=headline),
        Section(picture=Picture(lambda ax: result.plot(ax=ax), "The PV curves of the weakest buses")),
        Section("Weakest buses", weakest, ">>>>", ("bus", "sensitivity", "pu at the start", "pu at the end")),
        Section("Q limits of the gens", events, ">>", ("lambda", "bus", "event"), most=MOST_ROWS),
        notes_section(result.notes),
    ]


def control_sections(result: "ControlResult") -> list[Section]:
    wanted = f"{100 * result.required_margin:g} % intact"
    if result.lambdas.shape[1] > 1:
        wanted += f" and {100 * result.required_outage_margin:g} % after an outage"
    if result.smallest is None:
        headline = f"NO set was found that meets all requirements (a margin of {wanted})."
    elif result.smallest:
        headline = f"A margin of {wanted} takes {counted(len(result.smallest), 'unit')}: {_named(result.smallest)}."
    else:
        headline = f"A margin of {wanted} takes no shunt."
    rows = []
    for budget, row in result.sets.to_dict("index").items():
        figures = decimals(row["lambda_min"], 4), row["binding"], decimals(result.lambdas.intact[budget], 4)
        verdict = "yes" if row["feasible"] else "no"
        rows.append((str(budget), *figures, f"{row['q_mvar']:g}", verdict, _named(row["shunts"])))
    broken = [
        (
            f"{element} {index}" if isinstance(index, int) else element,
            f"{what} {significant(value)}",
            f"limit {limit:g}",
        )
        for element, index, what, value, limit in result.violations.astype(object).itertuples(index=False)
    ]
    header = ("max_on", "lambda_min", "binding", "intact", "q_mvar", "feasible", "shunts")
    return [
        Section(text=[headline]),
        Section("", rows, ">><>>", header, most=_MOST_BUDGETS),
        Section(picture=Picture(lambda ax: result.plot(ax=ax), "The margins against the number of units")),
        Section("What the set of the largest budget breaks", broken, most=MOST_ROWS),
        notes_section(result.notes),
        closing(result.method, result.seed, f"{counted(result.evaluations, 'set')} evaluated", result.stopped),
    ]


def _named(shunts: list[int]) -> str:
    return listing((f"{label} (step {n})" if n > 1 else label for label, n in Counter(shunts).items()), 15) or "-"
