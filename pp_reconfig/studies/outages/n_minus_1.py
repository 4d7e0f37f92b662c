"""`n_minus_1`: how well a net is restored after each single fault."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Unpack

import pandas as pd
from pandapower import pandapowerNet

from pp_reconfig.adapter.net_model import NetModel
from pp_reconfig.errors import InputError
from pp_reconfig.pipeline.request import Goal, Method, SwitchingKeywords, search_call
from pp_reconfig.report.sections import Report, Section
from pp_reconfig.search.options import require_range
from pp_reconfig.studies.outages import security_views as views
from pp_reconfig.studies.outages.isolation import IntactNet
from pp_reconfig.studies.outages.restoration_table import every_fault


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SecurityResult(Report):
    """What each single fault leaves without supply once the net is restored. Print it for a summary.

    Attributes:
        table: That of `restoration_table`, the worst fault first. It also has the element's `name`; `restored`,
            which is True where all load that had supply has it again; the `reason` for most of what stays off; and
            `breaks_limits`, which is True where a limit ends broken that held before, or materially worse.
        limiting: The limits that keep load off, the most frequent first: `element`, `index`, `name`, `quantity`,
            the number of `faults`, and their `unsupplied_mw`.
        secure: Whether every fault is fully restored, and none `breaks_limits`.
        unsupplied_mw: The load that stays off, summed over the faults.
        notes: What was assumed, or is worth knowing.

    Example:
        >>> pr.n_minus_1(net, {"line": [3, 9]}).limiting
    """

    title: ClassVar[str] = "N-1 security"

    table: pd.DataFrame
    limiting: pd.DataFrame
    secure: bool
    unsupplied_mw: float
    notes: tuple[str, ...]
    _model: NetModel = field(kw_only=True)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the net, with each element coloured by the load that its fault leaves off.

        Args:
            ax: The matplotlib axes to draw on.

        Returns:
            The axes.
        """
        return views.plot_security(self._model, self.table, self.limiting, ax)

    def sections(self) -> list[Section]:
        """The parts of the report, the headline first."""
        return views.security_sections(self)

    def _is_sound(self) -> bool:
        return self.secure


@search_call(switching=True, without=("time_limit_s", "max_evaluations"))
def n_minus_1(
    net: pandapowerNet,
    faults: Mapping[str, Iterable[int | str]] | None = None,
    *,
    operations: int | None = None,
    objective: Goal = "losses",
    shed: bool = True,
    method: Method = "auto",
    verify: bool = True,
    **keywords: Unpack[SwitchingKeywords],
) -> SecurityResult:
    """Let each line and transformer fail in turn, and restore what the limits allow.

    Args:
        net: A pandapower net. It is not changed.
        faults: The elements that fail, as in `{"line": [...]}`, by index or by a unique name. By default every
            line and transformer in service.
        operations: The most operations after the isolation of each fault. With `shed=False` this is the
            restoration that `UnrestoredLoad` counts on.
        objective: As in `restore`.
        shed: Likewise.
        method: Likewise.
        verify: Have `runpp` solve each restored state again. That takes most of the time.
        n_jobs: Threads, or with `executor` other workers, among which the faults are shared out.

    Returns:
        The table of faults, the limits that keep load off most often, and a map.

    Example:
        >>> print(pr.n_minus_1(net, {"line": [0, 3, 9]}))
    """
    require_range("operations", operations, 0, whole=True)
    intact = IntactNet.of(net, objective, shed, keywords)
    intact.rules, model = replace(intact.rules, after_isolation=operations), intact.model
    table = every_fault(intact, faults, ("line", "trafo", "trafo3w"), method, verify, keywords)
    if table.empty:
        raise InputError('faults names no element. Leave it out, or give at least one, as in faults={"line": [3]}.')
    table.insert(
        2, "name", pd.Series([model.name_of(*each) for each in table[["element", "index"]].to_numpy()], dtype=object)
    )
    table = table.sort_values(
        ["restored", "unsupplied_mw", "breaks_limits", "operations"], ascending=[True, False, False, False]
    )
    limited = table[table.reason == "limits"].groupby(["limiting_element", "limiting_index", "limiting_quantity"])
    limiting = (
        limited.unsupplied_mw.agg(faults="size", unsupplied_mw="sum")
        .rename_axis(["element", "index", "quantity"])
        .reset_index()
    )
    limiting.insert(2, "name", [model.name_of(*each) for each in limiting[["element", "index"]].to_numpy()])
    notes = [*model.data_notes, *intact.notes, *["runpp has not checked the rows: verify is False."] * (not verify)]
    if dead_mw := intact.p_mw[~model.grid.live].sum():
        notes.append(f"{dead_mw:.3f} MW has no supply as found. It is part of unsupplied_mw, and not of restored.")
    return SecurityResult(
        table=table.reset_index(drop=True),
        limiting=limiting.sort_values(["faults", "unsupplied_mw"], ascending=False, ignore_index=True),
        secure=bool((table.restored & ~table.breaks_limits).all()),
        unsupplied_mw=float(table.unsupplied_mw.sum()),
        notes=tuple(notes),
        _model=model,
    )
