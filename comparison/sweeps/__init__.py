"""``sweep``: grids of parameters, the store of finished points, and the executors."""

from junction.runtime.moved import former_names

__getattr__ = former_names(__name__)
