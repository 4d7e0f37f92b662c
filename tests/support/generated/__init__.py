"""Seeded pandapower nets for property tests, built without pp_reconfig."""

from .coverage import FEATURES, features
from .feeders import random_feeders
from .trouble_coverage import TROUBLES, troubles
from .troubled import troubled_net
from .untidy import random_net

__all__ = ["FEATURES", "TROUBLES", "features", "random_feeders", "random_net", "troubled_net", "troubles"]
