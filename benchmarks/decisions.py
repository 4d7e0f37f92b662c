"""What a candidate of each compiled decision costs, against one that only switches."""

import time

import numpy as np
import pandapower as pp

import pp_reconfig as pr
from benchmarks.common import in_turns, load, markdown
from pp_reconfig.pipeline.decision_study import DecisionStudy
from pp_reconfig.pipeline.request import Request
from pp_reconfig.pipeline.study import Term
from pp_reconfig.search.budget import Budget
from support.nets import LIFTED


def kinds(net):
    some = net.load.index[:: len(net.load) // 3][:3]
    shunts = [pp.create_shunt(net, bus, -0.2, step=0, max_step=4) for bus in net.load.bus[some]]
    yield "switches", pr.Switches()
    yield "load q_mvar", pr.Continuous("load", "q_mvar", dict.fromkeys(some, (-0.2, 0.2)))
    yield "shunt step", pr.Discrete("shunt", "step", dict.fromkeys(shunts, range(5)))
    yield "ext_grid vm_pu", pr.Continuous("ext_grid", "vm_pu", dict.fromkeys(net.ext_grid.index, (0.98, 1.03)))
    yield "new units", pr.NewUnits([(0, 1)] * 3)
    if len(net.trafo):
        yield "tap_pos", pr.Discrete("trafo", "tap_pos", dict.fromkeys(net.trafo.index, range(-9, 10)))


def scoring(net, kind, scenarios):
    """Without the cache, and with switch states near the net's own, which solve."""
    study = DecisionStudy(net, [kind], [Term("losses")], Request(limits=LIFTED, scenarios=scenarios))
    problem, space, rng = study.problem(study.bounds, Budget()), study.space, np.random.default_rng(0)
    pool = space.neighbours(space.start) if kind.switches else space.sample(rng, 500)
    if kind.switches:
        pool = pool[problem.evaluate(pool).solved]
    rows = pool[rng.integers(len(pool), size=problem._batch)]
    return lambda: problem._scorer.table(rows)


def table():
    rows, names = [], ["load q_mvar", "shunt step", "ext_grid vm_pu", "tap_pos", "new units"]
    for name, n in (("case33bw", 1), ("bus136", 1), ("mv_oberrhein", 1), ("mv_oberrhein", 24)):
        net, scenarios = load(name), None if n == 1 else pr.Scenarios(load_factor=np.linspace(0.3, 1, n))
        scorings = {title: scoring(net, kind, scenarios) for title, kind in list(kinds(net))}
        took = in_turns(scorings, 20, time.process_time)
        rows.append([name, n, *(f"{took[each] / took['switches']:.2f}" if each in took else "-" for each in names)])
    return markdown(["Net", "Scenarios", *names], rows)
