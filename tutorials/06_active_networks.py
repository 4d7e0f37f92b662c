# %% [markdown]
# # Active networks: cost, dispatch and a bound
#
# This tutorial needs the conic solvers: `pip install ".[conic]"` in the repository.
#
# ## How good is the answer?
#
# A heuristic cannot say how far its state is from the optimum. `misocp` can: it proves that no other is better.

# %%
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd

import pp_reconfig as pr

net = pn.case33bw()
proven = pr.reconfigure(net, "misocp", time_limit_s=60)
print(f"{1000 * proven.objective_value:.2f} kW, and no state is below {1000 * proven.lower_bound:.2f} kW")

# %% [markdown]
# On a larger net a proof takes long, but `bound=True` gives any method a bound at little cost.

# %%
print(pr.reconfigure(pr.networks.bus136(), bound=True).notes[-1])

# %% [markdown]
# ## A day with PV, a battery and a capacitor bank
#
# The devices are ordinary pandapower elements. The sun limits what the PV can give in each period.

# %%
pv = pp.create_sgen(net, 17, p_mw=1.5, min_power_factor=0.9, controllable=True)
pp.create_storage(net, 31, 0.0, max_e_mwh=3.0, min_p_mw=-0.5, max_p_mw=0.5, controllable=True)
pp.create_shunt(net, 29, q_mvar=-0.3, step=0, max_step=4)

load = np.array([0.5, 0.6, 0.8, 0.85, 1.0, 0.7])
day = pr.Scenarios(
    hours=4,
    load_factor=load,
    price_per_mwh=[35, 45, 60, 50, 110, 70],
    sgen_factor=pd.DataFrame({pv: pr.pv_factor([0, 80, 750, 850, 150, 0])}),
)
cost = pr.OperatingCost(carbon_price_per_t=30, source_co2_t_per_mwh=0.4, buy_energy=True)
result = pr.reconfigure(net, objective=cost, scenarios=day, dispatch=True)
print(result)

# %% [markdown]
# The battery charges while energy is cheap and discharges into the evening peak.

# %%
result.plot()

# %% [markdown]
# ## Check one period yourself
#
# `apply` writes the switches and the set points. The loads stay yours to set.

# %%
result.apply(net, scenario=4)
net.load["scaling"] = load[4]
pp.runpp(net, numba=False)
print(f"battery {net.res_storage.p_mw[0]:.2f} MW, lowest voltage {net.res_bus.vm_pu.min():.3f} pu")
