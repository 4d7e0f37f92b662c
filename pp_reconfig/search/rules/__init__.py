"""The limits, and the rules of operation that docs/rules.md states."""
