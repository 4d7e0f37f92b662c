"""`check_plugin`: does a plugin keep its contract?"""

from typing import Any

from pandapower import pandapowerNet

from pp_reconfig.adapter.validation import require_net
from pp_reconfig.errors import PluginError, ReconfigError
from pp_reconfig.search.registry import PluginKind, name_of, require_kind, resolve
from pp_reconfig.studies.extending.decision_checks import decision_checks
from pp_reconfig.studies.extending.evaluator_checks import evaluator_checks
from pp_reconfig.studies.extending.objective_checks import objective_checks
from pp_reconfig.studies.extending.optimiser_checks import optimiser_checks
from pp_reconfig.studies.extending.promises import Checks, NotApplicable

_CHECKS_OF = {
    "optimiser": optimiser_checks,
    "evaluator": evaluator_checks,
    "objective": objective_checks,
    "decision": decision_checks,
}


def check_plugin(kind: PluginKind, plugin: Any, *, options: Any = None, net: pandapowerNet | None = None) -> list[str]:
    """Try a plugin on small nets, against every promise of its kind. Call it from your tests.

    An optimiser must search each kind of space that its `spaces` claims, and an evaluator must agree with runpp
    on each change that it `follows`. Beyond the simplest case, either may refuse with an `UnsupportedError` that
    gives the reason.

    Args:
        kind: "optimiser", "evaluator", "objective" or "decision".
        plugin: A name from `plugins()`, or anything that `register` takes.
        options: The options of an optimiser or an evaluator. For the class of an objective or of a decision, a
            dict of its arguments.
        net: In place of the built-in nets, where the plugin needs data of its own. It should have loads, loops,
            and a start that is radial but not the best. It is not changed.

    Returns:
        The promises that it kept. Those that it refused, or that do not apply to it, are left out.

    Raises:
        PluginError: It broke a promise. The message lists every one.
        InputError: The kind or the name is unknown, `plugin` is not of that kind, or `options` do not fit it.

    Example:
        >>> kept = pr.check_plugin("optimiser", "clonr", options={"population": 20})
        >>> kept = pr.check_plugin("decision", pr.Discrete("load", "scaling", {3: [1.0, 0.5]}), net=net)
    """
    require_kind(kind)
    loaded = resolve(kind, plugin)
    if net is not None:
        require_net(net)
    checks: Checks = {"has a docstring, whose first line is its summary": lambda: bool(loaded.__doc__)}
    checks |= _CHECKS_OF[kind](loaded, options, net)
    kept, broken = list[str](), list[str]()
    for promise, check in checks.items():
        try:
            (kept if check() else broken).append(promise)
        except NotApplicable:
            continue
        except Exception as error:
            cause = str(error) if isinstance(error, ReconfigError) else f"{type(error).__name__}: {error}"
            broken.append(f"{promise} ({cause})")
    if broken:
        raise PluginError(f"The {kind} {name_of(plugin)} fails these checks:\n- " + "\n- ".join(broken))
    return kept
