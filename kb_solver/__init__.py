"""The Kadanoff–Baym integrator and the one-time solver: ``solve``, and ``solve_plane``."""

import lazy_loader

import junction.runtime.moved  # noqa: F401

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
