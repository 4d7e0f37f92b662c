"""The steps of `place_switches`: read the candidates, search, and confirm each set."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from pp_reconfig.adapter.cells import row_label
from pp_reconfig.adapter.elements.switch_times import RemoteControl
from pp_reconfig.errors import InputError, VerificationError
from pp_reconfig.kernels import Floats, Ints
from pp_reconfig.search.budget import Budget, Stopped
from pp_reconfig.solvers.reliability.back_feed import BackFeed
from pp_reconfig.solvers.reliability.interruption_sums import Account
from pp_reconfig.solvers.reliability.quick_switching import QuickSwitching, time_steps, timed_devices
from pp_reconfig.solvers.reliability.remote_gain import RemoteGain
from pp_reconfig.studies.reliability.model import ReliabilityModel
from pp_reconfig.studies.reliability.remote_result import COLUMNS, RemoteSwitchResult
from pp_reconfig.studies.reliability.remote_search import Chosen, RemoteSearch, extensions
from pp_reconfig.wording import listing

# Within limits, each set takes restorations of its own. So many are checked for a budget, unless there are few in all.
_MOST_CHECKS, _FEW_SETS = 8, 300


class RemotePlacement:
    def __init__(
        self, study: ReliabilityModel, objective: str, cost_column: str, remote_h: float, candidates: Any
    ) -> None:
        self._study, self._objective, self._remote_h = study, objective, remote_h
        self._devices, loads = study.model.grid.devices, study.data.loads
        self._candidates = self._read_candidates(candidates)
        self._weight = loads.customers / loads.customers.sum() if objective == "saidi" else loads.p_mw
        if objective == "cost":
            self._weight = 1e3 * loads.p_mw * study.data.prices(cost_column)

    def _read_candidates(self, wanted: Any) -> Ints:
        study, devices = self._study, self._devices
        if not devices.is_switch.any():
            raise InputError("The net has no switches to choose from. Add them with pandapower.create_switch.")
        offered = devices.is_switch & timed_devices(study.protection) & ~devices.is_fuse
        is_slow = study.device_h > self._remote_h
        if wanted is not None:
            if isinstance(wanted, str | bytes | Mapping) or not isinstance(wanted, Iterable):
                raise InputError(f"candidates must be a list of indices or names of net.switch, got {wanted!r}.")
            labels = [row_label(study.model.net, "switch", each, "candidates") for each in wanted]
            if not labels:
                raise InputError("candidates is empty. Name some switches, or leave it out for all.")
            named = np.isin(np.arange(len(offered)), devices.find("switch", labels, "candidates"))
            if (barred := named & ~offered).any():
                raise InputError(
                    f"candidates: switch {listing(devices.label[barred])} is a fuse, is locked or is not switchable, "
                    "so remote control cannot operate it. Leave it out."
                )
            if (quick := named & ~is_slow).any():
                study.data.notes.append(f"Left out, being that quick already: switch {listing(devices.label[quick])}.")
            offered = named
        if not offered.any():
            raise InputError("Every switch is a fuse, is locked or is not switchable, so there is none to choose.")
        if not (offered & is_slow).any():
            raise InputError(
                f"remote_h is {self._remote_h:g}, but no candidate takes longer than that now. "
                "Lower it, or raise switching_h."
            )
        candidates = np.flatnonzero(offered & is_slow)
        return candidates[np.argsort(devices.branch[candidates], kind="stable")]

    def result(self, count: int, seed: int, budget: Budget) -> RemoteSwitchResult:
        study, devices, candidates = self._study, self._devices, self._candidates
        with budget.paused():
            found, start, gain = self._estimate()
        suppliers = candidates[(~devices.closed | devices.is_breaker)[candidates]]
        search = RemoteSearch(gain, candidates, suppliers, count, study.model.grid.n_branch, budget)
        stopped = search.run(seed)
        chosen, values, exact = zip(*self._confirmed(search, gain, found, start, count, budget), strict=True)
        sets = pd.DataFrame(
            {
                "switches": [sorted(devices.label[list(each)].tolist()) for each in chosen],
                COLUMNS[self._objective]: values,
                "exact": exact,
            }
        ).rename_axis("count")
        used = np.array(sorted(set().union(*chosen)), np.int64)
        found_h = pd.Series(study.device_h[used], devices.label[used])
        return RemoteSwitchResult(
            sets=sets,
            switches=self._described(found_h),
            objective=self._objective,
            remote_h=self._remote_h,
            bound=max(start - search.ceiling, 0.0),
            seed=seed,
            stopped=Stopped.EXHAUSTED if all(exact) else budget.ended or stopped,
            evaluations=search.evaluations,
            notes=(*study.data.notes, *self._notes_on_breakers()),
            _control=RemoteControl(study.model.net, found_h, self._remote_h, study.switching_h),
        )

    def _estimate(self) -> tuple[float, float, RemoteGain]:
        """The objective as found, the estimate of it, and what a set takes off that estimate.

        It is exact, but for a limited back-feed. There it is a bound, since it lets the quick ties carry any load.
        """
        study, grid, buses = self._study, self._study.model.grid, self._study.data.loads.bus
        modes, denied = study.permanent_faults(study.device_h), None
        found = start = float(self._weight @ modes.ledger.per_load(Account.HOURS))
        switching = QuickSwitching(study.protection, BackFeed(study.protection, study.closes_ties), study.state)
        if study.is_limited:
            at_bus = csr_array((np.ones(len(buses)), (np.arange(len(buses)), buses)), (len(buses), grid.n_bus))
            denied = csr_array(modes.waiting_loads() @ at_bus)
            modes = study.permanent_faults(study.device_h, limits_early=False)
            start = float(self._weight @ modes.ledger.per_load(Account.HOURS))
        steps = time_steps(study.protection, study.device_h, study.switching_h)
        weight = np.bincount(buses, self._weight, grid.n_bus).astype(float)
        gain = RemoteGain(switching, study.data.failures, weight, denied, study.device_h, steps, self._remote_h)
        return found, start, gain

    def _confirmed(
        self, search: RemoteSearch, gain: RemoteGain, found: float, start: float, count: int, budget: Budget
    ) -> list[tuple[Chosen, float, bool]]:
        """For each budget: the set, its value, and whether none is better. A switch that gains nothing is left out."""
        n, tolerance, is_limited = len(self._candidates), 1e-9 * found, self._study.is_limited
        are_few = sum(math.comb(n, size) for size in range(1, min(count, n) + 1)) <= _FEW_SETS
        best: Chosen = ()
        value, unchecked = found, math.inf  # the least that a set which was not checked might reach
        rows = [(best, value, True)]
        for size in range(1, count + 1):
            ranking = search.ranking(size)
            checked = ranking[: _FEW_SETS if are_few else _MOST_CHECKS]
            if search.enumerated < size <= n:
                unchecked = -math.inf
            elif len(checked) < math.comb(n, size):
                unchecked = min(unchecked, start - ranking[len(checked)][1])
            if is_limited and not are_few and size <= n:  # the best by the bound may all overload the same tie
                checked += self._extensions(best, gain)
            for at, (chosen, saved) in enumerate(checked):
                if start - saved >= value - tolerance:
                    continue
                if at and budget.ended:
                    unchecked = min(unchecked, start - saved)
                elif (own := self._value(chosen, start - saved, tolerance)) < value - tolerance:
                    best, value = chosen, own
            rows.append((best, value, value <= max(unchecked, start - search.ceiling) + tolerance))
        return rows

    def _extensions(self, base: Chosen, gain: RemoteGain) -> list[tuple[Chosen, float]]:
        sets = extensions(base, self._candidates)
        gains: Floats = gain(sets)
        return [(tuple(sets[row].tolist()), gains[row]) for row in np.argsort(-gains, kind="stable")[:_MOST_CHECKS]]

    def _value(self, chosen: Chosen, expected: float, tolerance: float) -> float:
        """By the full calculation of `reliability`, load by load."""
        hours = self._study.device_h.copy()
        hours[list(chosen)] = self._remote_h
        value = float(self._weight @ self._study.permanent_faults(hours).ledger.per_load(Account.HOURS))
        if not self._study.is_limited and abs(value - expected) > tolerance:
            raise VerificationError(
                f"With switch {listing(self._devices.label[list(chosen)])} under remote control, the search expected "
                f"{expected:.9g}, but reliability gives {value:.9g}. Please report this."
            )
        return value

    def _described(self, found_h: pd.Series) -> pd.DataFrame:
        columns = ["name", "type", "bus", "et", "element", "closed"]
        return self._study.model.net.switch.reindex(index=found_h.index, columns=columns).sort_index()

    def _notes_on_breakers(self) -> list[str]:
        devices = self._devices
        slow = devices.is_breaker & devices.closed & (self._study.device_h > self._remote_h)
        if not slow.any():
            return []
        return [
            f"Breakers that count as reclosed by hand, unless chosen: switch {listing(devices.label[slow])}. "
            f"For those that have remote control already, set switching_h to {self._remote_h:g} in net.switch."
        ]
