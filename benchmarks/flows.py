"""The cost of one candidate in `evaluate_topologies`, beside power-grid-model and lightsim2grid."""

from functools import partial

import numpy as np

import pp_reconfig as pr
from benchmarks.common import in_turns, load, markdown, skipped
from benchmarks.peers import lightsim2grid_loop, power_grid_model_batch
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.grid.topology.switching import resolve_switching
from pp_reconfig.plugin_api import RadialSpace

NETS = ("case33bw", "bus136", "bus415", "bus880", "bus10476")
_BUSES_SOLVED = 3_000_000
_PEER_SHARE = 12  # the peers get a twelfth of the states, so that a turn takes each about as long
_ROUNDS = 12
_SCENARIOS = 24


def radial_states(net, count):
    """Distinct short walks from the start, as a search makes them. All of them solve."""
    grid, rng = NetModel(net).grid, np.random.default_rng(0)
    space = RadialSpace(grid, resolve_switching(grid))
    states = []
    for _ in range(min(count, 200)):
        state = space.start
        for _ in range(4):
            moves = space.exchanges(state)
            state = moves[rng.choice(np.flatnonzero(moves.steps == 1), 1)].applied_to(state)[0]
        states.append(grid.branches.label[space.points.branch[state]].tolist())
    states = [
        state
        for state, row in zip(states, pr.evaluate_topologies(net, states).itertuples(), strict=True)
        if row.converged
    ]
    return [states[k] for k in rng.integers(len(states), size=count)]


def per_state(net, states, peers):
    """Seconds for each of our ways and of the peers. Ours are less what reading the net costs once."""
    scenarios = pr.Scenarios(load_factor=np.linspace(0.4, 1.0, _SCENARIOS))
    ways = {
        "one": (states, {}),
        "threads": (states, {"n_jobs": 2}),
        "scenarios": (states[: len(states) // 6], {"scenarios": scenarios}),
    }
    runs = {peer: peer for peer in peers}
    for way, (batch, options) in ways.items():
        runs[way] = partial(pr.evaluate_topologies, net, batch, **options)
        runs[way, "once"] = partial(pr.evaluate_topologies, net, batch[:1], **options)
    best = in_turns(runs, _ROUNDS)
    ours = {way: (best[way] - best[way, "once"]) / (len(batch) - 1) for way, (batch, _) in ways.items()}
    return ours | {peer: best[peer] / (len(states) // _PEER_SHARE) for peer in peers}


def table():
    header = ["Net", "Ours, µs", "power-grid-model / ours", "lightsim2grid / ours", "Largest gap in loss, W"]
    header += ["Added scenario / first", "One thread / two"]
    rows = []
    for name in NETS:
        if (net := load(name)) is None:
            rows.append(skipped(name, header))
            continue
        states = radial_states(net, _BUSES_SOLVED // len(net.bus))
        few = states[: len(states) // _PEER_SHARE]
        losses = pr.evaluate_topologies(net, few).loss_mw.to_numpy()
        batches, loop = power_grid_model_batch(net, few), lightsim2grid_loop(net, few)
        gap = max(np.abs(solve() - losses).max() for solve in (*batches, loop))
        assert gap < 1e-5, f"{name}: a peer's loss differs by {gap} MW"
        cost = per_state(net, states, (*batches, loop))
        ours = cost["one"]
        added, threads = (cost["scenarios"] - ours) / (_SCENARIOS - 1), ours / cost["threads"]
        ratios = min(cost[batch] for batch in batches) / ours, cost[loop] / ours
        figures = [f"{1e6 * ours:.1f}", *(f"{ratio:.1f}" for ratio in ratios), f"{1e6 * gap:.2f}"]
        rows.append([name, *figures, f"{added / ours:.2f}", f"{threads:.2f}"])
    return markdown(header, rows)
