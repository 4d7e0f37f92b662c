"""The commands, and the options that each has for itself."""

from argparse import ArgumentParser
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pp_reconfig
from pp_reconfig.cli import notation, options
from pp_reconfig.cli.options import flag, number

_NET = "a pandapower JSON or xlsx file, or the name of a built-in net such as mv_oberrhein"
_EXITS = "exit status: 0 within limits, 1 not within limits, 2 bad input"
_FAULTS = notation.elements("line", "trafo", "trafo3w", "bus")
_ELEMENTS = "such as line:62, or line:3,4,trafo:North with a name"


def parser() -> ArgumentParser:
    top = ArgumentParser(prog="pp-reconfig", description="Optimise pandapower distribution networks.")
    top.add_argument("--version", action="version", version=f"%(prog)s {pp_reconfig.__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, add_options in _COMMANDS.items():
        summary = add_options.__doc__
        epilog = None if name in ("hosting", "reliability", "loadability", "apply", "check", "plugins") else _EXITS
        command = commands.add_parser(name, help=summary, description=summary, epilog=epilog, allow_abbrev=False)
        command.add_argument("--json", action="store_true", help="print JSON instead of text")
        if name == "apply":
            command.add_argument("result", metavar="RESULT", help="a file that --save or result.save wrote")
        if name != "plugins":
            command.add_argument("net", metavar="NET", help=_NET)
        add_options(command)
        command.set_defaults(parser=command)
    return top


def _searching(command: ArgumentParser, *, ranks: bool = True, applies: bool = True, **search: Any) -> Any:
    """Returns the group of files."""
    options.switching(command)
    options.limits(command)
    options.loads(command, ranks=ranks)
    options.search(command, **search)
    return options.files(command, applies=applies)


def _run(command: ArgumentParser) -> None:
    """Find the best radial state, and print the switching plan."""
    flag(command, "--taps", "choose the transformers' taps too")
    flag(command, "--dispatch", "schedule the controllable sgens, capacitor steps and batteries too")
    flag(command, "--bound", "prove how far the optimum can be")
    _searching(command)


def _restore(command: ArgumentParser) -> None:
    """Isolate a fault, and restore supply."""
    _faults(command, "+", f"what has failed, {_ELEMENTS}")
    _searching(command)


def _outage(command: ArgumentParser) -> None:
    """Free a line, transformer or bus for work, and plan the way back."""
    _faults(command, "+", f"what is to be freed, {_ELEMENTS}")
    _searching(command).add_argument("--plan-back", type=Path, metavar="FILE", help="the way back, .csv or .xlsx")


def _n_minus_1(command: ArgumentParser) -> None:
    """Let each line and transformer fail in turn, and report the load that stays off."""
    _faults(command, "*", f"the faults, {_ELEMENTS}; by default all")
    number(command, "--operations", "N", "the most operations after each isolation")
    flag(command, "--no-verify", "skip the check by runpp, which takes most of the time", dest="verify", value=False)
    _searching(command, applies=False, budget=False)


def _faults(command: ArgumentParser, count: str, about: str) -> None:
    command.add_argument("elements", nargs=count, type=_FAULTS, metavar="ELEMENTS", help=about)
    flag(command, "--no-shed", "drop no load that still has supply", dest="shed", value=False)


def _reliability(command: ArgumentParser) -> None:
    """Work out SAIFI, SAIDI and the energy not supplied."""
    data = command.add_argument_group("failure data", "For the rows of the net that have none of their own.")
    number(data, "--line-failure-rate", "PER_KM_YEAR", dest="line_failure_rate_per_km_year")
    number(data, "--line-repair-h", "HOURS")
    number(data, "--trafo-failure-rate", "PER_YEAR", dest="trafo_failure_rate_per_year")
    number(data, "--trafo-repair-h", "HOURS")
    number(data, "--switching-h", "HOURS", "from a fault until a switch is operated (default: 1)")
    command.add_argument("--back-feed", choices=("yes", "no", "within_limits"), help="close ties (default: yes)")
    flag(command, "--temporary-faults", "count those in the column temporary_rate_per_year")
    flag(command, "--maintenance", "count the outages in the column maintenance_rate_per_year")
    flag(command, "--second-order", "count faults while a part of a doubled supply is out")
    flag(command, "--run-control", "let the net's controllers act, with within_limits")
    options.jobs(command)
    options.switching(command, moves=False)
    options.limits(command)
    options.files(command)


def _hosting(command: ArgumentParser) -> None:
    """Find how much generation or load each bus can take."""
    _units(command, "the buses to study, such as 3,4,Mill; by default all", "buses")
    command.add_argument("--kind", choices=("generation", "load"), help="default: generation")
    flag(command, "--together", "a unit at each of the buses, for the largest total")
    number(command, "--max-voltage-change", "PU", "by connecting the unit", dest="max_voltage_change_pu")
    number(command, "--max-curtailed-share", "SHARE", "of its energy, for a flexible connection")
    command.add_argument("--verify", choices=("sample", "all"), help="what runpp solves again (default: sample)")
    _searching(command, ranks=False, objective=False)


def _place_dg(command: ArgumentParser) -> None:
    """Find the best buses and sizes for new generating units."""
    about = "a size or a range per unit, such as 0.5,1 or 0:2,0:2"
    command.add_argument("--units", dest="units_mw", type=notation.sizes, required=True, metavar="MW", help=about)
    _units(command, "the candidates, such as 3,4,Mill; by default all", "candidate_buses")
    _front(command, "losses,voltage_deviation", "auto")


def _units(command: ArgumentParser, about: str, dest: str) -> None:
    command.add_argument(
        "--buses", "--bus", dest=dest, type=notation.buses, action="extend", metavar="BUSES", help=about
    )
    number(command, "--power-factor", "COS_PHI", "negative where generation absorbs reactive power (default: 1)")
    flag(command, "--reconfigure", "choose the switch state too")


def _pareto(command: ArgumentParser) -> None:
    """Find the radial states that trade several objectives against each other."""
    _front(command, "losses,operations", "nsga2")


def _front(command: ArgumentParser, objectives: str, method: str) -> None:
    about = f"default: {objectives}"
    command.add_argument("--objectives", type=notation.names, action="extend", metavar="NAMES", help=about)
    number(command, "--max-points", "N", "thin the front to so many")
    files = _searching(command, default=method, objective=False)
    number(files, "--point", "N", "the point for --out and --plan; by default the knee")


def _intervals(command: ArgumentParser) -> None:
    """Bound the voltages, loading and losses under uncertain load and generation."""
    options.loads(command, ranks=False)
    options.limits(command)
    options.method(command, "enclosure")
    options.files(command)


def _loadability(command: ArgumentParser) -> None:
    """Find how far the load can grow before the voltage collapses."""
    command.add_argument("--direction", choices=("load", "load_and_gen"), help="what grows (default: load)")
    flag(command, "--enforce-q-lims", "hold the gens within their reactive limits")
    flag(command, "--lower-branch", "trace the curve beyond its nose")
    options.files(command)


def _apply(command: ArgumentParser) -> None:
    """Write a saved result to a net, or take it back. Without --out, check that it fits."""
    flag(command, "--undo", "take the result back from a net that has it")
    choice = command.add_argument_group("what to write, where the result has a choice").add_mutually_exclusive_group()
    number(choice, "--point", "N", "of a front; by default the knee")
    number(choice, "--scenario", "N", "whose set points a dispatch writes, from 0")
    choice.add_argument("--bus", type=notation.row, help="of a hosting capacity")
    number(choice, "--count", "N", "the budget of place_switches")
    number(choice, "--max-on", "N", "the budget of select_controls")
    options.files(command, applies=True, saves=False)


def _check(command: ArgumentParser) -> None:
    """Check a net's data, and report its loops, feeders and switches."""
    options.switching(command, counts=False)
    options.files(command, saves=False)


def _plugins(command: ArgumentParser) -> None:
    """List the methods, evaluators and objectives."""


_COMMANDS: dict[str, Callable[[ArgumentParser], None]] = {
    "run": _run,
    "restore": _restore,
    "outage": _outage,
    "n-1": _n_minus_1,
    "reliability": _reliability,
    "hosting": _hosting,
    "place-dg": _place_dg,
    "pareto": _pareto,
    "intervals": _intervals,
    "loadability": _loadability,
    "apply": _apply,
    "check": _check,
    "plugins": _plugins,
}
