"""Several floats as one value, for kernels that numba does not vectorise by itself.

LLVM maps the types onto whichever vector registers the processor has. These functions can be
called only inside a kernel, and they check no bounds.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH = 16
_INDEX = ir.IntType(32)


def aligned_empty(count: int) -> np.ndarray:
    """Float32 for a kernel's caller. No `load` at a multiple of `WIDTH` spans two cache lines."""
    spare = np.empty(count + WIDTH, np.float32)
    return spare[-spare.ctypes.data % (4 * WIDTH) // 4 :][:count]


class _Lanes(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(f"lanes{width}")
        self.width = width


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.FloatType(), kind.width))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), kind.as_pointer())


def _call(builder: Any, name: str, values: Any) -> Any:
    vector = values[0].type
    kind = ir.FunctionType(vector, [vector] * len(values))
    name = f"llvm.{name}.v{vector.count}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _repeated(builder: Any, number: Any, width: int) -> Any:
    empty = ir.VectorType(ir.FloatType(), width)(ir.Undefined)
    first = builder.insert_element(empty, number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, width)(None))


def _loader(width: int) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), width)
        return builder.load(_address(context, builder, signature, arguments, vector), align=4)

    @intrinsic
    def operation(_: Any, array: Any, start: Any) -> Any:
        return _Lanes(width)(array, types.intp), build

    return operation


@intrinsic
def _store(_: Any, array: Any, start: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, arguments[2].type)
        builder.store(arguments[2], address, align=4)

    return types.void(array, types.intp, value), build


@intrinsic
def _prefetch(_: Any, array: Any, start: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INDEX(0), _INDEX(3), _INDEX(1)])

    return types.void(array, types.intp), build


@intrinsic
def _repeat(_: Any, value: Any) -> Any:
    return _Lanes(WIDTH)(types.float32), lambda _, code, __, v: _repeated(code, v[0], WIDTH)


@intrinsic
def _add_product(_: Any, total: Any, a: Any, b: Any) -> Any:
    return total(total, a, b), lambda _, code, __, v: _call(code, "fmuladd", [v[1], v[2], v[0]])


@intrinsic
def _add_scaled(_: Any, total: Any, a: Any, number: Any) -> Any:
    def build(_: Any, code: Any, __: Any, v: Any) -> Any:
        return _call(code, "fmuladd", [v[1], _repeated(code, v[2], a.width), v[0]])

    return total(total, a, types.float32), build


@intrinsic
def _absolute(_: Any, value: Any) -> Any:
    return value(value), lambda _, code, __, values: _call(code, "fabs", values)


def _binary(build: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def operation(_: Any, a: Any, b: Any) -> Any:
        return a(a, b), lambda _, code, __, values: build(code, *values)

    return operation


load, load_8, load_4 = map(_loader, (WIDTH, 8, 4))
"""`load(array, start)`: the floats from a flat index of a contiguous float32 array."""
store: Callable[..., Any] = _store
"""`store(array, start, value)`: the reverse of `load`."""
prefetch: Callable[..., Any] = _prefetch
"""`prefetch(array, start)`: have that part of the array brought into the cache."""
repeat: Callable[..., Any] = _repeat
"""`repeat(number)`: the same number in each of `WIDTH` lanes."""
add_product: Callable[..., Any] = _add_product
"""`add_product(total, a, b)`: total + a * b."""
add_scaled: Callable[..., Any] = _add_scaled
"""`add_scaled(total, a, number)`: total + a * number."""
absolute: Callable[..., Any] = _absolute
add = _binary(lambda code, a, b: code.fadd(a, b))
subtract = _binary(lambda code, a, b: code.fsub(a, b))
multiply = _binary(lambda code, a, b: code.fmul(a, b))
larger = _binary(lambda code, a, b: code.select(code.fcmp_ordered(">", a, b), a, b))
