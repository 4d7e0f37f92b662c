"""`reliability`: how often and for how long the loads of a net lose supply."""

import inspect
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.elements.consumers import CONSUMER_TABLES
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.errors import InputError
from pp_reconfig.grid.failures import HOURS_PER_YEAR
from pp_reconfig.grid.flows import Settings
from pp_reconfig.grid.model import Kind
from pp_reconfig.grid.topology.switching import Selection
from pp_reconfig.kernels import Floats
from pp_reconfig.pipeline.calls import study_call
from pp_reconfig.report.sections import Report, Section
from pp_reconfig.search.parallel.workers import Workers
from pp_reconfig.search.rules.limits import Limits
from pp_reconfig.solvers.reliability.failure_modes import FailureModes
from pp_reconfig.solvers.reliability.interruption_sums import Account
from pp_reconfig.studies.reliability.model import ReliabilityModel, require_at_most
from pp_reconfig.studies.reliability.views import plot_reliability, reliability_sections
from pp_reconfig.wording import choices

INDICES = ("saifi", "saidi_h", "caidi_h", "asai", "ens_mwh")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ReliabilityResult(Report):
    """The indices of IEEE 1366, per year. Print it for a summary.

    Attributes:
        saifi: Sustained interruptions per customer.
        saidi_h: Hours without supply per customer.
        caidi_h: Hours per interruption. NaN where nobody is ever interrupted.
        asai: The share of the time with supply.
        ens_mwh: The energy not supplied.
        maifi: Interruptions of up to five minutes per customer. They are in none of the other indices.
        res_load: Indexed like `net.load`: `failures_per_year`, `outage_h`, `hours_per_year`, `ens_mwh`,
            `momentary_per_year`.
        res_motor: The same for `net.motor`.
        res_asymmetric_load: The same for `net.asymmetric_load`.
        causes: A row per line or transformer whose outages interrupt load, the greatest part of SAIDI first:
            `element`, `index`, `name`, and its parts of `saifi`, `saidi_h` and `ens_mwh`.
        intervals: A row per index: `mean`, `variance`, `low`, `high`. None where no rate is uncertain.
        confidence: The least probability with which an index lies in its interval.
        notes: What was assumed.

    Example:
        >>> pr.reliability(net, line_failure_rate_per_km_year=0.1, line_repair_h=4).res_load
    """

    title: ClassVar[str] = "Reliability"

    saifi: float
    saidi_h: float
    caidi_h: float
    asai: float
    ens_mwh: float
    maifi: float
    res_load: pd.DataFrame
    res_motor: pd.DataFrame = field(default_factory=pd.DataFrame)
    res_asymmetric_load: pd.DataFrame = field(default_factory=pd.DataFrame)
    causes: pd.DataFrame = field(default_factory=pd.DataFrame)
    intervals: pd.DataFrame | None
    confidence: float
    notes: tuple[str, ...]

    def plot(self, *, ax: Any = None) -> Any:
        """Draw each load's hours without supply, the worst first.

        Args:
            ax: The matplotlib axes to draw on.

        Returns:
            The axes.
        """
        return plot_reliability(self, ax)

    def sections(self) -> list[Section]:
        """The parts of the report, the headline first."""
        return reliability_sections(self)


@study_call
def reliability(
    net: pandapowerNet,
    switching_h: float = 1.0,
    back_feed: bool | Literal["within_limits"] = True,
    *,
    switchable: str | Selection = "auto",
    locked: Selection | None = None,
    reverse_feed: bool = False,
    limits: Limits | None = None,
    run_control: bool | None = None,
    line_failure_rate_per_km_year: float | None = None,
    line_repair_h: float | None = None,
    trafo_failure_rate_per_year: float | None = None,
    trafo_repair_h: float | None = None,
    temporary_faults: bool = False,
    reclosing_h: float = 0.0,
    maintenance: bool = False,
    stuck_probability: float = 0.0,
    second_order: bool = False,
    failure_rate_cv: float = 0.0,
    repair_rate_cv: float = 0.0,
    confidence: float = 0.9,
    n_jobs: int = 1,
    executor: Any = None,
) -> ReliabilityResult:
    """The load-point and system indices of the net in its present switch state.

    It reads `failure_rate_per_year` and `repair_h` on lines and transformers, and `customers` on loads, motors and
    asymmetric loads. Switches of `type` "CB" or "fuse" clear faults; the others isolate. A load is back at the earliest
    time by which the switches that are that quick can part it from the fault and join it to a source.

    Args:
        net: A pandapower net. It is not changed.
        switching_h: The time from a fault until a switch has been operated, where the column `switch.switching_h`
            gives none. With `math.inf` those switches are not operated at all.
        back_feed: Whether ties are closed. "within_limits" closes them only as far as `limits` allow.
        switchable: What isolates and back-feeds, as in `restore`.
        locked: What must stay as found, in that same form.
        reverse_feed: Let a dead section be fed from a lower voltage level, backwards through a transformer.
        limits: Those that "within_limits" keeps; by default the net's own.
        run_control: Let the net's controllers act in the power flows of "within_limits".
        line_failure_rate_per_km_year: For the lines whose column of failure rates is not set.
        line_repair_h: Likewise for their repair time.
        trafo_failure_rate_per_year: Likewise for transformers.
        trafo_repair_h: Likewise.
        temporary_faults: Count the faults in `temporary_rate_per_year`.
        reclosing_h: The time after which a breaker recloses on them.
        maintenance: Count the outages in `maintenance_rate_per_year` and `maintenance_h`.
        stuck_probability: The chance that a breaker fails to open on a fault.
        second_order: Count faults that occur while a part of a doubled supply is out.
        failure_rate_cv: The standard deviation of each failure rate over its mean, where the column of that
            name gives none.
        repair_rate_cv: The same for each repair rate.
        confidence: The least probability with which an index lies in its interval.
        n_jobs: Threads for the restorations of "within_limits".
        executor: A `concurrent.futures` executor or a Dask client, in place of threads.

    Returns:
        The indices of the system and of each load.

    Raises:
        InputError: An argument is wrong, or failure data are missing. The message names them.

    Example:
        >>> print(pr.reliability(net, line_failure_rate_per_km_year=0.1, line_repair_h=4))
    """
    rates = {
        "line_failure_rate_per_km_year": line_failure_rate_per_km_year,
        "line_repair_h": line_repair_h,
        "trafo_failure_rate_per_year": trafo_failure_rate_per_year,
        "trafo_repair_h": trafo_repair_h,
    }
    spreads = {"failure_rate_cv": failure_rate_cv, "repair_rate_cv": repair_rate_cv}
    require_at_most(10, **spreads)
    require_at_most(HOURS_PER_YEAR, reclosing_h=reclosing_h)
    require_at_most(1, stuck_probability=stuck_probability)
    require_at_most(0.999999, confidence=confidence)
    modes_counted = {"temporary_faults": temporary_faults, "maintenance": maintenance}
    study = ReliabilityModel(
        net,
        switching_h,
        back_feed,
        rates,
        spreads | modes_counted,
        switchable=switchable,
        locked=locked,
        reverse_feed=reverse_feed,
        limits=limits,
        run_control=run_control,
        workers=Workers(n_jobs, executor),
    )
    modes = study.permanent_faults(study.device_h)
    if temporary_faults:
        modes.temporary_faults(reclosing_h)
    if maintenance:
        modes.maintenance()
    if stuck_probability:
        modes.stuck_breakers(stuck_probability)
    if second_order:
        modes.second_order()
    study.data.warn()
    return _result(modes, study, confidence)


def before_and_after(model: NetModel, target: Settings, **options: Any) -> pd.DataFrame:
    """A row per system index, with the columns `before` and `after`."""
    known = [name for name in inspect.signature(reliability).parameters if name != "net"]
    for name in options:
        if name not in known:
            raise InputError(f"reliability has no keyword {name!r}. {choices(name, known)}")
    found = Settings.of(model.grid, model.grid.devices.closed)
    columns = {}
    for title, state in (("before", found), ("after", Settings(target.closed, target.open_ends))):
        net = model.candidate(state)
        for table, column in model.scenario_values:  # the indices are those of the net's own loads
            net[table][column] = model.net[table][column]
        result = reliability(net, **options)
        columns[title] = [getattr(result, name) for name in INDICES]
    return pd.DataFrame(columns, index=list(INDICES))


def _result(modes: FailureModes, study: ReliabilityModel, confidence: float) -> ReliabilityResult:
    loads, net = study.data.loads, study.model.net
    failures, hours, momentary = (modes.ledger.per_load(account) for account in Account)
    share = loads.customers / loads.customers.sum()
    saifi, saidi = float(share @ failures), float(share @ hours)
    figures = saifi, saidi, saidi / saifi if saifi else np.nan, 1 - saidi / HOURS_PER_YEAR, float(loads.p_mw @ hours)
    columns = {
        "failures_per_year": failures,
        "outage_h": np.divide(hours, failures, out=np.full(len(hours), np.nan), where=failures > 0),
        "hours_per_year": hours,
        "ens_mwh": hours * loads.p_mw,
        "momentary_per_year": momentary,
    }
    intervals = None
    if modes.spread.any():
        slopes = [modes.ledger.slopes(account, modes.is_duration) for account in (Account.FAILURES, Account.HOURS)]
        for name, own in zip(("failures_per_year", "hours_per_year"), slopes, strict=True):
            moments = _interval(columns[name], *modes.ledger.load_moments(own, modes.spread), confidence)
            columns |= {f"{name}_{part}": values for part, values in moments.items()}
        # Loads share components, so a system index is differentiated as a whole.
        customers, power = modes.ledger.sets @ share, modes.ledger.sets @ loads.p_mw
        often, long, energy = (
            np.array([own.first @ weight, own.second @ weight])
            for own, weight in ((slopes[0], customers), (slopes[1], customers), (slopes[1], power))
        )
        ratio = (long - figures[2] * often) / (saifi or np.nan)
        ratio[1] -= ratio[0] * often[0] / (saifi or np.nan)
        first, second = np.stack([often, long, ratio, -long / HOURS_PER_YEAR, energy], axis=1)
        moments = _interval(np.array(figures), second @ modes.spread, first**2 @ modes.spread, confidence)
        intervals = pd.DataFrame(moments, index=list(INDICES))
        intervals.loc["asai", "high"] = min(intervals.high["asai"], 1.0)
    points = pd.DataFrame(columns, index=loads.label)
    return ReliabilityResult(
        **dict(zip(INDICES, figures, strict=True)),
        maifi=float(share @ momentary),
        **{
            f"res_{table}": points[loads.table == at].reindex(net[table].index)
            for at, table in enumerate(CONSUMER_TABLES)
        },
        causes=_causes(modes, study),
        intervals=intervals,
        confidence=confidence,
        notes=tuple(study.data.notes),
    )


def _causes(modes: FailureModes, study: ReliabilityModel) -> pd.DataFrame:
    loads, net, branches = study.data.loads, study.model.net, study.model.grid.branches
    share = loads.customers / loads.customers.sum()
    saifi, saidi, ens = (
        modes.ledger.per_cause(account, weight, len(branches.kind))
        for account, weight in ((Account.FAILURES, share), (Account.HOURS, share), (Account.HOURS, loads.p_mw))
    )
    rows = np.flatnonzero((saifi > 0) | (saidi > 0) | (ens > 0))
    rows = rows[np.argsort(-saidi[rows], kind="stable")]
    element, name = np.full((2, len(rows)), None)
    for kind in (Kind.LINE, Kind.TRAFO, Kind.TRAFO3W):
        own = branches.kind[rows] == kind
        element[own] = kind.table
        if own.any() and "name" in net[kind.table]:
            name[own] = net[kind.table]["name"].loc[branches.label[rows[own]]].to_numpy(object)
    table = {"element": element, "index": branches.label[rows].astype(np.int64), "name": name}
    return pd.DataFrame(table | {"saifi": saifi[rows], "saidi_h": saidi[rows], "ens_mwh": ens[rows]})


def _interval(nominal: Floats, shift: Floats, variance: Floats, confidence: float) -> dict[str, Floats]:
    """By Chebyshev's inequality, which holds for any distribution."""
    mean, reach = nominal + shift, np.sqrt(variance / (1 - confidence))
    return {"mean": mean, "variance": variance, "low": np.maximum(mean - reach, 0.0), "high": mean + reach}
