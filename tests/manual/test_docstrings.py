"""Each public name documents its arguments, what it returns and raises, and has an example that runs."""

import copy
import dataclasses
import doctest
import enum
import inspect
import re
from collections import defaultdict

import pandapower
import pandapower.networks
import pytest

import pp_reconfig as pr
from pp_reconfig import plugin_api
from pp_reconfig.search import registry

CONTRACTS = ("Optimiser", "Evaluator", "Objective", "DecisionKind", "Report", "Section")
PUBLIC = {
    f"{prefix}.{name}": getattr(module, name)
    for prefix, module, names in (
        ("pr", pr, pr.__all__),
        ("networks", pr.networks, pr.networks.__all__),
        ("plugin_api", plugin_api, CONTRACTS),
    )
    for name in names
    if callable(getattr(module, name))
}
METHODS = {
    method.__qualname__: method
    for kind in filter(inspect.isclass, PUBLIC.values())
    for name, method in inspect.getmembers(kind, inspect.isroutine)
    if not name.startswith("_") and (getattr(method, "__module__", None) or "").startswith("pp_reconfig")
}
# It refuses nothing.
NEVER_RAISE = ("pr.plugins",)


def entries(*documented):
    """The names that are explained under Args, Keyword Args or Attributes."""
    text = "\n\n".join(inspect.getdoc(each) or "" for each in documented)
    blocks = re.findall(r"^(?:Args|Keyword Args|Attributes):\n((?: {4}.*\n?)+)", text, re.MULTILINE)
    return set(re.findall(r"^ {4}\**(\w+): \S", "\n".join(blocks), re.MULTILINE))


def arguments(function):
    return set(inspect.signature(function).parameters) - {"self"}


def returns_something(function):
    return inspect.unwrap(function).__annotations__.get("return") not in (None, "None")


def attributes(kind):
    if issubclass(kind, enum.Enum):
        return set(kind.__members__)
    if kind is pr.State:
        return set(vars(kind))
    if dataclasses.is_dataclass(kind) and kind is not plugin_api.Section:  # its finer options have comments
        return {field.name for field in dataclasses.fields(kind)}
    return arguments(kind) if inspect.isfunction(kind.__init__) and kind is not plugin_api.Section else set()


def examples(value):
    return doctest.DocTestParser().get_examples(inspect.cleandoc(value.__doc__ or ""))


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented(name):
    value = PUBLIC[name]
    if inspect.isclass(value):
        assert {each for each in attributes(value) if not each.startswith("_")} - entries(*value.__mro__) == set()
    else:
        assert arguments(value) - entries(value) == set()
        assert "Returns:" in value.__doc__ or not returns_something(value)
        assert "Raises:" in value.__doc__ or name in NEVER_RAISE or name.startswith("networks.")
    assert examples(value)


@pytest.mark.parametrize("name", METHODS)
def test_a_public_method_is_documented(name):
    method = METHODS[name]
    assert (text := inspect.getdoc(method))
    assert arguments(method) - entries(method) == set()
    assert "Returns:" in text or not (arguments(method) and returns_something(method))


@pytest.fixture(scope="module")
def case33bw():
    return pandapower.networks.case33bw()


@pytest.mark.parametrize("name", [name for name, value in (PUBLIC | METHODS).items() if examples(value)])
def test_an_example_runs(name, case33bw, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_registered", defaultdict(dict))
    value = (PUBLIC | METHODS)[name]
    names = {each: getattr(plugin_api, each) for each in plugin_api.__all__}
    names |= {"__name__": "__main__", "pr": pr, "pandapower": pandapower, "net": copy.deepcopy(case33bw)}
    for example in examples(value):
        exec(compile(example.source, f"<example of {name}>", "single"), names)
    if any("print(" in example.source for example in examples(value)):  # so an error's example must raise it
        assert capsys.readouterr().out
