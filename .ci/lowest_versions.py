"""Prints a pin at the lower bound of each dependency that a user can install, for `make lowest`."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["conic"], *extras["all"]):
    if requirement.startswith("simbench"):  # its lower bound does not fit that of pandapower
        continue
    if bounded := re.match(r"([\w.-]+)[^>]*>=\s*([\w.]+)", requirement):
        print("{}=={}".format(*bounded.groups()))
    elif not requirement.startswith(project["name"]):
        raise SystemExit(f"pyproject.toml gives no lower bound for {requirement}.")
