"""Methods by name, side-by-side runs, the studies, the paper's claims and sweeps."""
