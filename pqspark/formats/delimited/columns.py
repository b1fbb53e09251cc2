"""What each column of a text file holds."""

import re
from dataclasses import dataclass, field, replace
from itertools import pairwise

from pqspark.errors import InputError
from pqspark.formats.bays import (
    Plan,
    checked_plan,
    find_bays,
    miscounted,
    names_any,
)
from pqspark.formats.delimited.dialect import Dialect, is_number
from pqspark.formats.delimited.preamble import Preamble, is_setting, labels_names
from pqspark.formats.evidence import Evidence
from pqspark.formats.names import role_of, time_unit, unit_in
from pqspark.formats.notes import NotARecording, listed
from pqspark.formats.options import ReadOptions
from pqspark.formats.phase_sets import Wiring
from pqspark.formats.roles import Channel, recognise
from pqspark.formats.timestamps import is_clock_time, is_moment
from pqspark.formats.units import unit_of
from pqspark.signal.channels import CHANNELS

_TIME_WORDS = re.compile(
    r"(?<![a-z])(time|zeit|temps|tiempo|tempo|tijd|czas|epoch)|время|时间|時間|时刻|時刻|시간",
    re.IGNORECASE,
)
_BLANK = Channel("", "text")
_HEADINGS_TRIED = 20
_UNIT_ROWS = 4  # The units are within this many lines of the names.


@dataclass
class Columns:
    """`roles` gives the columns that are no channels: timestamp, date, meter_id and so on.

    `signals` are the other columns of numbers. `is_told` says that `--channels` gave the bay.
    """

    channels: list[Channel]
    bays: dict[str, Wiring] = field(default_factory=dict)
    roles: dict[str, int] = field(default_factory=dict)
    signals: list[int] = field(default_factory=list)
    is_told: bool = False

    @property
    def is_by_value(self) -> bool:
        return not self.bays and {"channel", "value"} <= self.roles.keys()

    @property
    def signal_count(self) -> int:
        return sum(map(len, self.bays.values())) + self.is_by_value

    @property
    def candidates(self) -> list[Channel]:
        """The channels, with those blanked that cannot be waveforms."""
        signals = set(self.signals)
        return [each if at in signals else _BLANK for at, each in enumerate(self.channels)]

    def plan(self, options: ReadOptions, evidence: Evidence) -> Plan:
        """The bays that the samples bear out."""
        if self.is_told:
            return Plan(self.channels, self.bays)
        if self.is_by_value:
            ignored = "--channels does not apply to a file with a row for each value. Name its "
            return Plan(
                self.channels,
                {},
                [ignored + "channels under source.columns."] * bool(options.channels),
            )
        bays = find_bays(self.candidates, options, evidence) if evidence.kinds else self.bays
        if not bays:
            raise _no_signal(self)
        plan = checked_plan(self.candidates, bays, options, evidence, len(self.signals))
        return replace(plan, channels=self.channels)


def find_columns(dialect: Dialect, preamble: Preamble, options: ReadOptions) -> Columns:
    """By `--channels` where it fits; else by the line of names that says most."""
    heading = dialect.heading[-_HEADINGS_TRIED:]
    if heading and any(re.search(r"nominal.?voltage", cell.lower()) for cell in heading[-1][1:]):
        raise NotARecording("It is a list of meters. Give it to analyze, with --meters.")
    filled = [at for at in range(dialect.width) if dialect.sample(at)]
    numeric = [at for at in filled if is_number(dialect.sample(at))]
    unnamed = [f"column {at + 1}" for at in range(dialect.width)]
    rows = [(heading[at], heading[at + 1 :]) for at in _name_rows(heading, len(filled))]
    candidates = [
        _by_names(_described(names, below, dialect), dialect, preamble, options)
        for names, below in rows or [(unnamed, [row for row in heading if _is_units(row)])]
    ]
    columns = max(reversed(candidates), key=lambda each: (each.signal_count, len(each.roles)))
    has_words = bool(set(filled) - {*numeric, *columns.roles.values()})
    if not numeric or (has_words and not _is_named(columns, preamble, options)):
        raise NotARecording("It has no column of voltage or current.")
    if options.channels and not columns.is_by_value and not names_any(columns.channels, options):
        if told := _by_position(columns, numeric, dialect, options.channels):
            return told
        if not columns.bays:
            raise miscounted(options.channels, len(columns.signals))
    if columns.signal_count:
        return columns
    if rows:
        raise _no_signal(columns)
    raise InputError(f"Its {len(filled)} column(s) have no names. Give them with --channels.")


def _no_signal(columns: Columns) -> InputError:
    return InputError(
        "It has no column of voltage or current. Its columns are "
        f"{listed([each.name for each in columns.channels])}; name them with --channels."
    )


def _is_named(columns: Columns, preamble: Preamble, options: ReadOptions) -> bool:
    """Whether more than a unit makes it a recording: a list of lines has their kV, too."""
    if "timestamp" in columns.roles or columns.is_by_value or names_any(columns.channels, options):
        return True
    bare = [each._replace(unit="") for each in columns.candidates]
    return bool(columns.bays) and any([options.sample_rate, preamble.rate, *recognise(bare)])


def _name_rows(heading: list[list[str]], filled: int) -> list[int]:
    """The rows that may name the columns, the likeliest last."""
    rows = [
        at
        for at, row in enumerate(heading)
        if sum(map(bool, row)) >= filled - (filled > 2) and not (_is_units(row) or is_setting(row))
    ]
    # Above a row that names the time, a labelled row is a setting, whatever its value says.
    timed = [
        at
        for at in rows
        if _TIME_WORDS.search(heading[at][0])
        and sum(map(bool, heading[at])) >= filled
        and not any(unit_of(cell) or is_number(cell) for cell in heading[at])
    ]
    rows = [at for at in rows if at >= max(timed, default=0) or not _is_label(heading[at][0])]
    return sorted(rows, key=lambda at: labels_names(heading[at]) and not timed)


def _is_label(cell: str) -> bool:
    return bool(cell) and not _TIME_WORDS.search(cell)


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
    # A unit in brackets is stated; a name's last word is a guess, which a row of units beats.
    stated = {at for at, each in enumerate(channels) if each.unit and not each.name[-1].isalpha()}
    for row in below[:_UNIT_ROWS]:
        mostly_units = 2 * sum(bool(unit_of(cell)) for cell in row) >= len(row)
        for at, cell in enumerate(row[: dialect.width]):
            if at not in stated and (unit_of(cell) or time_unit(cell)):
                stated.add(at)
                channels[at] = channels[at]._replace(unit=cell)
            elif mostly_units and not channels[at].unit:
                channels[at] = channels[at]._replace(unit=cell)
    return channels


def _by_names(
    channels: list[Channel], dialect: Dialect, preamble: Preamble, options: ReadOptions
) -> Columns:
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
    signals = [
        at
        for at in range(dialect.width)
        if at not in roles.values() and _may_be_signal(dialect.sample(at), channels[at], dialect)
    ]
    if "timestamp" not in roles and options.sample_rate is None and len(signals) > 1:
        first = signals[0]
        if not recognise([channels[first]])[0] and _is_rising(dialect, first):
            is_count = is_counting(dialect, first)
            if preamble.rate or not is_count:
                roles["timestamp"] = signals.pop(0)
    columns = Columns(_with_units(channels, signals, roles, preamble), {}, roles, signals)
    columns.bays = find_bays(columns.candidates, options)
    return columns


def _with_units(
    channels: list[Channel], signals: list[int], roles: dict[str, int], preamble: Preamble
) -> list[Channel]:
    """The settings give units in the order of the channels, or else each in its own column."""
    units = preamble.units
    if len(units) == len(signals):
        units = dict(zip(signals, units.values(), strict=True))
    units = {at: unit for at, unit in units.items() if at in signals}
    if "timestamp" in roles:
        units[roles["timestamp"]] = preamble.time_unit
    return [each._replace(unit=each.unit or units.get(at, "")) for at, each in enumerate(channels)]


def _may_be_signal(sample: str, channel: Channel, dialect: Dialect) -> bool:
    """A column that begins empty may fill later, if its name says that it is a channel."""
    if sample:
        return is_number(sample)
    return not dialect.beside and any(recognise([channel]))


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
) -> Columns | None:
    """`names` covers all columns, or all but those that are plainly the time or the like."""
    roles, clock = dict(columns.roles), columns.roles.get("timestamp")
    is_letter = clock is not None and len(columns.channels[clock].name) == 1
    if clock is not None and is_letter and not _is_ordered(dialect, clock):  # phase S or T
        del roles["timestamp"]
        clock = None
    free = [at for at in numeric if at not in roles.values()]
    if clock is not None and "time" in names:
        free = sorted([clock, *free])
    elif len(free) == len(names) + 1 and "time" not in names and _is_rising(dialect, free[0]):
        roles.setdefault("timestamp", free.pop(0))
    filled = [at for at in range(dialect.width) if dialect.sample(at)]
    named = sorted({*free, *(at for at in columns.signals if at not in numeric)})
    for places in (free, named, filled, range(dialect.width)):
        placed = dict(zip(names, places, strict=False))
        wiring = {name: at for name, at in placed.items() if name in CHANNELS}
        if len(places) == len(names) and wiring and clock not in wiring.values():
            roles = {role: at for role, at in roles.items() if at not in wiring.values()}
            roles |= {"timestamp": placed["time"]} if "time" in placed else {}
            return Columns(columns.channels, {"": wiring}, roles, list(wiring.values()), True)
    return None


def is_counting(dialect: Dialect, column: int) -> bool:
    """Whether a column numbers the rows."""
    return {after - before for before, after in pairwise(_numbers(dialect, column))} == {1}


def _is_rising(dialect: Dialect, column: int) -> bool:
    numbers = _numbers(dialect, column)
    return len(numbers) > 1 and numbers == sorted(numbers) and numbers[0] < numbers[-1]


def _is_ordered(dialect: Dialect, column: int) -> bool:
    """Whether a column goes one way, apart from a few rows, as a wave does not."""
    steps = [after - before for before, after in pairwise(_numbers(dialect, column))]
    return 4 * min(sum(step > 0 for step in steps), sum(step < 0 for step in steps)) <= len(steps)


def _numbers(dialect: Dialect, column: int) -> list[float]:
    try:
        return [float(row[column].replace(",", ".")) for row in dialect.rows]
    except ValueError:
        return []
