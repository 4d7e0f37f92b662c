"""Results that were saved."""
