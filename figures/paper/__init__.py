"""Figures 1 to 8, the paper's. Each module has a ``draw``."""
