"""The voltages that Newton's method starts from."""

import numpy as np

from pp_reconfig.grid.topology.graph import Graph, Tree
from pp_reconfig.kernels import inner
from pp_reconfig.solvers.ac.block_lu import factorise, n_blocks, substitute
from pp_reconfig.solvers.ac.circuit import RATIO, Circuit, Z
from pp_reconfig.solvers.ac.meshed_core import GEN_P, ROLE, SCRATCH, SOURCE, VM_SET, Core, Room
from pp_reconfig.solvers.ac.tree_layout import Ladder, squared


@inner
def start_at_no_load(graph: Graph, circuit: Circuit, tree: Tree, count: int, is_meshed: bool, ladder: Ladder) -> None:
    v = ladder.v
    for at in range(len(graph.sources)):
        v[at] = circuit.v_set[tree.order[at]]
    for at in range(len(graph.sources), count):
        # Taps multiply up along the paths of a mesh, so there only their angles are followed.
        ratio = ladder.ratio[at]
        v[at] = (ratio * (1.0 / np.sqrt(squared(ratio))) if is_meshed else ratio) * v[ladder.above[at]]


@inner
def move_to_dc_start(circuit: Circuit, ladder: Ladder, core: Core, room: Room) -> None:
    """From no load to where runpp starts: the mean set point, and the angles of a DC power flow.

    The whole network must be the core.
    """
    v, n, role, vm_set = ladder.v, len(core.head), room.ints[ROLE], room.gens[VM_SET]
    values, turn = room.jacobian[: n_blocks(core.pattern)], room.step
    for at in range(len(values)):
        values[at, 0] = values[at, 1] = values[at, 2] = values[at, 3] = 0.0
    total = n_held = 0.0
    for node in range(n):
        turn[node, 0], turn[node, 1] = room.gens[GEN_P, node], 0.0
        total, n_held = total + vm_set[node], n_held + (vm_set[node] > 0)
    for at in core.members:
        turn[core.node[at], 0] -= ladder.demand[at].real + ladder.y[at].real
    for edge in range(len(core.edges)):
        z, ratio = circuit.port[core.branch[edge], 0, Z], circuit.port[core.branch[edge], 0, RATIO]
        susceptance = np.sqrt(squared(ratio)) / (z.imag if z.imag != 0 else z.real)
        across = ratio * v[core.head[core.edges[edge, 0]]] * v[core.head[core.edges[edge, 1]]].conjugate()
        flow = susceptance * np.arctan2(across.imag, across.real)
        for end in range(2):
            node = core.edges[edge, end]
            turn[node, 0] += flow if end else -flow
            if role[node] != SOURCE:
                values[node, 0] += susceptance
                values[core.slots[edge, end], 0] -= susceptance
    for node in range(n):
        values[node, 3] = 1.0
        if role[node] == SOURCE:
            values[node, 0], turn[node, 0] = 1.0, 0.0
    factorise(core.pattern, values, room.ints[SCRATCH])
    substitute(core.pattern, values, turn)
    for at in core.members:
        node = core.node[at]
        vm = vm_set[node] if vm_set[node] > 0 else total / n_held
        v[at] *= complex(np.cos(turn[node, 0]), np.sin(turn[node, 0])) * (vm / np.sqrt(squared(v[at])))
