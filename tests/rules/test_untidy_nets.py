"""The rules of operation on generated nets, against brute force over runpp."""

import copy
import functools
import random

import pytest
from pandapower.toolbox import nets_equal

import pp_reconfig as pr
from support.best_restoration import Fault, isolable_faults
from support.best_state import allowed_states, check_reconfiguration
from support.generated import TROUBLES, troubled_net, troubles
from support.oracle import found_state, ties_across_shifts
from support.plans import check_plan
from support.readings import MARGIN, Meter
from support.seeds import seeds

QUICK = range(36)


@functools.lru_cache(len(QUICK))
def meter_of(seed):
    """Shared among the tests, so that each state is solved once."""
    return Meter(troubled_net(seed))


@pytest.fixture(scope="module", params=seeds(QUICK, range(2000)))
def seed(request):
    return request.param


@pytest.fixture
def meter(seed):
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


def check_reconfigure(meter, least_violation=False, **keywords):
    limits = pr.Limits(material_loading_percent=0, material_vm_pu=0) if least_violation else None
    result = pr.reconfigure(meter.net, limits=limits, **keywords)
    opened = state_of(result, meter.net)
    check_reconfiguration(meter, opened, least_violation=least_violation, **keywords)
    check_plan(meter, result.plan, opened, **keywords)
    check_verdict(meter, result, opened)
    if meter.wiring.loops(opened):
        assert any("loop" in note for note in result.notes), f"no note names the closed loop: {result.notes}"
    return result


def test_the_quick_seeds_cover_every_trouble():
    assert TROUBLES - set().union(*(troubles(meter_of(seed)) for seed in QUICK)) == set()


def test_a_seed_always_gives_the_same_net():
    assert nets_equal(troubled_net(3), troubled_net(3))


def test_the_power_flow_finds_the_solution_of_runpp(meter):
    wiring = meter.wiring
    meshed = [wiring.found - wiring.switches[wiring.branch_of[switch]] for switch in sorted(wiring.found)[:1]]
    states = [wiring.found, *allowed_states(wiring), *(s for s in meshed if not wiring.joins_unlike_phases(s))]
    table = pr.evaluate_topologies(meter.net, open_switches=[sorted(state) for state in states])
    tolerances = {"loss_mw": 1e-6, "min_vm_pu": 1e-6, "max_vm_pu": 1e-6, "max_loading_percent": 1e-3}
    assert meter.solution(wiring.found)
    for state, row in zip(states, table.to_dict("records"), strict=True):
        if solution := meter.solution(state):
            assert row["converged"], f"no solution, where runpp has {meter.describe(state)}"
            for name, tolerance in tolerances.items():
                expected = pytest.approx(getattr(solution, name), abs=tolerance)
                assert row[name] == expected, f"{name}, where runpp has {meter.describe(state)}"


def test_reconfigure_keeps_the_rules(meter):
    result = check_reconfigure(meter)
    assert result.objective_before == pytest.approx(meter.solution(meter.wiring.found).loss_mw, abs=1e-6)


def test_reconfigure_keeps_the_rules_that_its_keywords_change(meter, seed):
    if ties_across_shifts(meter.net):
        check_reconfigure(meter, least_violation=seed % 3 == 0, allow_interruption=True)
    else:
        check_reconfigure(meter, least_violation=True)


def test_restore_keeps_the_rules_and_its_table_agrees(meter, seed):
    net, rng = meter.net, random.Random(seed)
    faults = isolable_faults(net)
    # Most faults at the end of a feeder leave nothing to decide, so those that interrupt more are drawn more often.
    table, index = element = rng.choices(faults, [1 + 2 * dead_buses(meter.wiring, each) for each in faults])[0]
    keywords = {"shed": rng.random() < 0.7}
    if (net.bus.vn_kv < 1).sum() > 1 and rng.random() < 0.35:
        keywords["reverse_feed"] = True
    fault, result = Fault(meter, element, **keywords), pr.restore(net, {table: [index]}, **keywords)
    opened = state_of(result, net)

    fault.check(opened)
    check_plan(meter, result.plan, opened, reverse_feed=fault.reverse_feed)
    check_verdict(meter, result, opened, outage=True)
    assert set(result.plan["index"][result.plan.stage == "isolate"]) == fault.border - meter.wiring.found
    assert result.interrupted_mw == pytest.approx(fault.unsupplied_mw(fault.isolated))
    assert result.unsupplied_mw == pytest.approx(fault.unsupplied_mw(opened))

    row = pr.restoration_table(net, {table: [index]}, verify=False, **keywords).iloc[0]
    assert (row.operations, row.feasible) == (len(result.plan), result.feasible)
    assert (row.restored_mw, row.unsupplied_mw) == pytest.approx((result.restored_mw, result.unsupplied_mw))
    assert row.loss_mw == pytest.approx(result.after.loss_mw, abs=1e-6)

    assert result.lost_generation_mw == pytest.approx(fault.lost_generation_mw(opened))
    assert isinstance(result.tripped, tuple)
    if (breakers := fault.tripped()) is not None:
        assert sorted(result.tripped) == sorted(breakers), f"the breakers that feed a fault on {element}"


def dead_buses(wiring, element):
    opened = wiring.found | wiring.switches[wiring.named[element]]
    return len(wiring.supplied(wiring.found) - wiring.supplied(opened))
