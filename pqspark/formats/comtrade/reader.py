"""A COMTRADE record as recordings, one meter to a bay."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import BinaryIO

import numpy as np

from pqspark.errors import InputError
from pqspark.formats.bays import Plan, meter_of, plan_recorder
from pqspark.formats.comtrade.configuration import Configuration, Section, parse_configuration
from pqspark.formats.comtrade.data import BinaryData, Rows, TextData
from pqspark.formats.comtrade.skew import SkewCorrector
from pqspark.formats.comtrade.sums import Sums
from pqspark.formats.comtrade.timing import DeclaredClock, StampedClock, settled_sections
from pqspark.formats.devices import Device
from pqspark.formats.evidence import Evidence, examine
from pqspark.formats.grids import GridFitter, true_rate
from pqspark.formats.limits import LARGEST_HEADER, checked_size
from pqspark.formats.notes import Note, listed
from pqspark.formats.options import ReadOptions
from pqspark.formats.status import StatusWatcher
from pqspark.formats.text import decode, detect_encoding, guess_notes
from pqspark.signal.arrays import Integers
from pqspark.signal.readings import Readings
from pqspark.signal.recording import LOWEST_RATE, Recording, Scale
from pqspark.tables.archive import StatusChange
from pqspark.times import SECOND_NS

_MARKER = re.compile(
    rb"^(?:\xef\xbb\xbf)?[ \t]*-+ *file type[ :]*(CFG|INF|HDR|DAT)\b([^\r\n]*)(?:\r\n?|\n)",
    re.IGNORECASE | re.MULTILINE,
)
_LONGEST_SKEW_S = 0.005  # twice the step of the lowest rate, within which a skew should lie

_Items = Iterator[Recording | Note | StatusChange]


@dataclass(frozen=True)
class Record:
    """A CFG that has been read, and the stream whose rows begin at `start`."""

    configuration: Configuration
    encoding: str
    dat: BinaryIO
    start: int = 0

    @property
    def device(self) -> Device:
        return self.configuration.device


def open_pair(cfg: BinaryIO, dat: BinaryIO | None, options: ReadOptions) -> Record:
    """A record in a CFG and a DAT file."""
    header = cfg.read(LARGEST_HEADER + 1)
    if len(header) > LARGEST_HEADER:
        raise InputError(f"The CFG is larger than {LARGEST_HEADER >> 20} MiB. Check what it is.")
    encoding = detect_encoding(header, options.encoding)
    configuration = parse_configuration(decode(header, encoding), options)
    if dat is None:
        raise InputError("It has no DAT file of the same name. Put the two in one folder.")
    return Record(configuration, encoding, dat)


def open_combined(cff: BinaryIO, options: ReadOptions) -> Record:
    """A record in one CFF file."""
    head, markers = cff.read(LARGEST_HEADER), []
    for marker in _MARKER.finditer(head):
        markers.append(marker)
        if marker[1].upper() == b"DAT":
            break
    kinds = [marker[1].upper() for marker in markers]
    if b"CFG" not in kinds or b"DAT" not in kinds:
        raise InputError(
            "It lacks the line '--- file type: CFG ---' or '--- file type: DAT ... ---'. Copy the "
            "file again."
        )
    at = kinds.index(b"CFG")
    header = head[markers[at].end() : markers[at + 1].start()]
    encoding = detect_encoding(header, options.encoding)
    configuration = parse_configuration(decode(header, encoding), options)
    return Record(configuration, encoding, cff, markers[-1].end())


def read_record(record: Record, recorder: str, options: ReadOptions, status: bool) -> _Items:
    """A record's samples, and with `status` its status changes. Bays are named for `recorder`."""
    configuration, dat = record.configuration, record.dat
    size = checked_size(dat) - record.start
    dat.seek(record.start)
    is_text = configuration.file_type == "ASCII"
    data = TextData(dat, configuration) if is_text else BinaryData(dat, size, configuration)
    sections = settled_sections(configuration.sections, data.count)
    blocks = _numbered(data.blocks(), sections[-1].end)
    if (first := next(blocks, None)) is None:
        raise InputError("The DAT has no whole row. Copy the file again.")
    if not all(section.rate for section in sections):
        rate = _steady_rate(first, configuration.stamp_ns, options.sample_rate)
        sections = [Section(rate or 0.0, sections[-1].end)]
    evidence = _examined(first, configuration, sections, data.count)
    sums = Sums(configuration, options)
    channels = [analog.channel for analog in sums.configuration.analogs]
    plan = plan_recorder(channels, options, evidence, sums.summed)
    meters = _Meters(sums.configuration, plan, recorder, options, status)
    yield from plan.notes(recorder, sums.summed)
    yield from guess_notes(record.encoding, options.encoding, recorder)
    yield from meters.read(map(sums.added_to, chain([first], blocks)), sections)


def _numbered(blocks: Iterator[Rows], declared: int) -> Iterator[Rows]:
    """The declared rows, and any after them whose numbers go on counting: the rest is padding."""
    done, previous = 0, np.nan
    for rows in blocks:
        if len(rows.numbers) == 0:
            continue
        spare = max(declared - done, 0)
        if spare < len(rows.numbers):
            with np.errstate(invalid="ignore"):
                strays = np.flatnonzero(np.diff(rows.numbers, prepend=previous)[spare:] != 1)
            if len(strays):
                if kept := spare + strays[0]:
                    yield rows.head(kept)
                return
        done, previous = done + len(rows.numbers), rows.numbers[-1]
        yield rows


def _steady_rate(rows: Rows, stamp_ns: float, stated_rate: float | None) -> float | None:
    """The rate to use in place of stamps that are absent, or that add up a shortened step."""
    with np.errstate(all="ignore"):
        steps_ns = np.diff(rows.stamps) * stamp_ns
    if not np.any(steps_ns > 0):
        if stated_rate is None:
            raise InputError("It has neither a sample rate nor time stamps. Pass --sample-rate.")
        return stated_rate
    return true_rate(steps_ns, None)


def _examined(
    rows: Rows, configuration: Configuration, sections: list[Section], count: int
) -> Evidence:
    """What the first block shows, in its sections at or near the highest rate."""
    ends = [section.end for section in sections[:-1]]
    lengths = np.diff(np.minimum([0, *ends, len(rows.stamps)], len(rows.stamps)))
    rates = np.array([section.rate for section in sections])
    rate = float(rates[lengths > 0].max())
    near = rates >= 0.95 * rate
    chosen = slice(None) if near.all() else np.repeat(near, lengths)
    if rate == 0:
        with np.errstate(all="ignore"):
            steps = np.diff(rows.stamps)
            rate = float(SECOND_NS / (np.median(steps[steps > 0]) * configuration.stamp_ns))
    values = {}
    for at, analog in enumerate(configuration.analogs):
        with suppress(InputError):  # A flaw counts only in a channel that is used.
            if analog.flaw is None:
                values[at] = rows.values(at)[chosen]
    is_whole = len(rows.stamps) >= min(count, sections[-1].end) and bool(
        np.all(near | (rates < LOWEST_RATE))
    )
    scales = {at: analog.scale for at, analog in enumerate(configuration.analogs)}
    return examine(values, scales, rate, is_whole)


class _Meters:
    """Turns a record's rows into each meter's recordings and status changes."""

    def __init__(
        self,
        configuration: Configuration,
        plan: Plan,
        recorder: str,
        options: ReadOptions,
        status: bool,
    ) -> None:
        self._configuration, self._recorder = configuration, recorder
        self._wirings = {meter_of(recorder, bay): wiring for bay, wiring in plan.bays.items()}
        self._scales: dict[str, dict[str, Scale]] = {}
        self._correctors: dict[str, SkewCorrector] = {}
        self._wild_skews: set[str] = set()
        for meter, wiring in self._wirings.items():
            self._scales[meter], skews_s = {}, {}
            for name, at in wiring.items():
                analog, factor = configuration.analogs[at], options.scales.get(name, 1)
                if analog.flaw is not None:
                    raise analog.flaw
                self._scales[meter][name] = Scale(*(factor * each for each in analog.scale))
                if abs(analog.skew_s) <= _LONGEST_SKEW_S:
                    skews_s[name] = analog.skew_s
                else:
                    self._wild_skews.add(analog.channel.name)
            self._correctors[meter] = SkewCorrector(skews_s, configuration.frequency)
        watched = configuration.statuses if status else []
        self._watcher = StatusWatcher(watched, recorder, list(plan.bays)) if watched else None

    def read(self, blocks: Iterator[Rows], sections: list[Section]) -> _Items:
        if self._wild_skews:
            wild = (
                f"The skew of {listed(sorted(self._wild_skews))} is not a number of microseconds "
                f"up to {_LONGEST_SKEW_S * 1e6:,.0f}, and is not corrected. Check the CFG."
            )
            yield Note("warning", wild, self._recorder)
        for item in self._at_rates(blocks, sections) if sections[0].rate else self._stamped(blocks):
            if isinstance(item, Recording):
                scaled = replace(item, scales=self._scales[item.meter_id])
                yield from self._correctors[item.meter_id].add(scaled)
            else:
                yield item
        for corrector in self._correctors.values():
            yield from corrector.finish()

    def _at_rates(self, blocks: Iterator[Rows], sections: list[Section]) -> _Items:
        slow = sorted({section.rate for section in sections if section.rate < LOWEST_RATE})
        if slow:
            rates = listed([f"{rate:g}" for rate in slow])
            if all(section.rate < LOWEST_RATE for section in sections):
                raise InputError(
                    f"It is sampled at {rates} Hz, and waveforms need 400 Hz or more. Export the "
                    "recorder's waveform record instead."
                )
            yield Note("reject", f"Its sections at {rates} Hz are too slow to hold waveforms.")
        clock = DeclaredClock(sections, self._configuration.stamp_ns)
        for rows in blocks:
            runs = list(clock.runs(rows.stamps))
            for run in runs:
                start_ns = self._configuration.start_ns + run.offset_ns
                for meter, wiring in self._wirings.items() if run.rate >= LOWEST_RATE else ():
                    channels = {name: rows.values(at)[run.rows] for name, at in wiring.items()}
                    yield Recording(meter, start_ns, run.rate, channels)
            if self._watcher:
                yield from self._changes(rows, np.concatenate([run.offsets_ns() for run in runs]))
        if clock.stepped_back:
            stepped = "its stamps step back, so those parts are placed in order, after a gap"
            yield from (Note("mapping", stepped, meter) for meter in self._wirings)

    def _stamped(self, blocks: Iterator[Rows]) -> _Items:
        clock, fitter = StampedClock(self._configuration.stamp_ns), GridFitter()
        for rows in blocks:
            offsets_ns = np.rint(clock.offsets_ns(rows.stamps)).astype(np.int64)
            for meter, wiring in self._wirings.items():
                channels = {name: rows.values(at) for name, at in wiring.items()}
                times_ns = self._configuration.start_ns + offsets_ns
                yield from fitter.add(Readings(meter, times_ns, channels))
            yield from self._changes(rows, offsets_ns)
        yield from fitter.finish()

    def _changes(self, rows: Rows, offsets_ns: Integers) -> _Items:
        if self._watcher:
            yield from self._watcher.changes(
                rows.states(), self._configuration.start_ns + offsets_ns
            )
