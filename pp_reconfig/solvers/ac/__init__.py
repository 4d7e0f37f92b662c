"""The balanced AC power flow."""
