"""Runs the benchmarks, or those named, and writes their tables between the marks in docs/performance.md."""

import os
import platform
import re
import sys
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
_MARKED = r"(<!-- table: ({}) -->\n).*?(<!-- end -->)"


def machine():
    cpu = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpu.read_text()) if cpu.exists() else None
    packages = ("pandapower", "numba", "power-grid-model", "lightsim2grid", "pymoo")
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    processor = model[1] if model else platform.machine()
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}."


def main(wanted):
    names = [match[2] for match in re.finditer(_MARKED.format(r"\w+"), PAGE.read_text(), re.DOTALL)]
    if unknown := set(wanted) - set(names):
        sys.exit(f"No benchmark is called {', '.join(unknown)}. Choose from: {', '.join(names)}.")
    for name in wanted or names:
        table = machine() if name == "machine" else import_module(f"benchmarks.{name}").table().strip()
        print(f"\n{name}\n{table}", flush=True)
        text = PAGE.read_text()
        match = re.search(_MARKED.format(name), text, re.DOTALL)
        PAGE.write_text(f"{text[: match.end(1)]}{table}\n{text[match.start(3) :]}")


if __name__ == "__main__":
    main(sys.argv[1:])
