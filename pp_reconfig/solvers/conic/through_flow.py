"""Adds to the choice of a radial state that power passes a chain of branches only where all of it is closed."""

import numpy as np

from pp_reconfig.solvers.conic.model import BranchFlow


def add_through_flow(model: BranchFlow) -> None:
    """Splits each arc of a chain in two: for the states that feed on beyond the chain, and for those that end in it.

    Without this, a chain that is partly open carries all the power through it at the cost of a closed one.
    The program about doubles in size.
    """
    layout, envelope, program, n = model.layout, model.envelope, model.program, model.layout.n_choice
    last = np.where(layout.onward >= 0, layout.onward, np.arange(n))
    for _ in range(n.bit_length()):
        last = last[last]
    arcs = np.flatnonzero(layout.onward >= 0)
    onward, passes, size, z = layout.onward[arcs], model.on[last[arcs]], envelope.size[arcs], model.z[arcs]

    # The last arc of a chain carries nothing but through flow.
    p, q, i2, v = (whole.copy() for whole in (model.p, model.q, model.i2, model.v_parent))
    lossy = z != 0
    p[:, arcs], q[:, arcs] = program.variables((2, model.n_case, len(arcs)), scale=size)
    i2[:, arcs[lossy]] = program.variables((model.n_case, lossy.sum()), scale=size[lossy] ** 2)
    v[:, arcs] = program.variables((model.n_case, len(arcs)))

    near, far = (envelope.ratio[layout.branch[arcs], end] for end in (layout.end[arcs], 1 - layout.end[arcs]))
    drop = (-2 * z.real, p[:, arcs]), (-2 * z.imag, q[:, arcs]), (np.abs(z) ** 2, i2[:, arcs])
    program.zero((near, v[:, arcs]), (-far, v[:, onward]), *drop, where=layout.parent[onward] == layout.child[arcs])
    sums = (size**-2, i2, model.i2), (near, v, model.v_parent), (1 / size, p, model.p), (1 / size, q, model.q)
    program.cone(*([(unit, part[:, arcs])] for unit, part, _ in sums), where=lossy)
    program.cone(*([(unit, whole[:, arcs]), (-unit, part[:, arcs])] for unit, part, whole in sums), where=lossy)

    for part, whole, series, least in zip((p, q), (model.p, model.q), (z.real, z.imag), envelope.least, strict=True):
        own = layout.carried(least)[0][:, layout.node[layout.child[arcs]]]
        through, both = (
            [(1.0, flow[:, arcs]), (-series, square[:, arcs]), (-1.0, flow[:, onward]), (-own, on)]
            for flow, square, on in ((part, i2, passes), (whole, model.i2, model.on[arcs]))
        )
        program.positive(*through)
        program.positive(*both, *((-coefficient, variable) for coefficient, variable in through))
