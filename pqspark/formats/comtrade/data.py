"""The DAT file: a row for each instant, in text or in binary."""

import re
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pqspark.errors import InputError
from pqspark.formats.cells import Cells, split_cells, to_numbers
from pqspark.formats.comtrade.configuration import SAMPLE_TYPES, Analog, Configuration
from pqspark.formats.interpolation import as_counts
from pqspark.formats.limits import BLOCK_BYTES
from pqspark.formats.notes import quoted
from pqspark.formats.status import States
from pqspark.formats.text import LineBlocks
from pqspark.signal.arrays import Floats

_NO_STAMP = 0xFFFFFFFF
_ONES = pa.array([zeros + "1" + point for zeros in ("", "0", "00000") for point in ("", ".0")])
#: A title or an empty row, which a spreadsheet pads with commas: no sample number, then nothing.
_PADDED_LINE = re.compile(r'^(?![ \t"]*\d+[ \t"]*,)[^,\n]*,[, \t]*$', re.MULTILINE)


class Rows(NamedTuple):
    """Sample numbers and time stamps, NaN where missing. The rest is decoded when asked for.

    `values` gives an analog channel's stored values, by its number.
    """

    numbers: Floats
    stamps: Floats
    values: Callable[[int], NDArray[Any]]
    states: Callable[[], States]

    def head(self, count: int) -> "Rows":
        return Rows(
            self.numbers[:count],
            self.stamps[:count],
            lambda at: self.values(at)[:count],
            lambda: self.states()[:count],
        )


class BinaryData:
    """The `size` bytes from a stream's position."""

    def __init__(self, stream: BinaryIO, size: int, configuration: Configuration) -> None:
        self._stream, self._analogs = stream, configuration.analogs
        self._row = np.dtype(
            [
                ("number", "<u4"),
                ("stamp", "<u4"),
                ("analog", SAMPLE_TYPES[configuration.file_type], (len(self._analogs),)),
                ("status", "u1", (2 * -(-len(configuration.statuses) // 16),)),
            ]
        )
        self.count = size // self._row.itemsize
        self._exact = size == configuration.sections[-1].end * self._row.itemsize

    def blocks(self) -> Iterator[Rows]:
        width, step = self._row.itemsize, max(BLOCK_BYTES // self._row.itemsize, 2)
        for first in range(0, self.count, step):
            data = self._stream.read(min(step, self.count - first) * width)
            rows = np.frombuffer(data, self._row, len(data) // width)
            numbers, stamps = (rows[name].astype(np.float64) for name in ("number", "stamp"))
            if first == 0 and len(rows) > 2 and not self._exact:
                _check_counting(numbers, width)
            stamps[stamps == _NO_STAMP] = np.nan
            values = cache(partial(self._values, rows))
            yield Rows(numbers, stamps, values, partial(np.ascontiguousarray, rows["status"]))

    def _values(self, rows: NDArray[np.void], at: int) -> NDArray[Any]:
        values = np.ascontiguousarray(rows["analog"][:, at])
        if values.dtype.kind == "f" or len(values) == 0:
            return values
        code = np.iinfo(values.dtype).min
        if values.min() > code:
            return values
        missing = values == code
        # A converter that uses its whole range reaches the code by way of the values next to it.
        clipped = self._analogs[at].lowest <= code and np.any(values[~missing] < 0.75 * code)
        exact = np.promote_types(values.dtype, np.float32)
        return values if clipped else np.where(missing, np.nan, values).astype(exact)


def _check_counting(numbers: Floats, width: int) -> None:
    if np.median(np.diff(numbers[:16])) != 1:
        raise InputError(
            f"The DAT does not hold the rows of {width} bytes that the CFG describes. Check that "
            "the two belong together, and the CFG's file type."
        )


class TextData:
    """The lines from a stream's position."""

    def __init__(self, stream: BinaryIO, configuration: Configuration) -> None:
        self._blocks, self._configuration = LineBlocks(stream, "latin-1"), configuration
        self.count = sum(len(re.findall(",.*", block)) for block in self._lines())
        if self.count == 0 and any(re.search(r"\d[;\t ]+\d", block) for block in self._lines()):
            raise InputError("The DAT has no commas between its fields. Save it with commas.")

    def _lines(self) -> Iterator[str]:
        return (_PADDED_LINE.sub("", block) for block in self._blocks)

    def blocks(self) -> Iterator[Rows]:
        width, done = 0, 0
        for block in self._lines():
            if not width and (first := re.search(",.*", block)):
                width = self._width(first[0])
            if not width:
                continue
            cells = split_cells(block, ",", width, range(width))
            done += len(cells.columns[0])
            cut_off = len(cells.misfits) == 1 and block.rstrip().endswith(cells.misfits[0].rstrip())
            if cells.misfits and not (cut_off and done >= self.count - 1):
                raise InputError(
                    f"The DAT has a row without its {width} fields: {quoted(cells.misfits[0])}. "
                    "Copy the file again."
                )
            numbers, stamps = (to_numbers(cells.columns[at])[0] for at in (0, 1))
            yield Rows(
                numbers,
                np.where(stamps == _NO_STAMP, np.nan, stamps),
                cache(partial(self._values, cells)),
                partial(self._states, cells),
            )

    def _values(self, cells: Cells, at: int) -> NDArray[Any]:
        analog = self._configuration.analogs[at]
        column, stray = to_numbers(cells.columns[at + 2])
        if stray is not None:
            raise InputError(
                f"The DAT has {quoted(stray)} for a sample of {analog.channel.name}. Copy the file "
                "again."
            )
        return self._narrowed(column, analog)

    def _states(self, cells: Cells) -> States:
        first = 2 + len(self._configuration.analogs)
        ones = np.zeros((len(self._configuration.statuses), len(cells.columns[0])), bool)
        for at in range(min(len(ones), len(cells.columns) - first)):
            ones[at] = pc.is_in(cells.columns[first + at], _ONES)
        return np.packbits(ones.T, 1, "little")

    def _width(self, row: str) -> int:
        least = 2 + len(self._configuration.analogs)
        declared, width = least + len(self._configuration.statuses), row.count(",") + 1
        if width < least or row.rstrip(", \t").count(",") + 1 > declared:
            raise InputError(
                f"The DAT has {width} fields in a row, and the CFG describes {declared}. Check "
                "that the two belong together, and the CFG's file type."
            )
        return min(width, declared + 1)

    def _narrowed(self, values: Floats, analog: Analog) -> NDArray[Any]:
        """Counts in 16 or 32 bits where they fit, else floats with NaN for missing values."""
        for code in (99_999, 999_999):
            if not analog.highest > code or (self._configuration.is_1991 and code == 999_999):
                values = np.where(values == code, np.nan, values)
        values = as_counts(values)
        if values.dtype.kind != "f" or np.any(np.abs(values) > 2**24):  # float32 would round them
            return values
        return values.astype(np.float32)
