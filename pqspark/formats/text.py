"""Text as users and recorders save it."""

import codecs
import logging
import re
from collections.abc import Iterator
from os import PathLike
from typing import BinaryIO

from pqspark.errors import InputError, SettingsError
from pqspark.formats.limits import BLOCK_BYTES, LARGEST_HEADER, LONGEST_LINE
from pqspark.formats.notes import Note
from pqspark.formats.paths import read_bytes

# The UTF-32 mark begins with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")
_SNIFFED_BYTES = 2**16

log = logging.getLogger(__name__)


def detect_encoding(data: bytes, legacy: str | None = None) -> str:
    """The encoding of a text's first bytes. What is not Unicode is `legacy`, or else a guess."""
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if abs(even - odd) > len(data[:2000]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return _superset_of_ascii(data, legacy)


def _superset_of_ascii(data: bytes, legacy: str | None) -> str:
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(data)
    broken = text.count("\ufffd")
    sound = len(text) - len(text.encode("ascii", "ignore")) - broken
    only_strays = legacy is None and sound > 4 * (broken - 1)
    return "utf-8" if broken == 0 or only_strays else legacy or _code_page(data)


def _code_page(data: bytes) -> str:
    """Western, Chinese, Japanese or Cyrillic, by how the bytes above ASCII fall."""
    japanese = data.decode("cp932", "replace")
    if len(re.findall("[ぁ-ヿ]", japanese)) > 1 and "\ufffd" not in japanese[:-1]:
        return "cp932"
    words = re.findall(rb"[\x80-\xff]+", data)
    high = b"".join(words)
    # Common Chinese characters are pairs that start between B0 and D7; punctuation, A1 to A3.
    common = sum(0xA1 <= lead <= 0xD7 for word in words if len(word) % 2 == 0 for lead in word[::2])
    cyrillic_only = len(set(high)) >= 8 and min(high) >= 0xC0
    if 2 * common > 0.8 * len(high) and not cyrillic_only:
        return "gb18030"
    if max(map(len, words), default=0) < 3:
        return "cp1252"
    return max(
        ("cp1251", "cp866"),
        key=lambda name: len(re.findall("[А-яЁё]", high.decode(name, "replace"))),
    )


def guess_notes(encoding: str, legacy: str | None, meter_id: str) -> Iterator[Note]:
    """Say which code page was taken, where neither the file nor the settings told."""
    if legacy is None and not encoding.startswith("utf"):
        yield Note("mapping", f"names read as {encoding} (see source.encoding)", meter_id)


def decode(data: bytes, encoding: str) -> str:
    """Text with plain line ends, and no marks of order or of the end of the file."""
    return _plain(data.decode(encoding, "replace"))


def _plain(text: str) -> str:
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").replace("\x1a", "").replace("\0", "")


class LineBlocks:
    """The rest of a stream as `decode` gives it, in whole lines, a bounded block at a time.

    In text that begins as plain ASCII, the first other bytes decide the `encoding`.
    """

    def __init__(self, stream: BinaryIO, legacy: str | None) -> None:
        self._stream, self._legacy, self._start = stream, legacy, stream.tell()
        head = stream.read(_SNIFFED_BYTES)
        self.encoding = detect_encoding(head, legacy)
        self._undecided = head.isascii() and self.encoding == "utf-8"

    def __iter__(self) -> Iterator[str]:
        rest = ""
        for piece in self._decoded():
            text = rest + _plain(piece)
            starts = range(0, len(text) - LONGEST_LINE, LONGEST_LINE // 4)
            if any(text.find("\n", at, at + LONGEST_LINE) < 0 for at in starts):
                raise InputError(
                    f"It has a line of more than {LONGEST_LINE:,} characters. Write a sample to a "
                    "line."
                )
            end = text.rfind("\n") + 1
            rest = text[end:]
            if end:
                yield text[:end]
        if rest:
            yield rest

    def _decoded(self) -> Iterator[str]:
        self._stream.seek(self._start)
        decoder = codecs.getincrementaldecoder(self.encoding)("replace")
        while data := self._stream.read(BLOCK_BYTES):
            if self._undecided and not data.isascii():
                data += self._stream.read(_SNIFFED_BYTES)  # A lone byte would tell nothing.
                telling = data.lstrip(bytes(range(128)))[:_SNIFFED_BYTES]
                self.encoding, self._undecided = _superset_of_ascii(telling, self._legacy), False
                decoder = codecs.getincrementaldecoder(self.encoding)("replace")
            try:
                yield decoder.decode(data)
            except UnicodeError:
                raise InputError(
                    f"It is not {self.encoding} text. Correct source.encoding."
                ) from None


def read_text(path: str | PathLike[str], largest: int = LARGEST_HEADER) -> str:
    """A small file, of settings or a list."""
    try:
        data = read_bytes(path, largest + 1)
    except OSError as error:
        raise SettingsError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    if len(data) > largest:
        raise SettingsError(f"{path} is larger than {largest >> 20} MiB. Check the path.")
    encoding = detect_encoding(data)
    text = decode(data, encoding)
    if not encoding.startswith("utf"):
        log.warning(
            "%s is read as %s. If its names come out wrong, save it as UTF-8.", path, encoding
        )
    elif (at := text.find("\ufffd")) >= 0:
        line = text.count("\n", 0, at) + 1
        log.warning("Line %d of %s has an unreadable character. Type it again.", line, path)
    return text


def spreadsheet_text(text: str) -> str:
    """Text for a CSV cell, marked so that a spreadsheet does not run it as a formula."""
    return "'" + text if text.startswith(_FORMULA_MARKS) else text


def plain_text(cell: str) -> str:
    """A cell without the mark that `spreadsheet_text` adds."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_MARKS) else cell
