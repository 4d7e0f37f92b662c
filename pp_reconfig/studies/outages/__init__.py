"""Reliability, and restoration after a fault."""
