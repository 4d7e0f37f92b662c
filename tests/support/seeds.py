"""A few seeds of a property test run with every change, and the rest with `make reproduce`."""

import pytest


def seeds(quick, sweep):
    return [*quick, *(pytest.param(seed, marks=pytest.mark.slow) for seed in sweep if seed not in quick)]
