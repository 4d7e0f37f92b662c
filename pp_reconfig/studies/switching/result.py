"""What a reconfiguration hands back."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.elements.switch_states import apply_state
from pp_reconfig.adapter.files.atomic import FileName, save
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.scenarios import Scenarios
from pp_reconfig.grid.flows import Flows, Settings, figures_of
from pp_reconfig.grid.model import Grid
from pp_reconfig.kernels import Bools, Floats
from pp_reconfig.pipeline.reading import Reading
from pp_reconfig.search.budget import Stopped
from pp_reconfig.search.rules.limits import Bounds

PlotKind = Literal["network", "before", "after", "voltage", "convergence"]


@dataclass(frozen=True, kw_only=True)
class Summary:
    """One state as `runpp` solves it. The figures are NaN where it has no solution.

    With scenarios, `loss_mw` is the mean over time, and the voltages and loading are the worst of all: of all
    steps, where the scenarios were reduced from a series. Without a rated line or transformer the loading is NaN.
    """

    converged: bool
    loss_mw: float
    min_vm_pu: float
    max_vm_pu: float
    max_loading_percent: float
    #: None without scenarios.
    energy_loss_mwh: float | None

    @classmethod
    def of(cls, flows: Flows, grid: Grid) -> Self:
        return cls._with({name: float(values[0]) for name, values in figures_of(flows, grid).items()}, flows, grid)

    @classmethod
    def _with(cls, figures: dict[str, float], flows: Flows, grid: Grid) -> Self:
        energy = None if grid.cases.hours is None else figures["loss_mw"] * float(grid.cases.weights.sum())
        return cls(converged=bool(flows.converged[0]), energy_loss_mwh=energy, **figures)


def summary_of(reading: Reading) -> Summary:
    return Summary._with(reading.figures(), reading.flows, reading.bounds.grid)


@dataclass(frozen=True, kw_only=True)
class Check(Summary):
    """A state in given scenarios, against the limits of the search that found it."""

    feasible: bool
    violations: pd.DataFrame = field(repr=False, compare=False)


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a result keeps for `apply` and for its reports."""

    model: NetModel
    bounds: Bounds
    operable: Bools
    target: Settings
    before: Flows
    after: Flows
    objective_unit: str
    #: The `evaluator` that was asked for. `check` needs it where its figures are not those of `runpp`.
    evaluator: Any
    confirmed_by: str
    #: Of each check of `bounds`, afterwards.
    stress: Floats


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ReconfigurationResult:
    before: Summary
    after: Summary
    #: Ordered steps: `element`, `index`, `action`, and the state of the net after each.
    plan: pd.DataFrame
    feasible: bool
    #: What breaks a limit afterwards: `element`, `index`, `quantity`, `value`, `limit`, and the value `before`.
    #: Over a series also the worst `step`, and the `hours` beyond the limit.
    violations: pd.DataFrame
    objective: str
    objective_value: float
    #: In the net as found. NaN where that has no solution.
    objective_before: float = math.nan
    #: No state within the limits has a lower objective. None where the method proves nothing.
    lower_bound: float | None
    method: str
    seed: int
    stopped: Stopped
    evaluations: int
    #: A row per improvement: `evaluations`, `violation`, `objective`.
    history: pd.DataFrame
    #: What was assumed, left as found, or is worth knowing.
    notes: tuple[str, ...]
    #: The method's own record, such as its exchanges or its logbook.
    details: dict[str, Any]
    _evidence: Evidence = field(kw_only=True)

    def apply(self, net: pandapowerNet) -> None:
        """Write the state to `net.switch.closed` and `net.line.in_service`; then call `runpp` as usual.

        The loads of `net` may have changed since the search. If its wiring has, nothing is written.
        """
        evidence = self._evidence
        apply_state(net, evidence.model.net, evidence.target.closed[0], evidence.operable)

    def reliability(self, **options: Any) -> pd.DataFrame:
        """The reliability indices before and after. The keywords are those of `pp_reconfig.reliability`."""
        from pp_reconfig.studies.outages.reliability import before_and_after

        return before_and_after(self._evidence.model, self._evidence.target, **options)

    def check(self, scenarios: Scenarios) -> Check:
        """The same switch state in other operating points, such as those of another year."""
        from pp_reconfig.studies.switching.recheck import check_state

        return check_state(self._evidence, scenarios)

    def plot(self, kind: PlotKind = "network", *, ax: Any = None) -> Any:
        """Draw the result, and return the axes.

        "network" is the maps before and after, on a pair of axes or, given one, the latter alone. "voltage" is
        the profile along the feeders, and "convergence" the progress of the search.
        """
        from pp_reconfig.report.plots import plot_result

        return plot_result(self, kind, ax)

    def to_html(self, path: FileName | None = None) -> str:
        """A report as one self-contained page. With `path` it is saved there too."""
        from pp_reconfig.report.page import PAGE_SUFFIXES, result_page

        page = result_page(self)
        if path is not None:
            save(path, PAGE_SUFFIXES, lambda _: page.encode())
        return page

    def save_plan(self, path: FileName) -> None:
        """Save the plan as .csv or .xlsx. Names from the net stay text."""
        from pp_reconfig.report.export import save_plan

        save_plan(self.plan, path)

    def __repr__(self) -> str:
        from pp_reconfig.report.text import result_text

        return result_text(self)
