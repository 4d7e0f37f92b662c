"""The short way through numba's compiler; kernels without a file, and where numba is told not to compile."""

import json
import linecache
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from pp_reconfig.kernels.compiler import KernelLibrary
from pp_reconfig.plugin_api import in_place_kernel, inner, kernel

CELL = """
@inner
def weight(at):
    return WEIGHTS[at]

@kernel
def weighted(x):
    return weight(0) * x
"""

STUDIES = """
import numpy as np
import pp_reconfig as pr
from support.nets import ring

net = ring((1.0, 2.0, 0.5, 1.5, 1.0))
scenarios = pr.Scenarios(load_factor=np.linspace(0.2, 1.2, 11), hours=np.ones(11))
states = [[], *([line] for line in net.line.index)]
losses = [
    *pr.evaluate_topologies(net, states).loss_mw,
    *pr.evaluate_topologies(net, states, scenarios=scenarios).loss_mw,
    pr.reconfigure(net).after.loss_mw,
    pr.restore(net, {"line": [1]}).after.loss_mw,
]
"""


def test_a_kernel_of_a_notebook_cell_runs_and_sees_new_values_when_the_cell_is_run_again(tmp_path, monkeypatch):
    name = str(tmp_path / "ipykernel_1" / "1.py")
    monkeypatch.setitem(linecache.cache, name, (len(CELL), None, CELL.splitlines(True), name))
    for weight in (2.0, 3.0):
        cell = {"__name__": "__main__", "kernel": kernel, "inner": inner, "WEIGHTS": np.array([weight])}
        exec(compile(CELL, name, "exec"), cell)
        assert cell["weighted"](2.0) == 2 * weight
        assert cell["weighted"].signatures


def test_without_the_compiler_studies_give_the_same_figures():
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    script = STUDIES + "print([float(loss) for loss in losses])"
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    exec(STUDIES, compiled := {})
    assert json.loads(done.stdout) == pytest.approx(compiled["losses"], rel=1e-9)


def test_a_kernel_that_another_release_has_kept_is_compiled_again(tmp_path):
    """Its index on disk names the class of an argument, which may have moved since."""
    (tmp_path / "scaling.py").write_text(
        "from pp_reconfig.kernels import kernel\n\n@kernel\ndef doubled(pair):\n    return 2 * pair.x\n"
    )
    for home in ("before", "after"):
        (tmp_path / f"{home}.py").write_text("from collections import namedtuple\nPair = namedtuple('Pair', 'x y')\n")
        script = f"import scaling, {home}; print(scaling.doubled({home}.Pair(4, 1)))"
        done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
        assert done.stdout.strip() == "8", done.stderr
        (tmp_path / f"{home}.py").unlink()


def in_a_cell(source):
    """So that no earlier run has left the kernel in a cache."""
    exec(source, cell := {"np": np, "kernel": kernel, "in_place_kernel": in_place_kernel, "inner": inner})
    return cell["run"]


def test_the_short_way_gives_what_python_gives():
    run = in_a_cell("""
@in_place_kernel
def run(z, x, flags, out, k):
    for row in range(len(z)):
        a, b = z[row, -1], z[row - 1, k]
        out[row, 0], out[row, 1], out[row, -2] = a * b - x[row], x[row] - a + 2 * b, (a + 1) * x[-k] ** 2
        out[row, -1] = flags[row] + (x[row] < k) / 2
        k -= 1
""")
    rng = np.random.default_rng(0)
    given = rng.normal(size=(4, 3)) + 1j * rng.normal(size=(4, 3)), rng.normal(size=8)[::2], rng.random(4) < 0.5
    ours, expected = np.zeros((2, 4, 4), complex)
    run(*given, ours, 2)
    run.py_func(*given, expected, 2)
    np.testing.assert_allclose(ours, expected, rtol=1e-14)
    assert isinstance(run.overloads[run.signatures[0]].library, KernelLibrary)


def test_what_the_short_way_cannot_take_is_compiled_as_usual(capsys):
    run = in_a_cell("""
@inner
def checked(x):
    if x < 0:
        raise ValueError("negative")
    return x

@inner
def shown(x):
    print(x)
    return x

@kernel
def run(x):
    return shown(sum([checked(each) ** 2 for each in x])) + (2 * x + 1).sum()
""")
    assert run(np.array([1.0, 2.0])) == 13
    assert capsys.readouterr().out == "5.0\n"
    with pytest.raises(ValueError, match="negative"):
        run(np.array([-1.0]))
    with pytest.raises(numba.TypingError):
        run("text")
