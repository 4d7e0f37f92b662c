"""What is done around every public call of a study."""

import copy
import inspect
from functools import wraps
from typing import Any, cast

from pandapower import pandapowerNet

from pp_reconfig.adapter.edits.fingerprint import FINGERPRINTED
from pp_reconfig.adapter.validation import copy_tables
from pp_reconfig.checks import Call, checked
from pp_reconfig.pipeline.applicable import Applicable
from pp_reconfig.report.origin import Origin, described
from pp_reconfig.report.sections import Report


def study_call(function: Call) -> Call:
    """Checks the kinds of the arguments, and lets the result know its call, its arguments and the net as given."""
    parameters = inspect.signature(function).parameters
    defaults = {name: each.default for name, each in parameters.items() if each.kind != each.VAR_KEYWORD}

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        given = defaults | dict(zip(parameters, arguments, strict=False)) | keywords
        result = function(*arguments, **keywords)
        if isinstance(result, Report):
            net = given.pop("net")
            found = result._origin.net if result._origin else _kept(net, isinstance(result, Applicable))
            recorded = {name: described(value) for name, value in given.items()}
            object.__setattr__(result, "_origin", Origin(function.__name__, recorded, found))
        return result

    return checked(cast(Call, call))


def _kept(net: pandapowerNet, is_written: bool) -> pandapowerNet:
    bare = copy.copy(net)
    for name in net:
        if name.startswith(("res_", "_ppc", "profiles")) or not (is_written or name in ("name", *FINGERPRINTED)):
            del bare[name]
    return copy_tables(bare)
