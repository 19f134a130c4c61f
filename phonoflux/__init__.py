"""Time-dependent phonon heat transport.

``__init__.pyi`` lists the public names. Each is imported on first use, so that the command starts
without numba or matplotlib.
"""

from phonoflux.namespace import public_attribute, public_names

__getattr__ = public_attribute


def __dir__() -> list[str]:
    return [*public_names(), "__version__"]
