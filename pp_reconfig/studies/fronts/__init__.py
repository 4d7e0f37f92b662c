"""Studies with several objectives."""
