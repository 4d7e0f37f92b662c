"""`interval_power_flow`: the ranges of voltages, currents and losses when demand is known within bounds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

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
from pp_reconfig.search.interval_evaluator import IntervalEvaluator
from pp_reconfig.search.options import build_options
from pp_reconfig.search.registry import name_of, resolve
from pp_reconfig.search.rules.limits import Bounds, Limits, tabulate
from pp_reconfig.solvers.ac.power_flow import PowerFlow
from pp_reconfig.wording import listing


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IntervalResult:
    """With scenarios, `loss_mw` is the mean over time, and the tables span all of them.

    Where the method fails, every figure is NaN.
    """

    method: str
    #: True where the ranges are proven to hold the solution for every demand within the bounds.
    verified: bool
    #: Why not; "" where verified.
    reason: str
    #: True where the whole of the ranges is within the limits. False where the method fails.
    feasible: bool = False
    #: A row per limit that a range passes, with the end of the range as its `value`.
    violations: pd.DataFrame = field(default_factory=lambda: tabulate([]))
    loss_mw: tuple[float, float]
    #: None without scenarios.
    energy_loss_mwh: tuple[float, float] | None
    #: `min_vm_pu`, `max_vm_pu`; from "krawczyk" also `min_va_degree`, `max_va_degree`.
    res_bus: pd.DataFrame
    #: `min_i_ka`, `max_i_ka`, `min_loading_percent`, `max_loading_percent`. An unrated line's loading is NaN.
    res_line: pd.DataFrame
    #: `min_loading_percent`, `max_loading_percent`.
    res_trafo: pd.DataFrame
    res_trafo3w: pd.DataFrame
    notes: tuple[str, ...]
    _grid: Grid = field(kw_only=True)
    _open_ends: Ints = field(kw_only=True)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the voltage band along the feeders, and return the axes."""
        from pp_reconfig.studies.uncertainty.views import plot_band

        return plot_band(self, ax)

    def __repr__(self) -> str:
        from pp_reconfig.studies.uncertainty.views import interval_text

        return interval_text(self)


def interval_power_flow(
    net: pandapowerNet,
    uncertainty: Uncertainty,
    method: str | type[IntervalEvaluator] = "enclosure",
    *,
    scenarios: Scenarios | None = None,
    options: Any = None,
    limits: Limits | None = None,
) -> IntervalResult:
    """Bound the power flow of `net` as it is switched. `net` is not changed.

    Args:
        method: "enclosure" and "krawczyk" give a guarantee, or say why not. "linear" and "monte_carlo" estimate.
        scenarios: Operating points, each with the uncertainty around it.
        options: The method's options, as a dict or as its dataclass.
        limits: What the ranges are held against; by default the net's own limits, as in `reconfigure`.
    """
    plugin, model = interval_method(method), UncertainModel(NetModel(net, scenarios), uncertainty)
    found = Settings.of(model.grid, model.grid.devices.closed)
    return bound_state(model, plugin, name_of(method), found, options, limits=limits)


def interval_method(wanted: Any) -> type[IntervalEvaluator]:
    plugin = resolve("evaluator", wanted)
    if not issubclass(plugin, IntervalEvaluator):
        raise UnsupportedError(
            f"The evaluator {name_of(wanted)!r} cannot take uncertainty. "
            'Use "enclosure", "krawczyk", "linear" or "monte_carlo".'
        )
    return plugin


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
