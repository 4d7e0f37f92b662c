"""Voltage stability."""
