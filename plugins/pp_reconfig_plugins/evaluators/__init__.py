"""The shipped evaluators."""
