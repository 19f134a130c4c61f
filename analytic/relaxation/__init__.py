"""The search for the last time at which a sum of exponentials exceeds a threshold."""

from junction.runtime.moved import former_names

__getattr__ = former_names(__name__)
