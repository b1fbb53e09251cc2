"""Python's types as Arrow's, with values to and from them. A record in a column is a struct."""

import math
import typing
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, fields, is_dataclass
from datetime import date
from functools import cache
from itertools import accumulate, pairwise
from types import NoneType, UnionType
from typing import Annotated, Any

import pyarrow as pa
import pyarrow.compute as pc

_ARROW_TYPES = {
    str: pa.string(),
    int: pa.int64(),
    float: pa.float64(),
    bool: pa.bool_(),
    bytes: pa.binary(),
    date: pa.date32(),
}


@cache
def hints_of(record: type) -> dict[str, Any]:
    """The fields of a dataclass or named tuple, with their types."""
    hints = typing.get_type_hints(record, include_extras=True)
    names = [each.name for each in fields(record)] if is_dataclass(record) else hints
    return {name: hints[name] for name in names}


def arrow_type(hint: Any, in_record: bool = False) -> pa.DataType:
    """A type may state its own, as `Time` does. Inside a record, a time stays a number."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is Annotated:
        stated = [note for note in arguments[1:] if isinstance(note, pa.DataType)]
        if stated and not (in_record and pa.types.is_timestamp(stated[0])):
            return stated[0]
    if origin in (Annotated, UnionType, typing.Union):
        return arrow_type(arguments[0], in_record)
    if origin is list:
        return pa.list_(arrow_type(arguments[0], in_record))
    if origin in (dict, Mapping):
        return pa.map_(*(arrow_type(each, in_record) for each in arguments))
    if hint in _ARROW_TYPES:
        return _ARROW_TYPES[hint]
    return pa.struct({name: arrow_type(each, True) for name, each in hints_of(hint).items()})


def to_plain(values: Iterable[Any], kind: pa.DataType) -> list[Any]:
    """Values with their records as dictionaries, which Arrow and Spark take."""
    return list(map(_unpacker(kind), values))


def from_arrow(array: pa.Array | pa.ChunkedArray, hint: Any) -> list[Any]:
    """A column as values of a type.

    A field that is null, or was added after the column was stored, gets its default. A float that
    has none is NaN, since that is stored as null.
    """
    if isinstance(array, pa.ChunkedArray):
        return [value for chunk in array.chunks for value in from_arrow(chunk, hint)]
    kind, optional = _bare(hint)
    if array.null_count:
        known = iter(from_arrow(array.drop_null(), kind))
        absent = math.nan if kind is float and not optional else None
        return [next(known) if valid else absent for valid in array.is_valid().to_pylist()]
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (dict, Mapping):
        pairs = array.cast(pa.list_(pa.struct([array.type.key_field, array.type.item_field])))
        keys, values = map(from_arrow, pairs.flatten().flatten(), arguments)
        return [dict(zip(keys[each], values[each], strict=True)) for each in _slices(pairs)]
    if origin is list:
        values = from_arrow(array.flatten(), arguments[0])
        return [values[each] for each in _slices(array)]
    if pa.types.is_struct(array.type):
        return records(dict(zip(array.type.names, array.flatten(), strict=True)), kind)
    if pa.types.is_string(array.type):  # A restless day repeats a few names a million times.
        coded = array.dictionary_encode()
        return list(map(coded.dictionary.to_pylist().__getitem__, coded.indices.to_pylist()))
    return (array.cast(pa.int64()) if pa.types.is_timestamp(array.type) else array).to_pylist()


def records(columns: Mapping[str, Any], record: type) -> list[Any]:
    """Columns of Arrow as dataclasses or named tuples. Those that it lacks are passed over."""
    values, defaults = {}, _defaults(record)
    for name, hint in hints_of(record).items():
        if name not in columns:
            continue
        if name in defaults and columns[name].null_count and not _bare(hint)[1]:
            stored = from_arrow(columns[name], _bare(hint)[0] | None)
            values[name] = [defaults[name]() if each is None else each for each in stored]
        else:
            values[name] = from_arrow(columns[name], hint)
    if not is_dataclass(record) and len(values) == len(hints_of(record)):
        return list(map(record, *values.values()))
    rows = zip(*values.values(), strict=True)
    return [record(**dict(zip(values, row, strict=True))) for row in rows]


def _bare(hint: Any) -> tuple[Any, bool]:
    """A type without its notes, and whether it may be None."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin not in (Annotated, UnionType, typing.Union):
        return hint, False
    kind, optional = _bare(arguments[0])
    return kind, optional or any(each is NoneType for each in arguments)


def _slices(lists: pa.Array) -> list[slice]:
    ends = accumulate(pc.list_value_length(lists).to_pylist(), initial=0)
    return [slice(*bounds) for bounds in pairwise(ends)]


def _defaults(record: Any) -> dict[str, Callable[[], Any]]:
    def constant(value: Any) -> Callable[[], Any]:
        return lambda: value

    if not is_dataclass(record):
        return {name: constant(value) for name, value in record._field_defaults.items()}
    return {
        each.name: constant(each.default)
        if each.default_factory is MISSING
        else each.default_factory
        for each in fields(record)
        if each.default is not MISSING or each.default_factory is not MISSING
    }


def _same(value: Any) -> Any:
    return value


@cache
def _unpacker(kind: pa.DataType) -> Callable[[Any], Any]:
    if pa.types.is_struct(kind):
        parts = [(each.name, _unpacker(each.type)) for each in kind]
        return lambda value: value and {name: part(getattr(value, name)) for name, part in parts}
    if pa.types.is_map(kind) and (item := _unpacker(kind.item_type)) is not _same:
        return lambda value: value and {key: item(each) for key, each in value.items()}
    if pa.types.is_list(kind) and (item := _unpacker(kind.value_type)) is not _same:
        return lambda value: value and [item(each) for each in value]
    return _same
