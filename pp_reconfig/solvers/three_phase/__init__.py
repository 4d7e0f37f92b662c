"""The unbalanced power flow, and fault levels."""
