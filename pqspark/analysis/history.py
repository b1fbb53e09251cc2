"""The stitch's first step: coverage and voltage variations, joined over the windows' cuts.

A variation that touches a midnight may go on for any number of days. So each day's summary keeps
its *loose ends*, and the variations that these make are *carried* into the days that they reach.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

from pqspark.analysis.results import Outline
from pqspark.detectors.voltage_variation import Excursion, Variation
from pqspark.signal.stretch import RATE_TOLERANCE
from pqspark.tables.archive import Coverage
from pqspark.times import DAY, MINUTE, SECOND, Span, SpanSet

Content = TypeVar("Content")

#: A day's results depend on nothing further away, apart from carried variations.
DAY_REACH = DAY

_BRIDGED_GAP = SECOND // 20  # A variation goes on across a few lost samples.


@dataclass
class Layer(Generic[Content]):
    """What one run made of one window."""

    run_id: str
    analysed_at: int
    core: Span
    content: Content


def uppermost(layers: Iterable[Layer[Content]]) -> Iterator[tuple[Layer[Content], set[int]]]:
    """Each layer with the minutes, by number, that no later run has analysed again."""
    taken: set[int] = set()
    for layer in sorted(layers, key=lambda each: (each.analysed_at, each.run_id), reverse=True):
        minutes = set(range(layer.core.start // MINUTE, layer.core.end // MINUTE)) - taken
        taken |= minutes
        if minutes:
            yield layer, minutes


@dataclass
class History:
    """A meter's stitched outlines, within `DAY_REACH` of one day."""

    asked: list[Span] = field(default_factory=list)  # The time that runs were asked for.
    coverage: list[Coverage] = field(default_factory=list)
    variations: list[Variation] = field(default_factory=list)


def stitch_history(
    meter_id: str, day: Span, layers: list[Layer[Outline]], carried: Iterable[Variation]
) -> History:
    reach = day.widen(DAY_REACH, DAY_REACH)
    variations = [each for each in carried if each.span.overlaps(reach)]
    for near in reach.cut(DAY):
        chains = (each for each in _chains_in(near, layers) if not _is_loose(each, near))
        variations += filter(None, map(_whole_variation, chains))
    return History(
        asked=SpanSet(layer.content.asked for layer in layers).within(reach),
        coverage=coverage_in(meter_id, reach, layers),
        variations=sorted(variations, key=lambda each: (each.kind, each.start_time)),
    )


def coverage_in(meter_id: str, span: Span, layers: list[Layer[Outline]]) -> list[Coverage]:
    """What the latest analysis of each minute covered, as far as any run was asked for it."""
    coverage = []
    for layer, minutes in uppermost(layers):
        rows = layer.content.coverage
        if len(minutes) * MINUTE < layer.core.end - layer.core.start:
            own = SpanSet(Span(minute * MINUTE, (minute + 1) * MINUTE) for minute in minutes)
            rows = list(_clipped(rows, own))
        coverage += rows
    asked = SpanSet(layer.content.asked.clip(span) for layer in layers)
    return join_coverage(meter_id, _clipped(coverage, asked))


def covers(rows: list[Coverage], others: list[Coverage]) -> bool:
    """Whether some coverage has all the time of other coverage, on each channel."""
    for channel in {name for each in others for name in each.channels}:
        own = SpanSet(Span(one.start_time, one.end_time) for one in rows if channel in one.channels)
        for other in (each for each in others if channel in each.channels):
            shared = sum(
                end - start for start, end in own.within(Span(other.start_time, other.end_time))
            )
            if other.end_time - other.start_time - shared > 2 * SECOND / other.sample_rate:
                return False
    return True


def loose_ends(day: Span, layers: list[Layer[Outline]]) -> list[Variation]:
    """A day's chains that touch a midnight, each in two parts at most."""
    ends = []
    for chain in _chains_in(day, layers):
        if _is_loose(chain, day):
            first = next((index for index, part in enumerate(chain) if part.crossed), len(chain))
            ends += [_joined(parts) for parts in (chain[:first], chain[first:]) if parts]
    return ends


def carried_variations(ends: Mapping[int, list[Variation]]) -> list[Variation]:
    """The whole variations that a meter's loose ends make, given by day."""
    parts = [part for own in ends.values() for part in own]
    return list(filter(None, map(_whole_variation, _excursions(parts))))


def days_changed(before: list[Variation], after: list[Variation]) -> set[int]:
    """The days, by number, whose rows may change with a meter's carried variations."""
    gone = [each for each in before if each not in after]
    come = [each for each in after if each not in before]
    reached = SpanSet(each.span.widen(DAY_REACH, DAY_REACH).snap(DAY) for each in gone + come)
    return {
        day.start // DAY
        for span in reached.spans
        for day in span.cut(DAY)
        if _as_seen(day, gone) != _as_seen(day, come)
    }


def _as_seen(day: Span, variations: list[Variation]) -> list[object]:
    """What a day's rows take from variations. Of one that only passes through, that is little."""
    reach = day.widen(DAY_REACH, DAY_REACH)
    seen: list[object] = []
    for each in variations:
        crossings = (one.crossed_at for one in each.channels.values() if one.crossed_at)
        if any(map(reach.holds, [each.start_time, each.end_time - 1, *crossings])):
            seen.append(each)
        elif each.span.overlaps(reach):
            seen.append((each.kind, each.start_time, each.reported))
    return seen


def _chains_in(day: Span, layers: list[Layer[Outline]]) -> Iterator[list[Variation]]:
    parts = [
        part
        for layer, minutes in uppermost(each for each in layers if each.core.overlaps(day))
        for part in layer.content.variations
        if day.holds(part.start_time) and part.start_time // MINUTE in minutes
    ]
    return _excursions(parts)


def _is_loose(chain: list[Variation], day: Span) -> bool:
    return chain[0].start_time < day.start + SECOND or chain[-1].end_time > day.end - SECOND


def _clipped(rows: Iterable[Coverage], spans: SpanSet) -> Iterator[Coverage]:
    for row in rows:
        for start, end in spans.within(Span(row.start_time, row.end_time)):
            yield replace(row, start_time=start, end_time=end)


def join_coverage(meter_id: str, rows: Iterable[Coverage]) -> list[Coverage]:
    joined: list[Coverage] = []
    previous = None
    for row in sorted(rows, key=lambda each: each.start_time):
        if previous and _continues(previous, row):
            joined[-1].end_time = row.end_time
            joined[-1].notes = sorted({*joined[-1].notes, *row.notes})
        else:
            joined.append(replace(row, meter_id=meter_id, notes=sorted(row.notes)))
        previous = row
    return joined


def _continues(earlier: Coverage, later: Coverage) -> bool:
    return (
        later.start_time - earlier.end_time < SECOND / earlier.sample_rate / 2
        and later.channels == earlier.channels
        and abs(later.sample_rate / earlier.sample_rate - 1) <= RATE_TOLERANCE
    )


def _excursions(parts: list[Variation]) -> Iterator[list[Variation]]:
    """Chains of parts between which the voltage never recovered."""
    chain: list[Variation] = []
    for part in sorted(parts, key=lambda each: (each.kind, each.start_time)):
        if chain and (
            part.kind != chain[-1].kind
            or chain[-1].recovered
            or part.start_time - chain[-1].end_time > _BRIDGED_GAP
        ):
            yield chain
            chain = []
        chain.append(part)
    if chain:
        yield chain


def _whole_variation(chain: list[Variation]) -> Variation | None:
    """A chain from its first crossing of the threshold, if it has one."""
    first = next((index for index, part in enumerate(chain) if part.crossed), None)
    return None if first is None else _joined(chain[first:])


def _joined(parts: list[Variation]) -> Variation:
    pick, channels = max if parts[0].kind == "swell" else min, {}
    for channel in sorted({name for part in parts for name in part.channels}):
        seen = [part.channels[channel] for part in parts if channel in part.channels]
        crossings = [each.crossed_at for each in seen if each.crossed_at is not None]
        recoveries = [each.recovered_at for each in seen if each.recovered_at is not None]
        channels[channel] = Excursion(
            extreme_pu=pick(each.extreme_pu for each in seen),
            energy_s=sum(each.energy_s for each in seen),
            crossed_at=min(crossings, default=None),
            recovered_at=max(recoveries, default=None),
        )
    return replace(
        parts[0], end_time=parts[-1].end_time, recovered=parts[-1].recovered, channels=channels
    )
