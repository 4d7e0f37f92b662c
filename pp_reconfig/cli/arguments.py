"""The command's arguments."""

import argparse
import re
from pathlib import Path
from typing import Any

import pp_reconfig

_NET = "a pandapower JSON or xlsx file, or the name of a built-in net such as mv_oberrhein"
_EXITS = "exit status: 0 within limits, 1 no state within limits was found, 2 bad input"


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="pp-reconfig", description="Optimise pandapower distribution networks.")
    top.add_argument("--version", action="version", version=f"%(prog)s {pp_reconfig.__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, **more: Any) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False, **more)
        sub.add_argument("--json", action="store_true", help="print JSON instead of text")
        return sub

    run = command("run", "Find the best radial state, and print the switching plan.", epilog=_EXITS)
    _add_switching(run).add_argument("--max-operations", type=int, metavar="N", help="the most steps in the plan")
    _add_limits(run)
    _add_loads(run)
    _add_search(run)
    _add_files(run)
    _add_switching(command("check", "Check a net's data, and report its loops, feeders and switches."))
    command("plugins", "List the methods, evaluators and objectives.")
    return top


def _add_switching(command: argparse.ArgumentParser) -> Any:
    command.add_argument("net", metavar="NET", help=_NET)
    group = command.add_argument_group("switching", "ELEMENTS is written like switch:3,4,line:7 and may be repeated.")
    group.add_argument(
        "--switchable",
        type=lambda text: text if text in ("auto", "all") else _elements(text),
        action="append",
        metavar="auto|all|ELEMENTS",
        help="auto (default): the net's switches, or all lines if it has none; all: also lines without a switch",
    )
    group.add_argument("--locked", type=_elements, action="append", metavar="ELEMENTS", help="leave these as found")
    group.add_argument("--voltage-level", type=float, action="append", metavar="KV", help="operate at this level only")
    group.add_argument("--allow-interruption", action="store_true", help="move open points across unlike phases too")
    group.add_argument("--reverse-feed", action="store_true", help="allow supply from a lower voltage level")
    return group


def _add_limits(run: argparse.ArgumentParser) -> None:
    group = run.add_argument_group("limits", "By default the net's own columns, else 0.9 pu, 1.1 pu and 100 percent.")
    group.add_argument("--min-vm", type=float, metavar="PU")
    group.add_argument("--max-vm", type=float, metavar="PU")
    group.add_argument("--max-loading", type=float, metavar="PERCENT")
    relief = "the relief of a limit broken as found that outranks the objective (default: %(default)s)"
    group.add_argument("--material-loading", type=float, default=5.0, metavar="POINTS", help=relief)
    group.add_argument(
        "--material-vm", type=float, default=0.01, metavar="PU", help="the same for a voltage (default: 0.01)"
    )


def _add_loads(run: argparse.ArgumentParser) -> None:
    group = run.add_argument_group("load and generation")
    group.add_argument("--profiles", type=Path, metavar="FILE|net", help="a CSV or xlsx file, or the net's own series")
    group.add_argument("--unit", metavar="UNIT", help="of values whose unit the file does not give, such as kW or kWh")
    group.add_argument("--fill-gaps", type=int, default=0, metavar="STEPS", help="fill gaps of up to so many steps")
    group.add_argument("--step-h", type=float, metavar="HOURS", help="the length of a step, for a series without times")
    group.add_argument("--date-order", choices=("day-first", "month-first"), help="where 01/02/2024 may be either")
    group.add_argument("--decimal", choices=(".", ","), metavar=".|,", help="where 1.234 may be either")
    group.add_argument("--price", type=float, metavar="PER_MWH", help="of energy, for the saving in money a year")
    group.add_argument("--scenarios", type=int, default=24, metavar="N", help="reduce a series to N (default: 24)")
    group.add_argument("--load-uncertainty", type=float, metavar="SHARE", help="0.1 is +-10 percent")
    group.add_argument("--sgen-uncertainty", type=float, metavar="SHARE")
    group.add_argument("--run-control", action="store_true", default=None, help="let the net's controllers act")
    group.add_argument("--rank", choices=("midpoint", "worst_case"), default="midpoint", help="under uncertainty")


def _add_search(run: argparse.ArgumentParser) -> None:
    group = run.add_argument_group("search", "'pp-reconfig plugins' lists the names.")
    group.add_argument("--method", default="auto", metavar="NAME", help="default: auto")
    group.add_argument("--objective", default="losses", metavar="NAME", help="default: losses")
    group.add_argument("--evaluator", metavar="NAME", help="runpp takes FACTS and DC, slowly")
    group.add_argument("--time-limit", type=float, metavar="SECONDS", help="then take the best so far, as Ctrl-C does")
    group.add_argument("--seed", type=int, default=0, metavar="N")
    group.add_argument("--jobs", type=int, default=1, metavar="N", help="threads; -1 is all cores")


def _add_files(run: argparse.ArgumentParser) -> None:
    group = run.add_argument_group("files to write")
    group.add_argument("--out", type=Path, metavar="FILE", help="the reconfigured net, .json or .xlsx")
    group.add_argument("--plan", type=Path, metavar="FILE", help="the switching plan, .csv or .xlsx")
    group.add_argument("--report", type=Path, metavar="FILE", help="a page to hand on, .html")
    group.add_argument("--overwrite-input", action="store_true", help="allow --out to be NET itself")


def _elements(text: str) -> list[tuple[str, int]]:
    found, table = [], None
    for part in text.lower().split(","):
        match = re.fullmatch(r"\s*(?:(switch|line)\s*:)?\s*(-?[0-9]{1,18})\s*", part)
        table = match and (match[1] or table)
        if not (match and table):
            raise argparse.ArgumentTypeError(f"{text!r} is not written like switch:3,4,line:7")
        found.append((str(table), int(match[2])))
    return found
