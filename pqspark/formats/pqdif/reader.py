"""A PQDIF file's waveform observations as recordings, one meter to a bay."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from typing import BinaryIO

from pqspark.errors import InputError, SettingsError
from pqspark.formats.bays import Plan, meter_of, plan_recorder
from pqspark.formats.evidence import Evidence, Kind, Phasors, examine
from pqspark.formats.limits import PastLimit
from pqspark.formats.notes import NotARecording, Note
from pqspark.formats.options import ReadOptions
from pqspark.formats.pqdif import tags
from pqspark.formats.pqdif.alignment import aligned, even_rate
from pqspark.formats.pqdif.definitions import (
    DataSource,
    MonitorSettings,
    read_data_source,
    read_settings,
)
from pqspark.formats.pqdif.observations import Observation, Waveform
from pqspark.formats.pqdif.placing import Placer
from pqspark.formats.pqdif.records import Chain
from pqspark.signal.recording import Recording, Scale
from pqspark.times import SECOND, parse_time

_REMEDY = "Export the file again."
_PLACED = "observations stamped with the same whole second are placed in order, after a gap"
_CHANNEL_COST = 1000  # bytes, to stand for the work of finding a channel's role


def read_pqdif(stream: BinaryIO, name: str, options: ReadOptions) -> Iterator[Recording | Note]:
    """A file's waveforms. `name` is their meter if the data source has no name."""
    reader = _Reader(Chain(stream), name, options)
    try:
        yield from reader.read()
    except InputError as error:
        reader.flaws.append(f"{error} {_REMEDY}")
    if reader.flaws and not reader.waveform_count:
        raise InputError(reader.flaws[-1])
    yield from (Note("reject", flaw) for flaw in reader.flaws)
    if not reader.waveform_count:
        raise NotARecording(
            f"Its {reader.observation_count:,} observation(s) hold only trends, and no waveform."
        )


class _Reader:
    def __init__(self, chain: Chain, name: str, options: ReadOptions) -> None:
        self._chain, self._name, self._options = chain, name, options
        self._source: DataSource | None = None
        self._settings = MonitorSettings()
        self._placer = Placer()
        self._told: set[Note] = set()
        self.observation_count = self.waveform_count = 0
        self.flaws: list[str] = []

    def read(self) -> Iterator[Recording | Note]:
        """A damaged observation costs only itself. Other damage ends the reading."""
        lost = 0
        for record in self._chain:
            if record.tag == tags.DATA_SOURCE:
                self._source = read_data_source(self._chain.body(record), self._options.encoding)
                self._settings = MonitorSettings()
            elif record.tag == tags.MONITOR_SETTINGS:
                self._settings = read_settings(self._chain.body(record))
            elif record.tag == tags.OBSERVATION:
                self.observation_count += 1
                if self._source is None:
                    raise InputError("It has an observation before any data source.")
                if not self._source.waveforms:
                    continue
                try:
                    body = self._chain.body(record)
                    observation = Observation(body, self._source, self._settings, self._chain.spend)
                    yield from self._without_repeats(self._observed(observation, self._source))
                except PastLimit:
                    raise
                except InputError as error:
                    if not lost:
                        first = f"The first is number {self.observation_count}: {error}"
                    lost += 1
                    self.flaws = [f"{lost:,} observation(s) cannot be read. {first} {_REMEDY}"]

    def _without_repeats(self, items: Iterator[Recording | Note]) -> Iterator[Recording | Note]:
        for item in items:
            if isinstance(item, Recording):
                yield item
            elif item not in self._told:
                self._told.add(item)
                yield item

    def _observed(self, observation: Observation, source: DataSource) -> Iterator[Recording | Note]:
        # A channel comes more than once where a monitor stores the start and the end of an event.
        takes: list[dict[int, Waveform]] = []
        for at, waveform in observation.waveforms():
            if not takes or at in takes[-1]:
                takes.append({})
            takes[-1][at] = waveform
        recorder, found = self._options.meter or source.name or self._name, False
        for waveforms in takes:
            self._chain.spend(_CHANNEL_COST * (len(source.waveforms) + 10))
            plan = self._plan(source, waveforms)
            yield from plan.notes(recorder, set(range(len(plan.channels))) - waveforms.keys())
            for bay, wiring in plan.bays.items():
                meter_id = meter_of(recorder, bay)
                own = {name: waveforms[at] for name, at in wiring.items()}
                stated = placed = self._recordings(meter_id, own, observation)
                if stated and observation.start_us % SECOND == 0:
                    placed = self._placer.placed(stated)
                    if placed[0].start_ns != stated[0].start_ns:
                        yield Note("mapping", _PLACED, meter_id)
                if not placed:
                    raise InputError("Its samples are too few, or not evenly spaced.")
                found = True
                yield from placed
        self.waveform_count += found

    def _plan(self, source: DataSource, waveforms: Mapping[int, Waveform]) -> Plan:
        """Bays are found among all the source's channels, so each keeps its name throughout."""
        kinds = dict.fromkeys(source.waveforms.values(), Kind.DEAD)
        phasors: dict[int, Phasors] = {}
        grids: dict[tuple[float, int, float], dict[int, Waveform]] = {}
        for at, each in waveforms.items():
            kinds[at] = Kind.UNCLEAR
            grid = (even_rate(each.times_s) or 0.0, len(each.values), round(each.times_s[0], 3))
            grids.setdefault(grid, {})[at] = each
        for (rate, _, _), own in grids.items():
            values = {at: each.values for at, each in own.items()}
            evidence = examine(values, {at: each.scale for at, each in own.items()}, rate, True)
            kinds |= evidence.kinds
            phasors |= evidence.phasors
        plan = plan_recorder(source.channels, self._options, Evidence(kinds, phasors, True))
        bays = {
            bay: present
            for bay, wiring in plan.bays.items()
            if (present := {name: at for name, at in wiring.items() if at in waveforms})
        }
        calibrated = ["The monitor's calibration is not applied. Give it under source.scales."]
        warnings = [*plan.warnings, *calibrated * self._settings.is_calibrated]
        return Plan(plan.channels, bays, warnings)

    def _recordings(
        self, meter_id: str, waveforms: Mapping[str, Waveform], observation: Observation
    ) -> list[Recording]:
        start_ns = _in_utc(observation.start_us, self._options.timezone)
        frequency = self._settings.frequency if self._settings.frequency > 1 else math.inf
        scales = {
            name: Scale(*(each * self._options.scales.get(name, 1) for each in waveform.scale))
            for name, waveform in waveforms.items()
        }
        recordings = aligned(meter_id, start_ns, waveforms, frequency, observation.reserve)
        return [replace(each, scales=scales) for each in recordings]


def _in_utc(time_us: int, timezone: str) -> int:
    """In nanoseconds. The standard asks for UTC, but some monitors keep local time."""
    try:
        return 1000 * parse_time(datetime(1970, 1, 1) + timedelta(microseconds=time_us), timezone)
    except (OverflowError, SettingsError):
        raise InputError(
            f"Its start is out of range, or is skipped or repeated by a clock change in {timezone}."
        ) from None
