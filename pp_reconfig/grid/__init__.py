"""The immutable array model of a network, and its topology."""
