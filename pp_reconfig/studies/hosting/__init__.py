"""Hosting capacity: how much generation or load can be connected."""
