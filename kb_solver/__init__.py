"""The two-time Kadanoff–Baym integrator and its variants, and the one-time solver."""
