"""The closed formula with exact leads, its relaxation time and its resonances."""

from junction.runtime.moved import former_names

__getattr__ = former_names(__name__)
