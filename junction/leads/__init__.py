"""``Lead`` and ``Spectrum``, one module for each kind of lead, and the Bose function."""

from junction.runtime.moved import former_names

__getattr__ = former_names(__name__)
