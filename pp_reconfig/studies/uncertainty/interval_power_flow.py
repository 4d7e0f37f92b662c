"""`interval_power_flow`: the ranges of voltages, currents and losses when demand is known within bounds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.scenarios import Scenarios
from pp_reconfig.adapter.operating_points.uncertainty import UncertainModel, Uncertainty
from pp_reconfig.errors import UnsupportedError
from pp_reconfig.grid.flows import Flows, Settings
from pp_reconfig.grid.intervals import Ranges, Spread
from pp_reconfig.grid.model import Grid, Kind, rated_branches
from pp_reconfig.kernels import Floats, Ints
from pp_reconfig.pipeline.calls import study_call
from pp_reconfig.pipeline.evaluators import interval_method
from pp_reconfig.report.sections import Report, Section
from pp_reconfig.search.interval_evaluator import IntervalEvaluator
from pp_reconfig.search.options import build_options
from pp_reconfig.search.registry import name_of
from pp_reconfig.search.rules.limits import Bounds, Limits, tabulate
from pp_reconfig.solvers.ac.power_flow import PowerFlow
from pp_reconfig.studies.uncertainty import views
from pp_reconfig.wording import listing


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IntervalResult(Report):
    """The ranges of a power flow. Where the method fails, every figure is NaN.

    With scenarios, `loss_mw` is the mean over time, and the tables span all of them.

    Attributes:
        method: The name of the method.
        verified: True where the ranges are proven to hold the solution for every demand within the bounds.
        reason: Why not; "" where verified.
        feasible: True where the whole of the ranges is within the limits. False where the method fails.
        violations: A row per limit that a range passes, with the end of the range as its `value`.
        loss_mw: The least and the greatest loss.
        energy_loss_mwh: The same over the scenarios; None without them.
        res_bus: `min_vm_pu`, `max_vm_pu`; from "krawczyk" also `min_va_degree`, `max_va_degree`.
        res_line: `min_i_ka`, `max_i_ka`, `min_loading_percent`, `max_loading_percent`. An unrated line's loading
            is NaN.
        res_trafo: `min_loading_percent`, `max_loading_percent`.
        res_trafo3w: The same.
        notes: What is worth knowing.

    Example:
        >>> pr.interval_power_flow(net, pr.Uncertainty(load=0.1)).res_bus
    """

    title: ClassVar[str] = "Interval power flow"

    method: str
    verified: bool
    reason: str
    feasible: bool = False
    violations: pd.DataFrame = field(default_factory=lambda: tabulate([]))
    loss_mw: tuple[float, float]
    energy_loss_mwh: tuple[float, float] | None
    res_bus: pd.DataFrame
    res_line: pd.DataFrame
    res_trafo: pd.DataFrame
    res_trafo3w: pd.DataFrame
    notes: tuple[str, ...]
    _grid: Grid = field(kw_only=True)
    _open_ends: Ints = field(kw_only=True)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the voltage band along the feeders.

        Args:
            ax: The matplotlib axes to draw on.

        Returns:
            The axes.
        """
        return views.plot_band(self, ax)

    def sections(self) -> list[Section]:
        """The parts of the report, the headline first."""
        return views.interval_sections(self)

    def _is_sound(self) -> bool:
        return self.feasible


@study_call
def interval_power_flow(
    net: pandapowerNet,
    uncertainty: Uncertainty,
    method: str | type[IntervalEvaluator] = "enclosure",
    *,
    scenarios: Scenarios | None = None,
    options: Any = None,
    limits: Limits | None = None,
    run_control: bool | None = None,
) -> IntervalResult:
    """Bound the power flow of a net as it is switched.

    Args:
        net: A pandapower net. It is not changed.
        uncertainty: The intervals of load and generation.
        method: "enclosure" and "krawczyk" give a guarantee, or say why not. "linear" and "monte_carlo" estimate.
        scenarios: Operating points, each with the uncertainty around it.
        options: The method's options, as a dict or as its dataclass.
        limits: What the ranges are held against; by default the net's own limits, as in `reconfigure`.
        run_control: True is refused where a controller would run: no range that it gives can be guaranteed.

    Returns:
        The ranges of the voltages, the loading and the losses.

    Raises:
        InputError: An argument, or a cell of the net, is wrong. The message names it.
        VerificationError: runpp finds a value outside a range that was to be guaranteed.

    Example:
        >>> print(pr.interval_power_flow(net, pr.Uncertainty(load=0.1)))
    """
    plugin, model = interval_method(method), UncertainModel(NetModel(net, scenarios, run_control), uncertainty)
    if run_control and model.controllers is not None:
        raise UnsupportedError(f"The interval power flow does not model {model.unmodelled[-1]}.")
    found = Settings.of(model.grid, model.grid.devices.closed)
    return bound_state(model, plugin, name_of(method), found, options, limits=limits)


def bound_state(
    model: UncertainModel,
    plugin: type[IntervalEvaluator],
    name: str,
    settings: Settings,
    options: Any = None,
    *,
    by_runpp: bool = True,
    limits: Limits | None = None,
) -> IntervalResult:
    if options is None or isinstance(options, Mapping):
        options = {**plugin.for_one_state, **(options or {})}
    options, notes = build_options(plugin.Options, options, name), model.notes
    bounds = Bounds.of(model.grid, limits)
    try:
        evaluator = plugin(model, options)
    except UnsupportedError as error:
        spread = Spread(Ranges.empty(model.grid, 1, len(model.intervals.low)), {0: str(error).rstrip(".")})
    else:
        spread = evaluator.bound(settings)
        if spread.ranges.solved[0] and by_runpp:
            notes += evaluator.confirm_ranges(settings, spread.ranges)
    is_solved = bool(spread.ranges.solved[0])
    reason = "" if plugin.guaranteed else f"method {name} estimates the ranges, and the true ones may be wider"
    reason = reason if is_solved else spread.reasons.get(0, "the method failed")
    broken = bounds.violations(_ends(model.grid, settings, spread.ranges)) if is_solved else []
    if is_solved and model.grid.metered:
        rated = listing(dict.fromkeys(f"{each.column} of {each.element} {each.label}" for each in model.grid.metered))
        notes += (f"Checked only in the middle of the intervals and at the least and the greatest demand: {rated}.",)
    return IntervalResult(
        method=name,
        verified=is_solved and plugin.guaranteed,
        reason=reason[:1].upper() + reason[1:] + "." * bool(reason),
        feasible=is_solved and not broken,
        violations=tabulate(broken),
        notes=notes,
        _grid=model.grid,
        _open_ends=settings.open_ends[0],
        **_figures(model.nominal.grid, spread),
    )


def _ends(grid: Grid, settings: Settings, ranges: Ranges) -> Flows:
    """The ends of the ranges as flows. The grid has three blocks of cases, so the high ends fill two."""
    # No method bounds what sources and other than line switches carry, so the grid's own cases stand in.
    flows = PowerFlow(grid).solve(settings) if grid.metered else Flows.empty(grid, 1)
    flows.converged[:] = True
    for name in ("loss_mw", "vm_pu", "current_ka", "loading_percent"):
        low, high = np.moveaxis(getattr(ranges, name)[0], -1, 0)
        getattr(flows, name)[0] = np.concatenate([low, high, high])
    return flows


def _figures(grid: Grid, spread: Spread) -> dict[str, Any]:
    ranges, weights, kind = spread.ranges, grid.cases.weights, grid.branches.kind
    blank = 1.0 if ranges.solved[0] else np.nan

    def table(labels: Ints, rows: Any, **columns: Floats | None) -> pd.DataFrame:
        found = {}
        for name, values in columns.items():
            if values is not None:
                found[f"min_{name}"] = blank * values[0][:, rows, 0].min(axis=0)
                found[f"max_{name}"] = blank * values[0][:, rows, 1].max(axis=0)
        return pd.DataFrame(found, labels[rows])

    labels, is_rated = grid.branches.label, rated_branches(grid)
    loading = np.where(is_rated[:, None], ranges.loading_percent, np.nan)
    windings = table(labels, kind == Kind.TRAFO3W, loading_percent=loading)
    low, high = (weights @ (blank * ranges.loss_mw[0])).tolist()
    return {
        "loss_mw": (low / float(weights.sum()), high / float(weights.sum())),
        "energy_loss_mwh": None if grid.cases.hours is None else (low, high),
        "res_bus": table(grid.buses.label, slice(None), vm_pu=ranges.vm_pu, va_degree=spread.va_degree),
        "res_line": table(labels, kind == Kind.LINE, i_ka=ranges.current_ka, loading_percent=loading),
        "res_trafo": table(labels, kind == Kind.TRAFO, loading_percent=loading),
        "res_trafo3w": windings.groupby(level=0, sort=False).max(),
    }
