"""`pqspark analyze`."""

from typing import Annotated

import typer

import pqspark
from pqspark.cli import options
from pqspark.warehouse import DEFAULT_WAREHOUSE


def analyze(
    source: Annotated[
        str | None, typer.Option(metavar="PATH", help="A Parquet or Delta table to read in place.")
    ] = None,
    meters: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Nominal values and topology, as meters.csv: a path or a URI."
        ),
    ] = None,
    start: options.StartOption = None,
    end: options.EndOption = None,
    detectors: Annotated[
        str | None, typer.Option(metavar="LIST", help="The detectors to run. By default, all.")
    ] = None,
    interval: Annotated[
        str | None, typer.Option(metavar="10min", help="The interval of the statistics.")
    ] = None,
    window: Annotated[
        str | None,
        typer.Option(metavar="10min", help="The time in one task: a multiple of the interval."),
    ] = None,
    exhaustive: Annotated[
        bool, typer.Option("--exhaustive", help="Run the costly detectors on every sample.")
    ] = False,
    only_meters: Annotated[
        str | None, typer.Option(metavar="LIST", help="Analyse these meters alone.")
    ] = None,
    full: Annotated[
        bool, typer.Option("--full", help="Analyse everything again, not only what is new.")
    ] = False,
    max_days: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Take on at most N past days, the newest first."),
    ] = None,
    strict: options.StrictOption = False,
    warehouse: options.WarehouseOption = DEFAULT_WAREHOUSE,
    schema: options.SchemaOption = None,
    config: options.ConfigOption = None,
    master: options.MasterOption = None,
) -> None:
    """Find events, and bring every result table up to date."""
    from pqspark.formats.meters import read_meters
    from pqspark.settings import load_settings
    from pqspark.times import parse_period

    # All that can be checked without Spark is checked before it starts.
    place = options.where(warehouse, schema)
    with options.reading_uris(master, place):
        settings = load_settings(
            config,
            interval=interval,
            window=window,
            exhaustive=exhaustive or None,
            detectors={"enabled": options.names(detectors)},
        )
        listed = read_meters(meters)
    parse_period(start, end)
    counts = pqspark.analyze(
        options.session(master, place),
        **place,
        source=source,
        meters=listed.values(),
        start=start,
        end=end,
        only_meters=options.names(only_meters),
        full=full,
        max_days=max_days,
        strict=strict,
        config=settings,
    ).counts
    if counts["windows"]:
        typer.echo(f"Analysed {counts['windows']:,} window(s) of {counts['meters']:,} meter(s).")
    if "events" in counts:
        typer.echo(f"The days that were updated hold {counts['events']:,} event(s).")
    else:
        typer.echo("Nothing new to analyse.")
    if counts["days_left"]:
        typer.echo(f"{counts['days_left']:,} day(s) remain. Run again to go on.")
