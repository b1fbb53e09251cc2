"""`pqspark export`."""

from typing import Annotated

import typer

import pqspark
from pqspark.cli import options
from pqspark.warehouse import DEFAULT_WAREHOUSE


def export(
    event: Annotated[
        str | None, typer.Option(metavar="ID", help="An event, with the cycles round it.")
    ] = None,
    meter: Annotated[
        str | None, typer.Option(metavar="ID", help="A meter, from --start to --end.")
    ] = None,
    start: options.StartOption = None,
    end: options.EndOption = None,
    out: Annotated[
        str | None,
        typer.Option(metavar="PATH", help="A .cfg, .cff or .csv file, or a folder."),
    ] = None,
    format: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="comtrade or csv. By default, as --out says."),
    ] = None,
    warehouse: options.WarehouseOption = DEFAULT_WAREHOUSE,
    schema: options.SchemaOption = None,
    config: options.ConfigOption = None,
    master: options.MasterOption = None,
) -> None:
    """Write an event's or a time range's samples as COMTRADE or CSV."""
    from pqspark.settings import load_settings

    place = options.where(warehouse, schema)
    with options.reading_uris(master, place):
        load_settings(config)  # No setting bears on an export, but a wrong file is still an error.
    paths = pqspark.export(
        options.session(master, place),
        out,
        event=event,
        meter=meter,
        start=start,
        end=end,
        format=format,
        **place,
    )
    typer.echo(f"Wrote {' and '.join(map(str, paths))}.")
