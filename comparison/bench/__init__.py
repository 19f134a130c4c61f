"""What `compare` and `work_precision` are made of."""
