"""The methods that were made for one objective search a front as a front."""

import pytest

import pp_reconfig as pr
from support.nets import named

METHODS = ["clonr", "binary_de"]
STUDIES = {
    "placement": {"units_mw": [0.4, 0.7, 1.0], "objectives": ["losses", "voltage_deviation"]},
    "switching": {"objectives": ["losses", "operations"]},
}


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize("name", ["bw33", "bw69"])
def test_they_beat_random_sampling(name, study):
    comparison = pr.compare(named(name), METHODS, seeds=8, max_evaluations=600, **STUDIES[study])
    assert (comparison.rank_test().loc[METHODS, "random"] < 0.01).all()
