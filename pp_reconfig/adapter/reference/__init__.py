"""pandapower's own power flows, which confirm ours."""
