"""The options that commands share. Each `dest` is the library's keyword; an option that is left out is not passed."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from pp_reconfig.cli import notation

_DEVICES = notation.elements("switch", "line")


def switching(command: ArgumentParser, *, moves: bool = True, counts: bool = True) -> None:
    """Without `moves`, only what an isolation and a back-feed need."""
    group = command.add_argument_group("switching", "ELEMENTS is written like switch:3,4,line:7 and may be repeated.")
    group.add_argument(
        "--switchable",
        type=lambda text: text if text in ("auto", "all") else _DEVICES(text),
        action="append",
        metavar="auto|all|ELEMENTS",
        help="auto (default): the net's switches, or all lines if it has none; all: also lines without a switch",
    )
    group.add_argument("--locked", type=_DEVICES, action="append", metavar="ELEMENTS", help="leave these as found")
    flag(group, "--reverse-feed", "allow supply from a lower voltage level")
    if moves:
        number(group, "--voltage-level", "KV", "operate at this level only", dest="voltage_levels_kv", action="append")
        flag(group, "--allow-interruption", "move open points across unlike phases too")
    if moves and counts:
        number(group, "--max-operations", "N", "the most steps in the plan")


def limits(command: ArgumentParser) -> None:
    about = "By default the net's own columns, else 0.9 pu, 1.1 pu and 100 percent."
    group = command.add_argument_group("limits", about)
    number(group, "--min-vm", "PU", dest="min_vm_pu")
    number(group, "--max-vm", "PU", dest="max_vm_pu")
    number(group, "--max-loading", "PERCENT", dest="max_loading_percent")
    relief = "the relief of a limit broken as found that outranks the objective (default: 5)"
    number(group, "--material-loading", "POINTS", relief, dest="material_loading_percent")
    number(group, "--material-vm", "PU", "the same for a voltage (default: 0.01)", dest="material_vm_pu")


def loads(command: ArgumentParser, *, ranks: bool = True) -> None:
    group = command.add_argument_group("load and generation")
    series = "a time series or scenarios, as CSV or xlsx; or net: the series that NET itself holds"
    group.add_argument("--profiles", metavar="FILE|net", help=series)
    number(group, "--scenarios", "N", "reduce a series to N (default: 24)", dest="n_scenarios")
    group.add_argument("--unit", help="of values whose unit the file does not give, such as kW or kWh")
    number(group, "--fill-gaps", "N", "fill gaps of up to N steps in the file")
    number(group, "--step-h", "HOURS", "the length of a step, for a series without times")
    group.add_argument("--date-order", choices=("day-first", "month-first"), help="where 01/02/2024 may be either")
    group.add_argument("--decimal", choices=(".", ","), metavar=".|,", help="where 1.234 may be either")
    number(group, "--price", "PER_MWH", "the price of energy, for the money a year", dest="price_per_mwh")
    number(group, "--load-uncertainty", "SHARE", "0.1 is +-10 percent")
    number(group, "--sgen-uncertainty", "SHARE")
    flag(group, "--run-control", "let the net's controllers act")
    if ranks:
        group.add_argument("--rank", choices=("midpoint", "worst_case"), help="under uncertainty")


def method(command: ArgumentParser, default: str) -> Any:
    group = command.add_argument_group("method", "'pp-reconfig plugins' lists the names.")
    group.add_argument("--method", metavar="NAME", help=f"default: {default}")
    about = "an option of the method; may be repeated"
    group.add_argument(
        "--option", dest="options", type=notation.option, action="append", metavar="NAME=VALUE", help=about
    )
    return group


def search(command: ArgumentParser, default: str = "auto", *, objective: bool = True, budget: bool = True) -> Any:
    group = method(command, default)
    if objective:
        group.add_argument("--objective", metavar="NAME", help="default: losses")
    group.add_argument("--evaluator", metavar="NAME", help="runpp takes FACTS and DC, slowly")
    if budget:
        number(group, "--time-limit", "SECONDS", "then take the best so far, as Ctrl-C does", dest="time_limit_s")
        number(group, "--max-evaluations", "N", "the same, after so many candidates")
    number(group, "--seed", "N")
    jobs(group)
    return group


def jobs(group: Any) -> None:
    number(group, "--jobs", "N", "threads; -1 is all cores", dest="n_jobs")


def files(command: ArgumentParser, *, applies: bool = False, saves: bool = True) -> Any:
    group = command.add_argument_group("files to write")
    group.add_argument("--report", type=Path, metavar="FILE", help="a page to hand on, .html")
    if saves:
        group.add_argument("--save", type=Path, metavar="FILE", help="the result, .json, for 'apply' and load_result")
    if applies:
        group.add_argument("--out", type=Path, metavar="FILE", help="the net with the result, .json or .xlsx")
        group.add_argument("--plan", type=Path, metavar="FILE", help="the switching plan, .csv or .xlsx")
        flag(group, "--overwrite-input", "allow --out to be NET itself")
    return group


def flag(group: Any, name: str, about: str, *, value: bool = True, **more: Any) -> None:
    group.add_argument(name, action="store_const", const=value, help=about, **more)


def number(group: Any, name: str, metavar: str, about: str | None = None, **more: Any) -> None:
    """N stands for a whole number."""
    group.add_argument(name, type=int if metavar == "N" else notation.real, metavar=metavar, help=about, **more)
