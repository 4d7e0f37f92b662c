"""What a Pareto study hands back, and the ways to read it."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandapower import pandapowerNet

from pp_reconfig.adapter.elements.new_sgens import write_units
from pp_reconfig.adapter.elements.switch_states import apply_state
from pp_reconfig.errors import InputError
from pp_reconfig.grid.flows import Settings
from pp_reconfig.kernels import Floats
from pp_reconfig.pipeline.plan.steps import switching_plan
from pp_reconfig.search.budget import Stopped
from pp_reconfig.search.options import require_range
from pp_reconfig.search.pareto import indicators
from pp_reconfig.search.spaces.contract import Decisions
from pp_reconfig.studies.switching.result import Summary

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
class ParetoResult:
    #: A row per point, from the best in the first objective: `buses` and `p_mw` in the order of the units,
    #: a column per objective, and `open_switches` and `open_lines` where the study switches.
    front: pd.DataFrame
    #: The same rows as pandapower solves them: `loss_mw`, `min_vm_pu`, `max_vm_pu`, `max_loading_percent`, ...
    states: pd.DataFrame
    #: The net as found, without the units.
    before: Summary
    #: "min" or "max" for each objective's column.
    objectives: dict[str, str]
    #: The value of each in the net as found, without the units.
    objective_before: dict[str, float] = field(default_factory=dict)
    #: False where a limit is broken, even if it was so as found. docs/rules.md says what the front then holds.
    feasible: bool
    violations: pd.DataFrame
    method: str
    seed: int
    stopped: Stopped
    evaluations: int
    #: How many of the evaluated candidates met the limits.
    feasible_evaluations: int
    #: A row per change of the front: `evaluations`, `violation`, `points`, and the best of each objective.
    history: pd.DataFrame
    notes: tuple[str, ...]
    details: dict[str, Any]
    _evidence: FrontEvidence = field(kw_only=True)

    @property
    def knee(self) -> pd.DataFrame:
        """The rows of `front` that compromise best. The first is the one that `apply` takes by default."""
        return self.knee_set()

    def knee_set(self, scale: bool = True) -> pd.DataFrame:
        """The points nearest to the ideal in the L1 and in the maximum norm, and all between them."""
        return self.front.loc[indicators.knee_set(self._evidence.values, scale)]

    def apply(self, net: pandapowerNet, point: Any = None) -> None:
        """Write one point to `net`: its units to `net.sgen`, in place of those of an earlier `apply`, and its switches.

        `point` is an index of `front`, or a row of it. If the wiring of `net` has changed, nothing is written.
        """
        study, decision = self._evidence.study, self._evidence.decisions[[self._row(point)]]
        closed = study.space.settings(decision).closed[0]
        operable = np.zeros(len(closed), bool) if study.states is None else study.states.switching.operable
        apply_state(net, study.model.net, closed, operable)
        if (space := study.placements) is not None:
            own = decision[:, : space.size]
            p_mw = space.sizes_mw(own)[0]
            buses, units = space.grid.buses.label[space.sites(own)[0]], space.units
            measures = [*study.objectives.values(), *(each.measure for each in study.constraints)]
            write_units(net, buses, p_mw, p_mw * units.q_per_p, measures, np.abs(units.output).max(axis=0))

    def plan(self, point: Any = None) -> pd.DataFrame:
        """The switching steps to one point, as `reconfigure` gives them. New units connect afterwards."""
        study, decision = self._evidence.study, self._evidence.decisions[[self._row(point)]]
        grid, evaluator = study.model.grid, study.evaluator
        found, target = Settings.of(grid, grid.devices.closed), Settings.of(grid, study.space.settings(decision).closed)
        ends = evaluator.solve(found), evaluator.solve(target)
        return switching_plan(study.model, evaluator, study.bounds, study.states, target, ends)

    def groups(self, count: int = 3) -> pd.DataFrame:
        """Clusters of points with like objectives: their `points`, ranges, and each unit's `buses` and `p_mw`."""
        require_range("count", count, 1, whole=True)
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
        """The volume between the front and a worse point, in the objectives' own units.

        Without a point, each objective is scaled to run from 0 to 1 over the front, and the point is at 1.1.
        """
        values = self._evidence.values
        if reference is None:
            return indicators.scaled_hypervolume(values, values)
        return indicators.hypervolume(values, minimised([reference], self._evidence.study, "reference")[0])

    def quality(self, true_front: "ParetoResult | pd.DataFrame | ArrayLike") -> pd.Series:
        """`pfp_percent`, `error_ratio`, `spread` and `hypervolume_ratio` against a known front."""
        true = minimised(true_front, self._evidence.study, "true_front")
        return pd.Series(indicators.quality(self._evidence.values[: None if self._evidence.holds else 0], true))

    def plot(self, kind: FrontPlot = "front", *, point: Any = None, ax: Any = None) -> Any:
        """Draw the "front", the "convergence", or the "network" at one point with all sites. Returns the axes."""
        from pp_reconfig.studies.fronts.plots import plot_front

        return plot_front(self, kind, self._row(point), ax)

    def __repr__(self) -> str:
        from pp_reconfig.studies.fronts.text import front_text

        return front_text(self)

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
    names = list(study.objectives)
    table = front.front if isinstance(front, ParetoResult) else front
    try:
        values = np.array(table[names] if isinstance(table, pd.DataFrame) else table, float)
    except (KeyError, TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 2 or values.shape[1] != len(names) or not len(values) or not np.isfinite(values).all():
        raise InputError(f"{argument} must hold a number for each of the objectives: {', '.join(names)}.")
    return values * study.signs
