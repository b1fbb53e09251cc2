"""The changes of a recorder's status channels: trip signals, breakers' contacts and the like."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from pqspark.formats.bays import meter_of
from pqspark.formats.limits import MOST_STATUS_CHANGES
from pqspark.formats.notes import Note
from pqspark.formats.roles import Channel, without_quantity
from pqspark.signal.arrays import Integers
from pqspark.tables.archive import StatusChange

#: A row for each instant, and a bit for each channel from the lowest of the first byte.
States = NDArray[np.uint8]

_LEAST_NAME = 3  # letters, for a bay's name to be known inside a channel's


class StatusWatcher:
    """Follows one record's states. Those of its first row are no changes."""

    def __init__(self, channels: Sequence[Channel], recorder: str, bays: Sequence[str]) -> None:
        self._channels, self._recorder = channels, recorder
        self._bays = {bay: without_quantity(bay) for bay in bays}
        self._meters: dict[int, list[str]] = {}
        self._last: States | None = None
        self._room = MOST_STATUS_CHANGES

    def changes(self, states: States, times_ns: Integers) -> Iterator[StatusChange | Note]:
        if states.size == 0 or self._room < 0:
            return
        before = np.concatenate([states[:1] if self._last is None else self._last, states[:-1]])
        self._last = states[-1:]
        rows = np.flatnonzero((states != before).any(1))
        was, now = (
            np.unpackbits(each[rows], 1, len(self._channels), "little") for each in (before, states)
        )
        for row, at in np.argwhere(was != now)[: self._room + 1].tolist():
            time, name = int(times_ns[rows[row]]) // 1000, self._channels[at].name
            for meter in self._meters_of(at):
                self._room -= 1
                if self._room < 0:
                    yield Note("warning", _too_many(name), self._recorder)
                    return
                yield StatusChange(
                    meter_id=meter, time=time, channel=name, state=bool(now[row, at])
                )

    def _meters_of(self, at: int) -> list[str]:
        """The bay that a channel's circuit field or name gives; else all."""
        if at not in self._meters:
            channel = self._channels[at]
            name, circuit = without_quantity(channel.name), without_quantity(channel.circuit)
            own = [bay for bay, plain in self._bays.items() if circuit and plain == circuit] or [
                bay
                for bay, plain in self._bays.items()
                if len(plain) >= _LEAST_NAME and plain in name
            ]
            bays = [max(own, key=len)] if own else self._bays
            self._meters[at] = [meter_of(self._recorder, bay) for bay in bays]
        return self._meters[at]


def _too_many(name: str) -> str:
    return (
        f"Only a record's first {MOST_STATUS_CHANGES:,} status changes are kept. Check whether "
        f"{name[:60]} chatters."
    )
