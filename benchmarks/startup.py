"""What a new process pays before its first result."""

import os
import subprocess
import sys
import tempfile

from benchmarks.common import markdown

_SCRIPT = """
import time
started = time.perf_counter()
import pandapower
imported = time.perf_counter()
import pandapower.networks
net = pandapower.networks.{net}()
built = time.perf_counter()
import pp_reconfig as pr
pr.reconfigure(net)
first = time.perf_counter()
pr.reconfigure(net)
print(imported - started, first - built, time.perf_counter() - first)
"""
_HELP = """
import time
started = time.perf_counter()
from pp_reconfig.cli import parser
parser().format_help()
print(time.perf_counter() - started)
"""


def _times(script, **environment):
    done = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | environment, capture_output=True, text=True, check=True
    )
    return [float(word) for word in done.stdout.split()]


def table():
    rows = []
    for title, net in (
        ("mv_oberrhein (a tree)", "mv_oberrhein"),
        ("example_multivoltage (meshes, gens)", "example_multivoltage"),
    ):
        with tempfile.TemporaryDirectory() as empty:
            cold, *later = (_times(_SCRIPT.format(net=net), NUMBA_CACHE_DIR=empty) for _ in range(3))
        imported, first, second = min(later, key=lambda times: times[1])
        rows.append([title, *(f"{s:.1f}" for s in (cold[1], imported, first, first - second))])
    header = [
        "Net",
        "First use ever, s",
        "import pandapower, s",
        "First call in a new process, s",
        "Of that, start-up, s",
    ]
    return markdown(header, rows) + f"\n\n`pp-reconfig --help` adds {_times(_HELP)[0]:.2f} s to the start of Python."
