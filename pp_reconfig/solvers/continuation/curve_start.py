"""The first point of a PV curve: a power flow in which every gen keeps the rule of its Q limits."""

import numpy as np

from pp_reconfig.grid.topology.graph import Graph, Tree
from pp_reconfig.kernels import ZERO, Complexes, Floats, inner
from pp_reconfig.solvers.ac.circuit import RATIO, Circuit
from pp_reconfig.solvers.continuation.equations import (
    ANGLE,
    AT_MAX,
    AT_MIN,
    FIXED,
    HOLDING,
    LIMITS_MOVE,
    LOAD,
    Q_MAX,
    Q_MIN,
    SOURCE,
    VM,
    VM_SET,
    Nodes,
    Q,
    correct,
    has_positive_determinant,
    next_bend,
    pass_bend,
    q_limit,
)

# Where lambda = 1 has no solution, a lower one still tells how far off it is.
STARTS = (1.0, 0.9, 0.75, 0.5, 0.25, 0.0)
LIMIT_TOLERANCE = 1e-8

_SETTLED, _DIVERGES, _BREAKS_LIMITS = range(3)
_ITERATIONS = ZERO + 20  # typed, like ZERO


@inner
def _first_guess(graph: Graph, circuit: Circuit, tree: Tree, nodes: Nodes, guess: Complexes, point: Floats) -> None:
    """Where `guess` has nothing, take the magnitude upstream, and the angle that phase shifts leave."""
    given = nodes.given
    for node in range(len(nodes.role)):
        bus, vm_set = nodes.head[node], given[node, VM_SET]
        v, angle, vm = circuit.v_set[bus], 0.0, vm_set
        if node < len(graph.sources):
            nodes.role[node] = SOURCE
        else:
            has_range = given[node, Q_MAX] > given[node, Q_MIN] or given[node, LIMITS_MOVE] > 0
            nodes.role[node] = LOAD if vm_set == 0 else HOLDING if has_range else FIXED
            if len(guess) and np.isfinite(guess[bus].real):
                v = guess[bus]
                vm = np.sqrt(v.real**2 + v.imag**2)
            else:
                above, branch = nodes.of_bus[tree.parent[bus]], tree.up[bus]
                v = circuit.port[branch, 1 if graph.ends[branch, 0] == bus else 0, RATIO]
                angle, vm = point[above, ANGLE], point[above, VM]
        point[node, ANGLE] = angle + np.arctan2(v.imag, v.real)
        point[node, VM] = vm_set if nodes.role[node] >= HOLDING else vm


@inner
def _settle(nodes: Nodes, point: Floats, with_limits: bool) -> int:
    """A power flow at the point's lambda in which every gen keeps the rule."""
    role, given, n = nodes.role, nodes.given, len(nodes.role)
    earlier_roles = 0
    for turn in range(64):
        roles = 0
        for node in range(n):
            roles = (31 * roles + role[node]) % 1_000_000_007
        if turn and roles == earlier_roles:
            break
        if turn & (turn - 1) == 0:  # Brent's way to find a cycle
            earlier_roles = roles
        if not correct(nodes, point, n, ZERO, point[n, 0], _ITERATIONS, with_limits):
            return _BREAKS_LIMITS if turn else _DIVERGES
        limited = released = False
        for node in range(n):
            least, most = q_limit(nodes, node, n < 0, point[n, 0]), q_limit(nodes, node, n > 0, point[n, 0])
            if role[node] == HOLDING and not least <= point[node, Q] <= most:
                role[node], limited = AT_MAX if point[node, Q] > most else AT_MIN, True
        for node in range(0 if limited else n):  # doing both at once tends to cycle
            above = point[node, VM] - given[node, VM_SET]
            if AT_MIN <= role[node] <= AT_MAX and (above if role[node] == AT_MAX else -above) > LIMIT_TOLERANCE:
                role[node], point[node, VM], released = HOLDING, given[node, VM_SET], True
        if not limited and not released:
            return _SETTLED
    return _BREAKS_LIMITS


@inner
def find_start(
    graph: Graph, circuit: Circuit, tree: Tree, nodes: Nodes, guess: Complexes, with_limits: bool, point: Floats
) -> bool:
    """Find a first point, on the upper branch if the determinant shows one."""
    n, doubtful, pointless = len(nodes.role), -1, -1
    for turn in range(2 * len(STARTS) + 1):
        is_last = turn == 2 * len(STARTS)
        attempt = doubtful if is_last else turn
        if attempt < 0 or attempt == pointless or (attempt % 2 == 0 and not len(guess)):
            continue
        _first_guess(graph, circuit, tree, nodes, guess[: 0 if attempt % 2 else len(guess)], point)
        point[n, 0] = STARTS[attempt // 2]
        while not next_bend(nodes, n < 0) <= point[n, 0] < next_bend(nodes, n > 0):
            pass_bend(nodes, point[n, 0] >= next_bend(nodes, n > 0))
        outcome = _settle(nodes, point, with_limits)
        if outcome == _BREAKS_LIMITS and attempt % 2 == 0:  # a flat start would lead to the same place
            pointless = attempt + 1
        if outcome == _SETTLED:
            if is_last or has_positive_determinant(nodes):
                return True
            doubtful = attempt if doubtful < 0 else doubtful
    return False
