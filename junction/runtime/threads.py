"""Control over the threads of BLAS."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (SciPy's BLAS must be loaded before the controller looks)
from threadpoolctl import ThreadpoolController


def single_threaded_blas() -> AbstractContextManager[object]:
    """Keep BLAS on one thread: small matrices gain nothing from more, and callers have theirs."""
    limit: AbstractContextManager[object] = _controller().limit(limits=1, user_api="blas")
    return limit


def blas_threads_for(coordinates: int) -> AbstractContextManager[object]:
    """Leave BLAS its threads only for a center that is large enough to gain from them."""
    return single_threaded_blas() if coordinates < 150 else nullcontext()


@cache
def _controller() -> Any:
    return ThreadpoolController()
