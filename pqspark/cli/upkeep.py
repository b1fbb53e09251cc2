"""`pqspark maintain`."""

from typing import Annotated

import typer

import pqspark
from pqspark.cli import options
from pqspark.warehouse import DEFAULT_WAREHOUSE


def maintain(
    keep_waveform_days: Annotated[
        int | None,
        typer.Option(metavar="DAYS", help="Delete older raw waveforms, once analysed."),
    ] = None,
    compress: Annotated[
        bool, typer.Option("--compress", help="Compress the raw waveforms, without loss.")
    ] = False,
    warehouse: options.WarehouseOption = DEFAULT_WAREHOUSE,
    schema: options.SchemaOption = None,
    config: options.ConfigOption = None,
    master: options.MasterOption = None,
) -> None:
    """Migrate, compact and vacuum the warehouse."""
    from pqspark.settings import load_settings

    place = options.where(warehouse, schema)
    with options.reading_uris(master, place):
        settings = load_settings(
            config,
            maintenance={"keep_waveform_days": keep_waveform_days},
            storage={"compress": compress or None},
        )
    counts = pqspark.maintain(options.session(master, place), **place, config=settings).counts
    if "frames_expired" in counts:
        typer.echo(f"Expired {counts['frames_expired']:,} frames of raw waveforms.")
    if "frames_compressed" in counts:
        typer.echo(f"Compressed {counts['frames_compressed']:,} frames.")
    typer.echo(
        f"Compacted {counts['files_compacted']:,} files, and vacuumed {counts['tables']} tables."
    )
