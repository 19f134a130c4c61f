"""The closed formulas: ``solve`` by the paper's or the multipole formula, and steady transport."""

import lazy_loader

import junction.runtime.moved  # noqa: F401

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
