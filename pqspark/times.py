"""Instants and durations.

Results carry whole microseconds since the Unix epoch, as Spark's timestamps do. Samples are
placed in nanoseconds, under names that end in `_ns`.
"""

import re
from bisect import bisect_right
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pqspark.errors import SettingsError

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
SECOND_NS = 1000 * SECOND

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNITS = {"s": SECOND, "sec": SECOND, "m": MINUTE, "min": MINUTE, "h": HOUR, "d": DAY}


class Span(NamedTuple):
    """A half-open range of time, in microseconds."""

    start: int
    end: int

    def holds(self, time: int) -> bool:
        return self.start <= time < self.end

    def overlaps(self, other: "Span") -> bool:
        return self.start < other.end and other.start < self.end

    def clip(self, other: "Span") -> "Span":
        return Span(max(self.start, other.start), min(self.end, other.end))

    def widen(self, before: int, after: int) -> "Span":
        return Span(self.start - before, self.end + after)

    def snap(self, length: int) -> "Span":
        """The smallest span round this one that starts and ends on multiples of `length`."""
        return Span(self.start // length * length, -(-self.end // length) * length)

    def cut(self, length: int) -> list["Span"]:
        """The parts of this span between the multiples of `length`."""
        ticks = range(*self.snap(length), length)
        return [self.clip(Span(tick, tick + length)) for tick in ticks]


#: The years 1700 to 2200, which nanoseconds in 64 bits can hold with room to spare.
ALL_TIME = Span(-98_615 * DAY, 84_006 * DAY)


class SpanSet:
    """The union of some spans."""

    def __init__(self, spans: Iterable[Span] = ()) -> None:
        self.spans: list[Span] = []
        for span in sorted(spans):
            if self.spans and span.start <= self.spans[-1].end:
                self.spans[-1] = Span(self.spans[-1].start, max(self.spans[-1].end, span.end))
            elif span.end > span.start:
                self.spans.append(span)
        self._ends = [span.end for span in self.spans]

    def holds(self, time: int) -> bool:
        return bool(self.within(Span(time, time + 1)))

    def within(self, span: Span) -> list[Span]:
        """The parts of the set that lie in `span`."""
        parts = []
        for index in range(bisect_right(self._ends, span.start), len(self.spans)):
            if self.spans[index].start >= span.end:
                break
            parts.append(self.spans[index].clip(span))
        return parts


def micros(seconds: float) -> int:
    return round(seconds * SECOND)


def to_datetime(time: int) -> datetime:
    return _EPOCH + timedelta(microseconds=time)


def from_datetime(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(microseconds=1)


def to_date(time: int) -> date:
    return to_datetime(time).date()


def now() -> int:
    return from_datetime(datetime.now(UTC))


def zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        if spelt := {each.lower(): each for each in available_timezones()}.get(name.lower()):
            return ZoneInfo(spelt)
        raise SettingsError(
            f"{name!r} is not a time zone. Use an IANA name such as UTC or Europe/Paris."
        ) from None


def parse_time(value: str | date, timezone: str = "UTC") -> int:
    """Read an ISO 8601 time, which is in `timezone` unless it gives an offset."""
    try:
        moment = value if isinstance(value, datetime) else datetime.fromisoformat(str(value))
    except ValueError:
        raise SettingsError(
            f"{value!r} is not a time. Write it as 2026-01-31 or 2026-01-31T14:30:00+01:00."
        ) from None
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone(timezone))
        if moment.replace(fold=1).utcoffset() != moment.utcoffset():
            raise SettingsError(
                f"{value} is skipped or repeated by the clock change in {timezone}. "
                "Add its UTC offset, such as +01:00."
            )
    time = from_datetime(moment)
    if not ALL_TIME.holds(time):
        raise SettingsError(f"{value} is out of range. Give a time between 1700 and 2200.")
    return time


def parse_period(start: str | date | None, end: str | date | None) -> Span:
    period = Span(
        ALL_TIME.start if start is None else parse_time(start),
        ALL_TIME.end if end is None else parse_time(end),
    )
    if period.end <= period.start:
        raise SettingsError(f"The range from {start} to {end} is empty. Put --end after --start.")
    return period


def parse_minutes(text: str) -> int:
    """Read a duration of whole minutes, such as `10min` or `2h`."""
    match = re.fullmatch(r"(\d{1,6}) *([a-z]+)", text.strip().lower())
    duration = int(match[1]) * _UNITS.get(match[2], 0) if match else 0
    if duration == 0 or duration % MINUTE or duration > 31 * DAY:
        raise SettingsError(
            f"{text!r} is not a whole number of minutes up to 31 days. Write it as 10min or 2h."
        )
    return duration
