"""The times of a text file's rows, which unlike a table's come in the order of recording."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pqspark.errors import InputError
from pqspark.formats.grids import true_rate
from pqspark.formats.options import ReadOptions
from pqspark.formats.timestamps import (
    DAY_NS,
    NANOSECONDS,
    NO_TIME,
    epoch_unit,
    exact_numbers,
    from_local,
    in_nanoseconds,
    read_times,
    start_of,
)
from pqspark.signal.arrays import Integers, constant_runs
from pqspark.signal.readings import Readings
from pqspark.signal.recording import HIGHEST_RATE, LOWEST_RATE
from pqspark.times import HOUR, SECOND_NS

_NEAR_NS = 1000 * HOUR // 4  # Rows this close are in the same pass through an hour.
_SAMPLE_NUMBERS = "sample numbers"


class CalendarClock:
    """Dates and times. Order tells the two passes through a repeated hour apart."""

    remark = None

    def __init__(self, options: ReadOptions) -> None:
        self._options, self._last_ns = options, NO_TIME

    def times(self, cells: pa.Array) -> Integers:
        times, local = read_times(cells, self._options)
        if self._options.timezone == "UTC" or not np.any(local):
            return times
        earlier, later = (
            np.where(local, each, times) for each in from_local(times, self._options.timezone)
        )
        chosen = earlier.copy()
        known = np.flatnonzero(earlier != NO_TIME)
        for first, last in constant_runs(earlier[known] != later[known]):
            rows = known[first:last]
            if earlier[rows[0]] != later[rows[0]]:
                after = earlier[known[last]] if last < len(known) else NO_TIME
                chosen[rows] = self._unfolded(earlier[rows], later[rows], int(after))
            self._last_ns = int(chosen[rows[-1]])
        return chosen

    def _unfolded(self, earlier: Integers, later: Integers, after_ns: int) -> Integers:
        back = np.flatnonzero(np.diff(earlier) < -(later[0] - earlier[0]) // 2)
        if len(back):
            return np.concatenate([earlier[: back[0] + 1], later[back[0] + 1 :]])
        if abs(int(earlier[0]) - self._last_ns) < _NEAR_NS:
            return earlier
        follows = abs(int(later[0]) - self._last_ns) < _NEAR_NS
        if follows or abs(after_ns - int(later[-1])) < _NEAR_NS:
            return later
        return np.full(len(earlier), NO_TIME)


def find_start(name: str, moment: str | None, options: ReadOptions) -> tuple[int | None, str]:
    """A file's start by the options, its name, or the `moment` in its heading; and a remark."""
    if (start_ns := start_of(name, options)) is not None or moment is None:
        return start_ns, "" if options.start_time else "start taken from the file's name"
    (start_ns,) = CalendarClock(options).times(pa.array([moment])).tolist()
    return None if start_ns == NO_TIME else start_ns, "start taken from the heading"


class CountingClock:
    """Numbers, or times of day: since the epoch, or since a start that is given elsewhere."""

    def __init__(
        self,
        name: str,
        unit_ns: int | None,
        decimal: str,
        is_clock: bool,
        options: ReadOptions,
        moment: str | None = None,
    ) -> None:
        self._moment = moment
        self._name, self._unit_ns, self._decimal = name, 1 if is_clock else unit_ns, decimal
        self._is_clock, self._options = is_clock, options
        self._start_ns: int | None = None  # the time at which the count is `_origin_ns`
        self._origin_ns = 0
        self._days = self._last_offset_ns = 0  # midnights passed, and the last row's time
        self._stretch = 1.0  # the true step over the step as written
        self.remark: str | None = None

    def times(self, cells: pa.Array) -> Integers:
        numbers = (
            self._since_midnight(cells) if self._is_clock else exact_numbers(cells, self._decimal)
        )
        known = numbers[np.isfinite(numbers)]
        if self._start_ns is None and len(known):
            self._settle(known)
        if self._start_ns is None or self._unit_ns is None:
            return np.full(len(cells), NO_TIME)
        counts = in_nanoseconds(numbers, self._unit_ns)
        offsets = counts - self._origin_ns
        if self._is_clock:
            offsets[counts != NO_TIME] = self._over_midnights(offsets[counts != NO_TIME])
        if self._stretch != 1:
            offsets[counts == NO_TIME] = 0
            offsets = np.rint(offsets * self._stretch).astype(np.int64)
        return np.where(counts == NO_TIME, NO_TIME, self._start_ns + offsets)

    def _since_midnight(self, cells: pa.Array) -> np.ndarray:
        dated = pc.binary_join_element_wise("1970-01-01", cells, " ")
        times, _ = read_times(dated, self._options)
        return np.where(times == NO_TIME, np.nan, times)

    def _over_midnights(self, offsets: Integers) -> Integers:
        """Add a day wherever the time of day falls by more than half of one."""
        offsets = offsets + self._days * DAY_NS
        steps = np.diff(offsets, prepend=self._last_offset_ns)
        # A row that is out of order at midnight steps back into the day before.
        days = np.cumsum((steps < -DAY_NS // 2).astype(np.int64) - (steps > DAY_NS - _NEAR_NS))
        offsets += days * DAY_NS
        if len(offsets):
            self._days, self._last_offset_ns = self._days + int(days[-1]), int(offsets[-1])
        return offsets

    def _settle(self, numbers: np.ndarray) -> None:
        epoch = None if self._is_clock else epoch_unit(float(np.median(numbers)))
        steps = np.diff(np.unique(numbers[np.abs(numbers) < 1e19]))
        step = float(np.median(steps)) if len(steps) else 0.0
        # Nanoseconds from the start pass for seconds since the epoch, but not by their step.
        if epoch is not None and self._unit_ns in (None, epoch) and step * epoch <= SECOND_NS:
            self._unit_ns, self._start_ns = epoch, 0
            return
        self._start_ns, origin = find_start(self._name, self._moment, self._options)
        if self._start_ns is None:
            raise InputError(
                "Its times count from a start that it does not give. Pass --start-time."
            )
        remarks, unit = [], None
        if self._unit_ns is None:
            unit = self._likely_unit(step)
            self._unit_ns = NANOSECONDS.get(unit) or 1000
            remarks.append(f"times taken as {unit}")
        counts = in_nanoseconds(numbers, self._unit_ns)
        counts = counts[counts != NO_TIME]
        # A time in the name or heading is the trigger's if the rows count from before it.
        if len(counts) and (
            self._options.start_time is not None or self._is_clock or counts.min() > 0
        ):
            self._origin_ns = int(counts[0] if self._is_clock else counts.min())
        remarks += [origin] if origin else []
        stated = self._options.sample_rate
        if unit == _SAMPLE_NUMBERS and stated is not None:
            self._stretch = SECOND_NS / stated / self._unit_ns
        elif rate := true_rate(np.diff(counts).astype(np.float64), stated):
            self._stretch = SECOND_NS / rate / int(counts[1] - counts[0])
            remarks += [f"rate taken as {rate:g} Hz"] * (self._stretch != 1)
        self.remark = ", ".join(remarks) or None

    def _likely_unit(self, step: float) -> str:
        """The largest unit that gives the rate of a waveform."""
        stated = self._options.sample_rate
        if step == 1 and stated is not None:
            return _SAMPLE_NUMBERS
        for unit, unit_ns in NANOSECONDS.items():
            if step not in (0, 1) and LOWEST_RATE <= SECOND_NS / (step * unit_ns) <= HIGHEST_RATE:
                return unit
        raise InputError(
            f"Its times step by {step:g}, in a unit that it does not give. Put the unit in the "
            "column's name, as in time_ms, or pass --sample-rate."
        )


def spread(readings: Readings, stated_rate: float | None) -> Readings:
    """Give rows that share a coarse stamp their own times, by their order."""
    times = readings.times_ns
    steps = np.diff(times)
    shared = np.flatnonzero(steps == 0)
    if len(shared) < max(len(steps) / 20, 8) or steps.min() < 0:
        return readings
    values = next(iter(readings.channels.values()))
    if np.mean(values[shared] != values[shared + 1]) < 0.5:  # rows that were written twice
        return readings
    tick_ns = np.median(steps[steps > 0]) if steps.max() > 0 else SECOND_NS
    exact = times.copy()
    for first, last in constant_runs(np.cumsum(np.append(0, steps > 1.5 * tick_ns))):
        ticks = np.flatnonzero(steps[first : last - 1]) + 1
        offsets = (times[first + ticks] - times[first]).astype(np.float64)
        if len(ticks) < 2 and stated_rate is None:
            return readings
        step_ns = (
            SECOND_NS / stated_rate
            if len(ticks) < 2 and stated_rate
            else np.polyfit(ticks, offsets, 1)[0]
        )
        if stated_rate and abs(step_ns * stated_rate / SECOND_NS - 1) < 0.01:
            step_ns = SECOND_NS / stated_rate
        lags = offsets - step_ns * ticks
        if len(lags) and np.ptp(lags) > 1.5 * step_ns:  # Samples are missing, at unknown places.
            return readings
        start = lags.max() if len(lags) else 0.0
        evenly = start + step_ns * np.arange(last - first)
        exact[first:last] = times[first] + np.rint(evenly).astype(np.int64)
    return Readings(readings.meter_id, exact, readings.channels)
