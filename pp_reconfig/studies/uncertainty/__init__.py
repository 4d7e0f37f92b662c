"""Studies over intervals of load and generation."""
