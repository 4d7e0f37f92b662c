"""Turns options into the net and the keywords of a study."""

import dataclasses
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pp_reconfig as pr
from pp_reconfig.checks import warn
from pp_reconfig.cli.notation import Element
from pp_reconfig.errors import InputError

Given = dict[str, Any]

_OF_A_SERIES = ("step_h", "price_per_mwh")
_OF_A_FILE = ("unit", "fill_gaps", "date_order", "decimal")


def load_net(name: str) -> Any:
    if not os.path.isfile(name):  # noqa: PTH113 - unlike Path.is_file, it takes any text
        if pr.networks.is_known(name):
            return pr.networks.load(name)
        if not (os.path.lexists(name) or Path(name).suffix or os.sep in name):
            raise InputError(
                f"{name!r} is neither a file nor a built-in net. Those are: {', '.join(pr.networks.names())}."
            )
    return pr.read_net(name)


def taken(given: Given, names: Iterable[str]) -> Given:
    """Removes them from `given`."""
    return {name: given.pop(name) for name in names if name in given}


def selection(lists: list[list[Element]], net: Any) -> dict[str, list[int | str]]:
    found: dict[str, list[int | str]] = {}
    for table, row in (element for part in lists for element in part):
        is_padded_index = re.fullmatch(r"0[0-9]{1,18}", str(row)) and row not in list(net[table].get("name", ()))
        found.setdefault(table, []).append(int(row) if is_padded_index else row)
    return found


def keywords_of(options: Given, net: Any) -> Given:
    """Several options may make one keyword. The others pass as they are."""
    given = dict(options)
    if limits := taken(given, (field.name for field in dataclasses.fields(pr.Limits))):
        given["limits"] = pr.Limits(**limits)
    if shares := taken(given, ("load_uncertainty", "sgen_uncertainty")):
        given["uncertainty"] = pr.Uncertainty(**{name.partition("_")[0]: share for name, share in shares.items()})
    elif "rank" in given:
        warn("--rank has no effect without --load-uncertainty or --sgen-uncertainty.")
    if offered := given.get("switchable"):
        if len(offered) > 1 and any(isinstance(part, str) for part in offered):
            raise InputError("--switchable takes auto, or all, or lists of elements, but no mix of them.")
        given["switchable"] = offered[0] if isinstance(offered[0], str) else selection(offered, net)
    if "locked" in given:
        given["locked"] = selection(given["locked"], net)
    if "options" in given:
        given["options"] = dict(given["options"])
    if (scenarios := _scenarios(given, net)) is not None:
        given["scenarios"] = scenarios
    return given


def _scenarios(given: Given, net: Any) -> Any:
    source, count = given.pop("profiles", None), given.pop("n_scenarios", None)
    of_a_series, of_a_file = taken(given, _OF_A_SERIES), taken(given, _OF_A_FILE)
    if of_a_file and source in (None, "net"):
        raise InputError(
            f"--{next(iter(of_a_file)).replace('_', '-')} tells how to read a file, so it needs --profiles FILE."
        )
    if source is None:
        if "step_h" in of_a_series:
            raise InputError("--step-h belongs to a time series, so it needs --profiles.")
        if count is not None:
            warn("--scenarios has no effect without --profiles.")
        return pr.Scenarios(hours=8760, **of_a_series) if of_a_series else None
    count = 24 if count is None else count
    if source == "net":
        return pr.Scenarios.from_net(net, count, **of_a_series)
    if order := of_a_file.pop("date_order", None):
        of_a_file["day_first"] = order == "day-first"
    return pr.read_profiles(source, net, n_scenarios=count, **of_a_series, **of_a_file)
