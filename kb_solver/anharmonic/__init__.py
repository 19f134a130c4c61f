"""Hartree and second-Born terms of the two-time equation."""
