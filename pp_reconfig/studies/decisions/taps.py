"""`Taps`: the positions of tap changers as a decision."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from pandapower import pandapowerNet

from pp_reconfig.adapter import cells
from pp_reconfig.adapter.regulation import tap_groups
from pp_reconfig.errors import InputError
from pp_reconfig.search.decision_kind import Cell, DecisionKind, Gang
from pp_reconfig.wording import listing

Rows = Iterable[int | str] | None


@dataclass(eq=False)
class Taps(DecisionKind):
    """The positions of tap changers, from `tap_min` to `tap_max`. Each move by one position is a step of the plan.

    Transformers that feed one busbar move together. Among equal answers, that of the fewest steps wins.

    Args:
        trafos: Rows of `net.trafo`, by index or by a unique name. Where neither argument is given, all two- and
            three-winding transformers in service that have a tap changer.
        trafo3ws: Rows of `net.trafo3w`.

    Raises:
        InputError: A tap that is asked for can have no effect, or a running controller moves it.

    Example:
        >>> pr.optimise(pandapower.networks.mv_oberrhein(), [pr.Taps()], limits=pr.Limits(max_vm_pu=1.05))
    """

    trafos: Rows = None
    trafo3ws: Rows = None

    def __post_init__(self) -> None:
        for name in ("trafos", "trafo3ws"):
            if (rows := getattr(self, name)) is not None:
                if isinstance(rows, str | Mapping) or not isinstance(rows, Iterable):
                    raise InputError(f"Taps: {name} is {rows!r}; give a list of indices or names.")
                setattr(self, name, list(rows))

    def _asked(self, net: pandapowerNet) -> list[tap_groups.Name] | None:
        if self.trafos is None and self.trafo3ws is None:
            return None
        given = (("trafo", self.trafos), ("trafo3w", self.trafo3ws))
        return [(table, cells.row_label(net, table, row, "Taps")) for table, rows in given for row in rows or ()]

    def variables(self, net: pandapowerNet) -> dict[Hashable, Any]:
        asked = self._asked(net)
        positions, faults = tap_groups.positions_of(net, asked)
        if asked is not None and faults:
            raise InputError(f"Taps: {' '.join(faults)}")
        return {
            Gang(tuple(Cell(table, "tap_pos", label) for table, label in group), found): levels
            for group, found, levels in tap_groups.moving_together(net, positions)
        }

    def notes(self, net: pandapowerNet) -> list[str]:
        positions, faults = tap_groups.positions_of(net, asked := self._asked(net))
        if not positions:
            return faults or ["Taps has nothing to choose: no transformer in service has tap_min and tap_max."]
        notes = faults
        for group in tap_groups.in_parallel(net):
            chosen, held = ([f"{t} {n}" for t, n in group if ((t, n) in positions) == is_in] for is_in in (True, False))
            if len(chosen) > 1:
                notes.append(f"In parallel, and so moved together: {listing(chosen)}.")
            if chosen and held and asked is not None:
                notes.append(f"{listing(held)} keeps its tap, although it works in parallel with {listing(chosen)}.")
        return notes
