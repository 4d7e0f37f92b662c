# %% [markdown]
# # Scenarios and intervals
# A switch state is kept for months, while the loads and the wind change. First, a year as two load levels,
# and a peak that lasts no time but must be survived.

# %%
import pp_reconfig as pr

net = pr.networks.bw33()
year = pr.Scenarios(hours=[5000, 3760, 0], load_factor=[0.5, 0.9, 1.6])
print(pr.reconfigure(net, scenarios=year))

# %% [markdown]
# ## What can happen?
# Each load may be 20 % off, and two turbines see anything from 6 to 10 m/s. The enclosure proves that no
# combination leaves its ranges.

# %%
wind = [pr.WindUnit(bus, speed_m_s=(6, 10)) for bus in (17, 32)]
uncertainty = pr.Uncertainty(load=0.2, wind=wind)
ranges = pr.interval_power_flow(net, uncertainty)
print(ranges)
ax = ranges.plot()

# %% [markdown]
# Samples are no substitute: they hardly ever meet the worst combination.

# %%
sampled = pr.interval_power_flow(net, uncertainty, "monte_carlo")
for result in (ranges, sampled):
    print(f"{result.method:12} {1000 * result.loss_mw[0]:6.1f} to {1000 * result.loss_mw[1]:6.1f} kW")

# %% [markdown]
# ## A state that is safe throughout
# Ask for the least worst-case loss. The limits of the net must hold whatever happens.

# %%
result = pr.reconfigure(net, uncertainty=uncertainty, rank="worst_case")
print(result)
ax = result.plot("voltage")
