"""A user's net as a study sees it: checked, copied, and read into arrays."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_reconfig.adapter.coverage import remarks, runs_controllers, unmodelled, unsupplied_buses
from pp_reconfig.adapter.elements.ratings import read_ratings
from pp_reconfig.adapter.elements.switch_states import write_additions, write_devices
from pp_reconfig.adapter.operating_points.scenarios import Scenarios, scenario_values, understood, with_scenarios
from pp_reconfig.adapter.operating_points.series import one_of
from pp_reconfig.adapter.reading import read_grid
from pp_reconfig.adapter.reference import runpp as reference
from pp_reconfig.adapter.regulation.controllers import Controllers, renew_controllers, running, take_controllers
from pp_reconfig.adapter.regulation.tap_groups import without_effect
from pp_reconfig.adapter.validation import copy_tables, tidy_copy
from pp_reconfig.errors import InputError
from pp_reconfig.grid.flows import Flows, Powers, Settings
from pp_reconfig.grid.topology.graph import supplied_buses
from pp_reconfig.kernels import Floats
from pp_reconfig.wording import counted, listing


class NetModel:
    """Holds its own copy, so the user's net may change or go away afterwards."""

    def __init__(self, net: pandapowerNet, scenarios: Scenarios | None = None, run_control: bool | None = None) -> None:
        if run_control not in (None, True, False):
            raise InputError(f"run_control is {run_control!r}; it must be True, False or None.")
        self.net = tidy_copy(net)
        reference.use_reference_solver(self.net)
        take_controllers(self.net, run_control)
        grid = read_grid(self.net)
        self.controllers = Controllers(self.net, grid) if runs_controllers(self.net) else None
        #: What the compiled power flow leaves out. `unmodelled` is that of the other solvers, which run no controller.
        self.uncompiled = self.unmodelled = unmodelled(self.net)
        if self.controllers is not None:
            self.uncompiled += tuple(self.controllers.uncompiled)
            self.unmodelled += (f"controller {listing(running(self.net))} (run_control=True)",)
        ratings, unchecked = read_ratings(self.net, grid)
        self.grid = replace(grid, ratings=ratings) if ratings else grid
        self.unsupplied_buses = dead = unsupplied_buses(self.net, self.grid)
        #: On the net's data. `notes` adds one on the buses without supply, for a study that leaves them so.
        self.data_notes = (*remarks(self.net, self.grid), *without_effect(self.net, self.controlled), *unchecked)
        self._own_cases = self.grid.cases
        self._take(scenarios)
        if scenarios is not None:
            self.data_notes = (f"Over time: {understood(scenarios, self.net)}.", *scenarios.notes, *self.data_notes)
        left = f"No supply as found, and left so: {counted(len(dead), 'bus', 'buses')} ({listing(dead)})."
        self.notes = self.data_notes + (left,) * bool(len(dead))

    def _take(self, scenarios: Scenarios | None) -> None:
        self.scenarios = scenarios
        #: The (scenario, row) values of each (table, column) that the scenarios set.
        self.scenario_values = {} if scenarios is None else scenario_values(self.net, scenarios)
        if scenarios is not None:
            as_found = replace(self.grid, cases=self._own_cases)
            self.grid = with_scenarios(as_found, self.net, scenarios, self.scenario_values)
        if self.controllers is not None:
            controls = self.controllers.controls(self.scenario_values, len(self.grid.cases.weights))
            self.grid = replace(self.grid, controls=controls)

    @property
    def controlled(self) -> dict[tuple[str, str, int], int]:
        """The running controller that sets each (table, column, index)."""
        return {} if self.controllers is None else self.controllers.cells

    def in_scenarios(self, scenarios: Scenarios) -> "NetModel":
        """The same net at other operating points, without reading it again."""
        model = copy.copy(self)
        model._take(scenarios)
        return model

    def candidate(self, settings: Settings, row: int = 0, case: int = 0) -> pandapowerNet:
        """A new, unsolved net in the state of one candidate."""
        net = copy_tables(self.net)
        if self.controllers is not None:
            renew_controllers(net, supplied_buses(self.grid.graph, settings.open_ends[row]))
        write_devices(net, settings.closed[row])
        values = {key: by_case[case].copy() for key, by_case in self.scenario_values.items()}
        if (edits := settings.edits) is not None:
            edits.write(net, edits.decisions[row])
            values, settings = self._after_edits(net, values, case), edits.rest
        for (table, column), own in values.items():
            net[table][column] = own
        write_additions(net, settings, row, case)
        return net

    def _after_edits(self, net: pandapowerNet, values: dict[Any, Floats], case: int) -> dict[Any, Floats]:
        """A scenario's factors act on a decided value, and on a new row, as they do on those of the net."""
        if all(net[table][column].equals(self.net[table][column]) for table, column in values):
            return values
        scenario = Scenarios() if self.scenarios is None else one_of(self.scenarios, case % len(self.scenarios))
        old, new = scenario_values(self.net, scenario), scenario_values(net, scenario)
        edited = {key: own[0] for key, own in new.items()}
        for key, own in values.items():
            edited[key][: len(own)] += own - old[key][0]
        return edited

    def solved_net(self, settings: Settings, row: int = 0, case: int = 0, **options: Any) -> pandapowerNet | None:
        """One candidate with its result tables filled by `runpp`, or None where it does not solve."""
        net = self.candidate(settings, row, case)
        if reference.run(net, **options):
            return net
        if not options and (self.grid.branches.z.imag[~self.grid.graph.is_ideal] == 0).any():
            return self.solved_net(settings, row, case, init="flat")  # the default start divides by the reactances
        return None

    def runpp(self, settings: Settings) -> Flows:
        """Solve a batch with pandapower itself."""
        flows = Flows.empty(self.grid, len(settings))
        for row in range(len(settings)):
            cases = range(len(flows.weights))
            flows.converged[row] = all(self.runpp_into(flows, settings, row, case) for case in cases)
        flows.blank_failures()
        return replace(flows, on_request=(self._powers, settings))

    def _powers(self, settings: Settings) -> Powers:
        shape = len(settings), len(self.grid.cases.weights)
        powers = Powers(
            np.full((*shape, len(self.net.bus)), np.nan), np.full((*shape, self.grid.n_branch, 2), np.nan * 1j)
        )
        for row, case in np.ndindex(shape):
            if (net := self.solved_net(settings, row, case)) is not None:
                powers.va_degree[row, case] = net.res_bus.va_degree
                reference.store_powers(net, self.grid, powers.s_mva[row, case])
        return powers

    def runpp_into(self, flows: Flows, settings: Settings, row: int, case: int, **options: Any) -> bool:
        net = self.solved_net(settings, row, case, **options)
        if net is not None:
            reference.store_results(net, self.grid, settings.open_ends[row], flows, row, case)
        return net is not None

    def name_of(self, table: str, index: int) -> str:
        """The element's own name, or "" where it has none."""
        name = self.net[table]["name"].get(index) if "name" in self.net[table] else None
        return name if isinstance(name, str) else "" if name is None or str(name) in ("nan", "<NA>") else str(name)
