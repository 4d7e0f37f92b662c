"""Power flows over intervals of demand."""
