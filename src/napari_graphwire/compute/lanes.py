"""Sixteen floats as one value, for kernels that numba does not vectorise by itself.

LLVM maps the type onto whichever vector registers the processor has. These functions can be
called only inside a kernel, and they check no bounds.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH = 16
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


class _Lanes(types.Type):
    pass


_LANES = _Lanes("lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _call(builder: Any, name: str, values: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, values)


@intrinsic
def _load(_: Any, array: Any, start: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _LANES(array, types.intp), build


@intrinsic
def _store(_: Any, array: Any, start: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(array, types.intp, _LANES), build


@intrinsic
def _repeat(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return _LANES(types.float32), build


@intrinsic
def _add_product(_: Any, total: Any, a: Any, b: Any) -> Any:
    return _LANES(total, a, b), lambda _, code, __, v: _call(code, "fmuladd", [v[1], v[2], v[0]])


@intrinsic
def _absolute(_: Any, value: Any) -> Any:
    return _LANES(value), lambda _, code, __, values: _call(code, "fabs", values)


def _binary(build: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def operation(_: Any, a: Any, b: Any) -> Any:
        return _LANES(a, b), lambda _, code, __, values: build(code, *values)

    return operation


load: Callable[..., Any] = _load
"""`load(array, start)`: the floats from a flat index of a contiguous float32 array."""
store: Callable[..., Any] = _store
"""`store(array, start, value)`: the reverse of `load`."""
repeat: Callable[..., Any] = _repeat
"""`repeat(number)`: the same number in every lane."""
add_product: Callable[..., Any] = _add_product
"""`add_product(total, a, b)`: total + a * b."""
absolute: Callable[..., Any] = _absolute
add = _binary(lambda code, a, b: code.fadd(a, b))
subtract = _binary(lambda code, a, b: code.fsub(a, b))
larger = _binary(lambda code, a, b: code.select(code.fcmp_ordered(">", a, b), a, b))
