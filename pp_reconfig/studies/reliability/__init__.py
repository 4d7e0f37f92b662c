"""Reliability indices, and the switches that improve them most."""
