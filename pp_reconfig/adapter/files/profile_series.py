"""What each series of a profile file sets in the net, and the scenarios that they make together."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.files.headings import PER_UNIT, Elements, Heading, Unit, unit_of
from pp_reconfig.adapter.files.profile_layout import Layout
from pp_reconfig.adapter.files.profile_rows import Wide
from pp_reconfig.adapter.operating_points.profiles import PROFILE_COLUMNS
from pp_reconfig.adapter.operating_points.scenarios import FACTORS, Scenarios, adopting
from pp_reconfig.adapter.operating_points.time_steps import Span, Steps
from pp_reconfig.errors import InputError
from pp_reconfig.kernels import Floats
from pp_reconfig.wording import counted, listing

_COLUMNS = {"p": "p_mw", "q": "q_mvar"}
_HOURS = {"": 1.0, "h": 1.0, "hours": 1.0, "h/a": 1.0, "h/year": 1.0, "min": 1 / 60, "s": 1 / 3600, "d": 24.0}
_MOST_FACTOR = 10
_MOST_RESETS = 1 / 20  # of the steps: once a day in a series of hours
_SPIKE = 50  # times the size that a series seldom exceeds


class Target(NamedTuple):
    #: A keyword of `Scenarios`, or the table and the column.
    key: str | tuple[str, str]
    scale: float
    #: The element's index.
    label: int = -1
    is_energy: bool = False
    #: A share of the net's value. With `with_q` it scales Q too.
    is_relative: bool = False
    with_q: bool = False


def targets_of(wide: Wide, layout: Layout, elements: Elements, default: Unit | None) -> tuple[Wide, list[Target]]:
    """The series that are used, and what each sets. A note names the others."""
    headings = wide.headings
    named = [at for at, heading in enumerate(headings) if not heading.keyword]
    found = dict(zip(named, elements.find([headings[at] for at in named], layout.key_kind), strict=True))
    targets, strangers, no_powers = dict[int, Target](), list[str](), list[str]()
    is_empty, empty = np.isnan(np.fmax.reduce(wide.values, axis=0)), list[str]()
    for at, (heading, name) in enumerate(zip(headings, wide.names, strict=True)):
        if heading.keyword:
            has_own = default is None or bool(default.quantity) or heading.keyword not in FACTORS
            targets[at] = Target(heading.keyword, _scale(heading, name) if heading.unit or has_own else default.scale)  # type: ignore[union-attr]
        elif (element := found[at]) is None:
            strangers.append(name)
        elif heading.unit and unit_of(heading.unit) is None:
            no_powers.append(name)
        elif is_empty[at] and not is_empty.all():
            empty.append(name)
        else:
            targets[at] = _target(heading, name, element, default, elements.net)
    if not any(target.key in FACTORS or target.label >= 0 for target in targets.values()):
        if empty:
            raise InputError(f"there is no number for {empty[0]}. Give it values")
        if no_powers:
            raise InputError(f"the unit of {no_powers[0]} is no active or reactive power. Convert it, to kW for one")
        remedy = "Give net too" if elements.net is None else "Give each element by its name in the net, or by its index"
        raise InputError(f"no element is called {listing(strangers, 3)}. {remedy}")
    _require_default_unit_used(default, [(headings[at], wide.names[at]) for at in targets])
    seen: dict[Any, int] = {}
    for at, target in targets.items():
        if (first := seen.setdefault((target.key, target.label), at)) != at:
            what = target.key if target.label < 0 else f"{target.key[1]} of {target.key[0]} {target.label}"
            raise InputError(f"{what} stands twice: as {wide.names[first]} and as {wide.names[at]}. Remove one")
    for names, cause in (
        (strangers, "the net has no such element"),
        (no_powers, "the unit is no power"),
        (empty, "there is no value"),
    ):
        layout.notes += [f"Not used, since {cause}: {listing(names, 20)}."] * bool(names)
    if any(
        headings[at].element.isdigit() and not headings[at].table and targets[at].label == int(headings[at].element)
        for at in targets
    ):
        layout.notes.append("Elements that are given by a number alone are taken as indices of net.load.")
    return wide.only(list(targets)), list(targets.values())


def _scale(heading: Heading, name: str) -> float:
    text, unit = heading.unit.lower().replace(" ", ""), unit_of(heading.unit)
    if heading.keyword == "hours":
        scale = _HOURS.get(text)
    elif heading.keyword == "price_per_mwh":
        is_cents, per = (
            re.match(r"(ct?|cents?|p)/", text),
            {"": 1.0, "mwh": 1.0, "kwh": 1e3}.get(text.partition("/")[2]),
        )
        scale = per and per * (0.01 if is_cents else 1.0)
    else:
        scale = 1.0 if not text else unit.scale if unit and not unit.quantity else None
    if scale is None:
        usual = {"hours": "h", "price_per_mwh": "EUR/MWh"}.get(heading.keyword, "% or p.u")
        raise InputError(f"the {name} cannot have the unit {heading.unit!r}. Give it in {usual}")
    return scale


def _target(heading: Heading, name: str, element: tuple[str, int], default: Unit | None, net: Any) -> Target:
    said = heading.quantity if heading.quantity in _COLUMNS else ""
    if (
        unit := unit_of(heading.unit)
        or (PER_UNIT if heading.quantity == "factor" and (default is None or default.quantity) else default)
    ) is None:
        raise InputError(
            f'there is no unit for {name}. Give it, as in unit="kW", or write it in the heading, as in [kW]'
        )
    # kW over a column of Q is the usual slip for kvar. The other way round, nobody can tell what is meant.
    if (said == "p" and unit.quantity == "q") or (heading.quantity == "factor" and unit.quantity):
        raise InputError(f"{name} cannot have the unit {unit.name}. Correct its heading")
    if (key := (element[0], _COLUMNS[said or unit.quantity or "p"])) not in PROFILE_COLUMNS:
        raise InputError(f"{name} sets {key[1]} of a {key[0]}, which cannot follow a profile. Remove it")
    if not unit.quantity and net is None:
        raise InputError(f"{name} is in {unit.name} of the net's value. Give net too")
    return Target(key, unit.scale, element[1], unit.is_energy, not unit.quantity, not (said or unit.quantity))


def _require_default_unit_used(default: Unit | None, series: list[tuple[Heading, str]]) -> None:
    """A unit that the user gave must not be passed over."""
    if default is None:
        return
    series = [(heading, name) for heading, name in series if heading.keyword in ("", *FACTORS)]
    for heading, _ in series:
        own = unit_of(heading.unit)
        if own[2:] == default[2:] if own else not (heading.keyword and default.quantity):
            return
    heading, name = series[0]
    raise InputError(
        f"unit is {default.name}, but {name} is in {(unit_of(heading.unit) or PER_UNIT).name}. "
        f"Leave out unit, or write the true unit in the heading, as in 'load.3.p_mw [kW]'"
    )


def as_scenarios(
    values: Floats,
    names: list[str],
    targets: list[Target],
    steps: Steps,
    span: Span | None,
    net: pandapowerNet | None,
    price_per_mwh: float | None,
    notes: list[str],
) -> Scenarios:
    """`values` are (step, series) in the file's units, and are used up."""
    values *= [target.scale for target in targets]
    given: dict[str, Any] = {each.key: values[:, at] for at, each in enumerate(targets) if isinstance(each.key, str)}
    hours = given.setdefault("hours", steps.hours())
    if price_per_mwh is not None and given.setdefault("price_per_mwh", price_per_mwh) is not price_per_mwh:
        raise InputError("it has a column of prices, so leave out price_per_mwh")
    for name in (name for name in FACTORS if name in given and np.median(given[name]) > _MOST_FACTOR):
        notes.append(f"{name} is as high as {given[name].max():g}. If it is in percent, write '{name} [%]'.")
    groups: dict[tuple[str, str], list[int]] = {}
    followers: dict[tuple[str, str], dict[int, Floats]] = {}
    for at, target in enumerate(targets):
        if isinstance(target.key, str):
            continue
        groups.setdefault(target.key, []).append(at)
        if target.is_energy:
            _require_energy_per_step(values[:, at], hours, names[at], span)
            values[:, at] /= hours
        if target.is_relative and net is not None:
            own = net[target.key[0]].loc[target.label]
            if target.with_q and (q := (target.key[0], "q_mvar")) in PROFILE_COLUMNS:
                followers.setdefault(q, {})[target.label] = values[:, at] * float(own.q_mvar)
            values[:, at] *= float(own[target.key[1]])
    index, profiles = pd.RangeIndex(len(hours)) if span is None else span.labels, {}
    for key, series in groups.items():
        stride = series[1] - series[0] if len(series) > 1 else 1
        columns = slice(series[0], series[-1] + 1, stride) if (np.diff(series) == stride).all() else series  # no copy
        profiles[key] = pd.DataFrame(values[:, columns], index, [targets[at].label for at in series], copy=False)
    for key, own in followers.items():
        shares = pd.DataFrame(own, index).drop(
            columns=profiles[key].columns if key in profiles else [], errors="ignore"
        )
        profiles[key] = pd.concat([profiles[key], shares], axis=1) if key in profiles else shares
    for key in (key for key, frame in profiles.items() if not np.isfinite(frame.to_numpy()).all()):
        raise InputError(f"its {key[1]} of a {key[0]} is not finite. Check the file's values, and those of the net")
    notes += _doubts(values, names, targets)
    notes += [] if net is None else _remarks(profiles, net, given)
    return adopting(Scenarios(**given, notes=tuple(notes), _span=span), profiles)


def _require_energy_per_step(energy: Floats, hours: Floats, name: str, span: Span | None) -> None:
    if not hours.all():
        raise InputError(f"{name} is an energy, but a scenario lasts 0 hours. Give it as a power")
    if span is None or len(energy) < 24 or (falls := (changes := np.diff(energy)) < 0).mean() > _MOST_RESETS:
        return
    # A meter that is exchanged, reset or runs over falls to near zero.
    if (energy[1:][falls] > 0.2 * energy[:-1][falls]).any():
        return
    rises = changes[~falls]
    is_ramp = np.ptp(rises) < 0.5 * rises.mean() and energy[0] < 1000 * rises.mean()
    if (rises > 0).mean() > (0.5 if falls.any() else 0.25) and not is_ramp:
        raise InputError(
            f"{name} never falls{', except to start again' * bool(falls.any())}, so it seems to hold a meter's "
            "readings. Give the energy in each step: the difference of one reading from the last"
        )


def _doubts(values: Floats, names: list[str], targets: list[Target]) -> list[str]:
    """Values that may be true, but are more often a logger's mark or another sign convention."""
    least, most = values.min(axis=0), values.max(axis=0)
    peaks, notes = np.maximum(most, -least), []
    usual = np.quantile(np.abs(values[:: len(values) // 500 | 1]), 0.95, axis=0, method="lower")
    powers = [at for at, target in enumerate(targets) if target.label >= 0 or target.key in FACTORS]
    if spikes := [names[at] for at in powers if len(values) >= 24 and 0 < _SPIKE * usual[at] < peaks[at]]:
        notes.append(
            f"A peak is over {_SPIKE} times the usual values in {listing(spikes)}. "
            "If it marks a missing value, empty its cell."
        )
    signed = [at for at in powers if targets[at].key in (("load", "p_mw"), ("sgen", "p_mw"), ("gen", "p_mw"))]
    if turned := [names[at] for at in signed if least[at] < 0 and most[at] < -0.05 * least[at]]:
        notes.append(
            f"The power is negative in {listing(turned)}: such a generator consumes, and such a load generates. "
            "If that is not meant, turn the sign."
        )
    return notes


def _remarks(profiles: dict[tuple[str, str], pd.DataFrame], net: pandapowerNet, given: dict[str, Any]) -> list[str]:
    """What of the net still acts on measured values."""
    notes = []
    for (table, column), frame in profiles.items():
        own = net[table].loc[frame.columns]
        if column == "p_mw" and "scaling" in own and len(scaled := own.scaling[own.scaling != 1]):
            notes.append(
                f"The net's scaling multiplies the profiles of {counted(len(scaled), table)}, by "
                f"{listing(scaled.unique(), 3)}. To take the values as they are, set {table}.scaling to 1."
            )
        if (table, column) == ("load", "p_mw") and not given.keys() & {"load_factor", "load_q_factor"}:
            followed = profiles["load", "q_mvar"].columns if ("load", "q_mvar") in profiles else []
            if fixed := int((own.q_mvar.drop(followed, errors="ignore") != 0).sum()):
                notes.append(f"The profiles give no Q for {counted(fixed, 'load')}, whose q_mvar stays as in the net.")
    return notes
