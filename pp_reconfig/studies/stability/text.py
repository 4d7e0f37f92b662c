"""The results of the voltage stability studies, as a terminal shows them."""

import math
from collections import Counter

from pp_reconfig.report.text import ENDINGS, decimals, first_lines, note_lines, table
from pp_reconfig.studies.stability.loadability import LoadabilityResult
from pp_reconfig.studies.stability.result import ControlResult
from pp_reconfig.wording import counted, listing

_WEAKEST = 5
_MOST_BUDGETS = 40
_CAUSES = {
    "saddle_node": "The curve ends in a smooth nose.",
    "limit_induced": "The curve ends where a gen reaches a Q limit.",
}


def loadability_text(result: LoadabilityResult) -> str:
    margin, is_exact = result.lambda_max - 1, result.ending in _CAUSES
    load = f", or {margin * result.growth_mw:+,.6g} MW of net load" if result.growth_mw else ""
    headline = [
        f"lambda_max {'=' if is_exact else '>='} {result.lambda_max:.4f}: a margin of {100 * margin:,.1f} %{load}.",
        f"{_CAUSES.get(result.ending, '')} pandapower's equations hold at its end.".strip(),
    ]
    weakest = [("bus", "sensitivity", "pu at the start", "pu at the end")]
    for bus, sensitivity, vm_pu in result.weakest_buses.head(_WEAKEST).itertuples():
        weakest.append((str(bus), f"{sensitivity:.3f}", f"{result.curve[bus].iloc[0]:.4f}", f"{vm_pu:.4f}"))
    events = [(f"{at:.4f}", str(bus), event) for at, bus, event in result.q_limits.itertuples(index=False)]
    limits = (
        ["Q limits of the gens", *first_lines(table([("lambda", "bus", "event"), *events], ">><"), 11)]
        if events
        else []
    )
    return _joined(headline, ["Weakest buses", *table(weakest, ">>>>")], limits, note_lines(result.notes))


def controls_text(result: ControlResult) -> str:
    wanted = f"{100 * result.required_margin:g} % intact"
    if result.lambdas.shape[1] > 1:
        wanted += f" and {100 * result.required_outage_margin:g} % after an outage"
    if result.smallest is None:
        headline = f"NO set was found that meets all requirements (a margin of {wanted})."
    elif result.smallest:
        headline = f"A margin of {wanted} takes {counted(len(result.smallest), 'unit')}: {_named(result.smallest)}."
    else:
        headline = f"A margin of {wanted} takes no shunt."
    rows = [("max_on", "lambda_min", "binding", "intact", "q_mvar", "feasible", "shunts")]
    for budget, row in result.sets.to_dict("index").items():
        figures = decimals(row["lambda_min"], 4), row["binding"], decimals(result.lambdas.intact[budget], 4)
        rows.append(
            (str(budget), *figures, f"{row['q_mvar']:g}", "yes" if row["feasible"] else "no", _named(row["shunts"]))
        )
    broken = [
        (
            element if not isinstance(index, int) else f"{element} {index}",
            f"{quantity} {'-' if math.isnan(value) else f'{value:.6g}'}",
            f"limit {limit:g}",
        )
        for element, index, quantity, value, limit in result.violations.astype(object).itertuples(index=False)
    ]
    closing = f"Method {result.method}, seed {result.seed}: {counted(result.evaluations, 'set')} evaluated."
    return _joined(
        [headline],
        first_lines(table(rows, ">><>><<"), _MOST_BUDGETS + 1),
        ["What the set of the largest budget breaks", *first_lines(table(broken, "<<<"))] if broken else [],
        note_lines(result.notes),
        [closing + ENDINGS[result.stopped]],
    )


def _named(shunts: list[int]) -> str:
    return listing((f"{label} (step {n})" if n > 1 else label for label, n in Counter(shunts).items()), 15) or "-"


def _joined(*parts: list[str]) -> str:
    return "\n\n".join("\n".join(part) for part in parts if part)
