"""The table in docs/compatibility.md is what really happens. Run this file as a script to rewrite it."""

import re
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

import pandapower
import pytest

import pp_reconfig as pr

PAGE = Path(__file__).parents[2] / "docs" / "compatibility.md"
MARKED = re.compile(r"(<!-- table -->\n)(.*?)(<!-- end -->)", re.DOTALL)
GENERAL = ("auto", "binary_de", "clonr", "exhaustive", "mepso", "mots", "nsga2", "random")
WORKS, REFUSED = "yes", "no"


@cache
def ring():
    """A loop of five lines with a capacitor, and the data that every evaluator needs."""
    net = pandapower.create_empty_network()
    buses = pandapower.create_buses(net, 5, vn_kv=20.0)
    pandapower.create_ext_grid(net, 0)
    pandapower.create_loads(net, buses[1:], p_mw=[0.5, 0.9, 0.7, 1.1], q_mvar=0.3)
    pandapower.create_lines_from_parameters(net, buses, [1, 2, 3, 4, 0], 2.0, 0.3, 0.2, 10.0, 0.4)
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 0.9, 0.6, 10.0
    net.line.loc[4, "in_service"] = False
    pandapower.create_shunt(net, 3, q_mvar=-0.3, step=0, max_step=1, controllable=True)
    return net


STEPS = pr.Discrete("shunt", "step", {0: range(2)})
STUDIES = {
    "`reconfigure`": lambda **given: pr.reconfigure(ring(), **given),
    "`reconfigure`, with dispatch": lambda **given: pr.reconfigure(ring(), **{"dispatch": True} | given),
    "`reconfigure_pareto`": lambda **given: pr.reconfigure_pareto(ring(), max_points=2, **given),
    "`place_dg`": lambda **given: pr.place_dg(ring(), [0.5], max_points=2, **given),
    "`optimise`, values": lambda **given: pr.optimise(ring(), [STEPS], **given),
    "`optimise`, a mix": lambda **given: pr.optimise(ring(), [pr.Switches(), STEPS, pr.NewUnits([0.5])], **given),
    "`optimise_pareto`": lambda **given: pr.optimise_pareto(ring(), [pr.Switches(), STEPS], max_points=2, **given),
    "`restore`": lambda **given: pr.restore(ring(), {"line": [1]}, **given),
    "`select_controls`": lambda **given: pr.select_controls(ring(), contingencies=[], **given),
}


def shipped(kind):
    return sorted(point.name for point in distribution("pp-reconfig").entry_points.select(group=f"pp_reconfig.{kind}s"))


@cache
def choices():
    """The rows of the table, each with its keywords."""
    uncertain = {"uncertainty": pr.Uncertainty(load=0.05)}
    rows = {f'`method="{name}"`': {"method": name} for name in shipped("optimiser")}
    rows |= {"`scenarios`": {"scenarios": pr.Scenarios(load_factor=[0.6, 1.0])}, "`uncertainty`": uncertain}
    rows |= {"`dispatch=True`": {"dispatch": True}, "`bound=True`": {"bound": True}}
    for name in shipped("evaluator"):
        if name in ("compiled", "enclosure"):  # the defaults, without and with uncertainty
            continue
        if name in ("krawczyk", "linear", "monte_carlo"):
            rows[f'`evaluator="{name}"`, `uncertainty`'] = {"evaluator": name, **uncertain}
        else:
            rows[f'`evaluator="{name}"`'] = {"evaluator": name}
    return rows


def outcome(study, keywords):
    """Any other exception is a fault, and so is a refusal that does not name what it refuses."""
    budget = 2 if keywords.get("evaluator") == "runpp" else 60
    try:
        result = STUDIES[study](max_evaluations=budget, progress=False, **keywords)
    except (pr.UnsupportedError, pr.InputError) as error:
        names = [value if isinstance(value, str) else key for key, value in keywords.items()]
        assert any(name in str(error).replace("three-phase", "three_phase") for name in names), f"{study}: {error}"
        return REFUSED
    assert result.feasible and result.evaluations > 0, study
    return WORKS


def row_of(choice):
    return [choice, *(outcome(study, choices()[choice]) for study in STUDIES)]


@cache
def documented():
    lines = MARKED.search(PAGE.read_text("utf-8"))[2].splitlines()
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in lines]


def test_the_table_has_every_study_and_every_shipped_method_and_evaluator():
    head, _, *rows = documented()
    assert head[1:] == list(STUDIES)
    assert [row[0] for row in rows] == list(choices())


@pytest.mark.parametrize("choice", choices())
def test_a_row_of_the_table_is_what_happens(choice):
    assert row_of(choice) in documented(), "Run this file as a script to rewrite the table."


def test_every_general_method_works_in_every_study():
    rows = {row[0]: set(row[1:]) for row in documented()}
    assert {name: rows[f'`method="{name}"`'] for name in GENERAL} == {name: {WORKS} for name in GENERAL}


if __name__ == "__main__":
    table = [["", *STUDIES], ["---"] * (1 + len(STUDIES)), *map(row_of, choices())]
    text = "".join(f"| {' | '.join(row)} |\n" for row in table)
    PAGE.write_text(MARKED.sub(lambda match: match[1] + text + match[3], PAGE.read_text("utf-8")), "utf-8")
