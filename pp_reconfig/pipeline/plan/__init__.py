"""The order of the switching steps."""
