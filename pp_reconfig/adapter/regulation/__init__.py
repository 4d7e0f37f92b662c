"""Tap changers and controllers."""
