# %% [markdown]
# # Your own net, limits and switching plan
#
# Three cable feeders leave a 20 kV busbar. The first is long and heavily loaded, and two ties join it to the others.

# %%
import pandapower as pp

import pp_reconfig as pr

net = pp.create_empty_network(name="Three feeders")
busbar = pp.create_bus(net, 20.0, name="Busbar")
pp.create_ext_grid(net, busbar, vm_pu=1.02)


def cable(a, b, closed=True):
    line = pp.create_line(net, a, b, 2.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_switch(net, a, line, "l", closed=closed, name=f"{net.bus.name[a]} to {net.bus.name[b]}")


stations = {}
for feeder, length in {"A": 8, "B": 3, "C": 4}.items():
    previous = busbar
    for number in range(1, length + 1):
        bus = stations[f"{feeder}{number}"] = pp.create_bus(net, 20.0, name=f"{feeder}{number}")
        pp.create_load(net, bus, p_mw=0.9, q_mvar=0.3)
        cable(previous, bus)
        previous = bus
cable(stations["A5"], stations["B3"], closed=False)
cable(stations["A8"], stations["C4"], closed=False)

# %% [markdown]
# Look first. `check_topology` checks the data, and shows what a search would have to choose from.

# %%
pr.check_topology(net)

# %% [markdown]
# Limits come before losses. Here the voltage must stay above 0.99 pu, and one switch may not be operated.

# %%
stuck = net.switch.index[net.switch.name == "A6 to A7"]
result = pr.reconfigure(net, limits=pr.Limits(min_vm_pu=0.99), locked={"switch": stuck})
result

# %%
result.plot();

# %% [markdown]
# The plan closes before it opens, so nobody loses supply. Every state on the way is solved, and a temporary loop that
# overloads something or joins two sources gets a warning. `result.save_plan("plan.xlsx")` and
# `result.to_html("report.html")` make files to hand on.

# %%
result.plan

# %% [markdown]
# What is each further pair of operations worth?

# %%
for most in (0, 2, 4):
    print(f"{most} operations: {1000 * pr.reconfigure(net, max_operations=most).after.loss_mw:.1f} kW")

# %% [markdown]
# Where no state meets the limits, you get the one that breaks them least, and the culprits.

# %%
strict = pr.reconfigure(net, limits=pr.Limits(max_loading_percent=50))
print(strict.feasible)
strict.violations
