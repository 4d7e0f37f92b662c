"""Who loses supply after each failure, and for how long."""
