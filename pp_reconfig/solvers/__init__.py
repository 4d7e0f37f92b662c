"""Compiled numerics on a `Grid`."""
