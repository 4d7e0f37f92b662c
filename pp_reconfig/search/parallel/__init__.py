"""Work in threads and in other processes."""
