"""The methods by name, and ``solve``, ``steady_state`` and ``relaxation_time`` by any of them."""

from junction.runtime.moved import former_names

__getattr__ = former_names(__name__)
