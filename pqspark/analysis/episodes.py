"""Where a window's episodes lie, and the waveforms kept for them.

Each rule here looks only a few seconds back, so every window finds the same episodes.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator

from pqspark.diagnosis.episode import LONGEST_EPISODE, MERGE_GAP, VARIATION_GAP, Episode
from pqspark.signal.signals import Signals
from pqspark.tables.events import EventWaveform
from pqspark.times import SECOND, Span, SpanSet

#: Cycles kept before and after an episode.
KEPT_CYCLES = 6


def chains(spans: Iterable[Span], gap: int = MERGE_GAP) -> list[Span]:
    """Join spans that are within `gap` of each other."""
    joined = SpanSet(span.widen(0, gap) for span in spans)
    return [span.widen(0, -gap) for span in joined.spans]


def find_episodes(detections: list[Span], variations: list[Span]) -> list[Episode]:
    """An episode for each chain of marks, and for each further sag or swell within a chain."""
    marks = list(detections)
    # A long variation stays apart, so that what happens under it is still examined.
    brief = [span for span in variations if span.end - span.start <= LONGEST_EPISODE]
    variations = chains(brief, VARIATION_GAP) + [
        span for span in variations if span.end - span.start > LONGEST_EPISODE
    ]
    for span in variations:
        marks.append(Span(span.start, min(span.end, span.start + LONGEST_EPISODE)))
        marks.append(Span(span.end, span.end))
    starts = sorted(span.start for span in variations)
    ends = sorted(span.end for span in variations)
    unfinished = SpanSet(variations)
    late = _at_the_cut(detections, variations)
    episodes = []
    for chain in chains(marks):
        onsets = [chain.start]
        for index in range(bisect_left(starts, chain.start), bisect_left(starts, chain.end)):
            start = starts[index]
            earlier = max(chain.start, starts[index - 1]) if index else chain.start
            ended_since = bisect_left(ends, earlier + 1) < bisect_left(ends, start + 1)
            if start - earlier > MERGE_GAP or ended_since:
                onsets.append(start)
        onsets += late[bisect_left(late, chain.start) : bisect_left(late, chain.end + 1)]
        onsets.sort()
        # A variation that outlasts its episode gets another at its end.
        onsets += [
            end
            for end in ends[bisect_left(ends, chain.start + 1) : bisect_left(ends, chain.end + 1)]
            if end - onsets[bisect_left(onsets, end + 1) - 1] > LONGEST_EPISODE
        ]
        onsets = sorted(set(onsets))
        for onset, following in zip(onsets, [*onsets[1:], chain.end], strict=True):
            end = min(following, onset + LONGEST_EPISODE)
            complete = end == chain.end and not unfinished.holds(end)
            followed = onset != onsets[-1] and following - end <= MERGE_GAP
            episodes.append(
                Episode(start_time=onset, end_time=end, complete=complete, followed=followed)
            )
    return episodes


def _at_the_cut(detections: list[Span], variations: list[Span]) -> list[int]:
    """What begins just as a long variation's episode is cut off, and would go unexamined in it."""
    cuts = SpanSet(
        Span(span.start + LONGEST_EPISODE - MERGE_GAP, span.start + LONGEST_EPISODE + MERGE_GAP + 1)
        for span in variations
        if span.end - span.start > LONGEST_EPISODE
    )
    return [chain.start for chain in chains(detections) if cuts.holds(chain.start)]


def cut_waveforms(signals: Signals, episode: Episode) -> Iterator[EventWaveform]:
    """Copy an episode's samples, and note on it which were kept."""
    stretch = signals.stretch
    margin = round(KEPT_CYCLES * SECOND / signals.nominal_frequency)
    first, last = (stretch.index_at(time) for time in episode.span.widen(margin, margin))
    episode.waveform = Span(stretch.clock.time(first), stretch.clock.time(last))
    for channel, samples in stretch.channels.items():
        yield EventWaveform(
            channel=channel,
            start_time=episode.waveform.start,
            sample_rate=float(stretch.clock.rates_at(first)),
            samples=samples[first:last].copy(),
            episode_time=episode.start_time,
        )
