"""`pqspark sql`."""

import csv
import json
import math
import sys
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from typing import Annotated, Any

import typer

import pqspark
from pqspark.cli import options
from pqspark.errors import SettingsError, first_line
from pqspark.warehouse import DEFAULT_WAREHOUSE

_WIDEST_CELL = 100


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def sql(
    query: Annotated[str, typer.Argument(help='Spark SQL, such as "SELECT * FROM events".')] = "",
    form: Annotated[Format, typer.Option("--format", help="How to print the rows.")] = Format.table,
    register: Annotated[
        str | None,
        typer.Option(metavar="DATABASE", help="Put the tables and views into Spark's catalog."),
    ] = None,
    warehouse: options.WarehouseOption = DEFAULT_WAREHOUSE,
    schema: options.SchemaOption = None,
    config: options.ConfigOption = None,
    master: options.MasterOption = None,
) -> None:
    """Query the warehouse. Times are printed in UTC."""
    from pyspark.errors import PySparkException

    from pqspark.settings import load_settings
    from pqspark.warehouse.views import register_views

    place = options.where(warehouse, schema)
    with options.reading_uris(master, place):
        load_settings(config)
    if register is not None:
        names = register_views(options.session(master, place), register, **place)
        typer.echo(f"Registered in {register}: {', '.join(names)}.", err=bool(query))
        if not query:
            return
    if not query.strip():
        raise SettingsError('There is no query. Give one, such as "SHOW TABLES".')
    try:
        result = pqspark.sql(options.session(master, place), query, **place).toArrow()
    except PySparkException as error:
        raise SettingsError(f"The query failed: {first_line(error)}. Correct it.") from None
    columns = [column.to_pylist(maps_as_pydicts="lossy") for column in result.columns]
    rows = [[_plain(value) for value in row] for row in zip(*columns, strict=True)]
    printers = {Format.table: print_table, Format.csv: _print_csv, Format.json: _print_json}
    printers[form](result.column_names, rows)


def print_table(names: list[str], rows: list[list[Any]]) -> None:
    """Aligned columns, never wrapped, so that a row can be found with grep."""
    cells = [names, *([_cell(value) for value in row] for row in rows)]
    widths = [max(len(row[column]) for row in cells) for column in range(len(names))]
    numeric = [
        any(type(row[column]) in (int, float) for row in rows) for column in range(len(names))
    ]
    for row in [cells[0], ["-" * width for width in widths], *cells[1:]]:
        padded = (
            text.rjust(width) if right else text.ljust(width)
            for text, width, right in zip(row, widths, numeric, strict=True)
        )
        typer.echo("  ".join(padded).rstrip())


def _print_csv(names: list[str], rows: list[list[Any]]) -> None:
    from pqspark.formats.text import spreadsheet_text

    writer = csv.writer(sys.stdout, lineterminator="\n")
    for row in [names, *rows]:
        nested = (
            json.dumps(value) if isinstance(value, list | dict | bool) else value for value in row
        )
        writer.writerow(
            spreadsheet_text(value) if isinstance(value, str) else value for value in nested
        )


def _print_json(names: list[str], rows: list[list[Any]]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise SettingsError(
                f"The query gives two columns named {name}, and JSON would keep one. Rename the "
                "other with AS."
            )
    lines = (json.dumps(dict(zip(names, row, strict=True)), ensure_ascii=False) for row in rows)
    typer.echo("[" + ",\n ".join(lines) + "]")


def _plain(value: Any) -> Any:
    """A value that JSON can hold."""
    match value:
        case datetime():
            return value.isoformat(timespec="microseconds").replace("+00:00", "Z")
        case date():
            return value.isoformat()
        case bytes():
            return value.hex()
        case list():
            return [_plain(each) for each in value]
        case dict():
            return {str(key): _plain(each) for key, each in value.items()}
        case float():
            return value if math.isfinite(value) else None
        case Decimal():
            return float(value)
        case None | int() | str():
            return value
    return str(value)


def _cell(value: Any) -> str:
    if isinstance(value, list | dict):
        parts = (
            map(_cell, value)
            if isinstance(value, list)
            else (f"{key}={_cell(each)}" for key, each in value.items())
        )
        text = ", ".join(parts)
        return text if len(text) <= _WIDEST_CELL else text[: _WIDEST_CELL - 3] + "..."
    text = "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
    return "".join(char if char.isprintable() else " " for char in text)
