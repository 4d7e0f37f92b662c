"""What `apply` does to a net, as plain data: recording it, doing it again, and taking it back."""
