"""Plots of your own results, and the style of all figures."""

from junction.runtime.moved import former_names

__getattr__ = former_names(__name__)
