"""Zip files, whose members are read as streams and never unpacked to disk."""

import zipfile
import zlib
from typing import BinaryIO, cast

from pqspark.errors import InputError, first_line
from pqspark.formats.limits import (
    FREE_EXPANSION,
    LARGEST_FILE,
    LARGEST_ZIP_INDEX,
    MOST_EXPANSION,
    MOST_ZIP_MEMBERS,
    checked_size,
)

ZIP_MARK = b"PK\x03\x04"


class _OutOfFile(OSError):
    """A place that a damaged zip file names. zipfile expects an OSError of such a seek."""


# Besides its own errors, zipfile passes on its codecs', and RuntimeError for a password.
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, _OutOfFile)


class _Guarded:
    """Bounds what zipfile reads, and keeps a failure of storage, which it calls a bad file."""

    def __init__(self, stream: BinaryIO, size: int) -> None:
        self._stream, self._size, self._position = stream, size, 0
        self.failure: OSError | None = None

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = 0, /) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if not 0 <= position <= self._size:
            raise _OutOfFile("it points outside itself")
        self._position = position
        return position

    def read(self, size: int = -1, /) -> bytes:
        if size > LARGEST_ZIP_INDEX:
            raise InputError(
                f"Its index is larger than {LARGEST_ZIP_INDEX >> 20} MiB. Split it, or unpack it."
            )
        try:
            self._stream.seek(self._position)
            data = self._stream.read(LARGEST_ZIP_INDEX if size < 0 else size)
        except OSError as error:
            self.failure = error
            raise
        self._position += len(data)
        return data


class Archive:
    """The files in a zip file."""

    def __init__(self, stream: BinaryIO) -> None:
        size = checked_size(stream)
        guarded = _Guarded(stream, size)
        try:
            self._zip = zipfile.ZipFile(guarded)
        except (*ZIP_ERRORS, ValueError) as error:
            raise guarded.failure or InputError(
                f"It is no sound zip file: {first_line(error)}. Copy it again."
            ) from None
        members = [each for each in self._zip.infolist() if not each.filename.endswith("/")]
        unpacked = sum(each.file_size for each in members)
        allowed = min(max(MOST_EXPANSION * size, FREE_EXPANSION), LARGEST_FILE)
        if len(members) > MOST_ZIP_MEMBERS or unpacked > allowed:
            raise InputError(
                f"It unpacks to {len(members):,} files of {unpacked:,} bytes; the limits are "
                f"{MOST_ZIP_MEMBERS:,} files, {MOST_EXPANSION} times its size and "
                f"{LARGEST_FILE >> 30} GiB. Unpack it yourself if you trust it."
            )
        # macOS adds a file of attributes, named ._x, for each file x.
        self.names = sorted({each.filename for each in members if "/._" not in "/" + each.filename})

    @property
    def is_document(self) -> bool:
        """Whether it is a workbook or the like, which office programs store as a zip file."""
        return not {"[Content_Types].xml", "mimetype"}.isdisjoint(self.names)

    def open(self, name: str) -> BinaryIO:
        # zipfile bounds what one read of a deflated member unpacks to, but not of other codecs.
        if self._zip.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError("It is packed by a method other than deflate. Unpack it first.")
        try:
            return cast(BinaryIO, self._zip.open(name))
        except (ValueError, OverflowError) as error:
            raise zipfile.BadZipFile(first_line(error)) from None
