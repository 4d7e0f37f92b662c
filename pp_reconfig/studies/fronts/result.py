"""What a Pareto study hands back, and the ways to read it."""

from dataclasses import dataclass, field
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandapower import pandapowerNet

from pp_reconfig.adapter.cells import Place, changes_by
from pp_reconfig.checks import checked
from pp_reconfig.errors import InputError
from pp_reconfig.kernels import Floats
from pp_reconfig.pipeline.applicable import Applicable, device_cells
from pp_reconfig.pipeline.reading import Summary
from pp_reconfig.pipeline.settled import settled_tables, to_apply, write_with
from pp_reconfig.report.sections import Section
from pp_reconfig.search.budget import Stopped
from pp_reconfig.search.options import require_range
from pp_reconfig.search.pareto import indicators
from pp_reconfig.search.spaces.contract import Decisions
from pp_reconfig.studies.fronts.views import front_sections

if TYPE_CHECKING:
    from pp_reconfig.studies.fronts.steps import FrontStudy

FrontPlot = Literal["front", "network", "convergence"]


@dataclass(frozen=True, eq=False)
class FrontEvidence:
    """What a result keeps for `apply` and for its reports, whatever the user does to its tables."""

    study: "FrontStudy"
    decisions: Decisions
    values: Floats  # (point, objective), all minimised
    #: The points keep every limit but those that the net breaks as found, and make those no worse.
    holds: bool


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ParetoResult(Applicable):
    """The choices that no other beats in every objective, each confirmed by pandapower. Print it for a summary.

    Attributes:
        front: A row per point, from the best in the first objective. Its columns are what was chosen (`buses` and
            `p_mw` in the order of the units, and a column such as "shunt 3 step" per value), the objectives, and
            `open_switches` and `open_lines` where the study switches.
        states: The same rows as pandapower solves them: `loss_mw`, `min_vm_pu`, `max_vm_pu`, and so on.
        before: The net as found, without the units.
        objectives: "min" or "max" for each objective's column.
        objective_before: The value of each in the net as found.
        feasible: False where a limit is broken, even if it was so as found. docs/rules.md says what the front
            then holds.
        violations: What the points break.
        method: The name of the method.
        seed: The seed that repeats this result.
        stopped: Why the search ended.
        evaluations: How many distinct candidates were scored.
        feasible_evaluations: How many of them met the limits.
        estimates: How many states the method judged besides, by a quicker model of its own.
        history: A row per change of the front: `evaluations`, `violation`, `points`, the best of each objective,
            `estimates`, and the `hypervolume` of all points so far, on the scale of `hypervolume()`.
        notes: What was assumed, left as found, or is worth knowing.
        details: The method's own record.

    Example:
        >>> front = pr.reconfigure_pareto(net, ["losses", "operations"], max_evaluations=500)
        >>> front.changes(front.knee)
    """

    title: ClassVar[str] = "Pareto front"
    _argument: ClassVar[str] = "point"

    front: pd.DataFrame
    states: pd.DataFrame
    before: Summary
    objectives: dict[str, str]
    objective_before: dict[str, float] = field(default_factory=dict)
    feasible: bool
    violations: pd.DataFrame
    method: str
    seed: int
    stopped: Stopped
    evaluations: int
    feasible_evaluations: int
    estimates: int = 0
    history: pd.DataFrame
    notes: tuple[str, ...]
    details: dict[str, Any]
    _evidence: FrontEvidence = field(kw_only=True)

    @property
    def knee(self) -> pd.DataFrame:
        """The rows of `front` that compromise best. The first is the one that `apply` takes by default."""
        return self.knee_set()

    @checked
    def knee_set(self, scale: bool = True) -> pd.DataFrame:
        """The points nearest to the ideal in the L1 and in the maximum norm, and all between them.

        Args:
            scale: Measure each objective as a share of its span over the front, and not in its own unit.

        Returns:
            Their rows of `front`.
        """
        return self.front.loc[indicators.knee_set(self._evidence.values, scale)]

    def apply(self, net: pandapowerNet, point: Any = None) -> None:
        """Write one point to `net`. Its units take the place of those of an earlier `apply`.

        With `run_control` and a single operating point, what the controllers settle on is written too.

        Args:
            net: The net that was studied, or a copy.
            point: An index of `front`, or a row of it. By default the knee.

        Raises:
            InputError: There is no such point, or the wiring of `net` has changed. Then nothing is written.
        """
        study, decision = self._evidence.study, self._evidence.decisions[self._row(point)]
        settled = {}
        if len(study.model.grid.cases.weights) == 1:
            settled = to_apply(settled_tables(study.model, study.evaluator, study.state_of(decision)), study.model)
        write_with(partial(study.decided.apply, decision=decision), settled, net)

    def changes(self, point: Any = None) -> pd.DataFrame:
        """The cells that `apply` changes.

        Args:
            point: As for `apply`.

        Returns:
            A row per cell: `table`, `index`, `column`, `before` (None in a new row), `after`.
        """
        return changes_by(partial(self.apply, point=point), self._evidence.study.given)

    def plan(self, point: Any = None) -> pd.DataFrame:
        """The switching steps to one point. New units connect, and other values change, afterwards.

        Args:
            point: As for `apply`.

        Returns:
            The `plan` that `reconfigure` would give.
        """
        study = self._evidence.study
        return study.plan(study.state_of(self._evidence.decisions[self._row(point)]))

    @checked
    def groups(self, count: int = 3) -> pd.DataFrame:
        """Clusters of points with like objectives.

        Args:
            count: The most clusters to make.

        Returns:
            A row per cluster: its `points`, the range of each objective, and each unit's `buses` and `p_mw`.
        """
        require_range("count", "None" if count is None else count, 1, whole=True)
        labels = indicators.groups(self._evidence.values, count)
        rows = []
        for label in range(labels.max() + 1):
            part = self.front.loc[np.flatnonzero(labels == label)]
            row: dict[str, Any] = {"points": tuple(part.index)}
            row |= {name: (float(part[name].min()), float(part[name].max())) for name in self.objectives}
            if "buses" in part:
                row["buses"] = tuple(tuple(sorted(set(unit))) for unit in zip(*part.buses, strict=True))
                row["p_mw"] = tuple((min(unit), max(unit)) for unit in zip(*part.p_mw, strict=True))
            rows.append(row)
        return pd.DataFrame(rows).rename_axis("group")

    def hypervolume(self, reference: ArrayLike | None = None) -> float:
        """The volume between the front and a worse point.

        Args:
            reference: That point, in the objectives' own units. Without it, each objective is scaled to run from
                0 to 1 over the front, and the point is at 1.1.

        Returns:
            The volume; more is better.
        """
        values = self._evidence.values
        if reference is None:
            return indicators.scaled_hypervolume(values, values)
        return indicators.hypervolume(values, minimised([reference], self._evidence.study, "reference")[0])

    def quality(self, true_front: "ParetoResult | pd.DataFrame | ArrayLike") -> pd.Series:
        """How near this front is to a known one.

        Args:
            true_front: A result, or a table with a column per objective.

        Returns:
            `pfp_percent`, `error_ratio`, `spread` and `hypervolume_ratio`.
        """
        true = minimised(true_front, self._evidence.study, "true_front")
        return pd.Series(indicators.quality(self._evidence.values[: None if self._evidence.holds else 0], true))

    def plot(self, kind: FrontPlot = "front", *, point: Any = None, ax: Any = None) -> Any:
        """Draw the result.

        Args:
            kind: The "front", the "convergence", or the "network" at one point with all sites.
            point: As for `apply`.
            ax: The matplotlib axes to draw on.

        Returns:
            The axes.
        """
        from pp_reconfig.studies.fronts.plots import plot_front

        return plot_front(self, kind, self._row(point), ax)

    def sections(self) -> list[Section]:
        """The parts of the report, the headline first."""
        return front_sections(self)

    def _is_sound(self) -> bool:
        return self.feasible

    def _values(self) -> dict[str, Any]:
        return super()._values() | {"knee": self.knee}

    def _keys(self) -> list[int | None]:
        return [None, *range(len(self._evidence.decisions))]

    def _held(self) -> list[Place]:
        study = self._evidence.study
        return [*device_cells(study.model.net, study.decided.operable), *study.decided.touched]

    def _plan_of(self, key: int | None) -> pd.DataFrame:
        return self.plan(key)

    def _row(self, point: Any) -> int:
        if point is None:
            return int(indicators.knee_set(self._evidence.values)[0])
        label = point.name if isinstance(point, pd.Series) else point
        if isinstance(point, pd.DataFrame) and len(point):
            label = point.index[0]
        if (
            isinstance(label, bool)
            or not isinstance(label, Integral)
            or not 0 <= int(label) < len(self._evidence.values)
        ):
            last = len(self._evidence.values) - 1
            raise InputError(
                f"point is {label!r}; give an index of result.front, from 0 to {last}, or one of its rows."
            )
        return int(label)


def minimised(front: Any, study: "FrontStudy", argument: str) -> Floats:
    """A user's points in the form of `FrontEvidence.values`."""
    names = study.names
    table = front.front if isinstance(front, ParetoResult) else front
    try:
        values = np.array(table[names] if isinstance(table, pd.DataFrame) else table, float)
    except (KeyError, TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 2 or values.shape[1] != len(names) or not len(values) or not np.isfinite(values).all():
        raise InputError(f"{argument} must hold a number for each of the objectives: {', '.join(names)}.")
    return values * study.signs
