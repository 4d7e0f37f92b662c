"""Programs written against these names must keep working. After an addition, run this file to pin it."""

import ast
import dataclasses
import enum
import inspect
from pathlib import Path

import pp_reconfig as pr
from pp_reconfig import plugin_api
from pp_reconfig.cli.arguments import parser
from pp_reconfig.search import registry

PINNED = Path(__file__).with_name("public_surface.txt")


def signature(function):
    plain = inspect.signature(getattr(function, "py_func", function))
    parameters = [parameter.replace(annotation=parameter.empty) for parameter in plain.parameters.values()]
    return str(plain.replace(parameters=parameters, return_annotation=plain.empty))


def describe(name, value):
    if not inspect.isclass(value) or not value.__module__.startswith("pp_reconfig"):
        is_function = inspect.isfunction(getattr(value, "py_func", value))
        yield name + (signature(value) if is_function else "")
        return
    yield name
    if issubclass(value, enum.Enum):
        yield from (f"{name}.{member.name} = {member.value!r}" for member in value)
        return
    for field in dataclasses.fields(value) if dataclasses.is_dataclass(value) else ():
        if not field.name.startswith("_"):
            yield f"{name}.{field.name}" + ("" if field.default is dataclasses.MISSING else f" = {field.default!r}")
    fields = getattr(value, "__dataclass_fields__", {})
    ours = (kind for kind in value.__mro__ if kind.__module__.startswith("pp_reconfig"))
    for member in {member for kind in ours for member in vars(kind)} - set(fields):
        if not member.startswith("_"):
            found = getattr(value, member)
            yield f"{name}.{member}" + (signature(found) if inspect.isroutine(found) and callable(found) else "")


def surface():
    for prefix, module in (("pr", pr), ("networks", pr.networks), ("plugin_api", plugin_api)):
        for name in module.__all__:
            yield from describe(f"{prefix}.{name}", getattr(module, name))
    for kind in ("optimiser", "evaluator", "objective", "decision"):
        for name, (point, *_) in registry._installed(kind).items():
            if point.value.startswith(("pp_reconfig_plugins", "pp_reconfig:")):
                yield f"{kind} {name}"
                if kind == "optimiser":
                    yield from describe(f"{kind} {name} options", point.load().Options)
    for command, sub in parser()._subparsers._group_actions[0].choices.items():
        yield from (f"pp-reconfig {command} {flag}" for flag in sub._option_string_actions)


def parameters(line):
    """The positional ones in their order, and the keywords, each with its default."""
    given = ast.parse(f"def f({line.partition('(')[2]}: pass").body[0].args
    positional = [each.arg for each in (*given.posonlyargs, *given.args)]
    defaults = [None] * (len(positional) - len(given.defaults)) + given.defaults
    pairs = [
        *zip(positional, defaults, strict=True),
        *zip((each.arg for each in given.kwonlyargs), given.kw_defaults, strict=True),
    ]
    return positional, {name: default and ast.unparse(default) for name, default in pairs}


def still_works(old, new):
    """Whether every call that fitted the old signature fits the new one, and means the same."""
    (was_positional, was), (positional, now) = parameters(old), parameters(new)
    is_kept = all(name in now and default in (None, now[name]) for name, default in was.items())
    is_optional = all(default is not None for name, default in now.items() if name not in was)
    return positional[: len(was_positional)] == was_positional and is_kept and is_optional


def test_the_public_surface_only_grows():
    now, pinned = set(surface()), set(PINNED.read_text().splitlines())
    calls = {line.partition("(")[0]: line for line in now if line.endswith(")") and " = " not in line}
    names = {line.partition(" = ")[0] for line in now}
    gone = [
        line
        for line in sorted(pinned - now)
        if line not in names and not ((new := calls.get(line.partition("(")[0])) and still_works(line, new))
    ]
    assert gone == [], "removed or changed"
    assert sorted(now - pinned) == [], "added, but not pinned"


def test_a_signature_may_gain_optional_arguments_only():
    old = "f(net, method='auto', *, seed=0)"
    assert still_works(old, "f(net, method='auto', size=1, *, more=None, seed=0)")
    for new in (
        "f(net, *, method='auto', seed=0)",
        "f(net, method='auto', *, seed=1)",
        "f(net, method='auto', *, seed=0, more)",
    ):
        assert not still_works(old, new)


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in sorted({*surface(), *PINNED.read_text().splitlines()})))
