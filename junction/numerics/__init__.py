"""Quadrature, sums of exponentials and Laplace inversion. Nothing here knows any physics."""
