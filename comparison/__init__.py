"""All methods by name: ``solve``, ``compare`` side by side, ``check``, ``sweep``, the studies."""

import lazy_loader

import junction.runtime.moved  # noqa: F401

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
