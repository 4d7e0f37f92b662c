"""`loadability`: how far the load can grow before the voltage collapses."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.growth import with_q_limits
from pp_reconfig.grid.model import Grid
from pp_reconfig.pipeline.calls import study_call
from pp_reconfig.report.sections import Report, Section
from pp_reconfig.solvers.continuation.curve import LOWEST_VM_PU, NO_NOSE, STALLED
from pp_reconfig.solvers.continuation.equations import AT_MAX, AT_MIN, HOLDING
from pp_reconfig.solvers.continuation.margin import ENDINGS, Curve
from pp_reconfig.studies.stability.margins import Margins
from pp_reconfig.studies.stability.views import loadability_sections

_ROLES = {AT_MAX: "max_q_mvar", AT_MIN: "min_q_mvar", HOLDING: "released"}
_REMARKS = {
    NO_NOSE: "The curve has no nose, as with loads that fall with the voltage. lambda_max is where the trace ended, "
    f"at a voltage below {LOWEST_VM_PU} pu or a load beyond all measure.",
    STALLED: "The trace stalled before it reached a nose, so lambda_max is a lower bound.",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LoadabilityResult(Report):
    """The PV curve of a net, up to voltage collapse. Print it for a summary.

    Attributes:
        lambda_max: The largest loading with a solution; 1 is the net as given.
        ending: "saddle_node", "limit_induced" (by a gen's Q limit), or "no_nose" and "stalled", which give a lower
            bound.
        growth_mw: The net load that one unit of lambda adds, so that the margin is `(lambda_max - 1) * growth_mw`.
        curve: Voltages in pu: a row per point, indexed by `lambda` in the order of the trace, and a column per bus.
        weakest_buses: Indexed by bus, the weakest first: `sensitivity` (its voltage's fall at the nose; 1 at most)
            and `vm_pu` there.
        q_limits: Gens that reach a Q limit or leave it, up to the nose: `lambda`, `bus`, `event`.
        notes: What is worth knowing.

    Example:
        >>> pr.loadability(net).weakest_buses.head()
    """

    title: ClassVar[str] = "Loadability"

    lambda_max: float
    ending: str
    growth_mw: float
    curve: pd.DataFrame
    weakest_buses: pd.DataFrame
    q_limits: pd.DataFrame
    notes: tuple[str, ...]

    def plot(self, buses: Iterable[int] | None = None, *, ax: Any = None) -> Any:
        """Draw PV curves.

        Args:
            buses: Whose curves; by default those of the five weakest.
            ax: The matplotlib axes to draw on.

        Returns:
            The axes.
        """
        from pp_reconfig.studies.stability.plots import plot_curves

        return plot_curves(self, buses, ax)

    def sections(self) -> list[Section]:
        """The parts of the report, the headline first."""
        return loadability_sections(self)


@study_call
def loadability(
    net: pandapowerNet,
    direction: str | Mapping[Any, Any] = "load",
    enforce_q_lims: bool | None = None,
    *,
    lower_branch: bool = False,
    run_control: bool | None = None,
) -> LoadabilityResult:
    """Trace the PV curve to its nose by a continuation power flow.

    Args:
        net: A pandapower net. It is not changed.
        direction: "load": lambda multiplies P and Q of every load, and the slack supplies the rise.
            "load_and_gen": it multiplies `gen.p_mw` too. Or the rows that it multiplies, as in
            `{"load": [3, 4]}`, or what one unit of it adds, as in `{("sgen", "p_mw"): {0: 2.5}}`.
        enforce_q_lims: Hold the gens within their Q limits. Off, unless the net has that option stored.
        lower_branch: Go on beyond the nose, back to the base load.
        run_control: True is refused where a controller would run: the curve is traced with fixed taps.

    Returns:
        The curve, the margin and the weakest buses.

    Raises:
        InputError: An argument, or a cell of the net, is wrong. The message names it.
        NoSolutionError: The net has no power flow at its base load.
        VerificationError: pandapower's equations do not hold at the nose.

    Example:
        >>> print(pr.loadability(net))
    """
    margins = Margins(NetModel(with_q_limits(net, enforce_q_lims), run_control=run_control), direction)
    margins.require_base_solution(margins.intact.lambda_max)
    grid = margins.grid
    curve = margins.continuation.curve(margins.found, lower_branch=lower_branch, fine=True)
    margins.confirm(curve)
    buses, n = pd.Index(grid.buses.label, name="bus"), len(grid.buses.label)
    vm_pu, fall = np.abs(curve.v[:, :n]), np.abs(curve.slope[:n])
    weakest = pd.DataFrame({"sensitivity": fall / (np.nanmax(fall) or 1.0), "vm_pu": vm_pu[curve.nose]}, buses)
    return LoadabilityResult(
        lambda_max=curve.lambda_max,
        ending=ENDINGS[curve.ending],
        growth_mw=grid.sn_mva * float(margins.growth.demand[0, grid.live].real.sum()),
        curve=pd.DataFrame(vm_pu, pd.Index(curve.lambdas, name="lambda"), buses),
        weakest_buses=weakest[grid.live[:n]].sort_values("sensitivity", ascending=False, kind="stable"),
        q_limits=_limit_events(grid, curve),
        notes=(*margins.model.notes, *([_REMARKS[curve.ending]] if curve.ending in _REMARKS else [])),
    )


def _limit_events(grid: Grid, curve: Curve) -> pd.DataFrame:
    """Gens that are at a limit from the start come first."""
    is_free = (curve.node >= 0) & ~np.isin(curve.node, curve.node[grid.buses.is_source])
    gens = np.flatnonzero(((grid.buses.v_set != 0) & is_free)[: len(grid.buses.label)])
    above = np.abs(curve.v[0, gens]) - np.abs(grid.buses.v_set[gens])
    events = [
        (curve.lambdas[0], bus, AT_MIN if gap > 0 else AT_MAX)
        for bus, gap in zip(gens, above, strict=True)
        if abs(gap) > 1e-5
    ]
    events += [(at, bus, role) for at, node, role in curve.changes for bus in gens[curve.node[gens] == node]]
    rows = [(at, grid.buses.label[bus], _ROLES[int(role)]) for at, bus, role in events]
    return pd.DataFrame(rows, columns=["lambda", "bus", "event"]).astype({"lambda": float, "bus": np.int64})
