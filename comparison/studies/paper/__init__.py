"""The studies of the paper, and its claims."""
