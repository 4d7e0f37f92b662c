"""What each command does. Each returns its exit status."""

import os
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import pp_reconfig as pr
from pp_reconfig.adapter.files.atomic import check_writable
from pp_reconfig.adapter.files.nets import NET_SUFFIXES, read_net, write_net
from pp_reconfig.errors import InputError
from pp_reconfig.report.data import as_json, public_fields
from pp_reconfig.report.sections import PAGE_SUFFIXES
from pp_reconfig.report.terminal import table
from pp_reconfig.wording import listing

FEASIBLE, INFEASIBLE = 0, 1


def run(arguments: Namespace) -> int:
    _check_outputs(arguments)
    limits = pr.Limits(
        min_vm_pu=arguments.min_vm,
        max_vm_pu=arguments.max_vm,
        max_loading_percent=arguments.max_loading,
        material_loading_percent=arguments.material_loading,
        material_vm_pu=arguments.material_vm,
    )
    net = _load(arguments.net)
    scenarios = _profiles(arguments, net)
    shares = {"load": arguments.load_uncertainty, "sgen": arguments.sgen_uncertainty}
    given = {name: share for name, share in shares.items() if share is not None}
    result = pr.reconfigure(
        net,
        arguments.method,
        objective=arguments.objective,
        **_switching(arguments),
        max_operations=arguments.max_operations,
        limits=limits,
        scenarios=scenarios,
        uncertainty=pr.Uncertainty(**given) if given else None,
        rank=arguments.rank,
        run_control=arguments.run_control,
        evaluator=arguments.evaluator,
        seed=arguments.seed,
        time_limit_s=arguments.time_limit,
        n_jobs=arguments.jobs,
    )
    try:
        fields = {name: value for name, value in public_fields(result).items() if name != "details"}
        _show(as_json(fields) if arguments.json else str(result))
    finally:
        _save(result, net, arguments)
    return FEASIBLE if result.feasible else INFEASIBLE


def check(arguments: Namespace) -> int:
    report = pr.check_topology(_load(arguments.net), **_switching(arguments))
    _show(as_json(public_fields(report) | {"feeders": report.feeders.reset_index()}) if arguments.json else str(report))
    return FEASIBLE


def plugins(arguments: Namespace) -> int:
    found = pr.plugins()
    rows = [(row.kind, row.name, row.error or row.summary) for row in found.itertuples()]
    _show(as_json(found) if arguments.json else "\n".join(table(rows, "<<<")))
    return FEASIBLE


def _load(name: str) -> Any:
    if not os.path.isfile(name):  # noqa: PTH113 - unlike Path.is_file, it takes any text
        if pr.networks.is_known(name):
            return pr.networks.load(name)
        if not (os.path.lexists(name) or Path(name).suffix or os.sep in name):
            raise InputError(
                f"{name!r} is neither a file nor a built-in net. Those are: {', '.join(pr.networks.names())}."
            )
    return read_net(name)


def _switching(arguments: Namespace) -> dict[str, Any]:
    def selection(lists: list[list[tuple[str, int]]]) -> dict[str, list[int]]:
        return {name: [index for part in lists for kind, index in part if kind == name] for name in ("switch", "line")}

    offered = arguments.switchable or ["auto"]
    if len(offered) > 1 and any(isinstance(part, str) for part in offered):
        raise InputError("--switchable takes auto, or all, or lists of elements, but no mix of them.")
    return {
        "switchable": offered[0] if isinstance(offered[0], str) else selection(offered),
        "locked": selection(arguments.locked or []),
        "voltage_levels_kv": arguments.voltage_level,
        "allow_interruption": arguments.allow_interruption,
        "reverse_feed": arguments.reverse_feed,
    }


def _profiles(arguments: Namespace, net: Any) -> Any:
    if arguments.profiles is None:
        return None if arguments.price is None else pr.Scenarios(hours=8760, price_per_mwh=arguments.price)
    shared = {"n_scenarios": arguments.scenarios, "step_h": arguments.step_h, "price_per_mwh": arguments.price}
    if str(arguments.profiles) == "net":
        return pr.Scenarios.from_net(net, **shared)
    day_first = arguments.date_order and arguments.date_order == "day-first"
    own = {"unit": arguments.unit, "fill_gaps": arguments.fill_gaps, "decimal": arguments.decimal}
    return pr.read_profiles(arguments.profiles, net, day_first=day_first, **own, **shared)


def _check_outputs(arguments: Namespace) -> None:
    """Before the search, so that its result is not lost to a wrong name."""
    from pp_reconfig.report.export import PLAN_SUFFIXES

    taken = {"NET": Path(arguments.net), "--profiles": arguments.profiles}
    for name, suffixes in (("out", NET_SUFFIXES), ("plan", PLAN_SUFFIXES), ("report", PAGE_SUFFIXES)):
        if (path := getattr(arguments, name)) is None:
            continue
        check_writable(path, suffixes)
        for other, its_path in taken.items():
            may_be_same = (name, other) == ("out", "NET")
            if its_path is not None and _is_same(path, its_path) and not (may_be_same and arguments.overwrite_input):
                remedy = ", or add --overwrite-input" if may_be_same else ""
                raise InputError(f"--{name} {path} is the same file as {other}. Name another file{remedy}.")
        taken[f"--{name}"] = path


def _is_same(path: Path, other: Path) -> bool:
    path, other = path.expanduser(), other.expanduser()
    try:
        return path.samefile(other)
    except (OSError, ValueError):
        return os.path.realpath(path) == os.path.realpath(other)


def _save(result: pr.ReconfigurationResult, net: Any, arguments: Namespace) -> None:
    if arguments.plan is not None:
        result.save_plan(arguments.plan)
    if arguments.report is not None:
        result.to_html(arguments.report)
    if arguments.out is not None:
        result.apply(net)
        write_net(net, arguments.out)
    if saved := [path for path in (arguments.out, arguments.plan, arguments.report) if path is not None]:
        print(f"Saved {listing(saved)}.", file=sys.stderr)


def _show(text: str) -> None:
    """Names from a net may hold letters that the terminal's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
