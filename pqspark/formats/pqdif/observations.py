"""An observation's waveforms, each with its own times."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pqspark.errors import InputError
from pqspark.formats.interpolation import as_counts
from pqspark.formats.limits import MOST_PQDIF_SAMPLES, MOST_PQDIF_SHARES, PastLimit
from pqspark.formats.pqdif import tags
from pqspark.formats.pqdif.definitions import DataSource, MonitorSettings, SeriesDefinition
from pqspark.formats.pqdif.elements import MOMENT, Collection
from pqspark.signal.arrays import Floats
from pqspark.signal.recording import Scale

_SCALED, _INCREMENTS = 2, 4  # in the mask of the storage method
_CYCLES = 3  # the unit
_UNIX_DAY = 25_569
_DAY_S = 86_400
_LONGEST_S = 400 * _DAY_S


class Waveform(NamedTuple):
    """Stored values, at `times_s` after the observation's start."""

    times_s: Floats
    values: NDArray[Any]
    scale: Scale


class Observation:
    """`spend` is told the size of what is about to be made."""

    def __init__(
        self,
        record: Collection,
        source: DataSource,
        settings: MonitorSettings,
        spend: Callable[[int], None],
    ) -> None:
        self._record, self._source, self._settings, self._spend = record, source, settings, spend
        instances = record.members(tags.CHANNEL_INSTANCES)
        self._indices = [int(each.number(tags.DEFINITION_INDEX, -1)) for each in instances]
        self._series = [each.members(tags.SERIES_INSTANCES) for each in instances]
        self._samples = 0

    @property
    def start_us(self) -> int:
        """Since the Unix epoch, on the monitor's clock."""
        day, second = self._start()
        return (day - _UNIX_DAY) * _DAY_S * 10**6 + round(second * 1e6)

    def waveforms(self) -> Iterator[tuple[int, Waveform]]:
        """Each with its channel's number among the source's waveforms."""
        for place, index in enumerate(self._indices):
            if not 0 <= index < len(self._source.definitions):
                raise InputError("A channel has no definition.")
            own = self._source.definitions[index]
            if index not in self._source.waveforms or own.times is None or own.values is None:
                continue
            if len(self._series[place]) <= own.values:  # A writer may leave out the last series.
                continue
            values, (gain, offset), _ = self._read(place, own.values, MOST_PQDIF_SAMPLES + 1)
            if values.dtype.kind not in "iuf":
                raise InputError(f"The values of {own.channel.name} are no numbers.")
            if len(values) < 2:
                continue
            self.reserve(len(values))
            times_s, ratio = (
                self._times(place, own.times, len(values)),
                self._settings.ratios.get(index, 1),
            )
            if len(times_s) < len(values):
                raise InputError(f"{own.channel.name} has more values than times.")
            values = as_counts(values) if values.dtype.kind in "iu" else values
            scale = Scale(gain * ratio, offset * ratio)
            yield self._source.waveforms[index], Waveform(times_s, values, scale)

    def reserve(self, samples: int) -> None:
        self._samples += samples
        if self._samples > MOST_PQDIF_SAMPLES:
            raise PastLimit(f"An observation has more than {MOST_PQDIF_SAMPLES:,} samples.")
        self._spend(2 * samples)

    def _start(self) -> tuple[int, float]:
        start = self._record.array(tags.START)
        if start is None or start.dtype != MOMENT or len(start) == 0:
            raise InputError("It has no start.")
        day, second = start[0].item()
        if not abs(second) < _LONGEST_S:
            raise InputError("Its start is no time.")
        return day, second

    def _times(self, place: int, number: int, count: int) -> Floats:
        stored, (gain, offset), units = self._read(place, number, count)
        with np.errstate(all="ignore"):
            if stored.dtype == MOMENT:
                day, second = self._start()
                times = (stored["day"].astype(np.int64) - day) * _DAY_S + (
                    stored["second"] - second
                )
            elif stored.dtype.kind in "iuf":
                times = stored.astype(np.float64) * gain + offset
            else:
                raise InputError("A channel's times are no numbers.")
            if units == _CYCLES:
                if not self._settings.frequency > 0:
                    raise InputError("Its times are in cycles, and it gives no nominal frequency.")
                times /= self._settings.frequency
        if not np.all(np.abs(times) < _LONGEST_S):
            raise InputError("A channel's times are missing or wild.")
        return times

    def _read(self, place: int, number: int, most: int) -> tuple[NDArray[Any], Scale, int]:
        """Up to `most` stored values of a series, their scale and their unit."""
        chain = list(self._shared(place, number))
        (_, own), (holder, stored_as) = chain[0], chain[-1]
        values = holder.array(tags.VALUES)
        if values is None:
            values = np.zeros(0)
        gain, offset = (
            next((each.number(tag) for each, _ in chain if each.array(tag) is not None), default)
            for tag, default in ((tags.SCALE, 1.0), (tags.OFFSET, 0.0))
        )
        if stored_as.storage & _INCREMENTS:
            values = self._expanded(values, most)
        if not (own.storage | stored_as.storage) & _SCALED:
            gain, offset = 1.0, offset if stored_as.storage & _INCREMENTS else 0.0
        return values[:most], Scale(gain, offset), own.units

    def _shared(self, place: int, number: int) -> Iterator[tuple[Collection, SeriesDefinition]]:
        """A series, and those that it takes its values from in turn."""
        for _ in range(MOST_PQDIF_SHARES + 1):
            index = self._indices[place] if 0 <= place < len(self._indices) else -1
            defined = (
                self._source.definitions[index].series
                if 0 <= index < len(self._source.definitions)
                else []
            )
            if not defined or not 0 <= number < min(len(defined), len(self._series[place])):
                raise InputError("A channel names a series that is not there.")
            series = self._series[place][number]
            yield series, defined[number]
            if series.array(tags.SHARED_CHANNEL) is None or series.array(tags.VALUES) is not None:
                return
            place, number = (
                int(series.number(tag)) for tag in (tags.SHARED_CHANNEL, tags.SHARED_SERIES)
            )
        raise PastLimit(
            f"Its series share their values through more than {MOST_PQDIF_SHARES} links, or in a "
            "loop."
        )

    def _expanded(self, vector: NDArray[Any], most: int) -> Floats:
        """From a number of runs, and then the length and the step of each."""
        damaged = InputError("A series of increments is damaged.")
        if len(vector) == 0:
            return np.zeros(0)
        if vector.dtype.kind not in "iuf" or not 0 <= vector[0] <= (len(vector) - 1) // 2:
            raise damaged
        self._spend(8 * len(vector))
        with np.errstate(all="ignore"):
            lengths, steps = vector[1 : 1 + 2 * int(vector[0])].astype(np.float64).reshape(-1, 2).T
            if not np.all(lengths >= 0):
                raise damaged
            ends = np.minimum(np.cumsum(np.floor(lengths)), most).astype(np.int64)
            self._spend(8 * int(ends.max(initial=0)))
            if vector.dtype == np.float32:  # It cannot tell such a step from a whole rate's.
                whole = 1 / np.rint(1 / steps)
                steps = np.where(whole.astype(np.float32) == steps, whole, steps)
            each_step = np.repeat(steps, np.diff(ends, prepend=0))
            return np.cumsum(each_step) - each_step
