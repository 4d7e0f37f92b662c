"""The continuation power flow, up to voltage collapse."""
