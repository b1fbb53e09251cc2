"""`pqspark notify` and `pqspark review`."""

from enum import StrEnum
from typing import Annotated

import typer

import pqspark
from pqspark.cli import options
from pqspark.warehouse import DEFAULT_WAREHOUSE


class Severity(StrEnum):
    low = "low"
    medium = "medium"
    high = "high"


class Verdict(StrEnum):
    confirmed = "confirmed"
    dismissed = "dismissed"
    repaired = "repaired"


def notify(
    to: Annotated[
        list[str] | None,
        typer.Option(
            metavar="URL",
            envvar="PQSPARK_NOTIFY_TO",
            help="An Apprise URL: mail, Teams, Slack, a webhook. It may be repeated.",
        ),
    ] = None,
    targets: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="URLs, one on each line. It keeps secrets off the command line."
        ),
    ] = None,
    min_severity: Annotated[
        Severity, typer.Option(help="Leave out findings below this.")
    ] = Severity.low,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the messages, and send nothing.")
    ] = False,
    warehouse: options.WarehouseOption = DEFAULT_WAREHOUSE,
    schema: options.SchemaOption = None,
    config: options.ConfigOption = None,
    master: options.MasterOption = None,
) -> None:
    """Send the findings that are new or worse, and the meters that have fallen silent."""
    place = options.where(warehouse, schema)
    summary = pqspark.notify(
        options.session(master, place),
        to or (),
        targets=targets,
        min_severity=min_severity.value,
        dry_run=dry_run,
        **place,
        config=config,
    )
    for note in summary.notes:
        typer.echo(note)
    counts = summary.counts
    if not counts["notices"]:
        typer.echo("There is nothing new to send.")
    elif dry_run:
        typer.echo("Sent nothing: this was a dry run.")
    else:
        typer.echo(f"Sent {counts['notices']:,} notice(s) in {counts['messages']:,} message(s).")


def review(
    id: Annotated[str, typer.Argument(metavar="ID", help="A finding_id or an event_id.")],
    verdict: Annotated[Verdict, typer.Option("--as", help="What you found.")],
    cause: Annotated[
        str | None, typer.Option(metavar="C", help="The true cause. train takes it as a label.")
    ] = None,
    note: Annotated[str | None, typer.Option(metavar="TEXT", help="Kept with it.")] = None,
    at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="When it was repaired. By default, where the meter's data end."
        ),
    ] = None,
    warehouse: options.WarehouseOption = DEFAULT_WAREHOUSE,
    schema: options.SchemaOption = None,
    config: options.ConfigOption = None,
    master: options.MasterOption = None,
) -> None:
    """Say that a finding or an event was confirmed, dismissed or repaired."""
    place = options.where(warehouse, schema)
    spark = options.session(master, place)
    summary = pqspark.review(
        spark, id, verdict.value, cause=cause, note=note, at=at, **place, config=config
    )
    for line in summary.notes:
        typer.echo(line)
