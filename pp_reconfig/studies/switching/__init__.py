"""Reconfiguration."""
