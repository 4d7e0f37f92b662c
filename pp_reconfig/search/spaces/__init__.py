"""The decision spaces."""
