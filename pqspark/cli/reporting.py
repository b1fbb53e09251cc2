"""`pqspark report`."""

from typing import Annotated

import typer

from pqspark.cli import options
from pqspark.warehouse import DEFAULT_WAREHOUSE


def report(
    out: Annotated[
        str, typer.Option(metavar="FILE", help="The HTML file: a path or a URI.")
    ] = "pqspark-report.html",
    start: options.StartOption = None,
    end: options.EndOption = None,
    warehouse: options.WarehouseOption = DEFAULT_WAREHOUSE,
    schema: options.SchemaOption = None,
    config: options.ConfigOption = None,
    master: options.MasterOption = None,
) -> None:
    """Write one HTML page that says what to inspect, with trends and waveforms."""
    from pqspark.report.page import write_report
    from pqspark.settings import load_settings
    from pqspark.times import parse_period

    place = options.where(warehouse, schema)
    with options.reading_uris(master, place):
        load_settings(config)
    parse_period(start, end)
    written = write_report(options.session(master, place), out, **place, start=start, end=end)
    typer.echo(f"Wrote {written}")
