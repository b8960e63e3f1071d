"""Short code for what kernels mostly do, which is arithmetic, and indexing and slicing vectors.

Numba's general way to type and write these is many times longer, and LLVM reduces both to the
same instructions.
"""

import operator
from typing import Any

from llvmlite import ir as llvm
from numba.core import config, ir, lowering, types, typing

WORD = llvm.IntType(64)
# Places in Numba's structure for an array.
_ITEMS, _ITEM_SIZE, _DATA, _SHAPE, _STRIDES = range(2, 7)
_PLAIN = {types.int64, types.float64}
_ARITHMETIC = {
    getattr(operator, prefix + name): name for name in ("add", "sub", "mul") for prefix in ("", "i")
}
_COMPARISONS = {operator.lt: "<", operator.le: "<=", operator.gt: ">", operator.ge: ">="}
_SIGNATURES: dict[tuple[Any, ...], Any] = {}


def unowned_array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """A C-contiguous array with no reference count."""
    size, items = WORD(getattr(kind.dtype, "bitwidth", 8) // 8), WORD(1)
    array = builder.insert_value(context.get_value_type(kind)(None), data, _DATA)
    for axis in reversed(range(len(shape))):
        is_last = axis == len(shape) - 1
        stride = size if is_last else builder.mul(size, items)
        items = shape[axis] if is_last else builder.mul(items, shape[axis])
        array = builder.insert_value(array, shape[axis], [_SHAPE, axis])
        array = builder.insert_value(array, stride, [_STRIDES, axis])
    return builder.insert_value(builder.insert_value(array, items, _ITEMS), size, _ITEM_SIZE)


def _is_vector(kind: Any) -> bool:
    is_plain = type(kind) is types.Array and (kind.ndim, kind.layout, kind.aligned) == (
        1,
        "C",
        True,
    )
    is_checked = getattr(config, "BOUNDSCHECK", False)
    return is_plain and isinstance(kind.dtype, types.Number | types.Boolean) and not is_checked


def _are_numbers(kinds: Any) -> bool:
    return all(isinstance(each, types.Number | types.Boolean) for each in kinds)


def _extremum_type(function: Any, kinds: Any) -> Any:
    """The type of a call of `min` or `max` on plain numbers; None for any other call."""
    if getattr(function, "typing_key", None) not in (min, max) or len(kinds) < 2:
        return None
    plain = set(map(types.unliteral, kinds))
    if not plain <= _PLAIN:
        return None
    return types.float64 if types.float64 in plain else types.int64


class QuickTyping:
    """Numba's typing context, with a memory for operators, which it would search for each time."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, args: Any, kws: Any) -> Any:
        if not kws and (kind := _extremum_type(function, args)) is not None:
            return typing.signature(kind, *[kind] * len(args))
        home = getattr(getattr(function, "typing_key", None), "__module__", None)
        if kws or home != "_operator" or not _are_numbers(k for k in args if not _is_vector(k)):
            return self._context.resolve_function_type(function, args, kws)
        if (key := (function, *args)) not in _SIGNATURES:
            _SIGNATURES[key] = self._context.resolve_function_type(function, args, kws)
        return _SIGNATURES[key]


class QuickLower(lowering.Lower):
    builder: Any
    context: Any

    def lower_inst(self, inst: Any) -> None:
        if self.context.enable_nrt or not isinstance(inst, ir.Del):
            super().lower_inst(inst)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        kind, by = self.typeof(value.name), self.typeof(index.name)
        if _is_vector(kind) and isinstance(by, types.Integer):
            entry = self.context.unpack_value(self.builder, kind.dtype, self._place(value, index))
            return self.context.cast(self.builder, entry, kind.dtype, resty)
        if _is_vector(kind) and by == types.slice2_type and resty == kind:
            part = self._slice(self.loadvar(value.name), self.loadvar(index.name))
            self.incref(kind, part)
            return part
        return super().lower_getitem(resty, expr, value, index, signature)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        kind, by = self.typeof(target.name), self.typeof(index.name)
        if not (_is_vector(kind) and isinstance(by, types.Integer)):
            return super().lower_setitem(target, index, value, signature)
        entry = self._cast_var(value, kind.dtype)
        return self.context.pack_value(self.builder, kind.dtype, entry, self._place(target, index))

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        signature, builder = self.fndesc.calltypes[expr], self.builder
        kind, is_square = signature.args[0], op is operator.pow and expr.static_rhs == 2
        is_plain = kind in _PLAIN and signature.args[1] == kind
        if is_square and kind == types.float64:
            result = builder.fmul(side := self._cast_var(expr.lhs, kind), side)
        elif is_plain and op in _COMPARISONS:
            result = self._compare(kind, _COMPARISONS[op], *self._as(kind, expr.lhs, expr.rhs))
        elif is_plain and op in _ARITHMETIC:
            sides = self._as(kind, expr.lhs, expr.rhs)
            prefix, flags = ("f", []) if kind == types.float64 else ("", ["nsw"])
            result = getattr(builder, prefix + _ARITHMETIC[op])(*sides, flags=flags)
        else:
            return super().lower_binop(resty, expr, op)
        return self.context.cast(builder, result, signature.return_type, resty)

    def lower_call(self, resty: Any, expr: Any) -> Any:
        function, kinds = self.typeof(expr.func.name), [self.typeof(a.name) for a in expr.args]
        if (kind := _extremum_type(function, self.fndesc.calltypes[expr].args)) is not None:
            best, *others = self.fold_call_args(
                function, self.fndesc.calltypes[expr], expr.args, expr.vararg, expr.kws
            )
            for other in others:
                is_better = self._compare(
                    kind, ">" if function.typing_key is max else "<", other, best
                )
                best = self.builder.select(is_better, other, best)
            return self.context.cast(self.builder, best, kind, resty)
        if getattr(function, "typing_key", None) is len and kinds and _is_vector(kinds[0]):
            length = self._length(self.loadvar(expr.args[0].name))
            return self.context.cast(self.builder, length, types.int64, resty)
        return super().lower_call(resty, expr)

    def _as(self, kind: Any, *variables: Any) -> list[Any]:
        return [self._cast_var(each, kind) for each in variables]

    def _compare(self, kind: Any, sign: str, left: Any, right: Any) -> Any:
        compare = self.builder.icmp_signed if kind == types.int64 else self.builder.fcmp_ordered
        return compare(sign, left, right)

    def _length(self, vector: Any) -> Any:
        return self.builder.extract_value(vector, [_SHAPE, 0])

    def _from_end(self, at: Any, length: Any) -> Any:
        builder = self.builder
        return builder.select(builder.icmp_signed("<", at, WORD(0)), builder.add(at, length), at)

    def _place(self, array: Any, index: Any) -> Any:
        vector, at = self.loadvar(array.name), self._cast_var(index, types.int64)
        if self.typeof(index.name).signed:
            at = self._from_end(at, self._length(vector))
        return self.builder.gep(self.builder.extract_value(vector, _DATA), [at])

    def _slice(self, vector: Any, ends: Any) -> Any:
        builder, length = self.builder, self._length(vector)

        def end(which: int, least: Any) -> Any:
            at = self._from_end(builder.extract_value(ends, which), length)
            at = builder.select(builder.icmp_signed("<", at, least), least, at)
            return builder.select(builder.icmp_signed(">", at, length), length, at)

        start = end(0, WORD(0))
        count = builder.sub(end(1, start), start)
        data = builder.gep(builder.extract_value(vector, _DATA), [start])
        for value, place in ((data, _DATA), (count, _ITEMS), (count, [_SHAPE, 0])):
            vector = builder.insert_value(vector, value, place)
        return vector
