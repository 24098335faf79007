"""Blocks of 32 float64 numbers that compiled loops hold in vector registers.

Numba vectorizes only innermost loops, so a sum over the rows of a matrix passes through memory
once for each row. A block stays in registers. It has ``+``, ``-`` and ``*``, with another block or
with a number on the right, and ``abs``. Nothing checks bounds: pad each row to whole blocks.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from nysbench.numerics.arrays import Floats
from nysbench.numerics.jit import compiled

WIDTH = 32  # four registers of AVX-512, so that four sums are under way at once
intrinsic: Callable[[Any], Any] = extending.intrinsic  # its own annotations misplace the arguments
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Block(types.Type):
    pass


_BLOCK = _Block("nysbench_block")
register_model(_Block)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


@compiled
def matrix(rows: int, columns: int) -> Floats:
    """Make a matrix of zeros that starts on a cache line, so that no load straddles two."""
    spare = np.zeros(rows * columns + 8)
    return spare[-np.intp(spare.ctypes.data) % 64 // 8 :][: rows * columns].reshape(rows, columns)


def _address(context: Any, b: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, b, arguments[0])
    first = cgutils.get_item_pointer(context, b, kind, array, arguments[1:3])
    return b.bitcast(first, _VECTOR.as_pointer())


def _spread(b: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = b.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return b.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


@intrinsic
def zeros(_: Any) -> Any:
    """Give a block of zeros."""
    return _BLOCK(), lambda *_: _VECTOR(None)


@intrinsic
def load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Read the block that starts at this entry of a C-contiguous float64 matrix."""
    signature = _BLOCK(matrix, types.intp, types.intp)
    return signature, lambda context, b, *rest: b.load(_address(context, b, *rest), align=8)


@intrinsic
def store(_: Any, matrix: Any, row: Any, column: Any, block: Any) -> Any:
    """Write a block there."""

    def generate(context: Any, b: Any, signature: Any, arguments: Any) -> None:
        b.store(arguments[3], _address(context, b, signature, arguments), align=8)

    return types.void(matrix, types.intp, types.intp, _BLOCK), generate


@intrinsic
def below(_: Any, block: Any, limit: Any) -> Any:
    """Give an integer whose bit j says whether entry j is under the limit."""

    def generate(context: Any, b: Any, signature: Any, arguments: Any) -> Any:
        flags = b.fcmp_ordered("<", arguments[0], _spread(b, arguments[1]))
        return b.zext(b.bitcast(flags, ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(_BLOCK, types.float64), generate


def _define(operation: Any, instruction: str) -> None:
    type_callable(operation)(lambda _: lambda x, y: _BLOCK if x == _BLOCK else None)
    for other in (_Block, types.float64):
        lower_builtin(operation, _Block, other)(
            lambda _, b, __, xy: getattr(b, instruction)(
                xy[0], _spread(b, xy[1]), flags=["contract"]
            )
        )


for _each in (operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul"):
    _define(*_each)
type_callable(abs)(lambda _: lambda x: _BLOCK if x == _BLOCK else None)
lower_builtin(abs, _Block)(
    lambda _, b, __, x: b.select(b.fcmp_ordered("<", x[0], _VECTOR(None)), b.fneg(x[0]), x[0])
)
