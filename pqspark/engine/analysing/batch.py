"""A batch's windows, analysed. What was made from less data does not replace what is stored."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from pqspark.analysis.history import Layer, coverage_in, covers
from pqspark.analysis.results import WINDOW_BYTES, WINDOW_ROWS, Outline, from_json
from pqspark.engine.analysing.udf import WindowTask
from pqspark.engine.planning.agenda import Agenda
from pqspark.engine.planning.plan import Plan, Window
from pqspark.engine.planning.windows import WINDOW_KEY, Grid, cut_windows
from pqspark.engine.publishing.layers import layers_of, windows_with
from pqspark.engine.reading.pieces import may_lack_samples
from pqspark.engine.reading.sources import Source
from pqspark.engine.runtime.job import Job
from pqspark.engine.runtime.workers import freeze_libraries
from pqspark.tables.archive import Meter
from pqspark.tables.bookkeeping import Reject
from pqspark.times import ALL_TIME, Span
from pqspark.warehouse import jvm
from pqspark.warehouse.frames import conform, floor_divide, plain_schema
from pqspark.warehouse.layout import laid_out
from pqspark.warehouse.meter_days import MeterDay, MeterDays, day_span, days_in


@dataclass
class Analysed:
    rows: DataFrame | None = None  # For `window_results`.
    stored: int = 0  # How many windows those hold.
    failed: list[Window] = field(default_factory=list)  # Those that gave nothing but a reject.
    flawed: set[MeterDay] = field(default_factory=set)  # Days with samples that no window covers.


def analyze_batch(
    job: Job, plan: Plan, grid: Grid, period: Span, meters: Mapping[str, Meter], agenda: Agenda
) -> Analysed:
    if plan.source is None:
        return Analysed()
    # Samples that were rejected before the windows were cut are lacking, unknown to them.
    left_out, rejects = plan.source.rejects, list(job.rejects.values())
    analysed = Analysed(
        flawed={key for key in plan.days if may_lack_samples(key[0], day_span(key[1]), left_out)}
    )
    doubted = {key for key in meters if may_lack_samples(key, ALL_TIME, rejects)}
    if not plan.windows:
        return analysed
    rows, outcomes = _run(job, plan.source, plan.windows, grid, period, meters)
    job.reject(from_json(text, Reject) for row in outcomes for text in row.rejects)
    sound = {(row.meter_id, row.window): row.sound for row in outcomes if row.sound is not None}

    analysed.failed = [each for each in plan.windows if each[:2] not in sound]
    for window in plan.windows:
        if not sound.get(window[:2]):
            analysed.flawed.update(window.days())
    replacing = [each for each in plan.windows if each.stored and each[:2] in sound]
    if spared := _poorer(job, rows, replacing, sound, doubted, grid, agenda, analysed.flawed):
        job.warn(
            "Some windows keep their stored results, since data that those were made from has "
            "expired or cannot be read."
        )
        job.run.counts["windows_kept"] = job.run.counts.get("windows_kept", 0) + len(spared)
        rows = rows.join(F.broadcast(_frame(job, spared)), ["meter_id", "window"], "left_anti")
    analysed.stored = len(sound) - len(spared)
    if analysed.stored:
        # Samples get files of their own, since most of them are about to move to their events.
        fleet, size = len({key[0] for key in sound}), sum(row.size for row in outcomes)
        windows, samples = (rows.where(F.col("kind") == kind) for kind in ("window", "waveform"))
        analysed.rows = laid_out(windows, WINDOW_ROWS, fleet, len(sound) * WINDOW_BYTES)
        if size:
            analysed.rows = analysed.rows.union(laid_out(samples, WINDOW_ROWS, 1, size))
    return analysed


def _run(
    job: Job,
    source: Source,
    windows: list[Window],
    grid: Grid,
    period: Span,
    meters: Mapping[str, Meter],
) -> tuple[DataFrame, list[Row]]:
    """The windows' rows, computed and kept; and a row that says how each window went."""
    own = {each.meter_id: meters[each.meter_id] for each in windows}
    run, done = job.run, jvm.counter(job.spark)
    task = jvm.broadcast(
        job.spark, WindowTask(run.run_id, run.started_at, period, job.settings, own, source.reader)
    )

    def analyze_window(pieces: pd.DataFrame) -> pd.DataFrame:
        done.add(1)
        rows = task.value.analyze(pieces)
        freeze_libraries()
        return rows

    count, samples = len(windows), sum(each.samples for each in windows)
    total = None if jvm.is_connect(job.spark) else count
    with job.stage("windows", f"Analysing {count} window(s)", total, lambda: done.value):
        grouped = cut_windows(source, grid, _frame(job, windows), count, samples).groupBy(
            *WINDOW_KEY
        )
        rows = job.keep(grouped.applyInPandas(analyze_window, plain_schema(WINDOW_ROWS)))
        time = F.coalesce("episode_time", "start_time")
        rows = rows.withColumn("window", floor_divide(time, grid.length))
        outcomes = rows.groupBy("meter_id", "window").agg(
            F.expr("max(if(kind = 'window', fingerprint IS NOT NULL, NULL)) AS sound"),
            F.expr("collect_list(if(kind = 'reject', details, NULL)) AS rejects"),
            F.expr("sum(if(kind = 'waveform', 4 * size(samples), 0)) AS size"),
        )
        return rows, outcomes.collect()


def _poorer(
    job: Job,
    rows: DataFrame,
    windows: list[Window],
    sound: Mapping[tuple[str, int], bool],
    doubted: set[str],
    grid: Grid,
    agenda: Agenda,
    flawed: set[MeterDay],
) -> list[Window]:
    """The windows whose stored results must stay. Days with samples beyond those join `flawed`."""
    if not windows:
        return []
    reached = {each: set(each.days(*grid.reach)) for each in windows}
    expired = agenda.expired(MeterDays(key for keys in reached.values() for key in keys))
    suspects = [
        each
        for each in windows
        if each.meter_id in doubted or not sound[each[:2]] or reached[each] & expired.ever
    ]
    if not suspects:
        return []
    days = MeterDays(key for each in suspects for key in each.days())
    old, new = (
        _outlines(frame)
        for frame in (job.store.read(WINDOW_ROWS).where(days.touching), conform(rows, WINDOW_ROWS))
    )
    poorer = []
    for window in suspects:
        # A range may cut a window short, and covers whole intervals whatever it was asked for.
        fresh = _near(new, window)[0]
        before = coverage_in(window.meter_id, fresh.core, _near(old, window))
        after = fresh.content.coverage
        incomplete = not sound[window[:2]] or bool(reached[window] & expired.absent)
        was_complete = window.stored is not None and window.stored.fingerprint is not None
        adds = not covers(before, after)
        if not covers(after, before) or (incomplete and was_complete and not adds):
            poorer.append(window)
            flawed.update(window.days() if adds else ())
    return poorer


def _outlines(rows: DataFrame) -> dict[MeterDay, list[Layer[Outline]]]:
    table = windows_with(rows, "asked", "coverage").toArrow()
    layers = defaultdict(list)
    for meter_id, layer in zip(
        table["meter_id"].to_pylist(), layers_of(table, Outline), strict=True
    ):
        for day in days_in(layer.core):
            layers[meter_id, day].append(layer)
    return layers


def _near(layers: Mapping[MeterDay, list[Layer[Outline]]], window: Window) -> list[Layer[Outline]]:
    return [
        each for key in window.days() for each in layers[key] if each.core.overlaps(window.core)
    ]


def _frame(job: Job, windows: list[Window]) -> DataFrame:
    columns = {
        "meter_id": [each.meter_id for each in windows],
        "window": [each.number for each in windows],
        "samples": [each.samples for each in windows],
        "fingerprint": [each.fingerprint for each in windows],
    }
    return job.spark.createDataFrame(pa.table(columns))
