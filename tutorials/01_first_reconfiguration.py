# %% [markdown]
# # A first reconfiguration
#
# `mv_oberrhein` is a 20 kV grid with two substations and six open points. Are they in the best places?
# The very first run compiles the kernels, which takes up to half a minute.

# %%
import pandapower as pp

import pp_reconfig as pr

net = pr.networks.load("mv_oberrhein")  # or any pandapower net of yours
result = pr.reconfigure(net)
result

# %% [markdown]
# Each colour is a feeder. The plan closes five switches and opens five others.

# %%
result.plot();

# %% [markdown]
# The longest feeder has handed load to its neighbours, so the lowest voltage rises too.

# %%
result.plot("voltage");

# %% [markdown]
# The net is still as it was. `apply` writes the switch states, and pandapower finds the same losses.

# %%
result.apply(net)
pp.runpp(net, numba=False)
print(f"{1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()):.2f} kW")
