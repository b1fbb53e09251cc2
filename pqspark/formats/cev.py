"""SEL's compressed event reports: pairs of label and value rows, then a row for each sample."""

import csv
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import BinaryIO

import numpy as np

from pqspark.errors import InputError, SettingsError
from pqspark.formats.bays import meter_of, plan_recorder
from pqspark.formats.cells import split_cells, to_numbers
from pqspark.formats.evidence import examine
from pqspark.formats.interpolation import as_counts
from pqspark.formats.limits import LARGEST_CEV, LONGEST_LINE, MOST_CHANNELS, checked_size
from pqspark.formats.notes import Note, quoted
from pqspark.formats.options import ReadOptions
from pqspark.formats.roles import Channel
from pqspark.formats.status import States, StatusWatcher
from pqspark.formats.text import decode, detect_encoding
from pqspark.formats.units import unit_factor
from pqspark.signal.arrays import Floats, Integers
from pqspark.signal.recording import HIGHEST_RATE, LOWEST_RATE, Recording, Scale
from pqspark.tables.archive import StatusChange
from pqspark.times import SECOND_NS, parse_time

_MOST_HEADING_ROWS = 100
_SUMMED = re.compile(r'(.*,) *"?([0-9A-Fa-f]{4})"?[ ,]*')
_SAMPLE_ROW = re.compile(r'[ "]*[-+.\d$]')
_HEX = re.compile("[0-9A-Fa-f]+")
_TRIGGER, _LARGEST_CURRENT = ">", "*"  # marks of rows
_REMEDY = "Fetch the report from the relay again."


@dataclass(frozen=True)
class _Report:
    """`fields` holds the heading's values by their labels, and `columns` the samples' labels."""

    fields: dict[str, str]
    columns: list[str]
    rows: list[str]
    settings: str

    def number(self, label: str, default: float | None = None) -> float:
        try:
            if math.isfinite(number := float(self.fields.get(label, ""))):
                return number
        except ValueError:
            pass
        if default is None:
            raise InputError(f"Its heading gives no number for {label}. {_REMEDY}")
        return default

    def name(self, label: str) -> str:
        """From the heading, or else from the settings, where some models keep it."""
        setting = re.search(rf"(?m)(?:^|  ){label} {{0,9}}:?= ?(.{{0,64}}?)(?:  |$)", self.settings)
        return (self.fields.get(label) or (setting[1] if setting else "")).strip()


def read_cev(
    stream: BinaryIO, name: str, options: ReadOptions, status: bool
) -> Iterator[Recording | Note | StatusChange]:
    """A report's samples, and with `status` its relay's elements. `name` is a nameless relay's."""
    if checked_size(stream) > LARGEST_CEV:
        raise InputError(f"It is larger than {LARGEST_CEV >> 20} MiB. Check what it is.")
    data = stream.read(LARGEST_CEV)
    encoding = detect_encoding(data[:LONGEST_LINE], options.encoding)
    report = _parsed(decode(data, encoding))
    per_cycle, frequency = report.number("SAM/CYC_A"), _frequency(report)
    rate = round(per_cycle * frequency, 6)
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise InputError(
            f"It has {per_cycle:g} samples a cycle, or {rate:g} Hz, and waveforms need 400 Hz or "
            "more. Fetch a report of 8 or more samples a cycle, or the relay's COMTRADE record."
        )
    count, width = len(report.rows), report.columns.index("TRIG")
    # Some models leave out the last cycle's rows.
    if count < (declared := max((report.number("NUM_OF_CYC", 0) - 1) * per_cycle, 2)):
        raise InputError(f"It holds {count:,} of about {declared:,.0f} samples. {_REMEDY}")
    cells = split_cells(
        "\n".join(report.rows), ",", len(report.columns), range(len(report.columns))
    )
    if cells.misfits or len(cells.columns[0]) != count:
        raise InputError(f"It has a row without its {len(report.columns)} fields. {_REMEDY}")
    marks = cells.columns[width].to_pylist()
    # The mark of the largest current hides the trigger's if they fall in one row.
    marked = [marks.index(mark) for mark in (_TRIGGER, _LARGEST_CURRENT) if mark in marks]
    if not marked:
        raise InputError(f"No row is marked as the trigger's, so it cannot be timed. {_REMEDY}")
    start_ns = _trigger_ns(report, options) - round(marked[0] * SECOND_NS / rate)
    channels = [_channel(label) for label in report.columns[:width]]
    values = {at: to_numbers(cells.columns[at])[0].copy() for at in range(width)}
    plan = plan_recorder(channels, options, examine(values, {}, rate, True))
    recorder = options.meter or _relay(report) or name
    damaged = _damaged(report.rows)
    for each in values.values():
        each[damaged] = np.nan
    is_rms = _is_scaled_to_rms(report, channels, values, round(per_cycle), marked[-1])
    yield from plan.notes(recorder)
    scaling = "scaled to rms, and multiplied by √2" if is_rms else "instantaneous"
    yield Note("mapping", f"samples taken as {scaling}", recorder)
    for bay, wiring in plan.bays.items():
        scales = {
            role: Scale(
                _to_primary(report, channels[at])
                * (math.sqrt(2) if is_rms else 1)
                * options.scales.get(role, 1)
            )
            for role, at in wiring.items()
        }
        samples = {role: as_counts(values[at]) for role, at in wiring.items()}
        yield Recording(meter_of(recorder, bay), start_ns, rate, samples, scales)
    if damaged:
        example = quoted(report.rows[damaged[0]])
        yield Note(
            "reject",
            f"{len(damaged):,} row(s), such as {example}, fail their checksum and are gaps. "
            f"{_REMEDY}",
        )
    if status and width + 1 < len(report.columns):
        words = cells.columns[width + 1].to_pylist()
        for at in damaged:
            words[at] = ""
        elements, states, rows = _elements(report.columns[width + 1].split(), words)
        times_ns = start_ns + np.rint(rows * SECOND_NS / rate).astype(np.int64)
        yield from StatusWatcher(elements, recorder, list(plan.bays)).changes(states, times_ns)


def _parsed(text: str) -> _Report:
    # A capture of the relay's port frames the report in the control codes STX and ETX.
    lines = [line for line in re.sub("[\x02\x03]", "", text).split("\n") if line.strip(" ,")]
    if max(map(len, lines), default=0) > LONGEST_LINE:
        raise InputError(f"It has a line of more than {LONGEST_LINE:,} characters. {_REMEDY}")
    fields: dict[str, str] = {}
    labels: list[str] = []
    for at, line in enumerate(lines[:_MOST_HEADING_ROWS]):
        cells = _cells(line)
        if "TRIG" in cells and "SAM/CYC_A" in fields:
            last = next(
                (n for n in range(at + 1, len(lines)) if not _SAMPLE_ROW.match(lines[n])),
                len(lines),
            )
            return _Report(fields, cells, lines[at + 1 : last], "\n".join(lines[last:]))
        if labels:
            fields, labels = dict(zip(labels, cells, strict=False)) | fields, []
        elif not {"FID", "MONTH", "SAM/CYC_A"}.isdisjoint(cells):
            labels = cells
    raise InputError(
        "It lacks the rows of an SEL event report that name SAM/CYC_A and TRIG. Fetch it with the "
        "relay's CEV command."
    )


def _cells(line: str) -> list[str]:
    try:
        cells = next(csv.reader([line.rstrip(" ,")], skipinitialspace=True))
    except csv.Error:
        return []
    if len(cells) > MOST_CHANNELS:
        raise InputError(f"It has more than {MOST_CHANNELS:,} columns. Check what it is.")
    return [cell.strip() for cell in cells]


def _damaged(rows: list[str]) -> list[int]:
    """The rows that fail their sum. If most do, the file was saved anew, and the sums are void."""
    sums = (_SUMMED.fullmatch(row) for row in rows)
    failing = [
        at
        for at, match in enumerate(sums)
        if not match or sum(match[1].encode("latin-1", "replace")) % 2**16 != int(match[2], 16)
    ]
    return failing if 2 * len(failing) < len(rows) else []


def _frequency(report: _Report) -> float:
    """The relay samples in step with the frequency that it measures."""
    measured = report.number("FREQ", 0)
    return measured if 40 <= measured <= 70 else report.number("NFREQ")


def _relay(report: _Report) -> str:
    """Its station or terminal, and its own name there."""
    names = [report.name("SID") or report.name("TID"), report.name("RID")]
    return "/".join(filter(None, names))


def _trigger_ns(report: _Report, options: ReadOptions) -> int:
    year, *rest = (int(report.number(each)) for each in ("YEAR", "MONTH", "DAY", "HOUR", "MIN"))
    month, day, hour, minute = rest
    year += 0 if year > 99 else 2000 if year < 70 else 1900
    try:
        late = timedelta(seconds=report.number("SEC"), milliseconds=report.number("MSEC", 0))
        return 1000 * parse_time(datetime(year, month, day, hour, minute) + late, options.timezone)
    except (ValueError, OverflowError, SettingsError):
        raise InputError(
            "Its time is out of range, or is skipped or repeated by a clock change in "
            f"{options.timezone}. Check the date, or pass a fixed zone such as Etc/GMT-1."
        ) from None


def _channel(label: str) -> Channel:
    """Currents are in amperes, and voltages in kilovolts, unless the label says otherwise."""
    if match := re.fullmatch(r"([^(]*)\((.*)\)", label):
        name, unit = match[1].strip(), match[2]
    else:
        name, unit = label, {"I": "A", "V": "kV"}.get(label[:1], "other")
    # The relay's own polarising and sequence quantities, such as V1MEM and 3I2.
    return Channel(name, unit, "_" if re.fullmatch(r"3?[VI][12](MEM)?", name) else "")


def _to_primary(report: _Report, channel: Channel) -> float:
    is_secondary = report.fields.get("PRIM_VAL", "").upper() == "NO"
    label = ("CTR_" if channel.name.startswith("I") else "PTR_") + channel.name
    return unit_factor(channel.unit) * (report.number(label, 1) if is_secondary else 1)


def _is_scaled_to_rms(
    report: _Report, channels: list[Channel], values: dict[int, Floats], cycle: int, fault_row: int
) -> bool:
    """Filtered reports are, and do not say so. The summary's rms values tell, if it has any."""
    tone = np.exp(-2j * np.pi * np.arange(cycle) / cycle) * 2 / cycle
    for suffix, first in (("_PF", 0), ("", max(fault_row + 1 - cycle, 0))):
        ratios = []
        for at, channel in enumerate(channels):
            stated, samples = report.number(channel.name + suffix, 0), values[at][first:][:cycle]
            if re.fullmatch("[IV][ABC]", channel.name) and stated > 0 and len(samples) == cycle:
                with np.errstate(all="ignore"):
                    ratios.append((stated, float(abs(samples @ tone)) / stated))
        _, peak_over_rms = max(ratios, default=(0, math.nan))
        if 0.9 < peak_over_rms < 1.1 or 0.9 < peak_over_rms / math.sqrt(2) < 1.1:
            return peak_over_rms < 1.1
    return True


def _elements(names: list[str], words: list[str]) -> tuple[list[Channel], States, Integers]:
    """The named elements, their states, and the rows that give them, in hex from the first."""
    digits = -(-len(names) // 4)
    rows = [at for at, word in enumerate(words) if len(word) >= digits and _HEX.fullmatch(word)]
    size = -(-digits // 2)
    data = bytes.fromhex("".join(words[at][:digits].ljust(2 * size, "0") for at in rows))
    bits = np.unpackbits(np.frombuffer(data, np.uint8).reshape(len(rows), size), 1)
    named = [at for at, name in enumerate(names) if name != "*"]
    states = np.packbits(bits[:, named], 1, "little")
    return [Channel(names[at]) for at in named], states, np.array(rows, np.int64)
