"""`pqspark look`."""

import logging
from pathlib import Path
from typing import Annotated, Any

import typer

from pqspark.cli import options
from pqspark.cli.query import print_table

log = logging.getLogger(__name__)

_HEADINGS = ["start (UTC)", "meter", "type", "phases", "lasting", "voltage", "cause", "fault"]


def look(
    paths: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Files, zip files, folders or globs.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The page to write.")] = Path(
        "pqspark-look.html"
    ),
    meters: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Nominal values and line data, as meters.csv."),
    ] = None,
    meter: options.MeterOption = None,
    start_time: options.StartTimeOption = None,
    timezone: options.TimezoneOption = None,
    sample_rate: options.SampleRateOption = None,
    channels: options.ChannelsOption = None,
    strict: options.StrictOption = False,
    config: Annotated[str | None, typer.Option(metavar="FILE", help="Settings, in TOML.")] = None,
) -> None:
    """Show the events in some recordings at once. It needs no Spark, Java or warehouse."""
    from pqspark.report.look import take_look
    from pqspark.settings import load_settings
    from pqspark.signal.compiled import announcing_compilation

    source = options.source(meter, start_time, timezone, sample_rate, channels)
    settings = load_settings(config, source=source)
    with announcing_compilation():
        seen = take_look(paths, out, meters, settings, strict)
    for line in seen.channels:
        typer.echo(line)
    for warning in seen.warnings:
        log.warning("%s", warning)
    if seen.events:
        typer.echo()
        print_table(_HEADINGS, [_cells(each, seen.faults[each.event_id]) for each in seen.events])
    else:
        typer.echo("No event was found.")
    typer.echo(f"\nWrote {out}")


def _cells(event: Any, faults: list[Any]) -> list[str]:
    from pqspark.report import wording as say

    return [
        say.instant(event.start_time),
        event.meter_id,
        say.words(event.event_type),
        event.phases.upper(),
        say.duration(event.duration_s),
        say.voltage(event),
        say.cause(event),
        say.foremost_fault(faults),
    ]
