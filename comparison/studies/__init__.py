"""One module for each study behind a figure, and the paper's claims."""

from junction.runtime.moved import former_names

__getattr__ = former_names(__name__)
