"""Short LLVM code for what kernels do most. numba's general forms are five times as long, and optimise to the same."""

import operator
from typing import Any

from numba.core import ir, lowering, types

#: The LLVM instruction of each operator that `arithmetic` takes.
INSTRUCTIONS = {
    **dict.fromkeys((operator.add, operator.iadd), "fadd"),
    **dict.fromkeys((operator.sub, operator.isub), "fsub"),
    **dict.fromkeys((operator.mul, operator.imul), "fmul"),
}
# numba has no special form of these for a constant operand, so it need not look for one.
_UNIFORM = {*INSTRUCTIONS, *(getattr(operator, name) for name in ("truediv", "eq", "ne", "lt", "le", "gt", "ge"))}


class Vector(types.Type):
    """The types of `simd`."""


_NUMBERS = (types.Number, Vector)


def arithmetic(builder: Any, instruction: str, left: list[Any], right: list[Any]) -> list[Any]:
    """On numbers, or vectors of them, given as their real part and, if they have one, their imaginary part."""

    def emit(name: str, a: Any, b: Any) -> Any:
        return getattr(builder, name)(a, b, flags=("contract",))

    if instruction in ("fadd", "fsub"):
        zero = left[0].type(None)
        rest = left[len(right) :] + [
            each if instruction == "fadd" else emit("fsub", zero, each) for each in right[len(left) :]
        ]
        return [emit(instruction, a, b) for a, b in zip(left, right, strict=False)] + rest
    products = [emit(instruction, a, b) for a in left for b in right]
    if len(products) < 4:
        return products
    return [emit("fsub", products[0], products[3]), emit("fadd", products[1], products[2])]


def parts_of(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    if isinstance(kind, types.Complex):
        value = context.cast(builder, value, kind, types.complex128)
        return [builder.extract_value(value, part) for part in range(2)]
    return [context.cast(builder, value, kind, types.float64)]


def joined(context: Any, builder: Any, kind: Any, parts: list[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    return builder.insert_value(builder.insert_value(context.get_constant_undef(kind), parts[0], 0), parts[1], 1)


class PlainLower(lowering.Lower):  # type: ignore[misc]
    def init(self) -> None:
        super().init()
        self._arguments: dict[str, Any] = {}

    def lower_inst(self, statement: Any) -> None:
        """An argument that is never assigned to needs no place of its own, and its caller holds the reference."""
        if isinstance(statement, ir.Del) and (statement.value in self._arguments or not self.context.enable_nrt):
            return
        if isinstance(statement, ir.Assign) and isinstance(statement.value, ir.Arg) and self.generator_info is None:
            name, position = statement.target.name, statement.value.index
            if len(self.func_ir._definitions[name]) == 1 and self.typeof(name) == self.fndesc.argtypes[position]:
                self._arguments[name] = self.fnargs[position]
                return
        super().lower_inst(statement)

    def loadvar(self, name: str) -> Any:
        return self._arguments[name] if name in self._arguments else super().loadvar(name)

    def lower_getitem(self, kind: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        if (address := self._element(array, index)) is None:
            return super().lower_getitem(kind, expression, array, index, signature)
        dtype = self.typeof(array.name).dtype
        return self.context.cast(self.builder, self.context.unpack_value(self.builder, dtype, address), dtype, kind)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        if (address := self._element(array, index)) is None:
            return super().lower_setitem(array, index, value, signature)
        dtype = self.typeof(array.name).dtype
        return self.context.pack_value(self.builder, dtype, self._cast_var(value, dtype), address)

    def lower_binop(self, kind: Any, expression: Any, operation: Any) -> Any:
        context, builder, signature = self.context, self.builder, self.fndesc.calltypes[expression]
        operands = expression.lhs, expression.rhs
        if operation is operator.pow and expression.static_rhs == 2 and kind == signature.args[0] == types.float64:
            return builder.fmul(base := self._cast_var(expression.lhs, kind), base)
        if operation not in _UNIFORM or not all(isinstance(each, _NUMBERS) for each in signature.args):
            return super().lower_binop(kind, expression, operation)
        if signature.return_type == types.complex128 and operation in INSTRUCTIONS:
            parts = (parts_of(context, builder, self.typeof(each.name), self.loadvar(each.name)) for each in operands)
            result = joined(context, builder, types.complex128, arithmetic(builder, INSTRUCTIONS[operation], *parts))
        else:
            function = context.get_function(operation, signature)
            result = function(builder, tuple(map(self._cast_var, operands, signature.args)))
        return context.cast(builder, result, signature.return_type, kind)

    def _element(self, array: Any, index: Any) -> Any:
        """The address of one number in a C-ordered array. None for any other indexing."""
        kind, by, builder = self.typeof(array.name), self.typeof(index.name), self.builder
        axes = list(by) if isinstance(by, types.containers.BaseTuple) else [by]
        if not (type(kind) is types.Array and kind.layout == "C" and kind.aligned and len(axes) == kind.ndim > 0):
            return None
        is_number = isinstance(kind.dtype, types.Number | types.Boolean | types.Record)
        if self.context.enable_boundscheck or not (is_number and all(isinstance(each, types.Integer) for each in axes)):
            return None
        value, given, offset = self.loadvar(array.name), self.loadvar(index.name), None
        field = self.context.data_model_manager[kind].get_field_position
        for axis, each in enumerate(axes):
            at = self.context.cast(
                builder, given if each is by else builder.extract_value(given, axis), each, types.intp
            )
            size = builder.extract_value(value, [field("shape"), axis])
            if each.signed:
                at = builder.select(builder.icmp_signed("<", at, at.type(0)), builder.add(at, size), at)
            offset = at if offset is None else builder.add(builder.mul(offset, size), at)
        return builder.gep(builder.extract_value(value, field("data")), [offset], inbounds=True)
