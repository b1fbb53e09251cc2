"""A file as a chain of records, one in memory at a time."""

import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from pqspark.errors import InputError
from pqspark.formats.limits import (
    BLOCK_BYTES,
    FREE_EXPANSION,
    LARGEST_PQDIF_RECORD,
    MOST_EXPANSION,
    MOST_PQDIF_BACK_LINKS,
    MOST_PQDIF_RECORDS,
    PastLimit,
    checked_size,
)
from pqspark.formats.pqdif import tags
from pqspark.formats.pqdif.elements import Collection

_HEADER = struct.Struct("<16s16sIII20x")
_PLAIN, _BY_RECORD = 0, 2  # styles of compression
_NONE, _ZLIB = 0, 1  # algorithms


class Record(NamedTuple):
    """Where a record's body is stored."""

    tag: bytes
    offset: int
    size: int


class Chain:
    """The records of a file, and an account of how much it may still expand to."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self._size = stream, checked_size(stream)
        self._room = max(MOST_EXPANSION * self._size, FREE_EXPANSION)
        self._is_packed = False
        if stream.read(len(tags.SIGNATURE)) != tags.SIGNATURE:
            raise InputError("It does not begin as a PQDIF file does. Check what it is.")

    def spend(self, size: int) -> None:
        """Account for bytes that are about to be made from the file's."""
        self._room -= size
        if self._room < 0:
            raise PastLimit(f"It expands to more than {MOST_EXPANSION} times its size.")

    def __iter__(self) -> Iterator[Record]:
        """The records after the container."""
        offset, seen, back_links = 0, set(), 0
        while offset not in seen:
            seen.add(offset)
            record, link = self._header(offset)
            if offset == 0:
                self._read_container(record)
            else:
                yield record
            if link == 0:
                return
            offset, back_links = link, back_links + (link < offset)
            if len(seen) >= MOST_PQDIF_RECORDS or back_links > MOST_PQDIF_BACK_LINKS:
                raise PastLimit(
                    f"It has more than {MOST_PQDIF_RECORDS:,} records, or more than "
                    f"{MOST_PQDIF_BACK_LINKS:,} that link backwards."
                )
        raise PastLimit("Its records are linked in a loop.")

    def body(self, record: Record) -> Collection:
        if record.size > LARGEST_PQDIF_RECORD:
            raise _too_large()
        self.spend(record.size)
        self._stream.seek(record.offset)
        data = self._stream.read(record.size)
        return Collection.parse(self._unpacked(data) if self._is_packed and data else data)

    def _header(self, offset: int) -> tuple[Record, int]:
        cut_short = InputError(f"It is cut short, in the record at byte {offset:,}.")
        if offset + _HEADER.size > self._size:
            raise cut_short
        self._stream.seek(offset)
        header = self._stream.read(_HEADER.size).ljust(_HEADER.size, b"\0")
        signature, tag, header_size, size, link = _HEADER.unpack(header)
        if signature != tags.SIGNATURE or header_size < _HEADER.size:
            raise InputError(f"It has no record at byte {offset:,}, to which another links.")
        if offset + header_size + size > self._size:
            raise cut_short
        return Record(tag, offset + header_size, size), link

    def _read_container(self, record: Record) -> None:
        if record.tag != tags.CONTAINER:
            raise InputError("Its first record is no container.")
        container = self.body(record)
        style = container.number(tags.COMPRESSION_STYLE)
        algorithm = container.number(tags.COMPRESSION_ALGORITHM)
        if style != _PLAIN and (style != _BY_RECORD or algorithm not in (_NONE, _ZLIB)):
            raise InputError(
                f"It is compressed in an obsolete way (style {style}, algorithm {algorithm}), and "
                "not with zlib record by record."
            )
        self._is_packed = style == _BY_RECORD and algorithm == _ZLIB

    def _unpacked(self, data: bytes) -> bytes:
        unpacker, pieces, size = zlib.decompressobj(), [], 0
        while not unpacker.eof:
            try:
                pieces.append(unpacker.decompress(data, BLOCK_BYTES))
            except zlib.error:
                raise InputError("A record cannot be unpacked.") from None
            data, size = unpacker.unconsumed_tail, size + len(pieces[-1])
            self.spend(len(pieces[-1]))
            if size > LARGEST_PQDIF_RECORD:
                raise _too_large()
            if not (pieces[-1] or unpacker.eof):
                raise InputError("A record ends before it is unpacked.")
        return b"".join(pieces)


def _too_large() -> PastLimit:
    return PastLimit(f"It has a record of more than {LARGEST_PQDIF_RECORD >> 20} MiB.")
