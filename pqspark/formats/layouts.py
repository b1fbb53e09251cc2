"""The layouts of waveform tables: a row for each instant, value or frame, and our own."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pqspark.errors import InputError
from pqspark.formats import stored_frames
from pqspark.formats.cells import to_numbers
from pqspark.formats.names import channel_of, roles_of
from pqspark.formats.notes import listed, quoted
from pqspark.formats.options import ReadOptions
from pqspark.formats.roles import Channel, recognise
from pqspark.formats.timestamps import NO_TIME, is_clock_time, to_nanoseconds
from pqspark.signal.arrays import Floats, Integers, Samples
from pqspark.signal.channels import CHANNELS, in_order
from pqspark.signal.readings import Readings
from pqspark.signal.recording import Recording, Scale
from pqspark.tables import WAVEFORMS
from pqspark.times import ALL_TIME, SECOND_NS, Span

#: Some of one meter's samples, in the form that its table's layout gives.
Fragment = Recording | Readings

_STORED_COLUMNS = [
    name for name in WAVEFORMS.schema.names if name not in ("start_time", "remainders")
]


class Extents(NamedTuple):
    """For each of a meter's rows: the times of its first and last sample, and its size."""

    meter_id: str
    firsts_ns: Integers
    lasts_ns: Integers
    samples: Integers
    checksums: Integers | None = None


@dataclass(frozen=True)
class Layout:
    """How to read one table or file.

    `columns` names the column that plays each role. `meter_id` is set when no column gives it,
    and `date` when the time column may hold times of day and only the path gives their date.
    """

    kind: Literal["instant", "value", "frame", "stored"]
    columns: Mapping[str, str]
    meter_id: str | None
    options: ReadOptions
    date: str | None = None

    @property
    def channels(self) -> list[str]:
        return in_order(self.columns)

    @property
    def index_columns(self) -> list[str]:
        """The columns that `extents` needs."""
        unneeded = {"stored": ["samples"], "instant": CHANNELS, "value": ["value"]}
        skipped = unneeded.get(self.kind, [])
        return [
            name
            for role, name in self.columns.items()
            if role not in skipped and not role.endswith("scale")
        ]

    def of_one_meter(self, meter_id: str) -> "Layout":
        """The layout of rows that are known to be one meter's, which need no such column."""
        columns = {role: name for role, name in self.columns.items() if role != "meter_id"}
        return self if self.kind == "stored" else replace(self, columns=columns, meter_id=meter_id)

    def extents(self, table: pa.Table) -> Iterator[Extents]:
        for meter_id, rows in self._by_meter(table):
            rows, firsts = self._timed(rows)  # noqa: PLW2901
            if len(rows) == 0:
                continue
            if self.kind in ("instant", "value"):
                yield Extents(meter_id, firsts, firsts, np.full(len(rows), len(self.channels) or 1))
                continue
            counts, widths = self._frame_sizes(rows)
            rates = self._rates(rows)
            with np.errstate(all="ignore"):  # A bad rate is reported when the frame is read.
                lengths = np.where(rates >= 1, np.maximum(counts - 1, 0) * SECOND_NS / rates, 0)
            checksums = rows["checksum"].to_numpy() if self.kind == "stored" else None
            lasts = firsts + np.rint(lengths).astype(np.int64)
            yield Extents(meter_id, firsts, lasts, counts * widths, checksums)

    def fragments(
        self, table: pa.Table, meter_id: str, span: Span = ALL_TIME
    ) -> Iterator[Fragment]:
        """One meter's samples in or next to a span."""
        rows = self._rows_of(table, meter_id)
        rows, times = self._timed(rows)
        if self.kind in ("frame", "stored"):
            for extents in self.extents(rows):
                near = (extents.firsts_ns < span.end * 1000) & (
                    extents.lasts_ns >= span.start * 1000
                )
                keep = np.flatnonzero(near & (extents.samples > 0))
                stored = self.kind == "stored"
                yield from (
                    stored_frames.decode(rows, keep)
                    if stored
                    else self._frames(rows, meter_id, keep)
                )
            return
        if len(times) and not span.start * 1000 <= times.min() <= times.max() < span.end * 1000:
            keep = np.flatnonzero((times >= span.start * 1000) & (times < span.end * 1000))
            rows, times = rows.take(keep), times[keep]
        if len(times) == 0:
            return
        if self.kind == "instant":
            values = {name: self._values(rows, name, self.columns[name]) for name in self.channels}
            yield Readings(meter_id, times.copy(), values)
        else:
            yield from self._readings_by_channel(rows, meter_id, times)

    def meter_ids(self, table: pa.Table) -> list[str]:
        if self.meter_id is not None:
            return [self.meter_id]
        return pc.unique(self._meter_column(table).drop_null()).cast(pa.string()).to_pylist()

    def flaws(self, table: pa.Table) -> Iterator[str]:
        """Why some rows are left out."""
        placed = self._placed(table)
        if len(placed) < len(table):
            yield "Some rows have no meter or no time, and were left out. Fill them in."
        if len(self._timed(placed)[0]) < len(placed):
            yield (
                "Rows whose time is unreadable, out of range, or skipped or repeated by a clock "
                "change were left out. Store the times in UTC."
            )
        yield from self.unknown_labels(table)

    def unknown_labels(self, table: pa.Table) -> Iterator[str]:
        """Beside known channels, only labels that look like a voltage or a current are flaws."""
        if self.kind != "value":
            return
        found = pc.unique(table[self.columns["channel"]]).cast(pa.string()).drop_null().to_pylist()
        unknown = sorted(each for each in found if not channel_of(each, self.options.columns)[0])
        if len(unknown) < len(found):
            roles = recognise([Channel(label) for label in unknown])
            unknown = [label for label, role in zip(unknown, roles, strict=True) if role]
        if unknown:
            yield (
                f"The channels {listed(unknown)} are no known voltage or current, and were left "
                "out. Name them under source.columns."
            )

    @property
    def time_column(self) -> str:
        return self.columns["start_ns" if self.kind == "stored" else "timestamp"]

    def _meter_column(self, table: pa.Table) -> pa.ChunkedArray:
        return table[self.columns["meter_id"]]

    def _placed(self, table: pa.Table) -> pa.Table:
        for name in [self.time_column, *([] if self.meter_id else [self.columns["meter_id"]])]:
            if table[name].null_count:
                table = table.filter(table[name].is_valid())
        return table

    def _by_meter(self, table: pa.Table) -> Iterator[tuple[str, pa.Table]]:
        for meter_id in self.meter_ids(table):
            if len(rows := self._rows_of(table, meter_id)):
                yield meter_id, rows

    def _rows_of(self, table: pa.Table, meter_id: str) -> pa.Table:
        table = self._placed(table)
        if self.meter_id is not None or len(table) == 0:
            return table
        codes, names = _coded(self._meter_column(table))
        if names == [meter_id]:
            return table
        return table.filter(codes == names.index(meter_id)) if meter_id in names else table[:0]

    def _timed(self, rows: pa.Table) -> tuple[pa.Table, Integers]:
        """The rows whose time is clear, and their times."""
        times = self._times(rows)
        if len(times) == 0 or times.min() > NO_TIME:
            return rows, times
        return rows.filter(times != NO_TIME), times[times != NO_TIME]

    def _times(self, rows: pa.Table) -> Integers:
        column = _single(rows[self.time_column])
        if self.kind == "stored":
            return np.asarray(column)
        if (self.date or "date" in self.columns) and _is_time_of_day(column):
            date = self.date or _single(rows[self.columns["date"]]).cast(pa.string())
            column = pc.binary_join_element_wise(date, column.cast(pa.string()), " ")
        return to_nanoseconds(column, self.options)

    def _rates(self, rows: pa.Table) -> np.ndarray:
        if "sample_rate" not in self.columns:
            return np.full(len(rows), self.options.sample_rate)
        return np.asarray(rows[self.columns["sample_rate"]].cast(pa.float64()))

    def _frame_sizes(self, rows: pa.Table) -> tuple[Integers, Integers]:
        """The samples on each channel of every frame, and its number of channels."""
        if self.kind == "stored":
            return np.asarray(rows["sample_count"]), _lengths(rows["channels"])
        lengths = np.array([_lengths(rows[self.columns[name]]) for name in self.channels])
        return lengths.max(axis=0), (lengths > 0).sum(axis=0)

    def _frames(self, rows: pa.Table, meter_id: str, keep: Integers) -> Iterator[Recording]:
        starts, rates = self._times(rows), self._rates(rows)
        arrays = {}
        for name in self.channels:
            column = _single(rows[self.columns[name]])
            if column.null_count < len(column):
                ends = np.cumsum(_lengths(column))
                arrays[name] = np.split(_numbers(column.flatten()), ends[:-1])
        gains = {
            name: np.broadcast_to(self._gains(rows, name, self.columns[name]), len(rows))
            for name in arrays
        }
        for row in keep:
            scales = {
                name: Scale(float(each[row])) for name, each in gains.items() if each[row] != 1
            }
            channels = {name: each[row] for name, each in arrays.items() if len(each[row])}
            yield Recording(meter_id, int(starts[row]), float(rates[row]), channels, scales)

    def _readings_by_channel(
        self, rows: pa.Table, meter_id: str, times: Integers
    ) -> Iterator[Readings]:
        codes, labels = _coded(rows[self.columns["channel"]])
        scaled = [name for role, name in self.columns.items() if role.endswith(("value", "scale"))]
        for code, label in enumerate(labels):
            channel, _ = channel_of(label, self.options.columns)
            if channel is not None:
                own = np.flatnonzero(codes == code)
                values = self._values(rows.select(scaled).take(own), channel, label)
                yield Readings(meter_id, times[own], {channel: values})

    def _values(self, rows: pa.Table, channel: str, label: str) -> Samples:
        column = rows[self.columns["value" if self.kind == "value" else channel]]
        gains = self._gains(rows, channel, label)
        with np.errstate(all="ignore"):
            # Always a copy: Arrow's pool would hold on to the memory long after the window's use.
            samples = np.asarray(_numbers(_single(column)), np.float32)
            return samples * np.asarray(gains, np.float32)

    def _gains(self, rows: pa.Table, channel: str, label: str) -> Floats | float:
        """The factor to volts or amperes: by the unit in the name, the settings and a column."""
        gain = channel_of(label, self.options.columns)[1] * self.options.scales.get(channel, 1.0)
        for role in (f"{channel}_scale", f"{channel[0]}_scale", "scale"):
            if role in self.columns:
                return gain * _numbers(_single(rows[self.columns[role]])).astype(np.float64)
        return gain


def detect_layout(
    schema: pa.Schema, options: ReadOptions, partition: Mapping[str, str], name: str
) -> Layout:
    """Recognise a table by its columns. `name` is its meter if nothing else gives one."""
    if set(_STORED_COLUMNS) <= set(schema.names):
        return Layout("stored", {name: name for name in _STORED_COLUMNS}, None, options)
    roles = roles_of(schema.names, options.columns)
    meter_id = options.meter
    in_path = {role: partition[key] for role, key in roles_of(partition, options.columns).items()}
    if meter_id is None and "meter_id" not in roles:
        meter_id = in_path.get("meter_id", name)
    channels = in_order(roles)
    arrays = [each for each in channels if _is_array(schema.field(roles[each]).type)]
    time = roles.get("start_time" if arrays else "timestamp")
    time = time or roles.get("timestamp") or roles.get("start_time") or roles.pop("date", None)
    found = f"Its columns are {', '.join(schema.names)}"
    if not channels and not {"channel", "value"} <= roles.keys():
        raise InputError(
            f"It has no column of voltage or current. {found}; name them under source.columns."
        )
    if time is None:
        raise InputError(f"It has no time column. {found}; set source.columns.timestamp.")
    if arrays and "sample_rate" not in roles and options.sample_rate is None:
        raise InputError("Its frames have no sample_rate column. Set source.sample_rate.")
    kind: Literal["frame", "instant", "value"] = (
        "frame" if arrays else "instant" if channels else "value"
    )
    needed = {"frame": [*arrays, "sample_rate"], "instant": channels, "value": ["channel", "value"]}
    used = needed[kind] + ["meter_id"] * (meter_id is None)
    scales = [role for role in roles if role.endswith("scale")]
    used += [role for role in scales if not _is_text(schema.field(roles[role]).type)]
    time_type = schema.field(time).type
    used += ["date"] * (not pa.types.is_timestamp(time_type) and not pa.types.is_integer(time_type))
    columns = {"timestamp": time, **{role: roles[role] for role in used if role in roles}}
    return Layout(kind, columns, meter_id, options, in_path.get("date"))


def _is_time_of_day(column: pa.Array) -> bool:
    first = column[0].as_py() if len(column) and not pa.types.is_temporal(column.type) else None
    return pa.types.is_time(column.type) or (isinstance(first, str) and is_clock_time(first))


def _coded(column: pa.ChunkedArray) -> tuple[Integers, list[str]]:
    """Each row's number among the distinct values, or -1 for null; and those values as text."""
    coded = _single(column).dictionary_encode()
    return np.asarray(coded.indices.fill_null(-1)), coded.dictionary.cast(pa.string()).to_pylist()


def _is_text(kind: pa.DataType) -> bool:
    return pa.types.is_string(kind) or pa.types.is_large_string(kind)


def _is_array(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def _single(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def _lengths(column: pa.Array | pa.ChunkedArray) -> Integers:
    return np.asarray(pc.list_value_length(column).fill_null(0), np.int64)


def _numbers(column: pa.Array) -> np.ndarray:
    """Integers as they are, all else as floats with NaN for null."""
    if _is_text(column.type):
        numbers, stray = to_numbers(pc.utf8_trim_whitespace(column).fill_null(""))
        if stray is not None:
            raise InputError(f"It has {quoted(stray)} for a sample. Store samples as numbers.")
        return numbers
    if not (pa.types.is_floating(column.type) or pa.types.is_integer(column.type)):
        column = column.cast(pa.float64())
    return np.asarray(column)
