"""`OperatingCost`: what it costs to run the net, as an objective."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pp_reconfig.adapter.elements.generation import emissions, fuel_prices, output_mw
from pp_reconfig.errors import InputError, UnsupportedError
from pp_reconfig.grid.controllables import Tariff
from pp_reconfig.grid.flows import Change
from pp_reconfig.kernels import Floats
from pp_reconfig.search.conic.dispatching import DispatchedNetwork, dispatcher_of
from pp_reconfig.search.contracts import Objective, Prices
from pp_reconfig.search.options import require_range
from pp_reconfig.search.spaces.contract import Space
from pp_reconfig.search.state import Network, Solved
from pp_reconfig.solvers.ac.power_flow import PowerFlow
from pp_reconfig.solvers.ac.source_power import import_mw

PerSgen = float | Mapping[int, float]  # or a Series


class OperatingCost(Objective):
    """Priced losses plus a carbon tax, over the scenarios or for one hour; more terms by keyword.

    Args:
        carbon_price_per_t: The tax on each tonne of CO2.
        source_co2_t_per_mwh: Of the net import at the sources. Export counts as negative.
        price_per_mwh: Of energy, in place of the scenarios' own prices.
        sgen_co2_t_per_mwh: One number, or one by sgen index. By default the column `co2_t_per_mwh` of the
            sgens and gens, and 0 where that is not set.
        buy_energy: Pay the price on all that is imported, of which the losses are a part.
        fuel_per_mwh: Of the sgens' output: one number, one by sgen index, or "poly_cost" for the linear
            coefficients of the sgens and gens in `net.poly_cost`.
        cost_per_operation: Of each row of the switching plan.

    Raises:
        InputError: A price is no finite number.

    Example:
        >>> pr.reconfigure(net, objective=pr.OperatingCost(price_per_mwh=80, cost_per_operation=0.5))
    """

    def __init__(
        self,
        *,
        carbon_price_per_t: float = 0.0,
        source_co2_t_per_mwh: float = 0.0,
        price_per_mwh: float | None = None,
        sgen_co2_t_per_mwh: PerSgen | None = None,
        buy_energy: bool = False,
        fuel_per_mwh: PerSgen | str | None = None,
        cost_per_operation: float = 0.0,
    ) -> None:
        for name, value in (
            ("carbon_price_per_t", carbon_price_per_t),
            ("source_co2_t_per_mwh", source_co2_t_per_mwh),
            ("cost_per_operation", cost_per_operation),
        ):
            _require_numbers(name, [value], "a finite number")
            require_range(f"OperatingCost: {name}", value, 0)
        if price_per_mwh is not None:
            _require_numbers("price_per_mwh", [price_per_mwh], "one number; prices that vary go in Scenarios")
        _require_per_sgen("sgen_co2_t_per_mwh", sgen_co2_t_per_mwh)
        if not (isinstance(fuel_per_mwh, str) and fuel_per_mwh == "poly_cost"):
            _require_per_sgen("fuel_per_mwh", fuel_per_mwh, ', or "poly_cost"')
        if not isinstance(buy_energy, bool | np.bool_):
            raise InputError(f"OperatingCost: buy_energy is {buy_energy!r}; it must be True or False.")
        self.carbon_price_per_t, self.source_co2_t_per_mwh = carbon_price_per_t, source_co2_t_per_mwh
        self.price_per_mwh, self.sgen_co2_t_per_mwh = price_per_mwh, sgen_co2_t_per_mwh
        self.buy_energy, self.fuel_per_mwh, self.cost_per_operation = buy_energy, fuel_per_mwh, cost_per_operation

    def __repr__(self) -> str:
        given = (
            name
            for name, default in (OperatingCost.__init__.__kwdefaults__ or {}).items()
            if getattr(self, name) is not default
        )
        return f"OperatingCost({', '.join(f'{name}={getattr(self, name)!r}' for name in given)})"

    def prepare(self, network: Network, space: Space) -> None:
        network = network.as_found if isinstance(network, DispatchedNetwork) else network
        grid, net, weights = network.grid, network.net, network.grid.cases.weights
        price = grid.cases.price_per_mwh if self.price_per_mwh is None else self.price_per_mwh
        if price is None:
            raise InputError("OperatingCost needs a price of energy: give price_per_mwh to it, or to the Scenarios.")
        self.unit = "per h" if grid.cases.hours is None else ""
        self._energy = weights * price
        self._source_tax = weights * self.carbon_price_per_t * self.source_co2_t_per_mwh
        per_source = self._source_tax + self._energy * self.buy_energy
        if per_source.any() and network.uncompiled:
            raise UnsupportedError(
                f"OperatingCost cannot price the import of a net with {'; '.join(network.uncompiled)}. "
                "Leave out source_co2_t_per_mwh and buy_energy."
            )
        # The grid holds the p_mw of a slack gen as generation, but all that it delivers is import.
        self._slack_mw = output_mw(network, "gen", slack=True).sum(axis=1)
        self._flow = PowerFlow(grid) if per_source.any() else None
        self._per_sgen, self._as_found = np.zeros((2, len(net.sgen))), np.zeros(2)  # carbon, and fuel
        for table in ("gen", "sgen"):
            tax = self.carbon_price_per_t * emissions(net, table, self.sgen_co2_t_per_mwh)
            self._per_sgen = np.array([tax, fuel_prices(net, table, self.fuel_per_mwh)])
            if self._per_sgen.any():
                self._as_found += self._per_sgen @ (weights @ output_mw(network, table))
        per_loss, per_sgen = self._energy * (not self.buy_energy), np.outer(weights, self._per_sgen.sum(axis=0))
        if self._flow is not None or self._per_sgen.any() or self._as_found.any():
            self.follows = Change.ALL & ~(Change.TABLES | Change.SGENS if self._per_sgen.any() else Change.TABLES)
        constant = float(self._as_found.sum() + per_source @ self._slack_mw)
        self.tariff = Tariff(per_loss, per_source, per_sgen, self.cost_per_operation, constant)
        self.prices = Prices(per_loss + per_source, self.cost_per_operation)

    def values(self, solved: Solved) -> Floats:
        return np.sum(list(self.parts(solved).values()), axis=0)

    def parts(self, solved: Solved) -> dict[str, Floats]:
        """The cost, divided by its cause.

        Args:
            solved: A batch of solved candidates.

        Returns:
            An array with a value per candidate under "losses" or "energy", and under "carbon", "fuel" and
            "switching".
        """
        settings, flows = solved.settings, solved.flows
        carbon, fuel = by_units = np.tile(self._as_found[:, None], len(solved))
        if (dispatcher := dispatcher_of(solved.network)) is not None:
            units, n = dispatcher.fleet.units, dispatcher.fleet.n_sgen
            for row in range(len(solved)):
                more = (dispatcher.dispatch(settings[[row]]).schedule.power - units.found).real[:, :n]
                by_units[:, row] += self._per_sgen[:, units.row[:n]] @ (flows.weights @ more) * dispatcher.grid.sn_mva
            settings = dispatcher.scheduled(settings)
        imported = np.zeros(flows.loss_mw.shape) if self._flow is None else import_mw(self._flow, settings, flows)
        imported = imported + self._slack_mw
        name, priced = ("energy", imported) if self.buy_energy else ("losses", flows.loss_mw)
        return {
            name: priced @ self._energy,
            "carbon": carbon + imported @ self._source_tax,
            "fuel": fuel,
            "switching": self.cost_per_operation * solved.operations.astype(float),
        }


def _require_per_sgen(name: str, given: Any, besides: str = "") -> None:
    if given is not None:
        values = list(dict(given).values()) if isinstance(given, Mapping | pd.Series) else [given]
        _require_numbers(name, values, f"a finite number, or a dict of those by sgen index{besides}")


def _require_numbers(name: str, values: list[Any], wanted: str) -> None:
    for value in values:
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"OperatingCost: {name} has {value!r}; it must be {wanted}.")
