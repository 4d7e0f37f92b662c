"""Reading and writing particular tables of a net."""
