"""The rules of a reconfiguration, by brute force over runpp.

Nothing here may import pp_reconfig.
"""

import itertools
import math

from .readings import MARGIN, MATERIAL

LOSS_TOLERANCE_MW = 1e-6


def allowed_states(wiring, allow_interruption=False, reverse_feed=False):
    """The radial states that the rules of switching allow."""
    found = wiring.found
    operable = [
        branch
        for branch, switches in wiring.switches.items()
        if switches and branch.table != "trafo"
        if allow_interruption or not wiring.joins_unlike_phases(found - switches)
    ]
    kept = found.difference(*(wiring.switches[branch] for branch in operable))
    everyone, trees = wiring.supplied(found), []
    for branches in itertools.combinations(operable, wiring.loops(kept)):
        opened = kept.union(*(wiring.switches[branch] for branch in branches))
        if wiring.supplied(opened) == everyone and (reverse_feed or not wiring.fed_backwards(opened)):
            trees.append(branches)
    if len(trees) == 1 and not wiring.loops(found):  # no open end is moved for its own sake
        return [found]

    def ways_to_open(branch):
        as_found = tuple(sorted(found & wiring.switches[branch]))
        return sorted({(switch,) for switch in wiring.load_breaking(branch)} | {as_found} - {()})

    return [kept.union(*ways) for tree in trees for ways in itertools.product(*map(ways_to_open, tree))]


def rank(meter, opened, margin, least_violation=False):
    """Lower is better, and None is not acceptable. A positive margin gives the state the benefit of the doubt."""
    if (solution := meter.solution(opened)) is None:
        return None
    standing, broken = meter.broken(meter.wiring.found), meter.broken(opened, margin=margin)
    if not broken.keys() <= standing.keys():
        return None
    loss_mw = solution.loss_mw - math.copysign(LOSS_TOLERANCE_MW, margin)
    if least_violation:
        return sum(excess - margin for excess in broken.values()), loss_mw
    steps = 0
    for limit, before in standing.items():
        relief, material = before - broken.get(limit, 0.0) + margin, MATERIAL[limit.quantity]
        if relief < -material / 10:
            return None
        steps += max(math.floor(relief / material), 0)
    return len(broken), -steps, loss_mw


def check_state(meter, opened, least_violation=False, allow_interruption=False, reverse_feed=False):
    """Assert that the state `opened` keeps the rules."""
    wiring, found, story = meter.wiring, meter.wiring.found, _story(meter, opened)
    assert wiring.supplied(opened) == wiring.supplied(found), f"supply is lost{story}"
    assert reverse_feed or not wiring.fed_backwards(opened), f"a bus is fed from a lower level{story}"
    assert not wiring.joins_unlike_phases(opened), f"unlike phases are joined{story}"
    assert allow_interruption or not wiring.turned(found, opened), f"load is moved across unlike phases{story}"
    for switch in opened - found:
        assert switch in wiring.load_breaking(wiring.branch_of[switch]), f"disconnector {switch} is opened{story}"
    assert wiring.loops(opened) <= wiring.loops(found), f"a loop is made{story}"
    assert rank(meter, opened, MARGIN, least_violation), f"a violation is new, or worse than as found{story}"


def check_best(meter, opened, least_violation=False, **permissions):
    """Assert that no state is better by the rules than `opened`."""
    wiring, own, story = meter.wiring, rank(meter, opened, MARGIN, least_violation), _story(meter, opened)

    def acceptable(states):
        return {state: its for state in states if (its := rank(meter, state, -MARGIN, least_violation))}

    if rivals := acceptable(allowed_states(wiring, **permissions)):
        best = min(rivals, key=rivals.get)
        story += f"\nbest: {meter.describe(best)}"
        assert not wiring.loops(opened), f"a loop stays closed without need{story}"
        order = "sum of excess" if least_violation else "violations left, -steps of relief"
        assert own <= rivals[best], f"by ({order}, MW) the result is {own}, the best {rivals[best]}{story}"
    else:
        for rival in acceptable(_partly_opened(wiring, wiring.loops(opened))):
            raise AssertionError(f"fewer loops would do{story}\nrival: {meter.describe(rival)}")


def _story(meter, opened):
    return f"\nas found: {meter.describe(meter.wiring.found)}\nresult: {meter.describe(opened)}"


def _partly_opened(wiring, fewer_than):
    """The meshed states with fewer loops that opening alone reaches from the start."""
    found = wiring.found
    handles = [s for branch in wiring.on_loops(found) if branch.table != "trafo" for s in wiring.load_breaking(branch)]
    for loops in range(1, fewer_than):
        for switches in itertools.combinations(sorted(handles), wiring.loops(found) - loops):
            opened = found.union(switches)
            is_whole = wiring.supplied(opened) == wiring.supplied(found) and not wiring.fed_backwards(opened)
            if is_whole and wiring.loops(opened) == loops:
                yield opened
