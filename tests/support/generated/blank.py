"""An empty net, quickly."""

import copy
import functools

import pandapower as pp

# A copy costs a tenth of what create_empty_network does.
_template = functools.cache(pp.create_empty_network)


def blank_net():
    return copy.deepcopy(_template())
