"""Arguments that cannot be meant are refused, in every public call."""

import inspect
import math
import warnings

import numpy as np
import pandas as pd
import pytest

import pp_reconfig as pr
from support.results import result_of, town

NEEDED = {
    "net": town(),
    "decisions": [pr.Switches()],
    "faulted": {"line": [14]},
    "elements": {"line": [14]},
    "units_mw": [1.0],
    "uncertainty": pr.Uncertainty(load=0.1),
    "irradiance_w_per_m2": 800,
    "records": pd.DataFrame({"load_factor": [1.0] * 24}),
    "path": "profiles.csv",
    "bus": 20,
    "speed_m_s": (6, 7),
    "kind": "objective",
    "name": "own",
    "plugin": lambda state: 0.0,
}
CALLS = {
    name: call
    for module in (pr, pr.networks)
    for name in module.__all__
    if inspect.isfunction(call := getattr(module, name)) or call in (pr.Limits, pr.WindUnit, pr.UnrestoredLoad)
}


def with_default(*kinds):
    return [
        (name, each.name)
        for name, call in CALLS.items()
        for each in inspect.signature(call).parameters.values()
        if type(each.default) in kinds
    ]


def assert_refused(name, argument, value):
    parameters, known = inspect.signature(CALLS[name]).parameters, NEEDED
    given = {key: known[key] for key, each in parameters.items() if each.default is each.empty and key in known}
    with pytest.raises(pr.InputError, match=argument):
        CALLS[name](**given | {argument: value})


def test_no_flag_takes_a_text_or_a_list():
    flags = with_default(bool)
    assert len(flags) > 40
    for name, argument in flags:
        for value in ("False", "no", 2, np.array([True, False])):
            assert_refused(name, argument, value)


def test_no_number_takes_a_flag_or_a_list():
    numbers = with_default(int, float)
    assert len(numbers) > 40
    for name, argument in numbers:
        for value in (True, "1,5", ["a"]):
            assert_refused(name, argument, value)


@pytest.mark.parametrize(
    "given",
    [
        {"max_vm_pu": 105},
        {"max_vm_pu": 21.0},
        {"max_vm_pu": 253},
        {"max_vm_pu": 0.05},
        {"min_vm_pu": 95},
        {"min_vm_pu": 95, "max_vm_pu": 105},
        {"material_vm_pu": 1},
    ],
)
def test_a_voltage_must_be_in_per_unit(given):
    with pytest.raises(pr.InputError, match="must be a voltage in per unit"):
        pr.Limits(**given)


def test_a_limit_may_still_be_lifted_and_a_loading_as_a_share_is_questioned():
    with warnings.catch_warnings(action="error"):
        for lifted in (2, 10, 99, 1e9, math.inf):
            pr.Limits(min_vm_pu=0, max_vm_pu=lifted, max_loading_percent=lifted)
    with pytest.warns(UserWarning, match="Did you mean 80") as caught:
        pr.Limits(max_loading_percent=0.8)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "given",
    [
        {"per_degc": -0.45},
        {"ambient_degc": 298.15},
        {"ambient_degc": [20, 21, 22]},
        {"noct_degc": 318},
        {"noct_degc": math.nan},
        {"irradiance_w_per_m2": [0, 2.9e6]},
    ],
)
def test_pv_data_in_other_units(given):
    with pytest.raises(pr.InputError, match=next(iter(given))):
        pr.pv_factor(**{"irradiance_w_per_m2": [400, 800]} | given)


@pytest.mark.parametrize(
    ("call", "meant"),
    [
        (lambda net: pr.reconfigure(net, "branch_exchnge"), "branch_exchange"),
        (lambda net: pr.reconfigure_pareto(net, method="NSGA-II"), "nsga2"),
        (lambda net: pr.restore(net, {"line": [14]}, method="Auto"), "auto"),
        (lambda net: pr.interval_power_flow(net, pr.Uncertainty(load=0.1), "montecarlo"), "monte_carlo"),
        (lambda net: pr.compare(net, ["MOTS"]), "mots"),
    ],
)
def test_a_misspelt_method_gets_a_suggestion(call, meant):
    with pytest.raises(pr.InputError, match=f"Did you mean '{meant}'"):
        call(town())


def test_so_does_a_misspelt_keyword():
    with pytest.raises(TypeError, match="Did you mean 'max_operations'"):
        pr.reconfigure(town(), max_operation=2)


def test_the_methods_of_a_result_check_too():
    with pytest.raises(pr.InputError, match="scale"):
        result_of("pareto").knee_set(scale="False")


@pytest.mark.parametrize(("pair", "meaning"), [((0.9, 1.1), r"\+90 % to \+110 %"), ((0, 30), r"\+3000 %")])
def test_factors_or_percent_as_an_uncertainty_are_questioned(pair, meaning):
    with pytest.warns(UserWarning, match=meaning):
        pr.Uncertainty(load=pair)
