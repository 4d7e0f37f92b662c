"""`reliability`: how often and for how long the loads of a net lose supply."""

import inspect
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.elements.consumers import CONSUMER_TABLES
from pp_reconfig.adapter.elements.failure_data import FailureData, LoadPoints
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.errors import InputError
from pp_reconfig.grid.failures import HOURS_PER_YEAR
from pp_reconfig.grid.flows import Settings
from pp_reconfig.grid.model import Grid
from pp_reconfig.grid.sections import branches_with, permissions
from pp_reconfig.grid.switching import Selection, offered_devices
from pp_reconfig.kernels import Floats
from pp_reconfig.search.options import require_range
from pp_reconfig.search.rules.limits import Limits
from pp_reconfig.search.workers import Workers
from pp_reconfig.solvers.reliability.failure_modes import FailureModes
from pp_reconfig.solvers.reliability.interruption_sums import Account
from pp_reconfig.solvers.reliability.lost_supply import Protection
from pp_reconfig.wording import choices, counted, listing

INDICES = ("saifi", "saidi_h", "caidi_h", "asai", "ens_mwh")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ReliabilityResult:
    """The indices of IEEE 1366, per year."""

    saifi: float
    saidi_h: float
    #: NaN where nobody is ever interrupted.
    caidi_h: float
    asai: float
    ens_mwh: float
    #: Interruptions of up to five minutes per customer. They are in none of the other indices.
    maifi: float
    #: Indexed like `net.load`: `failures_per_year`, `outage_h`, `hours_per_year`, `ens_mwh`, `momentary_per_year`.
    res_load: pd.DataFrame
    #: The same for `net.motor` and for `net.asymmetric_load`.
    res_motor: pd.DataFrame = field(default_factory=pd.DataFrame)
    res_asymmetric_load: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: A row per index: `mean`, `variance`, `low`, `high`. None where no rate is uncertain.
    intervals: pd.DataFrame | None
    confidence: float
    #: What was assumed.
    notes: tuple[str, ...]

    def plot(self, *, ax: Any = None) -> Any:
        """Draw each load's hours without supply, the worst first, and return the axes."""
        from pp_reconfig.studies.outages.reliability_views import plot_reliability

        return plot_reliability(self, ax)

    def __repr__(self) -> str:
        from pp_reconfig.studies.outages.reliability_views import reliability_text

        return reliability_text(self)


def reliability(
    net: pandapowerNet,
    switching_h: float = 1.0,
    back_feed: bool | Literal["within_limits"] = True,
    *,
    switchable: str | Selection = "auto",
    locked: Selection | None = None,
    reverse_feed: bool = False,
    limits: Limits | None = None,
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
    """The load-point and system indices of the net in its present switch state. `net` is not changed.

    It reads `failure_rate_per_year` and `repair_h` on lines and transformers, and `customers` on loads, motors and
    asymmetric loads. Switches of `type` "CB" or "fuse" clear faults; the others isolate.

    Args:
        switching_h: The time to isolate a fault and resupply the rest. `math.inf` is no switching at all.
        back_feed: Whether ties are closed. "within_limits" closes them only as far as `limits` allow.
        switchable: What isolates and back-feeds, with `locked`, as in `restore`.
        reverse_feed: Let a dead section be fed from a lower voltage level, backwards through a transformer.
        line_failure_rate_per_km_year: This and the next three fill the gaps in the net's columns.
        temporary_faults: Count the faults in `temporary_rate_per_year`. A breaker recloses after `reclosing_h`.
        maintenance: Count the outages in `maintenance_rate_per_year` and `maintenance_h`.
        stuck_probability: The chance that a breaker fails to open on a fault.
        second_order: Count faults that occur while a part of a doubled supply is out.
        failure_rate_cv: The standard deviation of each failure rate over its mean, where the column of that
            name gives none; `repair_rate_cv` is that of each repair rate.
        confidence: The least probability with which an index lies in its interval.
        n_jobs: Threads, or with `executor` other workers, for the restorations of "within_limits".
    """
    given = dict(locals())
    return _assess(given.pop("net"), given)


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


def _check(given: dict[str, Any]) -> None:
    for name in ("line_failure_rate_per_km_year", "line_repair_h", "trafo_failure_rate_per_year", "trafo_repair_h"):
        require_range(name, given[name], 0, 1e9)
    highest = {"switching_h": np.inf, "reclosing_h": HOURS_PER_YEAR, "stuck_probability": 1, "confidence": 0.999999}
    for name, high in {**highest, "failure_rate_cv": 10, "repair_rate_cv": 10}.items():
        require_range(name, "None" if given[name] is None else given[name], 0, high)
    for name in ("temporary_faults", "maintenance", "second_order"):
        if given[name] not in (True, False):
            raise InputError(f"{name} is {given[name]!r}; it must be True or False.")
    if given["back_feed"] not in (True, False, "within_limits"):
        raise InputError(f'back_feed is {given["back_feed"]!r}; it must be True, False or "within_limits".')
    if given["limits"] is not None and given["back_feed"] != "within_limits":
        raise InputError('limits has an effect only with back_feed="within_limits". Give that too.')


def _assess(net: pandapowerNet, given: dict[str, Any]) -> ReliabilityResult:
    _check(given)
    workers, model = Workers(given["n_jobs"], given["executor"]), NetModel(net)
    grid = model.grid
    data = FailureData(model.net, grid, given)
    allowed = permissions(grid, given["switchable"], given["locked"], reverse_feed=given["reverse_feed"])
    protection = Protection.of(grid, allowed, data.is_breaker, data.is_fuse)
    data.assume_breakers(protection.assumed)
    if given["switchable"] == "auto" and given["switching_h"] < np.inf:
        data.notes += _notes_on_switchgear(grid)

    loads, state = data.loads, Settings.of(grid, grid.devices.closed)
    modes = FailureModes(protection, state, data.failures, loads.bus, given["switching_h"], bool(given["back_feed"]))
    if given["back_feed"] == "within_limits":
        from pp_reconfig.studies.outages.restoration_table import resupplied_buses

        modes.limit_back_feed(partial(resupplied_buses, model, allowed, given["limits"], workers))
        data.notes += model.notes
    modes.permanent_faults()
    if given["temporary_faults"]:
        modes.temporary_faults(given["reclosing_h"])
    if given["maintenance"]:
        modes.maintenance()
    if given["stuck_probability"]:
        modes.stuck_breakers(given["stuck_probability"])
    if given["second_order"]:
        modes.second_order()
    data.warn()
    return _result(modes, loads, model.net, given["confidence"], tuple(data.notes))


def _notes_on_switchgear(grid: Grid) -> list[str]:
    """What `switchable="auto"` makes of the lines without a switch. The indices hang on it."""
    devices = grid.devices
    is_bare = ~devices.is_switch & ~branches_with(grid, devices.is_switch)[devices.branch]
    if offered_devices(grid, "auto")[is_bare].any():
        lacks = "no switches but to dead ends" if devices.is_switch.any() else "no switches"
        return [f"The net has {lacks}, so every line is taken to be switchable at both ends."]
    is_bare &= grid.live[grid.branches.ends[devices.branch]].any(axis=1)
    if not is_bare.any():
        return []
    return [
        f"No fault is isolated, and no load is back-fed, by {counted(int(is_bare.sum()), 'line')} without a switch "
        f'({listing(devices.label[is_bare])}). With switchable="all" such lines can be opened and closed.'
    ]


def _result(
    modes: FailureModes, loads: LoadPoints, net: pandapowerNet, confidence: float, notes: tuple[str, ...]
) -> ReliabilityResult:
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
        intervals=intervals,
        confidence=confidence,
        notes=notes,
    )


def _interval(nominal: Floats, shift: Floats, variance: Floats, confidence: float) -> dict[str, Floats]:
    """By Chebyshev's inequality, which holds for any distribution."""
    mean, reach = nominal + shift, np.sqrt(variance / (1 - confidence))
    return {"mean": mean, "variance": variance, "low": np.maximum(mean - reach, 0.0), "high": mean + reach}
