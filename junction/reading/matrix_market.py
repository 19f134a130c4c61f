"""Matrix Market files, read strictly. SciPy's reader takes 1,5 for 1, and trusts any header."""

import io
import re
import warnings

import numpy as np
import scipy

from junction.errors import InputError
from junction.numerics.arrays import Array, largest
from junction.numerics.matrices.sparse import Matrix
from junction.reading.text import read_lines
from junction.runtime.files import Location
from junction.runtime.limits import require_unpacked_fits

_HEADER = r"%+matrixmarket\s+matrix\s+(coordinate|array)\s+(\w+)\s+(general|symmetric|hermitian)\s*"


def read_market(path: Location) -> Matrix:
    """Return a sparse matrix from the layout ``coordinate``, and a dense one from ``array``."""
    first, _, text = "\n".join(read_lines(path)).strip().partition("\n")
    try:
        if not (header := re.fullmatch(_HEADER, first.lower())):
            raise ValueError("its first line must name a general or a symmetric matrix")
        if header[2] not in ("real", "double", "integer"):
            lack = "only where its entries are" if header[2] == "pattern" else "no real numbers"
            raise ValueError(f"its header says {header[2]!r}, so it holds {lack}")
        size, _, body = re.sub(r"%.*", "", text).strip().partition("\n")
        counts = [int(word) for word in size.split()]
        if len(counts) != (3 if header[1] == "coordinate" else 2) or min(counts[:2]) < 1:
            raise ValueError(f"{size!r} is not its size")
        require_unpacked_fits(path, 8.0 * max(counts))
        read = _entries if header[1] == "coordinate" else _columns
        return read(_numbers(body), counts, header[3] != "general")
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path} is not a whole Matrix Market file: {error}.") from None


def _numbers(body: str) -> Array:
    """Blanks part the numbers, so a comma is a decimal mark. Fortran writes exponents with D."""
    if "," in body and "." in body:
        raise ValueError("it has both commas and decimal points; part its numbers by blanks")
    if "," in body and not re.search(r"(?<![\d,])(0,|\d+,(?!\d{3}(?![\deEdD]))|\d{4,},)", body):
        raise ValueError("its commas may group thousands; write decimal points")
    plain = body.translate(str.maketrans(",dD", ".ee"))
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of an empty matrix
        return np.loadtxt(io.StringIO(plain), ndmin=2)


def _entries(table: Array, counts: list[int], symmetric: bool) -> Matrix:
    *shape, count = counts
    if table.size != 3 * count or len(table) != count:
        raise ValueError(f"it must have {count} lines with a row, a column and a value")
    places, values = table.reshape(-1, 3)[:, :2], table.reshape(-1, 3)[:, 2]
    if ((places < 1) | (places > shape) | (places != places.round())).any():
        raise ValueError(f"its rows and columns must be whole numbers from 1 to {max(shape)}")
    rows, columns = places.T.astype(int) - 1
    matrix = scipy.sparse.csr_array((values, (rows, columns)), shape)
    if not symmetric:
        return matrix
    mirrored = np.isin(rows * shape[0] + columns, columns * shape[0] + rows)
    if mirrored[rows != columns].any():
        return _symmetric(matrix)
    return matrix + matrix.T - scipy.sparse.diags_array(matrix.diagonal())


def _columns(table: Array, shape: list[int], symmetric: bool) -> Matrix:
    values, size = table.ravel(), shape[0]
    if values.size == size * shape[1]:
        whole = values.reshape(shape, order="F")
        return _symmetric(whole) if symmetric else whole
    if not symmetric or size != shape[1] or 2 * values.size != size * (size + 1):
        raise ValueError(f"its {values.size} numbers do not fill a matrix of {size} × {shape[1]}")
    matrix = np.zeros(shape)
    matrix[np.triu_indices(size)] = matrix.T[np.triu_indices(size)] = values
    return matrix


def _symmetric(whole: Matrix) -> Matrix:
    """Both triangles stand under the header ``symmetric``, which is right if they agree."""
    if largest(abs(whole - whole.T).max()) > 1e-6 * abs(whole).max():
        raise ValueError("its header says 'symmetric', but it has two triangles that differ")
    return whole
