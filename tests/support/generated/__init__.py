"""Seeded pandapower nets for property tests, built without pp_reconfig."""

from .coverage import FEATURES, features
from .feeders import random_feeders
from .untidy import random_net

__all__ = ["FEATURES", "features", "random_feeders", "random_net"]
