import json
import subprocess
import sys

import numpy as np
import pandapower as pp
import pytest

import pp_reconfig as pr
from pp_reconfig.cli import main
from support import oracle
from support.nets import ring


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
