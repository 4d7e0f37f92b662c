"""The rules of operation on generated nets, against brute force over runpp."""

import copy
import functools
import random

import pytest
from pandapower.toolbox import nets_equal

import pp_reconfig as pr
from support.best_restoration import Fault, isolable_faults
from support.best_state import allowed_states, check_best, check_state
from support.generated import TROUBLES, troubled_net, troubles
from support.oracle import found_state, ties_across_shifts
from support.plans import check_figures, check_plan
from support.readings import MARGIN, Meter
from support.seeds import seeds

QUICK = range(36)
METHODS = ("auto", "binary_de", "clonr", "mepso", "mots", "nsga2", "random")
KNOWN_MISSES = {
    "test_restore_keeps_the_rules_and_its_table_agrees[1001]": "it does not cut off 50 kW to restore 52 kW",
}


@functools.lru_cache(len(QUICK))
def meter_of(seed):
    """Shared among the tests, so that each state is solved once."""
    return Meter(troubled_net(seed))


@pytest.fixture(scope="module", params=seeds(QUICK, range(2000)))
def seed(request):
    return request.param


@pytest.fixture
def meter(seed, request):
    if reason := KNOWN_MISSES.get(request.node.name):
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    return meter_of(seed)


def state_of(result, net):
    # Copying only what apply writes saves a tenth of the sweep's time.
    net = copy.copy(net)
    net.switch, net.line, net.trafo = net.switch.copy(), net.line.copy(), net.trafo.copy()
    result.apply(net)
    assert net.line.in_service.all() and net.trafo.in_service.all()
    return found_state(net).open_switches


def check_verdict(meter, result, opened, outage=False):
    """`violations` and `feasible` say what runpp finds."""
    rows = {(row["element"], row["index"], row["quantity"]): row for row in result.violations.to_dict("records")}
    surely, perhaps = ({limit[:3]: limit for limit in meter.broken(opened, outage, m)} for m in (MARGIN, -MARGIN))
    story = f"\nviolations lists {list(rows)}\nrunpp: {meter.describe(opened, outage)}"
    assert surely.keys() <= rows.keys() <= perhaps.keys(), f"the violations are not those of runpp{story}"
    assert result.feasible == (not rows), f"feasible is {result.feasible}{story}"
    assert result.after.loss_mw == pytest.approx(meter.solution(opened).loss_mw, abs=1e-6)
    for name, row in rows.items():
        bound = meter.bounds[perhaps[name]]
        expected = {
            "value": meter.values(opened)[name],
            "limit": bound.outage if outage else bound.normal,
            "before": meter.values(meter.wiring.found)[name],
        }
        tolerance = 1e-3 if name[2] == "loading_percent" else 1e-5
        for column, value in expected.items():
            # An open ideal switch carries nothing, and runpp gives it no figure.
            value = 0.0 if name[0] == "switch" and value != value and row.get(column) == 0 else value
            assert row.get(column) == pytest.approx(value, abs=tolerance, nan_ok=True), f"{column} of {name}{story}"


def check_reconfigure(meter, least_violation=False, search=None, **permissions):
    """With the keywords `search` the result has to keep the rules, but need not be the best."""
    limits = pr.Limits(material_loading_percent=0, material_vm_pu=0) if least_violation else None
    result = pr.reconfigure(meter.net, limits=limits, **permissions, **search or {})
    opened = state_of(result, meter.net)
    check_state(meter, opened, least_violation, **permissions)
    if not search:
        check_best(meter, opened, least_violation, **permissions)
    check_plan(meter, result.plan, opened, **permissions)
    check_verdict(meter, result, opened)
    assert result.objective_before == pytest.approx(meter.solution(meter.wiring.found).loss_mw, abs=1e-6)
    if meter.wiring.loops(opened):
        assert any("loop" in note for note in result.notes), f"no note names the closed loop: {result.notes}"


def check_restore(meter, element, shed=True, search=None, **permissions):
    net, faulted, fault = meter.net, {element[0]: [element[1]]}, Fault(meter, element, shed, **permissions)
    result = pr.restore(net, faulted, shed=shed, **permissions, **search or {})
    opened = state_of(result, net)
    fault.check_state(opened)
    check_plan(meter, result.plan, opened, **permissions)
    check_verdict(meter, result, opened, outage=True)
    assert set(result.plan["index"][result.plan.stage == "isolate"]) == fault.border - meter.wiring.found
    assert result.interrupted_mw == pytest.approx(fault.unsupplied_mw(fault.isolated))
    assert result.unsupplied_mw == pytest.approx(fault.unsupplied_mw(opened))
    assert result.lost_generation_mw == pytest.approx(fault.lost_generation_mw(opened))
    if (breakers := fault.tripped()) is not None:
        assert sorted(result.tripped) == sorted(breakers), f"the breakers that feed a fault on {element}"
    if search:
        return
    fault.check_best(opened)
    row = pr.restoration_table(net, faulted, shed=shed, verify=False, **permissions).iloc[0]
    assert (row.operations, row.feasible) == (len(result.plan), result.feasible)
    assert (row.restored_mw, row.unsupplied_mw) == pytest.approx((result.restored_mw, result.unsupplied_mw))
    assert row.loss_mw == pytest.approx(result.after.loss_mw, abs=1e-6)


def drawn_permissions(net, rng, chance):
    """Only those that make a difference in the net."""
    matters = {"allow_interruption": ties_across_shifts(net), "reverse_feed": (net.bus.vn_kv < 1).sum() > 1}
    return {name: True for name in matters if matters[name] and rng.random() < chance}


def drawn_fault(meter, rng):
    """Most faults at the end of a feeder leave nothing to decide, so those that interrupt more come more often."""
    wiring, faults = meter.wiring, isolable_faults(meter.net)
    left = [wiring.supplied(wiring.found | wiring.switches[wiring.named[fault]]) for fault in faults]
    return rng.choices(faults, [1 + 2 * (len(meter.net.bus) - len(buses)) for buses in left])[0]


def test_the_quick_seeds_cover_every_trouble():
    assert TROUBLES - set().union(*(troubles(meter_of(seed)) for seed in QUICK)) == set()


def test_a_seed_always_gives_the_same_net():
    assert nets_equal(troubled_net(3), troubled_net(3))


def test_the_power_flow_finds_the_solution_of_runpp(meter):
    wiring = meter.wiring
    meshed = [wiring.found - wiring.switches[wiring.branch_of[switch]] for switch in sorted(wiring.found)[:1]]
    states = [wiring.found, *allowed_states(wiring), *(s for s in meshed if not wiring.joins_unlike_phases(s))]
    table = pr.evaluate_topologies(meter.net, open_switches=[sorted(state) for state in states])
    assert meter.solution(wiring.found)
    for state, row in zip(states, table.to_dict("records"), strict=True):
        if solution := meter.solution(state):
            assert row["converged"], f"no solution, where runpp has {meter.describe(state)}"
            assert row["max_vm_pu"] == pytest.approx(solution.max_vm_pu, abs=1e-6)
            check_figures(row, solution, meter.describe(state))


def test_reconfigure_keeps_the_rules(meter):
    check_reconfigure(meter)


def test_a_step_of_voltage_counts_as_much_as_a_step_of_loading():
    """Two states each mend one of two violations, with equal relief. One loses 27 kW, and the other 68 kW."""
    check_reconfigure(meter_of(1845))


def test_restore_keeps_the_rules_and_its_table_agrees(meter, seed):
    rng = random.Random(seed)
    check_restore(meter, drawn_fault(meter, rng), rng.random() < 0.7, **drawn_permissions(meter.net, rng, 0.35))


def test_the_rules_hold_with_other_keywords_and_methods(meter, seed):
    rng = random.Random(-seed)
    permissions = drawn_permissions(meter.net, rng, 0.8)
    search = {"method": rng.choice(METHODS), "max_evaluations": rng.choice([4, 12, 40]), "seed": seed}
    if seed % 4 == 0:
        check_restore(meter, drawn_fault(meter, rng), rng.random() < 0.7, search, **permissions)
    elif seed % 4 == 1:
        check_reconfigure(meter, rng.random() < 0.3, search, **permissions)
    else:
        check_reconfigure(meter, not permissions or rng.random() < 0.3, **permissions)
