"""`pqspark ingest`."""

from typing import Annotated

import typer

import pqspark
from pqspark.cli import options
from pqspark.warehouse import DEFAULT_WAREHOUSE


def ingest(
    paths: Annotated[
        list[str],
        typer.Argument(metavar="PATH...", help="Files, zip files, folders, globs or tables."),
    ],
    meter: options.MeterOption = None,
    start_time: options.StartTimeOption = None,
    timezone: options.TimezoneOption = None,
    sample_rate: options.SampleRateOption = None,
    channels: options.ChannelsOption = None,
    compress: Annotated[
        bool | None,
        typer.Option(
            "--compress/--no-compress",
            help="Store samples without loss in about half the bytes. By default, as "
            "storage.compress says. Programs then read them with pqspark.read_waveforms.",
            show_default=False,
        ),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what would be loaded, and write nothing.")
    ] = False,
    strict: options.StrictOption = False,
    warehouse: options.WarehouseOption = DEFAULT_WAREHOUSE,
    schema: options.SchemaOption = None,
    config: options.ConfigOption = None,
    master: options.MasterOption = None,
) -> None:
    """Load files, folders or tables into `waveforms`."""
    from pqspark.settings import load_settings

    source = options.source(meter, start_time, timezone, sample_rate, channels)
    place = options.where(warehouse, schema)
    with options.reading_uris(master, place):
        settings = load_settings(config, source=source)
    summary = pqspark.ingest(
        options.session(master, place),
        paths,
        **place,
        compress=compress,
        dry_run=dry_run,
        strict=strict,
        config=settings,
    )
    counts = summary.counts
    for note in summary.notes:
        typer.echo(note)
    typer.echo(
        f"Read {counts['samples']:,} samples of {counts['meters']:,} meter(s), in "
        f"{counts['frames']:,} frames."
    )
    if counts["passed_over"]:
        typer.echo(f"Passed over {counts['passed_over']:,} file(s) of other kinds.")
    typer.echo(
        "Wrote nothing: this was a dry run."
        if dry_run
        else f"Added {counts['frames_added']:,} new frames."
    )
