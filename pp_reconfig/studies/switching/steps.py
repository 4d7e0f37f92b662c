"""The steps of a study with one answer. Those with uncertainty or dispatch override some of them."""

from collections.abc import Callable
from functools import partial
from typing import Any

from pandapower import pandapowerNet

from pp_reconfig.pipeline.decision_study import DecisionStudy
from pp_reconfig.pipeline.reading import Reading
from pp_reconfig.pipeline.settled import to_apply, write_with
from pp_reconfig.pipeline.study import Findings, Study
from pp_reconfig.search.scoring.criteria import describe_objective
from pp_reconfig.studies.switching.result import Evidence, ReconfigurationResult


class Reconfiguration(DecisionStudy):
    def result(self, findings: Findings) -> ReconfigurationResult:
        return ReconfigurationResult(**self.fields(findings))

    def fields(self, findings: Findings) -> dict[str, Any]:
        ends, objective = self.ends_as_given(findings), findings.answer.problem.objectives[0]
        value, write = (
            float(objective.values(findings.solved)[0]),
            partial(self.decided.apply, decision=findings.answer.best),
        )
        kept = {"net": self.given, "studied": self.model.net, "operable": self.decided.operable, "write": write}
        return {
            **result_fields(self, findings, ends, objective_unit=objective.unit, decided=self.decided.touched, **kept),
            "plan": self.plan(findings.targets[0], (ends[0].flows, ends[1].flows)),
            "objective": describe_objective(self.terms[0].goal),
            "objective_value": value,
            "saving_per_year": saving_per_year(self, ends),
            "objective_before": self.objectives_before(findings)[0],
            "lower_bound": value if findings.is_proven and not objective.maximise else self.lower_bound(findings),
        }

    def lower_bound(self, findings: Findings) -> float | None:
        """The method's own, where it speaks of all radial states within the limits that were asked for."""
        return None if self.loops_kept or findings.answer.standing else findings.answer.problem.lower_bound


def saving_per_year(study: Study, ends: tuple[Reading, Reading]) -> float | None:
    before, after = (end.cost_per_year(study.request.scenarios) for end in ends)
    return None if before is None or after is None else before - after


def result_fields(
    study: Study, findings: Findings, ends: tuple[Reading, Reading], write: Callable[[pandapowerNet], None], **kept: Any
) -> dict[str, Any]:
    """The fields of a `ReconfigurationResult` that do not depend on the kind of study."""
    evidence = Evidence(
        model=study.nominal[0],
        request=study.request.for_keeping(),
        bounds=study.bounds,
        target=findings.targets[0],
        changes=study.space.changes,
        write=partial(write_with, write, to_apply(findings.settled, study.model)),
        before=ends[0].flows,
        after=ends[1].flows,
        confirmed_by=findings.answer.problem.evaluator.confirmed_by,
        stress=findings.after[0].stress,
        **kept,
    )
    summaries = {"before": ends[0].summary(), "after": ends[1].summary()}
    n = 1 if study.request.scenarios is None else len(study.request.scenarios)  # steps of a series may follow
    settled = {key: frame.iloc[:n] for key, frame in findings.settled.items()}
    return {
        **study.shared_fields(findings),
        **summaries,
        "settled": settled,
        "history": findings.history(),
        "_evidence": evidence,
    }
