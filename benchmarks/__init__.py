"""`make bench` and `make reproduce`. They use the tests' generators, and the record systems where those exist."""

import os
import sys
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # every figure is of one thread unless it says otherwise
    os.environ.setdefault(variable, "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
