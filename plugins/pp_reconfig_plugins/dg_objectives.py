"""The objectives of `objectives.generation`, under the name by which programs import them."""

from pp_reconfig_plugins.objectives.generation import FaultLevelRatio, LossRatio, Penetration, SpareCapacity

__all__ = ["FaultLevelRatio", "LossRatio", "Penetration", "SpareCapacity"]
