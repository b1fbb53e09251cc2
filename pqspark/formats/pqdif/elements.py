"""A record's body: a tree of collections, scalars and vectors."""

import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pqspark.errors import InputError
from pqspark.formats.limits import DEEPEST_PQDIF, MOST_PQDIF_ELEMENTS, PastLimit
from pqspark.formats.text import decode, detect_encoding

#: Days since 30 December 1899, and seconds of the day.
MOMENT = np.dtype([("day", "<u4"), ("second", "<f8")])

_COLLECTION, _SCALAR, _VECTOR = 1, 2, 3
_WIDE_CHARACTER = 11
_TYPES: dict[int, np.dtype[Any]] = {
    **{code: np.dtype(f"<u{size}") for code, size in ((1, 1), (2, 2), (3, 4), (10, 1), (11, 2))},
    **{20 + at: np.dtype(f"<i{2**at}") for at in range(3)},
    **{30 + at: np.dtype(f"<u{2**at}") for at in range(3)},
    **{40: np.dtype("<f4"), 41: np.dtype("<f8"), 50: MOMENT, 60: np.dtype("V16")},
}
_ENTRY = struct.Struct("<16sBB?xii")
_EMBEDDED_AT = 20  # in its entry
_MOST_VISITS = 4  # to each element, on average, through links that share it
_LONGEST_TEXT = 256


class _Leaf(NamedTuple):
    is_vector: bool
    type_code: int
    offset: int


class Collection:
    """Elements by their tag. Values are decoded, and found damaged, only when asked for."""

    def __init__(self, body: bytes) -> None:
        self._body = body
        self._leaves: dict[bytes, _Leaf] = {}
        self._branches: list[tuple[bytes, Collection]] = []

    @classmethod
    def parse(cls, body: bytes) -> "Collection":
        root = cls(body)
        room = min(_MOST_VISITS * (len(body) // _ENTRY.size), MOST_PQDIF_ELEMENTS)
        pending = [(root, 0, 1)] if body else []
        while pending:
            own, offset, depth = pending.pop()
            count = _count_at(body, offset, _ENTRY.size)
            room -= count
            if depth > DEEPEST_PQDIF:
                raise PastLimit(
                    f"Its collections are nested more than {DEEPEST_PQDIF} deep, or in a loop."
                )
            if room < 0:
                raise PastLimit(
                    f"A record links to more than {MOST_PQDIF_ELEMENTS:,} elements, or to the "
                    "same ones over and over."
                )
            for at in range(offset + 4, offset + 4 + count * _ENTRY.size, _ENTRY.size):
                tag, shape, type_code, is_embedded, link, _ = _ENTRY.unpack_from(body, at)
                if shape == _COLLECTION:
                    own._branches.append((tag, branch := cls(body)))
                    pending.append((branch, link, depth + 1))
                elif shape in (_SCALAR, _VECTOR):
                    place = at + _EMBEDDED_AT if is_embedded and shape == _SCALAR else link
                    own._leaves.setdefault(tag, _Leaf(shape == _VECTOR, type_code, place))
        return root

    def members(self, tag: bytes) -> list["Collection"]:
        """The collections in the one with a tag."""
        outer = next((each for own, each in self._branches if own == tag), None)
        return [each for _, each in outer._branches] if outer else []

    def array(self, tag: bytes) -> NDArray[Any] | None:
        """A vector, or a scalar as one value. It is a view of the body."""
        if (leaf := self._leaves.get(tag)) is None:
            return None
        if (dtype := _TYPES.get(leaf.type_code)) is None:
            raise InputError(f"An element has the type {leaf.type_code}, which is not read.")
        if leaf.is_vector:
            count = _count_at(self._body, leaf.offset, dtype.itemsize)
            return np.frombuffer(self._body, dtype, count, leaf.offset + 4)
        if not 0 <= leaf.offset <= len(self._body) - dtype.itemsize:
            raise _outside()
        return np.frombuffer(self._body, dtype, 1, leaf.offset)

    def number(self, tag: bytes, default: float = 0) -> float:
        values = self.array(tag)
        if values is None or len(values) == 0:
            return default
        if values.dtype.kind not in "iuf" or not np.isfinite(values[0]):
            raise InputError("An element that should be a number is none.")
        return values[0].item()

    def guid(self, tag: bytes) -> bytes:
        values = self.array(tag)
        return b"" if values is None else values[:1].tobytes()

    def text(self, tag: bytes, encoding: str | None) -> str:
        if (values := self.array(tag)) is None:
            return ""
        data = values[:_LONGEST_TEXT].tobytes()
        if self._leaves[tag].type_code == _WIDE_CHARACTER:
            return data.decode("utf-16-le", "replace").partition("\0")[0].strip()
        data = data.partition(b"\0")[0]
        return decode(data, detect_encoding(data + b"\n", encoding)).strip()


def _count_at(body: bytes, offset: int, item_size: int) -> int:
    if not 0 <= offset <= len(body) - 4:
        raise _outside()
    count = int.from_bytes(body[offset : offset + 4], "little")
    if count * item_size > len(body) - offset - 4:
        raise _outside()
    return count


def _outside() -> InputError:
    return InputError("An element lies outside its record.")
