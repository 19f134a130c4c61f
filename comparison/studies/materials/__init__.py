"""Studies of real atoms."""
