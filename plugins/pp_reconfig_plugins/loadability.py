"""The objectives of `objectives.loadability`, under the name by which programs import them."""

from pp_reconfig_plugins.objectives.loadability import Loadability

__all__ = ["Loadability"]
