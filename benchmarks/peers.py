"""The same inputs for the other tools. Only plain nets of lines and loads are translated."""

import numpy as np


def power_grid_model_batch(net, open_lines):
    """Functions, one per method, that solve the states as a batch of topology updates and give each one's loss."""
    from power_grid_model import CalculationMethod, ComponentType, DatasetType, PowerGridModel, initialize_array

    next_id = 0

    def table(component, n, **columns):
        nonlocal next_id
        rows = initialize_array(DatasetType.input, component, n)
        rows["id"] = next_id + np.arange(n)
        next_id += n
        for name, values in columns.items():
            rows[name] = values
        return rows

    at, line = net.bus.index.get_indexer, net.line
    data = {
        ComponentType.node: table(ComponentType.node, len(net.bus), u_rated=1e3 * net.bus.vn_kv),
        ComponentType.line: table(
            ComponentType.line,
            len(line),
            from_node=at(line.from_bus),
            to_node=at(line.to_bus),
            from_status=line.in_service,
            to_status=line.in_service,
            r1=line.r_ohm_per_km * line.length_km,
            x1=line.x_ohm_per_km * line.length_km,
            c1=0,
            tan1=0,
            i_n=1e3 * line.max_i_ka,
        ),
        ComponentType.sym_load: table(
            ComponentType.sym_load,
            len(net.load),
            node=at(net.load.bus),
            status=1,
            type=0,
            p_specified=1e6 * net.load.p_mw,
            q_specified=1e6 * net.load.q_mvar,
        ),
        ComponentType.source: table(
            ComponentType.source,
            len(net.ext_grid),
            node=at(net.ext_grid.bus),
            status=1,
            u_ref=net.ext_grid.vm_pu,
            sk=1e40,
        ),
    }
    model = PowerGridModel(data)
    # Its quickest form: only the lines that some state opens are updated, and only the flows are returned.
    varying = np.union1d(np.concatenate(open_lines), line.index[~line.in_service])
    update = initialize_array(DatasetType.update, ComponentType.line, (len(open_lines), len(varying)))
    update["id"] = data[ComponentType.line]["id"][line.index.get_indexer(varying)]
    update["from_status"] = update["to_status"] = [~np.isin(varying, lines) for lines in open_lines]
    wanted = {ComponentType.line: ["p_from", "p_to", "loading"], ComponentType.node: ["u_pu"]}

    def solver(method):
        def solve():
            flows = model.calculate_power_flow(
                update_data={ComponentType.line: update},
                calculation_method=method,
                max_iterations=100,
                output_component_types=wanted,
            )[ComponentType.line]
            return (flows["p_from"] + flows["p_to"]).sum(axis=1) / 1e6

        return solve

    return [solver(method) for method in (CalculationMethod.iterative_current, CalculationMethod.newton_raphson)]


def lightsim2grid_loop(net, open_lines):
    """A function that solves the states one after another with KLU Newton, and gives each one's loss."""
    import copy
    import warnings

    from lightsim2grid.network import init_from_pandapower

    closed = copy.deepcopy(net)
    closed.line["in_service"] = True
    closed.line.index, closed.load.index = range(len(net.line)), range(len(net.load))
    renumbered = dict(zip(net.bus.index, range(len(net.bus)), strict=True))
    if len(net.ext_grid) > 1:  # it takes one slack; sources of one voltage are one bus
        renumbered |= dict.fromkeys(net.ext_grid.bus, renumbered[net.ext_grid.bus.iloc[0]])
        closed.ext_grid = closed.ext_grid.iloc[:1]
    kept, position = np.unique(list(renumbered.values()), return_inverse=True)
    renumbered = dict(zip(renumbered, position, strict=True))
    closed.bus = closed.bus.iloc[kept].reset_index(drop=True)
    for table, column in (("line", "from_bus"), ("line", "to_bus"), ("load", "bus"), ("ext_grid", "bus")):
        closed[table][column] = closed[table][column].map(renumbered)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = init_from_pandapower(closed)
    states, flat = [net.line.index.get_indexer(lines).tolist() for lines in open_lines], np.ones(len(kept), complex)

    def solve():
        losses = []
        for lines in states:
            for line in lines:
                model.deactivate_powerline(line)
            model.ac_pf(flat.copy(), 20, 1e-8)
            losses.append(model.get_line_res1_full()[0].sum() + model.get_line_res2_full()[0].sum())
            for line in lines:
                model.reactivate_powerline(line)
        return np.array(losses)

    return solve


def pymoo_nsga2(problem, rng):
    """pymoo's NSGA-II as a method of ours, with the operators that its manual gives for integer genes."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM
    from pymoo.operators.repair.rounding import RoundingRepair
    from pymoo.operators.sampling.rnd import IntegerRandomSampling
    from pymoo.optimize import minimize

    class Siting(Problem):
        def _evaluate(self, genes, out):
            scores = problem.evaluate([problem.space.repair(row, rng) for row in genes])
            out["F"], out["G"] = np.minimum(scores.objectives, 1e9), np.minimum(scores.violation, 1e9)

    space, budget = problem.space, problem.budget.max_evaluations
    siting = Siting(n_var=space.size, n_obj=len(problem.objectives), n_ieq_constr=1, xl=0, xu=space.upper, vtype=int)
    whole = {"prob": 1.0, "eta": 3.0, "vtype": float, "repair": RoundingRepair()}
    method = NSGA2(min(budget // 10, 100), IntegerRandomSampling(), crossover=SBX(**whole), mutation=PM(**whole))
    minimize(siting, method, ("n_eval", 10 * budget), seed=int(rng.integers(2**31)))
