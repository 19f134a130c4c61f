"""Calls of ASE calculators: by name, stored, in parallel, and made few by symmetry."""
