"""`plan_outage`: free lines, transformers or buses for work."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Unpack

import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.files.atomic import FileName
from pp_reconfig.adapter.operating_points.uncertainty import UncertainModel
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.kernels import Bools
from pp_reconfig.pipeline.plan.make_before_break import MakeBeforeBreak
from pp_reconfig.pipeline.plan.order import Row
from pp_reconfig.pipeline.plan.steps import plan_table
from pp_reconfig.pipeline.request import Goal, Method, SwitchingKeywords, effort_of, search_call
from pp_reconfig.report.sections import Section
from pp_reconfig.search.registry import resolve
from pp_reconfig.studies.outages import restoration_views as views
from pp_reconfig.studies.outages.isolation import IntactNet, Outage
from pp_reconfig.studies.outages.periods import periods_of
from pp_reconfig.studies.outages.restore import outage_fields, outage_of
from pp_reconfig.studies.outages.result import RestorationResult
from pp_reconfig.studies.outages.steps import Restoration
from pp_reconfig.studies.switching.views import figure_rows, plan_section


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OutageResult(RestorationResult):
    """The way to free elements for work, and the way back. `after` is the net during the work.

    `faulted` names the elements. `interrupted_mw` is the load that loses supply at any step, and `restored_mw` the
    part of it that has supply again when the work starts. `unsupplied` says who stays off, and why.

    Attributes:
        plan_back: The steps from the state during the work to that as found, in the form of `plan`.
        moved_mw: The load behind the elements that is moved to other feeders with no interruption.
        periods: With scenarios, the runs of steps in which no load need be off for the limits: the labels of the
            `start` and the `end` step, and the `hours`. Else None.

    Example:
        >>> pr.plan_outage(net, {"line": [9]}).plan_back
    """

    title: ClassVar[str] = "Planned outage"
    _marked: ClassVar[str] = "work"

    plan_back: pd.DataFrame
    moved_mw: float
    periods: pd.DataFrame | None

    def save_plan_back(self, path: FileName) -> None:
        """Save the way back, as `save_plan` saves the plan.

        Args:
            path: A .csv or .xlsx file.
        """
        from pp_reconfig.report.export import save_plan

        save_plan(self.plan_back, path)

    def sections(self) -> list[Section]:
        """The parts of the report, the headline first."""
        figures = Section("", figure_rows(self.before, self.after), "<>>", ("", "as found", "during the work"))
        left_off = (("Interrupted during the work", self.unsupplied), ("Generation cut off", self.lost_generation))
        return self._laid_out(
            [Section(text=views.outage_headline(self)), figures],
            [
                replace(plan_section(self.plan_back), title="The way back", see="result.plan_back"),
                *(views.by_reason(*each) for each in left_off),
                views.limit_section(self),
                views.periods_section(self.periods),
            ],
            "The plan isolates the section. Locking, testing for voltage and earthing are not part of it.",
            proof="No other state can beat it, so this is the optimum.",
        )


@search_call(switching=True)
def plan_outage(
    net: pandapowerNet,
    elements: Mapping[str, Iterable[int | str]],
    *,
    objective: Goal = "losses",
    shed: bool = True,
    method: Method = "auto",
    **keywords: Unpack[SwitchingKeywords],
) -> OutageResult:
    """Move the load away from some elements, closing before opening, and then isolate them at every end.

    Within the limits, it keeps the most load supplied, weighted by `net.load.priority` where that is set; then it
    takes the fewest operations; then the least `objective`.

    Args:
        net: A pandapower net. It is not changed.
        elements: By table ("line", "trafo", "trafo3w" or "bus"): indices, or names that are unique there.
        objective: As in `reconfigure`.
        shed: Whether load and generation that are not behind the elements may be dropped, to meet a limit or for
            weightier load.
        method: A name from `plugins()`, an `Optimiser` class, or a function of `(problem, rng)`.
        switchable: As in `restore`.
        voltage_levels_kv: Move load at these levels only. The elements are isolated wherever they are.
        allow_interruption: Let load be moved across a tie of unlike phases, with a short interruption.
        max_operations: The most rows that the plan may have, the isolation included. A switch that opens and closes
            again to spare a disconnector may come on top.

    Returns:
        The plan, the way back, and who must be interrupted and why.

    Example:
        >>> print(pr.plan_outage(net, {"line": [9]}))
    """
    effort, intact = effort_of(method, keywords), IntactNet.of(net, objective, shed, keywords, is_planned=True)
    study = Restoration(outage := outage_of(intact, elements, "elements", keywords))
    findings = study.run(*effort)
    fields, flows = outage_fields(study, findings, keywords)
    target, supplied = findings.targets[0], outage.supplied(findings.targets[0])
    there, back, ever_dead = _plans(study, target, flows)
    fields["unsupplied"], fields["lost_generation"] = (
        fields[name].replace({"reason": {"faulted section": "work section"}})
        for name in ("unsupplied", "lost_generation")
    )
    return OutageResult(
        **fields,
        plan=_staged(there, "isolate", "transfer"),
        plan_back=_staged(back, "reconnect", "return"),
        interrupted_mw=float(intact.p_mw[ever_dead].sum()),
        restored_mw=float(intact.p_mw[ever_dead & supplied].sum()),
        moved_mw=float(intact.p_mw[~outage.isolated.live & ~ever_dead].sum()),
        periods=periods_of(study, target, findings.answer.holds),
    )


def _plans(study: Restoration, target: Settings, ends: tuple[Flows, Flows]) -> tuple[list[Row], list[Row], Bools]:
    outage: Outage = study.outage
    model, evaluator = study.intact_model(), study.intact_evaluator()
    if isinstance(evaluator.network, UncertainModel):
        model = evaluator.network.nominal
        evaluator = resolve("evaluator", "compiled")(model)
    of_the_work = outage.taken_out, outage.opened, outage.intact.allowed.isolates
    planner = MakeBeforeBreak(model, evaluator, study.bounds, outage.space.switching, {}, target, ends, *of_the_work)
    return planner.rows(), planner.rows_back(), planner.ever_dead


def _staged(rows: list[Row], isolating: str, other: str) -> pd.DataFrame:
    staged = [row | {"stage": isolating if row["isolates"] else other, "then": ""} for row in rows]
    return plan_table(staged, stage=object, then=object)
