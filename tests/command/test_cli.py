import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_reconfig as pr
from pp_reconfig.cli import main
from support import oracle
from support.nets import ring
from support.results import RATES, result_of, town


@pytest.fixture(scope="module")
def saved_net():
    return pp.to_json(ring((1, 1, 1, 1.2), switches=True))


@pytest.fixture
def command(saved_net, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "net.json").write_text(saved_net)

    def call(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call


def opened(output):
    return [step["index"] for step in json.loads(output)["plan"] if step["action"] == "open"]


def test_run_saves_the_net_the_plan_and_the_report(command, tmp_path):
    before = (tmp_path / "net.json").read_bytes()
    status, output, _ = command("run net.json --json --out new.json --plan plan.csv --report page.html")
    assert (status, opened(output)) == (0, [4])
    assert oracle.solve(pp.from_json("new.json")).loss_mw == pytest.approx(json.loads(output)["after"]["loss_mw"])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["net.json", "new.json", "page.html", "plan.csv"]
    assert (tmp_path / "net.json").read_bytes() == before


def test_the_input_is_overwritten_only_if_asked(command):
    status, _, error = command("run net.json --out ./net.json")
    assert (status, "--overwrite-input" in error) == (2, True)
    assert command("run net.json --out net.json --overwrite-input")[0] == 0
    assert "No change" in command("run net.json")[1]


@pytest.mark.parametrize(
    ("options", "switches"),
    [
        ("--locked switch:4", [5]),
        ("--locked line:2 --locked switch:6", [7]),
        ("--switchable switch:9,line:1", [2]),
        ("--max-operations 1", []),
        ("--method exhaustive --objective peak_loading --seed 3 --jobs 2 --time-limit 600 --voltage-level 20", [4]),
        ("--load-uncertainty 0.2 --rank worst_case", [4]),
    ],
)
def test_options_reach_the_search(command, options, switches):
    status, output, _ = command(f"run net.json --json {options}")
    assert (status, opened(output)) == (0, switches)


def test_an_infeasible_result_is_printed_and_exits_with_1(command):
    status, output, _ = command("run net.json --min-vm 0.999")
    assert (status, "NOT within limits" in output) == (1, True)


def test_a_long_series_is_reduced_and_checked_in_full(command, tmp_path):
    factors = np.random.default_rng(0).uniform(0.2, 1.0, 200).round(4)
    (tmp_path / "year.csv").write_text("load_factor\n" + "\n".join(map(str, factors)))
    status, output, _ = command("run net.json --json --profiles year.csv --scenarios 8")
    full = pr.evaluate_topologies(
        pp.from_json("net.json"), open_switches=[[4]], scenarios=pr.Scenarios(load_factor=factors)
    )
    assert status == 0
    assert json.loads(output)["after"]["energy_loss_mwh"] == pytest.approx(full.energy_loss_mwh[0], rel=0.02)
    assert f"{full.energy_loss_mwh[0]:.2f} MWh after" in output


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run missing.json", "no such file"),
        ("run oberrhein", "neither a file nor a built-in net"),
        ("run net.json --method best", "Unknown method 'best'"),
        ("run net.json --locked 3", "not written like"),
        ("run net.json --locked switch:77", "switch 77 is not an index"),
        ("run net.json --switchable all --switchable line:1", "no mix"),
        ("run net.json --min-vm 1.2 --max-vm 1", "above max_vm_pu"),
        ("run net.json --profiles net.json", "no row names a power"),
        ("run net.json --out new.txt", "must end in .json or .xlsx"),
        ("run net.json --report nowhere/page.html", "no folder"),
        ("run net.json --out a.xlsx --plan a.xlsx", "same file as --out"),
        ("run net.json --max-vm 105", "--max-vm is 105"),
        ("run net.json --method exhaustiv", "Did you mean 'exhaustive'?"),
        ("run net.json --option popul", "not written like"),
        ("pareto net.json --option populaton=8", "Did you mean 'population'?"),
        ("run net.json --unit kW", "needs --profiles FILE"),
        ("run net.json --save net.json", "same file as NET"),
        ("restore net.json 62", "not written like line:3"),
        ("restore net.json line:62 --save r.json", "line 62 is not an index"),
        ("hosting net.json --out new.json", "needs a single --bus"),
        ("place-dg net.json --units 1MW", "not written like 0.5,1"),
        ("place-dg net.json --units 1 --plan plan.csv", "without --reconfigure"),
        ("pareto net.json --point 1", "Add one of them"),
        ("intervals net.json", "Say what is uncertain"),
        ("intervals net.json --load-uncertainty 20", "--load-uncertainty is 20"),
        ("apply net.json net.json --out new.json", "it is a pandapower net"),
        ("check .", "directory"),
        ("", "required"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(command, tmp_path, line, cause):
    status, output, error = command(line)
    assert (status, output) == (2, "")
    assert cause in error
    assert "Traceback" not in error
    assert [path.name for path in tmp_path.iterdir()] == ["net.json"]


def test_check_and_plugins(command):
    assert json.loads(command("check bw33 --json")[1])["n_states"] == 50_751
    assert "radial states" in command("check net.json")[1]
    assert "clonr" in command("plugins")[1]
    assert {"name": "auto", "kind": "optimiser"}.items() <= json.loads(command("plugins --json")[1])[0].items()


def test_help_imports_nothing_heavy():
    script = "import sys; from pp_reconfig.cli import parser; parser().format_help(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "pandas", "numba", "pandapower"} & set(loaded)


def state_in(path):
    """Straight from the file, which is much quicker than by pandapower."""
    tables = json.loads(Path(path).read_text("utf-8"))["_object"]
    columns = {"switch": "closed", "trafo": "tap_pos", "shunt": "step", "sgen": "bus", "load": "bus"}
    frames = {name: pd.DataFrame(**json.loads(tables[name]["_object"])) for name in columns}
    return {name: frames[name][column].to_dict() for name, column in columns.items()}


@pytest.fixture(scope="module")
def saved_town():
    return pp.to_json(town())


@pytest.fixture
def in_town(command, saved_town):
    Path("town.json").write_text(saved_town)
    return command


RATE_OPTIONS = "--line-failure-rate 0.1 --line-repair-h 4 --trafo-failure-rate 0"
STUDIES = {
    "run town.json --taps --locked switch:S4": lambda net: pr.optimise(
        net, [pr.Switches(locked={"switch": [104]}), pr.Taps()]
    ),
    "run town.json --dispatch": lambda net: pr.reconfigure(net, dispatch=True),
    "run town.json --bound --method random --max-evaluations 2": lambda net: pr.reconfigure(
        net, "random", bound=True, max_evaluations=2
    ),
    "restore town.json line:14 --no-shed": lambda net: pr.restore(net, {"line": [14]}, shed=False),
    "outage town.json line:14,bus:Mill": lambda net: pr.plan_outage(net, {"line": [14], "bus": [20]}),
    "hosting town.json --bus Mill --kind load --reconfigure": lambda net: pr.hosting_capacity(
        net, [20], "load", reconfigure=True
    ),
    "place-dg town.json --units 0.5,1 --buses 20,=Farm,50 --reconfigure": lambda net: pr.place_dg(
        net, [0.5, 1], candidate_buses=[20, 30, 50], reconfigure=True
    ),
    "pareto town.json --method exhaustive": lambda net: result_of("pareto"),
    "n-1 town.json line:14 trafo:0 --operations 1": lambda net: pr.n_minus_1(
        net, {"line": [14], "trafo": [0]}, operations=1
    ),
    f"reliability town.json {RATE_OPTIONS} --back-feed no": lambda net: pr.reliability(net, back_feed=False, **RATES),
    "intervals town.json --load-uncertainty 0.2 --min-vm 0.99": lambda net: pr.interval_power_flow(
        net, pr.Uncertainty(load=0.2), limits=pr.Limits(min_vm_pu=0.99)
    ),
    "loadability town.json --lower-branch": lambda net: pr.loadability(net, lower_branch=True),
}


@pytest.mark.parametrize("line", STUDIES)
def test_a_command_gives_what_its_call_gives(in_town, line, tmp_path):
    expected = STUDIES[line](net := town())
    applies = hasattr(expected, "apply")
    status, output, _ = in_town(f"{line} --json --save r.json" + " --out new.json --plan plan.csv" * applies)
    assert json.loads(output) == json.loads(expected.to_json()) == json.loads(pr.load_result("r.json").to_json())
    assert status == (1 if line.startswith(("n-1", "intervals")) else 0)
    if applies:
        expected.apply(net)
        pp.to_json(net, "expected.json")
        assert state_in("new.json") == state_in("expected.json") != state_in("town.json")
        pr.load_result("r.json").save_plan("again.csv")
        assert (tmp_path / "plan.csv").read_text() == (tmp_path / "again.csv").read_text()


def test_apply_writes_what_the_study_wrote_and_takes_it_back(in_town, tmp_path):
    in_town("place-dg town.json --units 1 --reconfigure --save r.json --out new.json --plan plan.csv")
    assert in_town("apply r.json town.json --out again.json --plan again.csv")[0] == 0
    assert (tmp_path / "plan.csv").read_text() == (tmp_path / "again.csv").read_text()
    assert in_town("apply r.json new.json --undo --out back.json")[:2] == (0, "Undo restores net.sgen, net.switch.\n")
    assert state_in("back.json") == state_in("town.json") != state_in("new.json") == state_in("again.json")


@pytest.mark.parametrize(
    "line",
    ["reliability town.json", "check town.json"],
)
def test_a_report_names_the_net_as_text(in_town, line, tmp_path):
    in_town(f"{line} --report page.html")
    assert "Süd &lt;b&gt;</h1>" in (tmp_path / "page.html").read_text("utf-8")


def test_json_names_the_element_of_each_row(in_town):
    assert [row["index"] for row in json.loads(in_town("hosting town.json --buses 50,20 --json")[1])["res_bus"]] == [
        50,
        20,
    ]
    assert [row["index"] for row in json.loads(in_town("reliability town.json --json")[1])["res_load"]] == [3, 2, 9, 4]


def test_apply_takes_a_choice_and_tells_of_other_loads(in_town):
    in_town("hosting town.json --save r.json")
    (net := town()).load.p_mw *= 2
    pp.to_json(net, "later.json")
    assert "Say which bus" in in_town("apply r.json later.json --out new.json")[2]
    assert "load_mw is 8.4 and was 4.2" in in_town("apply r.json later.json --bus Mill --out new.json")[2]
    assert pr.read_net("new.json").sgen.bus.tolist() == [30, 20]
    status, _, error = in_town("apply r.json net.json --bus 20 --out new.json")
    assert (status, "found for the net 'Süd <b>'" in error) == (2, True)
    assert "same file as RESULT" in in_town("apply r.json town.json --out r.json")[2]


def test_a_methods_options_arrive_with_their_types(command):
    command("pareto net.json --option population=8 --max-evaluations 5 --save r.json")
    assert pr.load_result("r.json").arguments["options"] == {"population": 8}


def test_messages_name_options_and_not_keywords(in_town):
    text = " ".join(in_town("reliability town.json")[1].split())
    assert "--line-failure-rate 0.065 was assumed" in text
    assert "--together gives a total" in in_town("hosting town.json")[1]


def test_an_objective_names_no_option_that_the_command_lacks(in_town):
    said = in_town("pareto town.json --objectives saidi,losses --max-evaluations 5")[2]
    assert "0.065 per km and year was assumed. Fill net.line.failure_rate_per_year.\n" in said
    assert "line_" not in said


@pytest.mark.parametrize(
    ("content", "more", "remedy"),
    [
        ("time,load 0\n00:00,1\n01:00,2", "", "as in --unit kW, or"),
        ("time,load 0 [MW]\n00:00,1\n01:00,2", "--unit kW", "--unit is kW, but .* Leave out --unit,"),
        ("time,load_factor\n00:00,1\n01:00,2", "--unit kVA", "--unit is 'kVA'"),
        ("time;load 0 [W]\n00:00;1.234\n01:00;2.345", "", r"Give --decimal \. or --decimal ,"),
        ("time;load_factor\n00:00;1,5\n01:00;2,5", "--decimal .", "--decimal is '.'"),
        ("time,load_factor\n00:00,1\n01:00,\n02:00,1", "", "give --fill-gaps 1 "),
        ("time,load_factor\n00:00,1\n01:00,2", "--fill-gaps -1", "--fill-gaps is -1"),
        ("time,load_factor\n00:00,1\n01:00,2", "--step-h 2", "leave out --step-h"),
        ("time,load_factor\n00:00,1\n01:00,2", "--scenarios 0", r"--scenarios is 0; .* 1 or more\.$"),
        ("time,load_factor,price\n00:00,1,5\n01:00,2,5", "--price 3", "leave out --price"),
        ("time,load_factor\n01/01/2024,1\n01/02/2024,2", "", "--date-order day-first or --date-order month-first"),
    ],
)
def test_the_remedy_for_a_profile_file_is_an_option(command, content, more, remedy):
    Path("own.csv").write_text(content)
    status, _, said = command(f"run net.json --profiles own.csv {more}")
    assert status == 2
    assert re.search(remedy, said), said


@pytest.mark.parametrize(
    ("options", "expected", "cause"),
    [
        ("--scenarios 5", 0, "no effect without --profiles"),
        ("--rank worst_case", 0, "no effect without --load-uncertainty"),
        ("--min-vm 0,95", 2, "with a point"),
        ("--profiles net", 2, "Give --profiles a file"),
    ],
)
def test_no_option_is_passed_over(command, options, expected, cause):
    status, _, said = command(f"run net.json {options}")
    assert (status, cause in said) == (expected, True)


def test_a_name_may_be_a_number(command):
    net = town()
    net.bus.loc[[20, 30], "name"] = ["4711", "020"]
    pp.to_json(net, "numbers.json")
    assert "write name=4711" in command("hosting numbers.json --bus 4711")[2]
    assert command("hosting numbers.json --buses name=4711,020 --save both.json")[0] == 0
    assert sorted(pr.load_result("both.json").res_bus.index) == [20, 30]
    padded, plain = (command(f"restore numbers.json {faults}") for faults in ("bus:020,line:014", "bus:30,line:14"))
    assert padded[1] == plain[1] != ""
    assert "with --bus" in command("apply both.json numbers.json")[2]
    assert command("apply both.json numbers.json --bus name=4711 --out new.json")[0] == 0
    assert pr.read_net("new.json").sgen.bus.iloc[-1] == 20
