"""The steady state, steady transport, and the modes that never decay."""

from junction.runtime.moved import former_names

__getattr__ = former_names(__name__)
