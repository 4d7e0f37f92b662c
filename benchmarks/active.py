"""The cases of Yumbla Romero (2021): cost, bound and CPU time, beside the time of the thesis' matheuristic."""

import time

import pandapower.networks as pn

import pp_reconfig as pr
from pp_reconfig.networks import yumbla_case

# Tables 27, 29 and 31: CPLEX on an i7-5500U.
THESIS_S = {
    69: {"A": 79, "B": 193, "C": 453},
    136: {"A": 900, "B": 1359, "C": 1741},
    880: {"A": 1862, "B": 2370, "C": 3872},
}
LIMIT_S = 300


def runs():
    for buses, times in THESIS_S.items():
        for case, seconds in times.items():
            net, study = yumbla_case(buses, case)
            yield f"{buses} buses, {case}", net, "auto", study | {"bound": case == "A"}, seconds
    for case in "AC":
        net, study = yumbla_case(69, case)
        yield f"69 buses, {case}", net, "matheuristic", study, THESIS_S[69][case]
    yield "33 buses, losses", pn.case33bw(), "misocp", {}, None
    yield "69 buses, losses", pr.networks.bus69(), "misocp", {}, None
    net, study = yumbla_case(69, "A")
    yield "69 buses, A", net, "misocp", study, None


def table() -> str:
    pr.reconfigure(pn.case33bw(), bound=True, progress=False)  # loads the kernels and the solver
    lines = ["| Study | Method | Objective | Lower bound | CPU s | Thesis s |", "|---|---|---:|---:|---:|---:|"]
    for name, net, method, study, thesis_s in runs():
        start = time.process_time()
        result = pr.reconfigure(net, method, time_limit_s=LIMIT_S, progress=False, **study)
        seconds = f"{time.process_time() - start:.1f}" + " (time limit)" * (result.stopped == "time_limit")
        bound = "" if result.lower_bound is None else f"{result.lower_bound:.6g}"
        lines.append(f"| {name} | {method} | {result.objective_value:.6g} | {bound} | {seconds} | {thesis_s or ''} |")
    return "\n".join(lines)
