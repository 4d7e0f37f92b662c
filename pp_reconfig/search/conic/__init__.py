"""Searches that rest on the conic model."""
