"""The rules of switching, checked on a plan step by step.

Nothing here may import pp_reconfig.
"""

import pytest

from . import oracle
from .faults import lost_mw

TOLERANCES = {"loss_mw": 1e-6, "min_vm_pu": 1e-6, "max_loading_percent": 1e-3}


def check_figures(row, solution, where):
    for name, tolerance in TOLERANCES.items():
        assert row[name] == pytest.approx(getattr(solution, name), abs=tolerance), f"{name} of {where}"


def walk(net, plan, live):
    """Carry out `plan` on `net`, and assert that each row says what runpp finds. `live` are the buses as found.

    Returns the buses that had supply after every step.
    """
    always = set(live)
    for number, step in enumerate(plan.to_dict("records")):
        table, column = net[step["element"]], "closed" if step["element"] == "switch" else "in_service"
        where, closes = f"step {number} of\n{plan.iloc[:, :3]}", step["action"] == "close"
        assert table.at[step["index"], column] != closes, f"nothing changes in {where}"
        table.at[step["index"], column] = closes
        if (solution := oracle._solve_in_place(net)) is None:
            assert "no solution" in step["warning"], where
            continue
        if len(solution.supplied) > 1:
            check_figures(step, solution, where)
        off_mw = lost_mw(net, solution.supplied & live) - lost_mw(net, live)
        assert step["unsupplied_mw"] == pytest.approx(off_mw, abs=1e-9), f"{off_mw} MW are off after {where}"
        always &= solution.supplied
    return always


def check_plan(meter, plan, target, allow_interruption=False, reverse_feed=False, start=None):
    """Assert that `plan` leads from the net as found, or `start`, to `target`, and that every step may be taken."""
    wiring, load = meter.wiring, meter.net.load
    opened = wiring.found if start is None else start
    to_keep = wiring.supplied(opened) & wiring.supplied(target)
    steps = plan.to_dict("records")
    listed = ", ".join(f"{step['action']} {step['element']} {step['index']}" for step in steps)
    for number, step in enumerate(steps):
        switch, where = step["index"], f"step {number} of: {listed}"
        assert step["element"] == "switch", f"no switch is operated in {where}"
        assert (switch in opened) == (step["action"] == "close"), f"nothing changes in {where}"
        opened = opened ^ {switch}
        supplied = wiring.supplied(opened)
        if step.get("stage") == "isolate":
            to_keep &= supplied
            continue
        assert allow_interruption or to_keep <= supplied, f"buses {sorted(to_keep - supplied)} lose supply in {where}"
        assert not wiring.joins_unlike_phases(opened), f"unlike phases are joined in {where}"
        assert reverse_feed or not wiring.fed_backwards(opened), f"a bus is fed from a lower level in {where}"
        if allow_interruption or "unsupplied_mw" in step:
            off_mw = (load.p_mw * load.scaling)[~load.bus.isin(supplied)].sum()
            assert step["unsupplied_mw"] == pytest.approx(off_mw), f"{off_mw} MW are off after {where}"
        branch = wiring.branch_of[switch]
        if switch in wiring.disconnectors and branch in wiring.live_branches(opened - {switch}):
            assert switch in wiring.load_breaking(branch), f"a disconnector does a load switch's job in {where}"
            assert "disconnector" in step["warning"].lower(), f"a live disconnector has no warning in {where}"
        if solution := meter.solution(opened):
            check_figures(step, solution, where)
    assert opened == target, f"switches {sorted(opened ^ target)} are not as in the result after: {listed}"
