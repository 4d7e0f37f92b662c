"""Optimise pandapower distribution networks.

Example:
    >>> result = pr.reconfigure(net)
    >>> print(result)
    >>> result.apply(net)
"""

from typing import Any

import lazy_loader

# The names in __init__.pyi load on first use: pandapower and numba take seconds, and `--help` needs neither.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name != "__version__":
        return _load(name)
    from importlib.metadata import version

    return version("pp-reconfig")
