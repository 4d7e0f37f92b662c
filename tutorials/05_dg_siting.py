# %% [markdown]
# # Siting and sizing generation
#
# Where should three generators go? Low losses and a flat voltage want different buses, so the answer is a front:
# every placement that no other beats in both.

# %%
import pandapower as pp

import pp_reconfig as pr

net = pr.networks.load("case33bw")
result = pr.place_dg(net, units_mw=[0.5, 0.75, 1.0], objectives=["losses", "voltage_deviation"], max_points=20)
print(result)

# %% [markdown]
# The knee is where a gain in one objective starts to cost much of the other. On the map, the discs show how often
# the front uses each bus.

# %%
ax = result.plot()

# %%
ax = result.plot("network")

# %% [markdown]
# `apply` writes the knee, or any other point, to `net.sgen`. A second call replaces the rows of the first.

# %%
result.apply(net)
pp.runpp(net, numba=False)
print(net.sgen[["name", "bus", "p_mw"]])
print(f"{1000 * net.res_line.pl_mw.sum():.2f} kW")

# %% [markdown]
# ## Sizes and switches too
#
# A range lets the search choose the size, and `reconfigure=True` the open points as well.

# %%
net = pr.networks.load("case33bw")
joint = pr.place_dg(net, [(0, 1.5), (0, 1.5)], "losses", reconfigure=True, max_evaluations=1500)
print(joint)

# %% [markdown]
# ## Does a method beat chance?
#
# `compare` gives each method the same budget over several seeds, beside random sampling. This feeder has
# single-phase laterals, so it needs the three-phase power flow.

# %%
comparison = pr.compare(
    pr.networks.rdmt34(),
    units_mw=[0.3, 0.6],
    objectives=["loss_ratio", "fault_level_ratio"],
    evaluator="three_phase",
    seeds=5,
    max_evaluations=400,
)
print(comparison)
ax = comparison.plot("pfp_percent")
