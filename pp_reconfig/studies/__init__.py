"""One module per public call, with its result type."""
