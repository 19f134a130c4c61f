"""The two-time integrator. ``method`` is the way in, and ``stepper`` makes one pass."""
