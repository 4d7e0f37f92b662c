"""The file of a saved result. docs/saved_results.md defines it."""
