"""Observations whose starts were cut to the same whole second."""

from dataclasses import replace

from pqspark.signal.recording import Recording
from pqspark.times import SECOND_NS

_GAP_NS = SECOND_NS // 10  # so that the join cannot look like an event
_COMPARED = 32  # samples


class Placer:
    """Puts each such observation after the one before, where their second has room.

    Left at one time, two different records would be spliced into one.
    """

    def __init__(self) -> None:
        self._ends_ns: dict[tuple[str, str, int], int] = {}
        self._shifts_ns: dict[tuple[tuple[str, str, int], int], int] = {}

    def placed(self, recordings: list[Recording]) -> list[Recording]:
        """One meter's part of an observation. Copies of one record stay together."""
        first = min(recordings, key=lambda each: each.start_ns)
        channel = next(iter(first.channels))
        place = (first.meter_id, channel, first.start_ns)
        content = (place, hash(first.channels[channel][:_COMPARED].tobytes()))
        if content not in self._shifts_ns:
            room_ns = (
                self._ends_ns[place] + _GAP_NS - first.start_ns if place in self._ends_ns else 0
            )
            self._shifts_ns[content] = room_ns if room_ns < SECOND_NS else 0
        shift_ns = self._shifts_ns[content]
        end_ns = max(each.end_ns for each in recordings) + shift_ns
        self._ends_ns[place] = max(self._ends_ns.get(place, end_ns), end_ns)
        return [replace(each, start_ns=each.start_ns + shift_ns) for each in recordings]
