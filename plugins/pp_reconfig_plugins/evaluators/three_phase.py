"""The evaluator for unbalanced feeders."""

import numpy as np

from pp_reconfig.plugin_api import (
    Change,
    Evaluator,
    Flows,
    Network,
    PhaseFlow,
    PhaseNetwork,
    Settings,
    VerificationError,
)

# (absolute, relative). runpp_3ph tests only the positive sequence for convergence, so it is no finer than this.
_TOLERANCES = {"vm_pu": (1e-5, 0.0), "loss_mw": (1e-6, 1e-3), "loading_percent": (1e-2, 1e-3)}


class ThreePhase(Evaluator):
    """Compiled unbalanced power flow, from zero-sequence data or phase matrices; limits hold in each phase."""

    thread_safe = True
    follows = Change.USUAL & ~Change.SHUNTS
    network: PhaseNetwork

    def __init__(self, network: Network) -> None:
        super().__init__(by_phase := PhaseNetwork(network))
        self._flow = PhaseFlow(network.grid, by_phase.phases)
        by_phase.solve = self._flow.solve
        self.confirmed_by = "runpp_3ph" if by_phase.has_reference else "a second power flow"

    def solve(self, settings: Settings) -> Flows:
        return self._flow.solve(settings)

    def confirm(self, settings: Settings, flows: Flows) -> tuple[Flows, tuple[str, ...]]:
        if not flows.converged[0]:
            return flows, ()
        if not self.network.has_reference:
            self._require_agreement(flows, self._flow.solve(settings, nodal=True), "the nodal power flow")
            return flows, (
                "The figures are three-phase. pandapower cannot solve phase matrices or laterals, "
                "so a second, nodal power flow of our own confirmed them in its place.",
            )
        theirs, n = flows[[0]], len(flows.weights) // 3
        extremes = flows.loss_mw[0].argmax(), np.nanmax(flows.vm_pu[0], axis=1).argmax()
        for scenario in {int(case) // 3 for case in extremes} if n > 2 else range(n):
            theirs.converged[0] &= self.network.runpp_into(theirs, settings, 0, 3 * scenario)
        self._require_agreement(flows, theirs, "runpp_3ph")
        where = " in the scenarios of the highest loss and the highest voltage" * (n > 2)
        return theirs, (f"The figures are three-phase, and runpp_3ph confirmed them{where}.",)

    @staticmethod
    def _require_agreement(ours: Flows, theirs: Flows, judge: str) -> None:
        if not theirs.converged[0]:
            raise VerificationError(
                f"{judge} finds no solution where the three-phase flow does. No result is handed out."
            )
        for quantity, (absolute, relative) in _TOLERANCES.items():
            a, b = getattr(ours, quantity)[0].ravel(), getattr(theirs, quantity)[0].ravel()
            if (differs := ~np.isclose(a, b, relative, absolute, equal_nan=True)).any():
                raise VerificationError(
                    f"{judge} does not confirm the three-phase flow: it has a {quantity} of {b[differs][0]:.8g}, "
                    f"and the evaluator {a[differs][0]:.8g}. No result is handed out."
                )
