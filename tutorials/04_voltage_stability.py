# %% [markdown]
# # Voltage stability
#
# How far can the load grow before the voltage collapses, which outage hurts most, and which capacitors help?
# The net is the IEEE 14-bus system as Silva (2020) used it, with 15 capacitors that are all off.

# %%
import pp_reconfig as pr

net = pr.networks.ieee14_silva()
curve = pr.loadability(net, enforce_q_lims=True, lower_branch=True)
print(curve)

# %% [markdown]
# `lambda` multiplies every load. The curves bend wherever a generator runs out of reactive power, and turn
# back at the nose. The dashed lower branch solves the equations too, but no net is run there.

# %%
curve.plot()

# %% [markdown]
# ## Outages
#
# Without line 0 the net cannot carry even its present load, and line 13 cuts a generator off. Both are in the table.

# %%
outages = pr.screen_contingencies(net, enforce_q_lims=True)
print(outages[["element", "index", "lambda_max", "status", "weakest_bus"]])

# %% [markdown]
# ## Capacitors
#
# Take the three worst outages that have a solution, and ask for a margin of 23 % after each of them.

# %%
worst = outages[outages.status == "ok"].head(3)
result = pr.select_controls(
    net,
    shunts=[0, 1, 3, 4, 5, 12, 13, 14],
    contingencies=list(zip(worst.element, worst["index"], strict=True)),
    enforce_q_lims=True,
    required_outage_margin=0.23,
)
print(result)

# %%
result.plot()

# %% [markdown]
# `apply` switches the smallest sufficient set on, or with `max_on` the best set of that budget.

# %%
result.apply(net)
print(net.shunt.loc[net.shunt.in_service, ["name", "bus", "q_mvar"]])
print(pr.screen_contingencies(net, enforce_q_lims=True).head(4)[["element", "index", "lambda_max", "status"]])
