"""Faults and planned outages: isolation, restoration and security."""
