"""Variations that last for days, and samples that pass from one event to none and back."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pqspark import Meter, tables
from pqspark.analysis.day import stitch_day
from pqspark.analysis.history import Layer, carried_variations, days_changed, loose_ends
from pqspark.analysis.results import WINDOW_ROWS, Details, Outline, Traces, WindowRow
from pqspark.detectors.voltage_variation import Excursion, Variation
from pqspark.diagnosis.episode import Episode
from pqspark.engine.publishing.publish import Publisher
from pqspark.engine.runtime.job import running
from pqspark.settings import Settings
from pqspark.tables.archive import Coverage
from pqspark.tables.events import Detection
from pqspark.times import DAY, HOUR, MINUTE, SECOND, Span
from pqspark.warehouse.frames import to_frame
from pqspark.warehouse.meter_days import MeterDays, day_span
from tests.support.invariance import read_tables

METER = Meter(meter_id="m", nominal_voltage=230, nominal_frequency=50)
FIRST = 20_000
LEVELS = {"normal": None, "band": 0.91, "low": 0.8}


def outlines(states, length):
    """A window for each state of the voltage, from the first day on."""
    layers = []
    for number, (state, following) in enumerate(pairwise([*states, "low"])):
        core = Span(FIRST * DAY + number * length, FIRST * DAY + (number + 1) * length)
        coverage = Coverage(
            start_time=core.start, end_time=core.end, sample_rate=1e3, channels=["va"]
        )
        outline = Outline(core, [coverage])
        if level := LEVELS[state]:
            excursion = Excursion(level, 1.0, core.start if state == "low" else None, core.end)
            outline.variations.append(
                Variation(
                    "sag",
                    *core,
                    0.9,
                    state == "low",
                    True,
                    following == "normal",
                    {"va": excursion},
                )
            )
        layers.append(Layer("run", 0, core, outline))
    return layers


def carried(layers, days):
    return carried_variations({day: loose_ends(day_span(day), layers) for day in days})


def rows_by_day(layers, days):
    def rows(day):
        near = [each for each in layers if each.core.overlaps(day.widen(DAY, DAY))]
        return stitch_day(METER, day, near, [], variations, (), Settings()).rows

    variations = carried(layers, days)
    return {day: rows(day_span(day)) for day in days}


STATES = st.lists(
    st.sampled_from(["normal", "band", "band", "low", "low", "low"]), min_size=24, max_size=24
)


@given(STATES)
def test_a_variation_runs_from_its_first_crossing_to_its_recovery(states):
    expected, start = [], None
    for number, state in enumerate([*states, "normal"]):
        if state == "low" and start is None:
            start = number
        if state == "normal" and start is not None:
            expected, start = [*expected, (start, number)], None

    days = rows_by_day(outlines(states, 8 * HOUR), range(FIRST, FIRST + 8))

    events = [each for rows in days.values() for each in rows["events"]]
    found = [
        [(time - FIRST * DAY) // (8 * HOUR) for time in (e.start_time, e.end_time)] for e in events
    ]
    assert list(map(tuple, found)) == expected


@given(STATES, st.integers(0, 23), st.sampled_from(list(LEVELS)))
def test_no_day_changes_but_those_beside_a_window_and_those_named(states, index, state):
    days, altered = range(FIRST, FIRST + 12), [*states[:index], state, *states[index + 1 :]]
    before, after = (outlines(each, 12 * HOUR) for each in (states, altered))
    old, new = rows_by_day(before, days), rows_by_day(after, days)

    named = days_changed(carried(before, days), carried(after, days))

    beside = set(range(FIRST + index // 2 - 1, FIRST + index // 2 + 2))
    assert {day for day in days if old[day] != new[day]} <= named | beside


def test_a_night_that_prolongs_a_variation_leaves_the_days_between_alone():
    before, after = (carried(outlines(["low"] * n, DAY), range(FIRST, FIRST + n)) for n in (30, 31))
    named = {day - FIRST for day in days_changed(before, after)}
    assert named == {-1, 0, 1, 28, 29, 30, 31}


def window(core, run, outline, details=None):
    row = WindowRow(
        kind="window",
        meter_id="m",
        run_id=str(run),
        analysed_at=run,
        start_time=core.start,
        end_time=core.end,
    )
    return row.holding(outline, details or Details(), Traces())


@pytest.fixture
def publish(spark, tmp_path):
    def store_and_publish(rows):
        with running(spark, tmp_path, "analyze", Settings()) as job:
            job.expect_few_rows()
            job.store.append(WINDOW_ROWS, to_frame(spark, WINDOW_ROWS, rows).coalesce(1))
            days = MeterDays(("m", row.start_time // DAY) for row in rows)
            Publisher(job, {"m": METER}).publish(days, thorough=False)

    return store_and_publish


def test_a_night_ends_the_event_of_a_week_before(publish, tmp_path):
    layers = outlines([*["low"] * 8, "normal"], DAY)
    rows = [window(each.core, 0, each.content) for each in layers]
    publish(rows[:7])
    publish(rows[7:])
    (event,) = read_tables(tmp_path, ["events"])["events"].itertuples()
    assert (event.duration_s, event.truncated) == (8 * 86_400, False)


@pytest.mark.system
def test_samples_are_stored_once_and_follow_their_episode(publish, tmp_path):
    """Of three episodes, an event that spans them all keeps the first and the last."""
    start = FIRST * DAY + HOUR
    times = [start + seconds * SECOND for seconds in (50, 55, 65)]
    cores = Span(start, start + 2 * MINUTE).cut(MINUTE)

    def detections(span):
        return [
            Detection(
                detector="mavsa",
                channel="va",
                start_time=time,
                end_time=time + SECOND,
                score=2,
                threshold=1,
            )
            for time in range(*span, SECOND)
        ]

    def rows(core, run, ending):
        own = [time for time in times if core.holds(time) and time < ending]
        details = Details(detections(Span(times[0], ending).clip(core)))
        details.episodes = [
            Episode(
                start_time=time,
                end_time=time + 5 * SECOND,
                complete=True,
                waveform=Span(time, time + SECOND),
            )
            for time in own
        ]
        row = window(core, run, Outline(core), details)
        blank = WindowRow(
            kind="waveform",
            meter_id="m",
            run_id=str(run),
            analysed_at=run,
            start_time=0,
            channel="va",
            sample_rate=4.0,
        )
        samples = [
            replace(
                blank,
                start_time=time,
                episode_time=time,
                samples=np.full(4, times.index(time), "f4"),
            )
            for time in own
        ]
        return [row, *samples]

    def places():
        stored = read_tables(tmp_path, [tables.EVENT_WAVEFORMS.name, WINDOW_ROWS.name]).values()
        return [sorted(samples[0] for samples in table.samples.dropna()) for table in stored]

    publish(rows(cores[0], 1, cores[0].end))
    assert places() == [[0, 1], []]
    publish(rows(cores[1], 2, times[2] + 5 * SECOND))
    assert places() == [[0, 2], [1]]
    publish(rows(cores[1], 3, cores[1].start))
    assert places() == [[0, 1], []]
