"""What each column of a text file holds."""

import re
from dataclasses import dataclass, field

from pqspark.errors import InputError
from pqspark.formats.bays import find_bays, listed
from pqspark.formats.delimited.dialect import Dialect, is_number
from pqspark.formats.names import role_of, time_unit, unit_in
from pqspark.formats.notes import NotARecording
from pqspark.formats.options import ReadOptions
from pqspark.formats.phase_sets import Wiring
from pqspark.formats.roles import Channel
from pqspark.formats.timestamps import is_clock_time, is_moment
from pqspark.formats.units import unit_of
from pqspark.signal.channels import CHANNELS

_TIME_WORDS = re.compile(
    r"(?<![a-z])(time|zeit|temps|tiempo|tempo|tijd|czas|epoch)|время|时间|時間|时刻|時刻|시간",
    re.IGNORECASE,
)
_HEADINGS_TRIED = 20
_UNIT_ROWS = 4  # The units are within this many lines of the names.


@dataclass
class Columns:
    """`roles` gives the columns that are no channels: timestamp, date, meter_id and so on."""

    channels: list[Channel]
    bays: dict[str, Wiring] = field(default_factory=dict)
    roles: dict[str, int] = field(default_factory=dict)

    @property
    def is_by_value(self) -> bool:
        return not self.bays and {"channel", "value"} <= self.roles.keys()

    @property
    def signal_count(self) -> int:
        return sum(map(len, self.bays.values())) + self.is_by_value


def find_columns(dialect: Dialect, options: ReadOptions) -> Columns:
    """By the line of names that says most; else by `--channels`."""
    heading = dialect.heading[-_HEADINGS_TRIED:]
    if heading and any(re.search(r"nominal.?voltage", cell.lower()) for cell in heading[-1][1:]):
        raise NotARecording("It is a list of meters. Give it to analyze, with --meters.")
    filled = sum(bool(dialect.sample(at)) for at in range(dialect.width))
    candidates = [
        _by_names(_described(row, heading[at + 1 :], dialect), dialect, options)
        for at, row in enumerate(heading)
        if sum(map(bool, row)) >= filled - (filled > 2) and not _is_units(row)
    ]
    unnamed = [Channel(f"column {at + 1}") for at in range(dialect.width)]
    columns = max(
        reversed(candidates),
        key=lambda each: (each.signal_count, len(each.roles)),
        default=Columns(unnamed, roles=_times_by_content(dialect)),
    )
    if columns.signal_count:
        return columns
    numeric = [at for at in range(dialect.width) if is_number(dialect.sample(at))]
    words = filled - len({*numeric, *columns.roles.values()})
    if not numeric or (words and "timestamp" not in columns.roles):
        raise NotARecording("It has no column of voltage or current.")
    if options.channels is None:
        names = listed([each.name for each in columns.channels])
        raise InputError(
            f"It has no column of voltage or current. Its columns are {names}; name them with "
            "--channels."
            if candidates
            else f"Its {filled} column(s) have no names. Give them with --channels."
        )
    return _by_position(columns, numeric, dialect, options.channels)


def _is_units(row: list[str]) -> bool:
    units = [bool(unit_of(cell) or time_unit(cell)) for cell in row if cell]
    return all(units) and len(set(row)) < len(row)


def _described(names: list[str], below: list[list[str]], dialect: Dialect) -> list[Channel]:
    """A line of names, with the units that are in them or in a line below."""
    names = [names[0].lstrip("#% "), *names[1:]]
    if not names[0] and len(names) > dialect.width:
        names = names[1:]
    if len(names) == dialect.width - 1 and dialect.sample(dialect.width - 1):
        names = ["", *names]  # The row numbers, or the date before the time, have no name.
    channels = [
        Channel(name, unit_in(name)) for name in (names + [""] * dialect.width)[: dialect.width]
    ]
    for row in below[:_UNIT_ROWS]:
        mostly_units = 2 * sum(bool(unit_of(cell)) for cell in row) >= len(row)
        for at, cell in enumerate(row[: dialect.width]):
            if not channels[at].unit and (mostly_units or unit_of(cell) or time_unit(cell)):
                channels[at] = channels[at]._replace(unit=cell)
    return channels


def _by_names(channels: list[Channel], dialect: Dialect, options: ReadOptions) -> Columns:
    roles = _times_by_content(dialect)
    for at, channel in enumerate(channels):
        role = role_of(channel.name, options.columns)
        if role is None and "timestamp" not in options.columns and is_number(dialect.sample(at)):
            timed = time_unit(channel.unit) or _TIME_WORDS.search(channel.name)
            role = "timestamp" if timed or time_unit(channel.name) else None
        if role in options.columns and role not in CHANNELS:
            roles[role] = at
        elif role is not None and role not in CHANNELS and dialect.sample(at):
            roles.setdefault(role, at)
    if roles.get("date") == roles.get("timestamp"):
        roles.pop("date", None)
    others = set(roles.values())
    signals = [
        Channel("", "text") if at in others or not _may_be_signal(dialect.sample(at)) else channel
        for at, channel in enumerate(channels)
    ]
    # Columns that only their unit marks as voltages or currents are better named by the user.
    named = [each if options.channels is None else each._replace(unit="") for each in signals]
    bays = find_bays(signals, options)
    if bays and named != signals and not find_bays(named, options):
        bays = {}
    return Columns(channels, bays, roles)


def _may_be_signal(sample: str) -> bool:
    return not sample or is_number(sample)


def _times_by_content(dialect: Dialect) -> dict[str, int]:
    samples = [dialect.sample(at) for at in range(dialect.width)]
    dates = [at for at, text in enumerate(samples) if is_moment(text)]
    clocks = [at for at, text in enumerate(samples) if is_clock_time(text)]
    if clocks:
        return {"timestamp": clocks[0]} | ({"date": dates[0]} if dates else {})
    moving = [at for at in dates if dialect.rows[0][at] != dialect.rows[-1][at]]
    moments = moving or [at for at in dates if ":" in samples[at]]
    return {"timestamp": moments[0]} if moments else {}


def _by_position(
    columns: Columns, numeric: list[int], dialect: Dialect, names: tuple[str, ...]
) -> Columns:
    """`names` covers all columns, or all but those that are plainly the time."""
    filled = [at for at in range(dialect.width) if dialect.sample(at)]
    free = [at for at in numeric if at not in columns.roles.values()]
    if len(free) == len(names) + 1 and "time" not in names and _is_rising(dialect, free[0]):
        columns.roles.setdefault("timestamp", free.pop(0))
    places = next(
        (each for each in (free, filled, range(dialect.width)) if len(each) == len(names)), ()
    )
    wiring = {name: at for name, at in zip(names, places, strict=False) if name in CHANNELS}
    if not wiring:
        raise InputError(
            f"It has {len(free)} column(s) of numbers, and --channels names {len(names)}. Name "
            "each; write time for the time, and - for a column to skip."
        )
    if "time" in names:
        columns.roles["timestamp"] = places[names.index("time")]
    roles = {role: at for role, at in columns.roles.items() if at not in wiring.values()}
    return Columns(columns.channels, {"": wiring}, roles)


def _is_rising(dialect: Dialect, column: int) -> bool:
    try:
        numbers = [float(row[column].replace(",", ".")) for row in dialect.rows]
    except ValueError:
        return False
    return numbers == sorted(numbers) and numbers[0] < numbers[-1]
