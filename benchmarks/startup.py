"""What a new process pays before its first result."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandapower

from benchmarks.common import load, markdown

_SCRIPT = """
import time
import pandapower, pandapower.networks
net = {net}
{call}
print(time.process_time())
"""
_OURS, _THEIRS = "import pp_reconfig as pr; pr.reconfigure(net)", "pandapower.runpp(net)"
_ROUNDS = 2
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


def _row(title, net):
    """The best of a few processes of each kind, which take turns."""
    rounds = []
    for _ in range(_ROUNDS):
        with tempfile.TemporaryDirectory() as empty:
            scripts = (_SCRIPT.format(net=net, call=call) for call in (_THEIRS, _OURS, _OURS))
            rounds.append([_times(script, NUMBA_CACHE_DIR=empty)[0] for script in scripts])
    theirs, cold, warm = map(min, zip(*rounds, strict=True))
    return [title, f"{theirs:.1f}", f"{cold:.1f}", f"{cold / theirs:.2f}", f"{warm / theirs:.2f}"]


def table():
    rows = [
        _row("mv_oberrhein (a tree)", "pandapower.networks.mv_oberrhein()"),
        _row("example_multivoltage (meshes, gens)", "pandapower.networks.example_multivoltage()"),
    ]
    with tempfile.TemporaryDirectory() as folder:
        pandapower.to_json(load("1-MV-rural--0-sw"), path := str(Path(folder) / "net.json"))
        rows.append(_row("1-MV-rural--0-sw (parallel transformers), from a file", f"pandapower.from_json({path!r})"))
    header = [
        "Net",
        "To the first `runpp`, s",
        "To the first `reconfigure` ever, s",
        "Ratio",
        "Ratio in a later process",
    ]
    return markdown(header, rows) + f"\n\n`pp-reconfig --help` adds {_times(_HELP)[0]:.2f} s to the start of Python."
