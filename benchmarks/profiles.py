"""`read_profiles` on a year of quarter hours, against `pandas.read_csv` on the same file."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import markdown

_TIMES = pd.date_range("2023-01-01", periods=35_040, freq="15min")
# Each file is read in a process of its own, which may not take more than 2 GB.
_SCRIPT = """
import json, resource, sys, time
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
import pandas as pd
from pp_reconfig import InputError, read_profiles
started = time.process_time()
try:
    found = read_profiles(sys.argv[1])
    energy = float(found.hours @ found.profiles["load", "p_mw"].to_numpy().sum(axis=1))
    del found
except InputError as error:
    assert "the limit of" in str(error), error
    energy = None
ours, peak = time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
started = time.process_time()
if energy is not None:
    pd.read_csv(sys.argv[1], **json.loads(sys.argv[2]))
print(json.dumps([energy, ours, time.process_time() - started, peak / 1024]))
"""


def _wide(file, values, separator=",", decimal=".", heading="load.{}.p_mw", times=_TIMES, layout="%Y-%m-%d %H:%M:%S"):
    """The rows repeat, since formatting 35 million numbers takes longer than all the rest."""
    rows = [separator.join(f"{value:g}" for value in row).replace(".", decimal) for row in values]
    file.write(separator.join(["time", *map(heading.format, range(values.shape[1]))]) + "\n")
    file.writelines(f"{time}{separator}{rows[at % len(rows)]}\n" for at, time in enumerate(times.strftime(layout)))


def _long(file, values):
    file.write("time,load,p_mw\n")
    times = _TIMES.astype(str).tolist()
    for load, column in enumerate(values.T.tolist()):
        file.writelines(f"{time},{load},{column[at % len(column)]}\n" for at, time in enumerate(times))


def table():
    values = np.random.default_rng(0).uniform(0.01, 0.2, (480, 1000)).round(4)
    energy = values.sum(axis=0) * len(_TIMES) / len(values) / 4
    meter = ";", ",", "load {} [kWh]", _TIMES[::-1], "%d.%m.%Y %H:%M"
    cases = {
        "1,000 loads": (lambda file: _wide(file, values), {}, energy.sum()),
        "1,000 loads; kWh, decimal commas, 31.12.2023, newest first": (
            lambda file: _wide(file, 250 * values, *meter),
            {"sep": ";", "decimal": ","},
            energy.sum(),
        ),
        "250 loads, a row per load and time": (lambda file: _long(file, values[:, :250]), {}, energy[:250].sum()),
        "4,000 loads, past the limit": (lambda file: _wide(file, np.tile(values, 4)), {}, None),
    }
    rows = []
    for title, (write, options, expected) in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            with (path := Path(folder, "year.csv")).open("w") as file:
                write(file)
            command = [sys.executable, "-c", _SCRIPT, str(path), json.dumps(options)]
            found, ours, theirs, peak = json.loads(subprocess.check_output(command))
            assert found is None if expected is None else np.isclose(found, expected), title
            times = (
                [f"{ours:.1f}, refused", "", ""]
                if found is None
                else [f"{s:.1f}" for s in (ours, theirs, ours / theirs)]
            )
            rows.append([title, f"{path.stat().st_size / 1e6:.0f}", *times, f"{peak:.0f}"])
    return markdown(["File", "MB", "read_profiles, s", "pandas, s", "Ratio", "Peak memory, MB"], rows)
