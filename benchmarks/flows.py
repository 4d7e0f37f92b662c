"""The cost of one candidate in `evaluate_topologies` beside power-grid-model and lightsim2grid, and of a scenario."""

import copy
import time
from functools import partial

import numpy as np
import pandapower as pp

import pp_reconfig as pr
from benchmarks.common import in_turns, load, markdown, skipped
from benchmarks.peers import lightsim2grid_loop, power_grid_model_batch
from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.grid.topology.switching import resolve_switching
from pp_reconfig.plugin_api import RadialSpace

NETS = ("case33bw", "bus136", "bus415", "bus880", "bus10476")
_BUSES_SOLVED = 3_000_000
_PEER_SHARE = 20  # the peers get this share of the states, so that a turn takes each about as long
_DISTINCT = 1000
_ROUNDS = 10
_SCENARIOS = pr.Scenarios(load_factor=np.linspace(0.4, 1.0, 24))


def radial_states(net, are_near):
    """Four short moves from the start, as a search makes them, or random trees. All solve; none follows itself.

    Random trees have long feeders, so the loads of `net` are lowered until half of them stay above 0.85 pu.
    """
    grid, rng, count = NetModel(net).grid, np.random.default_rng(0), _BUSES_SOLVED // len(net.bus)
    space = RadialSpace(grid, resolve_switching(grid))
    rows = space.sample(rng, min(count, _DISTINCT))
    for row in rows if are_near else ():
        row[:] = space.start
        for _ in range(4):
            moves = space.exchanges(row)
            row[:] = moves[rng.choice(np.flatnonzero(moves.steps == 1), 1)].applied_to(row)[0]
    states = grid.branches.label[space.points.branch[rng.permutation(np.unique(np.sort(rows), axis=0))]]
    while (lowest := pr.evaluate_topologies(net, states).min_vm_pu.fillna(0)).median() < 0.85:
        net.load[["p_mw", "q_mvar"]] *= 0.7
    states = states[lowest > 0.7].tolist()
    return [states[k % len(states)] for k in range(count)]


def per_state(net, ways, peers=(), clock=time.process_time):
    """Seconds for each of our ways, less what reading the net costs once, and for a whole call of each peer."""
    runs = {peer: peer for peer in peers}
    for way, (batch, options) in ways.items():
        runs[way] = partial(pr.evaluate_topologies, net, batch, **options)
        runs[way, "once"] = partial(pr.evaluate_topologies, net, batch[:1], **options)
    best = in_turns(runs, _ROUNDS, clock)
    return best | {way: (best[way] - best[way, "once"]) / (len(batch) - 1) for way, (batch, _) in ways.items()}


def with_scenarios(states):
    return {"one": (states, {}), "scenarios": (states[: len(states) // 4], {"scenarios": _SCENARIOS})}


def added_scenario(cost):
    return f"{(cost['scenarios'] / cost['one'] - 1) / (len(_SCENARIOS.load_factor) - 1):.2f}"


def beside_the_peers(net, are_near):
    states = radial_states(net, are_near)
    few = states[: len(states) // _PEER_SHARE]
    losses = pr.evaluate_topologies(net, few).loss_mw.to_numpy()
    batches, loop = power_grid_model_batch(net, few), lightsim2grid_loop(net, few)
    gap = max(np.abs(solve() - losses).max() for solve in (*batches, loop))
    assert gap < 1e-5, f"A peer's loss differs by {gap} MW"
    cost = per_state(net, with_scenarios(states), (*batches, loop))
    ratios = np.array([min(cost[batch] for batch in batches), cost[loop]]) / len(few) / cost["one"]
    wall = per_state(net, {n_jobs: (states, {"n_jobs": n_jobs}) for n_jobs in (1, 2)}, clock=time.perf_counter)
    figures = [f"{1e6 * cost['one']:.1f}", *(f"{ratio:.1f}" for ratio in ratios), f"{1e6 * gap:.2f}"]
    return [*figures, added_scenario(cost), f"{wall[1] / wall[2]:.2f}"]


def variants(net, states):
    """The net and its states, with what a plain tree lacks."""
    yield "A tree", net, states
    yield "Three loops closed", net, [state[3:] for state in states]
    ties = np.resize(net.line.index[~net.line.in_service], (len(states) // 8, 1))
    yield "All loops closed but one", net, ties.tolist()

    below = copy.deepcopy(net)
    busbar, source = below.ext_grid.bus.iloc[0], pp.create_bus(below, 110.0)
    below.ext_grid["bus"] = source
    for _ in range(3):
        pp.create_transformer_from_parameters(below, source, busbar, 25, 110, net.bus.vn_kv[busbar], 0.3, 12, 14, 0.07)
    yield "Below three parallel transformers", below, states

    mixed = copy.deepcopy(net)
    mixed.load[["const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent"]] = 30.0
    yield "ZIP loads", mixed, states

    held = copy.deepcopy(net)
    pp.create_gens(held, net.load.bus.iloc[20::35], 0.3, vm_pu=0.99, min_q_mvar=-0.1, max_q_mvar=0.1)
    yield "Three gens", held, states
    pp.set_user_pf_options(held, enforce_q_lims=True)
    yield "Three gens at their Q limits", held, states[: len(states) // 4]


def table():
    header = ["Net", "States", "Ours, µs", "power-grid-model / ours", "lightsim2grid / ours", "Largest gap in loss, W"]
    header += ["Added scenario / first", "One thread / two"]
    rows = []
    for name in NETS:
        if (net := load(name)) is None:
            rows.append(skipped(name, header))
            continue
        for kind in ("near", "unrelated"):
            rows.append([name, kind, *beside_the_peers(copy.deepcopy(net), kind == "near")])

    others, net = [], load("bus136")
    for title, variant, states in variants(net, radial_states(net, are_near=True)[:6000]):
        cost = per_state(variant, with_scenarios(states))
        others.append([title, f"{1e6 * cost['one']:.1f}", added_scenario(cost)])
    second = markdown(["bus136, near states", "First scenario, µs", "Added scenario / first"], others)
    return f"{markdown(header, rows)}\n\n{second}"
