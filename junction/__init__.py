"""The model and everything that solvers share.

Build a ``Junction`` from leads, a chain, a case file or a material, and hand it to a solver. What
comes back is a ``Result``.
"""

import lazy_loader

import junction.runtime.moved  # noqa: F401

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
