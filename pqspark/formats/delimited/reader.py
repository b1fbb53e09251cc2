"""A text file as recordings."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pqspark.errors import InputError
from pqspark.formats.bays import Plan, listed, meter_of
from pqspark.formats.cells import Cells, split_cells, to_numbers
from pqspark.formats.delimited.clocks import CalendarClock, CountingClock, spread
from pqspark.formats.delimited.columns import Columns, find_columns
from pqspark.formats.delimited.dialect import BLANKS, Dialect, detect_dialect, is_number
from pqspark.formats.grids import GridFitter
from pqspark.formats.limits import checked_size
from pqspark.formats.names import channel_of, time_unit
from pqspark.formats.notes import NotARecording, Note, quoted
from pqspark.formats.options import ReadOptions
from pqspark.formats.text import LineBlocks, guess_notes, plain_text
from pqspark.formats.timestamps import NO_TIME, is_clock_time, start_of
from pqspark.formats.units import unit_factor
from pqspark.signal.arrays import Integers, Mask, Samples
from pqspark.signal.readings import Readings
from pqspark.signal.recording import Recording
from pqspark.times import SECOND_NS

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_delimited(stream: BinaryIO, name: str, options: ReadOptions) -> Iterator[Recording | Note]:
    """A file's samples. `name` is its meter unless a column gives one, and may hold its time."""
    checked_size(stream)
    if stream.read(4) in _WORKBOOK_MARKS:
        raise InputError("It is a workbook or a zip file, and not text. Save it as CSV.")
    stream.seek(0)
    lines = LineBlocks(stream, options.encoding)
    blocks = iter(lines)
    if not (first := next(blocks, "")).strip():
        raise NotARecording("It is empty.")
    dialect = detect_dialect(first, len(options.channels) if options.channels else None)
    table = _Table(dialect, find_columns(dialect, options), name, options)
    below_heading = first.split("\n", dialect.first_line)[dialect.first_line :]
    yield from table.read(chain(below_heading, blocks))
    yield from guess_notes(lines.encoding, options.encoding, table.meter)


class _Table:
    """The rows of one file, a block at a time."""

    def __init__(self, dialect: Dialect, columns: Columns, name: str, options: ReadOptions) -> None:
        self._dialect, self._columns, self._name, self._options = dialect, columns, name, options
        self._roles = dict(columns.roles)
        if options.meter is not None:
            self._roles.pop("meter_id", None)
        self.meter = options.meter or name
        wired = {at for wiring in columns.bays.values() for at in wiring.values()}
        self._signals = sorted(wired or {self._roles["value"]})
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
            yield item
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

    def _mapping(self) -> Iterator[Note]:
        columns, heading = self._columns, self._dialect.heading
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
        else:
            yield from Plan(columns.channels, columns.bays).notes(
                self.meter, columns.roles.values()
            )

    def _cells(self, blocks: Iterator[str]) -> Iterator[Cells]:
        """Each block's rows, without those that are empty or repeat the names."""
        separator, wanted = self._dialect.separator, sorted({*self._signals, *self._roles.values()})
        lost_row = None  # Where only their count times the rows, none may follow a lost one.
        for block in blocks:
            lines = _single_blanks(block) if separator == BLANKS else block
            cells = self._without_idle(split_cells(lines, separator, self._dialect.width, wanted))
            if lost_row is not None and len(cells.columns[wanted[0]]):
                raise _untimed_after(lost_row)
            if cells.misfits:
                self._flaws.setdefault(
                    "Rows with too few or too many cells, such as {}, were left out. Correct them.",
                    cells.misfits[0],
                )
            if cells.misfits and "timestamp" not in self._roles:
                lost_row, padding = cells.misfits[0], separator + " \t\n"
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

    def _values(self, cells: Cells) -> dict[int, Samples]:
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
                values[at] = (numbers * factor).astype(np.float32)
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
            for bay, wiring in self._columns.bays.items():
                scaled = {name: self._scaled(values[at][rows], name) for name, at in wiring.items()}
                yield meter_of(meter, bay), rows, scaled
            if not self._columns.is_by_value:
                continue
            labels = cells.columns[self._roles["channel"]].take(rows)
            for label, own in _groups(labels, np.ones(len(rows), bool)):
                name, factor = channel_of(label, self._options.columns)
                self._labels[label] = name
                if name is not None:
                    samples = values[self._roles["value"]][rows[own]]
                    yield meter, rows[own], {name: self._scaled(samples, name, factor)}

    def _scaled(self, samples: Samples, name: str, factor: float = 1.0) -> Samples:
        with np.errstate(all="ignore"):
            return samples * np.float32(factor * self._options.scales.get(name, 1.0))

    def _counted(self, blocks: Iterator[str]) -> Iterator[Recording]:
        """Rows that follow one another at a given rate."""
        rate, start_ns = self._options.sample_rate, start_of(self._name, self._options)
        if rate is None or start_ns is None:
            raise InputError("It has no time column. Pass --sample-rate and --start-time.")
        for cells in self._cells(blocks):
            every = np.ones(len(cells.columns[self._signals[0]]), bool)
            for meter, rows, channels in self._channels(cells, every):
                key = f"{meter} {next(iter(channels))}"
                offset_ns = round(self._counts[key] * SECOND_NS / rate)
                self._counts[key] += len(rows)
                if len(rows):
                    yield Recording(meter, start_ns + offset_ns, rate, channels)

    def _stamped(self, blocks: Iterator[str]) -> Iterator[Recording | Note]:
        """Rows that give their time."""
        at, fitter = self._roles["timestamp"], GridFitter()
        sample, column = self._dialect.sample(at), self._columns.channels[at]
        dated = is_clock_time(sample) and "date" in self._roles
        clock: CalendarClock | CountingClock = CalendarClock(self._options)
        if is_number(sample) or (is_clock_time(sample) and not dated):
            unit_ns = time_unit(column.unit) or time_unit(column.name)
            clock = CountingClock(
                self._name, unit_ns, self._dialect.decimal, not is_number(sample), self._options
            )
        for cells in self._cells(blocks):
            stamps = cells.columns[at]
            if len(stamps) == 0:
                continue
            if dated:
                dates = cells.columns[self._roles["date"]]
                stamps = pc.binary_join_element_wise(dates, stamps, " ")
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
