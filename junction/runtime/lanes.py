"""For kernels: eight numbers as one value, which lives in vector registers.

numba's own loops would keep their sums in memory, at a third of the speed or less. ``load`` and
``store`` take a contiguous array and a flat index; ``fma`` gives a·b + c, and spreads a plain
number. ``product`` multiplies small matrices with them.

numba's cache does not see a change in this file. So each file that uses it names its digest, and a
test keeps them equal.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from junction.numerics.arrays import Array
from junction.runtime.compiled import Deferred, compiled

LANES = 8
_MOST_FOR_LANES = 2**23  # multiplications; beyond them, the blocking and the threads of BLAS pay


@cache
def _lanes() -> Any:
    """Return numba's type for the lanes."""
    from llvmlite import ir
    from numba import extending, types

    vector, kind = ir.VectorType(ir.DoubleType(), LANES), type("_Lanes", (types.Type,), {})
    extending.register_model(kind)(
        lambda manager, lanes: extending.models.PrimitiveModel(manager, lanes, vector)
    )
    lanes = kind("lanes")
    lanes.vector = vector
    return lanes


def _intrinsic(result: str, emit: Callable[..., Any]) -> Any:
    """Return a function for kernels, whose instructions ``emit(builder, *arguments)`` writes."""
    from numba import extending, types
    from numba.core import cgutils

    lanes = _lanes()

    def typed(_: Any, *given: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kinds, values = signature.args[0], cgutils.unpack_tuple(builder, values[0])
            if isinstance(kinds[0], types.Array):  # an array and an index become an address
                start = context.make_array(kinds[0])(context, builder, values[0]).data
                address = builder.gep(start, [values[1]])
                return emit(
                    builder, builder.bitcast(address, lanes.vector.as_pointer()), *values[2:]
                )
            return emit(builder, *(_spread(builder, value, lanes.vector) for value in values))

        returned = lanes if result == "lanes" else getattr(types, result)
        return returned(types.StarArgTuple.from_types(given)), generate

    return extending.intrinsic(typed)


def _operation(result: str, emit: Callable[..., Any]) -> Any:
    return Deferred(partial(_intrinsic, result, emit))


def _spread(builder: Any, value: Any, vector: Any) -> Any:
    from llvmlite import ir

    if value.type == vector:
        return value
    first = builder.insert_element(ir.Constant(vector, None), value, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    return builder.shuffle_vector(first, first, zeros)


def _emit_total(builder: Any, vector: Any) -> Any:
    from llvmlite import ir

    for half in (4, 2, 1):
        order = ir.Constant(ir.VectorType(ir.IntType(32), LANES), [n ^ half for n in range(LANES)])
        vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, order))
    return builder.extract_element(vector, ir.IntType(32)(0))


def _emit_fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


load = _operation("lanes", lambda builder, address: builder.load(address, align=8))
store = _operation("void", lambda builder, address, value: builder.store(value, address, 8))
fma = _operation("lanes", _emit_fma)
total = _operation("float64", _emit_total)
divide = _operation("lanes", lambda builder, a, b: builder.fdiv(a, b))


@compiled
def product(a: Array, b: Array, c: Array) -> None:
    """Set c = a b, for contiguous matrices. BLAS would spend most of its time on packing them."""
    (rows, depth), columns = a.shape, b.shape[1]
    if columns < LANES or rows * depth * columns > _MOST_FOR_LANES:
        np.dot(a, b, c)
        return
    # Six rows by eight columns at a time. At the edges, the tiles overlap.
    for start in range(0, columns, LANES):
        j, last = min(start, columns - LANES), rows - 1
        for i0 in range(0, rows, 6):
            i1, i2, i3 = min(i0 + 1, last), min(i0 + 2, last), min(i0 + 3, last)
            i4, i5 = min(i0 + 4, last), min(i0 + 5, last)
            c0 = c1 = c2 = c3 = c4 = c5 = fma(0.0, 0.0, 0.0)
            for k in range(depth):
                row = load(b, k * columns + j)
                c0, c1, c2 = fma(a[i0, k], row, c0), fma(a[i1, k], row, c1), fma(a[i2, k], row, c2)
                c3, c4, c5 = fma(a[i3, k], row, c3), fma(a[i4, k], row, c4), fma(a[i5, k], row, c5)
            store(c, i0 * columns + j, c0)
            store(c, i1 * columns + j, c1)
            store(c, i2 * columns + j, c2)
            store(c, i3 * columns + j, c3)
            store(c, i4 * columns + j, c4)
            store(c, i5 * columns + j, c5)
