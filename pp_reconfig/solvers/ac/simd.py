"""Eight floats as one value inside kernels, with + - * / on all lanes at once.

numba vectorises only long loops over arrays that it can tell apart. A sweep has neither, so the vector type
is spelt out for LLVM, which maps it to whatever the processor has.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8

Lanes = Any
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _spread(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """A number in every lane."""
    if kind == _lanes:
        return value
    empty = ir.Constant(_VECTOR, ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, kind, types.float64), ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


def _binary(emit: Any) -> Any:
    def typed(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit(
                builder, *(_spread(context, builder, *pair) for pair in zip(signature.args, values, strict=True))
            )

        return _lanes(left, right), generate

    return intrinsic(typed)


def _overload(operation: Any, instruction: str) -> None:
    lanewise = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))

    def choose(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 - numba compares the two signatures
        return (lambda a, b: lanewise(a, b)) if _lanes in (a, b) else None

    overload(operation, jit_options={"forceinline": True})(choose)


for _operation, _instruction in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _overload(_operation, _instruction)

#: Lane by lane; either argument may be a number.
larger = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    offset = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(array.data, [offset]), _VECTOR.as_pointer())


def _load(_: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8, typ=_VECTOR)

    return (_lanes(array, offset), generate) if array.layout == "C" else None


def _store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = _spread(context, builder, signature.args[2], values[2])
        builder.store(value, _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return (types.none(array, offset, lanes), generate) if array.layout == "C" else None


def _root(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        form = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, form, f"llvm.sqrt.v{LANES}f64"), values)

    return _lanes(lanes), generate


#: `load(array, offset)` and `store(array, offset, lanes)` count floats from the start of a C-ordered array.
load, store, root = intrinsic(_load), intrinsic(_store), intrinsic(_root)


def _load_in_python(array: Any, offset: int) -> Lanes:
    return array.reshape(-1)[offset : offset + LANES].copy()


def _store_in_python(array: Any, offset: int, lanes: Lanes) -> None:
    array.reshape(-1)[offset : offset + LANES] = lanes


def _larger_in_python(a: Lanes, b: Lanes) -> Lanes:
    return np.where(a > b, a, b) * np.ones(LANES)


if config.DISABLE_JIT:  # kernels then run as Python, where lanes are a small array
    load, store, root, larger = _load_in_python, _store_in_python, np.sqrt, _larger_in_python
