"""Atoms without forces: structure files, cells, neighbours, and which atoms are alike."""
