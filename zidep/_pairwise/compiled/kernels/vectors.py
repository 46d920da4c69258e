"""Sixteen numbers as one value, which the processor holds in its vector registers.

Numba vectorizes only long loops, and keeps their sums in memory. The fast kernels have short ones,
and run about three times as fast this way. The plain functions here say what each operation
means, and run when compiling is switched off. The rest teaches them and the operators to Numba,
through its extension API. `count_bits` is here as one more instruction that Numba has no name for.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from zidep._typing import Array

LANES = 16
# The bytes in a vector of floats.
_ALIGNMENT = 128


def aligned(size: int, dtype: Any = float) -> Array:
    """Return an empty array whose vectors do not straddle the processor's cache lines."""
    spare = np.empty(size + _ALIGNMENT, dtype)
    start = (-spare.ctypes.data % _ALIGNMENT) // spare.itemsize
    return spare[start : start + size]


def load(array: Array, start: Any) -> Array:
    _check_contiguous(array.ndim == 1 and array.flags.c_contiguous)
    return array[start : start + LANES].copy().view(_Value)


def floats(vector: Array) -> Array:
    return vector.astype(float)


def store(array: Array, start: Any, vector: Array) -> None:
    _check_contiguous(array.ndim == 1 and array.flags.c_contiguous)
    array[start : start + LANES] = vector


def repeat(value: Any) -> Array:
    return np.full(LANES, value).view(_Value)


def count_bits(word: int) -> int:
    return int(word).bit_count()


def _check_contiguous(is_contiguous: bool) -> None:
    if not is_contiguous:
        raise TypeError("A vector can only lie in a contiguous array of one dimension.")


class _Value(np.ndarray):
    """As with a number, += makes a new one."""

    def __iadd__(self, other: Any) -> Any:  # type: ignore[misc]
        return self + other


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


def _teach(function: Any, typer: Callable[..., Any], *kinds: Any) -> Callable[..., Any]:
    """Tell Numba a function's result type, and return a decorator for what builds its code."""
    type_callable(function)(lambda context: typer)
    return lower_builtin(function, *kinds)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Point to `array[start]` as the start of a vector."""
    array, start = signature.args[:2]
    _check_contiguous(array.ndim == 1 and array.is_contig)
    data = context.make_array(array)(context, builder, args[0]).data
    place = builder.gep(data, [context.cast(builder, args[1], start, types.intp)])
    return builder.bitcast(place, context.get_value_type(_Vector(array.dtype)).as_pointer())


@_teach(load, lambda array, start: _Vector(array.dtype), types.Array, types.Integer)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_address(context, builder, signature, args), align=1)


@_teach(floats, lambda vector: _Vector(types.float64), _Vector)
def _floats(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    convert = builder.sitofp if signature.args[0].dtype.signed else builder.uitofp
    return convert(args[0], context.get_value_type(signature.return_type))


@_teach(store, lambda array, start, vector: types.none, types.Array, types.Integer, _Vector)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(args[2], _address(context, builder, signature, args), align=1)
    return context.get_dummy_value()


def _fill(context: Any, builder: Any, value: Any, kind: Any, wanted: _Vector) -> Any:
    """Make a vector of a number. A vector stays as it is."""
    if kind == wanted:
        return value
    value = context.cast(builder, value, kind, wanted.dtype)
    vector = context.get_value_type(wanted)(ir.Undefined)
    first = builder.insert_element(vector, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, vector, ir.VectorType(ir.IntType(32), LANES)(None))


@_teach(repeat, lambda value: _Vector(value), types.Number)
def _repeat(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _fill(context, builder, args[0], signature.args[0], signature.return_type)


@_teach(np.sqrt, lambda value: value if isinstance(value, _Vector) else None, _Vector)
def _sqrt(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = ir.FunctionType(args[0].type, [args[0].type])
    root = builder.module.declare_intrinsic(f"llvm.sqrt.v{LANES}f64", fnty=kind)
    return builder.call(root, args)


@_teach(count_bits, lambda word: word, types.Integer)
def _count_bits(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.ctpop(args[0])


def _teach_arithmetic(instruction: str, *operators: Any) -> None:
    """The left operand is a vector, and the right one a like vector or a number."""

    def typer(left: Any, right: Any) -> Any:
        fits = left == right or isinstance(right, types.Number)
        return left if isinstance(left, _Vector) and fits else None

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right = signature.args
        if isinstance(left.dtype, types.Float):
            operation = getattr(builder, f"f{instruction}")
        else:
            operation = getattr(builder, instruction)
        return operation(args[0], _fill(context, builder, args[1], right, left))

    for function in operators:
        _teach(function, typer, _Vector, types.Any)(build)


_teach_arithmetic("add", operator.add, operator.iadd)
_teach_arithmetic("sub", operator.sub, operator.isub)
_teach_arithmetic("mul", operator.mul)
_teach_arithmetic("div", operator.truediv)
_teach_arithmetic("and_", operator.and_)
_teach_arithmetic("ashr", operator.rshift)
