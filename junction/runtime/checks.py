"""Checks that turn what users pass into clean values, or raise ``InputError``."""

import inspect
import math
import numbers
import reprlib
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
import scipy

from junction.errors import InputError, ValidityWarning, warn
from junction.numerics.arrays import Array, largest
from junction.numerics.matrices.sparse import Matrix, entries, is_sparse

_SYMMETRY_TOLERANCE = 1e-10


def number(field: str, value: object) -> float:
    """Return a finite real number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{field} is {reprlib.repr(value)}; give a real number.")
    if not (isinstance(value, int) or math.isfinite(value)) or not value < 1e300 or value < -1e300:
        raise InputError(f"{field} is {reprlib.repr(value)}; give a finite number.")
    return float(value)


def positive(field: str, value: object) -> float:
    """Return a number above zero."""
    checked = number(field, value)
    if checked <= 0:
        raise InputError(f"{field} is {checked:g}; give a positive number.")
    return checked


def non_negative(field: str, value: object) -> float:
    """Return a number of zero or more."""
    checked = number(field, value)
    if checked < 0:
        raise InputError(f"{field} is {checked:g}; it cannot be negative, give 0 or more.")
    return checked


def integer(field: str, value: object, minimum: int = 0) -> int:
    """Return a whole number of at least ``minimum``."""
    checked = number(field, value)
    if checked != math.floor(checked) or checked < minimum:
        raise InputError(f"{field} is {checked:g}; give a whole number, {minimum} or more.")
    return int(checked)


def index(field: str, value: object, count: int, among: str) -> int:
    """Return an index below ``count``; ``among`` names what is counted."""
    checked = number(field, value)
    if checked != math.floor(checked) or not 0 <= checked < count:
        raise InputError(
            f"{field} is {checked:g}, which is outside {among}; "
            f"give an index from 0 to {count - 1}."
        )
    return int(checked)


def indices(field: str, values: Array, count: int, among: str) -> Array:
    """Do ``index`` for an array of numbers."""
    for wrong in values[(values != values.round()) | (values < 0) | (values >= count)][:1]:
        index(field, wrong, count, among)
    return values.astype(int)


def flag(field: str, value: object) -> bool:
    """Return true or false."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{field} is {reprlib.repr(value)}; give true or false.")
    return bool(value)


def tolerance(value: object) -> float:
    """Return a relative tolerance."""
    checked = number("tol", value)
    if not 0 < checked < 1:
        raise InputError(f"tol is {checked:g}; give a relative error between 0 and 1, like 1e-6.")
    return checked


def array(field: str, values: object) -> Array:
    """Return a copy as an array of finite real numbers."""
    if is_sparse(values):
        raise InputError(
            f"{field} is a sparse matrix, where only a dense one will do; use toarray()."
        )
    try:
        raw = np.asarray(values)
        if raw.dtype.kind not in "iufO":
            raise TypeError
        checked = np.array(raw, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{field} is {reprlib.repr(values)}; give real numbers, in rows of equal length."
        ) from None
    if not np.isfinite(checked).all():
        where = [int(i) for i in np.argwhere(~np.isfinite(np.atleast_1d(checked)))[0]]
        bad = np.atleast_1d(checked)[tuple(where)]
        raise InputError(f"{field}{where} is {bad}; every entry must be finite.")
    return checked


def sparse_matrix(field: str, values: Any) -> Matrix:
    """Return a copy in CSR form, with finite real entries and no stored zeros."""
    if values.ndim != 2 or values.dtype.kind not in "iuf":
        raise InputError(
            f"{field} has the shape {values.shape} and the type {values.dtype}; give a matrix "
            "of real numbers."
        )
    matrix = scipy.sparse.csr_array(values, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if (bad := np.flatnonzero(~np.isfinite(matrix.data))).size:
        place = [
            int(np.searchsorted(matrix.indptr, bad[0], "right")) - 1,
            int(matrix.indices[bad[0]]),
        ]
        raise InputError(f"{field}{place} is {matrix.data[bad[0]]}; every entry must be finite.")
    return matrix


def square_matrix(field: str, values: object, sparse: bool = False) -> Matrix:
    """Return a square matrix with at least one row; with ``sparse``, it may be sparse."""
    matrix = (sparse_matrix if sparse and is_sparse(values) else array)(field, values)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise InputError(f"{field} has shape {matrix.shape}; give a square matrix.")
    return matrix


def symmetric_matrix(field: str, values: object, sparse: bool = False) -> Matrix:
    """Return a symmetric matrix, with rounding-level asymmetry averaged out."""
    matrix = square_matrix(field, values, sparse)
    asymmetry = abs(matrix - matrix.T)
    if largest(entries(asymmetry)) > _SYMMETRY_TOLERANCE * largest(entries(matrix)):
        row, column = np.unravel_index(asymmetry.argmax(), matrix.shape)
        raise InputError(
            f"{field} is not symmetric: entry [{row}, {column}] is {matrix[row, column]:.12g} but "
            f"[{column}, {row}] is {matrix[column, row]:.12g}; correct it, or pass (K + K.T) / 2."
        )
    return (matrix + matrix.T) / 2


def masses(field: str, values: object, size: int) -> Array:
    """Return ``size`` positive masses from one for each, one for all, or None for 1."""
    checked = array(field, 1.0 if values is None else values)
    if checked.shape not in ((), (size,)):
        raise InputError(f"{field} has shape {checked.shape}; give one number, or {size} of them.")
    if checked.min() <= 0:
        raise InputError(f"{field} holds {checked.min():g}; every mass must be positive.")
    return np.broadcast_to(checked, size).copy()


def times(values: object, field: str = "times") -> Array:
    """Return increasing times of zero or more; a single number counts as one time."""
    checked = np.atleast_1d(array(field, values))
    if checked.ndim != 1 or not checked.size:
        raise InputError(f"{field} has shape {checked.shape}; give a list of at least one time.")
    if checked.min() < 0:
        raise InputError(
            f"{field} holds the negative time {checked.min():g}; a transient starts at 0, "
            "so give times of 0 or more."
        )
    falling = np.flatnonzero(np.diff(checked) <= 0)
    if falling.size:
        first = falling[0]
        raise InputError(
            f"{field} must increase, but {checked[first]:g} is followed by "
            f"{checked[first + 1]:g}; sort them and drop repeats."
        )
    return checked


Function = TypeVar("Function", bound=Callable[..., Any])


def wide_band_by_default(argument: str, exact: str) -> Callable[[Function], Function]:
    """Warn where a caller leaves ``argument`` at a default that means the wide band."""

    def decorate(function: Function) -> Function:
        position = list(inspect.signature(function).parameters).index(argument)

        @wraps(function)
        def warning_function(*arguments: Any, **keywords: Any) -> Any:
            value = function(*arguments, **keywords)
            if len(arguments) <= position and argument not in keywords:
                warn(
                    f"{function.__name__} uses the paper's wide-band approximation by default, "
                    f"which can be far off. Give {argument}={exact} for exact leads ('multipole' "
                    f"and 'full' have them), or name the default to keep it without this warning.",
                    ValidityWarning,
                )
            return value

        return cast(Function, warning_function)

    return decorate
