"""`evaluate_topologies`: the power flow of many switch states at once."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.adapter.operating_points.scenarios import Scenarios
from pp_reconfig.checks import warn
from pp_reconfig.errors import InputError
from pp_reconfig.grid.flows import Settings, figures_of
from pp_reconfig.grid.model import CLOSED, Grid, Kind
from pp_reconfig.grid.topology.graph import survey
from pp_reconfig.grid.topology.switching import left_meshed
from pp_reconfig.kernels import Bools, Ints
from pp_reconfig.pipeline.calls import study_call
from pp_reconfig.pipeline.evaluators import able_to, build_evaluator
from pp_reconfig.pipeline.request import Request
from pp_reconfig.search.contracts import Evaluator
from pp_reconfig.search.driver import require_threads_allowed
from pp_reconfig.search.parallel.workers import Workers
from pp_reconfig.search.scoring.scorer import batch_size
from pp_reconfig.solvers.ac.power_flow import PowerFlow, sweep_extremes

States = Iterable[Iterable[int]]

_ARGUMENTS = {"line": "open_lines", "switch": "open_switches"}
# Of a batch in which only the extremes are kept: branches times states, and cases times states.
_MOST_BRANCHES, _MOST_CASES = 500_000, 50_000


@study_call
def evaluate_topologies(
    net: pandapowerNet,
    open_lines: States | None = None,
    *,
    open_switches: States | None = None,
    scenarios: Scenarios | None = None,
    run_control: bool | None = None,
    evaluator: str | type[Evaluator] = "compiled",
    evaluator_options: Any = None,
    n_jobs: int = 1,
    executor: Any = None,
) -> pd.DataFrame:
    """Solve a row per state. Each inner list is all that is open of its kind; `net` is not changed.

    Args:
        net: A pandapower net.
        open_lines: Lines out of service. All others are in service, and all line switches are closed.
        open_switches: Open switches. All others are closed. Give both arguments to set both tables.
        scenarios: Adds `energy_loss_mwh`. `loss_mw` is then the mean, and the other figures the worst.
        run_control: Let the net's controllers act in each state. One that is not compiled takes runpp, with a warning.
        evaluator: A name from `plugins()`, or an `Evaluator` class. "runpp" takes FACTS and DC.
        evaluator_options: Its options, as a dict or as its dataclass.
        n_jobs: Threads; -1 is all cores.
        executor: A `concurrent.futures` executor or a Dask client, in place of threads.

    Returns:
        `radial`, `supplied` (every bus that is supplied as found), `converged`, `loss_mw`, `min_vm_pu`,
        `max_vm_pu` and `max_loading_percent`. Where load is dropped, the figures are those of the rest,
        as in `runpp`: look at `supplied` before comparing them.

    Raises:
        InputError: An index is not in the net, or the two arguments differ in their number of states.
        UnsupportedError: The evaluator cannot take this net.

    Example:
        >>> pr.evaluate_topologies(net, open_lines=[[32, 33, 34, 35, 36], [6, 8, 13, 31, 36]])
    """
    model, workers = NetModel(net, scenarios, run_control), Workers(n_jobs, executor)
    wanted = Request(evaluator=None if evaluator == "compiled" else evaluator, evaluator_options=evaluator_options)
    request, notes = able_to(wanted, model)
    for note in notes:  # a table has no place for them
        warn(note)
    grid, solver = model.grid, build_evaluator(request, model)
    require_threads_allowed(solver, workers)
    given = {"line": open_lines, "switch": open_switches}
    opened = {table: _rows(table, states) for table, states in given.items() if states is not None}
    if len(lengths := set(map(len, opened.values()))) != 1:
        raise InputError("Give open_lines or open_switches, or both with one list for each state.")
    flow = solver.power_flow if request.evaluator is None else None
    n_states, step = lengths.pop(), batch_size(solver) if flow is None else _states_per_sweep(grid)

    devices = grid.devices
    base = devices.closed | np.where(devices.is_switch, "switch" in opened, "line" in opened)
    if "line" in opened:
        base |= grid.branches.kind[devices.branch] == Kind.LINE
    # Lazily, so that the indices of one batch are looked up while the workers solve another.
    batches = (
        [_opened(grid, table, rows[low : low + step]) for table, rows in opened.items()]
        for low in range(0, max(n_states, 1), step)
    )
    with workers:
        parts = list(workers.map(_Job.figures, _Job(solver, flow, base), batches))
    table = pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
    return table if scenarios is None else table.assign(energy_loss_mwh=table.loss_mw * grid.cases.weights.sum())


def _states_per_sweep(grid: Grid) -> int:
    return max(1, min(_MOST_BRANCHES // (grid.n_branch + 1), _MOST_CASES // len(grid.cases.weights)))


def _rows(table: str, states: Any) -> list[list[Any]]:
    argument = _ARGUMENTS[table]
    rows = states.tolist() if isinstance(states, np.ndarray) else states
    rows = list(rows) if isinstance(rows, Iterable) else [rows]
    kinds = set(map(type, rows))
    if any(issubclass(kind, str) or not issubclass(kind, Iterable) for kind in kinds):
        raise InputError(f"{argument} takes a list for each state, as in {argument}=[[3, 7], [3, 8]].")
    if kinds != {list}:
        rows = [row.tolist() if hasattr(row, "tolist") else list(row) for row in rows]
    return rows


def _opened(grid: Grid, table: str, rows: list[list[Any]]) -> tuple[Ints, Ints]:
    """How many devices each state opens, and which, one state after the other."""
    counts = np.fromiter(map(len, rows), np.int64, len(rows))
    return counts, grid.devices.find(table, chain.from_iterable(rows), _ARGUMENTS[table])


@dataclass(frozen=True, eq=False)
class _Job:
    evaluator: Evaluator
    flow: PowerFlow | None  # where the evaluator is no more than that
    base: Bools

    def figures(self, opened: list[tuple[Ints, Ints]]) -> dict[str, Any]:
        closed = np.tile(self.base, (len(opened[0][0]), 1))
        for counts, devices in opened:
            closed[np.arange(len(closed)).repeat(counts), devices] = False
        settings = Settings.of(self.evaluator.network.grid, closed)
        if self.flow is None:
            figures = self._in_full(settings)
        else:
            flows, n_supplied = sweep_extremes(self.flow, settings)
            figures = {"n_supplied": n_supplied, "converged": flows.converged, **figures_of(flows, self.flow.grid)}
            left, step = np.flatnonzero(~flows.converged), batch_size(self.evaluator)
            for rows in (left[low : low + step] for low in range(0, len(left), step)):
                for name, values in self._in_full(settings[rows]).items():
                    figures[name][rows] = values
        radial, supplied = self._topology(settings, figures.pop("n_supplied") * figures["converged"])
        return {"radial": radial, "supplied": supplied, **figures}

    def _in_full(self, settings: Settings) -> dict[str, Any]:
        flows = self.evaluator.solve(settings)
        found = {"n_supplied": np.isfinite(flows.vm_pu[:, 0]).sum(axis=1), "converged": flows.converged}
        return found | figures_of(flows, self.evaluator.network.grid)

    def _topology(self, settings: Settings, n_supplied: Ints) -> tuple[Bools, Bools]:
        """A state that supplies every bus with as many closed branches as a tree has needs no second look."""
        grid = self.evaluator.network.grid
        n_closed = (settings.open_ends == CLOSED).sum(axis=1, dtype=np.int32)
        is_tree = (n_supplied == grid.n_bus) & (n_closed == grid.n_bus - len(grid.graph.sources))
        radial, supplied = is_tree.copy(), is_tree.copy()
        if not is_tree.all():
            rest = ~is_tree
            radial[rest], supplied[rest] = survey(grid.graph, settings.open_ends[rest], self._may_be_meshed, grid.live)
        return radial, supplied

    @cached_property
    def _may_be_meshed(self) -> Bools:
        return left_meshed(self.evaluator.network.grid)
