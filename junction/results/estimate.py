"""An array that knows its error."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


class Estimate(np.ndarray[Any, Any]):
    """An array with an ``error_estimate``, which is relative, and comparable with ``tol``.

    Its parts and copies keep that of the whole. Arithmetic gives a plain array.
    """

    error_estimate: float = math.nan

    @classmethod
    def of(cls, values: ArrayLike, error: float) -> "Estimate":
        estimate = np.asarray(values).view(cls)
        estimate.error_estimate = float(error)
        return estimate

    def __array_finalize__(self, source: Any) -> None:
        self.error_estimate = getattr(source, "error_estimate", math.nan)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        return plain[()] if return_scalar or not plain.ndim else plain

    def __reduce__(self) -> tuple[Any, ...]:
        return self.of, (np.asarray(self), self.error_estimate)

    def __repr__(self) -> str:
        return repr(np.asarray(self))
