# %% [markdown]
# # Reliability, and restoration after a fault
#
# `reliability` needs failure rates and repair times on the lines and transformers, and customers on the loads.
# mv_oberrhein has none, so these are made up. Its four switches of type "CB" clear faults; the others isolate.

# %%
import pp_reconfig as pr

net = pr.networks.load("mv_oberrhein")
net.line["failure_rate_per_year"] = 0.05 * net.line.length_km
net.line["repair_h"] = 6.0
net.trafo["failure_rate_per_year"] = 0.01
net.trafo["repair_h"] = 24.0
net.load["customers"] = (400 * net.load.p_mw).round()

indices = pr.reliability(net, failure_rate_cv=0.3, repair_rate_cv=0.2)
print(indices)

# %%
indices.plot()

# %% [markdown]
# ## What does a reconfiguration do to the indices?
#
# The state with the least loss need not be the most reliable one.

# %%
pr.reconfigure(net).reliability()

# %% [markdown]
# `"saifi"`, `"saidi"` and `"ens"` are also objectives and constraints.

# %%
pr.reconfigure(net, objective="saidi", max_evaluations=3000).reliability()

# %% [markdown]
# ## After a fault
#
# Line 62 heads a feeder. No neighbour can carry all of it, so `restore` splits it between two.

# %%
restoration = pr.restore(net, faulted={"line": [62]})
print(restoration)

# %%
restoration.plot()

# %% [markdown]
# `restoration.apply(net)` would carry out the plan. `restoration_table` repeats the study for many single
# faults, by default on every line.

# %%
table = pr.restoration_table(net, {"line": [0, 28, 62, 193]})
table[["index", "interrupted_mw", "restored_mw", "operations", "limiting_element", "limiting_index"]]
