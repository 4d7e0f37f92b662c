"""`check_plugin` passes every shipped plugin, and finds each way in which one can go wrong."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandapower as pp
import pytest
from deap import algorithms

import pp_reconfig as pr
from pp_reconfig.plugin_api import (
    Change,
    DecisionKind,
    Evaluator,
    Kind,
    Objective,
    Optimiser,
    PlacementSpace,
    PowerFlow,
    RadialSpace,
)
from support.nets import ring

SHIPPED = [(row.kind, row.name) for row in pr.plugins().itertuples()]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("kind", "name"), SHIPPED)
def test_every_shipped_plugin_conforms(kind, name):
    kept = pr.check_plugin(kind, name)
    assert len(kept) >= 5
    if name in ("auto", "binary_de", "clonr", "mepso", "mots", "nsga2", "random"):
        assert sum(promise.startswith("searches") for promise in kept) == 6, "a general method refuses no space"
    if name in ("compiled", "runpp"):
        assert sum(promise.startswith("follows") for promise in kept) == (7 if name == "runpp" else 6)


def broken(kind, plugin, **keywords):
    with pytest.raises(pr.PluginError) as caught:
        pr.check_plugin(kind, plugin, **keywords)
    return str(caught.value)


def evaluator(spoil=lambda flows, grid: None, blind_to=(), **attributes):
    def solve(self, settings):
        flows = PowerFlow(self.network.grid).solve(replace(settings, **dict.fromkeys(blind_to)))
        spoil(flows, self.network.grid)
        return flows

    return type("Tried", (Evaluator,), {"__doc__": "The compiled flow, spoilt.", "solve": solve, **attributes})


def scaling(quantity, factor, kind=None):
    def spoil(flows, grid):
        getattr(flows, quantity)[..., slice(None) if kind is None else grid.branches.kind == kind] *= factor

    return spoil


@pytest.mark.parametrize("factor", [0.0, np.nan, 1.001])
def test_a_wrong_current_is_not_confirmed(factor):
    with pytest.raises(pr.VerificationError, match=r"current_ka of line \d+ is .* by runpp"):
        pr.reconfigure(ring(), evaluator=evaluator(scaling("current_ka", factor)))


def test_the_current_of_a_winding_may_exceed_that_at_its_outer_end_but_not_fall_short():
    net = pp.create_empty_network()
    high, middle, low = (pp.create_bus(net, kv) for kv in (110, 20, 10))
    pp.create_ext_grid(net, high)
    pp.create_transformer3w(net, high, middle, low, "63/25/38 MVA 110/20/10 kV", tap_pos=5)
    pp.create_loads(net, [middle, low], p_mw=5, q_mvar=-3)
    assert pr.reconfigure(net, evaluator=evaluator()).after.loss_mw > 0
    with pytest.raises(pr.VerificationError, match="current_ka of trafo3w 0"):
        pr.reconfigure(net, evaluator=evaluator(scaling("current_ka", 0.5, Kind.TRAFO3W)))


def approving(self, settings, flows):
    return flows, ()


def first_case_only(flows, grid):
    flows.vm_pu[:] = flows.vm_pu[:, :1]


@pytest.mark.parametrize(
    ("plugin", "promise"),
    [
        (evaluator(scaling("current_ka", 0.0)), "agrees with runpp (pandapower does not confirm"),
        (evaluator(scaling("current_ka", np.nan), confirm=approving), "reports the current"),
        (evaluator(scaling("loading_percent", 0.5), confirm=approving), "reports the current"),
        (evaluator(scaling("loading_percent", 0.5, Kind.TRAFO)), "on a transformer"),
        (evaluator(scaling("usage", 0.5)), "usage differs"),
        (evaluator(first_case_only), "in scenarios"),
        (evaluator(blind_to=["added_demand"]), "follows decisions on new units"),
        (evaluator(blind_to=["added_shunt"], confirm=approving), "follows decisions on shunts"),
        (evaluator(blind_to=["set_points"], follows=Change.SWITCHES | Change.SET_POINTS), "voltage set points"),
        (evaluator(blind_to=["taps"], follows=Change.SWITCHES | Change.TAPS), "follows decisions on taps"),
        (evaluator(follows=Change.SWITCHES | Change.TABLES), "values that are not compiled"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_faulty_evaluator_fails(plugin, promise):
    assert promise in broken("evaluator", plugin)


class LinesOnly(Evaluator):
    """Takes the network alone, and says what it cannot do."""

    def __init__(self, network):
        super().__init__(network)
        if len(network.net.trafo):
            raise pr.UnsupportedError("It models no transformer.")

    def solve(self, settings):
        if settings.added_shunt is not None:
            raise pr.UnsupportedError("It switches no shunt.")
        return PowerFlow(self.network.grid).solve(settings)


def test_an_evaluator_may_refuse_what_it_has_not_declared():
    kept = pr.check_plugin("evaluator", LinesOnly)
    assert {"agrees with runpp in scenarios", "follows decisions on new units"} <= set(kept)
    assert not [promise for promise in kept if "transformer" in promise or "shunts" in promise]
    boastful = type(
        "Boastful", (LinesOnly,), {"__doc__": "Declares shunts.", "follows": Change.SWITCHES | Change.SHUNTS}
    )
    assert "It switches no shunt" in broken("evaluator", boastful)


@dataclass(frozen=True)
class Bias:
    factor: float = 1.0


class Biased(Evaluator):
    """Scales the losses."""

    Options, follows = Bias, Change.SWITCHES

    def solve(self, settings):
        flows = PowerFlow(self.network.grid).solve(settings)
        flows.loss_mw[:] *= self.options.factor
        return flows


class Scaled(Objective):
    """A multiple of the losses."""

    def __init__(self, factor):
        self.factor = factor

    def values(self, solved):
        return self.factor * solved.flows.loss_mw[:, 0]


def test_options_reach_the_plugin():
    assert "agrees with runpp" in pr.check_plugin("evaluator", Biased, options={"factor": 1.0})
    assert "loss_mw" in broken("evaluator", Biased, options={"factor": 1.1})
    assert "one finite number" in broken("objective", Scaled, options={"factor": np.nan})
    for kind, plugin in (
        ("evaluator", Biased),
        ("objective", Scaled),
        ("optimiser", "clonr"),
        ("decision", "discrete"),
    ):
        with pytest.raises(pr.InputError, match=r"nonsense|missing"):
            pr.check_plugin(kind, plugin, options={"nonsense": 1})


class Exchanges(Optimiser):
    """Needs radial states, and does not say so."""

    def search(self, problem, rng):
        problem.evaluate(problem.space.exchanges(problem.best).applied_to(problem.best))


class Placing(Optimiser):
    """Samples placements."""

    spaces = (PlacementSpace,)

    def search(self, problem, rng):
        problem.evaluate(problem.space.sample(rng, 30))


def test_an_optimiser_is_held_to_the_spaces_that_it_claims():
    message = broken("optimiser", Exchanges)
    assert "searches placements" in message and "searches radial states" not in message
    honest = type("Honest", (Exchanges,), {"__doc__": "Says so.", "spaces": (RadialSpace,)})
    assert "works within max_operations" in pr.check_plugin("optimiser", honest)
    assert any("searches placements" in promise for promise in pr.check_plugin("optimiser", Placing))


def test_a_plain_deap_algorithm_conforms():
    def genetic(problem, rng):
        """DEAP's simplest."""
        toolbox = problem.toolbox()
        algorithms.eaSimple(toolbox.population(20), toolbox, cxpb=0.6, mutpb=0.5, ngen=5, verbose=False)

    assert sum(promise.startswith("searches") for promise in pr.check_plugin("optimiser", genetic)) == 6


class Doubled(DecisionKind):
    """How many cables to lay beside line 0."""

    def __init__(self, extra=(0, 1, 2)):
        self.extra = extra

    def variables(self, net):
        return {0: self.extra}

    def write(self, net, values):
        net.line.loc[0, "parallel"] += values[0]


class Meddling(Doubled):
    """Changes the net while it looks at it."""

    def variables(self, net):
        net.load["scaling"] = 0.5
        return super().variables(net)


class Drifting(Doubled):
    """Writes something else each time."""

    calls = itertools.count()

    def write(self, net, values):
        net.line.loc[0, "length_km"] += values[0] * 1e-3 * next(self.calls)


class Idle(Doubled):
    """Writes nothing."""

    def write(self, net, values):
        pass


class Piling(pr.NewUnits):
    """Adds its units again with every `apply`."""

    def write(self, net, values):
        pp.create_sgens(net, values["units"].bus, values["units"].p_mw.to_numpy())


class Halving(pr.NewUnits):
    """Writes other units than it searched."""

    def write(self, net, values):
        super().write(net, {"units": values["units"].assign(p_mw=values["units"].p_mw / 2)})


def test_a_decision_of_the_users_own_conforms():
    assert "takes its first values for the net as found" in pr.check_plugin("decision", Doubled)


@pytest.mark.parametrize(
    ("plugin", "promise"),
    [
        (Doubled([]), "is empty"),
        (Doubled([1, 2]), "takes its first values"),
        (Meddling, "leaves the net unchanged"),
        (Drifting, "writes the same each time"),
        (Idle, "writes something"),
        (Piling([0.5]), "applied twice"),
        (Halving([0.5]), "writes the state that the search has solved"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_faulty_decision_fails(plugin, promise):
    assert promise in broken("decision", plugin)
