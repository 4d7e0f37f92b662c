"""Reconfiguration with a schedule for the controllable devices."""
