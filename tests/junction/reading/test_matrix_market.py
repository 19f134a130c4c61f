import numpy as np
import pytest
import scipy

import phonoflux as pf
from junction.reading.matrix_file import read_matrix

MATRIX = np.array([[2.5, -1.25], [-1.25, 3.0]])


def market(tmp_path, header, body, encoding="utf-8"):
    text = f"%%MatrixMarket matrix {header}\n% remark\n" + body.replace("|", "\n")
    (tmp_path / "k.mtx").write_text(text, encoding=encoding)
    return read_matrix(tmp_path / "k.mtx")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("header", "body"),
    [
        ("coordinate real symmetric", "2 2 3|1 1 2,5|2 1 -1,25|2 2 3"),
        ("coordinate real symmetric", "2 2 4|1 1 2.5|2 1 -1.25|1 2 -1.25|2 2 3"),
        ("COORDINATE INTEGER SYMMETRIC", "2 2 3|1 1 2.5|1 2 -0.125D1|2 2 3"),
        ("array real symmetric", "2 2|2.5|-1.25|3"),
        ("array real symmetric", "2 2|2.5|-1.25|-1.25|3"),
    ],
)
def test_right_readings(tmp_path, header, body, encoding):
    assert np.array_equal(market(tmp_path, header, body, encoding), MATRIX)


@pytest.mark.parametrize(
    ("header", "body", "message"),
    [
        ("coordinate pattern general", "2 2 2|1 1|2 2", "only where its entries are"),
        ("coordinate real symmetric", "2 2 3|1 1 2|2 1 -1|1 2 -2", "triangles that differ"),
        ("coordinate real general", "2 2 2|1 1 1,500|2 2 2,250", "group thousands"),
        ("coordinate real general", "2 2 3|1 1 1|2 2 2", "must have 3 lines"),
        ("coordinate real general", "2 2 1|0 0 1", "from 1 to 2"),
        ("coordinate real general", "2 2 1|1 1 1.5x", "1.5x"),
        ("array real general", "2 2|1|2|3", "do not fill"),
    ],
)
def test_refusals(tmp_path, header, body, message):
    with pytest.raises(pf.InputError, match=message):
        market(tmp_path, header, body)


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.coo_array])
@pytest.mark.parametrize("symmetric", [False, True])
def test_what_scipy_writes(tmp_path, kind, symmetric):
    matrix = np.random.default_rng(0).random((4, 4))
    matrix = matrix + symmetric * matrix.T
    scipy.io.mmwrite(tmp_path / "k.mtx", kind(matrix))
    assert read_matrix(tmp_path / "k.mtx") == pytest.approx(matrix)
