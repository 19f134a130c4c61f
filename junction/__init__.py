"""The model: center, leads, self-energies, units, results and files."""
