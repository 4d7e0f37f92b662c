"""The wheel and the example plugin, installed into a folder of their own and used outside the checkout."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(source, target):
    pip = sys.executable, "-m", "pip", "install", "--quiet", "--no-compile"
    run(*pip, "--no-deps", "--no-index", "--no-build-isolation", "--target", target, source)
    return {**os.environ, "PYTHONPATH": str(target)}


def test_the_example_plugin_is_found_once_installed_and_conforms(tmp_path):
    script = """
import pp_reconfig as pr
pr.check_plugin("optimiser", "hill_climb"), pr.check_plugin("objective", "voltage_spread")
print(round(1000 * pr.reconfigure(pr.networks.bw33(), "hill_climb").after.loss_mw, 3))
"""
    environment = install(ROOT / "plugins" / "example", tmp_path / "site")
    assert run(sys.executable, "-c", script, env=environment, cwd=tmp_path).strip() == "139.551"


def built_wheel(folder):
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT)
    (wheel,) = folder.glob("*.whl")
    return wheel


def installed_command(source, folder, *arguments):
    environment = install(source, folder / "site")
    where = run(sys.executable, "-c", "import pp_reconfig; print(pp_reconfig.__file__)", env=environment, cwd=folder)
    assert where.startswith(str(folder))
    return json.loads(run(folder / "site" / "bin" / "pp-reconfig", *arguments, "--json", env=environment, cwd=folder))


def test_the_wheel_holds_both_packages_and_their_data(tmp_path):
    wheel = built_wheel(tmp_path)
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0] for name in names if "dist-info" not in name} == {"pp_reconfig", "pp_reconfig_plugins"}
    assert {"pp_reconfig/py.typed", "pp_reconfig/report/page.html.jinja"} <= set(names)
    assert installed_command(wheel, tmp_path, "check", "bw33")["n_states"] == 50_751


@pytest.mark.slow  # each install compiles its kernels anew
@pytest.mark.parametrize("source", [built_wheel, lambda _: f"git+{ROOT.as_uri()}"], ids=["wheel", "git"])
def test_an_install_runs_the_main_job(source, tmp_path):
    printed = installed_command(source(tmp_path), tmp_path, "run", "bw33")
    assert 1000 * printed["after"]["loss_mw"] == pytest.approx(139.551, abs=1e-3)


def test_a_cached_kernel_is_renewed_when_a_function_that_it_calls_changes(tmp_path):
    (tmp_path / "outer.py").write_text(
        "from pp_reconfig.kernels import kernel\nfrom callee import value\n@kernel\ndef outer(): return value()\n"
    )
    for expected in (1, 22):
        (tmp_path / "callee.py").write_text(
            f"from pp_reconfig.kernels import inner\n\n@inner\ndef value():\n    return {expected}\n"
        )
        assert int(run(sys.executable, "-c", "from outer import outer; print(outer())", cwd=tmp_path)) == expected
    assert list(tmp_path.rglob("*.nbi"))
