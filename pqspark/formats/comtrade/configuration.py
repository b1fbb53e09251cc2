"""The CFG file, which describes a record's channels, rates and times."""

import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from typing import NamedTuple

from pqspark.errors import InputError, SettingsError
from pqspark.formats.devices import Device
from pqspark.formats.limits import MOST_CHANNELS, MOST_RATES, MOST_SAMPLES
from pqspark.formats.notes import NotARecording, quoted
from pqspark.formats.options import ReadOptions
from pqspark.formats.roles import Channel
from pqspark.formats.units import Unit, sides_of
from pqspark.signal.recording import Scale
from pqspark.times import parse_time

#: How each kind of DAT file stores a sample.
SAMPLE_TYPES = {"ASCII": "", "BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}

_MOST_KV = 1200  # the highest rated voltage of any equipment


class Analog(NamedTuple):
    """`scale` gives primary volts or amperes; `lowest` and `highest` bound the stored values.

    It was sampled `skew_s` after its row's time. `flaw` is what to raise if it is used.
    """

    channel: Channel
    scale: Scale
    lowest: float
    highest: float
    skew_s: float
    flaw: InputError | None


class Section(NamedTuple):
    """Samples at one rate, up to the count `end`. A rate of 0 leaves the time to the stamps."""

    rate: float
    end: int


@dataclass(frozen=True)
class Configuration:
    device: Device
    is_1991: bool
    analogs: list[Analog]
    statuses: list[Channel]
    frequency: float
    sections: list[Section]
    start_ns: int
    file_type: str
    stamp_ns: float  # the unit of the DAT file's time stamps


class _Lines:
    """The lines of a CFG in turn, so that a fault can be put to its line."""

    def __init__(self, text: str) -> None:
        self._lines = text.rstrip().split("\n")
        self._number = 0

    def take(self) -> list[str]:
        """The fields of the next line that is not empty; none at the end."""
        # Passing through a converter of line ends twice leaves an empty line after each.
        while self._number < len(self._lines):
            self._number += 1
            if (line := self._lines[self._number - 1]).strip() or self._number == 1:
                return [re.sub(r'^"(.*)"$', r"\1", field.strip()) for field in line.split(",")]
        self._number = len(self._lines) + 1
        return []

    def fault(self, expected: str) -> InputError:
        if self._number > len(self._lines):
            return InputError(f"The CFG ends before {expected}. Copy the file again.")
        return InputError(
            f"Line {self._number} of the CFG should give {expected}, but reads "
            f"{quoted(self._lines[self._number - 1])}. Correct it, or export the record again."
        )


def parse_configuration(text: str, options: ReadOptions) -> Configuration:
    # An empty first line is that of a nameless station, unless another comes before the counts.
    padded = re.match(r"\n++.*+\n++ *+\d++ *, *\d+ *[aA]", text)
    lines = _Lines(text.lstrip("\n") if padded else text)
    station, device, revision, *_ = [*lines.take(), "", "", ""]
    analog_count, status_count = _counts(lines)
    analogs = [_analog(lines) for _ in range(analog_count)]
    statuses = [_status(lines, number) for number in range(status_count)]
    if len(fields := lines.take()) != 1:
        raise lines.fault("the line frequency")
    frequency = _number(fields[0])
    sections = _sections(lines)
    is_1991 = revision in ("", "1991")
    start = lines.take()
    moment, nanoseconds = _moment(start, is_1991, options)
    if moment is None and options.start_time is None:
        raise lines.fault("the first sample's date and time (or pass --start-time)")
    lines.take()  # the trigger's time
    file_type = "".join(lines.take()[:1]).upper().replace(" ", "")
    if file_type not in SAMPLE_TYPES:
        raise lines.fault(f"the file type, one of {', '.join(SAMPLE_TYPES)}")
    multiplier = _number("".join(lines.take()[:1]), 1.0)
    offset = _utc_offset("".join(lines.take()[:1]))
    in_ns = re.search(r"\.\d{7,}$", "".join(start)) is not None
    return Configuration(
        # SEL's relays give their firmware's release, which an update changes.
        Device(station, re.sub(r"^(?:FID=)?(SEL-.*?)-[RX]\d{3}-V\d.*", r"\1", device)),
        is_1991,
        analogs,
        statuses,
        frequency if frequency > 1 else math.inf,
        sections,
        _start_ns(moment, offset, options) + nanoseconds,
        file_type,
        (multiplier if 0 < multiplier < 1e9 else 1.0) * (1 if in_ns else 1000),
    )


def _number(text: str, default: float = math.nan) -> float:
    try:
        number = float(text.upper().replace("D", "E"))  # Fortran writes 1D-3.
    except ValueError:
        return math.nan if text else default
    return number if math.isfinite(number) else math.nan


def _counts(lines: _Lines) -> tuple[int, int]:
    match = re.fullmatch(r"\d+,(\d{1,9}) *A(?:,(\d{1,9}) *D)?,*", ",".join(lines.take()).upper())
    if match is None:
        raise NotARecording(str(lines.fault("the numbers of channels, as in 12,8A,4D")))
    analog, status = int(match[1]), int(match[2] or 0)
    if analog + status > MOST_CHANNELS:
        raise InputError(
            f"It declares {analog + status:,} channels, and the limit is {MOST_CHANNELS:,}. "
            "Export fewer."
        )
    return analog, status


def _analog(lines: _Lines) -> Analog:
    fields = lines.take()
    while len(fields) > 10 and not fields[-1]:
        fields.pop()
    if len(fields) < 7:
        raise lines.fault("an analog channel, with numbers for its factors a and b")
    flaw = None
    if len(fields) > 13 and fields[-1].upper() in ("P", "S"):  # a name that holds commas
        extra = len(fields) - 13
        if math.isnan(_number(fields[5])):
            fields[1 : 2 + extra] = [",".join(fields[1 : 2 + extra])]
        else:
            flaw = lines.fault("an analog channel in 13 fields, with decimal points")
    _, name, phase, circuit, unit, a, b, skew, low, high, primary, secondary, side, *_ = (
        fields + [""] * 13
    )
    factor = _to_primary(unit, _number(primary), _number(secondary), side.upper() == "S")
    scale = Scale(_number(a) * factor, _number(b, 0.0) * factor)
    if flaw is None and not math.isfinite(scale.gain + scale.offset):
        flaw = lines.fault("an analog channel, with numbers for its factors a and b")
    channel = Channel(name, unit, phase, circuit)
    return Analog(channel, scale, _number(low), _number(high), _number(skew, 0.0) / 1e6, flaw)


def _to_primary(unit: str, primary: float, secondary: float, is_secondary: bool) -> float:
    """The factor from a channel's own unit and side to primary volts or amperes."""
    low, high = sides_of(unit) or (Unit("", 1.0), Unit("", 1.0))
    if not is_secondary:
        return high.factor
    ratio = primary / secondary if primary > 0 and secondary > 0 else 1.0
    # With two units, 110 and 100 or 0.6 and 5 are ratings in each; 1100 and 1 are a ratio.
    are_ratings = ratio < 1 or (high.quantity == "v" and secondary > 10 and primary <= _MOST_KV)
    return ratio * (high.factor if are_ratings else low.factor)


def _status(lines: _Lines, number: int) -> Channel:
    fields = lines.take()
    if len(fields) < 2:
        raise lines.fault("a status channel")
    return Channel(fields[1] or f"status {number + 1}", circuit="".join(fields[3:-1]))


def _sections(lines: _Lines) -> list[Section]:
    count = _number("".join(lines.take()))
    if not 0 <= count <= MOST_RATES:
        raise lines.fault(f"the number of sample rates, up to {MOST_RATES:,}")
    sections = []
    for _ in range(max(int(count), 1)):
        rate, end, *_ = map(_number, [*lines.take(), "", ""])
        if not (rate >= 0 and 0 <= end <= MOST_SAMPLES):
            raise lines.fault(f"a sample rate and its last sample, up to {MOST_SAMPLES:,}")
        sections.append(Section(rate, int(end)))
    return sections


def _moment(fields: list[str], is_1991: bool, options: ReadOptions) -> tuple[datetime | None, int]:
    """A date and time to the second, and the nanoseconds after it."""
    match = re.fullmatch(
        r"(\d{1,4})[/.-](\d\d?)[/.-](\d{1,4})[, ](\d\d?):(\d\d?):(\d\d?)(?:[.,:](\d*))?,*",
        ",".join(fields).replace(", ", ","),
    )
    if match is None:
        return None, 0
    first, second, year, hour, minute, seconds = map(int, match.groups()[:6])
    month_first = is_1991 if options.date_order is None else options.date_order == "mdy"
    if len(match[1]) == 4:
        year, first, second, month_first = first, second, year, True
    year += 0 if year > 99 else 2000 if year < 70 else 1900
    month, day = (first, second) if month_first else (second, first)
    if month > 12:  # Many recorders keep their country's order, whatever the edition says.
        month, day = day, month
    try:
        moment = datetime(year, month, day, hour, minute) + timedelta(seconds=seconds)
    except (ValueError, OverflowError):
        return None, 0
    return moment, int((match[7] or "")[:9].ljust(9, "0"))


def _utc_offset(code: str) -> timedelta | None:
    """The 2013 edition's time code, such as -5h30."""
    match = re.fullmatch(r"([+-]?)([01]?\d)(?:[h:]([0-5]?\d)?)?t?", code.lower())
    if match is None:
        return None
    offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return -offset if match[1] == "-" else offset


def _start_ns(moment: datetime | None, offset: timedelta | None, options: ReadOptions) -> int:
    if moment is not None and offset is not None:
        moment = moment.replace(tzinfo=timezone(offset))
    try:
        return 1000 * parse_time(moment or str(options.start_time), options.timezone)
    except SettingsError:
        raise InputError(
            f"Its start, {moment}, is out of range, or is skipped or repeated by a clock change in "
            f"{options.timezone}. Check the date, or pass a fixed zone such as Etc/GMT-1."
        ) from None
