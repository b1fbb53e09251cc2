"""A text file as recordings."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pqspark.errors import InputError
from pqspark.formats.bays import meter_of
from pqspark.formats.cells import Cells, split_cells, to_numbers
from pqspark.formats.delimited.clocks import CalendarClock, CountingClock, find_start, spread
from pqspark.formats.delimited.columns import find_columns, is_counting
from pqspark.formats.delimited.dialect import BLANKS, Dialect, detect_dialect, is_number
from pqspark.formats.delimited.preamble import read_preamble
from pqspark.formats.evidence import Evidence, examine
from pqspark.formats.grids import GridFitter
from pqspark.formats.interpolation import as_counts
from pqspark.formats.limits import checked_size
from pqspark.formats.names import channel_of, time_unit
from pqspark.formats.notes import NotARecording, Note, listed, quoted
from pqspark.formats.options import ReadOptions
from pqspark.formats.text import LineBlocks, guess_notes, plain_text
from pqspark.formats.timestamps import NO_TIME, is_clock_time, start_of
from pqspark.formats.units import unit_factor
from pqspark.signal.arrays import Integers, Mask, Samples
from pqspark.signal.readings import Readings
from pqspark.signal.recording import Recording, Scale
from pqspark.times import SECOND_NS

_WORKBOOK_MARK = b"\xd0\xcf\x11\xe0"
_EXAMINED = 2**20  # characters


def read_delimited(stream: BinaryIO, name: str, options: ReadOptions) -> Iterator[Recording | Note]:
    """A file's samples. `name` is its meter unless a column gives one, and may hold its time."""
    size = checked_size(stream)
    if stream.read(4) == _WORKBOOK_MARK:
        raise InputError("It is a workbook, and not text. Save it as CSV.")
    stream.seek(0)
    lines = LineBlocks(stream, options.encoding)
    blocks = iter(lines)
    if not (first := next(blocks, "")).strip():
        raise NotARecording("It is empty.")
    dialect = detect_dialect(first, len(options.channels) if options.channels else None)
    below_heading = first.split("\n", dialect.first_line)[dialect.first_line :]
    head = "".join(below_heading)
    if size > _EXAMINED:
        head = head[: head.rfind("\n", 0, _EXAMINED) + 1]
    table = _Table(dialect, head, size <= _EXAMINED, name, options)
    yield from table.read(chain(below_heading, blocks))
    yield from guess_notes(lines.encoding, options.encoding, table.meter)


class _Table:
    """The rows of one file, a block at a time."""

    def __init__(
        self, dialect: Dialect, head: str, is_whole: bool, name: str, options: ReadOptions
    ) -> None:
        """`head` holds the first rows, or all if `is_whole`."""
        self._preamble = preamble = read_preamble(dialect)
        self._columns = columns = find_columns(dialect, preamble, options)
        self._dialect, self._name, self._options = dialect, name, options
        self._roles = dict(columns.roles)
        self._remarks: list[str] = []
        at = self._roles.get("timestamp")
        if preamble.rate and options.sample_rate is None and (at is None or self._numbers_rows(at)):
            self._options = options.model_copy(update={"sample_rate": preamble.rate})
            self._remarks.append(f"rate of {preamble.rate:g} Hz taken from the heading")
        self._plan = columns.plan(options, self._examined(head, is_whole))
        if options.meter is not None:
            self._roles.pop("meter_id", None)
        self.meter = options.meter or name
        self._signals = self._plan.used or [self._roles["value"]]
        self._flaws: dict[str, str] = {}  # each kind, with its first example
        self._labels: dict[str, str | None] = {}
        self._stamped_meters: set[str] = set()
        self._counts: Counter[str] = Counter()

    def read(self, blocks: Iterator[str]) -> Iterator[Recording | Note]:
        timed = "timestamp" in self._roles
        found = set()
        for item in self._stamped(blocks) if timed else self._counted(blocks):
            if isinstance(item, Recording):
                found.add(item.meter_id)
            yield self._scaled(item) if isinstance(item, Recording) else item
        flaws = [kind.format(quoted(example)) for kind, example in self._flaws.items()]
        if self._labels and not any(self._labels.values()):
            raise InputError(
                f"None of its channels ({listed(list(self._labels))}) is a known voltage or "
                "current. Name them under source.columns."
            )
        if not found:
            raise InputError(flaws[0] if flaws else "It has too few samples. Check the file.")
        if lone := sorted(self._stamped_meters - found):
            flaws.append(
                f"Meter {listed(lone)} has too few samples to give a rate. Check its rows."
            )
        yield from self._mapping()
        yield from (Note("reject", flaw) for flaw in flaws)

    def _numbers_rows(self, at: int) -> bool:
        return is_counting(self._dialect, at) and not time_unit(self._columns.channels[at].unit)

    def _examined(self, head: str, is_whole: bool) -> Evidence:
        """What the first rows show, if they are one meter's and names chose its channels."""
        columns, dialect = self._columns, self._dialect
        if columns.is_told or columns.is_by_value:
            return Evidence()
        with suppress(InputError):  # Reading the rows will say what is wrong with them.
            cells = self._split(head, sorted({*columns.signals, *self._roles.values()})).columns
            if "meter_id" in self._roles and len(pc.unique(cells[self._roles["meter_id"]])) > 1:
                return Evidence()
            values = {at: to_numbers(cells[at], dialect.decimal)[0] for at in columns.signals}
            return examine(values, {}, self._rough_rate(cells), is_whole)
        return Evidence()

    def _rough_rate(self, cells: dict[int, pa.Array]) -> float:
        if "timestamp" not in self._roles or len(cells[self._roles["timestamp"]]) == 0:
            return self._options.sample_rate or 0.0
        times = self._clock().times(self._stamps(cells))
        steps = np.abs(np.diff(times[times != NO_TIME].astype(np.float64)))
        if not steps.any():
            return self._options.sample_rate or 0.0
        return float(SECOND_NS / steps[steps < 10 * np.median(steps[steps > 0])].mean())

    def _mapping(self) -> Iterator[Note]:
        columns, heading = self._columns, self._dialect.heading
        if self._remarks:
            yield Note("mapping", ", ".join(self._remarks), self.meter)
        if heading and "timestamp" not in self._roles and columns.channels[0].name == "column 1":
            titles = f"{len(heading)} line(s) above the samples are titles"
            yield Note("mapping", titles, self.meter)
        elif heading and any(map(is_number, heading[-1][self._signals[-1] :])):
            # A row of settings, or a first sample that is damaged: only the user can tell.
            row = quoted(self._dialect.separator.join(heading[-1]))
            yield Note("mapping", f"the row {row} is taken for a heading", self.meter)
        if columns.is_by_value:
            pairs = (f"{role or 'not used'} = {label}" for label, role in self._labels.items())
            yield Note("mapping", listed(list(pairs)), self.meter)
        known = set(range(len(columns.channels))) - set(columns.signals)
        blank = {at for at in known if not self._dialect.sample(at)}
        yield from self._plan.notes(self.meter, {*columns.roles.values(), *blank})

    def _split(self, block: str, wanted: list[int]) -> Cells:
        separator = self._dialect.separator
        lines = _single_blanks(block) if separator == BLANKS else block
        return split_cells(lines, separator, self._dialect.width, wanted)

    def _cells(self, blocks: Iterator[str]) -> Iterator[Cells]:
        """Each block's rows, without those that are empty or repeat the names."""
        separator, wanted = self._dialect.separator, sorted({*self._signals, *self._roles.values()})
        lost_row = None  # Where only their count times the rows, none may follow a lost one.
        for block in blocks:
            cells = self._without_idle(self._split(block, wanted))
            if lost_row is not None and len(cells.columns[wanted[0]]):
                raise _untimed_after(lost_row)
            if cells.misfits:
                self._flaws.setdefault(
                    "Rows with too few or too many cells, such as {}, were left out. Correct them.",
                    cells.misfits[0],
                )
            if cells.misfits and "timestamp" not in self._roles:
                lost_row, padding = cells.misfits[0], separator + " \t\n"
                lines = _single_blanks(block) if separator == BLANKS else block
                last_line = lines.rstrip(padding).rpartition("\n")[2]
                if [row.rstrip(padding) for row in cells.misfits] != [last_line]:
                    raise _untimed_after(lost_row)
            yield cells

    def _without_idle(self, cells: Cells) -> Cells:
        """Empty rows, remarks and repeated names are no flaws."""
        at = self._roles.get("timestamp", self._signals[0])
        above = [row[at] for row in self._dialect.heading if at < len(row) and row[at]]
        names = pa.array([each for each in above if not is_number(each)], pa.string())
        columns = cells.columns
        idle = np.all([np.asarray(pc.equal(each, "")) for each in columns.values()], 0)
        idle |= np.asarray(pc.is_in(columns[at], names))
        idle |= np.asarray(pc.starts_with(columns[at], "# "))
        if idle.any():
            columns = {number: each.filter(~idle) for number, each in columns.items()}
        return Cells(columns, [line for line in cells.misfits if re.search(r"\d", line)])

    def _values(self, cells: Cells) -> dict[int, NDArray[Any]]:
        values, decimal = {}, self._dialect.decimal
        for at in self._signals:
            numbers, stray = to_numbers(cells.columns[at], decimal)
            if stray is not None:
                self._flaws.setdefault(
                    "Cells that hold no number, such as {}, are gaps. Correct them.", stray
                )
            with np.errstate(all="ignore"):
                if "scale" in self._roles:
                    numbers = numbers * to_numbers(cells.columns[self._roles["scale"]], decimal)[0]
                factor = unit_factor(self._columns.channels[at].unit)
                counts = as_counts(numbers) if factor == 1 else numbers * factor
                values[at] = counts.astype(np.float32) if counts.dtype.kind == "f" else counts
        return values

    def _meters(self, cells: Cells, kept: Mask) -> Iterator[tuple[str, Integers]]:
        """The rows of each meter."""
        if "meter_id" not in self._roles:
            yield self.meter, np.flatnonzero(kept)
            return
        names = pc.replace_substring(cells.columns[self._roles["meter_id"]], "\u00a0", " ")
        for meter, rows in _groups(names, kept):
            if meter:
                yield plain_text(meter), rows
            else:
                self._flaws.setdefault("Rows with no meter were left out. Fill them in.", "")

    def _channels(
        self, cells: Cells, kept: Mask
    ) -> Iterator[tuple[str, Integers, dict[str, Samples]]]:
        """Each meter and bay, or each meter and channel: its rows and their samples."""
        values = self._values(cells)
        for meter, rows in self._meters(cells, kept):
            for bay, wiring in self._plan.bays.items():
                channels = {name: values[at][rows] for name, at in wiring.items()}
                yield meter_of(meter, bay), rows, channels
            if not self._columns.is_by_value:
                continue
            labels = cells.columns[self._roles["channel"]].take(rows)
            for label, own in _groups(labels, np.ones(len(rows), bool)):
                name, factor = channel_of(label, self._options.columns)
                self._labels[label] = name
                if name is not None:
                    samples = values[self._roles["value"]][rows[own]]
                    if factor != 1:
                        with np.errstate(all="ignore"):
                            samples = samples.astype(np.float32) * np.float32(factor)
                    yield meter, rows[own], {name: samples}

    def _scaled(self, recording: Recording) -> Recording:
        gains = self._options.scales
        return replace(recording, scales={name: Scale(gain) for name, gain in gains.items()})

    def _counted(self, blocks: Iterator[str]) -> Iterator[Recording]:
        """Rows that follow one another at a given rate."""
        rate, preamble = self._options.sample_rate, self._preamble
        start_ns, origin = find_start(self._name, preamble.moment, self._options)
        if rate is None or start_ns is None:
            lacking = "--sample-rate and --start-time" if rate is None else "--start-time"
            raise InputError(f"It has no time column. Pass {lacking}.")
        if origin and start_of(self._name, self._options) is None:
            start_ns += round(preamble.offset_s * SECOND_NS)
        self._remarks += [origin] if origin else []
        for cells in self._cells(blocks):
            every = np.ones(len(cells.columns[self._signals[0]]), bool)
            for meter, rows, channels in self._channels(cells, every):
                key = f"{meter} {next(iter(channels))}"
                offset_ns = round(self._counts[key] * SECOND_NS / rate)
                self._counts[key] += len(rows)
                if len(rows):
                    yield Recording(meter, start_ns + offset_ns, rate, channels)

    @property
    def _is_dated(self) -> bool:
        """Whether the date and the time of day have a column each."""
        return (
            is_clock_time(self._dialect.sample(self._roles["timestamp"])) and "date" in self._roles
        )

    def _clock(self) -> CalendarClock | CountingClock:
        at, dialect = self._roles["timestamp"], self._dialect
        sample, column = dialect.sample(at), self._columns.channels[at]
        if not (is_number(sample) or is_clock_time(sample)) or self._is_dated:
            return CalendarClock(self._options)
        unit_ns = time_unit(column.unit) or time_unit(column.name)
        is_clock, moment = not is_number(sample), self._preamble.moment
        return CountingClock(self._name, unit_ns, dialect.decimal, is_clock, self._options, moment)

    def _stamps(self, cells: dict[int, pa.Array]) -> pa.Array:
        stamps = cells[self._roles["timestamp"]]
        if self._is_dated:
            return pc.binary_join_element_wise(cells[self._roles["date"]], stamps, " ")
        return stamps

    def _stamped(self, blocks: Iterator[str]) -> Iterator[Recording | Note]:
        """Rows that give their time."""
        clock, fitter = self._clock(), GridFitter()
        for cells in self._cells(blocks):
            if len(stamps := self._stamps(cells.columns)) == 0:
                continue
            times = clock.times(stamps)
            kept = times != NO_TIME
            if not kept.all():
                self._flaws.setdefault(
                    "Rows whose time is unreadable, or unclear in a clock change, such as {}, were "
                    "left out. Write times in ISO 8601 with their UTC offset, or as bare numbers.",
                    stamps[int(np.argmin(kept))].as_py(),
                )
            for meter, rows, channels in self._channels(cells, kept):
                self._stamped_meters.add(meter)
                readings = Readings(meter, times[rows], channels)
                yield from fitter.add(spread(readings, self._options.sample_rate))
        yield from fitter.finish()
        if clock.remark:
            yield Note("mapping", clock.remark, self.meter)


def _untimed_after(row: str) -> InputError:
    return InputError(
        f"The row {quoted(row)} has too few or too many cells, so the rows after it cannot be "
        "timed. Correct it."
    )


def _single_blanks(lines: str) -> str:
    text = pc.replace_substring_regex(pa.array([lines], pa.large_string()), r"[ \t]{2,}|\t", " ")
    return str(text[0].as_py()).replace(" \n", "\n").replace("\n ", "\n").strip(" ")


def _groups(labels: pa.Array, kept: Mask) -> Iterator[tuple[str, Integers]]:
    coded = labels.dictionary_encode()
    rows = np.flatnonzero(kept)
    rows = rows[np.argsort(np.asarray(coded.indices)[rows], kind="stable")]
    codes, firsts = np.unique(np.asarray(coded.indices)[rows], return_index=True)
    for code, own in zip(codes.tolist(), np.split(rows, firsts[1:]), strict=False):
        yield coded.dictionary[code].as_py(), own
