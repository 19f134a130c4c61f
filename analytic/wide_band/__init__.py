"""The paper's formula, in closed form and by quadrature, and its relaxation time."""

from junction.runtime.moved import former_names

__getattr__ = former_names(__name__)
