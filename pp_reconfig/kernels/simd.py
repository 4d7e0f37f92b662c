"""Eight numbers, real or complex, as one value inside kernels, with + - * / on all lanes at once.

numba vectorises only long loops over arrays that it can tell apart. A sweep has neither, so the vector types
are spelt out for LLVM, which maps them to whatever the processor has.

A table is a C-ordered array with rows and columns. Further axes make each entry eight numbers. All functions here take
both kinds, so the same kernel serves one case and eight.
"""

import ctypes
import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_builtin, lower_getattr_generic, models, register_model, type_callable

from pp_reconfig.kernels import Floats
from pp_reconfig.kernels.lowering import INSTRUCTIONS, Vector, arithmetic, joined, parts_of

LANES = 8

Table = Any
Lanes = Any  # or a single number
_TWO, _EIGHT = ir.VectorType(ir.DoubleType(), 2), ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


def empty_aligned(*shape: int) -> Floats:
    """Lanes that lie across two cache lines take twice as long."""
    size = math.prod(shape)
    room = np.empty(size + LANES)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(room.data)) // 8 % LANES
    return room[start : start + size].reshape(shape)


def real_table(values: Floats, n_columns: int, wide: bool) -> Table:
    """A view, whose rows are the first axis."""
    return values.reshape(len(values), n_columns, *[LANES] * wide)


def complex_table(values: Floats, n_columns: int, wide: bool) -> Table:
    """The same, where each real part, or eight of them, is followed by the imaginary part."""
    shape = (len(values), n_columns, 2, LANES) if wide else (len(values), 2 * n_columns)
    return values.reshape(shape) if wide else values.reshape(shape).view(complex)


# Eight real numbers, eight complex ones, and a single complex number in one register.
_real, _complex, _packed = Vector("Lanes"), Vector("ComplexLanes"), Vector("PackedComplex")
_FORMS = {_real: _EIGHT, _complex: ir.LiteralStructType([_EIGHT, _EIGHT]), _packed: _TWO}
register_model(Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FORMS[kind]))


def _is_wide(*kinds: Any) -> bool:
    return any(kind in (_real, _complex) for kind in kinds)


def _is_complex(*kinds: Any) -> bool:
    return any(kind in (_complex, _packed) or isinstance(kind, types.Complex) for kind in kinds)


def _result(given: tuple[Any, ...], is_complex: bool) -> Any:
    return ((types.float64, _packed), (_real, _complex))[_is_wide(*given)][is_complex]


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(order))(order))


def _parts(context: Any, builder: Any, kind: Any, value: Any, wide: bool) -> list[Any]:
    """The real part, and the imaginary part if there is one. Where `wide`, a single number is put in every lane."""
    if _is_wide(kind):
        return [value] if kind == _real else [builder.extract_value(value, part) for part in range(2)]
    if kind == _packed:
        parts = [builder.extract_element(value, _INDEX(part)) for part in range(2)]
    else:
        parts = parts_of(context, builder, kind, value)
    firsts = (builder.insert_element(_EIGHT(None), part, _INDEX(0)) for part in parts)
    return [_shuffle(builder, first, first, [0] * LANES) for first in firsts] if wide else parts


def _pack(builder: Any, parts: list[Any]) -> Any:
    packed = _TWO(None)
    for at, part in enumerate(parts):
        packed = builder.insert_element(packed, part, _INDEX(at))
    return packed


def _lanewise(emit: Any) -> Any:
    """numba's form of `emit`, which takes the parts of each argument and gives those of the result."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide, kind = _is_wide(*signature.args), signature.return_type
        parts = emit(
            builder, *(_parts(context, builder, *each, wide) for each in zip(signature.args, values, strict=True))
        )
        return _pack(builder, parts) if kind == _packed else joined(context, builder, kind, parts)

    return generate


@infer_getattr
class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = Vector

    def generic_resolve(self, kind: Any, name: str) -> Any:
        return _result((kind,), False) if name in ("real", "imag") and kind != _real else None


@lower_getattr_generic(Vector)  # type: ignore[untyped-decorator]
def _attribute(context: Any, builder: Any, kind: Any, value: Any, name: str) -> Any:
    return _parts(context, builder, kind, value, False)[name == "imag"]


def _packed_arithmetic(builder: Any, instruction: str, left: list[Any], right: list[Any]) -> Any:
    def emit(name: str, a: Any, b: Any) -> Any:
        return getattr(builder, name)(a, b, flags=("contract",))

    if instruction in ("fadd", "fsub"):
        return emit(instruction, _pack(builder, left), _pack(builder, right))
    if len(right) == 1:
        return emit(instruction, _pack(builder, left), _pack(builder, right * 2))
    straight = emit("fmul", _pack(builder, left[:1] * 2), _pack(builder, right))
    if len(left) == 1:
        return straight
    across = emit("fmul", _pack(builder, left[1:] * 2), _pack(builder, right[::-1]))
    return _shuffle(builder, emit("fsub", straight, across), emit("fadd", straight, across), [0, 3])


def _define(operation: Any, instruction: str) -> None:
    def result(left: Any, right: Any) -> Any:
        is_ours = isinstance(left, Vector) or isinstance(right, Vector)
        is_known = is_ours and not (instruction == "fdiv" and _is_complex(right))
        return _result((left, right), _is_complex(left, right)) if is_known else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide = _is_wide(*signature.args)
        given = [_parts(context, builder, *each, wide) for each in zip(signature.args, values, strict=True)]
        if wide:
            return joined(context, builder, signature.return_type, arithmetic(builder, instruction, *given))
        return _packed_arithmetic(builder, instruction, *given)

    type_callable(operation)(lambda _: result)
    for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(operation, *kinds)(generate)


for _operation, _instruction in {**INSTRUCTIONS, operator.truediv: "fdiv"}.items():
    _define(_operation, _instruction)


def _call(builder: Any, name: str, result: Any, value: Any) -> Any:
    form = ir.FunctionType(result, [value.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, form, name), [value])


def _pair(_: Any, real: Any, imag: Any) -> Any:
    return _result((real, imag), True)(real, imag), _lanewise(lambda _, a, b: a + b)


def _dot(_: Any, left: Any, right: Any) -> Any:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return arithmetic(builder, "fadd", *(arithmetic(builder, "fmul", [a[k]], [b[k]]) for k in range(2)))

    return _result((left, right), False)(left, right), _lanewise(emit)


def _choice(comparison: str) -> Any:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return [builder.select(builder.fcmp_ordered(comparison, *a, *b), *a, *b)]

    return lambda _, left, right: (_result((left, right), False)(left, right), _lanewise(emit))


def _root(_: Any, kind: Any) -> Any:
    name = f"llvm.sqrt.v{LANES}f64" if _is_wide(kind) else "llvm.sqrt.f64"
    return kind(kind), _lanewise(lambda builder, a: [_call(builder, name, a[0].type, a[0])])


def _largest(_: Any, kind: Any) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        if not _is_wide(kind):
            return a
        # Read as unsigned integers, the bits of such numbers have the same order, with NaN on top.
        bits = builder.bitcast(a[0], ir.VectorType(ir.IntType(64), LANES))
        most = _call(builder, f"llvm.vector.reduce.umax.v{LANES}i64", ir.IntType(64), bits)
        return [builder.bitcast(most, ir.DoubleType())]

    return types.float64(kind), _lanewise(emit)


def _entry_kind(table: Any) -> Any:
    is_complex = table.dtype == types.complex128 or table.ndim == 4
    return _result((_real,) if table.ndim > 2 else (), is_complex)


def _addresses(context: Any, builder: Any, table: Any, values: Any) -> list[Any]:
    """Of an entry, or of its two halves."""
    (array, row, column), kind = values[:3], _entry_kind(table)
    field, form = context.data_model_manager[table].get_field_position, context.get_value_type(kind)
    data = builder.bitcast(builder.extract_value(array, field("data")), form.as_pointer())
    start = builder.gep(data, [builder.mul(row, builder.extract_value(array, [field("shape"), 1]))])
    entry = builder.gep(start, [column])
    return [cgutils.gep(builder, entry, 0, half) for half in range(2)] if kind == _complex else [entry]


def _regrouped(builder: Any, table: Any, halves: list[Any]) -> list[Any]:
    """Between eight of numpy's complex numbers and their parts, either way. The lanes are not in their order."""
    if not (table.dtype == types.complex128 and table.ndim == 3):
        return halves
    low, high = halves
    return [
        _shuffle(builder, low, high, [k - k % 2 + LANES * (k % 2) + part for k in range(LANES)]) for part in range(2)
    ]


def _load(_: Any, table: Any, row: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        halves = [builder.load(address, align=8) for address in _addresses(context, builder, table, values)]
        return joined(context, builder, signature.return_type, _regrouped(builder, table, halves))

    return (_entry_kind(table)(table, types.intp, types.intp), generate) if table.layout == "C" else None


def _store(_: Any, table: Any, row: Any, column: Any, kind: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = _parts(context, builder, kind, values[3], table.ndim > 2)
        halves = [_pack(builder, parts)] if _entry_kind(table) == _packed else _regrouped(builder, table, parts)
        for half, address in zip(halves, _addresses(context, builder, table, values), strict=True):
            builder.store(half, address, align=8)
        return context.get_dummy_value()

    return (types.none(table, types.intp, types.intp, kind), generate) if table.layout == "C" else None


def _load_in_python(table: Table, row: int, column: int) -> Lanes:
    entry = table[row, column]
    return entry[0] + 1j * entry[1] if table.ndim == 4 else entry.copy()


def _store_in_python(table: Table, row: int, column: int, value: Lanes) -> None:
    table[row, column] = np.reshape([np.real(value), np.imag(value)], (2, -1)) if table.ndim == 4 else value


def _where(condition: Any, a: Lanes, b: Lanes) -> Lanes:
    return np.asarray(np.where(condition, a, b))[()]


def _either(typed: Any, in_python: Any) -> Any:
    """Without the compiler, kernels run as Python, where lanes are a small array."""
    return in_python if config.DISABLE_JIT else intrinsic(typed)


#: `load(table, row, column)` and `store(table, row, column, value)`
load, store = _either(_load, _load_in_python), _either(_store, _store_in_python)
pair = _either(_pair, lambda real, imag: real + 1j * imag)
#: Re(a conj(b)) of two complex values.
dot = _either(_dot, lambda a, b: a.real * b.real + a.imag * b.imag)
#: The second, unless the first is larger, or smaller.
larger = _either(_choice(">"), lambda a, b: _where(a > b, a, b))
smaller = _either(_choice("<"), lambda a, b: _where(a < b, a, b))
root = _either(_root, np.sqrt)
#: Over all lanes, none of which may be negative. NaN if any is.
largest = _either(_largest, np.max)
