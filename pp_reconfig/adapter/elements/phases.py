"""From a net's zero-sequence data, phase matrices and asymmetric loads to `Phases`."""

from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.coverage import UNMODELLED_TABLES
from pp_reconfig.adapter.internals.sequences import trafo_sequences
from pp_reconfig.adapter.quiet import quiet
from pp_reconfig.adapter.validation import copy_tables
from pp_reconfig.errors import InputError, UnsupportedError
from pp_reconfig.grid.model import OPEN_BOTH, Grid, Kind
from pp_reconfig.grid.phases import ALL_PHASES, Conventions, Phases, phase_matrices, present
from pp_reconfig.kernels import Bools, Complexes, Floats, Ints
from pp_reconfig.wording import choices, listing

Values = Mapping[tuple[str, str], Floats]
Result = TypeVar("Result")

PAIRS = ("aa", "bb", "cc", "ab", "ac", "bc")
SOURCE_COLUMNS = ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max")
_TRAFO_COLUMNS = ("vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial")
_VECTOR_GROUPS = ("dyn", "ynyn", "yzn")
_VOLTAGE_FACTOR = 1.1  # runpp_3ph takes it for every ext_grid
_SETS = {"a": 1, "b": 2, "c": 4, "ab": 3, "ac": 5, "bc": 6, "abc": ALL_PHASES}


def numbers(frame: pd.DataFrame, column: str) -> Floats:
    if column not in frame:
        return np.full(len(frame), np.nan)
    return pd.to_numeric(frame[column], errors="coerce").to_numpy(float, na_value=np.nan)


def conventions(net: pandapowerNet) -> Conventions:
    given, known = net.get("dg_conventions") or {}, Conventions.__dataclass_fields__
    if not isinstance(given, Mapping):
        raise InputError(f'net["dg_conventions"] is {given!r}; it must be a dict.')
    for name in given:
        if name not in known:
            raise InputError(f'net["dg_conventions"] has no rule {name!r}. {choices(name, known)}')
    return Conventions(**given)


def has_matrix(net: pandapowerNet) -> Bools:
    return ~np.isnan(np.fmax.reduce([numbers(net.line, f"r_{pair}_ohm_per_km") for pair in PAIRS]))


def has_phase_lines(net: pandapowerNet) -> bool:
    """Whether there are lines that `runpp_3ph` cannot describe."""
    given = net.line.get("phases", ())
    return bool(has_matrix(net).any()) or any(isinstance(text, str) and 0 < len(text.strip()) < 3 for text in given)


def conductors(net: pandapowerNet) -> Ints:
    found = np.full(len(net.line), ALL_PHASES)
    for row, text in enumerate(net.line.get("phases", ())):
        if not (pd.isna(text) or text == ""):
            if (key := "".join(sorted(str(text).strip().lower()))) not in _SETS:
                raise InputError(f"line {net.line.index[row]}: phases is {text!r}. Use one of {', '.join(_SETS)}.")
            found[row] = _SETS[key]
    return found


def line_matrices(net: pandapowerNet, grid: Grid) -> Complexes:
    """(line, 3, 3) series impedances. NaN where a line has neither a full matrix nor zero-sequence data."""
    line, n = net.line, len(net.line)
    per_unit = numbers(line, "length_km") / numbers(line, "parallel") / _base_ohm(grid)[:n]
    z0, z1 = (numbers(line, "r0_ohm_per_km") + 1j * numbers(line, "x0_ohm_per_km")) * per_unit, grid.branches.z[:n, 0]
    z, rows = phase_matrices(np.c_[z0, z1, z1]), has_matrix(net)
    for pair in PAIRS:
        own = (numbers(line, f"r_{pair}_ohm_per_km") + 1j * numbers(line, f"x_{pair}_ohm_per_km")) * per_unit
        i, j = map("abc".index, pair)
        z[rows, i, j] = z[rows, j, i] = own[rows]
    return _masked(z, conductors(net))


def _base_ohm(grid: Grid) -> Floats:
    return grid.buses.vn_kv[grid.branches.ends[:, 0]] ** 2 / grid.sn_mva


def _masked(matrices: Complexes, phases: Ints) -> Complexes:
    has = present(phases)
    return np.where(has[:, :, None] & has[:, None, :], matrices, 0)


def read_phases(net: pandapowerNet, grid: Grid, values: Values) -> Phases:
    _require_modelled(net, grid)
    branches, n_line = grid.branches, len(net.line)
    own = np.r_[conductors(net), np.full(grid.n_branch - n_line, ALL_PHASES)].astype(np.uint8)
    line_z, is_unused = line_matrices(net, grid), branches.stuck_open[:n_line] == OPEN_BOTH
    line_z[is_unused] = np.eye(3)
    has_no_self = (line_z.diagonal(axis1=1, axis2=2) == 0) & present(own[:n_line])
    if (faulty := ~np.isfinite(line_z).all(axis=(1, 2)) | has_no_self.any(axis=1)).any():
        raise InputError(
            f"line {listing(net.line.index[faulty])}: a three-phase flow needs r0_ohm_per_km and x0_ohm_per_km, or "
            "r_aa_ohm_per_km, x_aa_ohm_per_km and so on for each pair of the line's phases. For standard types, "
            "pandapower.add_zero_impedance_parameters(net) fills them in."
        )
    farad = np.nan_to_num(numbers(net.line, "c0_nf_per_km") * numbers(net.line, "length_km")) * 1e-9
    y0 = 1j * np.pi * net.f_hz * farad * numbers(net.line, "parallel") * _base_ohm(grid)[:n_line]
    line_y = phase_matrices(np.c_[np.nan_to_num(y0), branches.y[:n_line, 0], branches.y[:n_line, 0]])
    z, y, tap = (np.array([array] * 3) for array in (branches.z[:, 0], branches.y, branches.tap))
    if len(rows := np.flatnonzero((branches.kind == Kind.TRAFO) & (branches.stuck_open != OPEN_BOTH))):
        z[:, rows], y[:, rows], tap[:, rows] = converted(trafo_sequences, _trafos_alone(net, branches.label[rows]))
    wye, delta = _by_phase(net, grid, values, ("asymmetric_load", "asymmetric_sgen"))
    delta += _by_phase(net, grid, values, ("load", "sgen"))[1]
    running = net.sgen.bus[net.sgen.in_service.to_numpy(bool) & (net.sgen.p_mw * net.sgen.scaling != 0)]
    return Phases(
        conductors=own,
        line_z=line_z,
        line_y=_masked(line_y, own[:n_line]),
        z=z,
        y=y,
        tap=tap,
        source_z=_source_impedances(net, grid),
        balanced=grid.cases.demand - (wye + delta).mean(axis=2),
        wye=wye,
        delta=delta,
        generates=np.isin(np.arange(grid.n_bus), net.bus.index.get_indexer(running)),
        conventions=conventions(net),
    )


def unread_demand(net: pandapowerNet, grid: Grid, values: Values) -> Complexes:
    """(case, bus): that of storage, motors and wards, which `runpp_3ph` does not read."""
    wye, delta = _by_phase(net, grid, values, ("load", "sgen", "asymmetric_load", "asymmetric_sgen"))
    return grid.cases.demand - (wye + delta).mean(axis=2)


def _require_modelled(net: pandapowerNet, grid: Grid) -> None:
    for table in ("gen", "trafo3w", "impedance", "xward"):
        if len(rows := net[table].index[net[table].in_service.to_numpy(bool)]):
            raise UnsupportedError(
                f"The three-phase power flow does not model {table} {listing(rows)}. "
                "Replace it by ext_grids, sgens, lines or two-winding transformers, or use the default evaluator."
            )


def scratch_copy(net: pandapowerNet) -> pandapowerNet:
    """A copy in which pandapower fuses and drops no bus, so that its rows are ours."""
    scratch = copy_tables(net)
    for table in ("switch", *UNMODELLED_TABLES):
        if table in scratch and len(scratch[table]):
            scratch[table] = scratch[table].iloc[:0]
    for table in ("ext_grid", "gen", "motor", "sgen"):
        scratch[table]["in_service"] &= np.isin(net[table].bus, net.bus.index[net.bus.in_service])
    scratch.bus["in_service"] = True
    return scratch


def converted(convert: Callable[[pandapowerNet], Result], scratch: pandapowerNet) -> Result:
    try:
        with quiet():
            return convert(scratch)
    except Exception as error:  # pandapower raises ValueError, KeyError and more on faulty data
        raise InputError(f"pandapower lacks data for this study ({type(error).__name__}: {error}).") from error


def _trafos_alone(net: pandapowerNet, labels: Ints) -> pandapowerNet:
    scratch = scratch_copy(net)
    for table in ("line", "trafo3w", "impedance", "xward"):
        scratch[table] = scratch[table].iloc[:0]
    trafo = scratch.trafo = scratch.trafo.loc[labels].copy()
    for column in _TRAFO_COLUMNS:
        if (faulty := np.isnan(numbers(trafo, column))).any():
            raise InputError(f"trafo {listing(labels[faulty])}: a three-phase flow needs {column}. Fill it in.")
    for label, group in trafo.get("vector_group", pd.Series(None, trafo.index, object)).items():
        if str(group).lower() not in _VECTOR_GROUPS:
            raise UnsupportedError(
                f'trafo {label}: vector_group is {group!r}; a three-phase flow takes "Dyn", "YNyn" and "Yzn", '
                "with the phase shift in shift_degree."
            )
    scratch.ext_grid[list(SOURCE_COLUMNS)] = 1.0
    return scratch


def has_impedance(ext_grid: pd.DataFrame) -> Bools:
    return np.isfinite(np.sum([numbers(ext_grid, column) for column in SOURCE_COLUMNS], axis=0))


def _source_impedances(net: pandapowerNet, grid: Grid) -> Complexes:
    """An ext_grid that lacks any of the four values is ideal."""
    grids = net.ext_grid[net.ext_grid.in_service.to_numpy(bool) & has_impedance(net.ext_grid)]
    s_sc_mva, rx, x0x, r0x0 = (numbers(grids, column) for column in SOURCE_COLUMNS)
    if (faulty := (s_sc_mva <= 0) | (x0x <= 0)).any():
        raise InputError(f"ext_grid {listing(grids.index[faulty])}: s_sc_max_mva and x0x_max must be above 0.")
    x = _VOLTAGE_FACTOR * grid.sn_mva / s_sc_mva / np.hypot(rx, 1)
    y = np.zeros((grid.n_bus, 3), complex)
    np.add.at(y, net.bus.index.get_indexer(grids.bus), np.c_[1 / (x0x * x * (r0x0 + 1j)), 0 * x, 1 / (x * (rx + 1j))])
    return np.divide(1, y, out=np.zeros_like(y), where=y != 0)


def _by_phase(net: pandapowerNet, grid: Grid, values: Values, tables: tuple[str, ...]) -> Complexes:
    """(wye or delta, case, bus, phase) demand."""
    found = np.zeros((2, grid.n_bus, 3, len(grid.cases.weights)), complex)
    for table in (table for table in tables if len(net[table])):
        frame, is_by_phase = net[table], table.startswith("asymmetric")
        at = net.bus.index.get_indexer(frame.bus)
        is_delta = np.array([str(kind) == "delta" for kind in frame.get("type", [None] * len(frame))], int)
        scale = (-1 if table.endswith("sgen") else 1) * (3 if is_by_phase else 1) * frame.scaling.to_numpy(float)
        for phase, letter in enumerate("abc"):
            columns = (f"p_{letter}_mw", f"q_{letter}_mvar") if is_by_phase else ("p_mw", "q_mvar")
            p, q = (np.atleast_2d(values.get((table, column), numbers(frame, column))) for column in columns)
            power = np.where(frame.in_service.to_numpy(bool), (p + 1j * q) * scale / grid.sn_mva, 0)
            np.add.at(found[:, :, phase], (is_delta, at), power.T)
    return found.transpose(0, 3, 1, 2).copy()
