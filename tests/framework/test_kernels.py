"""Kernels where numba has no file to look at, and where it is told not to compile."""

import json
import linecache
import os
import subprocess
import sys

import numpy as np
import pytest

from pp_reconfig.plugin_api import inner, kernel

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
states = [[line] for line in net.line.index]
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
