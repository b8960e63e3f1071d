"""Teaches Numba to read a record's fields, and to call its methods and callbacks.

A record is a pointer to 8-byte words. A scalar or a nested record takes one word; an array its
address and then its shape; a callback the addresses of its code and of its record; and a list of
callbacks the address and length of a table of such pairs.
"""

import operator
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils, imputils, types
from numba.core.typing import templates
from numba.extending import (
    NativeValue,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)

from sigflow._jit.kernels import Kernel
from sigflow._jit.lowering import WORD, unowned_array
from sigflow._jit.pipeline import CompiledCall

_PAIR = ir.ArrayType(WORD, 2)

# Types are pickled into the cache, so they name their methods and do not hold them.
METHODS: dict[str, dict[str, Kernel]] = {}


class Field(NamedTuple):
    offset: int
    type: Any


class RecordType(types.Type):
    def __init__(self, name: str, fields: dict[str, Field], cacheable: bool) -> None:
        self.fields = fields
        self.cacheable = cacheable
        super().__init__(name)


class _Invocable(CompiledCall):
    def get_call_signatures(self) -> tuple[tuple[()], bool]:
        return (), True

    def get_impl_key(self, signature: Any) -> type:
        return type(self)


class MethodType(_Invocable):
    """A kernel of a record whose class is known, so that the call can be inlined."""

    def __init__(self, record: RecordType, method: str) -> None:
        self.record, self.method = record, method
        super().__init__(f"{record}.{method}")

    @property
    def kernel(self) -> Kernel:
        return METHODS[self.record.name][self.method]

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        if kws:
            return None
        whole = types.Dispatcher(self.kernel).get_call_type(context, (self.record, *args), {})
        return templates.signature(whole.return_type, *whole.args[1:], recvr=self)


class CallbackType(_Invocable):
    """Any kernel with this signature, called by its address."""

    def __init__(self, arguments: tuple[Any, ...], result: Any) -> None:
        self.arguments, self.result = arguments, result
        super().__init__(f"Callback{arguments}->{result}")

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        if kws or len(args) != len(self.arguments):
            return None
        if not all(map(context.can_convert, args, self.arguments)):
            return None
        return templates.signature(self.result, *self.arguments, recvr=self)


class CallbackListType(types.Type):
    def __init__(self, item: CallbackType) -> None:
        self.item = item
        super().__init__(f"List[{item}]")


def words_of(field_type: Any) -> int:
    if isinstance(field_type, types.Array):
        return 1 + int(field_type.ndim)
    return 2 if isinstance(field_type, CallbackType | CallbackListType) else 1


@register_model(RecordType)
@register_model(MethodType)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, WORD.as_pointer())


@register_model(CallbackType)
@register_model(CallbackListType)
class _PairModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _PAIR)


@unbox(RecordType)
def _unbox(record: RecordType, instance: Any, native: Any) -> Any:
    address = native.pyapi.object_getattr_string(instance, "_address")
    pointer = native.pyapi.long_as_voidptr(address)
    native.pyapi.decref(address)
    return NativeValue(native.builder.bitcast(pointer, WORD.as_pointer()))


@templates.infer_getattr
class _Attributes(templates.AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        if name in record.fields:
            return record.fields[name].type
        return MethodType(record, name) if name in METHODS[record.name] else None


def _slot(builder: Any, words: Any, offset: int, content: Any) -> Any:
    return builder.bitcast(builder.gep(words, [WORD(offset)]), content.as_pointer())


def _load_constant(builder: Any, words: Any, offset: int, content: Any) -> Any:
    """Load what only Python can change, so that the load may leave a loop."""
    value = builder.load(_slot(builder, words, offset, content))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _load_array(context: Any, builder: Any, words: Any, field: Field) -> Any:
    item = context.get_data_type(field.type.dtype)
    shape = [
        _load_constant(builder, words, field.offset + 1 + axis, WORD)
        for axis in range(field.type.ndim)
    ]
    data = _load_constant(builder, words, field.offset, item.as_pointer())
    # With no owner there is no reference count for threads to fight over.
    return unowned_array(context, builder, field.type, data, shape)


@lower_getattr_generic(RecordType)
def _get(context: Any, builder: Any, record: RecordType, words: Any, name: str) -> Any:
    if name not in record.fields:
        return words
    field = record.fields[name]
    if isinstance(field.type, types.Array):
        return _load_array(context, builder, words, field)
    if isinstance(field.type, types.Number | types.Boolean):
        slot = _slot(builder, words, field.offset, context.get_data_type(field.type))
        return context.unpack_value(builder, field.type, slot)
    return _load_constant(builder, words, field.offset, context.get_value_type(field.type))


@lower_setattr_generic(RecordType)
def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    (record, given), (words, value) = signature.args, args
    field = record.fields[name]
    if not isinstance(field.type, types.Number | types.Boolean):
        raise TypeError(f"a kernel can assign only to a scalar field, and {name} is not one")
    slot = _slot(builder, words, field.offset, context.get_data_type(field.type))
    context.pack_value(builder, field.type, context.cast(builder, value, given, field.type), slot)


@lower_builtin(MethodType, MethodType, types.VarArg(types.Any))
def _call_method(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    method = signature.args[0]
    compiled = method.kernel.callee.overloads[(method.record, *signature.args[1:])]
    context.add_linking_libs([compiled.library])
    result = context.call_internal(builder, compiled.fndesc, compiled.signature, args)
    return imputils.impl_ret_new_ref(context, builder, signature.return_type, result)


def _call_address(context: Any, builder: Any, code: Any, result: Any, kinds: Any, args: Any) -> Any:
    convention = context.call_conv
    function = builder.inttoptr(code, convention.get_function_type(result, kinds).as_pointer())
    status, value = convention.call_function(builder, function, result, kinds, args)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return value


@lower_builtin(CallbackType, CallbackType, types.VarArg(types.Any))
def _call_callback(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    result, kinds, values = signature.return_type, signature.args[1:], list(args[1:])
    code, record = (builder.extract_value(args[0], word) for word in range(2))
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, code)):
        context.call_conv.return_user_exc(builder, RuntimeError, ("a callback was never set",))
    returned = cgutils.alloca_once(builder, context.get_value_type(result))
    with builder.if_else(cgutils.is_null(builder, record)) as (function, method):
        with function:
            builder.store(_call_address(context, builder, code, result, kinds, values), returned)
        with method:
            bound = (types.voidptr, *kinds), [builder.inttoptr(record, cgutils.voidptr_t), *values]
            builder.store(_call_address(context, builder, code, result, *bound), returned)
    return builder.load(returned)


@templates.infer_global(operator.getitem)
class _ListItem(templates.AbstractTemplate):
    def generic(self, args: Any, kws: Any) -> Any:
        is_list = isinstance(args[0], CallbackListType)
        return templates.signature(args[0].item, args[0], types.int64) if is_list else None


@templates.infer_global(len)
class _ListLength(templates.AbstractTemplate):
    def generic(self, args: Any, kws: Any) -> Any:
        return types.int64(args[0]) if isinstance(args[0], CallbackListType) else None


@lower_builtin(operator.getitem, CallbackListType, types.int64)
def _callback_at(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    table = builder.inttoptr(builder.extract_value(args[0], 0), _PAIR.as_pointer())
    return builder.load(builder.gep(table, [args[1]]))


@lower_builtin(len, CallbackListType)
def _callback_count(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.extract_value(args[0], 1)
