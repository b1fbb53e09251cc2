"""An engineer's verdict on a finding or an event."""

import json
from datetime import date
from typing import Any

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from pqspark import tables
from pqspark.engine.publishing.publish import Publisher
from pqspark.engine.runtime.job import Job, Summary, running
from pqspark.errors import InputError, SettingsError
from pqspark.settings import Config, load_settings
from pqspark.tables.follow_up import VERDICTS, Review, as_subject
from pqspark.tables.table import Table
from pqspark.times import now, parse_period
from pqspark.warehouse import DEFAULT_WAREHOUSE
from pqspark.warehouse.frames import to_frame, to_rows
from pqspark.warehouse.hadoop import Location
from pqspark.warehouse.places import chosen
from pqspark.warehouse.small_files import reading_uris


def review(
    spark: SparkSession,
    id: str,
    verdict: str,
    *,
    cause: str | None = None,
    note: str | None = None,
    at: str | date | None = None,
    warehouse: Location = DEFAULT_WAREHOUSE,
    schema: str | None = None,
    config: Config = None,
) -> Summary:
    """Keep a verdict in `reviews`, and bring `findings` and `meter_health` into line with it.

    Args:
        spark: A session with Delta Lake.
        id: A `finding_id` or an `event_id`.
        verdict: `confirmed`, `dismissed` or `repaired`.
        cause: The true cause, in any words. `train` takes it as a label.
        note: Any text.
        at: When it was repaired. By default, at the end of the meter's data so far.
        warehouse, schema: Where the tables are: in a folder, or in a catalog, as `main.pq`.
        config: A TOML file of settings, or a mapping of the same shape.
    """
    if verdict not in VERDICTS:
        raise SettingsError(f"{verdict!r} is no verdict. Choose from {', '.join(VERDICTS)}.")
    if at is not None and verdict != "repaired":
        raise SettingsError("--at is the time of a repair. Leave it out, or give --as repaired.")
    repaired_at = None if at is None else parse_period(at, None).start
    with reading_uris(spark):
        settings = load_settings(config)
    with running(spark, chosen(warehouse, schema), "review", settings) as job:
        job.store.require_stamp()
        made = Review(
            **_subject(job, id.strip()),
            verdict=verdict,
            cause=" ".join((cause or "").split()) or None,
            note=note,
            reviewed_at=now(),
        )
        if verdict == "repaired":
            made.repaired_at = _repair_time(job, made, repaired_at)
        job.begin()
        job.store.append(tables.REVIEWS, to_frame(spark, tables.REVIEWS, [made]).coalesce(1))
        with job.stage("assess", "Judging the equipment"):
            _assess(job)
        what = made.finding or f"event ({made.found_cause})"
        job.notes.append(f"The {what} at {made.meter_id} is {verdict}.")
    return job.summary


def _subject(job: Job, id: str) -> dict[str, Any]:
    if finding := _row(job, tables.FINDINGS, "finding_id", id):
        return as_subject(finding)
    if event := _row(job, tables.EVENTS, "event_id", id):
        return {
            "subject_id": id,
            "kind": "event",
            "meter_id": event.meter_id,
            "first_seen": event.start_time,
            "last_seen": event.end_time,
            "event_ids": [id],
            "found_cause": event.cause,
        }
    raise InputError(
        f"{job.store.name} has no finding or event {id!r}. Take a finding_id from "
        "meters_to_inspect or findings, or an event_id from events."
    )


def _row(job: Job, table: Table, key: str, value: str) -> Any:
    rows = job.store.read(table).where(F.col(key) == value).limit(1)
    return next(iter(to_rows(rows, table)), None)


def _repair_time(job: Job, made: Review, given: int | None) -> int:
    if given is None:
        health = _row(job, tables.METER_HEALTH, "meter_id", made.meter_id)
        return max(made.last_seen or 0, (health and health.last_data) or 0)
    if given < (made.first_seen or 0):
        raise SettingsError("--at is before the first evidence. Give the time of the repair.")
    return given


def _assess(job: Job) -> None:
    """By the settings of the last analysis, which a reviewer need not have at hand."""
    if last := job.previous("analyze"):
        job.settings = load_settings(job.settings, findings=json.loads(last.settings)["findings"])
    meters = {meter.meter_id: meter for meter in job.store.rows(tables.METERS)}
    Publisher(job, meters).assess(all_coverage=False)
