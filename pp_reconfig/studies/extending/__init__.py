"""Listing and checking plugins."""
