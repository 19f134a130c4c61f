"""The exact transient without a switch or a drive, from functions of one time."""

from junction.runtime.moved import former_names

__getattr__ = former_names(__name__)
