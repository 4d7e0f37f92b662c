"""The `pp-reconfig` command. It imports the library only once it has work to do."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pp_reconfig
from pp_reconfig.errors import InputError, ReconfigError

FEASIBLE, INFEASIBLE, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

_NET_HELP = "a pandapower JSON or xlsx file, or the name of a built-in net such as mv_oberrhein"
_EXITS = "exit status: 0 within limits, 1 no state within limits was found, 2 bad input"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="pp-reconfig", description="Optimise pandapower distribution networks.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {pp_reconfig.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, action: Any, summary: str, takes_net: bool = True, **more: Any) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False, **more)
        sub.set_defaults(action=action)
        if takes_net:
            sub.add_argument("net", metavar="NET", help=_NET_HELP)
            sub.add_argument(
                "--switchable",
                default="auto",
                choices=("auto", "all"),
                help="auto: the net's switches, or all lines if it has none; all: also lines without a switch",
            )
        sub.add_argument("--json", action="store_true", help="print JSON instead of text")
        return sub

    run = command("run", _run, "Find the least-loss radial state, and print the switching plan.", epilog=_EXITS)
    run.add_argument("--method", default="auto", help="an optimiser from 'pp-reconfig plugins' (default: auto)")
    run.add_argument("--objective", default="losses", help="an objective from that list (default: losses)")
    run.add_argument("--evaluator", default="compiled", help="runpp takes FACTS, DC and controllers, slowly")
    run.add_argument("--seed", type=int, default=0)
    run.add_argument("--time-limit", type=float, metavar="SECONDS", help="then take the best so far, as Ctrl-C does")
    run.add_argument("--out", type=Path, metavar="FILE", help="save the reconfigured net as .json or .xlsx")
    run.add_argument("--overwrite-input", action="store_true", help="allow --out to be NET itself")
    command("check", _check, "Check a net's data, and report its loops, feeders and switches.")
    command("plugins", _plugins, "List the methods, evaluators and objectives.", takes_net=False)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    try:
        return int(arguments.action(arguments))
    except ReconfigError as error:
        print(f"pp-reconfig: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("pp-reconfig: interrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FEASIBLE


def _load(name: str) -> Any:
    from pp_reconfig import networks
    from pp_reconfig.adapter.files import read_net

    if os.path.isfile(name):  # noqa: PTH113 - unlike Path.is_file, it takes any text
        return read_net(name)
    if networks.is_known(name):
        return networks.load(name)
    if os.path.lexists(name) or Path(name).suffix or os.sep in name:
        return read_net(name)
    raise InputError(f"{name!r} is neither a file nor a built-in net. Those are: {', '.join(networks.names())}.")


def _show(text: str) -> None:
    """Names from a net may hold letters that the terminal's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def _run(arguments: argparse.Namespace) -> int:
    from pp_reconfig.adapter.files import check_writable, write_net
    from pp_reconfig.report.data import result_json

    out = arguments.out
    if out is not None:
        check_writable(out)
        is_input = out.exists() and os.path.lexists(arguments.net) and out.samefile(arguments.net)
        if is_input and not arguments.overwrite_input:
            raise InputError(f"--out {out} is the input file. Name another file, or add --overwrite-input.")
    net = _load(arguments.net)
    result = pp_reconfig.reconfigure(
        net,
        arguments.method,
        objective=arguments.objective,
        switchable=arguments.switchable,
        evaluator=arguments.evaluator,
        seed=arguments.seed,
        time_limit_s=arguments.time_limit,
    )
    try:
        _show(result_json(result) if arguments.json else str(result))
    finally:
        if out is not None:
            result.apply(net)
            write_net(net, out)
            print(f"Saved the reconfigured net to {out}.", file=sys.stderr)
    return FEASIBLE if result.feasible else INFEASIBLE


def _check(arguments: argparse.Namespace) -> int:
    from pp_reconfig.report.data import topology_json

    report = pp_reconfig.check_topology(_load(arguments.net), switchable=arguments.switchable)
    _show(topology_json(report) if arguments.json else str(report))
    return FEASIBLE


def _plugins(arguments: argparse.Namespace) -> int:
    from pp_reconfig.report.data import as_json
    from pp_reconfig.report.text import table

    plugins = pp_reconfig.plugins()
    rows = [(row.kind, row.name, row.error or row.summary) for row in plugins.itertuples()]
    _show(as_json(plugins) if arguments.json else "\n".join(table(rows, "<<<")))
    return FEASIBLE
