"""`pqspark serve`."""

import signal
import threading
from contextlib import suppress
from typing import Annotated

import typer

from pqspark.cli import options
from pqspark.warehouse import DEFAULT_WAREHOUSE


def serve(
    host: Annotated[
        str,
        typer.Option(
            metavar="ADDRESS",
            help="Where to listen. There is no authentication: whoever connects runs any SQL.",
        ),
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(metavar="N", min=1, max=65535, help="Its port.")] = 10000,
    warehouse: options.WarehouseOption = DEFAULT_WAREHOUSE,
    schema: options.SchemaOption = None,
    config: options.ConfigOption = None,
    master: options.MasterOption = None,
) -> None:
    """Serve the tables and views over JDBC and ODBC, until interrupted."""
    from pqspark.engine.commands.serve import listen, thrift_settings
    from pqspark.settings import load_settings

    place = options.where(warehouse, schema)
    spark = options.session(master, place, thrift_settings(host, port, place["schema"]))
    with options.reading_uris(master, place):
        load_settings(config)
    typer.echo(f"Serving {listen(spark, host, port, **place)} until interrupted.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        threading.Event().wait()
