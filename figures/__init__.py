"""``make_figures``, and the plots of your own results. All matplotlib is here."""

import lazy_loader

import junction.runtime.moved  # noqa: F401

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
