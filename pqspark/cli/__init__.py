"""The command line. Commands import their work when they run, so that `--help` is quick."""

import logging
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from pqspark import __version__
from pqspark.cli import (
    analysis,
    exporting,
    follow_up,
    loading,
    looking,
    query,
    reporting,
    serving,
    showcase,
    training,
    upkeep,
)
from pqspark.errors import DeliveryError, PqsparkError, StorageError
from pqspark.warehouse.support import require_version

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

for command in (
    showcase.demo,
    looking.look,
    loading.ingest,
    analysis.analyze,
    query.sql,
    reporting.report,
    follow_up.notify,
    follow_up.review,
    exporting.export,
    training.train,
    upkeep.maintain,
    serving.serve,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"pqspark {__version__}")
        raise typer.Exit


@app.callback()
def _pqspark(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    """Find power-quality events and failing equipment in waveform archives."""


class _ToStandardError(logging.Handler):
    """Looks the stream up for each line, since a progress bar swaps it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(
            "Warning: " * (record.levelno >= logging.WARNING) + record.getMessage(), file=sys.stderr
        )


def _run(arguments: Sequence[str] | None) -> None:
    try:
        app(arguments, prog_name="pqspark")
    except ImportError:  # An old PySpark lacks names that are imported before any check.
        if pyspark := sys.modules.get("pyspark"):
            require_version(pyspark.__version__)
        raise


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and exit: with 2 if the usage or the input is bad, 1 if a retry may help."""
    log = logging.getLogger("pqspark")
    log.handlers, log.propagate = [_ToStandardError()], False
    log.setLevel(logging.INFO)
    for name in ("SQLQueryContextLogger", "DataFrameQueryContextLogger"):
        logging.getLogger(name).disabled = True  # PySpark would print each error again, as JSON.
    try:
        _run(arguments)
    except PqsparkError as error:
        print(error, file=sys.stderr)
        sys.exit(1 if isinstance(error, StorageError | DeliveryError) else 2)
