"""Telling people what is new or worse."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from os import PathLike

from pyspark.sql import SparkSession

from pqspark import tables
from pqspark.diagnosis.failures.signature import SEVERITIES
from pqspark.engine.runtime.job import Job, Summary, running
from pqspark.errors import DeliveryError, SettingsError
from pqspark.report.notices import Message, messages
from pqspark.report.targets import Target, read_targets
from pqspark.settings import Config, load_settings
from pqspark.times import now
from pqspark.warehouse import DEFAULT_WAREHOUSE
from pqspark.warehouse.frames import to_frame
from pqspark.warehouse.hadoop import Location
from pqspark.warehouse.places import chosen
from pqspark.warehouse.small_files import reading_uris

_PRINTED_ROOM = 10**9


def notify(
    spark: SparkSession,
    to: str | Sequence[str] = (),
    *,
    targets: str | PathLike[str] | None = None,
    min_severity: str = "low",
    dry_run: bool = False,
    warehouse: Location = DEFAULT_WAREHOUSE,
    schema: str | None = None,
    config: Config = None,
) -> Summary:
    """Send each target the findings that are new or worse to it, and the newly silent meters.

    If a delivery fails the other targets are still served, and then `DeliveryError` is raised.

    Args:
        spark: A session with Delta Lake.
        to: Apprise URLs, such as `mailtos://user:password@example.com`.
        targets: A file with more of them, one on each line.
        min_severity: Leave out findings below `low`, `medium` or `high`.
        dry_run: Send and store nothing. The summary's `notes` hold the messages.
        warehouse, schema: Where the tables are: in a folder, or in a catalog, as `main.pq`.
        config: A TOML file of settings, or a mapping of the same shape.
    """
    if min_severity not in SEVERITIES:
        raise SettingsError(
            f"{min_severity!r} is no severity. Choose from {', '.join(SEVERITIES)}."
        )
    with reading_uris(spark):
        settings = load_settings(config)
        recipients = read_targets([to] if isinstance(to, str) else to, targets)
    if not (recipients or dry_run):
        raise SettingsError("There is nobody to notify. Give --to or --targets, or try --dry-run.")
    with running(spark, chosen(warehouse, schema), "notify", settings, dry_run=dry_run) as job:
        job.store.require_stamp()
        state = (tables.FINDINGS, tables.METER_HEALTH, tables.NOTICES)
        findings, health, sent = job.for_each(job.store.rows, state)
        due = partial(messages, findings, health, sent, min_severity)
        job.run.counts |= {"notices": 0, "messages": 0}
        if not recipients:
            _show(job, "a new target", list(due("", _PRINTED_ROOM)))
        failed = []
        for target in recipients:
            waiting = list(due(target.digest, target.room))
            if dry_run:
                _show(job, target.name, waiting)
            elif not all(_send(job, target, message) for message in waiting):
                failed.append(target.name)
        if failed:
            raise DeliveryError(
                f"The delivery to {' and '.join(failed)} failed, and the next run will try again. "
                "To see why, run: apprise -vv --body test URL"
            )
    return job.summary


def _show(job: Job, name: str, waiting: list[Message]) -> None:
    for message in waiting:
        job.notes.append(f"To {name}: {message.title}\n\n{message.body}\n")
        _count(job, message)


def _send(job: Job, target: Target, message: Message) -> bool:
    """It is noted once it has gone, so a run that is killed between the two sends it again."""
    job.begin()
    if not target.deliver(message.title, message.body):
        return False
    rows = [replace(each, sent_at=now()) for each in message.notices]
    job.store.append(tables.NOTICES, to_frame(job.spark, tables.NOTICES, rows).coalesce(1))
    _count(job, message)
    return True


def _count(job: Job, message: Message) -> None:
    job.run.counts["notices"] += len(message.notices)
    job.run.counts["messages"] += 1
