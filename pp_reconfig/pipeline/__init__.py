"""What all searches share: pose, search, confirm, result, write back."""
