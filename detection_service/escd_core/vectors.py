"""Eight float64 values as one machine vector, for use inside kernels.

Numba vectorises loops but not a fixed handful of running values, and a ladder's rungs are just
that. Each operation here is one LLVM vector instruction with IEEE rounding, so results are the
same on every processor, whatever its vector width.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

from escd_shared.arrays import Floats
from escd_shared.kernel import kernel

WIDTH = 8

_LLVM_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _VectorType(types.Type):  # type: ignore[misc]
    pass


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _LLVM_VECTOR)


_VECTOR = _VectorType("escd_vector")
register_model(_VectorType)(_VectorModel)


def _pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    start = builder.mul(args[1], ir.Constant(args[1].type, WIDTH))
    return builder.bitcast(builder.gep(data, [start]), _LLVM_VECTOR.as_pointer())


def _is_plain(array: Any) -> bool:
    return bool(array.layout == "C" and array.dtype == types.float64)


def _load(_typing: Any, array: Any, block: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, args), align=8)

    return (_VECTOR(array, types.intp), generate) if _is_plain(array) else None


def _store(_typing: Any, array: Any, block: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _pointer(context, builder, signature, args), align=8)

    return (types.void(array, types.intp, _VECTOR), generate) if _is_plain(array) else None


def _broadcast(_typing: Any, value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        empty, index = ir.Constant(_LLVM_VECTOR, ir.Undefined), ir.IntType(32)
        first = builder.insert_element(empty, args[0], index(0))
        return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(index, WIDTH), None))

    return _VECTOR(types.float64), generate


def _add(_typing: Any, a: Any, b: Any) -> Any:
    return _VECTOR(_VECTOR, _VECTOR), lambda _c, builder, _s, args: builder.fadd(*args)


def _multiply(_typing: Any, a: Any, b: Any) -> Any:
    return _VECTOR(_VECTOR, _VECTOR), lambda _c, builder, _s, args: builder.fmul(*args)


def _multiply_add(_typing: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_LLVM_VECTOR, [_LLVM_VECTOR] * 3)
        fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fma.v{WIDTH}f64")
        return builder.call(fused, args)

    return _VECTOR(_VECTOR, _VECTOR, _VECTOR), generate


def _if_less(_typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", args[0], args[1]), args[2], args[3])

    return _VECTOR(_VECTOR, _VECTOR, _VECTOR, _VECTOR), generate


def _sum_of(_typing: Any, vector: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        parts, index, width = args[0], ir.IntType(32), WIDTH
        while width := width // 2:
            kind = ir.VectorType(index, width)
            halves = (ir.Constant(kind, list(range(at, at + width))) for at in (0, width))
            parts = builder.fadd(*(builder.shuffle_vector(parts, parts, half) for half in halves))
        return builder.extract_element(parts, index(0))

    return types.float64(_VECTOR), generate


@kernel
def aligned_rows(count: int) -> Floats:
    """Room for `count` vectors, none of which straddles a cache line."""
    room = np.empty((count + 1) * WIDTH)
    skipped = -np.int64(room.ctypes.data) % 64 // 8
    return room[skipped : skipped + count * WIDTH].reshape(count, WIDTH)


load: Callable[[Any, int], Any] = intrinsic(_load)
"""Values WIDTH·block onward of a C-ordered array, taken as flat."""

store: Callable[[Any, int, Any], None] = intrinsic(_store)

broadcast: Callable[[float], Any] = intrinsic(_broadcast)
add: Callable[[Any, Any], Any] = intrinsic(_add)
multiply: Callable[[Any, Any], Any] = intrinsic(_multiply)

sum_of: Callable[[Any], float] = intrinsic(_sum_of)

multiply_add: Callable[[Any, Any, Any], Any] = intrinsic(_multiply_add)
"""a·b + c, rounded once."""

if_less: Callable[[Any, Any, Any, Any], Any] = intrinsic(_if_less)
"""For each value: the third argument where the first is less than the second, else the fourth."""

LARGEST_EXPONENT = 64.0


@kernel
def exponential(vector: Any) -> Any:
    """e^x for |x| up to LARGEST_EXPONENT, to a relative 1e-11: a Taylor series, squared 9 times."""
    small, power = multiply(vector, broadcast(1 / 512)), broadcast(1 / 40320)
    for coefficient in (1 / 5040, 1 / 720, 1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0, 1.0):
        power = multiply_add(power, small, broadcast(coefficient))
    for _ in range(9):
        power = multiply(power, power)
    return power
