"""The objectives of `objectives.reliability`, under the name by which programs import them."""

from pp_reconfig_plugins.objectives.reliability import Ens, Saidi, Saifi

__all__ = ["Ens", "Saidi", "Saifi"]
