"""What each command does."""

import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from typing import Any

import pp_reconfig as pr
from pp_reconfig.adapter.cells import element_tables
from pp_reconfig.adapter.edits.fingerprint import other_totals
from pp_reconfig.adapter.validation import copy_tables
from pp_reconfig.cli.inputs import Given, keywords_of, load_net, selection, taken
from pp_reconfig.cli.outputs import FILES, check_files, show, tell, write_files
from pp_reconfig.cli.phrasing import for_the_command
from pp_reconfig.errors import InputError
from pp_reconfig.pipeline.request import SWITCHING_DEFAULTS
from pp_reconfig.report.data import as_json
from pp_reconfig.report.terminal import table
from pp_reconfig.wording import listing

SOUND, NOT_WITHIN_LIMITS = 0, 1
_CHOICES = ("point", "scenario", "bus", "count", "max_on")


def execute(arguments: Namespace) -> int:
    """Returns the exit status."""
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    name, command, as_data = (given.pop(each) for each in ("command", "parser", "json"))
    if name == "plugins":
        found = pr.plugins()
        rows = [(row.kind, row.name, row.error or row.summary) for row in found.itertuples()]
        show(as_json(found) if as_data else "\n".join(table(rows, "<<<")))
        return SOUND
    files, choice = taken(given, FILES), taken(given, _CHOICES)
    inputs = {"NET": given["net"], "RESULT": given.get("result"), "--profiles": given.get("profiles")}
    check_files(files, inputs, given.pop("overwrite_input", False))
    if name == "apply":
        _apply(given, choice, files, command, as_data)
        return SOUND
    _require_a_choice(name, given, choice, files)
    with warnings.catch_warnings(record=True) as caught:
        net = load_net(given.pop("net"))
        result = _STUDIES[name](net, **keywords_of(given, net))
    for message in dict.fromkeys(str(each.message) for each in caught):
        if as_data or message not in result.notes:
            tell(f"pp-reconfig: warning: {for_the_command(message, command)}")
    try:
        show(result.to_json() if as_data else for_the_command(str(result), command))
    finally:
        write_files(files, result, lambda: _plan(result, choice), lambda: _applied(result, net, choice))
    _say_what_was_written(result, choice, files)
    return SOUND if result._is_sound() else NOT_WITHIN_LIMITS


def _require_a_choice(name: str, given: Given, choice: Given, files: Given) -> None:
    """Before the study: --out and --plan must stand for one state."""
    wanted = [f"--{each}" for each in ("out", "plan") if each in files]
    if choice and not wanted:
        raise InputError("--point chooses what --out and --plan write. Add one of them.")
    if name == "hosting" and wanted and not (given.get("together") or len(given.get("buses", ())) == 1):
        raise InputError(
            f"Each capacity is for one bus alone, so {wanted[0]} needs a single --bus, or --together. "
            "Or --save the result, and choose the bus with 'apply'."
        )
    if name in ("hosting", "place-dg") and "plan" in files and not given.get("reconfigure"):
        raise InputError("Nothing is switched without --reconfigure, so there is no --plan.")


def _plan(result: Any, choice: Given) -> Any:
    if isinstance(result, pr.HostingResult):
        if not result.switching:
            raise InputError("The bus has no supply, so there is no plan.")
        return result._plan_of(None)
    return result.plan(**choice) if callable(result.plan) else result.plan


def _applied(result: Any, net: Any, choice: Given) -> Any:
    result.apply(net, **choice)
    return net


def _say_what_was_written(result: Any, choice: Given, files: Given) -> None:
    if choice:
        return
    if hasattr(result, "knee") and files.keys() & {"out", "plan"}:
        tell(f"That is point {result.knee.index[0]}, the knee. --point chooses another.")
    if "out" in files and any(len(frame) > 1 for frame in getattr(result, "schedule", {}).values()):
        tell("The net has the switch state, but no set points. 'apply' writes those of a saved result's --scenario.")


def _apply(given: Given, choice: Given, files: Given, command: ArgumentParser, as_data: bool) -> None:
    if (undoes := given.get("undo")) and files.keys() & {"plan", "report"}:
        raise InputError("--plan and --report show the way to the result, not back, so they cannot go with --undo.")
    result, net = pr.load_result(given["result"]), load_net(given["net"])
    plan, before = result._plan(**choice) if "plan" in files else None, copy_tables(net)
    (result.undo if undoes else result.apply)(net, **choice)
    if undoes:
        changed = [name for name in element_tables(net) if not net[name].equals(before[name])]
        done = f"Undo restores {listing(f'net.{name}' for name in changed)}."
        show(as_json({"restored": changed}) if as_data else done if changed else "The net does not have this result.")
    else:
        show(result.to_json() if as_data else for_the_command(str(result), command))
        if moved := other_totals(result._edits.fingerprint, before, net):
            tell(f"This net differs from the one studied: {moved}. The figures are those of the study.")
    write_files(files, result, lambda: plan, lambda: net)
    if "out" not in files:
        tell("The result fits this net. Add --out FILE to write the net.")
    if not undoes:
        _say_what_was_written(result, choice, files)


def _run(net: Any, taps: bool = False, **keywords: Any) -> Any:
    if not taps:
        return pr.reconfigure(net, **keywords)
    return pr.optimise(net, [pr.Switches(**taken(keywords, SWITCHING_DEFAULTS)), pr.Taps()], **keywords)


def _reliability(net: Any, back_feed: str = "yes", **keywords: Any) -> Any:
    modes: dict[str, Any] = {"yes": True, "no": False}
    return pr.reliability(net, back_feed=modes.get(back_feed, back_feed), **keywords)


def _intervals(net: Any, **keywords: Any) -> Any:
    if "uncertainty" not in keywords:
        raise InputError("Say what is uncertain: --load-uncertainty 0.2 is +-20 %, and --sgen-uncertainty likewise.")
    return pr.interval_power_flow(net, **keywords)


# The lambdas put off each study's import until it is run.
_STUDIES: dict[str, Callable[..., Any]] = {
    "run": _run,
    "restore": lambda net, elements, **keywords: pr.restore(net, selection(elements, net), **keywords),
    "outage": lambda net, elements, **keywords: pr.plan_outage(net, selection(elements, net), **keywords),
    "n-1": lambda net, elements, **keywords: pr.n_minus_1(net, selection(elements, net) or None, **keywords),
    "reliability": _reliability,
    "hosting": lambda net, **keywords: pr.hosting_capacity(net, **keywords),
    "place-dg": lambda net, **keywords: pr.place_dg(net, **keywords),
    "pareto": lambda net, **keywords: pr.reconfigure_pareto(net, **keywords),
    "intervals": _intervals,
    "loadability": lambda net, **keywords: pr.loadability(net, **keywords),
    "check": lambda net, **keywords: pr.check_topology(net, **keywords),
}
