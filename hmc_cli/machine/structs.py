"""Objects that Python and kernels share by reference.

A `Struct` is a dataclass whose fields are numbers, C-ordered arrays, other structs and tuples of like
structs. Kernels read its fields, assign to its numbers and call those of its methods that are kernels. They
are handed one pointer, where a named tuple would be copied field by field, which keeps compiling short.
A field that holds a dict is for Python alone.
"""

import dataclasses
import functools
import hashlib
from typing import Any, ClassVar, dataclass_transform

import numba
import numpy as np
from llvmlite import ir
from numba.core import imputils, types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, unbox
from numba.np.arrayobj import populate_array

from hmc_cli.machine.jit import KERNELS, aligned_zeros

_WORD = ir.IntType(64)
_FIELD_WORDS = 5  # A number, or an address and up to four dimensions.
_NUMBERS = {int: types.int64, float: types.float64, bool: types.boolean}


@dataclass_transform(eq_default=False)
class Struct:
    _places: ClassVar[dict[str, tuple[int, Any]]] = {}  # Each field's first word, and its annotation.

    def __init_subclass__(cls) -> None:
        record: Any = cls
        fields = dataclasses.fields(dataclasses.dataclass(record, eq=False, repr=False))
        cls._places = {field.name: (n * _FIELD_WORDS, field.type) for n, field in enumerate(fields)}

    def __new__(cls, *_: Any, **__: Any) -> Any:
        self = super().__new__(cls)
        words = aligned_zeros((len(cls._places) * _FIELD_WORDS + 8,), np.int64)  # Shares no cache line.
        vars(self).update(_words=words, _address=words.ctypes.data, _types={}, _held={})
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        (first, annotation), own = self._places[name], vars(self)
        if annotation in _NUMBERS:
            own["_words"].view(float if annotation is float else np.int64)[first] = value
            own["_types"][name] = _NUMBERS[annotation]
            return
        if isinstance(value, dict):
            own[name] = value
            return
        kind, words, own["_held"][name] = _describe(value)
        assert own["_types"].setdefault(name, kind) == kind, "compiled code relies on a field's type"
        own["_words"][first : first + len(words)] = words
        own[name] = value

    def __getattribute__(self, name: str) -> Any:
        first, annotation = type(self)._places.get(name, (0, None))
        if annotation not in _NUMBERS:
            return super().__getattribute__(name)
        return annotation(self._words.view(float if annotation is float else np.int64)[first])

    @functools.cached_property
    def _numba_type_(self) -> "_StructType":
        return _StructType(type(self), self._types)


def _describe(value: Any) -> tuple[types.Type, list[int], Any]:
    """A field's type in kernels, its words, and what must stay alive for their sake."""
    if isinstance(value, Struct):
        return value._numba_type_, [value._address], value
    if isinstance(value, tuple):
        addresses = np.array([member._address for member in value])
        return types.Array(value[0]._numba_type_, 1, "C"), [addresses.ctypes.data, len(value)], addresses
    assert value.flags.c_contiguous and value.ndim < _FIELD_WORDS
    kind = types.Array(numba.from_dtype(value.dtype), value.ndim, "C")
    return kind, [value.ctypes.data, *value.shape], value


class _StructType(types.Type):
    def __init__(self, owner: type[Struct], fields: dict[str, types.Type]) -> None:
        self.owner, self.fields = owner, fields
        digest = hashlib.sha256(f"{owner.__module__} {fields}".encode()).hexdigest()
        super().__init__(f"{owner.__name__}_{digest[:12]}")


@register_model(_StructType)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _StructType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(_StructType)
def _unbox(_: _StructType, struct: Any, call: Any) -> NativeValue:
    address = call.pyapi.object_getattr_string(struct, "_address")
    pointer = call.builder.bitcast(call.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    call.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, kind: _StructType, name: str) -> Any:
        if name in kind.fields:
            return kind.fields[name]
        method = getattr(kind.owner, name, None)
        return types.BoundFunction(KERNELS[method], kind) if method in KERNELS else None


def _pointer(builder: Any, kind: _StructType, struct: Any, name: str, to: Any, word: int = 0) -> Any:
    return builder.bitcast(builder.gep(struct, [_WORD(kind.owner._places[name][0] + word)]), to.as_pointer())


@imputils.lower_getattr_generic(_StructType)
def _read(context: Any, builder: Any, kind: _StructType, struct: Any, name: str) -> Any:
    def constant(held: Any, word: int = 0) -> Any:
        # No kernel changes an address or a shape. Told so, LLVM moves these loads out of loops.
        value = builder.load(_pointer(builder, kind, struct, name, held, word))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    field = kind.fields[name]
    if isinstance(field, _StructType):
        return constant(struct.type)
    if not isinstance(field, types.Array):
        return context.unpack_value(
            builder, field, _pointer(builder, kind, struct, name, context.get_data_type(field))
        )

    item = context.get_data_type(field.dtype)
    shape = [constant(_WORD, 1 + axis) for axis in range(field.ndim)]
    strides = [_WORD(context.get_abi_sizeof(item))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(field)(context, builder)
    populate_array(array, constant(item.as_pointer()), shape, strides, strides[-1], meminfo=None)
    return array._getvalue()


@imputils.lower_setattr_generic(_StructType)
def _write(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    kind, field = signature.args[0], signature.args[0].fields[name]
    assert field in _NUMBERS.values(), "a kernel may assign only to a number"
    value = context.cast(builder, values[1], signature.args[1], field)
    context.pack_value(
        builder, field, value, _pointer(builder, kind, values[0], name, context.get_data_type(field))
    )
