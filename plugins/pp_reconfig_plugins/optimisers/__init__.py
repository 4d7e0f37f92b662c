"""The shipped search methods."""
