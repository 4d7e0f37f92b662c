# %% [markdown]
# # Writing a plugin, and using your own DEAP algorithm
#
# An optimiser only proposes decisions. The decision space keeps them radial, and the problem scores them, keeps the best
# and minds the budget. So a plain function is enough.

# %%
import matplotlib.pyplot as plt
from deap import algorithms

import pp_reconfig as pr

net = pr.networks.bw69()


def steepest_descent(problem, rng):
    """Moves to the best neighbour until none is better."""
    before = None
    while before != problem.best_scores.rank():
        before = problem.best_scores.rank()
        problem.evaluate(problem.space.neighbours(problem.best))


pr.register("optimiser", "steepest_descent", steepest_descent)
pr.check_plugin("optimiser", "steepest_descent")

# %% [markdown]
# `problem.toolbox()` is a DEAP toolbox whose crossover and mutation keep a state radial. Any of DEAP's algorithms runs
# on it.


# %%
def mu_plus_lambda(problem, rng):
    toolbox = problem.toolbox()
    algorithms.eaMuPlusLambda(toolbox.population(30), toolbox, 30, 60, cxpb=0.4, mutpb=0.6, ngen=25, verbose=False)


_, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
for method in ("steepest_descent", mu_plus_lambda, "clonr", "auto"):
    result = pr.reconfigure(net, method)
    steps = result.history
    ax.step(steps.evaluations, 1000 * steps.objective, "o-", where="post", markersize=3, label=result.method)
ax.set(xscale="log", xlabel="states evaluated", ylabel="losses, kW")
ax.legend();

# %% [markdown]
# Objectives and constraints are functions too. One of the `state` takes microseconds. Call its parameter `net` instead,
# and it gets a solved pandapower net, so that `calc_sc` or anything else can decide.


# %%
def weakest_voltage(state):
    return -state.min_vm_pu


def keeps_line_60_closed(state):
    return 60 not in state.open_lines


pr.reconfigure(net, objective=weakest_voltage, constraints=keeps_line_60_closed, max_operations=4)

# %% [markdown]
# To offer a method to others, copy the package in `plugins/example`. Its entry points make its names work in every
# process, and in `pp-reconfig run --method`.
